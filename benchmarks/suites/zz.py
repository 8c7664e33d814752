"""ZZ gates of any angle, against ``fractional=False``: what they gain, and whether wrong angles leave it honest."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pennylane as qml
from elf_pl_ionq.tariff import RateCard

import elf_pl as elf
from benchmarks.check.cells import miss
from benchmarks.figures import Figure, geometric_mean, median, percent
from benchmarks.runs import QUICK, ROOT, few, parallel
from benchmarks.tables import Row
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import PAULI_KINDS, GateNoise
from benchmarks.testbeds.studies import ising_steps
from benchmarks.testbeds.tariffs import BY_THE_JOB
from benchmarks.testbeds.zz_device import WAYS, ZZDevice

FIRST_SEED = 700_000
WIRES, PREPS, CONE_ERRORS = 5, ("Ising", "Floquet", "QAOA"), (0.5, 1.0, 2.0)
OFF, DRIFT = 0.03, 0.006
BUDGET, GAIN_RUNS, HONESTY_RUNS = 300, 6, 48
IONQ, IONQ_PRECISIONS = RateCard().price(by_circuit=False), {0.5: 0.03, 1.0: 0.06}  # by the cone error
FLOQUET = ROOT.parent / "shared/data/qedma/floquet_51_qubits_16_cycles.qasm"
QESEM = 0.0056 * 1.96, 476  # its half-width at 95%, and its seconds


def _prep(kind: str, rng: np.random.Generator, wires: int = WIRES, steps: int = 8) -> tuple[list[Any], Any]:
    """Return gates and an observable. A Floquet cycle kicks the spins before each layer of bonds."""
    if kind == "Ising":
        return ising_steps(wires, steps, rng.uniform(0.3, 0.9), rng.uniform(-1.2, -0.4)), qml.Z(wires // 2)
    if kind == "Floquet":
        kick, phase, angle = rng.uniform(0.3, 0.6), rng.uniform(0, 0.3), rng.uniform(0.7, 1.3)
        kicks = [gate for wire in range(wires) for gate in (qml.RX(kick, wire), qml.RZ(phase, wire))]
        layers = [[qml.IsingZZ(angle, [wire, wire + 1]) for wire in range(first, wires - 1, 2)] for first in (0, 1)]
        return [*kicks, *layers[0], *kicks, *layers[1]] * steps, qml.sum(
            *(qml.Z(wire) / wires for wire in range(wires))
        )
    edges, gates, rounds = sorted(nx.cycle_graph(wires).edges), [qml.H(wire) for wire in range(wires)], steps // 2
    for share in (np.arange(rounds) + 0.5) / rounds:
        gamma, beta = rng.uniform(1.0, 1.4) * share, rng.uniform(-1.4, -1.0) * (1 - share)
        gates += [*(qml.IsingZZ(gamma, edge) for edge in edges), *(qml.RX(beta, wire) for wire in range(wires))]
    return gates, qml.sum(*(qml.Z(a) @ qml.Z(b) / wires for a, b in edges))


def _case(kind: str, cone_error: float, seed: int, **size: int) -> tuple[list[Any], Any, GateNoise]:
    """The cone error is that of two CNOTs for each bond. One device in six relaxes, and so is twirled."""
    warnings.simplefilter("ignore")
    prep, observable = _prep(kind, np.random.default_rng([seed, 43]), **size)
    cnots = 2 * sum(len(gate.wires) == 2 for gate in prep)
    kinds = (*PAULI_KINDS, *PAULI_KINDS[:2], "relaxing")
    return prep, observable, GateNoise(kinds[seed % len(kinds)], cone_error / cnots, seed=seed)


def _coupled(device: ZZDevice) -> ZZDevice:
    """Let it state its errors, as a vendor's does."""
    errors = dict.fromkeys(itertools.combinations(range(WIRES), 2), device.noise.error)
    device.coupling = elf.Coupling(errors, dict.fromkeys(range(WIRES), float(np.mean(device.noise.readout))))
    return device


def gain_run(kind: str, cone_error: float, options: dict[str, Any], fractional: bool | None, seed: int) -> elf.Result:
    prep, observable, noise = _case(kind, cone_error, seed)
    device = _coupled(ZZDevice(noise, OFF, WAYS[seed % 2]))
    return elf.estimate(prep, observable, backend=device, method="folded", fractional=fractional, seed=seed, **options)


