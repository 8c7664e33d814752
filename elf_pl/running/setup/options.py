"""The one place where a caller's options are checked, and completed from what the backend says of itself."""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from elf_pl import _checks
from elf_pl._defaults import AUTO
from elf_pl.backends.base import Backend
from elf_pl.backends.dispatch import checked_executor
from elf_pl.backends.emulator import Emulator
from elf_pl.backends.grouping import circuits_a_job
from elf_pl.backends.queued import QueuedBackend
from elf_pl.backends.registry import get_backend
from elf_pl.circuits.blueprint import Blueprint
from elf_pl.circuits.inputs.preps import wire_list
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.program import Program
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.circuits.synthesis.shortening import Effort
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.pricing.price import BY_THE_QUERY, Budget, Price, price_of_a_query, without_jobs
from elf_pl.inference.run.result import Step
from elf_pl.inference.run.settings import Settings, checked_settings
from elf_pl.running.setup.default_limit import DefaultLimit, default_limit
from elf_pl.running.setup.held_options import is_stated, left_to, stated_in

Precisions = Sequence[float | None]  # one for each problem of a batch
LEAST_SHOTS_WASTED = 0.5  # share of a backend's least shots that plans count as a fee


@dataclass(frozen=True)
class Options:
    """Checked options: ``settings`` for the statistics, and the rest for the circuits and the loop.

    ``defaulted`` names the settings that the caller left open, which a journal may fix. ``notes`` are warnings.
    A run that has an ``overhead`` is billed by the query, and planned for a simulator's time.
    ``given`` are the options as they came, and ``stated`` those of them that a journal holds. Where the limit on the
    price is the ``default_limit``, a call that is expected to pass it is refused.
    """

    settings: Settings
    backend: Backend
    chip: Chip | None
    price: Price
    work_wires: Any
    qiskit_order: bool | None
    effort: Effort | None
    executor: Any
    progress: bool | Callable[[Step], Any]
    defaulted: Sequence[str]
    notes: Sequence[str]
    overhead: Price | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    stated: Mapping[str, Any] = field(default_factory=dict)
    default_limit: DefaultLimit | None = None
    carried: Mapping[Hashable, Carried] = field(default_factory=dict)  # from a front end's earlier calls, by the patch
    max_patches: float = 1  # on one sheet
    fractional: bool | None = False  # None leaves it to the batch whether ZZ gates are sent
    sends_zz: bool = False  # what the batch has chosen, for its new problems

    def holding(self, held: Mapping[str, Any]) -> "Options":
        """Return the options with those that a journal has ``held``, wherever the call left them out."""
        if not (kept := left_to(held, self.given)):
            return self
        backend = self.given["backend"] if self.backend.fused else self.backend  # the emulator has the declared noise
        try:
            options = checked_options(**{**self.given, **kept, "backend": backend})
        except (TypeError, ValueError) as error:
            error.add_note(f"The journal holds these options until a call states others: {', '.join(kept)}.")
            raise
        options = dataclasses.replace(options, chip=self.chip)
        return options.as_one_of(self.default_limit.runs) if self.default_limit else options

    def as_one_of(self, runs: int) -> "Options":
        """Return the options for one of a call's like runs, which share the default limit."""
        if self.default_limit is None:
            return self
        settings = self.settings.changed(max_price=self.default_limit.amount / runs)
        return dataclasses.replace(self, settings=settings, default_limit=self.default_limit._replace(runs=runs))

    def at_the_present_tariff(self) -> "Options":
        """A backend may learn its tariff from its bills."""
        own = self.backend.price
        if "price" in self.stated or own is None or own == self.price:
            return self
        return dataclasses.replace(self, price=own)

    @property
    def needs_a_journal(self) -> bool:
        """Whether its counts are paid for, by a tariff."""
        return not self.backend.local and (self.backend.price is not None or "price" in self.stated)

    @property
    def planning_price(self) -> Price:
        return self.overhead or self.linear_price

    @property
    def linear_price(self) -> Price:
        """The linear tariff that stands for the price of jobs, and for that of the backend's least shots."""
        price = without_jobs(self.price, circuits_a_job(self.backend))
        a_wasted_shot = LEAST_SHOTS_WASTED * (price.shot + price.query)
        of_a_circuit = self.backend.min_shots - 1
        of_a_round = max(self.backend.min_job_shots - self.backend.min_shots, 0)
        return dataclasses.replace(
            price, circuit=price.circuit + a_wasted_shot * of_a_circuit, round=price.round + a_wasted_shot * of_a_round
        )

    @property
    def price_unit(self) -> float:
        """The price of what plans count as 1. They count queries where nothing else is billed."""
        return price_of_a_query(self.planning_price) or 1.0

    def to_plan_for(self, budget: Budget) -> Budget:
        """Return a budget as plans count it."""
        if self.overhead:
            return Budget(queries=min(budget))
        return Budget(budget.queries, budget.price / self.price_unit)

    def billed(self, cost: Budget | Projection) -> float:
        """Return the price of what plans count as this cost."""
        return cost.queries if self.overhead else cost.price * self.price_unit

    @property
    def metered(self) -> bool:
        """Whether prices are in the unit that the backend's own service reports."""
        own = self.backend.price
        return own is not None and (self.price == own or bool(own.unit and self.price.unit == own.unit))

    def placed(self, blueprint: Blueprint, zz: bool) -> Program | None:
        """Return a blueprint's gates as this backend gets them, unless those are its plain ``program``."""
        zz = zz and bool(blueprint.turning.gates)
        return self.chip.placed(blueprint, zz) if self.chip else blueprint.zz_program if zz else None

    def check_order(self, problems: Sequence[Problem]) -> None:
        if self.qiskit_order and problems and not any(problem.takes_an_order for problem in problems):
            raise ValueError("qiskit_order applies to dense strings such as ZZII, and there are none")

    def problems(self, prep: Any, observables: Iterable[Any], parameters: Any = None) -> list[Problem]:
        """Read each observable before the next is asked for: a generator may go on to change the same object."""
        flat = prep if isinstance(prep, FlatPrep) else FlatPrep(prep, parameters)
        problems = [self.problem(flat, observable) for observable in observables]
        self.check_order(problems)
        return problems

    def problem(self, prep: FlatPrep, observable: Any) -> Problem:
        scheme, most_wires = self.settings.model.scheme, self.backend.max_wires
        problem = Problem(prep, observable, scheme, self.work_wires, self.qiskit_order, self.effort, most_wires)
        return self.whole_if_it_undoes_itself(problem)

    def whole_if_it_undoes_itself(self, problem: Problem) -> Problem:
        """Such a prep is sent whole if it is not to be shortened, and the backend can hold it."""
        is_a_test = self.effort is Effort.CONE and problem.prep.undoes_itself and self._has_room_for(problem)
        return problem.with_effort(Effort.NONE) if is_a_test else problem

    def _has_room_for(self, problem: Problem) -> bool:
        """The wires of the prep and the observable all count, and so do the ancilla and the work wires."""
        prep, wires = problem.prep, len(problem.labels)
        if self.backend.fused and prep.slow_to_simulate(2 ** len(prep.labels) - 1):
            return False
        return wires <= (self.backend.max_wires or wires) and (self.chip is None or wires <= self.chip.room)


