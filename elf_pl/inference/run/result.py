"""What a run returns."""

import itertools
import math
import operator
import re
import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.device.zz_angles import MeasuredAngle
from elf_pl.inference.elf.model.noise import LearnedNoise, Noise
from elf_pl.inference.run.display import Preformatted, as_printed, html_table
from elf_pl.inference.run.patch_estimates import PatchEstimate
from elf_pl.inference.run.provenance import Provenance
from elf_pl.inference.run.signals import FoldedFit, Signal, Signals, added_up, rescaled
from elf_pl.inference.sources import Sources
from elf_pl.likelihood.priors import Histogram

COLUMNS = 80
LOPSIDED = 0.15  # share of the half-width by which a value may be off centre, and still be printed with +-
LONGEST_NUMBER = 1e15  # from which a price or a count is printed with an exponent
NO_UNIT = "(in the unit of your Price)"
ROUNDING = 1e-12
PILOT_ONLY = "(pilot shots only)"
JOINED = (
    "An elf term of several words is joined: they anticommute, so their weighted sum is measured as one. "
    "A word's coefficient in the observable is its weight times the row's coefficient."
)


class Step(NamedTuple):
    """The state of a run after one round.

    Attributes:
        queries: used so far.
        shots: that are back.
        value: the estimate so far.
        interval: around it.

    >>> result = elf.estimate(qml.RY(1.0, 0), "Z0", seed=0)
    >>> len(result.history) == result.rounds, result.history[-1].queries == result.queries
    (True, True)
    """

    queries: int
    shots: int
    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Term:
    """One row of a sum: it adds ``coefficient * value`` to the total.

    ``method`` is ``"elf"``; ``"folded"`` or ``"sampled"`` (commuting words that share shots, with folds or without);
    or ``"skipped"`` (negligible; its size is added to the interval). A ``label`` with several words is their
    normalised or plain sum. ``signals`` are as those of a :class:`Result`, in the units of ``value``. A folded term's
    ``fit`` has the ``band`` and the ``twin`` that :func:`plots.extrapolation` draws.

    Attributes:
        queries: that this row used.
        layers: the most in any of its circuits.
        noise: as declared or learned for it.

    >>> result = elf.estimate([qml.RY(1.0, 0), qml.RY(0.5, 1)], "2 Z0 + Z1", 1e-4, seed=0)
    >>> [(term.label, term.coefficient, round(term.value, 2)) for term in result.terms[:2]]
    [('Z0', 2.0, 0.54), ('Z1', 1.0, 0.88)]
    """

    label: str
    method: str
    coefficient: float
    value: float
    interval: tuple[float, float]
    queries: int = 0
    shots: int = 0
    layers: int = 0
    noise: Noise | None = None
    signals: Signals = field(default=(), repr=False)
    fit: FoldedFit | None = field(default=None, repr=False, compare=False)


def signals_of(terms: Sequence[Term], offset: float, plain: Signal | None) -> Signals:
    """Return the signals of a whole observable. Those of several ELF terms add up only at depth 0."""
    terms = [term for term in terms if term.coefficient and term.method != "skipped"]
    if len(terms) == 1:
        return rescaled(terms[0].signals, terms[0].coefficient, offset)
    if all(term.fit for term in terms):
        return added_up([rescaled(term.signals, term.coefficient) for term in terms], offset)
    return (plain,) if plain else ()


