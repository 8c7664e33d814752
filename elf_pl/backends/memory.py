"""Whether a simulation fits in the memory that this process may use."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

COPIES = 8  # state vectors alive at once, at the most
AMPLITUDE_BYTES = 16
UNKNOWN = 2**34  # bytes taken for a system that does not say
CGROUPS, OWN_CGROUPS, OWN_SIZE = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"), Path("/proc/self/statm")


def _container_limits(cgroups: Path) -> Iterator[int]:
    """Yield the limits of this process's control groups and of their parents, in both versions of that interface."""
    own = OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else []
    for group in {"", *(line.rpartition(":")[2].strip("/") for line in own)}:
        for folder in (Path(group), *Path(group).parents):
            for file in (cgroups / folder / "memory.max", cgroups / "memory" / folder / "memory.limit_in_bytes"):
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    yield int(file.read_text())


@cache
def machine_limit(cgroups: Path = CGROUPS) -> int:
    try:
        return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_container_limits(cgroups)])
    except (AttributeError, ValueError):  # Windows
        return UNKNOWN


def _process_limits() -> Iterator[int]:
    """Yield what ``ulimit -v`` and ``ulimit -d`` still leave."""
    try:
        import resource
    except ImportError:  # Windows
        return
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            pages = int(OWN_SIZE.read_text().split()[field]) if OWN_SIZE.exists() else 0
            yield max(limit - pages * resource.getpagesize(), 0)


def check_memory(wires: int, mixed: bool = False) -> None:
    """Raise a ValueError if a pure or a ``mixed`` state of so many wires cannot be simulated here.

    >>> plugin.check_memory(4, mixed=True)
    """
    available = min([machine_limit(), *_process_limits()])
    if COPIES * AMPLITUDE_BYTES << wires * (1 + mixed) > available:
        most = max((available // (COPIES * AMPLITUDE_BYTES)).bit_length() - 1, 0) // (1 + mixed)
        raise ValueError(
            f"simulating {wires} wires would not fit in memory: the {available / 2**30:.2g} GiB that this process "
            f"may use hold {most}"
        )