def checked_options(
    *,
    backend: Any = "cirq",
    noise: Any = AUTO,
    price: Price | None = None,
    work_wires: Any = (),
    qiskit_order: bool | None = None,
    symmetrize_readout: bool | None = None,
    twirl: bool | None = None,
    shorten: bool | None = None,
    max_patches: float | None = None,
    fractional: bool | None = None,
    executor: Any = None,
    progress: bool | Callable[[Step], Any] = False,
    method: Any = AUTO,
    **statistical: Any,
) -> Options:
    """Take the options of :func:`elf_pl.estimate`, except ``journal``, or raise an error that names the bad one."""
    given = _checks.all_but(locals(), "statistical") | statistical
    settings = checked_settings(noise=noise, method=method, **statistical)
    executor, notes = checked_executor(executor), []
    progress = progress if callable(progress) else _checks.flag("progress", progress)
    device = _backend_for(backend, settings)
    if device.noiseless and noise == "auto":
        settings = settings.with_noise(Noise())
    work_wires = tuple(wire_list("work_wires", work_wires))
    settings = _with_method(settings, device, work_wires)
    settings.model.check_learnable()
    left_open = {"twirled": twirl, "symmetrized": symmetrize_readout, "seed": statistical.get("seed")}
    settings = settings.changed(
        audited=not (device.noiseless and settings.model.noise == Noise()),
        twirled=_twirled(twirl, device),
        max_twirls=device.max_twirls or settings.model.max_twirls,
        max_fold_twirls=device.max_fold_twirls or device.max_twirls or settings.model.max_fold_twirls,
        quick_twirls=device.max_twirls,
        symmetrized=_chosen("symmetrize_readout", symmetrize_readout, default=not device.noiseless),
    )
    if executor is not None and isinstance(device, QueuedBackend) and device.remote:
        executor = None
        notes.append(f"the executor is not used: {device.name} takes each round whole, and runs it on its own machines")
    overhead = (
        device.overhead if price is None and device.price is None and settings.goal.precision is not None else None
    )
    price = _checked_price((device.price or BY_THE_QUERY) if price is None else price)
    limit = None if is_stated("max_price", given) else default_limit(device, price, "max_price")
    effort = effort_for(shorten, gates_matter=not device.fused or bool(price.gate))
    return Options(
        settings=settings.changed(max_price=limit.amount) if limit else settings,
        backend=device,
        chip=Chip(device.coupling, device.max_wires) if device.coupling else None,
        price=price,
        work_wires=work_wires,
        qiskit_order=None if qiskit_order is None else _checks.flag("qiskit_order", qiskit_order),
        effort=effort,
        executor=executor,
        progress=progress,
        defaulted=[name for name, value in left_open.items() if value is None],
        notes=[*notes, *device.notes],
        overhead=overhead,
        given=given | {"work_wires": work_wires},
        stated=stated_in(given),
        default_limit=limit,
        fractional=_fractional(fractional, device, settings),
        max_patches=_most_patches(max_patches, device),
    )


