"""The most that a device's errors can shift plain sampling, by its calibration.

A shot that meets no error is right, and any other is off by at most twice the term's coefficient.
"""

from typing import Any, NamedTuple

from elf_pl.circuits.gates import pair_count
from elf_pl.circuits.inputs.observables import Involution
from elf_pl.running.setup.expected_noise import ALL_ERRORS, TYPICAL_GATE_ERROR, TYPICAL_READOUT_ERROR, gate_error_of
from elf_pl.running.setup.part_circuits import ElfCircuits, FoldedCircuits, PartCircuits
from elf_pl.running.setup.workload import Workload

LOPSIDED = 2  # a calibration states the mean of two readout errors, and the larger is up to this many times that


class SamplingBias(NamedTuple):
    whole: float
    of_the_gates: float


def _errors(own: PartCircuits[Any]) -> tuple[float, float]:
    """Return the error of the gates that a term of this part meets, and the most of reading one bit."""
    program, chip = own.program, own.options.chip
    gates = max(own.part.layout.gates_met if isinstance(own, FoldedCircuits) else pair_count(program.forward), 1)
    if chip is None or (gate_error := gate_error_of(program, chip)) is None:
        return gates * ALL_ERRORS * TYPICAL_GATE_ERROR, LOPSIDED * TYPICAL_READOUT_ERROR
    readout = [chip.calibration.readout_errors[qubit] for qubit in program.measured]
    return gates * gate_error, LOPSIDED * sum(readout) / len(readout)


def sampling_bias(workload: Workload) -> SamplingBias:
    problem, counted = workload.problem, FoldedCircuits if workload.layouts() else ElfCircuits  # each term once
    whole = of_the_gates = 0.0
    for own in (own for own in workload.on_offer if isinstance(own, counted)):
        gate_error, readout_error = _errors(own)
        for term in own.part.terms:
            form = problem.form
            bits = len(form.marks.wires) if isinstance(form, Involution) else form.words[term].support.bit_count()
            size = 2 * abs(problem.coefficients[term])
            whole += size * min(gate_error + bits * readout_error, 1)
            of_the_gates += size * min(gate_error, 1)
    return SamplingBias(whole, of_the_gates)
