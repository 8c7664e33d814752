"""Circuits side by side: what a backend gets, what it costs, and what the copies show."""

import json
import math
from collections import Counter
from itertools import combinations, pairwise

import cirq
import numpy as np
import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.testbeds.crowded_chip import CrowdedChip
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from elf_pl.backends.base import by_bitstring
from elf_pl.circuits.folds import FoldedCircuit
from elf_pl.files.text import FileError
from elf_pl.plugin import island_by_island
from tests.helpers import close, ising_steps, pair

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TARIFF = elf.Price(job=2, shot=2.6e-4, unit="s")
PRECISIONS = {"folded": 0.006, "elf": 1e-4}
VALUE = math.cos(1.0)


class Line(elf.Backend):
    """Qubits in a row, with a meter of its own. A pair in ``turned`` prepares another state than it is asked to."""

    local = side_by_side = True
    price, coherent = TARIFF, False

    def __init__(self, qubits=24, error=2e-3, stated=None, fail_after=None, turned=None):
        errors = dict.fromkeys(pairwise(range(qubits)), stated or error)
        self.coupling = elf.Coupling(errors, dict.fromkeys(range(qubits), 0.02))
        self.simulator, self.turned = NoisySimulator(GateNoise("depolarising", error)), turned or {}
        self.sent, self.meter, self.fail_after = [], 0.0, fail_after

    def _counts(self, island):
        chances = self.simulator.chances(island)
        if isinstance(island, FoldedCircuit) and island.trial.starts_with_the_prep:
            shift = self.turned.get(min(island.wires), 0) * (-1 if island.flipped_last else 1)
            chances = chances + np.array([shift, -shift]) / 2 if shift else chances
        return by_bitstring(np.random.default_rng(island.seed).multinomial(island.shots, chances))

    def run(self, circuits):
        self.meter += TARIFF.job
        for circuit in circuits:
            if len(self.sent) == self.fail_after:
                raise elf.BackendError("down")
            self.sent.append(circuit)
            self.meter += TARIFF.shot * circuit.shots
            yield island_by_island(circuit, self._counts)

    @property
    def widest(self):
        return max(len(circuit.islands) for circuit in self.sent)


def estimate(backend, method="folded", precision=None, **options):
    return elf.estimate(
        pair(), "Z1", precision or PRECISIONS[method], backend=backend, method=method, seed=0, **options
    )


def sweep(values=8):
    return [(pair(angle), "Z1") for angle in np.linspace(0.5, 2.5, values).tolist()]


@pytest.mark.parametrize("method", PRECISIONS)
def test_copies_cut_the_bill_and_the_meter_agrees(method):
    alone, filled = estimate(lone := Line(), method, max_patches=1), estimate(chip := Line(), method)
    assert close(filled, VALUE, PRECISIONS[method]) and filled.price < 0.7 * alone.price
    assert (lone.widest, chip.widest, alone.patches, alone.provenance.patches) == (1, len(filled.patches), (), ())
    assert filled.price == pytest.approx(chip.meter)
    assert (filled.shots, filled.circuits) == (sum(own.shots for own in chip.sent), len(chip.sent))
    assert set(filled.provenance.patches) == {own.wires for own in chip.sent[0].islands}
    assert all(abs(own.value - VALUE) < own.interval[1] - own.interval[0] for own in filled.patches)


def test_islands_have_an_idle_qubit_between_them():
    chip, sheets = CrowdedChip(0), []
    chip.run = lambda circuits, run=chip.run: sheets.extend(circuits) or run(circuits)
    elf.estimate(ising_steps(3, 3), "Z1", 0.008, backend=chip, method="folded", seed=0, max_rounds=1)
    assert len(sheets[0].islands) > 15
    for first, second in combinations(sheets[0].islands, 2):
        touching = {(min(a, b), max(a, b)) for a in first.wires for b in second.wires}
        assert set(first.wires).isdisjoint(second.wires) and touching.isdisjoint(chip.coupling.gate_errors)


class Whole(Line):
    """Knows nothing of islands: it simulates each sheet as one circuit."""

    noiseless = True

    def run(self, circuits):
        self.sent += circuits
        for circuit in circuits:
            yield elf.tally(
                cirq.Simulator(seed=circuit.seed).run(circuit.to_cirq(), repetitions=circuit.shots).measurements["m"]
            )


def test_a_sheet_is_a_plain_circuit_for_a_backend_that_knows_no_islands():
    options = {"backend": (chip := Whole(8)), "price": elf.Price(shot=1), "max_layers": 3, "seed": 0}
    result = elf.estimate(pair(), "Z1 + 0.5 X0 X1", 0.02, **options)
    assert chip.widest > 1 and close(result, expectation(pair(), qml.Z(1) + 0.5 * qml.X(0) @ qml.X(1)), 0.02)


