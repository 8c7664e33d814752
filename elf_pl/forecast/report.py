"""What a forecast holds, and how it reads."""

import dataclasses
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from elf_pl.inference.run.display import as_printed, html_table
from elf_pl.inference.run.result import COLUMNS, LONGEST_NUMBER, amount, cost_of, counted, listed, size_of

INDENT = 17
AT_THE_FLOOR = 1.5  # a run that ends within this factor of its floor would gain little from a higher limit


@dataclass(frozen=True)
class Forecast:
    """Means over the rehearsals: geometric ones, where the noise is learned.

    Attributes:
        queries: as in a :class:`Result`.
        rounds: the waits in the queue.
        reachable: most rehearsals reached ``precision``, within the limits. True if none was asked.
        half_width: the precision reached, which limits or the device's floor may leave above the one asked.
        floor: the narrowest half-width that the device's noise allows, as in :attr:`Result.floor`.
        method: the one that most rehearsals ended with, as in :attr:`Result.method`.
        layers, depth, two_qubit_gates: of the largest circuit in any rehearsal. The last two need a prep.
        cone_wires, cone_gates: the wires and two-qubit gates of the largest light cone, as the device gets it.
        layer_error: that of the noisiest layer, or of a fold where folding is expected.
        patches: the most on one sheet. 1 if each circuit runs alone. Plain sampling is given as many.
        fractional: the run sends ZZ gates, and measures their angles.
        price, unit, jobs, circuits: the bill, and what the backend would be handed.
        price_range, queries_range: for a prep too wide to simulate, with all terms at +-1 and with all near 0. The
            other fields are then those of the dear end.
        half_width_at_most: for such a prep, the ``half_width`` with all terms at +-1, if that is wider. Folding's floor
            grows with the size of the value.
        sampling_queries: the shots that give plain sampling the ``precision``, if its bias could be divided out.
        sampling_price, sampling_circuits: the same for its bill, which is one round. Commuting words of one prep
            share their shots, also those of different values.
        sampling_bias: the most that plain sampling is off by, from the errors of the gates and of the readout.
        sampling_gate_bias: the same once its readout is corrected. None where the two are not told apart.
        warnings: what the forecast rests on, and likely slips in the input.
        values: for a call of several values, the forecast of each, with its share of the price. The other fields are
            then the whole call's: the sum of each cost, and the worst of each half-width, floor, size and bias.

    >>> forecast = elf.plan(1e-3)
    >>> forecast.reachable, forecast.queries < forecast.sampling_queries / 100
    (True, True)
    """

    queries: int
    shots: int
    rounds: int
    half_width: float
    layers: int
    sampling_queries: int
    sampling_bias: float
    depth: int | None = None
    two_qubit_gates: int | None = None
    price: float = 0.0
    jobs: int = 0
    circuits: int = 0
    sampling_price: float = 0.0
    sampling_circuits: int = 0
    price_range: tuple[float, float] | None = None
    queries_range: tuple[int, int] | None = None
    method: str = "elf"
    reachable: bool = True
    precision: float | None = None
    floor: float = 0.0
    cone_wires: int | None = None
    cone_gates: int | None = None
    layer_error: float = 0.0
    sampling_gate_bias: float | None = None
    unit: str = ""
    warnings: tuple[str, ...] = ()
    values: tuple["Forecast", ...] = field(default=(), repr=False)
    patches: int = 1
    fractional: bool = False
    half_width_at_most: float | None = None

    @property
    def sampling_is_cheaper(self) -> bool:
        return self.sampling_price < self.price

    def _verdict(self) -> str:
        if self.precision is None:
            return f"+- {self.half_width:.2g} for the budget"
        values = [value for own in self.values for value in own.values or [own]]
        if self.reachable:
            for_all = f" for all {len(values)} values" if len(values) > 1 else ""
            return f"+- {self.precision:.3g} is within reach{for_all}"
        if len(values) > 1:
            missed = [index for index, own in enumerate(values) if not own.reachable]
            where = f"{'index' if len(missed) == 1 else 'indices'} {listed(missed)}"
            widest = max(values[index].half_width for index in missed)
            return f"OUT OF REACH for {len(missed)} of {len(values)} values, at the {where}: up to +- {widest:.2g}"
        cause = "the device's noise" if self.half_width <= AT_THE_FLOOR * self.floor else "a limit or the noise"
        return f"+- {self.precision:.3g} is OUT OF REACH: {cause} ends the run near +- {self.half_width:.2g}"

    def _own_rows(self) -> list[tuple[str, str]]:
        step = "fold" if self.method == "folded" else "layer"
        rows = [("precision", self._verdict())]
        if self.half_width_at_most:
            rows.append(("", f"or up to +- {self.half_width_at_most:.2g}, if the terms are near +-1 and not near 0"))
        if self.floor:
            rows.append(("floor", f"+- {self.floor:.2g}"))
        rows.append(("method", self.method))
        if self.cone_wires is not None and self.cone_gates is not None:
            wires, pairs = counted(self.cone_wires, "wire"), counted(self.cone_gates, "two-qubit gate")
            rows.append(("light cone", f"{wires}, {pairs}"))
        if self.layer_error:
            rows.append((f"{step} error", f"{self.layer_error:.2g}"))
        if self.fractional:
            rows.append(("ZZ gates", "sent whole, with their angles measured in each round"))
        if self.patches > 1:
            rows.append(("patches", f"{self.patches}, side by side"))
        handed = f"{counted(self.jobs, 'job')} and {counted(self.circuits, 'circuit')}"
        rows.append(("price", f"{amount(self.price, self.unit)}, for {handed}"))
        if self.price_range:
            low, high = amount(self.price_range[0]), amount(self.price_range[1], self.unit)
            rows.append(("price range", f"{low} to {high}: the prep is too wide to simulate"))
        rows.append(("cost", cost_of(self.queries, self.shots, self.rounds)))
        gates = size_of(self.depth, self.two_qubit_gates)
        return [*rows, ("largest circuit", counted(self.layers, step) + gates)]

    def _sampling_rows(self) -> list[tuple[str, str]]:
        ratio = self.sampling_price / self.price if self.price else 0
        factor = f"{ratio:,.1f}" if 1 <= ratio < LONGEST_NUMBER else f"{ratio:.2g}"
        compared = f" ({factor} times as much)" if ratio and self.reachable else ""
        target, price = self.precision or self.half_width, amount(self.sampling_price, self.unit)
        rows = [
            ("plain sampling", f"{price} for a shot noise of +- {target:.2g}{compared}"),
            ("", f"1 round, {counted(self.sampling_circuits, 'circuit')}, {counted(self.sampling_queries, 'shot')}"),
        ]
        if self.patches > 1:
            rows.append(("", f"it fills the chip too: {self.patches} patches share those shots"))
        if self.sampling_bias:
            bias = f"noise biases it by up to {self.sampling_bias:.2g}"
            if self.sampling_gate_bias is not None:
                bias += f", or by up to {self.sampling_gate_bias:.2g} once its readout is corrected"
            rows.append(("", bias))
        if self.sampling_is_cheaper:
            caveat = ", but its bias may be larger than the precision" if self.sampling_bias > target else ""
            rows.append(("advice", f"plain sampling is cheaper here{caveat}"))
        return rows + [("warning", warning) for warning in self.warnings]

    def __str__(self) -> str:
        lines = [f"{name:<{INDENT}}{text}" for name, text in (*self._own_rows(), *self._sampling_rows())]
        return "\n".join(textwrap.fill(line, COLUMNS + INDENT, subsequent_indent=" " * INDENT) for line in lines)

    _repr_pretty_ = as_printed

    def _repr_html_(self) -> str:
        return html_table([*self._own_rows(), *self._sampling_rows()])


