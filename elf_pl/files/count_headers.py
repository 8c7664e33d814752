"""What the header of a table of counts says that each column is."""

import enum
import re

from elf_pl.circuits.inputs.metadata import NOTE_KEYS, key_of


class Role(enum.Enum):
    STEPS = enum.auto()
    FACTOR = enum.auto()  # 2k + 1, for k steps
    SHOTS = enum.auto()
    GOOD = enum.auto()
    BAD = enum.auto()
    SHARE = enum.auto()  # of the shots that were good
    GOOD_STATE = enum.auto()
    JOB = enum.auto()
    DEVICE = enum.auto()
    NOTE = enum.auto()


_NAMES = {
    Role.STEPS: "k m mk l depth layers power steps iterations groversteps groverdepth groverpower groveriterations",
    Role.FACTOR: "amplificationfactor",
    Role.SHOTS: "shots nshots numshots n nk repetitions total trials",
    Role.GOOD: "good goodcounts goodcount ngood hits h hk successes ones",
    Role.BAD: "bad badcounts badcount nbad misses failures zeros",
    Role.SHARE: "pgood goodfraction fractiongood goodprobability successrate",
    Role.GOOD_STATE: "goodstate goodoutcome goodbit goodbitstring markedstate",
    Role.JOB: "job jobid run",
    Role.DEVICE: "backend device",
    Role.NOTE: "batch batchindex batchid rep repeat repeatindex repetition seed date timestamp",
}
_ROLES = {key: role for role, keys in _NAMES.items() for key in keys.split()} | dict.fromkeys(NOTE_KEYS, Role.NOTE)
_ARITHMETIC = re.compile(r"[\d%+*/^]|^\s*-|-\s*$")  # changes what a name means
_FACTOR = re.compile(r"\(?2\*?[kml]k?\+1\)?")
_OUTCOME = re.compile(r"(?:n|counts?)([01])|(zeros|ones)")
_GOOD, _DEPTH = r"(?:good|hits|h)(?:counts?)?", r"(?:k|m|l|depth)"
_GOOD_AT = re.compile(rf"{_GOOD}{_DEPTH}?=?(\d+)|{_DEPTH}=?(\d+){_GOOD}")


def _compact(name: str) -> str:
    return re.sub(r"[\s_]", "", name.lower())


def outcome_of(name: str) -> str | None:
    """Return "0" or "1" for a column that is named after the bit that it counts."""
    found = _OUTCOME.fullmatch(_compact(name))
    return None if found is None else found[1] or {"zeros": "0", "ones": "1"}[found[2]]


def depth_of(name: str) -> int | None:
    """Return the depth of a column such as good_k8, in a table that has a row for each job."""
    found = _GOOD_AT.fullmatch(_compact(name))
    return None if found is None else int(found[1] or found[2])


def role_of(name: str) -> Role | None:
    if _FACTOR.fullmatch(_compact(name)):
        return Role.FACTOR
    if outcome := outcome_of(name):
        return Role.GOOD if outcome == "1" else Role.BAD
    plain = re.sub("%|percent|pct", "", name, flags=re.I)
    role = None if _ARITHMETIC.search(plain) else _ROLES.get(key_of(plain))
    if plain == name:
        return role
    return Role.SHARE if role in (Role.GOOD, Role.SHARE) else None


def speaks_of_counts(name: str) -> bool:
    return bool(re.search("good|hits|count|shots", name, re.I))


def is_header(names: list[str]) -> bool:
    return any(role_of(name) in (Role.SHOTS, Role.BAD) or key_of(name).startswith("shots") for name in names)
