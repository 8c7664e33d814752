"""What the device raises."""

import pennylane as qml


class DeviceInputError(qml.exceptions.DeviceError, ValueError):
    """A circuit that the device cannot estimate, or cannot differentiate."""
