"""The fit of a group that has no counts yet. Like words of one prep have the same one, and so the same plans."""

import dataclasses
import math
from functools import lru_cache

import numpy as np

from elf_pl._checks import Floats
from elf_pl.inference.device.decay import rate_before_counts
from elf_pl.inference.device.initial_error import Rate
from elf_pl.inference.device.patch import Patch
from elf_pl.inference.folding.fit import KNOWN_RATE, Fit
from elf_pl.inference.folding.layout import Layout, Product
from elf_pl.inference.folding.signals import Signals
from elf_pl.inference.run.settings import Model


def _rounded(gates: float) -> float:
    """Plans count on no finer knowledge of the rate."""
    return math.exp(KNOWN_RATE * round(math.log(gates) / KNOWN_RATE)) if gates else 0.0


def _typical(layout: Layout) -> Layout:
    """Return a layout that can be a key. One that many words share is stripped of what tells those apart."""
    products, words = tuple(map(tuple, layout.products)), tuple(map(tuple, layout.words))
    own = dataclasses.replace(layout, terms=(), products=products, words=words)
    if layout.sharers == 1 or len(products) > 1 or len(products[0]) > 1:
        return own
    word = Product(1, 2 ** products[0][0].parity.bit_count() - 1)
    met, own_gates = _rounded(layout.gates_met), _rounded(layout.own_gates)
    return dataclasses.replace(own, products=((word,),), gates_met=met, own_gates=own_gates)


@lru_cache(maxsize=256)
def _fit(layout: Layout, weights: tuple[float, ...], start: Rate, severity: float, twirled: bool, folds: int) -> Fit:
    signals = Signals(layout, np.array(weights), {}, Patch(layout.bits, layout.carried), twirled, folds)
    return Fit(signals, start, folds, rate_before_counts(layout)[0] * severity)


def fit_before_counts(layout: Layout, weights: Floats, start: Rate, severity: float, model: Model) -> Fit:
    """Return the fit for a device whose errors are ``severity`` times the expected ones."""
    return _fit(_typical(layout), tuple(weights.tolist()), start, severity, model.twirled, model.space.most_layers)
