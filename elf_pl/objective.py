"""The variance reduction factor, from the compiled kernel or from circuits on a device."""

from typing import Any

import autograd.numpy as anp

from elf_pl import _checks
from elf_pl.likelihood import portable
from elf_pl.likelihood.bias import checked_angles, degree
from elf_pl.likelihood.priors import as_prior
from elf_pl.likelihood.variance import Rule, factor, from_moments, rule_for


def _on_device(angles: Any, rule: Rule, scheme: str, fidelity: float, device: Any) -> Any:
    import pennylane as qml

    from elf_pl.circuits.templates import AncillaBased, AncillaFree

    needed = 1 + (scheme == "ab")
    if isinstance(device, str):
        device = qml.device(device, wires=needed)
    if not isinstance(device, qml.devices.Device | qml.devices.LegacyDevice):
        raise TypeError(f"device must be a PennyLane device or its name, got {device!r}")
    wires = list(range(needed) if device.wires is None else device.wires)[:needed]
    if len(wires) < needed:
        raise ValueError(f"the device has too few wires: scheme {scheme!r} needs {needed}")

    @qml.qnode(device)
    def bias(angles: Any, theta: float) -> Any:
        # One qubit is the whole logical space: RY(theta) gives <Z> = cos(theta).
        if scheme == "af":
            AncillaFree(angles, qml.RY(theta, wires[0]), qml.Z(wires[0]))
        else:
            AncillaBased(angles, qml.RY(theta, wires[0]), qml.Z(wires[0]), wires[1])
        return qml.expval(qml.Z(wires[-1]))

    values = qml.math.stack([bias(angles, theta) for theta in rule.nodes.tolist()])
    expected, chi = qml.math.sum(values * rule.weights), qml.math.sum(values * rule.tilts)
    return from_moments((1 + expected) / 2, (1 - expected) / 2, chi, fidelity)


def variance_reduction(angles: Any, prior: Any, scheme: str = "af", fidelity: float = 1.0, device: Any = None) -> Any:
    """Return V, by which one shot lowers the variance of theta: from s^2 to s^2 (1 - s^2 V) on average.

    Autograd, JAX and Torch differentiate it in ``angles``.

    Args:
        angles: the 2L angles, or rows of them for a value each.
        prior: a :class:`Gaussian`, any other :class:`Prior`, or a continuous SciPy distribution.
        scheme: ``"af"`` or ``"ab"``.
        fidelity: f, the factor by which noise shrinks the bias.
        device: a PennyLane device on which to evaluate the bias through the templates, in place of the kernel.

    >>> round(elf.variance_reduction(elf.chebyshev_angles(1), elf.Gaussian(0.5, 1e-6)), 4)  # q ** 2
    9.0
    """
    fidelity, framework = _checks.fraction("fidelity", fidelity), portable.framework_of(angles)
    if framework:
        angles = portable.checked_array("angles", angles, framework)
        rule = rule_for(as_prior(prior), degree(_checks.layer_count(tuple(angles.shape[-1:]), scheme), scheme))
        if device is not None:
            raise ValueError("device= takes NumPy or autograd angles; for JAX or Torch, put the template in a QNode")
        return portable.factor(angles, rule, scheme, fidelity, framework)
    if portable.is_batch(angles):
        return anp.stack([variance_reduction(row, prior, scheme, fidelity, device) for row in angles])
    angles = checked_angles(angles, scheme)
    rule = rule_for(as_prior(prior), degree(len(angles) // 2, scheme))
    return (
        factor(angles, rule, scheme, fidelity) if device is None else _on_device(angles, rule, scheme, fidelity, device)
    )
