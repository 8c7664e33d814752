"""The runs on H4 that once paid over ten times the median.

One such run takes a minute or two, and few are dear, so the check cannot afford to look for them. It repeats those
that ``python -m benchmarks folding molecule`` found. A change that reshuffles the shots may hide them and mend
nothing, so only that benchmark can show that the fault is gone.
"""

import warnings
from collections.abc import Iterator, Sequence

import elf_pl as elf
from benchmarks import tables
from benchmarks.check.cells import Run, miss
from benchmarks.figures import Figure
from benchmarks.testbeds.molecules import compact_h4
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_JOB

NAME = "auto, H4, its dear seeds"
DEAR_SEEDS = (30_004, 30_036)
PRECISION, GATE_ERROR = 0.0016, 1e-3  # as in the benchmark
CUT_OFF = 10  # times the median price, at which a run is stopped to save time


class TooDear(Exception):
    pass


class Metered(NoisySimulator):
    """Refuses the round that takes the bill past ``most_price``. The run is not told of that limit beforehand."""

    def __init__(self, noise: GateNoise, most_price: float) -> None:
        super().__init__(noise)
        self.price_left = most_price

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        shots = sum(circuit.shots for circuit in circuits)
        gates = sum(circuit.shots * circuit.two_qubit_gates for circuit in circuits)
        self.price_left -= BY_THE_JOB.of(rounds=1, shots=shots, gates=gates)
        if self.price_left < 0:
            raise TooDear
        return super().run(circuits)


def median_price() -> float:
    rows = tables.stored("folding.molecule")["price"]
    [price] = [row["median price"] for row in rows if row["precision"] == f"±{PRECISION}"]
    assert isinstance(price, Figure)
    return price.value


def run(seed: int, most_price: float) -> Run:
    warnings.simplefilter("ignore")
    prep, hamiltonian, energy = compact_h4()
    backend = Metered(GateNoise("depolarising", GATE_ERROR, seed=seed), most_price)
    try:
        result = elf.estimate(prep, hamiltonian, PRECISION, backend=backend, price=BY_THE_JOB, seed=seed)
    except TooDear:
        return Run(0, most_price, [], [])
    return Run(0, result.price, [result.half_width], [miss(result, energy)])
