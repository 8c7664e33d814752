"""An exact simulation of a few qubits under one of Aer's noise models, many times faster than a job on Aer.

Aer has no public way to read a model's channels. So whatever is not as this file knows it is left to Aer itself.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from elf_pl.backends.mixed_states import MixedState, transfer_matrix
from elf_pl.circuits.gates import Gate, Gates

MOST_EXACT_WIRES = 11  # a wider circuit is left to Aer, which follows one shot at a time
EXACT_METHODS = ("automatic", "density_matrix", "statevector")  # any other is an approximation that the user chose
SIMULATORS = ("qiskit_aer.backends.", "qiskit.providers.fake_provider.", "qiskit_ibm_runtime.fake_provider.")
_OF_A_MODEL = (
    "_default_quantum_errors",
    "_local_quantum_errors",
    "_default_readout_error",
    "_local_readout_errors",
    "_custom_noise_passes",
)
_OF_A_RELAXATION = ("_t1s", "_t2s", "_p1s", "_dt", "_ops")


def _in_our_order(matrices: Any) -> Any:
    """Qiskit's first qubit is the least significant."""
    order = [0, 2, 1, 3] if len(matrices[0]) == 4 else [0, 1]
    return [entries[np.ix_(order, order)] for entries in matrices]


@cache
def _standard_gates() -> dict[str, Any]:
    from qiskit.circuit import Gate as QiskitGate
    from qiskit.circuit.library import get_standard_gate_name_mapping

    gates = get_standard_gate_name_mapping().items()
    return {name: gate.base_class for name, gate in gates if isinstance(gate, QiskitGate) and gate.num_qubits in (1, 2)}


@lru_cache(maxsize=2**14)
def _ideal(name: str, params: tuple[float, ...]) -> Any:
    if name == "rz":  # a chip's only gate with an angle
        cos, sin = math.cos(params[0]), math.sin(params[0])
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    return transfer_matrix(_in_our_order([_standard_gates()[name](*params).to_matrix()]))


def _relaxed(relaxation: Any, qubit: int, ticks: float) -> Any:
    z, xy = (math.exp(-ticks * relaxation._dt / decay[qubit]) for decay in (relaxation._t1s, relaxation._t2s))
    at_rest = 1 - 2 * relaxation._p1s[qubit]
    return np.array([[1, 0, 0, 0], [0, xy, 0, 0], [0, 0, xy, 0], [(1 - z) * at_rest, 0, 0, z]])


class AerChannels:
    """The channels of a ``NoiseModel``, and of the ``relaxations``: its passes that relax a qubit while it waits.

    Args:
        model: that ``NoiseModel``.

    >>> from qiskit_aer.noise import NoiseModel
    >>> channels = plugin.AerChannels(NoiseModel(), [])
    >>> channels.chances([((plugin.Gate("sx", (0,)),), 1)], measured=[0]).round(6)
    array([0.5, 0.5])
    """

    most_wires = MOST_EXACT_WIRES

    def __init__(self, model: Any, relaxations: Sequence[Any]) -> None:
        self.model, self.relaxations = model, list(relaxations)
        self._step = lru_cache(maxsize=2**14)(self._find_step)
        self._transfers: dict[str, Any] = {}  # of each error, by its id

    def _error(self, name: str, qubits: tuple[int, ...]) -> Any:
        """An error on these very qubits takes the place of one on all."""
        from qiskit.quantum_info import Kraus

        error = self.model._local_quantum_errors.get(name, {}).get(qubits) or self.model._default_quantum_errors.get(
            name
        )
        if error is None:
            return np.eye(4 ** len(qubits))
        if error.id not in self._transfers:
            self._transfers[error.id] = transfer_matrix(_in_our_order(Kraus(error.to_quantumchannel()).data))
        return self._transfers[error.id]

    def _find_step(self, gate: Gate) -> Any:
        """Return an instruction with its noise, as a transfer matrix."""
        if gate.name != "delay":
            return self._error(gate.name, gate.wires) @ _ideal(gate.name, gate.params)
        channel = np.eye(4)
        for relaxation in self.relaxations:
            channel = _relaxed(relaxation, gate.wires[0], gate.params[0]) @ channel
        return channel

    def _confusion(self, qubit: int) -> Any:
        error = self.model._local_readout_errors.get((qubit,)) or self.model._default_readout_error
        return np.eye(2) if error is None else error.probabilities.T

    def chances(self, blocks: Sequence[tuple[Gates, int]], measured: Sequence[int]) -> Any:
        """Return the probability of each outcome after (instructions, repeats), or None if some are not known here."""
        gates = {gate for instructions, _ in blocks for gate in instructions}
        qubits = sorted({qubit for gate in gates for qubit in gate.wires}.union(measured))
        if len(qubits) > MOST_EXACT_WIRES or not {gate.name for gate in gates} <= {*_standard_gates(), "delay"}:
            return None
        steps = {gate: (self._step(gate), list(map(qubits.index, gate.wires))) for gate in gates}
        state = MixedState(len(qubits))
        for instructions, repeats in blocks:
            for channel, places in [steps[gate] for gate in instructions] * repeats:
                state.apply(channel, places)
        for qubit in measured:
            state.apply(self._error("measure", (qubit,)), [qubits.index(qubit)])
        return state.chances(list(map(qubits.index, measured)), list(map(self._confusion, measured)))


def _is_known(model: Any) -> bool:
    """Tell whether a noise model has nothing but errors of gates and of reading single qubits, and relaxing waits."""
    from qiskit.circuit import Delay
    from qiskit_aer.noise import NoiseModel, RelaxationNoisePass

    if type(model) is not NoiseModel or not all(hasattr(model, name) for name in _OF_A_MODEL):
        return False
    passes = model._custom_noise_passes
    if not all(type(own) is RelaxationNoisePass and set(_OF_A_RELAXATION) <= set(vars(own)) for own in passes):
        return False
    readouts = [*model._local_readout_errors.values(), *filter(None, [model._default_readout_error])]
    return (
        all(tuple(own._ops) == (Delay,) for own in passes)
        and all(error.number_of_qubits == 1 for error in readouts)
        and {"delay", "barrier"}.isdisjoint(model.noise_instructions)
    )


def channels_of(backend: Any, before: AerChannels | None = None) -> AerChannels | None:
    """Return the channels of one of Qiskit's simulators, or None if its circuits must be run on it.

    Those from ``before`` are kept if its model is the same.
    """
    from qiskit import QuantumCircuit

    runner = next(kind for kind in type(backend).__mro__ if "run" in vars(kind))
    options = backend.options
    if not runner.__module__.startswith(SIMULATORS) or "run" in vars(backend) or not hasattr(options, "noise_model"):
        return None
    if options.noise_model is None:  # a fake backend builds its model for its first job
        empty = QuantumCircuit(1, 1)
        empty.measure(0, 0)
        backend.run([empty], shots=1).result()
    model = backend.options.noise_model
    if model is None or getattr(options, "method", None) not in (None, *EXACT_METHODS) or not _is_known(model):
        return None
    if before is not None and before.model is model:
        before._step.cache_clear()  # errors may have been added to it
        return before
    return AerChannels(model, model._custom_noise_passes)
