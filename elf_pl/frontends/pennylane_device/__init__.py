"""The PennyLane device ``elf.qubit``: its measurements and its gradients."""
