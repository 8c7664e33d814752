"""What a run would cost, found by rehearsing the estimator on made-up counts. No circuit is run or simulated."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from elf_pl import _checks
from elf_pl.circuits.problem import Problem
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.result import Result
from elf_pl.inference.settings import Settings
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.sum_run import start_run
from elf_pl.running.options import checked_options
from elf_pl.running.task import Task
from elf_pl.running.workload import Workload

REHEARSALS = 16  # for one P; a sum averages over its own terms, and needs fewer
PLAIN_PATTERNS = 2000  # made-up shots of a group that stand for all of them


@dataclass(frozen=True)
class Forecast:
    """Means over the rehearsals.

    Attributes:
        half_width: the precision reached, which limits may leave above the one asked.
        layers, depth, two_qubit_gates: of the largest circuit in any rehearsal. The last two need a prep.
        sampling_queries: what plain sampling needs for ``half_width``, given the SPAM fidelity to divide by.
        sampling_bias: how far off plain sampling could be without that.
    """

    queries: int
    shots: int
    rounds: int
    half_width: float
    layers: int
    sampling_queries: int
    sampling_bias: float
    depth: int | None = None
    two_qubit_gates: int | None = None

    def __str__(self) -> str:
        gates = "" if self.depth is None else f", depth {self.depth:,}, {self.two_qubit_gates:,} two-qubit gates"
        ratio = f" ({self.sampling_queries / self.queries:,.1f} times as many)" if self.queries else ""
        bias = f", and off by up to {self.sampling_bias:.2g} unless SPAM is corrected" if self.sampling_bias else ""
        return (
            f"precision        +- {self.half_width:.2g}\n"
            f"cost             {self.queries:,} queries, {self.shots:,} shots, {self.rounds} rounds\n"
            f"largest circuit  {self.layers:,} layers{gates}\n"
            f"plain sampling   {self.sampling_queries:,} queries{ratio}{bias}"
        )


def _rehearse(settings: Settings, partition: Partition, noise: Noise, thetas: Any, workload: Workload | None) -> Result:
    run, rng = start_run(settings, partition), settings.rng(0, 0, 0)
    while requests := run.ask():
        for part, design, shots in requests:
            if part < len(partition.units):
                signal = noise.fidelity(design.layers) * design.bias(thetas[part : part + 1])[0]
                ones = int(rng.binomial(shots, np.clip((1 - signal) / 2, 0, 1)))
                patterns = {0: shots - ones, 1: ones}
            else:
                words, distinct = partition.words(part), min(shots, PLAIN_PATTERNS)
                patterns = {}
                for count in np.diff(np.linspace(0, shots, distinct + 1).round()).astype(int).tolist():
                    pattern = int.from_bytes(rng.bytes(words // 8 + 1)) % 2**words
                    patterns[pattern] = patterns.get(pattern, 0) + count
            run.tell(part, design, patterns)
            if workload:
                workload.note(part, design.layers)
    return run.result()


def plan(
    precision: float | None = 1e-3,
    noise: Noise = Noise(),
    *,
    learn: bool = False,
    value: float | None = None,
    prep: Any = None,
    observable: Any = None,
    backend: Any = None,
    confidence: float = 0.95,
    scheme: str = "af",
    max_layers: int | None = None,
    max_rounds: int | None = None,
    max_queries: int | None = None,
    angles: str = "engineered",
    work_wires: Any = (),
) -> Forecast:
    """Forecast the cost of :func:`estimate`, beside that of plain sampling.

    Args:
        noise: the noise that the device is assumed to have.
        learn: the run would have to learn that noise.
        value: a guess of <P>, for one P. Without it the forecast is the mean over theta. The terms of a sum are
            taken as independent and near 0, which is dearest.
        prep, observable: give both, to forecast their sum and to count gates.
        backend: whose coupling the gates are routed on before they are counted. It runs nothing.

    The other options are those of :func:`estimate`.
    """
    if not isinstance(noise, Noise):
        raise TypeError(
            f"a forecast needs an assumed elf.Noise (with learn=True if it would be learned), got {noise!r}"
        )
    if (prep is None) != (observable is None) or (prep is None and (backend is not None or work_wires != ())):
        raise ValueError("give prep and observable together; backend and work_wires need both")
    options = checked_options(
        backend="emulator" if backend is None else backend,
        precision=precision,
        confidence=confidence,
        scheme=scheme,
        noise="learn" if learn else noise,
        max_layers=max_layers,
        max_rounds=max_rounds,
        max_queries=max_queries,
        angles=angles,
        seed=0,
    )
    settings = dataclasses.replace(options.settings, audited=options.settings.noise != Noise())
    partition, workload = Partition(0.0, [1.0], ["P"], [[0]]), None
    groups = partition.units
    if prep is not None:
        problem = Problem(prep, observable, scheme, work_wires)
        task = Task(problem, dataclasses.replace(options, settings=settings))
        partition, workload, settings = task.partition, task.workload, task.settings
        groups = (
            problem.groups(sorted(range(len(problem.words)), key=lambda t: -abs(problem.coefficients[t])), None)
            or partition.units
        )
    units = len(partition.units)
    if value is not None and (units != 1 or abs(_checks.real("value", value)) > 1):
        raise ValueError(f"value is a guess of <P> for one P, between -1 and 1; got {value} for {units} parts")
    count = math.ceil(REHEARSALS / (max(units, 1) * (3 if learn else 1)))
    thetas = (
        (np.arange(count)[:, None] + 0.5) * np.pi / count if value is None else np.full((count, 1), math.acos(value))
    )
    if units > 1:
        thetas = np.random.default_rng(0).normal(np.pi / 2, 0.2, (count, units))
    results = [
        _rehearse(dataclasses.replace(settings, seed=seed), partition, noise, row, workload)
        for seed, row in enumerate(thetas)
    ]
    means = {
        name: np.mean([getattr(r, name) for r in results]) for name in ("queries", "shots", "rounds", "half_width")
    }
    half_width = max(float(means.pop("half_width")), precision or 0)
    spread = sum(math.hypot(*(partition.coefficients[term] for term in group)) for group in groups) ** 2
    variance = spread * np.mean(1 - (noise.spam_fidelity * np.cos(thetas)) ** 2) if units else 0
    sampling = variance * (special.ndtri((1 + confidence) / 2) / noise.spam_fidelity / (half_width or 1)) ** 2
    return Forecast(
        half_width=half_width,
        layers=max(result.layers for result in results),
        sampling_queries=math.ceil(sampling),
        sampling_bias=(1 - noise.spam_fidelity)
        * abs(1 if value is None else value)
        * sum(map(abs, partition.coefficients)),
        **{name: round(mean) for name, mean in means.items()},
        **(workload.size() if workload else {}),
    )
