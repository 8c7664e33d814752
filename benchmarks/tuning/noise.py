"""Fit the sizes of the gate-noise terms to exact signals of the family, on seeds that no benchmark uses.

    python -m benchmarks.tuning.noise write
    python -m benchmarks.tuning.noise check

``write`` rewrites the table that ``gate_noise.py`` reads, and ``check`` runs the estimator with it.

A device's signals differ from its best-fitting decay by F eta, where eta is normal and one of ``SEVERITIES`` scales it.
The sizes maximise the likelihood of all devices, by MacKay's fixed-point iteration. The table has them with a margin,
since a size that is too small makes intervals miss, and one that is too large only costs some shots.
"""

import json
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import elf_pl as elf
from benchmarks import tables
from benchmarks.figures import geometric_mean
from benchmarks.runs import QUICK, parallel
from benchmarks.suites.noisy import narrow_run
from benchmarks.tables import Row
from benchmarks.testbeds.family import TUNING_SEEDS, case
from benchmarks.testbeds.scoring import by_trait, honesty
from benchmarks.testbeds.simulator import Block, NoisySimulator
from elf_pl.circuits.problem import Problem
from elf_pl.inference.elf.model import sensitivities
from elf_pl.inference.elf.model.gate_noise import SEVERITIES, SEVERITY_ODDS, SIZES_FILE, STRAY
from elf_pl.inference.experiment import Design, biases

DEPTHS, MOST_ERROR, MOST_LAYERS = 14, 1.6, 60  # of one device's circuits
ITERATIONS, DECAY_ITERATIONS, FIRST_SIZE = 40, 8, 0.05
DEVICES, CHECKS = 1000, 300
MARGIN, LEAST_SIZE = 2.0, 0.01  # the second is for a term that this family hardly shows, and another device may
WIDER_MARGINS = {"squeeze_z": 3.5}  # phase flips on a circuit of real gates squeeze far more than this family shows
# No number of shots tells these from theta, so they set the floor. A margin on them would put precisions out of reach.
WITHOUT_MARGIN = {"af": ("shift",), "ab": ("shift", "mixing", "leak_wave", "offset")}


class AveragedSimulator(NoisySimulator):
    """Gives the mean over all twirls."""

    def _compiled(self, *arguments: Any) -> Block:
        block = super()._compiled(*arguments)
        return block._replace(matrices=np.repeat(block.matrices.mean(1, keepdims=True), 16, axis=1))


class Device(NamedTuple):
    theta: Any
    designs: list[Design]
    signals: Any
    decay: Any  # the SPAM fidelity and the layer error, which the fit moves


