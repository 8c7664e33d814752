"""``elf.mitigate``: a QNode as it is, with its own device behind ``elf.qubit``."""

from functools import partial
from typing import Any

import pennylane as qml

from elf_pl._defaults import PRECISION
from elf_pl.frontends.pennylane_device.device import ElfQubit

NEED_THE_STATE = ("backprop", "adjoint", "device")  # ways to differentiate, for which parameter shifts stand in


def mitigate(qnode: Any = None, precision: float | None = PRECISION, **options: Any) -> Any:
    """Return a QNode that estimates what this one measures, free of its device's noise, and can be differentiated.

    The QNode's own device runs the circuits, and elf-pl chooses their shots. The new QNode's ``device`` is an
    ``elf.qubit``, which has the ``last_results`` with their intervals, the ``total_price`` and ``plan``.

    Args:
        qnode: is left as it is. Without one, a decorator is returned.
        precision: the half-width asked of each value.
        options: those of ``elf.qubit``, but for ``backend`` and ``wires``.

    >>> @elf.mitigate(precision=1e-3, seed=0)
    ... @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angle):
    ...     qml.RY(angle, 0)
    ...     return qml.expval(qml.Z(0))
    >>> round(float(circuit(1.0)), 2)
    0.54
    """
    if qnode is None:
        return partial(mitigate, precision=precision, **options)
    if not isinstance(qnode, qml.QNode):
        raise TypeError(f"mitigate takes a QNode, so it goes above @qml.qnode; got {qnode!r:.60}")
    if taken := options.keys() & {"backend", "wires"}:
        raise TypeError(f"mitigate takes its {min(taken)} from the QNode's device. For another, use elf.qubit")
    if isinstance(qnode.device, ElfQubit):
        raise ValueError("this QNode runs on elf.qubit already; give the options to that device")
    device = ElfQubit(qnode.device.wires, backend=qnode.device, precision=precision, **options)
    diff_method = "parameter-shift" if qnode.diff_method in NEED_THE_STATE else qnode.diff_method
    return qnode.update(device=device, diff_method=diff_method).update_shots(None)
