"""``elf.QiskitEstimator``: Qiskit's Estimator primitive, with honest standard errors."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from elf_pl import _checks
from elf_pl._defaults import default_number, is_a_default
from elf_pl.circuits.light_cones import FlatPrep
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.frontends.front_end import FrontEnd
from elf_pl.frontends.layouts import keep_on
from elf_pl.frontends.qiskit_jobs import FinishedJob, SubmittedJob
from elf_pl.frontends.submitting import Job
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.run.result import Result
from elf_pl.running.rounds.pace import Pace
from elf_pl.running.series_journal import Claim
from elf_pl.running.setup.options import Options

# As in Qiskit's and IBM's estimators, so that changing one line asks for no more.
DEFAULT_PRECISION = default_number(1 / 64)
ADVICE = "Give the optimiser a ParamShiftEstimatorGradient, or use one that needs no gradient, such as NFT or SPSA"


class _Asked(NamedTuple):
    """What a pub's result repeats of the pub."""

    shape: tuple[int, ...]
    size: int
    precision: float | None
    circuit_metadata: dict[str, Any]


class QiskitEstimator(FrontEnd, BaseEstimatorV2):
    """A ``BaseEstimatorV2`` whose ``stds`` include the error that noise leaves. All pubs of a call share their rounds.

    Args:
        backend: as for :func:`estimate`.
        default_precision: the standard error of a pub that asks for none. None spends ``max_queries`` or ``max_price``.
        keep_layout: a circuit that is laid out for the backend keeps its qubits. With False, they are chosen afresh.
        wait: with False, ``run`` sends one round and returns at once, as :func:`submit` does. It needs a ``journal``.
        send: with False as well, ``run`` only collects. That is the way to look or to cancel from a new process.
        options: those of :func:`estimate`. ``max_queries`` holds for each value, and ``max_rounds`` and ``max_price``
            for each call. ``seed`` fixes, ``journal`` records, and ``max_total_price`` limits all calls together.

    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> (result,) = elf.QiskitEstimator(seed=0).run([(circuit, ["Z", "X"])], precision=1e-4).result()
    >>> result.data.evs.round(2)
    array([0.54, 0.84])
    """

    _main_call = "run"

    def __init__(
        self,
        backend: Any = "cirq",
        *,
        default_precision: float | None = DEFAULT_PRECISION,
        keep_layout: bool = True,
        wait: bool = True,
        send: bool = True,
        **options: Any,
    ) -> None:
        if "precision" in options:
            raise TypeError("QiskitEstimator takes its precision as default_precision, or in each call of run")
        if default_precision is not None and not is_a_default(default_precision):
            default_precision = _standard_error(default_precision)
        self._keep_layout, self._waits = _checks.flag("keep_layout", keep_layout), _checks.flag("wait", wait)
        self._pace = Pace.ONE_ROUND if _checks.flag("send", send) else Pace.COLLECT
        if not wait and options.get("journal") is None:
            raise ValueError("wait=False needs a journal, which holds the run until you come back")
        if wait and not send:
            raise ValueError("send=False needs wait=False, since a run that sends nothing cannot be waited for")
        self._start_series("QiskitEstimator", ADVICE, backend=backend, precision=default_precision, **options)
        self._default_precision: float | None = self._series.options["precision"]  # which may be the journal's

    @property
    def default_precision(self) -> float | None:
        """The standard error of a pub that asks for none."""
        return self._default_precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        """Estimate the pubs, and by default return a job that is done. No thread runs, so Ctrl-C stops the bill.

        ``precision`` is a standard error. A pub's result has ``evs`` and ``stds``, and in ``metadata["results"]`` an
        array of the same shape with each :class:`Result`.
        """
        precision = self._default_precision if precision is None else precision
        options = self._series.checked_options()
        asked: list[_Asked] = []
        problems: list[Problem] = []
        half_widths: list[float | None] = []
        for given in pubs:  # each is read before the next is asked for, which may change the same circuit or array
            pub = EstimatorPub.coerce(given, precision)
            asked.append(_Asked(pub.shape, pub.size, pub.precision, dict(pub.circuit.metadata)))
            problems += self._problems_of(pub, options)
            std = None if pub.precision is None else _standard_error(pub.precision)
            half_widths += [std and std * normal_quantile(options.settings.goal.confidence)] * pub.size
        if self._waits:
            return FinishedJob(_primitive_result(asked, self._series.solve(problems, options, half_widths)))
        job = Job(partial(self._series.advance, problems, options, half_widths, Claim()), self._pace)
        return SubmittedJob(job, partial(_primitive_result, asked))

    def _problems_of(self, pub: EstimatorPub, options: Options) -> list[Problem]:
        """Return a pub's problems in the order of its flattened shape."""
        _checks.finite("parameter values", pub.parameter_values.as_array())
        preps = np.empty(pub.parameter_values.shape, object)
        for index in np.ndindex(preps.shape):
            preps[index] = prep = FlatPrep(pub.parameter_values.bind(pub.circuit, index))
            if self._keep_layout and options.chip:
                _keep_qubits(prep, options.chip)
        preps, observables = np.broadcast_arrays(preps, pub.observables.sparse_observables_array())
        return [options.problem(prep, observable) for prep, observable in zip(preps.flat, observables.flat)]


def _standard_error(precision: Any) -> float:
    if precision == 0:
        raise ValueError("precision=0 asks for exact values, which no number of shots gives; ask for one such as 1e-3")
    return _checks.positive("precision", precision)


def _keep_qubits(prep: FlatPrep, chip: Chip) -> None:
    """A circuit is laid out if it is as wide as the chip, and runs on it as it is."""
    circuit = prep.source
    if circuit.num_qubits > max(chip.graph):
        keep_on(prep, range(circuit.num_qubits), chip, is_laid_out=circuit.layout is not None)


def _primitive_result(asked: Sequence[_Asked], results: Sequence[Result]) -> PrimitiveResult:
    ends = np.cumsum([pub.size for pub in asked], dtype=int).tolist()
    by_pub = [_pub_result(pub, results[end - pub.size : end]) for pub, end in zip(asked, ends)]
    costs = {name: sum(getattr(result, name) for result in results) for name in ("queries", "shots", "price")}
    rounds = max((result.rounds for result in results), default=0)
    return PrimitiveResult(by_pub, metadata={"version": 2, "rounds": rounds, **costs})


def _pub_result(pub: _Asked, results: Sequence[Result]) -> PubResult:
    evs = np.reshape([result.value for result in results], pub.shape).astype(float)
    stds = np.reshape([result.std for result in results], pub.shape).astype(float)
    metadata = {
        "target_precision": pub.precision,
        "shots": sum(result.shots for result in results),
        "circuit_metadata": pub.circuit_metadata,
        "results": np.array(results, object).reshape(pub.shape),
    }
    return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata=metadata)
