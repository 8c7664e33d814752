"""A run spends only what buys something, and says what it left unbought."""

import re

import pennylane as qml
import pytest

import elf_pl as elf
from benchmarks.check.cells import of_the_grid
from benchmarks.suites.choice import drawn
from benchmarks.suites.forecast import calibrated
from benchmarks.testbeds.family import TUNING_SEEDS, expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_CIRCUIT, BY_THE_JOB
from tests.helpers import ising_steps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUOTE = re.compile(r"A further ([\d.,]+) .*should give about \+-([\d.]+\d)")
PREP = ising_steps(4, 8)


def folded(precision, **options):
    backend = calibrated(GateNoise("depolarising", 8e-3), 4)
    return elf.estimate(PREP, "Z1", precision, backend=backend, method="folded", price=BY_THE_JOB, **options)


def quote_of(result):
    price, half_width = QUOTE.search(result.warnings[-1]).groups()
    return float(price.replace(",", "")), float(half_width)


def test_a_precision_far_below_the_floor_costs_no_more_than_one_just_below():
    far = folded(1e-5, seed=0)
    near = folded(0.7 * far.floor, seed=0)
    assert not far.converged and far.price < 2 * near.price and far.half_width < 2 * far.floor


@pytest.mark.slow
def test_the_step_that_a_run_declines_can_be_ordered(tmp_path):
    """About half of all runs decline a step. The others get to the floor itself, and have none to quote."""
    runs = ((seed, folded(1e-5, seed=seed, journal=tmp_path / str(seed))) for seed in range(12))
    seed, first = next((seed, run) for seed, run in runs if QUOTE.search(run.warnings[-1]))
    price, half_width = quote_of(first)
    # The step need not be dear: a run also declines one that its last rounds have not borne out.
    assert price > 0 and half_width < first.half_width
    second = folded(None, seed=seed, journal=tmp_path / str(seed), max_price=first.price + price)
    assert first.price + price / 2 < second.price <= first.price + price
    assert second.half_width < first.half_width and second.half_width == pytest.approx(half_width, rel=0.25)
    assert abs(second.value - expectation(PREP, qml.Z(1))) < 2 * second.half_width


def test_a_probe_that_finds_elf_at_its_floor_does_not_end_the_run():
    seed = TUNING_SEEDS + 4
    prep, observable, _, noise, precision = drawn(("cone error", 0.45), seed)
    result = elf.estimate(prep, observable, precision, backend=NoisySimulator(noise), price=BY_THE_JOB, seed=seed)
    assert result.method == "folded" and result.half_width < 2 * precision


@pytest.mark.slow
def test_folding_is_tried_before_a_run_settles_for_the_floor_of_elf():
    """Before any counts, folding's floor looks too high for this precision. ELF's is on either side of it."""
    problems, noise, _ = of_the_grid("auto", "sum", 400_101, 2)
    methods = set()
    for seed in range(TUNING_SEEDS, TUNING_SEEDS + 3):
        [result] = elf.estimate_batch(problems, 4e-3, backend=calibrated(noise, 6), price=BY_THE_CIRCUIT, seed=seed)
        # A run that finds ELF's floor below the precision has not settled for it, and has no cause to try folding.
        assert (result.method == "folded" or result.floor < 4e-3) and result.half_width < 6e-3
        methods.add(result.method)
    assert "folded" in methods
