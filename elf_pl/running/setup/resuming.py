"""What a journal stores of a run's options, and whether a call may go on from it."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from elf_pl._caller import warn_the_caller
from elf_pl.circuits.problem import Problem
from elf_pl.circuits.reordering import factors_of, in_the_order_of
from elf_pl.files.journal import Journal
from elf_pl.files.journal_format import Contents, joint_digest
from elf_pl.files.journal_reports import OPTIONS, checksum_of_options
from elf_pl.files.text import FileError, PathLike
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.run.result import counted
from elf_pl.inference.run.settings import Settings, checked_settings
from elf_pl.inference.sums.partition import Partition
from elf_pl.running.setup.options import Options, Precisions

_SETTINGS_OF_A_PROBLEM = {"twirl": "twirled", "symmetrize_readout": "symmetrized"}
ANOTHER_PROBLEM = "this journal is of another problem"
ASK_FOR_ALL = "Ask once for all of that batch, in its order; the journal then serves any part of it"
ANOTHER_STUDY = "{path} holds {count}, and none of those that are asked for. All of these are bought, and added to it"
JOBS_OF_OTHERS = (
    "it has jobs under way for problems that this call lacks. Include those, or first finish or cancel their run"
)


def stored_options(each: Sequence[Settings]) -> dict[str, Any]:
    """Return the options of a batch, given the settings of each problem. Those differ in their precision alone."""
    values, noise = each[0].by_name(), each[0].model.noise
    learned = "learn" if each[0].model.gate_noise else "decay"
    values["noise"] = [noise.layer_fidelity, noise.spam_fidelity] if noise else learned
    options, precisions = {name: values[name] for name in OPTIONS}, [own.goal.precision for own in each]
    return options | {"precisions": precisions} if len(set(precisions)) > 1 else options


def stored_settings(path: PathLike, contents: Contents) -> list[Settings]:
    """Return the settings of each of a batch's problems."""
    try:
        options, noise = contents.options, contents.options["noise"]
        common = {name: options[name] for name in OPTIONS if name != "audited"}
        common |= {"scheme": contents.problem["scheme"], "noise": noise if isinstance(noise, str) else Noise(*noise)}
        flags: dict[str, Any] = {field: bool(contents.problem[name]) for name, field in _SETTINGS_OF_A_PROBLEM.items()}
        flags["audited"] = bool(options["audited"])
        precisions = options.get("precisions", [options["precision"]] * len(contents.partitions))
        if len(precisions) != len(contents.partitions):
            raise ValueError("the precisions do not match the observables")
        return [checked_settings(**common | {"precision": own}).changed(**flags) for own in precisions]
    except (KeyError, TypeError, ValueError) as error:
        raise FileError(path, None, f"damaged options: {error!r}") from None


def checksum_of(settings: Settings) -> int:
    return checksum_of_options(stored_options([settings]))


def as_they_were_written(contents: Contents, problems: Sequence[Problem]) -> list[Problem]:
    """Return the problems, each with its terms in the order in which the journal has it."""
    known = set(contents.digests)
    if all(problem.fingerprint in known for problem in problems):
        return list(problems)
    orders: dict[frozenset[frozenset[str]], set[tuple[str, ...]]] = defaultdict(set)
    for names in {tuple(partition.names) for partition in contents.partitions}:
        orders[frozenset(map(factors_of, names))].add(names)

    def as_written(problem: Problem) -> Problem:
        if problem.fingerprint in known or not problem.words:
            return problem
        others = sorted(orders[frozenset(map(factors_of, problem.names))] - {tuple(problem.names)})
        reordered = (in_the_order_of(problem, names) for names in others)
        return next((other for other in reordered if other.fingerprint in known), problem)

    return list(map(as_written, problems))


def places_in(stored: Sequence[str], asked: Sequence[str], taken: Collection[int] = ()) -> list[int]:
    """Return each problem's number in a journal. One that is asked for twice has two, and new ones come last."""
    free: dict[str, list[int]] = defaultdict(list)
    for number, digest in reversed(list(enumerate(stored))):
        if number not in taken:
            free[digest].append(number)
    new = itertools.count(len(stored))
    return [free[digest].pop() if free[digest] else next(new) for digest in asked]


def identity(options: Options) -> dict[str, Any]:
    """Return all that must stay the same for counts to be added together."""
    return {
        "scheme": options.settings.model.scheme,
        "backend": options.backend.name,
        "noise model": options.backend.noise_digest,
        "symmetrize_readout": options.settings.model.symmetrized,
        "twirl": options.settings.model.twirled,
    }


def _refuse_another_study(path: PathLike, stored: Sequence[str], asked: Sequence[str]) -> None:
    """One value in place of another is most likely a slip. A batch with nothing in common gets a warning."""
    if not stored:
        raise FileError(path, None, f"{ANOTHER_PROBLEM}, or else it knows only its whole batch. {ASK_FOR_ALL}")
    if set(stored).isdisjoint(asked):
        if len(stored) == len(asked) == 1:
            raise FileError(path, None, f"{ANOTHER_PROBLEM}: it has a different prep or observable")
        warn_the_caller(ANOTHER_STUDY.format(path=path, count=counted(len(stored), "value")))


