"""Finite differences of estimates. A step of h turns the precision into an error of about precision / h."""

import warnings
from typing import Any

from elf_pl.frontends.pennylane_device.errors import DeviceInputError
from elf_pl.running.tiny_steps import ASSUMED_PRECISION, SAME

LONGEST_STEP = 0.5  # radians
USELESS_STEP = 10  # precisions; a shorter step is refused
ADVICE = 'Use qml.grad or jax.grad with diff_method="parameter-shift", which is the default'


def _size(measurement: Any) -> float:
    """Return about how far a measurement can vary."""
    words = getattr(measurement.obs, "pauli_rep", None) or {}
    try:
        return float(sum(abs(weight) for word, weight in words.items() if word)) or 1.0
    except TypeError:  # under jax.jit the coefficients may have no values yet
        return 1.0


def with_step(options: dict[str, Any], tape: Any, precision: float | None) -> dict[str, Any]:
    """Return the options of a finite difference, with a step that suits the precision."""
    relative = ASSUMED_PRECISION if precision is None else precision / min(map(_size, tape.measurements))
    if "h" not in options:
        # A central difference errs by h^2 / 6 and by the precision over h. This step balances the two.
        central = {} if {"strategy", "approx_order"} & set(options) else {"strategy": "center", "approx_order": 2}
        return options | central | {"h": min(relative ** (1 / (3 if central else 2)), LONGEST_STEP)}
    step = abs(options["h"])
    finding = f"a step of {step:g} gives a finite difference of these estimates a relative error of about"
    if step < min(USELESS_STEP * relative, LONGEST_STEP):
        raise DeviceInputError(f"{finding} {relative / (step or SAME):.2g}; leave out h, for one that suits. {ADVICE}")
    if step**2 < relative:
        warnings.warn(f"elf.qubit: {finding} {relative / step:.2g}; leave out h, for one that suits", stacklevel=2)
    return options
