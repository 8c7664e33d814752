"""A verdict in words: every warning that a run's counts can give rise to."""

import math
from typing import NamedTuple

import numpy as np

from elf_pl.inference.elf.model import fit_check
from elf_pl.inference.run.result import limit_in_words
from elf_pl.inference.run.settings import Limits
from elf_pl.inference.run.standing import Doubt, Standing
from elf_pl.inference.run.stopping import AT_THE_FLOOR, Futility, Limit
from elf_pl.inference.run.verdict import Verdict

FUTILITIES = {
    Futility.NO_SIGNAL: "stopped: the counts do not differ from pure noise, so the device or circuit shows no signal",
    Futility.NO_SHOTS: "stopped: no shots came back in three rounds",
    Futility.MISFIT: "stopped: under a model that does not fit, more shots do not narrow the interval",
    Futility.STALLED: "stopped: more shots no longer narrow the interval, perhaps from too much noise",
}
NO_SIGNAL_YET = "so far the counts do not differ from pure noise"
UNTESTED = "the counts come from too few different circuits to test the model of the noise, so the interval may miss"
UNEXPLAINED = (
    "No noise that fades explains the counts up to depth {}: contrast returns with depth, or the shallowest counts "
    "rule the value out"
)
DOUBTS = {
    Doubt.CANCELLED: (
        "the folds added no noise, so the backend's compiler seems to cancel them, and the gates' error cannot be "
        "extrapolated. The interval allows for a likely one. Turn that compiler's optimisation off; or, if the gates "
        "are exact, say so with noise=elf.Noise()"
    ),
    Doubt.LOST: (
        "the counts of the prep's circuits do not differ from pure noise: the prep is too deep for this device, "
        "or a qubit's readout is broken"
    ),
    Doubt.MISFIT: (
        "the folded counts do not fit the model of the noise: suspect drift, or coherent error (try twirl=True). "
        "The interval was widened, and may still miss"
    ),
}
DROPPED = "the patch on the qubits {} seems broken, so its counts were left out"
DISAGREEING = (
    "the patches give values that differ by about {:.2g} more than their noise explains. The interval was widened by "
    "that, and may still miss. result.patches has the estimate of each"
)
LEFT_OUT = "some counts were left out: their circuits are too deep to resolve without shallower ones"
FOLDS_UNUSED = 'the counts of folded circuits were left out: they need noise="learn" and a method other than "elf"'


class Quote(NamedTuple):
    """The price of a step that a run did not take, in words, and the half-width that it should give."""

    price: str
    half_width: float

    def __str__(self) -> str:
        return (
            f"A further {self.price} should give about +-{self.half_width:.2g}. To order that, call again with the "
            "same journal, precision=None, and a max_price that is so much above the bill"
        )


def warnings_for(verdict: Verdict, folds_unused: bool, quote: Quote | None, unit: str) -> list[str]:
    """``unit`` is that of the price."""
    warnings, standing = [], verdict.standing
    if verdict.no_signal:
        warnings.append(_no_signal(verdict, standing))
    elif verdict.misfits:
        factors = np.sum([state.factors for state in verdict.misfits], axis=0)
        cause = fit_check.diagnosis(factors, learning=standing.settings.model.noise is None)
        if verdict.unexplained_depth is not None:
            cause += f". {UNEXPLAINED.format(verdict.unexplained_depth)}"
        warnings.append(f"{cause}. The interval was widened, and may still miss")
    elif verdict.untested:
        remedy = "Add further depths" if verdict.limit is Limit.END_OF_COUNTS else "A limit left no room for more"
        warnings.append(f"{UNTESTED}. {remedy}" if verdict.limit or verdict.reached else UNTESTED)
    warnings += [text for doubt, text in DOUBTS.items() if doubt in standing.doubts]
    warnings += [DROPPED.format(", ".join(map(str, qubits))) for qubits in verdict.dropped]
    if verdict.disagreement:
        warnings.append(DISAGREEING.format(math.sqrt(verdict.disagreement)))
    floor_has_a_cause = bool(standing.doubts & {Doubt.CANCELLED, Doubt.LOST}) and verdict.limit in AT_THE_FLOOR
    already_explained = (verdict.no_signal and verdict.futility) or floor_has_a_cause
    if not verdict.reached and not already_explained:
        warnings.append(_ending(verdict, standing, unit) + _shortfall(standing) + (f". {quote}" if quote else ""))
    if any(state.posterior.left_out for state in standing.states):
        warnings.append(LEFT_OUT)
    if folds_unused:
        warnings.append(FOLDS_UNUSED)
    return warnings


def _no_signal(verdict: Verdict, standing: Standing) -> str:
    finding = FUTILITIES[Futility.NO_SIGNAL] if verdict.futility else NO_SIGNAL_YET
    has_a_prior = any(state.posterior.prior for state in standing.states)
    return f"{finding} (or the prior is far off)" if has_a_prior else finding


def _ending(verdict: Verdict, standing: Standing, unit: str) -> str:
    if verdict.futility:
        return FUTILITIES[verdict.futility]
    match verdict.limit:
        case Limit.FLOOR | Limit.DIMINISHING_RETURNS:
            return _floor(verdict, standing)
        case Limit.ROUNDS:
            return f"max_rounds={standing.settings.limits.max_rounds} ended the run"
        case Limit.BUDGET:
            return f"{_budget(standing.settings.limits, unit)} ended the run"
        case Limit.TOTAL_PRICE:
            return "max_total_price ended the run"
        case Limit.END_OF_COUNTS:
            return "the journal's counts end here"
    return "the run is unfinished"


def _shortfall(standing: Standing) -> str:
    if standing.settings.goal.precision is None:
        return ""
    if standing.narrow_enough:
        return ", with a far peak of the posterior not yet ruled out"
    return f", short of the precision {standing.settings.goal.precision:g}"


def _budget(limits: Limits, unit: str) -> str:
    named = [f"max_queries={limits.max_queries}"] if limits.max_queries else []
    if limits.max_price:
        named.append(limit_in_words("max_price", limits.max_price, unit))
    return " or ".join(named)


def _law_of_the_floor(standing: Standing) -> str:
    if standing.folded_error is not None:
        return f"grows with the error that the observable meets in the prep, here {standing.folded_error:.2g}"
    errors = [-math.log(state.noise.layer_fidelity) for state in standing.states]
    layer_error = np.average(errors, weights=[state.queries + 1 for state in standing.states])
    if standing.settings.model.scheme == "af":
        return f"grows with the square of a layer's error, here {layer_error:.2g}"
    return f'is far lower with scheme="af", and grows with a layer\'s error, here {layer_error:.2g}'


def floor_of(half_width: float) -> str:
    return f"this device's floor of {half_width:.2g}"


def _floor(verdict: Verdict, standing: Standing) -> str:
    where = f"at {floor_of(verdict.floor)}, since more shots would no longer help"
    if verdict.limit is Limit.DIMINISHING_RETURNS:
        where = f"near {floor_of(verdict.floor)}, where more money buys little"
    return (
        f"stopped {where}. "
        f"The floor {_law_of_the_floor(standing)}: a shorter prep, fewer wires or better qubits would lower it. "
        "The run ended"
    )
