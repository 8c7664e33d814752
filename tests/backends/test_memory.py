import resource

import pennylane as qml
import pytest

import elf_pl as elf
from elf_pl.backends import memory

CHAIN = [qml.RY(1.0, 0), *(qml.CNOT([wire, wire + 1]) for wire in range(23))]  # eight of its states take 2 GiB


def test_ulimit_is_heeded(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (2**30, resource.RLIM_INFINITY))
    with pytest.raises(ValueError, match="24 wires would not fit in memory"):
        elf.estimate(CHAIN, "Z23")


@pytest.mark.parametrize("file", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_limit_is_heeded(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(f"{2**30}\n")
    assert memory.machine_limit(tmp_path) == 2**30
