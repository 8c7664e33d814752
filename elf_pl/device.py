"""The device's earlier place, from which programs may still import it."""

from elf_pl.frontends.pennylane_device.device import ElfQubit
from elf_pl.frontends.pennylane_device.errors import DeviceInputError

__all__ = ["DeviceInputError", "ElfQubit"]