def _with_method(settings: Settings, backend: Backend, work_wires: Sequence[Any]) -> Settings:
    """Return the settings with the method as it applies on this backend."""
    if settings.model.method == "folded":
        if work_wires:
            raise ValueError('method="folded" has no reflections, so it has no use for work_wires; leave them out')
        if settings.model.noise:  # a fold only adds noise. Where there is none, sampling is all that is left
            return settings.changed(max_layers=0)
    elif backend.fused or backend.noiseless:  # it has no gate noise that folds would scale
        return settings.changed(method="elf")
    return settings


def _most_patches(max_patches: float | None, backend: Backend) -> float:
    takes_sheets = backend.side_by_side and backend.coupling is not None
    if max_patches is None or max_patches == math.inf:
        return math.inf if takes_sheets else 1
    most = _checks.whole("max_patches", max_patches, 1)
    if most > 1 and not takes_sheets:
        raise ValueError(f"max_patches has no effect on the backend {backend.name!r}, which runs each circuit alone")
    return most


def _fractional(fractional: bool | None, backend: Backend, settings: Settings) -> bool | None:
    if fractional is None:
        return None if backend.zz_gate and not backend.fused else False
    if _checks.flag("fractional", fractional) and (not backend.zz_gate or backend.fused):
        raise ValueError(f"fractional has no effect on the backend {backend.name!r}, which has no ZZ gate")
    if fractional and not backend.noiseless and settings.limits.max_rounds == 1:
        raise ValueError("fractional=True takes a first round to measure the angles, so max_rounds must be above 1")
    return fractional


def _chosen(name: str, value: bool | None, default: bool) -> bool:
    return default if value is None else _checks.flag(name, value)


def effort_for(shorten: bool | None, gates_matter: bool) -> Effort | None:
    """Return how much is done to the prep. None leaves that to its size."""
    if shorten is None:
        return None if gates_matter else Effort.PRUNE
    return Effort.SHORTEN if _checks.flag("shorten", shorten) else Effort.CONE


def _twirled(twirl: bool | None, backend: Backend) -> bool:
    """Twirl by default wherever the noise may not be a Pauli channel."""
    unknown_noise = backend.coherent is None and not backend.noiseless and not backend.fused
    twirl = _chosen("twirl", twirl, default=bool(backend.coherent or unknown_noise))
    if twirl and backend.fused:
        raise ValueError(f"twirl has no effect on the backend {backend.name!r}, which runs no separate gates")
    return twirl


def _checked_price(price: Any) -> Price:
    if not isinstance(price, Price):
        raise TypeError(f"price must be an elf.Price, such as elf.Price(job=2, shot=2.6e-4); got {price!r}")
    if price == Price():
        raise ValueError("price must charge for something; leave it out to count queries")
    return price


def _backend_for(backend: Any, settings: Settings) -> Backend:
    """Return the backend. The emulator, when it is given by name, has the declared noise."""
    named_emulator = isinstance(backend, str) and backend == "emulator"
    return Emulator(settings.model.noise) if named_emulator and settings.model.noise else get_backend(backend)
