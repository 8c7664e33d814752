"""A simulator's noise model, as far as trying it on a few gates shows it.

A model that names other gates than those that are sent would never fire, and the clean result would pass for a
mitigated one. A journal must also tell one model from another.
"""

import hashlib
import re
from collections.abc import Collection
from typing import Any

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def digest_of(*descriptions: Any) -> str:
    """Return a ``noise_digest`` of some objects, by what they print as.

    Args:
        descriptions: whatever changes with the model.

    >>> plugin.digest_of("depolarising", 0.01) == plugin.digest_of("depolarising", 0.02)
    False
    """
    return hashlib.sha256(_ADDRESS.sub("", repr(descriptions)).encode()).hexdigest()[:12]


def refuse_noise_that_never_fires(noisy: Collection[str], sent: Collection[str]) -> None:
    """Take the names of the gates of one width that the model gives noise, and of those that are sent.

    Args:
        noisy: the first of those. A ValueError is raised if none of them is sent.

    >>> plugin.refuse_noise_that_never_fires({"cx"}, ["cx", "cz"])  # passes
    """
    if noisy and not set(noisy) & set(sent):
        raise ValueError(
            f"the noise model acts on {', '.join(sorted(noisy))}, but elf-pl sends only {' or '.join(sent)} in their "
            f"place, so that noise would never occur. Put it on {' or '.join(sent)}"
        )
