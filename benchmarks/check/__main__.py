"""Check honesty and cost against the stored figures. A new fault fails the check, and a known one is printed."""

import argparse
import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence

from benchmarks import tables
from benchmarks.check import cells, judging, molecule, sabotage
from benchmarks.check.cells import CELLS, FIRST_SEED, METHODS, Run
from benchmarks.check.judging import Figures, Finding
from benchmarks.figures import Figure
from benchmarks.runs import parallel

NAME, TABLE = "check", "cells"
SEEDS_A_SHUFFLE = 10_000
COLUMNS = (judging.COVERAGE, judging.ERROR, judging.WORST_MISS, judging.HALF_WIDTH, judging.PRICE, judging.TAIL)

Runs = dict[str, list[Run]]  # by the cell's name


def run_the_cells(shuffle: int) -> Runs:
    rows = [(name, number) for name, cell in CELLS.items() for number in range(cell.cases) for _ in range(cell.seeds)]
    first_seed = FIRST_SEED + SEEDS_A_SHUFFLE * shuffle
    names, numbers = zip(*rows)
    runs = defaultdict(list)
    for name, run in zip(names, parallel(cells.run, names, numbers, range(first_seed, first_seed + len(rows)))):
        runs[name].append(run)
    return runs


def figures_of(runs: Runs) -> dict[str, Figures]:
    """Return the figures of each cell, and of each method's sampled cells together, where a small loss shows."""
    figures = {name: judging.of_a_cell(own, CELLS[name].exact) for name, own in runs.items()}
    for method in METHODS:
        sampled = [own for name, own in runs.items() if CELLS[name].method == method and not CELLS[name].exact]
        figures[f"all of {method}"] = judging.of_cells_together(sampled)
    return figures


def figures_of_the_molecule() -> dict[str, Figures]:
    median = molecule.median_price()
    runs = parallel(molecule.run, molecule.DEAR_SEEDS, [molecule.CUT_OFF * median] * len(molecule.DEAR_SEEDS))
    return {molecule.NAME: {judging.TAIL: Figure(max(run.price for run in runs) / median)}}


def stored_figures() -> dict[str, Figures]:
    return {
        str(row["cell"]): {measure: figure for measure, figure in row.items() if isinstance(figure, Figure)}
        for row in tables.stored(NAME)[TABLE]
    }


def judge(figures: dict[str, Figures], stored: dict[str, Figures]) -> list[Finding]:
    return [
        finding
        for name, own in figures.items()
        for finding in judging.findings(name, own, stored, name in CELLS and CELLS[name].exact)
    ]


def _print_cells(figures: dict[str, Figures], stored: dict[str, Figures]) -> None:
    def brief(figure: Figure | None) -> str:
        return "none" if figure is None else str(figure._replace(error=None))

    rows = [["cell: now (stored)", *COLUMNS]]
    for name, own in figures.items():
        before = stored.get(name, {})
        both = {measure: f"{brief(figure)} ({brief(before.get(measure))})" for measure, figure in own.items()}
        for measure, count in ((judging.WORST_MISS, judging.FAR_MISSES), (judging.TAIL, judging.DEAR_RUNS)):
            if count in both:
                both[measure] = f"{both[count]} over {judging.RARE[measure]}"
        rows.append([name, *(both.get(measure, "") for measure in COLUMNS)])
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(text.ljust(width) for text, width in zip(row, widths)).rstrip())


def report(figures: dict[str, Figures], stored: dict[str, Figures]) -> bool:
    """Print every cell, every fault and the worst cell. Return whether there is no new fault."""
    _print_cells(figures, stored)
    found = sorted(judge(figures, stored), key=lambda finding: -finding.strain)

    def line(finding: Finding) -> str:
        figure = figures[finding.cell][finding.measure]._replace(error=None)
        return f"{finding.cell}: {finding.measure} is {figure}, a strain of {finding.strain:.2f}"

    print(f"\nworst cell: {line(found[0])}")
    for finding in found:
        if finding.strain > 1:
            print(f"{'known fault' if finding.known else 'NEW FAULT'}: {line(finding)}")
    print(f"nearest to a fault: {next(line(finding) for finding in found if finding.strain <= 1)}")
    return not any(finding.is_new_fault for finding in found)


def catches(fault: Callable[[Sequence[Run]], list[Run]], method: str, runs: Runs) -> bool:
    """Put a fault into the runs of one method, and return whether the check finds a new one."""
    spoilt = {name: fault(own) if CELLS[name].method == method else own for name, own in runs.items()}
    cells_hit = {finding.cell for finding in judge(figures_of(spoilt), stored_figures()) if finding.is_new_fault}
    print(f"{fault.__name__}, with method={method!r}: {f'caught in {len(cells_hit)} rows' if cells_hit else 'MISSED'}")
    return bool(cells_hit)


def main() -> bool:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.check", description=__doc__)
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--store", action="store_true", help="keep these figures, faults and all, as the stored ones")
    action.add_argument("--sabotage", action="store_true", help="show that the check can fail")
    action.add_argument("--shuffle", type=int, default=0, metavar="N", help="draw other shots for the same cases")
    arguments = parser.parse_args()
    runs = run_the_cells(arguments.shuffle)
    if arguments.sabotage:
        faults = itertools.product((sabotage.cut_margins, sabotage.raise_a_few_bills), METHODS)
        caught = [catches(fault, method, runs) for fault, method in faults]
        return all(caught)
    figures = figures_of(runs) | figures_of_the_molecule()
    if arguments.store:
        tables.store(NAME, {TABLE: [{"cell": name, **own} for name, own in figures.items()]})
    return report(figures, stored_figures())


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