def _over_cnots(kind: str, cone_error: float, options: dict[str, Any], field: str) -> tuple[Figure, list[bool]]:
    """Return a field with ZZ gates over that without, and whether each interval with them covers."""
    seeds = few(range(FIRST_SEED, FIRST_SEED + GAIN_RUNS))
    runs = parallel(
        partial(gain_run, kind, cone_error, options), *zip(*((own, seed) for seed in seeds for own in (None, False)))
    )
    ours, plain = ([getattr(run, field) for run in runs[start::2]] for start in (0, 1))
    truths = [expectation(*_case(kind, cone_error, seed)[:2]) for seed in seeds]
    return geometric_mean(np.divide(ours, plain).tolist()), [miss(*own) <= 1 for own in zip(runs[::2], truths)]


def gains() -> Iterator[Row]:
    for kind in few(PREPS):
        row: dict[str, Any] = {"prep": kind}
        on_a_budget, covered = {"precision": None, "max_price": BUDGET, "price": BY_THE_JOB}, []
        for cone_error in few(CONE_ERRORS):
            half_width, own = _over_cnots(kind, cone_error, on_a_budget, "half_width")
            row[f"half-width at {cone_error:g}"], covered = half_width.aiming("<= 0.55"), covered + own
        for cone_error, precision in few(IONQ_PRECISIONS.items()):
            bill, own = _over_cnots(kind, cone_error, {"precision": precision, "price": IONQ}, "price")
            row[f"bill at {cone_error:g}"], covered = bill.aiming("<= 0.5"), covered + own
        yield "ratios", row | {"coverage": percent(covered).aiming(">= 88")}


def _honest_run(method: str, way: str, drift: float, calibrates: bool, seed: int) -> tuple[float, float]:
    """A device that claims to be noiseless is taken to have exact angles, which turns their calibration off."""
    size, cone_error, precision = (
        ({"wires": 3, "steps": 2}, 0.02, 0.004) if method == "elf" else ({"wires": 4}, 0.3, 0.012)
    )
    prep, observable, noise = _case(PREPS[seed // 6 % len(PREPS)], cone_error, seed, **size)
    observable = observable[0] if method == "elf" and len(observable.wires) > 2 else observable
    device = ZZDevice(noise, OFF, way, drift)
    device.noiseless = not calibrates
    options = {"noise": "learn", "twirl": device.coherent, "symmetrize_readout": True, "price": BY_THE_JOB}
    precision *= sum(map(abs, observable.pauli_rep.values()))
    result = elf.estimate(
        prep, observable, precision, backend=device, method=method, fractional=True, seed=seed, **options
    )
    return miss(result, expectation(prep, observable)), result.half_width / precision


def honesty() -> Iterator[Row]:
    """Angles are off by up to 3%, and may drift between rounds. The preps have 4 wires for folding and 3 for ELF."""
    every: list[float] = []
    for block, (method, way, drift) in enumerate(few(itertools.product(("folded", "elf"), WAYS, (0.0, DRIFT))), 1):
        seeds = range(FIRST_SEED + 1002 * block, FIRST_SEED + 1002 * block + HONESTY_RUNS)
        misses, widths = zip(*parallel(partial(_honest_run, method, way, drift, True), seeds))
        every += misses
        row = {"method": method, "angles off": way, "drift": f"{drift:.1%}"}
        row |= {
            "coverage": percent([own <= 1 for own in misses]).aiming(">= 88"),
            "half-width over the precision": median(widths),
        }
        if not drift:
            misses, _ = zip(*parallel(partial(_honest_run, method, way, drift, False), seeds[::2]))
            row["coverage with no calibration"] = percent([own <= 1 for own in misses])
        yield "coverage", row
    yield "coverage", {"method": "all", "coverage": percent([own <= 1 for own in every]).aiming(">= 93")}


def _floquet_forecast(fractional: bool | None) -> elf.Forecast:
    warnings.simplefilter("ignore")
    prep = ising_steps(4, 8) if QUICK else elf.load_circuit(FLOQUET).operations
    wires = {wire for gate in prep for wire in gate.wires}
    options = {"backend": "ibm:fake_boston", "max_price": QESEM[1], "fractional": fractional, "method": "folded"}
    return elf.plan(None, prep=prep, observable=qml.sum(*(qml.Z(wire) / len(wires) for wire in wires)), **options)


def floquet() -> Iterator[Row]:
    for name, forecast in zip(("ZZ gates", "`fractional=False`"), parallel(_floquet_forecast, (None, False))):
        widest, target = forecast.half_width_at_most or forecast.half_width, "<= 0.02" * forecast.fractional
        row = {"forecast": name, "two-qubit gates": forecast.cone_gates, "seconds": forecast.price}
        yield (
            "half-widths",
            row
            | {
                "for a value near 0": Figure(forecast.half_width, target=target),
                "near 1": Figure(widest, target=target),
            },
        )


SECTIONS = [gains, honesty, floquet]
