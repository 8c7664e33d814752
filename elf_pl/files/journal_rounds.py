"""A round as the journal holds it: its plan, its jobs, its counts, and its price."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from elf_pl._trials import AngleTrial
from elf_pl.files.journal_circuits import PlannedCircuit
from elf_pl.inference.device.zz_angles import BondCounts, SentBond
from elf_pl.inference.experiment import Execution, PatchRecord


class JobBill(NamedTuple):
    """What one job cost: the ``usage`` that the service reported, or with None its price by the tariff.

    It is ``presumed`` if the job may or may not have run: it could not be found, or its cancelling was not confirmed.
    """

    indices: Sequence[int]
    usage: float | None = None
    presumed: bool = False


@dataclass
class Round:
    """A round's circuits, and by their indices the patterns of those that came back.

    Attributes:
        time: when it was planned, in UTC.
        qubits: those of each task's circuits, on a chip.
        patches: those of its sheets, by their build and their number.
        alone: the tasks that start anew with it, on the best qubits alone.
        angles: each ZZ gate of its circuits with the angle that is sent for it, in layers of disjoint pairs.
        intents: the indices in each job that may have been sent, by its tag.
        jobs: the indices in each job that the service has, by its id.
        bills: of the jobs that have ended, by their ids, or else their tags.
        missing: the ids that the service did not know when a call gave up.
        withdrawn: the circuits that were not sent, for a limit.
        rebuilt: the build of each circuit that a later call built anew.
        caps: the price at which the service ends each job, by its id or else its tag.
        bits: how many were read in each twin and copy.
    """

    circuits: list[PlannedCircuit]
    round_price: float = 0.0
    circuit_price: float = 0.0
    job_price: float = 0.0
    unit: str = ""
    time: str | None = None
    qubits: dict[int, list[int | str]] = field(default_factory=dict)
    patches: dict[int, dict[int, PatchRecord]] = field(default_factory=dict)
    alone: list[int] = field(default_factory=list)
    angles: list[list[SentBond]] = field(default_factory=list)
    counts: dict[int, dict[int, int]] = field(default_factory=dict)
    intents: dict[str, list[int]] = field(default_factory=dict)
    jobs: dict[str, list[int]] = field(default_factory=dict)
    bills: dict[str, JobBill] = field(default_factory=dict)
    missing: set[str] = field(default_factory=set)
    withdrawn: set[int] = field(default_factory=set)
    rebuilt: dict[int, int] = field(default_factory=dict)
    caps: dict[str, float] = field(default_factory=dict)
    bits: dict[int, int] = field(default_factory=dict)

    def note(self, line: Mapping[str, Any]) -> None:
        """Take in one of the journal's lines about a job."""
        if "intent" in line:
            self.bills.pop(line["intent"], None)  # it was taken as lost, and is sent again under its tag
            self.intents[line["intent"]] = line["indices"]
            if "cap" in line:
                self.caps[line["intent"]] = line["cap"]
        elif "job" in line:
            if line.get("tag") in self.caps:
                self.caps[str(line["job"])] = self.caps.pop(line["tag"])
            self.intents.pop(line.get("tag", ""), None)
            self.jobs[str(line["job"])] = line["indices"]
        elif "bill" in line:
            self.intents.pop(str(line["bill"]), None)
            self.bills[str(line["bill"])] = JobBill(line["indices"], line["usage"], "presumed" in line)
        elif "failed" in line:
            del self.jobs[str(line["failed"])]
        elif "rebuilt" in line:
            self.rebuilt |= dict.fromkeys(line["rebuilt"], line["build"])
        elif "missing" in line:
            self.missing.add(str(line["missing"]))
        else:
            self.withdrawn.update(line["withdrawn"])

    @property
    def tasks(self) -> set[int]:
        """Those that get some of its counts."""
        return {task for circuit in self.circuits for task, _ in circuit.told}

    @cached_property
    def sheets(self) -> list[range]:
        """For each circuit, the indices of all on its sheet. One that runs alone has its own."""
        found: list[range] = []
        while (start := len(found)) < len(self.circuits):
            islands = min(self.circuits[start].islands, len(self.circuits))
            found += [range(start, start + islands)] * islands
        return found

    def sheets_of(self, indices: Iterable[int]) -> list[range]:
        return list(dict.fromkeys(self.sheets[index] for index in indices))

    @property
    def only_calibrates(self) -> bool:
        return all(isinstance(circuit.design, AngleTrial) for circuit in self.circuits)

    def angle_counts(self) -> dict[SentBond, list[BondCounts]]:
        """Return what its calibrations show of each ZZ gate."""
        found: dict[SentBond, list[BondCounts]] = {own: [] for layer in self.angles for own in layer}
        for index, patterns in sorted(self.counts.items()):
            if isinstance(trial := self.circuits[index].design, AngleTrial):
                for place, own in enumerate(self.angles[trial.layer]):
                    ones = sum(count for pattern, count in patterns.items() if pattern >> place & 1)
                    flipped = self.circuits[index].execution.flipped
                    found[own].append(BondCounts(trial.cnots, sum(patterns.values()) - ones, ones, flipped))
        return found

    @cached_property
    def sent_angles(self) -> dict[tuple[int, ...], dict[tuple[int, int, float], float]]:
        """The angle that is sent for each pair and angle, by the wires of its bond."""
        found: dict[tuple[int, ...], dict[tuple[int, int, float], float]] = defaultdict(dict)
        for bond, sent in itertools.chain(*self.angles):
            found[bond.wires][bond.first, bond.second, bond.angle] = sent
        return found

    def check(self) -> None:
        """Raise a ValueError if its circuits do not fit its sheets, its patches or its angles."""
        for design in (circuit.design for circuit in self.circuits):
            if isinstance(design, AngleTrial) and not (design.layer < len(self.angles) and self.angles[design.layer]):
                raise ValueError("a circuit does not match the angles of its round")
        for sheet in set(self.sheets):
            islands = self.circuits[sheet.start : sheet.stop]
            if len(islands) < len(sheet) or len({(own.islands, own.shots) for own in islands}) > 1:
                raise ValueError("the islands of a sheet do not match")
        for own in (circuit.execution for circuit in self.circuits):
            if own.patch and own.patch not in self.patches.get(own.build, ()):
                raise ValueError("a circuit does not match the patches of its round")

    def execution_of(self, index: int) -> Execution:
        """Return how a circuit was really run."""
        planned = self.circuits[index].execution
        if index not in self.rebuilt and index not in self.bits:
            return planned
        return planned._replace(build=self.rebuilt.get(index, planned.build), bits=self.bits.get(index))

    @property
    def waiting(self) -> list[int]:
        """The circuits whose counts are still to come."""
        return [
            index for index in range(len(self.circuits)) if index not in self.counts and index not in self.withdrawn
        ]

    @property
    def unsent(self) -> list[int]:
        sent = {index for indices in (*self.intents.values(), *self.jobs.values()) for index in indices}
        return [index for index in self.waiting if index not in sent]

    def price_of(self, circuit: PlannedCircuit, shots: int) -> float:
        shot_price = circuit.design.cost if circuit.shot_price is None else circuit.shot_price
        return self.circuit_price / circuit.islands + shots * shot_price

    def shots_sent(self, index: int) -> int:
        """Return the shots that a circuit is billed for, whether or not they all came back."""
        return max(self.circuits[index].shots, sum(self.counts.get(index, {}).values()))

    def by_tariff(self, indices: Sequence[int]) -> float:
        """Return the price of one job."""
        return self.job_price + math.fsum(self.price_of(self.circuits[i], self.shots_sent(i)) for i in indices)

    def charges(self) -> Iterator[tuple[Sequence[int], float]]:
        """Yield each job's circuits and price, those in flight too. A job with no record is as it was planned."""
        bills = {key: JobBill(indices) for key, indices in (self.intents | self.jobs).items()} | self.bills
        recorded = {index for bill in bills.values() for index in bill.indices}
        planned = defaultdict(list)
        for index in sorted(self.counts.keys() - recorded):
            planned[self.circuits[index].job].append(index)
        for indices, usage, _ in (*bills.values(), *map(JobBill, planned.values())):
            yield indices, self.by_tariff(indices) if usage is None else usage

    def price(self) -> float:
        """Return what has been billed or committed so far."""
        total = math.fsum(amount for _, amount in self.charges())
        return total + self.round_price if total or self.counts else 0.0

    def held(self) -> float:
        """Return how much more than their price the jobs under way may be billed, before they reach their caps."""
        under_way = {key: indices for key, indices in (self.intents | self.jobs).items() if key not in self.bills}
        return math.fsum(max(self.caps.get(key, 0.0) - self.by_tariff(own), 0.0) for key, own in under_way.items())
