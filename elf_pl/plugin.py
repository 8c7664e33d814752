"""What a plugin needs beyond ``elf.Backend`` and ``elf.QueuedBackend``."""

from elf_pl.backends.aer_noise import AerChannels
from elf_pl.backends.base import SIMULATOR_OVERHEAD
from elf_pl.backends.islands import island_by_island
from elf_pl.backends.job_book import TAG_OPENING, time_of
from elf_pl.backends.memory import check_memory
from elf_pl.backends.mixed_states import MixedState, counts_from, transfer_matrix
from elf_pl.backends.noise_models import digest_of, refuse_noise_that_never_fires
from elf_pl.backends.qiskit_backends import QiskitBackend, QiskitSampler, QiskitTarget, backend_of, is_local
from elf_pl.backends.queued import by_shots
from elf_pl.circuits.gates import ZZ, Gate, matrix, rotation, unitary
from elf_pl.circuits.pulses import FENCE, apart_by_layer, quarter_turns, turned_round
from elf_pl.circuits.synthesis.calibration import idle_rate

__all__ = ["TAG_OPENING", "by_shots", "time_of"]  # for jobs
__all__ += ["FENCE", "Gate", "apart_by_layer", "matrix", "quarter_turns", "rotation", "turned_round", "unitary"]
__all__ += ["SIMULATOR_OVERHEAD", "MixedState", "check_memory", "counts_from", "idle_rate", "transfer_matrix"]
__all__ += ["ZZ", "digest_of", "island_by_island", "refuse_noise_that_never_fires"]
__all__ += ["AerChannels", "QiskitBackend", "QiskitSampler", "QiskitTarget", "backend_of", "is_local"]
