"""A user is told when broken couplers make a circuit longer."""

import warnings

import networkx as nx
import pytest

import elf_pl as elf
from benchmarks.testbeds.simulator import GateNoise
from benchmarks.testbeds.wide_preps import Ising, chain
from benchmarks.testbeds.wide_simulators import PathDevice

WIRES = 12
PREP = Ising(chain(WIRES, closed=True), steps=4, coupling=0.4, field=0.6).prep()
MEAN = " + ".join(f"0.08 Z{wire}" for wire in range(WIRES))


def ring_with(*broken):
    device = PathDevice(GateNoise("depolarising", 2e-3), twirled=False)
    errors = {pair: 1.0 if pair in broken else 2e-3 for pair in nx.cycle_graph(WIRES).edges}
    device.coupling = elf.Coupling(errors, dict.fromkeys(range(WIRES), 0.01))
    return device


@pytest.mark.slow
def test_a_run_and_a_forecast_name_the_coupler_and_its_cost():
    options = {"backend": ring_with((4, 5)), "method": "folded", "max_rounds": 1}
    with pytest.warns(UserWarning, match="if these worked: 4-5") as caught:
        forecast = elf.plan(0.2, prep=PREP, observable=MEAN, **options)
        result = elf.estimate(PREP, MEAN, 0.2, seed=0, **options)
    of_the_plan, of_the_run = (str(own.message) for own in caught if "4-5" in str(own.message))
    sound = elf.plan(0.2, prep=PREP, observable=MEAN, **options | {"backend": ring_with()})
    assert of_the_plan == of_the_run and of_the_run in result.warnings
    assert f"takes {forecast.cone_gates} two-qubit" in of_the_run and f"take {sound.cone_gates} if" in of_the_run


def test_a_broken_coupler_that_is_not_in_the_way_is_not_named():
    open_chain = Ising(chain(WIRES), steps=4, coupling=0.4, field=0.6).prep()
    with warnings.catch_warnings(action="error"):
        assert elf.plan(0.2, prep=open_chain, observable=MEAN, backend=ring_with((4, 5)), method="folded").reachable


def test_a_chip_that_is_cut_in_two_names_its_broken_couplers():
    with pytest.raises(ValueError, match="broken: 1-2, 7-8"):
        elf.estimate(PREP, MEAN, 0.2, backend=ring_with((1, 2), (7, 8)), method="folded")
