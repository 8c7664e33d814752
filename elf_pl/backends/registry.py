"""From what a user passes as ``backend`` to a :class:`Backend`."""

from collections.abc import Callable
from functools import cache
from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from elf_pl.backends.base import Backend

GROUP = "elf_pl.backends"
BUILT_IN = {
    "cirq": "Cirq's state-vector simulator (the default)",
    "default.qubit": "PennyLane's state-vector simulator",
    "lightning.qubit": "PennyLane's C++ state-vector simulator",
    "emulator": "draws from the closed form and runs no ELF circuit; for planning and benchmarks",
}
UNSUITED = {"elf.qubit", "null.qubit", "default.gaussian", "default.qutrit", "default.qutrit.mixed", "default.tensor"}
# Each vendor is a folder in plugins/.
VENDORS = {"braket": "Amazon Braket", "google": "Google Quantum AI", "ibm": "IBM Quantum", "ionq": "IonQ"}
VENDOR_CLASSES = {
    "braket.Device": "braket",
    "cirq_google.ProcessorSampler": "google",
    "cirq_google.AbstractProcessor": "google",
    "cirq_ionq.Sampler": "ionq",
    "qiskit_ibm_runtime.IBMBackend": "ibm",
}
MODEL_CLASSES = {"qiskit_ibm_runtime.FakeBackendV2": "ibm"}  # these run without their plugin, which adds the tariff

_registered: dict[str, Callable[..., Any]] = {}


@cache
def _entry_points(group: str) -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=group)}


def register_backend(name: str, factory: Callable[..., Any], *, replace: bool = False) -> None:
    """Make ``name`` usable as a backend.

    ``factory()`` returns a :class:`Backend`, a ``cirq.Sampler`` or a PennyLane device. For ``"name:target"`` it is
    called as ``factory("target")``. An installed package does the same with an entry point in ``elf_pl.backends``.

    Args:
        replace: take a name that is in use.

    >>> elf.register_backend("faded", lambda: elf.Emulator(elf.Noise(0.98)), replace=True)
    >>> elf.get_backend("faded").noiseless
    False
    """
    if not isinstance(name, str) or not name or ":" in name:
        raise ValueError(f"a backend's name must be text with no colon, got {name!r}")
    if not callable(factory):
        raise TypeError(f"factory must be callable, such as a Backend subclass; got {factory!r}")
    if name in available_backends() and not replace:
        raise ValueError(f"the backend {name!r} exists already; pass replace=True to replace it")
    _registered[name] = factory


def available_backends() -> dict[str, str]:
    """Return each backend's name with a line about it, without importing any.

    >>> "default.qubit" in elf.available_backends()
    True
    """
    known = dict(BUILT_IN)
    for name, point in sorted(_entry_points(GROUP).items()):
        known.setdefault(name, (point.dist and point.dist.metadata["Summary"]) or "plugin")
    for name in sorted(_entry_points("pennylane.plugins").keys() - UNSUITED):
        known.setdefault(name, "PennyLane device")
    return known | dict.fromkeys(_registered, "registered in this process")


def _named(text: str) -> Any:
    name, _, target = text.partition(":")
    if name not in available_backends():
        hint = f". For {name!r}, install its plugin: pip install ./plugins/{name}" if name in VENDORS else ""
        raise ValueError(f"unknown backend {name!r}; the known ones are {', '.join(available_backends())}{hint}")
    if name in _registered or (name in _entry_points(GROUP) and name not in BUILT_IN):
        factory = _registered.get(name) or _entry_points(GROUP)[name].load()
        return factory(target) if target else factory()
    if target:
        raise ValueError(f"the backend {name!r} takes no target, got {text!r}")
    if name == "cirq":
        from elf_pl.backends.cirq_backends import CirqSimulator

        return CirqSimulator()
    from elf_pl.backends.emulator import Emulator
    from elf_pl.backends.pennylane_backends import FUSED, PennyLaneDevice, PennyLaneSimulator

    return Emulator() if name == "emulator" else PennyLaneSimulator(name) if name in FUSED else PennyLaneDevice(name)


