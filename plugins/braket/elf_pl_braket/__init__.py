"""Amazon Braket: its processors and simulators through the SDK, and its local emulator as an offline model."""

import json
from pathlib import Path
from typing import Any

from botocore import exceptions
from braket.aws import AwsDevice, AwsSession
from braket.devices import Devices, LocalSimulator
from braket.emulation.emulator import Emulator
from braket.schema_common import BraketSchemaBase

import elf_pl as elf
from elf_pl_braket.example import example_properties
from elf_pl_braket.offline import EmulatedBraket, SimulatedBraket, emulator_for
from elf_pl_braket.service import BraketBackend

__all__ = ["BraketBackend", "EmulatedBraket", "connect"]

EMULATOR = "emulator/"
DEFAULT_REGION = "us-east-1"  # for a managed simulator, whose ARN names none


def _known_arns() -> dict[str, str]:
    """Return the ARN of each device that the SDK lists, by its last part."""
    providers = [kind for name, kind in vars(Devices).items() if not name.startswith("_")]
    arns = [device.value for provider in providers for device in provider if not device.name.startswith("_")]
    return {arn.rpartition("/")[2]: arn for arn in arns}


def _device(target: str) -> AwsDevice:
    import boto3

    known = _known_arns()
    arn = {name.lower(): arn for name, arn in known.items()}.get(target.lower(), target)
    if not arn.startswith("arn:"):
        raise ValueError(f"unknown Braket device {target!r}; give its ARN, or one of {', '.join(sorted(known))}")
    region = AwsDevice.get_device_region(arn) or boto3.Session().region_name or DEFAULT_REGION
    try:
        return AwsDevice(arn, AwsSession(boto3.Session(region_name=region)))
    except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
        raise ValueError("Braket needs AWS credentials: run aws configure, or set AWS_PROFILE") from None
    except (exceptions.BotoCoreError, exceptions.ClientError) as error:
        raise elf.BackendError(f"braket:{target}: {error}") from None


def _saved_properties(text: str) -> Any:
    """AWS gives the properties as text within its own JSON, so a saved file may be encoded twice."""
    saved = json.loads(text)
    if isinstance(saved, dict):
        saved = saved.get("deviceCapabilities", saved)  # the whole answer of aws braket get-device
    return BraketSchemaBase.parse_raw_schema(saved if isinstance(saved, str) else json.dumps(saved))


def _emulated(target: str) -> EmulatedBraket:
    if not target.endswith(".json"):
        device = _device(target)
        if device.type != "QPU":
            raise ValueError(f"only a processor has an emulator, and {device.name} is a simulator")
        return EmulatedBraket(emulator_for(device.properties), name=device.name)
    try:
        emulator = emulator_for(_saved_properties(Path(target).read_text("utf-8-sig")))
    except OSError as error:
        raise ValueError(f"{target}: cannot be read: {error.strerror}") from None
    except (AttributeError, ImportError, KeyError, RecursionError, TypeError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"{target}: not what a processor's device.properties.json() gives: {cause}") from None
    return EmulatedBraket(emulator, name=Path(target).stem)


def adapt(owner: Any) -> elf.Backend:
    """Return the backend for one of the SDK's devices, or for the PennyLane device of a processor."""
    if isinstance(owner, Emulator):
        return EmulatedBraket(owner)
    if isinstance(owner, LocalSimulator):
        return SimulatedBraket(owner)
    if isinstance(owner, AwsDevice):
        return BraketBackend(owner)
    return BraketBackend(owner._device, s3_destination_folder=owner._s3_folder, **owner._run_kwargs)


def connect(target: str = "") -> elf.Backend:
    """Return the backend for ``braket:TARGET``.

    The target is a device's name or ARN. With ``emulator/`` before it, it is that device's local emulator; a file of
    its saved properties will then do as well. With no target, it is the emulator of a made-up processor.
    """
    if not target:
        return EmulatedBraket(emulator_for(example_properties()), name="example")
    if target.startswith(EMULATOR):
        return _emulated(target.removeprefix(EMULATOR))
    return BraketBackend(_device(target))