SUMMED = ("queries", "shots", "circuits", "price", "sampling_queries", "sampling_price", "sampling_circuits")
WORST = ("half_width", "floor", "layers", "layer_error", "sampling_bias", "rounds", "jobs")
WORST_IF_KNOWN = ("precision", "depth", "two_qubit_gates", "cone_wires", "cone_gates", "sampling_gate_bias")


def together(values: Sequence[Forecast]) -> Forecast:
    """Return the forecast of values that share their rounds."""
    fields: dict[str, Any] = {name: sum(getattr(own, name) for own in values) for name in SUMMED}
    for name in (*WORST, *WORST_IF_KNOWN):
        known = [getattr(own, name) for own in values if getattr(own, name) is not None]
        fields[name] = max(known, default=0 if name in WORST else None)
    for name in ("price", "queries") if any(own.price_range for own in values) else ():
        ranges = [getattr(own, f"{name}_range") or (getattr(own, name),) * 2 for own in values]
        fields[f"{name}_range"] = tuple(map(sum, zip(*ranges)))
    methods = {own.method for own in values if own.queries} or {own.method for own in values} or {"sampled"}
    return Forecast(
        method=methods.pop() if len(methods) == 1 else "mixed",
        reachable=all(own.reachable for own in values),
        unit=next((own.unit for own in values), ""),
        warnings=tuple(dict.fromkeys(warning for own in values for warning in own.warnings)),
        values=tuple(values),
        patches=max((own.patches for own in values), default=1),
        fractional=any(own.fractional for own in values),
        half_width_at_most=max(filter(None, (own.half_width_at_most for own in values)), default=None),
        **fields,
    )


def one_after_another(batches: Sequence[Forecast]) -> Forecast:
    """Return the forecast of batches that each have their own rounds."""
    whole = together([own for batch in batches for own in batch.values])
    sums: dict[str, Any] = {name: sum(getattr(batch, name) for batch in batches) for name in ("rounds", "jobs")}
    return dataclasses.replace(whole, **sums)
