"""A batch: the runs that share rounds. Solving, forecasting and analysing all start from :func:`prepare`."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

from elf_pl._trials import AngleTrial
from elf_pl.circuits.problem import Problem
from elf_pl.files.journal import Journal
from elf_pl.files.journal_circuits import Address
from elf_pl.files.journal_rounds import Round
from elf_pl.inference.angle_source import OF_THE_PRECISION, Slopes, slopes_of
from elf_pl.inference.device.carried import Carried
from elf_pl.inference.device.zz_angles import Bond, MeasuredAngle, ZZAngles
from elf_pl.inference.experiment import AnyDesign, Execution
from elf_pl.inference.pricing.curves import Projection
from elf_pl.inference.run.result import Result, amount
from elf_pl.inference.run.run import Run, start_run
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.provenance import RoundsByTask
from elf_pl.running.receivers import Receivers, bequeath
from elf_pl.running.setup.options import Options
from elf_pl.running.setup.part_circuits import PartCircuits
from elf_pl.running.setup.partitioning import partitions_for
from elf_pl.running.setup.patch_keys import patch_key
from elf_pl.running.setup.resuming import checksum_of
from elf_pl.running.setup.seating import Seating
from elf_pl.running.setup.workload import Sent, Workload
from elf_pl.running.zz.exposure import AnglesMet, with_the_angles

FREE_SHOT = 1e-100  # stands for the price of a shot that is free
TOLERATED_LOSS = 0.01  # share of the shots by which those that came back may differ from those asked, with no warning
PRESUMED = (
    "the price counts a job that the service may have run: it could not be found, or was not yet cancelled. "
    "Compare it with your bill"
)
FEWER_SHOTS = (
    "only {back:,} of the {asked:,} shots that were sent came back. All count toward the limits, unless the service "
    "reported a lower bill. If the backend discards shots by their outcome, the value may be biased"
)
MORE_SHOTS = (
    "the journal holds {back:,} shots where {asked:,} were asked. If they were scaled, the interval is too narrow"
)


class Account:
    """What has been spent on one problem."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.queries = self.shots = self.shots_asked = self.circuits = 0
        self.price, self.unit = 0.0, ""
        self.presumed = False  # some of the price is for a job that may not have run


class Task(Account):
    """One problem of a batch. It joins the statistics, its ``run``, to the circuits, its ``workload``.

    Counts that are only analysed have no circuits. A circuit whose counts several tasks get is charged to one of them.
    Rounds name a task by its ``number`` in the journal. The parts that have ``seatings`` begin side by side.
    """

    run: Run
    angles_met: AnglesMet

    def __init__(
        self, number: int, partition: Partition, settings: Settings, workload: Workload | None, sharers: int
    ) -> None:
        self.number, self.partition = number, partition
        self.seatings: Mapping[int, Seating] = {}
        self.aim = OF_THE_PRECISION  # the share of its precision that ZZ gates leave for all other sources
        self.other_rounds = 0  # that it waited for, and its run has no counts of
        self.settings = workload.within_depth_limit(settings) if workload else settings
        self.take(workload, sharers)

    def take(self, workload: Workload | None, sharers: int) -> None:
        """Start anew with these circuits."""
        self._workload, self._sharers = workload, sharers
        self.seat(self.seatings)

    def seat(self, seatings: Mapping[int, Seating]) -> None:
        """Start anew on these patches."""
        self.seatings = seatings
        self._place(seatings)
        self.restart()

    def _place(self, seatings: Mapping[int, Seating]) -> None:
        self.is_seated, self.offers = bool(seatings), []
        if self._workload:
            self._workload.seat(seatings)
            self.offers = self._workload.offers(self._sharers)

    def go_alone(self) -> None:
        """Leave the sheets for the best qubits. Counts so far have the higher floor in them, so the run starts anew."""
        self.other_rounds += self.run.course.rounds
        self._place({})
        self._start_a_run()

    def _start_a_run(self) -> None:
        """One that may send ZZ gates leaves some of its precision for their angles."""
        settings, precision = self.settings, self.settings.goal.precision
        if precision and self.partition.turnings and settings.model.audited:
            settings = settings.changed(precision=self.aim * precision)
        self.run, self.angles_met = start_run(settings, self.partition, self.offers), AnglesMet()

    def slopes(self) -> Slopes:
        """Return those of its value by the angles of ZZ gates."""
        return slopes_of(self.run.subject.exposures(), self.partition.turnings)

    @property
    def has_circuits(self) -> bool:
        return self._workload is not None

    @property
    def workload(self) -> Workload:
        assert self._workload is not None
        return self._workload

    def restart(self, seed: int | None = None) -> None:
        """Forget all counts. With a ``seed``, it is another run."""
        if seed is not None:
            self.settings, self.aim = self.settings.changed(seed=seed), OF_THE_PRECISION
        if self.seatings and not self.is_seated:
            self._place(self.seatings)
        self.other_rounds = 0
        self._start_a_run()
        self.clear()

    def tell(self, part: int, design: AnyDesign, patterns: Mapping[int, int], execution: Execution) -> None:
        self.run.tell(part, design, patterns, execution)
        if self._workload:
            self._workload.note(part, design)

    def _price_in_words(self, cost: Projection) -> str:
        options = self.workload.options
        return amount(options.billed(cost), options.price.unit)

    def _warnings_of_the_bill(self) -> Iterator[str]:
        if self.presumed:
            yield PRESUMED
        if abs(self.shots - self.shots_asked) > TOLERATED_LOSS * self.shots_asked:
            text = FEWER_SHOTS if self.shots < self.shots_asked else MORE_SHOTS
            yield text.format(back=self.shots, asked=self.shots_asked)

    def result(self, record: RoundsByTask) -> Result:
        provenance = record.of(self.number, self.settings)
        costs: dict[str, Any] = {
            "queries": self.queries,
            "shots": self.shots,
            "circuits": self.circuits,
            "price": self.price,
        }
        if self._workload:
            result = self.run.result(self._price_in_words, self.workload.options.price.unit)
        else:
            result = self.run.result()
        costs["rounds"] = result.rounds + self.other_rounds
        warnings = (*result.warnings, *self._warnings_of_the_bill())
        return dataclasses.replace(result, **costs, unit=self.unit, warnings=warnings, provenance=provenance)


