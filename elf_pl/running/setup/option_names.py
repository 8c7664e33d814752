"""The names of a run's options, and the error for a name that is none of them."""

import difflib
import inspect
from collections.abc import Collection, Iterable

from elf_pl.inference.run.settings import checked_settings
from elf_pl.running.setup.options import checked_options

RUN_OPTIONS = frozenset(
    name
    for check in (checked_options, checked_settings)
    for name, parameter in inspect.signature(check).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
) | {"journal"}

_IN_A_MODE = "Write backend= for a processor. For a Batch or a Session, write backend=SamplerV2(mode=batch)"
_OWN_SHOTS = "A run chooses its own shots. Ask for a precision, and limit it with max_queries= or max_price="
# What to write for the options that people bring from IBM's primitives and from other tools.
REMEDIES = {
    "mode": _IN_A_MODE,
    "session": _IN_A_MODE,
    "options": (
        "IBM's options go to a sampler: write backend=SamplerV2(mode=backend, options=...). "
        "Give the precision and the seed as options of their own"
    ),
    "resilience_level": "Leave it out: noise is always mitigated, and method= chooses how",
    "shots": _OWN_SHOTS,
    "default_shots": _OWN_SHOTS,
    "device": "Write backend=",
    "sampler": "Write backend=",
}


def refuse_unknown(caller: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raise a TypeError that names the ``caller``, if it was ``given`` an option that is not ``known``."""
    for name in given:
        if name in known:
            continue
        if name in REMEDIES and "backend" in known:
            remedy = REMEDIES[name]
        elif nearest := difflib.get_close_matches(name, known, n=1):
            remedy = f"Did you mean {nearest[0]!r}?"
        else:
            remedy = f"Its options are {', '.join(sorted(known))}"
        raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}. {remedy}")
