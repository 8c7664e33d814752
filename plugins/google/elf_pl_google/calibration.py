"""A Google processor's calibration, as a coupling."""

import math
import statistics
from collections.abc import Mapping
from typing import Any

import cirq

import elf_pl as elf
from elf_pl.plugin import idle_rate

TYPICAL_ERROR = 0.01  # for a processor that publishes no calibration
NO_GATE = 1.0  # the error of a pair that has no figure, where others have
TYPICAL_PULSES = 1.3  # of a one-qubit gate, which takes two unless it turns by a multiple of a quarter
MICROSECOND = 1e-6
# Endings of the metric of a CZ's error, the best first. The offline models have the older names.
GATE_METRICS = ("cz_inferred_gate_error_pauli", "cz_gate_xeb_pauli_error_per_cycle", "xeb_pauli_error_per_cycle")

Place = tuple[int, ...]  # a qubit's number, or a pair's in order


def _figures(calibration: Any, number: Mapping[cirq.Qid, int], *endings: str) -> dict[Place, float]:
    """Return, for each qubit or pair, the mean of the metrics whose names end so."""
    found: dict[Place, list[float]] = {}
    for metric in calibration or ():
        for qubits, values in calibration[metric].items() if metric.endswith(endings) else ():
            if set(qubits) <= number.keys() and values and math.isfinite(values[0]):
                found.setdefault(tuple(sorted(number[qubit] for qubit in qubits)), []).append(values[0])
    return {place: statistics.fmean(values) for place, values in found.items()}


def states_errors(calibration: Any) -> bool:
    return any(metric.endswith(GATE_METRICS) and calibration[metric] for metric in calibration or ())


def _gate_errors(calibration: Any, number: Mapping[cirq.Qid, int]) -> dict[Place, float]:
    return next(filter(None, (_figures(calibration, number, metric) for metric in GATE_METRICS)), {})


def seconds_of(device: Any, gate: cirq.Gate) -> float:
    durations = device.metadata.gate_durations or {}
    return next((time.total_micros() * MICROSECOND for family, time in durations.items() if gate in family), 0.0)


def _decoherence_time(t1: float, incoherent_error: float, gate_time: float) -> float:
    """Google states no T2, but a gate of length t has the incoherent error t / 6 T1 + t / 3 T2."""
    return 1 / max(3 * incoherent_error / gate_time - 1 / (2 * t1), 1 / (2 * t1))


def coupling_of(device: Any, calibration: Any, qubits: Mapping[int, cirq.Qid]) -> elf.Coupling:
    """Return all that the calibration says of the numbered ``qubits``."""
    number = {qubit: index for index, qubit in qubits.items()}
    joined = (sorted(pair) for pair in device.metadata.qubit_pairs if pair <= number.keys())
    pairs = sorted((number[a], number[b]) for a, b in joined)

    def by_qubit(*endings: str) -> dict[int, float]:
        return {qubit: figure for (qubit,), figure in _figures(calibration, number, *endings).items()}

    cz_time, pulse_time = seconds_of(device, cirq.CZ), seconds_of(device, cirq.X)
    t1 = {qubit: time * MICROSECOND for qubit, time in by_qubit("idle_t1_micros").items() if time > 0}
    incoherent = by_qubit("rb_incoherent_error_per_gate") if pulse_time else {}
    t2 = {qubit: _decoherence_time(t1[qubit], incoherent[qubit], pulse_time) for qubit in t1 if qubit in incoherent}
    swaps, phases = (
        _figures(calibration, number, f"cz_gate_xeb_{metric}_error_per_cycle")
        for metric in ("entangler_theta", "entangler_phi")
    )
    cycles = _gate_errors(calibration, number)

    def gate_error(pair: Place) -> float:
        """A pair's measured error may be less than its errors in the angles and its decay add up to."""
        if pair not in cycles:
            return NO_GATE if states_errors(calibration) else TYPICAL_ERROR
        coherent = swaps.get(pair, 0.0) ** 2 / 2 + 3 * phases.get(pair, 0.0) ** 2 / 16
        decay = cz_time * sum(idle_rate(t1.get(qubit), t2.get(qubit)) for qubit in pair)
        return max(cycles[pair], coherent + decay)

    readout = by_qubit("zero_error", "one_error") or by_qubit("p00_error", "p11_error")
    pulse_errors = by_qubit("sq_rb_pauli_error", "rb_pauli_error_per_gate")
    return elf.Coupling(
        gate_errors={pair: gate_error(pair) for pair in pairs},
        readout_errors={qubit: readout.get(qubit, None if readout else TYPICAL_ERROR) for qubit in qubits},
        one_qubit_errors={qubit: TYPICAL_PULSES * error for qubit, error in pulse_errors.items()},
        gate_times=dict.fromkeys(pairs, cz_time),
        one_qubit_times=dict.fromkeys(qubits, TYPICAL_PULSES * pulse_time),
        t1=t1,
        t2=t2,
    )