class Batch:
    """Some ``tasks``, and the ``rounds`` that their ``journal`` holds.

    The journal may have further problems, which this call does not ask for. Only their ``accounts`` are kept.

    Attributes:
        reports: by which the journal ends some of the tasks, at their present options.
    """

    def __init__(self, tasks: Sequence[Task], journal: Journal, backend: str = "") -> None:
        self.tasks, self.journal, self.rounds, self.backend = tasks, journal, journal.rounds, backend
        self.by_number = {task.number: task for task in tasks}
        self._receivers = Receivers(journal, {task.number: task.partition for task in tasks})
        self.angles = ZZAngles()
        self.accounts: dict[int, Account] = defaultdict(Account, self.by_number)
        stored = journal.contents.reports if journal.contents else {}
        self.reports = {
            number: report
            for number, report in stored.items()
            if number in self.by_number and report.options == checksum_of(self.by_number[number].settings)
        }

    def part(self, address: Address) -> PartCircuits[Any]:
        return self.by_number[address.task].workload.parts[address.part]

    @property
    def first_round(self) -> int:
        """The number of rounds before the newest of its tasks joined the journal."""
        if (contents := self.journal.contents) is None:
            return 0
        newest = max(self.by_number)
        return contents.joined[newest] if newest < len(contents.joined) else len(contents.rounds)

    def settle(self) -> None:
        """Buy nothing more for the tasks that have a report, where the others might sway them.

        A series must be told the very same again. Tasks that share a round's fee with other problems than before
        might find a further round worth its price.
        """
        contents = self.journal.contents
        is_as_it_began = contents and not any(contents.joined) and len(contents.joined) == len(self.tasks)
        if self.journal.batch is not None or not is_as_it_began:
            for number in self.reports:
                self.by_number[number].run.settle()

    def add(self, round_: Round) -> None:
        """Record a new round. The reports of the tasks that it serves no longer stand."""
        self.journal.write_round(round_)
        for number in round_.tasks:
            self.reports.pop(number, None)

    def tell(self, round_number: int) -> None:
        """Tell a round's counts in the order of its circuits, however they arrived. Rebuilt circuits come last."""
        round_ = self.rounds[round_number]
        for number in self.by_number.keys() & round_.alone if round_.counts else ():
            self.by_number[number].go_alone()
        queries: dict[int, float] = defaultdict(float)
        for index in sorted(round_.counts, key=lambda index: (index in round_.rebuilt, index)):
            circuit, patterns = round_.circuits[index], round_.counts[index]
            receivers = () if isinstance(circuit.design, AngleTrial) else self._receivers.of(round_number, index)
            for number, part, execution in receivers:
                if number in self.by_number:
                    self.by_number[number].tell(part, circuit.design, patterns, execution)
                    queries[number] += circuit.shots * circuit.design.cost
            payer, place = self.accounts[circuit.payer.task], round_.sheets[index].index(index)
            payer.queries += math.ceil(round_.shots_sent(index) * circuit.design.cost)
            payer.shots += _share(sum(patterns.values()), place, circuit.islands)
            payer.shots_asked += _share(circuit.shots, place, circuit.islands)
            payer.circuits += _share(1, place, circuit.islands)
        self._charge(round_)
        if round_.angles and round_.counts:
            self._tell_the_angles(round_, queries)
        for own in self.tasks:
            own.run.close_round()

    def _tell_the_angles(self, round_: Round, queries: Mapping[int, float]) -> None:
        """``queries`` are those that each task had of the round. All waited for one that only calibrated."""
        deviations = self.angles.tell(round_.angle_counts(), self.tasks[0].settings.model.twirled)
        only_calibrates = round_.only_calibrates
        for task in (task for task in self.tasks if task.partition.turnings):
            task.other_rounds += only_calibrates
            if task.number in queries:
                task.angles_met.add(deviations, queries[task.number])

    def _charge(self, round_: Round) -> None:
        """Share each job's price among the observables, as the tariff prices their circuits in it."""
        payers: set[int] = set()
        for indices, charge in round_.charges():
            weights: dict[int, float] = defaultdict(float)
            for circuit in map(round_.circuits.__getitem__, indices):
                weights[circuit.payer.task] += round_.price_of(circuit, circuit.shots) or circuit.shots * FREE_SHOT
            for task, weight in weights.items():
                self.accounts[task].price += charge * weight / sum(weights.values()) if len(weights) > 1 else charge
            payers.update(weights)
        if not round_.price():
            return
        for task in payers:
            self.accounts[task].price += round_.round_price / len(payers)
            self.accounts[task].unit = round_.unit
            self.accounts[task].presumed |= any(bill.presumed for bill in round_.bills.values())

    def recount(self) -> None:
        """Tell every count from the start."""
        self.forget()
        for number in range(len(self.rounds)):
            self.tell(number)

    def forget(self) -> None:
        """Go back to before any count was told."""
        self.angles = ZZAngles()
        for account in self.accounts.values():
            account.clear()
        for task in self.tasks:
            task.restart()

    def reprice(self, options: Options) -> None:
        """Plan by another tariff from now on."""
        for task in self.tasks:
            sent = _sent_for(task.number, task.partition, self.journal)
            task.take(Workload(task.workload.problem, task.partition, options, sent), len(self.tasks))
        self.recount()

    def carried(self) -> dict[Hashable, Carried]:
        """Return what is best known of each patch that was folded on."""
        found = [
            (patch_key(task.workload.calibration_keys(part)), own)
            for task in self.tasks
            for part, own in task.run.subject.carried().items()
        ]
        return dict(sorted(found, key=lambda pair: -pair[1].gain_variance))

    def results(self) -> list[Result]:
        workloads = {task.number: task.workload for task in self.tasks if task.has_circuits}
        record = RoundsByTask(self.journal, self.backend, workloads)
        findings = self.angles.findings()
        return [self._with_its_angles(task, task.result(record), findings) for task in self.tasks]

    def _with_its_angles(self, task: Task, result: Result, findings: Mapping[Bond, MeasuredAngle]) -> Result:
        if not task.angles_met:
            return result
        used = {qubit for round_ in self.rounds for qubit in round_.qubits.get(task.number, ())}
        own = (found for bond, found in findings.items() if bond.wires or used.issuperset(found.qubits))
        known = task.slopes(), task.angles_met.mean, self._receivers.study
        return with_the_angles(result, *known, task.settings.goal.precision, task.partition.ends, own)


