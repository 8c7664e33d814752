"""A journal's precision and limits hold until a call states others."""

import json
import math

import pennylane as qml
import pytest

import elf_pl as elf
from elf_pl.cli import main
from tests.helpers import H2_FILES, Recording, close, pair
from tests.running.test_limit import Searchable

PROBLEMS = [(pair(), "Z1")]


@pytest.mark.parametrize("sends", [True, False])
def test_a_bare_return_visit_keeps_the_precision(tmp_path, sends):
    backend, journal = Searchable(), tmp_path / "run"
    elf.submit(PROBLEMS, 0.01, backend=backend, journal=journal, seed=0)
    (result,) = elf.submit(PROBLEMS, backend=backend, journal=journal, send=sends).result()
    assert result == elf.estimate_batch(PROBLEMS, 0.01, backend=Searchable(), seed=0)[0]


@pytest.mark.parametrize(
    ("name", "limit", "field"),
    [("max_price", 30, "price"), ("max_queries", 900, "queries"), ("max_rounds", 2, "rounds")],
)
def test_a_limit_holds_until_it_is_lifted_and_then_stays_lifted(tmp_path, name, limit, field):
    options = {"backend": Searchable(), "journal": tmp_path / "run"}
    elf.submit(PROBLEMS, 1e-5, seed=0, **options, **{name: limit})
    assert getattr(elf.submit(PROBLEMS, **options).result()[0], field) <= limit
    assert getattr(elf.estimate(*PROBLEMS[0], 1e-4, **options), field) <= limit
    elf.submit(PROBLEMS, **options, **{name: math.inf})
    assert close(elf.estimate(*PROBLEMS[0], **options), math.cos(1), 1e-4)


def test_the_default_value_counts_as_stated_when_it_is_given(tmp_path):
    options = {"backend": Recording(), "journal": tmp_path / "run", "seed": 0}
    elf.estimate(pair(), "Z1", 0.03, confidence=0.8, **options)
    assert elf.estimate(pair(), "Z1", **options).confidence == 0.8
    result = elf.estimate(pair(), "Z1", 1e-3, confidence=0.95, **options)
    assert close(result, math.cos(1), 1e-3) and result.confidence == 0.95


def test_each_problem_keeps_its_own_precision_in_any_order(tmp_path):
    problems, options = [(pair(0.7), "Z1"), (pair(1.9), "Z1")], {"backend": Recording(), "journal": tmp_path / "run"}
    elf.submit(problems, [0.05, 0.002], seed=0, **options)
    fine, coarse = elf.estimate_batch(problems[::-1], **options)
    assert 1e-3 < fine.half_width <= 0.002 < coarse.half_width <= 0.05


def test_a_forecast_of_a_return_visit_holds_them_too(tmp_path):
    options = {"backend": Searchable(), "journal": tmp_path / "run"}
    result = elf.estimate(pair(), "Z1", 0.03, seed=0, **options)
    assert elf.plan_batch(PROBLEMS, **options).price == pytest.approx(result.price)


def test_a_front_end_keeps_its_precision_and_its_total_limit(tmp_path):
    def steps(count, **options):
        device = qml.device("elf.qubit", backend=Searchable(), journal=tmp_path / "run", seed=0, **options)
        for step in range(count):
            device.execute(qml.tape.QuantumScript(pair(1 + step / 100), [qml.expval(qml.Z(1))]))
        return device

    price = steps(1, precision=0.05, max_total_price=100).total_price
    assert steps(1).total_price == price
    with pytest.raises(elf.PriceLimitReached, match="max_total_price=100"):
        steps(50)


def test_the_command_keeps_them(tmp_path, capsys):
    def run(*options):
        code = main(["estimate", *H2_FILES, f"--journal={tmp_path / 'run'}", "--backend=emulator", "--json", *options])
        return code, json.loads(capsys.readouterr().out)["queries"]

    first = run("--precision=0.03", "--seed=0", "--max-queries=5000")
    assert run() == first and first[0] == 0
    code, queries = run("--precision=1e-4")
    assert code == 3 and first[1] < queries <= 5000 and run("--max-queries=inf")[0] == 0
