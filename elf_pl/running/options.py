"""The one place where a caller's options are checked, and completed from what the backend says of itself."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from elf_pl import _checks
from elf_pl.backends.base import Backend
from elf_pl.backends.dispatch import checked_executor
from elf_pl.backends.emulator import Emulator
from elf_pl.backends.registry import get_backend
from elf_pl.inference.model.noise import Noise
from elf_pl.inference.result import Step
from elf_pl.inference.settings import Settings, checked_settings


@dataclass(frozen=True)
class Options:
    """Checked options: ``settings`` for the statistics, and the rest for the circuits and the loop."""

    settings: Settings
    backend: Backend
    work_wires: Sequence[Any]
    symmetrize_readout: bool
    twirl: bool
    executor: Any
    progress: bool | Callable[[Step], Any]


def checked_options(
    *,
    backend: Any = "cirq",
    noise: Any = "auto",
    work_wires: Any = (),
    symmetrize_readout: bool | None = None,
    twirl: bool | None = None,
    executor: Any = None,
    progress: bool | Callable[[Step], Any] = False,
    **statistical: Any,
) -> Options:
    """Take the options of :func:`elf_pl.estimate`, except ``journal``, or raise an error that names the bad one."""
    settings = checked_settings(noise=noise, **statistical)
    executor = checked_executor(executor)
    progress = progress if callable(progress) else _checks.flag("progress", progress)
    device = _backend_for(backend, settings)
    if device.noiseless and noise == "auto":
        settings = dataclasses.replace(settings, noise=Noise())
    settings.check_learnable()
    known_to_be_exact = device.noiseless and settings.noise == Noise()
    settings = dataclasses.replace(settings, audited=not known_to_be_exact)
    twirl = device.coherent if twirl is None else _checks.flag("twirl", twirl)
    if twirl and device.fused:
        raise ValueError(f"twirl has no effect on the backend {device.name!r}, which runs no separate gates")
    if symmetrize_readout is None:
        symmetrize_readout = not device.noiseless
    _checks.flag("symmetrize_readout", symmetrize_readout)
    return Options(settings, device, work_wires, symmetrize_readout, twirl, executor, progress)


def _backend_for(backend: Any, settings: Settings) -> Backend:
    """Return the backend. The emulator, when it is given by name, has the declared noise."""
    named_emulator = isinstance(backend, str) and backend == "emulator"
    return Emulator(settings.noise) if named_emulator and settings.noise else get_backend(backend)
