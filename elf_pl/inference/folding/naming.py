"""A fit's sources under names that other values share, where their errors come from the same thing."""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from elf_pl._checks import Floats
from elf_pl._trials import ValueTrial
from elf_pl.inference.device.patch import Patch
from elf_pl.inference.device.twin import UNMEASURED
from elf_pl.inference.experiment import Origin
from elf_pl.inference.folding.fit import Cause, Fit
from elf_pl.inference.sources import MODEL, NEGLIGIBLE, SHOTS, Origins, Source, Sources, direction_of_shots, of_its_own


class Names(NamedTuple):
    """Where a fit's counts came from. ``rounds`` has the origin of the value's circuits in each, and ``own`` of all.

    Groups of one sum share neither shots nor terms, so among those the sources need no names ``in_full``.
    """

    study: str
    own: Origins
    rounds: dict[tuple[int, ValueTrial], Origin]
    patch: Patch
    copies: Origins
    in_full: bool


def _of_each_term(fit: Fit, names: Names, kind: str, cause: str, std: float) -> Sources:
    """An error of no known sign belongs to the terms, so a sum shares it with each of its own."""
    if not names.in_full:
        return of_its_own(kind, std**2)
    signals = fit.signals
    terms = (
        (weight, zlib.crc32(repr(list(map(tuple, own))).encode()))
        for weight, own in zip(signals.weights, signals.layout.products)
    )
    return Sources(
        (Source(kind, f"{names.own.first} {cause} {term:x}"), std * weight / signals.norm)
        for weight, term in terms
        if weight
    )


def _moves_of_the_shots(fit: Fit, names: Names) -> Iterator[tuple[Source, Floats]]:
    """Yield how the shots of each scale in each round move the value, up to a common factor."""
    signals, moves = fit.signals, fit.found.moves
    for signal, move in zip(signals.values, moves):
        if move**2 <= NEGLIGIBLE * (moves @ moves):
            continue
        draws = ValueTrial.draws(signal.scale)
        origin = names.rounds[signal.round, draws[0]]
        circuits = [circuit for trial in draws for circuit in signals.counts[signal.round, trial]]
        rows, counts = np.concatenate([own.rows for own in circuits]), np.concatenate([own.counts for own in circuits])
        direction = direction_of_shots(rows, counts, signals.products.values(rows))
        yield (
            Source(SHOTS, f"{origin.name or names.own.first} round {signal.round} x{signal.scale:g}"),
            move * direction,
        )


def _of_the_signals(fit: Fit, names: Names) -> Sources:
    """What more shots would remove is theirs. The rest is the curvature, which draws like values the same way."""
    whole = fit.found.variance
    if not fit.seen:
        return _of_each_term(fit, names, SHOTS, "unseen", math.sqrt(whole))
    curvature = min(fit.floor_of_the_extrapolation(), whole)
    shown, hidden = math.sqrt(curvature) * fit.paths / fit.signal_size
    common = Sources([(Source(MODEL, f"{names.study} curvature"), shown)])
    return common + _of_each_term(fit, names, MODEL, "curvature", hidden)


def _of_the_shots(fit: Fit, names: Names) -> Sources:
    variance = fit.found.variance - min(fit.floor_of_the_extrapolation(), fit.found.variance)
    moves = Sources(_moves_of_the_shots(fit, names) if names.in_full else ())
    std = math.sqrt(variance)
    return moves.with_std(std) if moves.variance else _of_each_term(fit, names, SHOTS, "shots", std)


def named_sources(fit: Fit, names: Names) -> Sources:
    named: list[tuple[Source, Floats]] = []
    for (kind, cause), sensitivity in fit.sources:
        match cause:
            case Cause.SIGNALS:
                named += _of_the_signals(fit, names)
                named += _of_the_shots(fit, names) if fit.seen else []
            case Cause.TWIN:
                of_the_prior = math.sqrt(min(fit.gain.variance / UNMEASURED.variance, 1.0))
                named += [(Source(kind, names.study), sensitivity * of_the_prior)]
                named += names.patch.of_the_twin.spread(kind, sensitivity * math.sqrt(1 - of_the_prior**2))
            case Cause.READOUT:
                named += names.patch.of_the_readout.spread(kind, sensitivity)
            case Cause.COPIES:
                named += names.copies.spread(kind, sensitivity)
            case Cause.FOLDS | Cause.COMPILER:
                named += [(Source(kind, f"{names.study} {cause.name}"), sensitivity)]
            case _:
                named += _of_each_term(fit, names, kind, "own", float(np.linalg.norm(sensitivity)))
    return Sources(named)
