"""The judge of ``make check``, on made-up runs whose faults are known."""

import numpy as np
import pytest

from benchmarks.check import judging, sabotage
from benchmarks.check.__main__ import figures_of, judge, report, stored_figures
from benchmarks.check.cells import CELLS, Run, miss, run
from benchmarks.check.molecule import NAME as MOLECULE
from elf_pl import Noise, Result

CELL, EXACT_CELL = "folded, sum, by the job", "exact: folded, QAOA"


def honest(seed):
    """Errors are normal, an exact cell has a bias for each case, and prices scatter by a fifth."""
    rng = np.random.default_rng(seed)

    def one(cell, case):
        error = abs(rng.normal(case / 30, 0.03) if cell.exact else rng.normal(0, 1 / 1.96))
        return Run(case, 3.0**case * rng.lognormal(0, 0.2), [0.01 * rng.lognormal(0, 0.05)], [error])

    return {
        name: [one(cell, case) for case in range(cell.cases) for _ in range(cell.seeds)] for name, cell in CELLS.items()
    }


def new_faults(runs, stored):
    found = judge(figures_of(runs), figures_of(stored))
    return {(finding.cell, finding.measure) for finding in found if finding.is_new_fault}


def changed(runs, name, change):
    return runs | {name: change(runs[name])}


def test_other_shots_seldom_raise_an_alarm():
    assert sum(bool(new_faults(honest(seed), honest(seed + 100))) for seed in range(20)) <= 4


@pytest.mark.parametrize("name", [CELL, EXACT_CELL])
def test_cut_margins_are_caught_in_one_cell(name):
    assert (name, judging.ERROR) in new_faults(changed(honest(0), name, sabotage.cut_margins), honest(1))


@pytest.mark.parametrize(
    ("measure", "change"),
    [
        (judging.TAIL, sabotage.raise_a_few_bills),
        (judging.PRICE, lambda runs: [own._replace(price=1.6 * own.price) for own in runs]),
        (judging.HALF_WIDTH, lambda runs: [own._replace(half_widths=[1.3 * own.half_widths[0]]) for own in runs]),
        (judging.WORST_MISS, lambda runs: [runs[0]._replace(misses=[8]), *runs[1:]]),
    ],
)
def test_each_fault_is_named_with_its_cell(measure, change):
    assert (CELL, measure) in new_faults(changed(honest(0), CELL, change), honest(1))


def test_a_known_tail_may_move_but_not_grow():
    stored = changed(honest(1), "auto, word, by the job", lambda runs: [runs[0]._replace(price=50), *runs[1:]])
    moved = changed(honest(0), CELL, sabotage.raise_a_few_bills)
    assert not {measure for _, measure in new_faults(moved, stored)} & {judging.TAIL, judging.DEAR_RUNS}
    grown = {name: sabotage.raise_a_few_bills(runs) for name, runs in honest(0).items()}
    assert ("all of auto", judging.DEAR_RUNS) in new_faults(grown, stored)


def test_a_known_fault_is_printed_and_passes(capsys):
    figures = figures_of(changed(honest(0), EXACT_CELL, sabotage.cut_margins))
    assert report(figures, figures)
    printed = capsys.readouterr().out
    assert f"worst cell: {EXACT_CELL}" in printed and f"known fault: {EXACT_CELL}" in printed
    assert not report(figures, figures_of(honest(0)))


@pytest.mark.parametrize(("truth", "expected"), [(0.5, 0), (0.55, 0.5), (0.4, 1), (0.8, 3)])
def test_a_miss_is_counted_in_half_widths(truth, expected):
    assert miss(Result(0.5, (0.4, 0.6), 0.95, 1, 1, 1, True, Noise()), truth) == pytest.approx(expected)


def test_every_cell_is_stored():
    assert set(stored_figures()) == {*figures_of(honest(0)), MOLECULE}


def test_a_real_run_of_a_batch():
    found = run("folded, batch, by the job", 0, seed=0)
    assert len(found.misses) == 3 and max(found.misses) < judging.FAR and found.price > 2
