"""A run: rounds of asking for shots and being told their counts, until a rule ends it."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

from elf_pl._trials import CALIBRATIONS, Trial
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.elf.single_unit import single_unit
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.experiment import PLAIN, AnyDesign, Execution, Request
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.pricing.device import Offer
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run import limits, stopping
from elf_pl.inference.run.patch_estimates import patch_estimates
from elf_pl.inference.run.plain_shots import ONE_P, PlainShots
from elf_pl.inference.run.result import Result, Step, amount, signals_of
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.stopping import AT_THE_FLOOR, Course, Futility, Limit
from elf_pl.inference.run.subject import Subject, Turn
from elf_pl.inference.run.verdict import Verdict, judge
from elf_pl.inference.run.wording import Quote, warnings_for
from elf_pl.inference.sources import MODEL, Sources, of_its_own
from elf_pl.inference.sums.distribution_entry import DistributionEntry
from elf_pl.inference.sums.partition import FoldedPart, Partition
from elf_pl.inference.sums.weighted_sum import WeightedSum

UNREACHED_DEPTH = 20  # times the observable's size over the precision. No run plans a quarter as many layers


class Run:
    """The rounds in which a ``subject`` is estimated. It has one of the ``offers`` for each of its parts."""

    def __init__(self, subject: Subject, offers: Sequence[Offer] = (Offer(),), partition: Partition = ONE_P) -> None:
        self.subject, self.course = subject, Course()
        self.goal, self.limits, self.model = subject.settings.goal, subject.settings.limits, subject.settings.model
        self._plain_shots = PlainShots(partition)
        self.tariffs = [offer.tariff for offer in offers]
        self._sharers = {part.index: part.layout.sharers for part in partition.parts_of(FoldedPart)}
        self._calibration_shares: Mapping[int, float] = {}
        self._next_step: Projection | None = None  # that it ended before, since that was not worth its price
        self._asked: list[Request] | None = None
        self._asked_for: Turn | None = None
        self._open = False  # counts have come since the last ask
        self._folds_unused = False
        self._futility: Futility | None = None
        self._limit: Limit | None = None

    def tell(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution = PLAIN) -> None:
        """Take the counts of one circuit."""
        if isinstance(design, Trial) and not self.model.may_fold:  # an earlier call, with other options, ran it
            self._folds_unused = True
            return
        self.subject.take(part, design, patterns, execution)
        self._plain_shots.tell(part, design, patterns)
        if not self._open:
            self.course.rounds += 1
            self.course.bill += self.tariffs[part].round
        self._open, self._asked, self._futility, self._limit, self._next_step = True, None, None, None, None
        shots = sum(patterns.values())
        self.course.shots += shots
        self.course.queries += math.ceil(shots * design.cost)
        share = min(self._sharers[part] / execution.origin.receivers, 1.0) if execution.origin.is_lent else 1.0
        self.course.bill += share * self.tariffs[part].of(shots, shots * design.cost, 1 / execution.origin.copies)

    def share_calibrations(self, shares: Mapping[int, float]) -> None:
        """Take each folded part's share of the price of calibrations, where those serve other preps too."""
        if shares != self._calibration_shares and not self.done:
            self._calibration_shares, self._asked = shares, None
            self.subject.share_calibrations(shares)

    def close_round(self) -> None:
        if self._open:
            self.subject.close_round(self.course.rounds)
            self.course.history.append(self._step())
            self._open = False

    def end(self, limit: Limit) -> None:
        """Give the reason why no more counts will come, should they fall short."""
        standing = self.subject.standing()
        self._futility = None if standing.precise else stopping.futility(standing, self.course)
        self._limit = Limit.FLOOR if standing.at_floor else limit

    def settle(self) -> None:
        """Ask for no more: an earlier call has given the result."""
        self._asked, self._limit = [], None

    @property
    def done(self) -> bool:
        """Whether it wants no more shots, however large its budget."""
        return self._asked == [] and self._limit is not Limit.BUDGET

    @property
    def ended_at_its_floor(self) -> bool:
        return self.done and self._limit in AT_THE_FLOOR

    def rounds_to_go(self) -> float:
        """Return about how many more rounds the precision will take."""
        return self.subject.rounds_to_go(self.course.rounds)

    def _step(self) -> Step:
        value, low, high = self.subject.interval()
        return Step(self.course.queries, self.course.shots, value, (low, high))

    def cost_of(self, requests: Sequence[Request]) -> Budget:
        """Return what a round takes of a budget."""
        queries, price = 0.0, self.tariffs[0].round if requests else 0.0
        for part, design, shots, circuits in requests:
            share = self._calibration_shares.get(part, 1.0) if isinstance(design, CALIBRATIONS) else 1.0
            queries += share * shots * design.cost
            price += share * self.tariffs[part].of(shots, shots * design.cost, circuits)
        return Budget(queries, price)

    def need(self) -> limits.Need:
        self.close_round()
        return limits.Need(self.subject.curves(), self.goal.precision, self.course.bill)

    def projection(self, budget: Budget = Budget()) -> Projection:
        """Return where it is expected to end, and what it will still pay for that."""
        self.close_round()
        if self.done:
            standing = self.subject.standing()
            return Projection(standing.half_width, 0.0, 0.0, standing.floor)
        return limits.best_end(self.need(), budget)

    def ask(self, budget: Budget | None = None, rounds_used: int | None = None) -> list[Request]:
        """Return the next round, which is empty when the run is over. Asking twice gives the same round.

        A run that shares its limits with others is told its own ``budget``, and the ``rounds_used`` by all.
        """
        self.close_round()
        if self.done:
            return []
        course = self.course
        budget = Budget(self.limits.budget(course.queries)) if budget is None else budget
        turn = Turn(course.rounds, course.bill)
        if self.limits.max_rounds is not None:
            rounds_left = self.limits.max_rounds - (course.rounds if rounds_used is None else rounds_used)
            if (
                self.goal.precision is None
                or rounds_left <= limits.SPARE_ROUNDS
                or self._rounds_bind(turn, rounds_left)
            ):
                turn = turn._replace(rounds_left=rounds_left)
        if self.goal.precision is not None:
            requests = self._round_for(turn)
            if not budget.limited or leaves_room(budget, [self], [requests]):
                return requests
        return self._round_for(turn._replace(budget=budget))

    def _rounds_bind(self, turn: Turn, rounds_left: int) -> bool:
        if self._asked is not None and self._asked_for is not None:
            return self._asked_for.rounds_left is not None
        self.subject.review(turn)
        return limits.rounds_bind(rounds_left, self.rounds_to_go())

    def _round_for(self, turn: Turn) -> list[Request]:
        if self._asked is None or turn != self._asked_for:
            self._asked, self._asked_for = self._next(turn), turn
        return self._asked

    def _next(self, turn: Turn) -> list[Request]:
        self.subject.review(turn)
        subject, standing = self.subject, self.subject.standing()
        self._limit, self._futility = stopping.limit_reached(standing, self.course, turn.rounds_left), None
        if self._limit is Limit.FLOOR:
            self._end_near_the_floor(standing)
        if self._limit:
            return []
        suspects = stopping.suspects(standing, self.course) if standing.precise else []
        if standing.precise and not suspects:
            return []
        self._futility = stopping.futility(standing, self.course, turn.rounds_left)
        if self._futility:
            return []
        if stopping.may_stop_short(standing) and (
            step := stopping.step_not_taken(subject.curve(), standing, self.course)
        ):
            self._end_near_the_floor(standing, step)
            return []
        requests = subject.recheck(suspects, turn) if suspects else subject.plan(turn, standing)
        if not requests and turn.budget.limited:
            self._limit = Limit.BUDGET
        elif not requests and standing.folded_error is not None:
            self._limit = Limit.FLOOR
        return requests

    def _end_near_the_floor(self, standing: Standing, own_step: Projection | None = None) -> None:
        """Keep the step that the run does not take, if there is one to speak of."""
        other_curves = [] if self.goal.precision is None else self.subject.other_curves()
        step = stopping.step_by_another_method(other_curves, standing, self.course) or own_step
        self._next_step = step if step and stopping.is_worth_a_quote(step, standing) else None
        self._limit = Limit.DIMINISHING_RETURNS if self._next_step else Limit.FLOOR

    def _sources(self, verdict: Verdict) -> Sources:
        """What doubts about the counts have added to the interval is the model's."""
        quantile = normal_quantile(self.goal.confidence)
        widening = (verdict.interval.half_width**2 - self.subject.interval().half_width ** 2) / quantile**2
        return self.subject.sources() + of_its_own(MODEL, widening)

    def result(self, price_in_words: Callable[[Projection], str] | None = None, unit: str = "queries") -> Result:
        """Return the estimate so far. A price is quoted in queries, unless there are other words and a ``unit``."""
        subject, course = self.subject, self.course
        verdict = judge(subject, course, self._limit, self._futility)
        copies, ends = list(subject.copies().values()), self._plain_shots.partition.ends
        patches = patch_estimates(copies, verdict.interval, self.goal.confidence, ends)
        verdict = verdict.after_copies(copies, ends) if copies else verdict
        value, low, high = verdict.interval
        details, quote = subject.details(), None
        if step := self._next_step:
            verdict = dataclasses.replace(verdict, floor=min(verdict.floor, step.floor))
            quote = Quote(price_in_words(step) if price_in_words else amount(step.queries, "queries"), step.half_width)
        plain, sources = self._plain_shots.signal(), self._sources(verdict)
        history = [*course.history, self._step()] if self._open else course.history
        return Result(
            value=value,
            interval=(low, high),
            confidence=self.goal.confidence,
            queries=course.queries,
            shots=course.shots,
            rounds=course.rounds,
            converged=verdict.converged,
            warnings=tuple(warnings_for(verdict, self._folds_unused, quote, unit)),
            layers=max((term.layers for term in details["terms"]), default=0),
            history=tuple(history),
            floor=verdict.floor,
            raw=plain.mean if plain else None,
            signals=signals_of(details["terms"], self._plain_shots.partition.offset, plain),
            errors={kind: math.sqrt(variance) for kind, variance in sources.by_kind().items() if variance > 0},
            patches=patches,
            _sources=sources,
            **details,
        )


