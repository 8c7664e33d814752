"""The noise that ``qml.add_noise`` or ``qml.noise.insert`` puts on a PennyLane device: see ``noise_models.py``."""

import itertools
from typing import Any

import pennylane as qml

from elf_pl.backends.noise_models import digest_of, refuse_noise_that_never_fires

TRIED_WIRES = 8
ANGLE = 1.0
# The first of each is the gate that is sent.
ONE_QUBIT = ("Rot", "RX", "RY", "RZ", "PhaseShift", "U3", "Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T", "SX")
WIDER = (
    *("CNOT", "CZ", "CY", "SWAP", "ISWAP", "ECR", "CRX", "CRY", "CRZ", "ControlledPhaseShift", "Toffoli"),
    *("IsingXX", "IsingYY", "IsingZZ", "IsingXY", "SingleExcitation", "DoubleExcitation"),
)
NOISY_TRANSFORMS = (qml.add_noise, qml.noise.insert)


class AddedNoise:
    """What a device's transforms of noise add to each kind of gate, on its first wires."""

    def __init__(self, device: Any) -> None:
        self.wires = list(device.wires or range(TRIED_WIRES))[:TRIED_WIRES]
        adding = [own.tape_transform for own in NOISY_TRANSFORMS]
        has_transforms = hasattr(device, "original_device")  # as every device has that a transform was applied to
        pipeline = device.preprocess()[0] if has_transforms else ()
        self.transforms = [own for own in pipeline if own.tape_transform in adding]

    def _after(self, gates: list[Any]) -> list[Any]:
        tape = qml.tape.QuantumScript([*map(qml.Identity, self.wires), *gates], [qml.sample(wires=self.wires)], shots=1)
        (first, *_), _ = qml.CompilePipeline(self.transforms)([tape])
        return list(first.operations)

    def _gates(self, name: str) -> list[Any]:
        kind = getattr(qml, name)
        places = (itertools.permutations if kind.num_wires <= 2 else itertools.combinations)(self.wires, kind.num_wires)
        return [kind(*[ANGLE] * kind.num_params, wires=list(wires)) for wires in places]

    def _acts_on(self, name: str) -> bool:
        gates = self._gates(name)
        return len(self._after(gates)) > len(self._after([])) + len(gates)

    def check(self) -> None:
        with qml.QueuingManager.stop_recording():
            for sent, *others in (ONE_QUBIT, WIDER) if self.transforms else ():
                if not self._acts_on(sent):
                    refuse_noise_that_never_fires(
                        [f"qml.{own}" for own in others if self._acts_on(own)], [f"qml.{sent}"]
                    )

    def digest(self) -> str:
        with qml.QueuingManager.stop_recording():
            noisy = self._after([*self._gates(ONE_QUBIT[0]), *self._gates(WIDER[0])]) if self.transforms else []
        return digest_of([(op.name, op.wires, op.data) for op in noisy]) if noisy else ""
