"""The noise that a circuit is expected to meet, before any has run."""

import math

from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.program import Program
from elf_pl.circuits.synthesis.placement import Chip
from elf_pl.inference.device.decay import expected_rate
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.folding.layout import Layout
from elf_pl.inference.pricing.device import FAINTEST, TYPICAL_READOUT_ERROR, noise_of, typical_noise

ALL_ERRORS = 1.5  # a layer's whole error over that of its two-qubit gates, where only those are known
LEAST_ERROR = 1e-6  # of a gate


def gate_error_of(program: Program, chip: Chip | None) -> float | None:
    """Return the error of the prep by the chip's calibration, over its two-qubit gates. None if it states none."""
    if not chip or not chip.calibration.states_errors:
        return None
    calibration = chip.calibration
    error = calibration.error(program.forward, program.holding, from_zero=True)
    error *= 1.0 if calibration.states_all_errors else ALL_ERRORS
    return max(error / max(pair_count(program.forward), 1), LEAST_ERROR)


def expected_noise(program: Program, chip: Chip | None) -> Noise:
    """Return the noise by the chip's calibration, with its waits, or else by typical errors."""
    if not chip or not chip.calibration.states_errors:
        layer_gates = program.two_qubit_gates(1) - program.two_qubit_gates(0)
        return typical_noise(layer_gates, pair_count(program.forward), len(program.measured))
    calibration = chip.calibration
    layer_error = chip.layer_error(program) * (1.0 if calibration.states_all_errors else ALL_ERRORS)
    prep_error = calibration.error(program.forward, program.holding, from_zero=True)
    return noise_of(layer_error, prep_error, sum(calibration.readout_errors[qubit] for qubit in program.measured))


def expected_fold_noise(program: Program, layout: Layout, chip: Chip | None) -> Noise:
    """Return what a fold keeps of a typical term, and what the reading keeps of one bit."""
    readout_error = TYPICAL_READOUT_ERROR
    if chip and chip.calibration.states_errors:
        readout_error = sum(chip.calibration.readout_errors[qubit] for qubit in program.measured) / layout.bits
    return Noise(max(math.exp(-2 * expected_rate(layout)), FAINTEST), max(1 - 2 * readout_error, FAINTEST))