def _refuse_jobs_of_others(path: PathLike, contents: Contents, places: Sequence[int]) -> None:
    """A job's counts can be read only with its circuits, and those are built from the problems."""
    for round_ in contents.rounds[-1:]:
        under_way = set(round_.waiting).difference(round_.unsent)
        islands = itertools.chain(*round_.sheets_of(under_way))
        if not {round_.circuits[index].payer.task for index in islands} <= set(places):
            raise FileError(path, None, JOBS_OF_OTHERS)


class Asked(NamedTuple):
    """What a call asks for."""

    problems: Sequence[Problem]
    options: Options
    precisions: Precisions


def refuse_another_identity(path: PathLike, stored: dict[str, Any], own: dict[str, Any]) -> None:
    """What a journal has as None, it does not know."""
    for name, value in own.items():
        if (theirs := stored.get(name, "nothing")) not in (value, None):
            raise FileError(path, None, f"{ANOTHER_PROBLEM}: it has a different {name} ({theirs!r}, not {value!r})")


def _with_held_options(journal: Journal, asked: Asked) -> Asked:
    """A front end has taken its journal's options already."""
    problems, given, precisions = asked
    if journal.batch is not None:
        return asked
    options = given.holding(journal.stored.stated)
    if options.effort is not given.effort:
        problems = [options.whole_if_it_undoes_itself(problem.with_effort(options.effort)) for problem in problems]
    if "precision" not in given.stated:
        precisions = [options.settings.goal.precision] * len(problems)
    return Asked(problems, options, precisions)


def _held_precisions(stored: Sequence[Settings], places: Sequence[int], asked: Asked) -> Precisions:
    """Each problem keeps its own. A budget is spent again only if there still is one."""
    held = {
        n: own.goal.precision
        for n, own in enumerate(stored)
        if own.goal.precision or asked.options.settings.limits.budgeted
    }
    return [held.get(number, otherwise) for number, otherwise in zip(places, asked.precisions)]


def resumed(journal: Journal, asked: Asked) -> Asked:
    """Find the problems' ``places`` in a journal, or refuse it. Return the call with all that the journal holds."""
    contents, path = journal.contents, journal.path
    journal.places = range(len(asked.problems))
    if contents is None or path is None:
        return asked
    stored, keeps_precisions = stored_settings(path, contents), "precision" not in asked.options.stated
    problems, options, precisions = asked = _with_held_options(journal, asked)
    kept = {field: stored[0].by_name()[field] for field in options.defaulted}
    options = dataclasses.replace(options, settings=options.settings.changed(**kept))
    refuse_another_identity(path, contents.problem, identity(options))
    problems = as_they_were_written(contents, problems)
    fingerprints = [problem.fingerprint for problem in problems]
    digests = contents.digests_given(fingerprints)
    _refuse_another_study(path, digests, fingerprints)
    journal.places = places_in(digests, fingerprints, journal.taken)
    _refuse_jobs_of_others(path, contents, journal.places)
    if keeps_precisions and journal.batch is None:
        precisions = _held_precisions(stored, journal.places, asked)
    known = [(contents.partitions[n], own) for n, own in zip(journal.places, precisions) if n < len(digests)]
    can_fold = all(partition.folded or not partition.units for partition, _ in known)
    if options.settings.model.method == "folded" and options.settings.model.may_fold and not can_fold:
        raise FileError(path, None, 'its run could not fold, so method="folded" needs a journal of its own')
    for partition, precision in known:
        if precision is not None and (skipped := partition.slack) > precision / 2:
            raise FileError(path, None, f"its run left out terms of size {skipped:.1e}, too much for this precision")
    return Asked(problems, options, precisions)


def write_opening(
    journal: Journal,
    problems: Sequence[Problem],
    options: Options,
    partitions: Sequence[Partition],
    settings: Sequence[Settings],
) -> None:
    """Write a call's new problems and options. The tasks that it lacks keep their precisions."""
    contents, asked = journal.contents, [problem.fingerprint for problem in problems]
    digests = contents.digests_given(asked) if contents else []
    earlier = stored_settings(journal.path or "", contents) if contents else []
    precisions = {number: own.goal.precision for number, own in [*enumerate(earlier), *zip(journal.places, settings)]}
    each = [settings[0].changed(precision=precisions[number]) for number in range(len(precisions))]
    new = [index for index, number in enumerate(journal.places) if number >= len(digests)]
    problem = identity(options) | {"digest": joint_digest(asked)}
    added = [partitions[index] for index in new]
    journal.state(dict(options.stated))
    journal.begin(problem, [*digests, *(asked[index] for index in new)], added, stored_options(each))
