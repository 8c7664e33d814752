"""The options that a journal holds until a call states others, and their form in it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from elf_pl._defaults import is_a_default
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.pricing.price import Price

LIMITS = ("max_layers", "max_rounds", "max_queries", "max_price", "max_total_price", "max_patches")
HELD = ("precision", "confidence", *LIMITS, "angles", "method", "noise", "price", "shorten", "fractional")


def is_stated(name: str, given: Mapping[str, Any]) -> bool:
    """None leaves an option out, but for the precision, where it asks to spend the budget."""
    return name in given and not is_a_default(given[name]) and (given[name] is not None or name == "precision")


def _plain(value: Any) -> Any:
    if isinstance(value, Noise):
        return [value.layer_fidelity, value.spam_fidelity]
    if isinstance(value, Price):
        return dataclasses.asdict(value)
    if value is None or isinstance(value, str | bool):
        return value
    return None if value == math.inf else float(value)


def stated_in(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of some valid options that a journal holds, as plain data. A limit that was lifted is None."""
    return {name: _plain(given[name]) for name in HELD if is_stated(name, given)}


def _option(name: str, plain: Any) -> Any:
    if name == "price":
        return Price(**plain)
    if name == "noise" and not isinstance(plain, str):
        return Noise(*plain)
    return math.inf if plain is None and name in LIMITS else plain


def left_to(held: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that a journal has ``held`` and that a call leaves out."""
    return {name: _option(name, held[name]) for name in HELD if name in held and not is_stated(name, given)}
