"""A made-up processor, so that the offline model can be tried with no account. Its figures are of no real device."""

from typing import Any

import networkx as nx
import numpy as np
from braket.device_schema.iqm import IqmDeviceCapabilities

GRID = 4, 5
ONE_QUBIT_ERRORS, TWO_QUBIT_ERRORS, READOUT_ERRORS = (3e-4, 9e-4), (2e-3, 7e-3), (0.01, 0.03)  # ranges of infidelity
SHOT_PRICE, MOST_SHOTS = 0.00145, 20_000  # in dollars; and of one circuit
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"


def example_properties() -> IqmDeviceCapabilities:
    """Return the properties of 20 qubits on a grid, numbered from 1, with the native gates PRX and CZ."""
    rng = np.random.default_rng(0)
    chip = nx.convert_node_labels_to_integers(nx.grid_2d_graph(*GRID), first_label=1)

    def fidelity(kind: str, errors: tuple[float, float]) -> dict[str, Any]:
        return {"fidelityType": {"name": kind}, "fidelity": 1 - rng.uniform(*errors)}

    qubits = {
        str(qubit): {
            "T1": {"value": 4e-5, "unit": "S"},
            "T2": {"value": 2e-5, "unit": "S"},
            "oneQubitFidelity": [
                fidelity("RANDOMIZED_BENCHMARKING", ONE_QUBIT_ERRORS),
                fidelity("READOUT", READOUT_ERRORS),
            ],
        }
        for qubit in chip
    }
    pairs = {
        f"{a}-{b}": {
            "twoQubitGateFidelity": [{"gateName": "CZ"} | fidelity("RANDOMIZED_BENCHMARKING", TWO_QUBIT_ERRORS)]
        }
        for a, b in chip.edges
    }
    graph = {str(qubit): list(map(str, chip[qubit])) for qubit in chip}
    results = [{"name": "Sample", "observables": ["z"], "minShots": 1, "maxShots": MOST_SHOTS}]
    one_program: dict[str, Any] = {"supportedOperations": ["prx", "cz"], "supportedPragmas": ["verbatim"]}
    one_program |= {"supportedResultTypes": results}
    program_sets = {"maximumExecutables": 100, "maximumTotalShots": 200_000}
    return IqmDeviceCapabilities.parse_obj(
        {
            "service": {
                "executionWindows": [],
                "shotsRange": [1, MOST_SHOTS],
                "deviceCost": {"price": SHOT_PRICE, "unit": "shot"},
            },
            "action": {
                PROGRAM: {"actionType": PROGRAM, "version": ["1"]} | one_program,
                PROGRAM_SET: {"actionType": PROGRAM_SET, "version": ["1"]} | program_sets,
            },
            "paradigm": {
                "qubitCount": len(chip),
                "nativeGateSet": ["cz", "prx"],
                "connectivity": {"fullyConnected": False, "connectivityGraph": graph},
            },
            "standardized": {"oneQubitProperties": qubits, "twoQubitProperties": pairs},
            "deviceParameters": {},
        }
    )
