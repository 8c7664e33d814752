"""Counts that no device can give are refused, wherever they come from. Shots that were sent are paid for."""

import json

import numpy as np
import pytest

import elf_pl as elf
from tests.helpers import close, pair


class Tampering(elf.Emulator):
    """Changes each circuit's counts, and keeps a tally of what it was sent."""

    def __init__(self, change):
        super().__init__(elf.Noise())
        self.change, self.queries = change, 0

    def run(self, circuits):
        self.queries += sum(circuit.queries for circuit in circuits)
        return map(self.change, super().run(circuits))


class Queued(elf.QueuedBackend):
    noiseless = True

    def __init__(self, inner, usage=None):
        self.inner, self.reported, self.price = inner, usage, elf.Price(query=1)

    def submit(self, circuits):
        return circuits

    def collect(self, job, circuits):
        return self.inner.run(circuits)

    def usage(self, job):
        return self.reported


def run(backend, precision=0.01, **options):
    return elf.estimate(pair(), "Z1", precision, backend=backend, seed=0, **options)


IMPOSSIBLE = {
    "shots of a circuit that was asked for .* set min_shots": lambda own: {key: 10 * n for key, n in own.items()},
    "None as counts; expected a mapping": lambda own: None,
    r"\['.* as counts": list,
    "True; expected": lambda own: dict.fromkeys(own, True),
    "-1; expected": lambda own: dict.fromkeys(own, -1),
    "0.5; expected": lambda own: dict.fromkeys(own, 0.5),
    "expected a bitstring of length 1": lambda own: {int(key): n for key, n in own.items()},
}


@pytest.mark.parametrize("kind", [lambda backend: backend, Queued], ids=["at once", "queued"])
@pytest.mark.parametrize("message", IMPOSSIBLE)
def test_a_backends_impossible_counts(kind, message):
    with pytest.raises(elf.BackendError, match=message):
        run(kind(Tampering(IMPOSSIBLE[message])))


@pytest.mark.parametrize(
    ("results", "message"),
    [(None, "returned None"), ({"0": 1}, "as in a list"), ([(-1, {"0": 1})], "index -1"), ([("0", 1)], "index '0'")],
)
def test_a_backends_results_that_are_not_one_for_each_circuit(results, message):
    backend = elf.Emulator()
    backend.run = lambda circuits: results
    with pytest.raises(elf.BackendError, match=message):
        run(backend)


@pytest.mark.parametrize("usage", [-1.0, np.nan, np.inf, "3 s"])
def test_the_tariff_stands_in_for_a_usage_that_is_no_price(usage):
    backend = Tampering(dict)
    result = run(Queued(backend, usage))
    assert close(result, np.cos(1), 0.01) and result.price == backend.queries


@pytest.mark.parametrize("limit", ["max_price", "max_queries"])
def test_shots_that_do_not_come_back_are_paid_for(limit, tmp_path):
    rng = np.random.default_rng(0)
    backend = Tampering(lambda own: {key: int(rng.binomial(n, 0.5)) for key, n in own.items()})
    result = run(backend, 1e-6, journal=tmp_path / "run", **{limit: 100_000})
    assert 50_000 < backend.queries == result.queries == result.price <= 100_000
    assert "shots that were sent came back" in str(result.warnings)
    assert elf.analyze(tmp_path / "run").price == result.price


def test_an_estimator_and_a_table_refuse_more_shots_than_can_be(tmp_path):
    with pytest.raises(ValueError, match="zeros must be at most"):
        elf.Estimator().tell(elf.Experiment("af", ()), zeros=10**400, ones=0)
    (tmp_path / "counts.csv").write_text(f"depth,shots,good\n0,{10**30},5\n1,10,5\n")
    with pytest.raises(ValueError, match="line 2: shots must be at most"):
        elf.analyze(tmp_path / "counts.csv")


def edited_journal(path, key, change, version=None):
    """Run, and change the journal's first line that has this key."""
    run(elf.Emulator(), journal=path, price=elf.Price(round=1, shot=1))
    records = list(map(json.loads, path.read_text().splitlines()))
    if version:  # one from before journals had reports
        records = [records[0] | {"version": version}, *(own for own in records[1:] if "reports" not in own)]
    change(next(record for record in records if key in record))
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def scale_the_counts(record):
    record["counts"] = {key: 100 * count for key, count in record["counts"].items()}


SHOTS, SHOT_PRICE = 3, 9  # columns of a circuit's row
DAMAGE = {
    "shots of a circuit that was asked for": ("counts", scale_the_counts),
    "as counts; expected a mapping": ("counts", lambda record: record.update(counts=None)),
    "expected a bitstring": ("counts", lambda record: record.update(counts={"0": -1})),
    ">= 0.0 - at .*prices": ("prices", lambda record: record.update(prices=[-1e6, 0, 0])),
    ">= 0.0 - at .*circuits": ("circuits", lambda record: record["circuits"][0].__setitem__(SHOT_PRICE, -1)),
    "shots must be at most": ("circuits", lambda record: record["circuits"][0].__setitem__(SHOTS, 10**400)),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_journal_with_impossible_numbers(tmp_path, message):
    journal = edited_journal(tmp_path / "run", *DAMAGE[message])
    for door in (elf.analyze, lambda path: run(elf.Emulator(), journal=path)):
        with pytest.raises(ValueError, match=rf"line \d+: damaged: .*{message}"):
            door(journal)


def test_an_earlier_versions_journal_with_too_many_shots_opens_with_a_warning(tmp_path):
    result = elf.analyze(edited_journal(tmp_path / "run", "counts", scale_the_counts, version=6))
    assert "If they were scaled, the interval is too narrow" in str(result.warnings)


def test_a_journal_that_nests_deeply(tmp_path):
    run(elf.Emulator(), journal=tmp_path / "run")
    with (tmp_path / "run").open("a") as file:
        file.write("[" * 100_000 + "]" * 100_000 + "\n")
    with pytest.raises(ValueError, match="damaged"):
        elf.analyze(tmp_path / "run")