def measure(scheme: str, seed: int) -> Device:
    drawn, rng = case(seed, scheme=scheme, wires=3 + seed % 3), np.random.default_rng(seed)
    blueprint, simulator = Problem(drawn.prep, drawn.word, scheme).unit([0]), AveragedSimulator(drawn.noise)
    deepest = int(min(MOST_ERROR / drawn.layer_error + 2, MOST_LAYERS))
    designs = [Design(scheme, n) for n in np.unique(np.linspace(scheme == "ab", deepest, DEPTHS).astype(int)).tolist()]
    if scheme == "af":  # engineered angles show the terms that Chebyshev's do not
        designs += [Design(scheme, n, tuple(rng.uniform(0, np.pi, 2))) for n in (1, deepest // 3 + 1) for _ in range(3)]

    def signal(design: Design, flipped: bool) -> float:
        chances = simulator.chances(elf.Circuit(blueprint, design.layers, design.tail, 1, 0, flipped))
        return (chances[0] - chances[1]) * (-1) ** flipped

    signals = np.array([(signal(design, False) + signal(design, True)) / 2 for design in designs])
    return Device(np.arccos([drawn.value]), designs, signals, np.array([0.95, 0.8 * drawn.layer_error]))


def _terms(device: Device) -> Any:
    spam, rate = device.decay
    rows = (
        sensitivities.ancilla_free(device.theta, design.layers, np.array(design.tail), rate)
        if design.scheme == "af"
        else sensitivities.ancilla_based(device.theta, design.layers, rate)
        for design in device.designs
    )
    return spam * np.concatenate(list(rows))


def _step(device: Device, sizes: Any, move_decay: bool) -> Any:
    """Return the device's part of the numerator and the denominator of each size's update."""
    (spam, rate), layers, terms = device.decay, np.array([design.layers for design in device.designs]), _terms(device)
    decayed = spam * np.exp(-rate * layers) * biases(device.designs, device.theta)[:, 0]
    scales, residual = np.array([0.1, rate / 2]), device.signals - decayed
    by_decay = np.stack([decayed / spam, -layers * decayed], 1) * scales
    rest = (STRAY * rate) ** 2 * np.eye(len(layers)) + by_decay @ by_decay.T
    inverses = np.linalg.inv(SEVERITIES[:, None, None] ** 2 * ((terms * sizes**2) @ terms.T) + rest)
    log_odds = (np.linalg.slogdet(inverses)[1] - inverses @ residual @ residual) / 2 + np.log(SEVERITY_ODDS)
    weights = special.softmax(log_odds) * SEVERITIES**2
    if move_decay:
        moved = device.decay + scales * (by_decay.T @ inverses[np.argmax(log_odds)] @ residual)
        device.decay[:] = np.maximum(moved, device.decay / 2)
    return weights @ (inverses @ residual @ terms) ** 2, weights @ np.einsum("dt,sde,et->st", terms, inverses, terms)


def fitted(scheme: str) -> dict[str, float]:
    """Return each term's size. Columns of the same name share one."""
    devices = parallel(partial(measure, scheme), range(TUNING_SEEDS, TUNING_SEEDS + DEVICES))
    names = np.array(sensitivities.AF_TERMS if scheme == "af" else sensitivities.AB_TERMS)
    same_name, sizes = names[:, None] == names, np.full(len(names), FIRST_SIZE)
    for iteration in range(ITERATIONS):
        seen, expected = np.sum([_step(device, sizes, iteration < DECAY_ITERATIONS) for device in devices], axis=0)
        if iteration >= DECAY_ITERATIONS / 2:
            sizes = np.maximum(sizes * np.sqrt((same_name @ seen) / (same_name @ expected)), 1e-5)
    return dict(zip(names.tolist(), sizes.tolist()))


def write() -> Iterator[Row]:
    table: dict[str, dict[str, float]] = {"af": {}, "ab": {}}
    for scheme, sizes in table.items():
        for name, size in fitted(scheme).items():
            margin = 1 if name in WITHOUT_MARGIN[scheme] else WIDER_MARGINS.get(name, MARGIN)
            sizes[name] = float(f"{max(margin * size, LEAST_SIZE):.2g}")
            yield "sizes", {"scheme": scheme, "term": name, "fitted": size, "written": sizes[name]}
    if not QUICK:
        SIZES_FILE.write_text(json.dumps(table, indent=1) + "\n")


def check() -> Iterator[Row]:
    """Run it in a process of its own: the table is read on import."""
    first = TUNING_SEEDS + DEVICES
    cases, runs = zip(*parallel(partial(narrow_run, {}, {}), range(first, first + CHECKS)))
    queries = {"geometric mean of the queries": geometric_mean([run.queries for run in runs])}
    yield "honesty", {"cases": "the family on 3 to 5 wires"} | honesty(runs) | queries
    yield from (("groups", group) for group in by_trait([drawn.labels for drawn in cases], runs))
    seeds = range(first, first + CHECKS // 5)
    _, runs = zip(*parallel(partial(narrow_run, {"wires": 3}, {"scheme": "ab"}), seeds))
    yield "honesty", {"cases": "scheme='ab'"} | honesty(runs)


if __name__ == "__main__":
    for section in tables.chosen(sys.argv[1:], [write, check]):
        tables.measure(section)
