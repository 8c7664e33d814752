import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import image

import elf_pl as elf
from benchmarks.seeded import without_times
from elf_pl.cli import main
from tests.helpers import H2_ENERGY, H2_FILES, h2

CIRCUIT, OBSERVABLE = H2_FILES


def test_json_is_the_librarys_result(capsys):
    assert main(["estimate", *H2_FILES, "--precision", "0.01", "--seed", "4", "--json"]) == 0
    printed = json.loads(without_times(capsys.readouterr().out))
    assert printed == json.loads(without_times(json.dumps(elf.estimate(*h2(), 0.01, seed=4).to_dict())))
    assert printed["value"] == pytest.approx(H2_ENERGY, abs=0.04)


@pytest.mark.slow
def test_local_workers(capsys):
    command = ["estimate", *H2_FILES, "--precision", "0.05", "--seed", "0", "--backend", "default.qubit", "--terms"]
    main(command)
    alone = capsys.readouterr().out
    assert main([*command, "--workers", "2"]) == 0 and capsys.readouterr().out == alone


@pytest.mark.parametrize(
    ("arguments", "value"), [(["-0.5 Z0 Z1"], -0.5), (["-Z2 Z3"], -1), (["ZIZI", "--qiskit-order"], -1)]
)
def test_inline_observables(arguments, value, capsys):
    assert main(["estimate", CIRCUIT, *arguments, "--json", "--seed", "0"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(value, abs=2e-3)


def test_a_wire_that_the_circuit_lacks_is_pointed_out(capsys):
    assert main(["estimate", CIRCUIT, "Z9"]) == 0 and "no qubit 9" in capsys.readouterr().err


def test_a_run_that_falls_short_has_its_own_exit_code(capsys):
    assert main(["estimate", *H2_FILES, "--precision", "1e-4", "--max-queries", "300"]) == 3
    assert "max_queries=300" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["estimate", "none.qasm", "Z0"], "no such file"),
        (["estimate", CIRCUIT, "none.txt"], "no such file"),
        (["estimate", CIRCUIT, "Q0"], "Q0"),
        (["estimate", OBSERVABLE, "Z0"], "line 1"),
        (["estimate", *H2_FILES, "--precision", "0"], "positive"),
        (["estimate", *H2_FILES, "--precision", "nan"], "NaN"),
        (["estimate", *H2_FILES, "--precison", "1"], "precison"),
        (["estimate", *H2_FILES, "--backend", "nope"], "cirq"),
        (["estimate", *H2_FILES, "--noise", "learn", "--layer-fidelity", "0.9"], "contradicts"),
        (["estimate", *H2_FILES, "--plot", "no/folder/a.png"], "folder"),
        (["estimate", *H2_FILES, "--qiskit-order"], "dense"),
        (["analyze", CIRCUIT], "not an elf-pl journal"),
        (["design", "--mean", "1", "--std", "-1", "--layers", "2"], "std"),
        (["plan", CIRCUIT], "both"),
    ],
)
def test_bad_input_is_one_line(arguments, cause, capsys):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert not out and cause in err and len(err.splitlines()) == 1


def test_design_plan_and_backends(capsys):
    main(["design", "--mean", "1.3", "--width", "0.04", "--layers", "3", "--json"])
    best = json.loads(capsys.readouterr().out)
    assert elf.variance_reduction(best["angles"], elf.Gaussian(1.3, 0.04)) == pytest.approx(best["variance_reduction"])
    main(["plan", "--precision", "0.01", "--layer-fidelity", "0.9", "--json"])
    assert json.loads(capsys.readouterr().out)["queries"] == elf.plan(0.01, elf.Noise(0.9)).queries
    main(["backends"])
    assert {"cirq", "emulator", "google", "ibm", "ionq"} <= {
        line.split()[0] for line in capsys.readouterr().out.splitlines()
    }


@pytest.mark.parametrize(
    "command",
    [
        ["estimate", *H2_FILES],
        ["estimate", CIRCUIT, "Z0"],
        ["estimate", CIRCUIT, "2"],
        ["design", "--mean=1", "--std=.1", "--layers=2"],
    ],
)
def test_plots_are_saved(command, tmp_path):
    assert main([*command, "--plot", str(tmp_path / "plot.png")]) == 0
    assert np.ptp(image.imread(tmp_path / "plot.png")) > 0.5


def test_the_papers_figure_shows_the_theory():
    af_elf, af_clf, ab_elf, ab_clf = (line.get_ydata() for line in elf.plots.paper_figure(1, [0.3]).axes[0].lines)
    assert np.allclose(ab_elf, ab_clf) and np.all(af_elf >= af_clf) and af_elf[70] > 1 > 1e-9 > af_clf[70]  # pi / 3


def test_help_imports_nothing_heavy():
    code = "import sys, elf_pl.cli as c; c.main(['estimate', '-h']); print({'pennylane', 'numpy'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")


@pytest.mark.slow
def test_optional_libraries_load_on_first_use():
    """PennyLane itself imports Cirq and Matplotlib where they are installed."""
    code = (
        "import sys, elf_pl as e, pennylane as q; e.estimate(q.H(0), 'X0', backend='default.qubit');"
        "print({'qiskit', 'distributed', 'elf_pl_ibm'} & {*sys.modules})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
