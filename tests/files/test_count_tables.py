import io
import json

import numpy as np
import pandas as pd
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


def grover_rows(probability, share, depths=DEPTHS, shots=20_000, fidelity=0.9):
    """Return the expected counts when each step leaves the fully mixed state with chance 1 - fidelity."""
    chances = (
        share + 0.97 * fidelity**k * (np.sin((2 * k + 1) * np.arcsin(probability**0.5)) ** 2 - share) for k in depths
    )
    return [(depth, shots, round(shots * chance)) for depth, chance in zip(depths, chances)]


def plain(rows):
    return table("depth,shots,good", "{0},{1},{2}", rows)


def framed(**columns):
    frame = pd.DataFrame(ROWS, columns=["depth", "shots", "good"])
    return frame.assign(**columns)


def saved(**options):
    np.savetxt(file := io.StringIO(), ROWS, **options)
    return file.getvalue()


def bad(frame):
    return frame.shots - frame.good


AGREEING = {
    "bad": framed(bad=bad).to_csv(),
    "zeros": framed(zeros=bad).rename(columns={"good": "ones"}).to_csv(),
    "no shots": framed(bad=bad).drop(columns="shots").to_csv(),
    "bad alone": framed(bad=bad).drop(columns="good").to_csv(),
    "0 is good": framed(ones=bad, good_state=0).drop(columns="good").to_csv(),
    "a share": framed(p_raw=lambda f: (f.good / f.shots).round(3)).to_csv(),
    "percent": framed(**{"good (%)": lambda f: 100 * f.good / f.shots}).to_csv(),
    "percent alone": framed(**{"good (%)": lambda f: (100 * f.good / f.shots).round(2)}).drop(columns="good").to_csv(),
    "2k+1": framed(**{"2k+1": lambda f: 2 * f.depth + 1}).to_csv(),
    "2k+1 alone": framed(**{"2k+1": lambda f: 2 * f.depth + 1}).drop(columns="depth").to_csv(),
    "histograms": framed(counts_json=[json.dumps({"0": n - good, "1": good}) for _, n, good in ROWS]).to_csv(),
    "batches": framed(batch_index=[0, 2, 0, 5, 1, 1], repeat_index=[0, 1] * 3).to_csv(),
    "a job id on each row": framed(job_id=list("abcdef")).to_csv(),
    "jobs of different depths": framed(job_id=list("aabbbc")).to_csv(),
    "notes": framed(note=["two\nlines", "a; b", "c, d", 'say "e"', "", "f"]).to_csv(),
    "an exponent": framed(shots="2e3").to_csv(),
    "printed": str(framed()),
    "savetxt": saved(header="depth shots good"),
    "savetxt, with commas in the header alone": saved(header="My runs\ndepth,shots,good"),
    "savetxt, with decimals": saved(header="k,n,h", fmt="%.3f", delimiter=",", comments=""),
    "depths before the counts": "shots,"
    + ",".join(f"k{k}_good" for k in DEPTHS)
    + "\n2000,"
    + ",".join(map(str, GOOD)),
}


@pytest.mark.parametrize("form", AGREEING)
def test_other_spellings_give_the_same_result(tmp_path, form):
    assert analyzed(tmp_path, AGREEING[form], good_share=0.5) == analyzed(tmp_path, plain(ROWS), good_share=0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (framed(bad=5).to_csv(), "line 2.*do not add up"),
        (framed(**{"2k+1": lambda f: 2 * f.depth + 3}).to_csv(), r"'2k\+1' does not agree"),
        (framed(**{"good (%)": 50}).to_csv(), "does not agree"),
        (table("k+1,shots,good", "{0},{1},{2}"), r"Grover steps; not understood: 'k\+1'"),
        (table("2k+1,shots,good", "{0},{1},{2}"), "odd numbers"),
        (table("k,shots (x1000),good", "{0},{1},{2}"), "No column holds the shots"),
        (table("k,shots,good (%)", "{0},{1},5{index}"), "rounded too far"),
        (table("k,shots,ones,good_state", "{0},{1},{2},11"), "must be 0 throughout, or 1"),
        (table("k,shots,good", "{0},500.000,{index}"), "decimals or thousands"),
        ("shots,good_k0,good_k1,good_at_last\n100,5,6,7", "'good_at_last' has no place"),
    ],
    ids=lambda value: value[-24:],
)
def test_columns_that_contradict_or_may_mean_something_else(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        analyzed(tmp_path, text)


@pytest.mark.parametrize("text", [framed(good_state=0).to_csv(), "shots,good_state,good_k0,good_k1\n100,0,5,40"])
def test_unused_columns_are_named(tmp_path, text):
    with pytest.warns(UserWarning, match="not used: 'good_state'"):
        assert "good_state" in analyzed(tmp_path, text, good_share=0.5)[0].warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["learn", "decay"])
