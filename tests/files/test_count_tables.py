import json

import numpy as np
import pytest

import elf_pl as elf
from elf_pl.cli import main

DEPTHS = (0, 1, 2, 3, 5, 8)
GOOD = [round(2000 * (1 - 0.95 * 0.97**k * np.cos((2 * k + 1) * 2 * np.arcsin(0.3**0.5))) / 2) for k in DEPTHS]
ROWS = [(depth, 2000, good) for depth, good in zip(DEPTHS, GOOD)]


def table(header, row, rows=ROWS):
    return "\n".join([header, *(row.format(*cells, index=index) for index, cells in enumerate(rows))])


def analyzed(tmp_path, text, **options):
    (tmp_path / "counts.csv").write_text(text)
    return elf.analyze_many(tmp_path / "counts.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        table("depth,shots,good", "{0},{1},{2}"),
        table("My runs\nHits;Grover steps;N shots;note", "{2};{0};2.000;row {index}"),
        table(",k,shots,good,backend", "{index},{0},{1}.0,{2},chip"),
        table("m  shots  hits", "{0}  {1}  {2}"),
        table("| depth | shots | good |\n|---|---|---|", "| {0} | {1} | {2} |"),
        "shots," + ",".join(f"good_k{k}" for k in DEPTHS) + "\n2000," + ",".join(map(str, GOOD)),
    ],
)
def test_forms(tmp_path, text):
    (result,) = analyzed(tmp_path, text)
    assert result.converged and result.interval[0] < 0.3 < result.interval[1] < 0.31
    assert result.queries == 2000 * sum(2 * depth + 1 for depth in DEPTHS)


def test_jobs_are_kept_apart(tmp_path):
    text = table("job,depth,shots,good", "a,{0},{1},{2}") + table(
        "", "b,{0},{1},{2}", [(k, n, n - g) for k, n, g in ROWS]
    )
    assert [result.value for result in analyzed(tmp_path, text)] == pytest.approx([0.3, 0.7], abs=3e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("depth,shots,good,angle", "{0},{1},{2},0.{index}"), "'angle' varies"),
        (table("depth,shots,good", "{0},{2},{1}"), "line 2.*cannot come from"),
        (table("depth,shots,good", "{0},{1},0.{2}"), "line 2.*whole number"),
        (table("depth,k,shots,good", "{0},{0},{1},{2}"), "mean the same"),
        (table("", "{0},{1},{2}"), "needs a header"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        analyzed(tmp_path, text)


def test_the_command(tmp_path, capsys):
    analyzed(tmp_path, table("depth,shots,good", "{0},{1},{2}"))
    assert main(["analyze", str(tmp_path / "counts.csv"), "--json", "--noise=decay"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(0.3, abs=2e-3)