def leaves_room(budget: Budget, runs: Sequence[Run], rounds: Sequence[Sequence[Request]]) -> bool:
    """Tell whether a budget leaves room for these runs' next rounds, which were planned without it."""
    cost = limits.total([run.cost_of(requests) for run, requests in zip(runs, rounds)])
    if not any(rounds) or limits.is_small(cost, budget):
        return True
    return budget.covers(cost) and budget.covers(limits.total([run.projection() for run in runs]))


def start_run(settings: Settings, partition: Partition, offers: Sequence[Offer] = ()) -> Run:
    """Return the run for an observable. ``offers`` has one entry for each part; by default queries are counted."""
    offers = offers or [Offer()] * len(partition.parts)
    if (precision := settings.goal.precision) is not None:
        unreached = UNREACHED_DEPTH * (sum(map(abs, partition.coefficients)) / precision + UNREACHED_DEPTH)
        settings = settings.changed(max_layers=_unless_past(unreached, settings.model.max_layers))
        offers = [  # a deep twin may be folded far more often than that
            offer
            if isinstance(part, FoldedPart)
            else offer._replace(most_layers=_unless_past(unreached, offer.most_layers))
            for part, offer in zip(partition.parts, offers)
        ]
    folding = partition.folded and settings.model.may_fold
    subject: Subject
    if partition.outcome and not folding:
        subject = DistributionEntry(settings, partition, offers)
    elif partition.is_one_unit and not folding:
        own = settings.no_deeper_than(offers[0].most_layers)
        state = UnitState(own.model, own.goal, offers[0].tariff, mixed_value=partition.mixed_value)
        subject = single_unit(own, state, partition, offers[0])
    else:
        subject = WeightedSum(settings, partition, offers)
    return Run(subject, offers, partition)


def _unless_past(depth: float, limit: int | None) -> int | None:
    return None if limit is None or limit > depth else limit
