"""Wall time with real simulation."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.figures import mean, ratio
from benchmarks.runs import few, in_turn
from benchmarks.tables import Row

RUNS = 4


def _workload(*arguments: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.testbeds.workloads", *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def _both_gradients(precision: str, repeat: int) -> list[dict[str, float]]:
    return [_workload(name, precision) for name in ("gradient", "gradient_by_shots")]


def gradient() -> Iterator[Row]:
    """A classifier's gradient on elf.qubit, against default.qubit with the shots that give the same precision."""
    for precision, target, count in few([("0.01", "<= 3", RUNS), ("0.004", "", 2), ("0.002", "", 1)]):
        pairs = in_turn(partial(_both_gradients, precision), few(range(count)))
        ours, shots = ([run["seconds"] for run in own] for own in zip(*pairs))
        yield "time", {"precision": precision, "our time over that of shots": ratio(ours, shots).aiming(target)}
        queries = pairs[0][0]["queries"] / pairs[0][1]["queries"]
        yield "costs", {"precision": precision, "seconds": mean(ours), "queries over shots": queries}


SECTIONS = [gradient]