@pytest.mark.parametrize("method", PRECISIONS)
def test_different_values_share_sheets_where_circuits_are_dear(method):
    precision, price = {"folded": 0.02, "elf": 0.002}[method], elf.Price(circuit=0.05, shot=1e-3)
    results = elf.estimate_batch(sweep(), precision, backend=(chip := Line(48)), method=method, price=price, seed=0)
    assert all(close(own, expectation(prep, qml.Z(1)), precision) for own, (prep, _) in zip(results, sweep()))
    copies = [Counter(island.blueprint for island in sheet.islands) for sheet in chip.sent]
    assert max(map(len, copies)) > 1 and min(min(own.values()) for own in copies) >= 3
    assert sum(own.price for own in results) == pytest.approx(sum(0.05 + 1e-3 * sheet.shots for sheet in chip.sent))
    if method == "folded":  # twins and calibrations have the neighbours that the values have
        assert all(len({island.trial for island in sheet.islands}) == 1 for sheet in chip.sent)
        assert len({sheet.wires for sheet in chip.sent}) == 1


def test_a_backend_that_cannot_end_islands_together_gets_only_copies():
    chip = Line(48)
    chip.ends_together = False
    elf.estimate_batch(sweep(4), 0.02, backend=chip, method="folded", price=elf.Price(circuit=0.05, shot=1e-3), seed=0)
    assert chip.widest > 8 and all(len({island.blueprint for island in own.islands}) == 1 for own in chip.sent)


def test_max_patches_and_the_limits_on_a_circuit_hold():
    estimate(few := Line(), max_patches=3)
    narrow, short = Line(), Line(48)
    narrow.max_wires, short.max_two_qubit_gates = 9, 1000
    estimate(narrow), estimate(short, "elf")
    assert few.widest == 3 and 2 < max(len(own.wires) for own in narrow.sent) <= 9
    assert short.widest > 1 and max(own.two_qubit_gates for own in short.sent) <= 1000


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"max_patches": 0}, ValueError, "max_patches"),
        ({"max_patches": 2.5}, (TypeError, ValueError), "max_patches"),
        ({"max_patches": 4, "backend": "default.qubit"}, ValueError, "runs each circuit alone"),
    ],
)
def test_a_max_patches_that_cannot_take_effect_is_refused(options, error, cause):
    for call in (elf.estimate, lambda prep, word, **own: elf.plan(prep=prep, observable=word, **own)):
        with pytest.raises(error, match=cause):
            call(pair(), "Z1", **{"backend": Line()} | options)


@pytest.mark.parametrize(
    "options", [{"precision": 0.1}, {"price": elf.Price(query=1)}, {"noise": "decay"}, {"max_queries": 20_000}], ids=str
)
def test_circuits_run_alone_where_sheets_would_gain_nothing(options):
    estimate(chip := Line(), "elf", **options)
    assert chip.widest == 1


@pytest.mark.parametrize("method", PRECISIONS)
def test_a_budget_is_kept_and_buys_a_narrower_interval(method):
    options = {"method": method, "max_price": 12, "seed": 0}
    alone = elf.estimate(pair(), "Z1", None, backend=Line(48), max_patches=1, **options)
    filled = elf.estimate(pair(), "Z1", None, backend=(chip := Line(48)), **options)
    assert 9 < chip.meter <= 12 and filled.half_width < 0.7 * alone.half_width


def test_a_value_leaves_patches_whose_floor_is_in_its_way(tmp_path):
    """The chip is far worse than it states, so the plan counts on a floor that the counts do not bear out."""
    prep, options = ising_steps(3, 4), {"method": "folded", "seed": 0}
    alone = elf.estimate(prep, "Z1", 0.003, backend=Line(error=0.02, stated=1e-3), max_patches=1, **options)
    chip, options = Line(error=0.02, stated=1e-3), options | {"journal": tmp_path / "run"}
    result = elf.estimate(prep, "Z1", 0.003, backend=chip, **options)
    assert len(chip.sent[0].islands) > 1 == len(chip.sent[-1].islands) and not result.patches
    assert result.floor < 1.3 * alone.floor and result.price == pytest.approx(chip.meter)
    again = elf.analyze(tmp_path / "run", confidence=0.95)
    assert (again.value, again.rounds) == (pytest.approx(result.value), result.rounds)