def _share(count: int, place: int, islands: int) -> int:
    """Return one island's part of a count of its sheet's. The parts are whole, and add up."""
    return count * (place + 1) // islands - count * place // islands


def _sent_for(number: int, partition: Partition, journal: Journal) -> Sent:
    addresses = (Address(number, part.index) for part in partition.parts) if journal.programs else ()
    return {address.part: journal.programs[address] for address in addresses if address in journal.programs}


def prepare(
    each: Sequence[Settings], journal: Journal, problems: Sequence[Problem] = (), options: Options | None = None
) -> Batch:
    """Cut each problem into parts, and start its run with its own settings.

    A journal fixes the parts of the problems that it holds. An analysis has only that, and no problems or options.
    """
    partitions = dict(enumerate(journal.contents.partitions)) if journal.contents else {}
    places = journal.places or range(len(each))
    if new := [index for index, number in enumerate(places) if number not in partitions]:
        assert options is not None
        known = list(partitions.values())
        cut = partitions_for([problems[index] for index in new], [each[index] for index in new], options, known)
        partitions |= {places[index]: partition for index, partition in zip(new, cut)}
    if journal.contents:
        bequeath(journal.rounds, partitions, journal.contents.joined)
    tasks = []
    for index, (number, settings) in enumerate(zip(places, each)):
        sent = _sent_for(number, partitions[number], journal)
        workload = Workload(problems[index], partitions[number], options, sent) if options else None
        tasks.append(Task(number, partitions[number], settings, workload, len(each)))
    stored_backend = str(journal.contents.problem.get("backend")) if journal.contents else ""
    return Batch(tasks, journal, options.backend.name if options else stored_backend)
