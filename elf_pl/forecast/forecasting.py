"""What a batch would cost, beside plain sampling. No circuit is sent to the backend."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from elf_pl.backends.emulator import Emulator
from elf_pl.circuits.blueprint import WIDE, Blueprint, Circuit
from elf_pl.circuits.inputs.zero_angles import zero_angles
from elf_pl.forecast import rehearsal
from elf_pl.forecast.plain_sampling import Sampled, SamplingBill, ShotVariance, Weights, sampling_bias, sampling_bills
from elf_pl.forecast.rehearsal import Counter, ExpectedNoises, Rehearsal, made_up
from elf_pl.forecast.report import Forecast, together
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.run.result import Result, counted
from elf_pl.running.batch import Batch, Task
from elf_pl.running.billing.bill import Bill

REHEARSALS = 16  # for one part; several parts average over each other, and need fewer
LEARNING_TIME = 3  # a rehearsal that learns the noise takes about this many times as long, so there are fewer
MOST_SIMULATED_WIRES = 20
DEAREST_SPREAD = 0.2  # of theta about pi/2, for terms whose values are not known
COSTS = ("queries", "shots", "rounds", "circuits", "price")
ZERO_ANGLES = (
    "the forecast rests on {} of exactly 0, whose gates fall away. Once those move, as in the first step of an "
    "optimisation, the bill can be a hundred times higher: forecast a typical point too"
)


class Assumptions(NamedTuple):
    """What a forecast is told beside the problems.

    Attributes:
        noise: that of the device. None leaves it to the calibration.
        thetas: one for each rehearsal, in place of the prep's own.
    """

    noise: Noise | None = None
    thetas: Sequence[float] = ()


class _Outcome(NamedTuple):
    """One rehearsal: a result for each task, and what belongs to the whole batch."""

    results: list[Result]
    rounds: int
    jobs: int


def rehearsals_for(parts: int, learning: bool) -> int:
    return math.ceil(REHEARSALS / max(parts, 1) / (LEARNING_TIME if learning else 1))


def _can_simulate(blueprint: Blueprint) -> bool:
    return len(blueprint.labels) <= MOST_SIMULATED_WIRES or len(blueprint.cone.wires) <= WIDE


def _is_too_wide(task: Task) -> bool:
    return len(task.workload.problem.labels) > MOST_SIMULATED_WIRES and task.workload.widest_cone() > WIDE


def _variance_at(thetas: Sequence[float], spam: float) -> ShotVariance:
    def variance(blueprint: Blueprint, weights: Weights) -> float:
        return math.hypot(*weights.values()) ** 2 * float(np.mean(1 - (spam * np.cos(thetas)) ** 2)) / spam**2

    return variance


def _notes(task: Task) -> tuple[str, ...]:
    problem = task.workload.problem
    zeros = zero_angles(problem.prep.operations)
    return (*problem.slips, *task.workload.detours(), *([ZERO_ANGLES.format(counted(zeros, "angle"))] if zeros else []))


class Forecaster:
    """Rehearses the batch of a ``bill``. ``results`` are made-up ones, from the first rehearsal."""

    def __init__(self, batch: Batch, bill: Bill, assumed: Assumptions) -> None:
        self.batch, self.tasks, self.thetas = batch, batch.tasks, assumed.thetas
        self.bill, self.options = bill, bill.options
        backend, noise = self.options.backend, assumed.noise
        if noise is None and (isinstance(backend, Emulator) or backend.noiseless):
            noise = backend.noise if isinstance(backend, Emulator) else Noise()
        self.noises = ExpectedNoises([task.workload for task in self.tasks], noise)
        self.results: list[Result] = []

    def _counter(self, number: int, dear: bool) -> Counter:
        """Terms that are too wide to simulate are taken as near 0, which is ``dear``, or else as +-1."""
        layouts, rng = self.noises.layouts, np.random.default_rng(number)
        if self.thetas:
            return made_up(lambda blueprint: self.thetas[number], layouts, spread=bool(self.thetas[number]))
        theta_of = cache(lambda blueprint: rng.normal(np.pi / 2, DEAREST_SPREAD) if dear else 0.0)
        guessed = made_up(theta_of, layouts, spread=dear)
        simulated = rehearsal.simulated if self.noises.assumed else rehearsal.simulated_under_gate_noise

        def counts(circuit: Circuit, noise: Noise) -> dict[int, int]:
            return (simulated if _can_simulate(circuit.blueprint) else guessed)(circuit, noise)

        return counts

    def _rehearse(self, number: int, dear: bool = True) -> _Outcome:
        loop = Rehearsal(self.bill, self.options.settings.seed + number, self._counter(number, dear), self.noises)
        loop.run()
        return _Outcome(loop.batch.results(), len(loop.rounds), loop.jobs)

    def _rehearsals(self) -> list[_Outcome]:
        first = self._rehearse(0)
        parts = sum(len(task.workload.parts_run) for task in self.tasks)
        count = len(self.thetas) or rehearsals_for(parts, learning=self.options.settings.model.noise is None)
        return [first, *map(self._rehearse, range(1, count))]

    def _from_the_journal(self) -> _Outcome:
        """A run that has begun has real counts, and the curves that those give say more than made-up counts would."""
        self.batch.recount()
        self.batch.settle()
        results, rounds = [], len(self.batch.rounds)
        for result, end in zip(self.batch.results(), self.bill.projections()):
            if end.price:
                growth, further = 1 + end.queries / max(result.queries, 1), self.options.billed(end)
                result = dataclasses.replace(
                    result,
                    interval=(result.value - end.half_width, result.value + end.half_width),
                    price=result.price + further,
                    queries=result.queries + round(end.queries),
                    shots=round(result.shots * growth),
                    rounds=result.rounds + 1,
                    circuits=round(result.circuits * (1 + 1 / max(result.rounds, 1))),
                )
            results.append(result)
        rounds = max(rounds, *(result.rounds for result in results))
        return _Outcome(results, rounds, rounds)

    def _mean(self, values: Sequence[float]) -> float:
        """Under learned noise a rare run costs many times the usual, and a few rehearsals cannot weigh that."""
        geometric = self.options.settings.model.noise is None and min(values) > 0
        return statistics.geometric_mean(values) if geometric else statistics.fmean(values)

    def _rehearsed(self, task: Task, results: Sequence[Result]) -> dict[str, Any]:
        """Return the mean outcome of one task, as fields of a forecast."""
        precision, half_widths = task.settings.goal.precision, [result.half_width for result in results]
        reachable = precision is None or statistics.median_low(half_widths) <= precision * (1 + 1e-9)
        means = {name: self._mean([getattr(result, name) for result in results]) for name in (*COSTS, "floor")}
        return means | {
            **{name: round(means[name]) for name in COSTS if name != "price"},
            "reachable": reachable,
            "half_width": precision if precision and reachable else self._mean(half_widths),
            "layers": max(result.layers for result in results),
            "method": statistics.mode(result.method for result in results),
        }

    def _as_sampled(self, task: Task, half_width: float) -> Sampled:
        noise, variance_of = self.noises.typical(task.workload), None
        if self.thetas or _is_too_wide(task):
            variance_of = _variance_at(self.thetas or [np.pi / 2], noise.spam_fidelity)
        variance_of = variance_of or partial(rehearsal.shot_variance, noise=noise)
        goal = task.settings.goal
        return Sampled(
            task.workload, (goal.precision or half_width or 1) / normal_quantile(goal.confidence), variance_of
        )

    def _sampling_biases(self, task: Task) -> tuple[float, float | None]:
        if not self.noises.assumed:
            return sampling_bias(task.workload)
        value = abs(math.cos(self.thetas[0])) if len(set(self.thetas)) == 1 else 1.0
        size = value * sum(map(abs, task.partition.coefficients)) * (1 + abs(task.partition.mixed_value))
        return (1 - self.noises.assumed.spam_fidelity) * size, None

    def _of_a_task(
        self, task: Task, fields: dict[str, Any], sampling: SamplingBill, cheapest: Result | None, jobs: int
    ) -> Forecast:
        for name in ("price", "queries") if cheapest else ():
            fields[f"{name}_range"] = tuple(sorted((getattr(cheapest, name), fields[name])))
        if cheapest and cheapest.half_width > max(fields["half_width"], task.settings.goal.precision or 0):
            fields["half_width_at_most"] = cheapest.half_width
        fields |= task.workload.size(fields["method"]) | task.workload.cone_size()
        bias, gate_bias = self._sampling_biases(task)
        return Forecast(
            precision=task.settings.goal.precision,
            layer_error=self.noises.worst_layer_error(task.workload, folded=fields["method"] == "folded"),
            unit=self.options.price.unit,
            jobs=min(jobs, fields["circuits"]),
            sampling_queries=sampling.shots,
            sampling_price=sampling.price,
            sampling_circuits=sampling.circuits,
            patches=task.workload.patches,
            fractional=any(own.bonds() for own in task.workload.parts_run),
            sampling_bias=bias,
            sampling_gate_bias=gate_bias,
            warnings=_notes(task),
            **fields,
        )

    def forecast(self) -> Forecast:
        """Return the forecast of the whole batch, with that of each task as its ``values``."""
        begun = bool(self.batch.rounds)
        outcomes = [self._from_the_journal()] if begun else self._rehearsals()
        self.results, jobs = outcomes[0].results, round(self._mean([outcome.jobs for outcome in outcomes]))
        cheapest: Sequence[Result | None] = [None] * len(self.tasks)
        if not begun and not self.thetas and any(map(_is_too_wide, self.tasks)):
            cheapest = self._rehearse(0, dear=False).results
        by_task = zip(*(outcome.results for outcome in outcomes))
        rehearsed = list(map(self._rehearsed, self.tasks, by_task))
        bills = sampling_bills([self._as_sampled(task, own["half_width"]) for task, own in zip(self.tasks, rehearsed)])
        values = [self._of_a_task(*own, jobs) for own in zip(self.tasks, rehearsed, bills, cheapest)]
        # Geometric means do not add up, so the values' prices are scaled to add up to the whole.
        price = self._mean([sum(result.price for result in outcome.results) for outcome in outcomes])
        scale = price / (sum(own.price for own in values) or 1) if len(values) > 1 else 1.0
        return dataclasses.replace(
            together([dataclasses.replace(own, price=own.price * scale) for own in values]),
            rounds=round(self._mean([outcome.rounds for outcome in outcomes])),
            jobs=jobs,
            circuits=max(sum(own.circuits for own in values), jobs),  # the means are rounded apart
        )