@pytest.mark.parametrize("method", PRECISIONS)
def test_a_patch_with_a_stuck_qubit_is_dropped(method):
    chip, precision = CrowdedChip(1, "a stuck qubit"), {"folded": 0.008, "elf": 0.001}[method]
    result = elf.estimate(prep := ising_steps(3, 2), "Z1", precision, backend=chip, method=method, seed=0)
    (dropped,) = [own for own in result.patches if own.value is None]
    assert set(dropped.qubits) >= chip.faulty and close(result, expectation(prep, qml.Z(1)), precision)
    assert f"qubits {', '.join(map(str, dropped.qubits))} seems broken" in result.warnings[0]


def test_patches_that_disagree_widen_the_interval():
    turned = dict(enumerate(np.linspace(-0.04, 0.1, 24)))
    sound, result = estimate(Line(), shorten=False), estimate(Line(turned=turned), shorten=False)
    assert sound.converged and not result.converged and "differ by about" in " ".join(result.warnings)
    assert result.half_width > 5 * sound.half_width and result.interval[0] < VALUE < result.interval[1]


@pytest.mark.parametrize("method", PRECISIONS)
def test_a_run_that_is_cut_off_in_the_middle_of_a_sheet_resumes(method, tmp_path):
    unbroken, path = estimate(Line(), method), tmp_path / "run"
    with pytest.raises(elf.BackendError):
        estimate(Line(fail_after=5), method, journal=path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-3]))
    resumed = estimate(Line(), method, journal=path)
    assert (resumed.value, resumed.interval, resumed.patches) == (unbroken.value, unbroken.interval, unbroken.patches)
    assert estimate(again := Line(), method, journal=path).patches == unbroken.patches and not again.sent
    assert elf.analyze(path).patches == unbroken.patches
    assert len(resumed.provenance.circuits()) == len(unbroken.patches) * unbroken.circuits


def test_sheets_that_a_later_call_may_not_send_are_withdrawn(tmp_path):
    with pytest.raises(elf.BackendError):
        estimate(Line(fail_after=5), journal=tmp_path / "run")
    assert close(estimate(chip := Line(), journal=tmp_path / "run", max_patches=1), VALUE, PRECISIONS["folded"])
    estimate(later := Line(), precision=0.004, journal=tmp_path / "run")
    assert chip.widest == later.widest == 1  # the journal holds the option


def test_a_run_stays_on_its_patches_after_a_recalibration(tmp_path):
    first = estimate(Line(), "elf", 1e-4, journal=tmp_path / "run", max_patches=4)
    chip, rng = Line(), np.random.default_rng(0)
    errors = {qubits: error * rng.uniform(0.85, 1.15) for qubits, error in chip.coupling.gate_errors.items()}
    chip.coupling = elf.Coupling(errors, chip.coupling.readout_errors)
    finer = estimate(chip, "elf", 6e-5, journal=tmp_path / "run")
    assert chip.widest == 4 and finer.provenance.patches == first.provenance.patches and close(finer, VALUE, 6e-5)


@pytest.mark.parametrize(("column", "value"), [(-1, 3), (-1, 10**9), (-2, 99), (3, 7)])
def test_a_journal_whose_islands_do_not_match_is_refused(column, value, tmp_path):
    estimate(Line(), journal=(path := tmp_path / "run"), max_rounds=1)
    lines = list(map(json.loads, path.read_text().splitlines()))
    next(line for line in lines if "circuits" in line)["circuits"][0][column] = value
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.raises(FileError, match=r"do(es)? not match"):
        elf.analyze(path)


def test_the_forecast_fills_the_chip_and_so_does_its_baseline():
    options = {"prep": pair(), "observable": "Z1", "backend": Line(), "method": "folded"}
    alone, filled = (elf.plan(PRECISIONS["folded"], max_patches=most, **options) for most in (1, None))
    result = estimate(Line())
    assert filled.patches == len(result.patches) and 0.5 < filled.price / result.price < 2
    assert filled.sampling_price - TARIFF.job == pytest.approx((alone.sampling_price - TARIFF.job) / filled.patches)
    assert "it fills the chip too" in str(filled) and "patches" not in str(alone)


def test_saved_results_keep_their_patches(tmp_path):
    elf.save(result := estimate(Line()), tmp_path / "result.json")
    loaded = elf.load(tmp_path / "result.json")
    assert (loaded.patches, loaded.provenance.patches) == (result.patches, result.provenance.patches)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_qubit_with_no_coupler_may_be_a_patch_of_one_wire():
    forecast = elf.plan(0.003, prep=[qml.RY(1.0, 0)], observable="Z0", backend=CrowdedChip(0), method="folded")
    assert forecast.patches > 1
