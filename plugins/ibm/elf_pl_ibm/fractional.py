"""The RZZ gates of a processor. A real one's target has them only if it was asked for with its fractional gates."""

from typing import Any

from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator

RZZ = "rzz"
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def _stated(gate: Any) -> InstructionProperties:
    figures = {own.name: own.value * SECONDS.get(own.unit, 1.0) for own in gate.parameters}
    return InstructionProperties(duration=figures.get("gate_length"), error=figures.get("gate_error"))


def zz_gates_of(backend: Any, is_real: bool) -> dict[tuple[int, int], Any]:
    """Return the properties of each pair's. A fake backend's calibration has them, though its target may not."""
    if isinstance(backend, AerSimulator):  # its user's noise model may not know the gate
        return {}
    if RZZ in backend.target:
        return {pair: own for pair, own in backend.target[RZZ].items() if pair}
    stated = None if is_real or not hasattr(backend, "properties") else backend.properties()
    return {
        (gate.qubits[0], gate.qubits[1]): _stated(gate) for gate in (stated.gates if stated else ()) if gate.gate == RZZ
    }