def processors_of(vendor: str) -> list[str]:
    """Return the names of the backends that the user's account has, from the ``processors`` of a vendor's plugin."""
    point = _entry_points(GROUP).get(vendor)
    if point is None or not hasattr(plugin := import_module(point.module), "processors"):
        raise ValueError(f"{vendor!r} is not an installed plugin that can list its processors, as ibm can")
    return [f"{vendor}:{name}" for name in plugin.processors()]


def _through_plugin(backend: Any) -> Any:
    """Return a vendor's own sampler or backend as its plugin runs it. Its service rejects plain gates."""
    owner = backend
    if "qiskit.BaseSamplerV2" in map(_short_name, type(backend).__mro__):
        from elf_pl.backends.qiskit_backends import backend_of

        owner = backend_of(backend)
    elif "braket.BraketAwsQubitDevice" in map(_short_name, type(backend).__mro__) and backend._device.type == "QPU":
        owner = backend._device
    vendors = VENDOR_CLASSES | {name: own for name, own in MODEL_CLASSES.items() if own in _entry_points(GROUP)}
    vendor = next(filter(None, (vendors.get(_short_name(kind)) for kind in type(owner).__mro__)), None)
    if vendor is None:
        return backend
    if vendor not in _entry_points(GROUP):
        raise ValueError(
            f"a {type(backend).__name__} takes only its processor's own gates, which the {vendor} plugin writes: "
            f"pip install ./plugins/{vendor}"
        )
    return import_module(_entry_points(GROUP)[vendor].module).adapt(backend)


def _short_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"


def get_backend(backend: Any) -> "Backend":
    """Return the backend for a name, or for a device or a sampler of PennyLane, Cirq, Qiskit or Braket.

    >>> elf.get_backend("cirq").noiseless
    True
    """
    import pennylane as qml

    from elf_pl.backends.base import Backend
    from elf_pl.backends.pennylane_backends import PennyLaneDevice
    from elf_pl.circuits.inputs.foreign import is_from

    if isinstance(backend, str):
        backend = _named(backend)
    if is_from(backend, "elf_pl") and hasattr(backend, "last_results"):
        name = getattr(backend, "name", f"elf.{type(backend).__name__}")
        raise ValueError(f"{name} gives no samples, so it cannot be a backend")
    backend = _through_plugin(backend)
    if isinstance(backend, Backend):
        return backend
    if isinstance(backend, qml.devices.Device | qml.devices.LegacyDevice):
        return PennyLaneDevice(backend)
    if is_from(backend, "cirq") and hasattr(backend, "run_batch"):
        from elf_pl.backends.cirq_backends import SamplerOfCirq

        return SamplerOfCirq(backend)
    if is_from(backend, "qiskit"):
        from qiskit.primitives import BaseSamplerV2
        from qiskit.providers import BackendV2

        from elf_pl.backends.qiskit_backends import QiskitBackend, QiskitSampler, is_local
        from elf_pl.backends.qiskit_remote import RemoteQiskitBackend, RemoteQiskitSampler

        if isinstance(backend, BackendV2):
            return QiskitBackend(backend) if is_local(backend) else RemoteQiskitBackend(backend)
        if isinstance(backend, BaseSamplerV2):
            if type(backend).__name__ == "BackendSamplerV2" and not is_local(backend):
                return RemoteQiskitBackend(backend.backend, backend.options.run_options)
            return QiskitSampler(backend) if is_local(backend) else RemoteQiskitSampler(backend)
    raise TypeError(
        "backend must be a name, a cirq.Sampler, a PennyLane or Braket device, a Qiskit BackendV2 or SamplerV2, "
        f"or an elf.Backend; got {backend!r}"
    )
