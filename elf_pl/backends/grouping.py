"""How a round's circuits fall into jobs, on any backend."""

import math
from collections.abc import Sequence

from elf_pl.backends.base import Backend
from elf_pl.backends.queued import QueuedBackend
from elf_pl.circuits.blueprint import Circuit


def circuits_a_job(backend: Backend) -> float:
    """Return how many circuits a job holds at most, as far as that is known before there are any."""
    most = backend.max_batch or math.inf
    if not isinstance(backend, QueuedBackend):
        return most
    return 1 if type(backend).jobs is QueuedBackend.jobs else min(most, backend.max_job_circuits or math.inf)


def job_groups(backend: Backend, circuits: Sequence[Circuit]) -> list[list[int]]:
    """Return the indices of the circuits in each job. Without a queue, each call of ``run`` is one."""
    size, groups = backend.max_batch or max(len(circuits), 1), []
    for start in range(0, len(circuits), size):
        batch = circuits[start : start + size]
        within = backend.jobs(batch) if isinstance(backend, QueuedBackend) else [range(len(batch))]
        groups += [[start + index for index in indices] for indices in within]
    return groups


def short_jobs(backend: Backend, circuits: Sequence[Circuit]) -> list[list[int]]:
    """Return the indices of the circuits in each job that has fewer shots than the backend takes."""
    if backend.min_job_shots <= backend.min_shots:
        return []
    jobs = job_groups(backend, circuits)
    return [job for job in jobs if sum(circuits[index].shots for index in job) < backend.min_job_shots]