@pytest.mark.parametrize("share", [1 / 32, 3 / 8, 7 / 8])
def test_the_share_of_good_states_may_be_stated_or_unknown(tmp_path, share, noise):
    text = plain(grover_rows(0.133, share))
    (stated,), (unknown,) = (analyzed(tmp_path, text, good_share=given, noise=noise) for given in (share, None))
    for result in (stated, unknown):
        assert result.converged and result.interval[0] < 0.133 < result.interval[1] < 0.16


def test_a_wrong_share_would_have_spoilt_the_value(tmp_path):
    (result,) = analyzed(tmp_path, plain(grover_rows(0.133, 1 / 8, fidelity=0.3)), good_share=0.5, noise="decay")
    # A misfit widens the interval, which may then hold the truth by chance. So it is the value that shows the harm.
    assert abs(result.value - 0.133) > 0.1 and "do not fit" in result.warnings[0]


@pytest.mark.parametrize("share", [None, 1 / 8])
def test_counts_that_noise_has_nearly_erased_cover_and_warn(tmp_path, share):
    (result,) = analyzed(tmp_path, plain(grover_rows(0.133, 1 / 8, range(5), fidelity=0.2)), good_share=share)
    assert result.interval[0] < 0.133 < result.interval[1]
    assert not result.converged and "more noise than the model" in " ".join(result.warnings)


@pytest.mark.parametrize(("written", "hint"), [(lambda k: k + 1, "count from 1"), (lambda k: 2 * k + 1, "2k + 1")])
@pytest.mark.parametrize("probability", [0.01, 0.3, 0.9])
def test_depths_that_mean_something_else_are_pointed_out(tmp_path, written, hint, probability):
    rows = [(written(depth), shots, good) for depth, shots, good in grover_rows(probability, 0.5, shots=500)]
    (result,) = analyzed(tmp_path, plain(rows), good_share=0.5)
    assert not result.converged and result.interval[0] < probability < result.interval[1]
    assert hint in " ".join(result.warnings)


def test_true_depths_that_start_at_1_need_no_warning(tmp_path):
    (result,) = analyzed(tmp_path, plain(grover_rows(0.3, 0.5, (1, 2, 3, 5, 8))))
    assert result.converged and result.interval[0] < 0.3 < result.interval[1]


def test_an_interval_of_most_of_the_range_has_not_converged(tmp_path):
    (result,) = analyzed(tmp_path, plain([(8, 1000, 300)]), noise=elf.Noise())
    assert not result.converged and "most values open" in result.warnings[-1]


def test_two_experiments_with_no_label_are_pointed_out(tmp_path):
    (result,) = analyzed(tmp_path, plain(grover_rows(0.3, 0.5) + grover_rows(0.32, 0.5)), good_share=0.5)
    assert not result.converged and "disagree" in " ".join(result.warnings)


def test_the_share_is_checked(tmp_path, capsys):
    analyzed(tmp_path, plain(grover_rows(0.133, 1 / 8)), good_share=1 / 8)
    assert main(["analyze", str(tmp_path / "counts.csv"), "--json", "--good-share=0.125"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(0.133, abs=2e-3)
    with pytest.raises(ValueError, match="good_share must lie between 0 and 1"):
        elf.analyze(tmp_path / "counts.csv", good_share=8)
    elf.estimate([], "Z0", precision=0.1, journal=tmp_path / "run")
    with pytest.raises(ValueError, match="good_share is for a table"):
        elf.analyze(tmp_path / "run", good_share=0.5)


UNEXPLAINED = {  # good counts of 8,192 at 0 to 5 and 7 steps, with the share of good states
    "contrast that returns": ([1638, 1014, 776, 944, 1107, 0, 8192], 1 / 2),
    "contrast that grows": ([1638, 1087, 987, 958, 994, 0, 1], 1 / 2),
    "a faded signal that returns": ([1550, 1810, 1410, 1180, 1120, 0, 1], 1 / 8),
    "the same with an unknown share": ([1550, 1810, 1410, 1180, 1120, 0, 8192], None),
    "a first row that rules the rest out": ([7000, 7740, 490, 4930, 6180, 40, 740], 1 / 2),
}


@pytest.mark.slow
@pytest.mark.parametrize(("good", "share"), UNEXPLAINED.values(), ids=UNEXPLAINED)
def test_counts_that_no_noise_explains(tmp_path, good, share):
    rows = [(depth, 8192, own) for depth, own in zip((0, 1, 2, 3, 4, 5, 7), good)]
    (result,) = analyzed(tmp_path, table("depth,shots,good", "{0},{1},{2}", rows), good_share=share)
    assert not result.converged and "No noise that fades explains the counts" in str(result.warnings)


def test_the_estimator_doubts_such_counts_too():
    estimator = elf.Estimator(0.3, noise="learn", seed=0)
    for depth, good in zip((0, 1, 2, 3, 4, 5, 7), UNEXPLAINED["contrast that returns"][0]):
        estimator.tell(elf.Experiment("af", [np.pi / 2] * 2 * depth), zeros=8192 - good, ones=good)
    assert not estimator.result().converged and "contrast returns with depth" in str(estimator.result().warnings)
