"""Finite differences of estimates. A step of h turns the precision into an error of about precision / h."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from elf_pl.frontends.pennylane_device.errors import DeviceInputError

LONGEST_STEP = 0.5  # radians
USELESS_STEP = 10  # precisions; a shorter step is refused
ASSUMED_PRECISION = 1e-2  # relative, for a device that is given a budget and no precision
SAME = 1e-12  # parameters that differ by less are equal but for rounding
# Circuits that differ by less than these are a finite difference: PennyLane's in one batch, or SciPy's in two.
WITHIN_A_BATCH, BETWEEN_BATCHES = 3e-5, 1e-7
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


class StepWatch:
    """Warns when successive circuits are all but equal, as in a finite difference that the device was not told of."""

    def __init__(self) -> None:
        self._last: tuple[list[Any], np.ndarray] = [], np.zeros(0)

    def see(self, tapes: Sequence[Any], precision: float | None) -> None:
        for place, tape in enumerate(tapes):
            layout = [(op.name, op.wires) for op in tape.operations]
            values = np.concatenate([np.zeros(0), *(_entries(value) for op in tape.operations for value in op.data)])
            (last_layout, last_values), self._last = self._last, (layout, values)
            if layout != last_layout or values.shape != last_values.shape:
                continue
            step = np.abs(values - last_values).max(initial=0)
            if SAME < step < min(WITHIN_A_BATCH if place else BETWEEN_BATCHES, precision or ASSUMED_PRECISION):
                warnings.warn(
                    "elf.qubit: two circuits differ by far less than the precision, so a finite difference between "
                    f"them is noise. {ADVICE}",
                    stacklevel=3,
                )
                return


def _entries(value: Any) -> np.ndarray:
    return np.zeros(0) if hasattr(value, "nnz") else np.ravel(value)