@dataclass(frozen=True)
class Result:
    """An estimate with its interval and its cost.

    Attributes:
        value: the estimate, in the observable's units. Near an end of their range it is off the interval's centre.
        interval: holds the true value with probability ``confidence``, if the noise model holds.
        queries: uses of the prep or its inverse, in all the shots that were sent.
        shots: circuit runs that came back. A shot of a sheet counts once, and the values on it share that.
        rounds: batches sent to the backend.
        converged: the precision was reached, or the budget spent if none was asked, and the counts fit the model.
        noise: as declared, or a :class:`LearnedNoise`. For a sum, the terms' average by queries.
        warnings: why the run fell short or should be doubted.
        layers: the most layers or folds in any circuit that the value is read from.
        depth: of the largest circuit after routing, in one- and two-qubit gates. None without circuits.
        two_qubit_gates: of that circuit.
        history: a :class:`Step` for each round.
        posterior: of theta, usable as a prior. None for a sum.
        terms: a :class:`Term` for each part of the observable.
        floor: the narrowest half-width that the device's gate noise allows, however many shots are spent. It is 0
            unless that noise is learned.
        price: the bill that the service reports, or else that of the run's :class:`Price`; by default, the queries.
        circuits: circuits that came back, counting each readout flip and twirl.
        unit: that of the price, if its tariff names one.
        gain: the noise that folds added, over what they should: its mean and its std, as the twin measured it. The
            value is corrected for it. None if no twin was folded.
        raw: what plain sampling showed, with no correction. None if the run took no such shot of some term.
        signals: a :class:`Signal` for each scale or circuit, in the observable's units. Folding's have the readout
            corrected. A sum has those that all of its terms share, and each of its ``terms`` has its own.
        errors: the standard error by its source, such as ``"shots"``, ``"readout"`` or ``"model"``. Their squares add
            up to that of ``std``.
        patches: a :class:`PatchEstimate` for each patch, if its circuits ran side by side.
        angles: a :class:`MeasuredAngle` for each pair and angle, if ZZ gates were sent.
        provenance: what ran, where and when. None for counts that no run of ours took.
        half_width: half the length of the interval.
        std: the standard error that the interval stands for, the model's own error included.
        method: ``"elf"``, ``"folded"``, ``"sampled"``, or ``"mixed"`` for a sum of several.

    >>> result = elf.estimate(qml.RY(1.0, 0), "Z0", 1e-3, seed=0)
    >>> round(result.value, 2), result.half_width <= 1e-3, result.converged, result.method
    (0.54, True, True, 'elf')
    """

    value: float
    interval: tuple[float, float]
    confidence: float
    queries: int
    shots: int
    rounds: int
    converged: bool
    noise: Noise
    warnings: tuple[str, ...] = ()
    layers: int = 0
    depth: int | None = None
    two_qubit_gates: int | None = None
    history: tuple[Step, ...] = field(default=(), repr=False)
    posterior: Histogram | None = field(default=None, repr=False, compare=False)
    terms: tuple[Term, ...] = field(default=(), repr=False)
    floor: float = 0.0
    price: float = 0.0
    circuits: int = field(default=0, compare=False)  # the same counts may come in more or fewer circuits
    unit: str = field(default="", compare=False)
    gain: tuple[float, float] | None = None
    raw: float | None = None
    signals: Signals = field(default=(), repr=False)
    errors: dict[str, float] = field(default_factory=dict, repr=False, compare=False)
    patches: tuple[PatchEstimate, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    angles: tuple[MeasuredAngle, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    provenance: Provenance | None = field(default=None, repr=False, compare=False)
    _sources: Sources | None = field(default=None, repr=False, compare=False)
    # These follow from the others. They are fields so that pandas makes columns of them.
    half_width: float = field(default=0.0, init=False, repr=False, compare=False)
    std: float = field(default=0.0, init=False, repr=False, compare=False)
    method: str = field(default="", init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        half_width = (self.interval[1] - self.interval[0]) / 2
        std, stated = half_width / normal_quantile(self.confidence), math.hypot(*self.errors.values())
        vars(self).update(half_width=half_width, std=std, method=self._method())
        if stated and not math.isclose(stated, std, rel_tol=ROUNDING):  # as where the range cuts the interval short
            vars(self)["errors"] = {source: error * std / stated for source, error in self.errors.items()}

    def _method(self) -> str:
        read = [term for term in self.terms if term.coefficient and term.method != "skipped"]
        methods = {"sampled" if term.method == "elf" and not self.layers else term.method for term in read}
        if methods == {"folded", "sampled"}:  # some groups needed no folds
            return "folded"
        return "mixed" if len(methods) > 1 else next(iter(methods), "sampled")

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain data, ready for JSON. The posterior is given by its mean and std."""
        fields = vars(self) | {"provenance": self.provenance and self.provenance.to_dict()}
        fields.pop("_sources", None)
        fields["noise"], fields["terms"] = asdict(self.noise), [asdict(term) for term in self.terms]
        fields["patches"], fields["angles"] = list(map(asdict, self.patches)), list(map(asdict, self.angles))
        fields["history"] = [step._asdict() for step in self.history]
        fields["posterior"] = self.posterior and {"mean": self.posterior.mean, "std": self.posterior.std}
        return fields

    def to_json(self) -> dict[str, Any]:
        """Return the same. IBM's ``RuntimeEncoder`` asks for it by this name."""
        return self.to_dict()

    def table(self) -> Preformatted:
        """Return the terms as a text table of 80 columns. A term of several words lists them below its row."""
        heading = f"{'method':<8}{'coefficient':>12}{'value':>10}{'+-':>9}{'queries':>11}{'layers':>7}  "
        rows, indent = [heading + "term"], " " * 10
        for term in self.terms:
            half_width = (term.interval[1] - term.interval[0]) / 2
            row = f"{term.method:<8}{term.coefficient:>12.6g}{term.value:>10.6f}{half_width:>9.1e}"
            if term.label == PILOT_ONLY:  # its words went to other rows, so it has a cost and no value
                row = term.method.ljust(len(row))
            row += f"{term.queries:>11,}{term.layers:>7}  "
            if len(row + term.label) <= COLUMNS:
                rows.append(row + term.label)
                continue
            words = re.split(r" (?=[-+]\d)", term.label)
            rows.append(row + (f"{len(words)} words:" if len(words) > 1 else "one word:"))
            unbroken = " ".join(word.replace(" ", "\xa0") for word in words)
            lines = textwrap.wrap(unbroken, COLUMNS, initial_indent=indent, subsequent_indent=indent, max_lines=3)
            rows += [line.replace("\xa0", " ") for line in lines]
        if any(term.method == "elf" and re.search(r" [-+]\d", term.label) for term in self.terms):
            rows += textwrap.wrap(JOINED, COLUMNS)
        return Preformatted("\n".join(rows))

    def _rows(self) -> list[tuple[str, str]]:
        digits = min(15, max(2, 1 - math.floor(math.log10(self.half_width)))) if self.half_width else 8
        low, high = self.interval
        above, below = high - self.value, self.value - low
        error = f"+- {self.half_width:.{digits}f}"
        if abs(above - self.half_width) > max(LOPSIDED * self.half_width, 10.0**-digits):
            error = f"+{above:.{digits}f} -{below:.{digits}f}"
        rows = [
            ("value", f"{self.value:.{digits}f} {error}"),
            (f"{100 * self.confidence:g}% interval", f"[{low:.{digits}f}, {high:.{digits}f}]"),
            ("cost", cost_of(self.queries, self.shots, self.rounds)),
        ]
        if self.raw is not None and self.noise != Noise():
            rows.insert(2, ("raw", f"{self.raw:.{digits}f}, by plain sampling with no correction"))
        if self.price != self.queries:
            rows.append(("price", f"{amount(self.price, self.unit)}, for {counted(self.circuits, 'circuit')}"))
        gates = size_of(self.depth, self.two_qubit_gates)
        folded = self.method == "folded"
        if any(term.method == "folded" for term in self.terms):
            rows.append(("method", self.method))
        rows.append(("largest circuit", f"{counted(self.layers, 'fold' if folded else 'layer')}{gates}"))
        rows += [("prep", text) for text in shortening_of(self.provenance)]
        if self.angles:
            error, drift = (max(abs(getattr(own, name)) for own in self.angles) for name in ("error", "drift"))
            rows.append(("ZZ gates", f"off by up to {error:.2g} rad, and by up to {drift:.2g} once corrected"))
        if self.patches:
            rows.append(("patches", f"{len(self.patches)}, which ran side by side with others"))
        if self.noise != Noise():
            rows.append(("noise", describe(self.noise, "fold" if folded else "layer")))
        if self.gain:
            rows.append(("twin", "folds add {:.2f} +- {:.2f} of the noise that they should".format(*self.gain)))
        if self.floor:
            rows.append(("floor", f"+- {self.floor:.2g}"))
        if self.provenance and self.provenance.journal:
            rows.append(("journal", self.provenance.journal))
        if not self.converged:
            rows.append(("converged", "no"))
        return rows + [("warning", warning) for warning in self.warnings]

    def __str__(self) -> str:
        return "\n".join(f"{name:<17}{text}" for name, text in self._rows())

    _repr_pretty_ = as_printed

    def _repr_html_(self) -> str:
        terms = f"<details><summary>terms</summary>{self.table()._repr_html_()}</details>"
        return html_table(self._rows()) + (terms if len(self.terms) > 1 else "")


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < LONGEST_NUMBER else f"{number:.3g}"


def amount(price: float, unit: str = "") -> str:
    return f"{_rounded(price)} {unit}".rstrip()


def limit_in_words(name: str, limit: float, unit: str) -> str:
    """Return a limit on the price as the user wrote it, with its unit."""
    return f"{name}={limit:.12g} {unit or NO_UNIT}"


def counted(number: int, thing: str, plural: str = "") -> str:
    return f"{_rounded(number)} {thing if number == 1 else plural or thing + 's'}"


def listed(numbers: Sequence[int]) -> str:
    """Return rising numbers as text, with those that follow each other as a range."""
    in_a_row = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in run] for _, run in in_a_row]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def cost_of(queries: int, shots: int, rounds: int) -> str:
    return f"{counted(queries, 'query', 'queries')}, {counted(shots, 'shot')}, {counted(rounds, 'round')}"


def shortening_of(record: Provenance | None) -> list[str]:
    """Return a line that says so, if the prep was sent with fewer wires or two-qubit gates than it was written with."""
    if not record or not record.written or not record.sent or min(map(operator.sub, record.sent, record.written)) >= 0:
        return []
    written, sent = (
        f"{counted(n, 'wire')} and {counted(m, 'two-qubit gate')}" for n, m in (record.written, record.sent)
    )
    untested = (
        ". It tests no two-qubit gate" if record.written.two_qubit_gates and not record.sent.two_qubit_gates else ""
    )
    return [f"sent as {sent}, which give the same value as the {written} that were written{untested}"]


def size_of(depth: int | None, two_qubit_gates: int | None) -> str:
    return "" if depth is None else f", depth {depth:,}, {counted(two_qubit_gates or 0, 'two-qubit gate')}"


def describe(noise: Noise, step: str = "layer") -> str:
    if isinstance(noise, LearnedNoise):
        return (
            f"learned: {step} fidelity {noise.layer_fidelity:.4f} +- {noise.layer_fidelity_std:.4f}, "
            f"SPAM fidelity {noise.spam_fidelity:.3f} +- {noise.spam_fidelity_std:.3f}"
        )
    return f"given: layer fidelity {noise.layer_fidelity:g}, SPAM fidelity {noise.spam_fidelity:g}"
