"""A limit that does not bind changes nothing, and one that does is shared fairly."""

import re

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import elf_pl as elf
from benchmarks.testbeds.family import expectation
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from benchmarks.testbeds.tariffs import BY_THE_CIRCUIT, BY_THE_JOB
from tests.helpers import Recording, close, ising_steps, pair

pytestmark = pytest.mark.filterwarnings("ignore:.*closer forecast")

PREP, WORD, SUM = ising_steps(4, 2), "Z1", "0.5 Z1 + 0.3 X0 Z2 - 0.2 Z2 Z3"
NOISE = GateNoise("depolarising", 4e-3)
KINDS = {
    "no noise": lambda: {"backend": Recording(), "precision": 0.005},
    "declared noise": lambda: {"backend": Recording(elf.Noise(0.95, 0.9)), "noise": elf.Noise(0.95, 0.9)},
    "elf": lambda: {"backend": NoisySimulator(NOISE), "method": "elf"},
    "folded": lambda: {"backend": NoisySimulator(NOISE), "method": "folded", "precision": 0.01},
    "auto": lambda: {"backend": NoisySimulator(NOISE)},
    "at the floor": lambda: {"backend": NoisySimulator(NOISE), "method": "folded", "precision": 1e-4},
}
PROBLEMS = {"word": [(PREP, WORD)], "sum": [(PREP, SUM)], "batch": [(PREP, WORD), (pair(), SUM)]}
LIMITS = ("max_price", "max_queries", "max_rounds", "max_layers", "max_depth")


def idle(limit, results, factor):
    """Return a value of a limit that the results are far from."""
    used = {
        "max_price": 11 * sum(result.price for result in results),
        "max_queries": 11 * sum(result.queries for result in results),
        "max_rounds": 4 * max(result.rounds for result in results) + 20,
        "max_layers": 10**6,
        "max_depth": 10**9,
    }
    return int(used[limit] * factor) + 1


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(list(KINDS)),
    problems=st.sampled_from(list(PROBLEMS)),
    price=st.sampled_from([None, BY_THE_JOB, BY_THE_CIRCUIT]),
    limits=st.sets(st.sampled_from(LIMITS), min_size=1),
    factor=st.sampled_from([1, 1e3, 1e9]),
    seed=st.integers(0, 1000),
)
def test_a_limit_that_does_not_bind_changes_nothing(kind, problems, price, limits, factor, seed):
    def run(max_depth=None, **limits):
        options = {"precision": 0.02} | KINDS[kind]()
        options["backend"].max_depth = max_depth
        return elf.estimate_batch(PROBLEMS[problems], price=price, seed=seed, **options, **limits)

    free = run()
    assert run(**{limit: idle(limit, free, factor) for limit in limits}) == free


def test_nor_does_the_limit_of_a_series():
    def values(**limit):
        device = qml.device("elf.qubit", backend=NoisySimulator(NOISE), precision=0.02, seed=0, **limit)
        return device.execute(qml.tape.QuantumScript(PREP, [qml.expval(qml.Z(1)), qml.expval(qml.Z(2))]))

    assert values(max_total_price=1e15) == values(max_queries=10**15, max_price=1e15) == values()


def test_a_depth_that_only_layers_pass_leaves_folding_as_it_is():
    def run(method, max_depth):
        backend = NoisySimulator(GateNoise("depolarising", 2e-3))
        backend.max_depth = max_depth
        return elf.estimate(ising_steps(6, 3), "Z3", 0.02, backend=backend, method=method, seed=0)

    folded = run("folded", None)
    depth = folded.depth
    with pytest.raises(ValueError, match="too deep"):
        run("elf", depth)
    assert run("auto", depth) == run("folded", depth)
    assert run("auto", depth).price < 1.3 * folded.price


def test_a_depth_that_nothing_fits_is_refused():
    backend = NoisySimulator(NOISE)
    backend.max_depth = 10
    with pytest.raises(ValueError, match="too deep"):
        elf.estimate(PREP, WORD, 0.02, backend=backend)


@pytest.mark.parametrize("max_rounds", [1, None])
def test_a_budget_is_shared_so_that_the_half_widths_come_out_alike(max_rounds):
    """Even shares would leave the last value ten times as wide as the first."""
    problems = [(pair(angle), f"{weight} Z1") for angle, weight in ((1.0, 0.1), (1.3, 0.3), (2.0, 1))]
    limits = {"max_queries": 20_000, "max_rounds": max_rounds}
    calls = [elf.estimate_batch(problems, None, backend="emulator", seed=seed, **limits) for seed in range(7)]
    half_widths = np.median([[result.half_width for result in results] for results in calls], axis=0)
    assert max(half_widths) < 2 * min(half_widths)
    assert all(19_000 < sum(result.queries for result in results) <= 20_000 for results in calls)


@pytest.mark.slow
def test_near_its_floor_a_run_says_what_the_next_step_costs_and_takes_it_on_order(tmp_path):
    """A run that ends within 5% of its floor has no step left to quote."""
    quoted = 0
    for seed in range(6):
        options = {"backend": NoisySimulator(GateNoise("uneven", 0.02)), "method": "folded", "price": BY_THE_JOB}
        options |= {"journal": tmp_path / f"{seed}.journal", "seed": seed}
        first = elf.estimate(PREP, WORD, 1e-4, **options)
        assert not first.converged and first.half_width < 2 * first.floor
        assert elf.estimate(PREP, WORD, 1e-4, **options) == first
        if quote := re.search(r"A further ([\d,.]+) should give about \+-([\d.]+\d)", first.warnings[-1]):
            price, promised = (float(number.replace(",", "")) for number in quote.groups())
            second = elf.estimate(PREP, WORD, None, max_price=first.price + price, **options)
            assert promised < first.half_width and first.price < second.price <= first.price + price
            assert second.half_width == pytest.approx(promised, rel=0.4)
            quoted += 1
    assert quoted


@pytest.mark.parametrize("method", ["elf", "folded", "auto"])
def test_no_round_costs_many_times_all_before_it(method):
    steps = []
    elf.estimate(PREP, SUM, 3e-3, backend=NoisySimulator(NOISE), method=method, seed=1, progress=steps.append)
    queries = np.array([step.queries for step in steps])
    assert len(steps) > 2 and max(queries[1:] / queries[:-1]) < 10


@pytest.mark.parametrize("price", [None, BY_THE_CIRCUIT])
def test_a_loose_precision_takes_the_circuits_that_it_lacks(price):
    for seed in range(12):
        backend, angle = NoisySimulator(GateNoise("depolarising", 3e-3)), 0.25 + seed / 5
        result = elf.estimate(pair(angle), "Z1", 0.1, backend=backend, method="elf", price=price, seed=seed)
        assert close(result, np.cos(angle), 0.1) and not result.warnings


def test_a_limit_that_leaves_too_few_circuits_is_named():
    options = {"method": "elf", "max_layers": 1, "angles": "chebyshev"}
    result = elf.estimate(pair(), "Z1", 0.2, backend=NoisySimulator(NOISE), seed=0, **options)
    assert not result.converged and "A limit left no room" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("error", [5e-5, 3e-4])
@pytest.mark.parametrize("seed", range(3))
def test_folding_on_a_nearly_clean_device_costs_about_what_sampling_does(error, seed):
    backend, truth = NoisySimulator(GateNoise("depolarising", error)), expectation(PREP, qml.Z(1))
    result = elf.estimate(PREP, WORD, 0.005, backend=backend, method="folded", seed=seed)
    assert close(result, truth, 0.005) and result.queries < 6 * (1.96 / 0.005) ** 2
