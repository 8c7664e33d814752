import dataclasses
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import real_amplitudes
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

import elf_pl as elf
from benchmarks.testbeds.simulator import GateNoise, NoisySimulator
from tests.helpers import entangled, h2, ising_steps, pair

STORED = Path(__file__).with_name("samples") / "version1.results.json"


@cache
def of_each_kind():
    noisy = {"backend": NoisySimulator(GateNoise("uneven", 4e-3)), "seed": 0}
    return [
        elf.estimate(entangled, "Z1", 0.02, seed=0),
        elf.estimate(*h2(), 0.05, seed=0),
        elf.estimate(pair(), "Z1", 0.05, method="elf", **noisy),
        elf.estimate(ising_steps(4), "0.5 Z1 + X2 + 1.0", 0.03, method="folded", **noisy),
        elf.estimate(entangled, "Z1", 1e-4, max_rounds=1, max_queries=50, seed=0),
    ]


def all_of(result):
    """Equality leaves some fields out, so this has them all."""
    posterior = result.posterior and [getattr(result.posterior, name).tolist() for name in ("left", "width", "mass")]
    return json.dumps(result.to_dict()), posterior, type(result.noise), result.provenance, str(result), result.table()


def test_one_a_list_and_a_dict_come_back_whole(tmp_path):
    results, path = of_each_kind(), tmp_path / "results.json"
    elf.save(results[3], path)
    assert elf.load(path) == results[3]
    elf.save(iter(results), path)
    assert elf.load(path) == results and list(map(all_of, elf.load(path))) == list(map(all_of, results))
    labelled = dict(zip(["a", 2, 0.5, ("step", 3), np.int64(7)], results))
    elf.save(labelled, path)
    assert elf.load(path) == labelled and list(elf.load(path)) == list(labelled)
    elf.save([], path)
    assert elf.load(path) == [] and list(tmp_path.iterdir()) == [path]


def rows_of(path):
    """Return the results in a file, without the empty ``patches`` and ``angles`` that earlier versions gain."""

    def without_patches(fields):
        return {name: value for name, value in fields.items() if name not in ("patches", "angles") or value}

    return json.loads(path.read_text(), object_hook=without_patches)["results"]


def test_version_1_opens_whole(tmp_path):
    loaded, rows = elf.load(STORED), json.loads(STORED.read_text())["results"]
    assert list(loaded) == ["word", ("folded", 3)]
    elf.save(loaded, tmp_path / "again.json")
    for row, again in zip(rows, rows_of(tmp_path / "again.json"), strict=True):
        assert again["provenance"].pop("journal") is None
        assert {name: again[name] for name in row} == row
    assert elf.plots.summary(loaded["folded", 3]).axes[0].get_xlabel() == "scale of the noise"


def test_a_loaded_posterior_serves_as_a_prior(tmp_path):
    elf.save(result := of_each_kind()[0], tmp_path / "one.json")
    angles = elf.chebyshev_angles(2)
    loaded = elf.variance_reduction(angles, elf.load(tmp_path / "one.json").posterior)
    assert loaded == elf.variance_reduction(angles, result.posterior)


def test_a_failed_save_loses_nothing(tmp_path):
    result, path, journal = of_each_kind()[0], tmp_path / "results.json", tmp_path / "run.journal"
    elf.save(result, path)
    for results, message in (([result, 0.5], "only a Result"), ({object(): result}, "a label must be")):
        with pytest.raises(TypeError, match=message):
            elf.save(results, path)
    with pytest.raises(TypeError, match="the results and then"):
        elf.save(path, result)
    with pytest.raises(OSError, match="cannot be written"):
        elf.save(result, tmp_path / "missing" / "results.json")
    paid = elf.estimate(entangled, "Z1", 0.1, journal=journal)
    with pytest.raises(ValueError, match="it is a journal"):
        elf.save(result, journal)
    with pytest.raises(ValueError, match="analyze_many"):
        elf.load(journal)
    assert elf.load(path) == result and elf.analyze(journal) == paid


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "needs a newer elf-pl"),
        ('"version": 1', '"version": "1"', "the version is '1'"),
        ('"shape"', '"form"', "the key 'shape' is missing"),
        ("elf-pl results", "other", "not a file of elf.save"),
        ('"value": ', '"value": NaN, "was": ', "damaged"),
        ('"confidence": 0.95', '"confidence": 95', "confidence"),
        ('["folded", 3]', '"word"', "a label is repeated"),
        ("\n]}", "", "not valid JSON"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"bad.json.*{message}"):
        elf.load(tmp_path / "bad.json")


@settings(max_examples=150)
@given(st.integers(0, 9000), st.integers(0, 3), st.text('019-.,:"[]{}\n', max_size=2))
def test_fuzz(tmp_path_factory, place, cut, insert):
    text, path = STORED.read_text(), tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_text(text[:place] + insert + text[place + cut :])
    try:
        loaded = elf.load(path)
    except ValueError as error:
        assert "fuzzed.json" in str(error)
    else:
        assert all(str(result) for result in loaded.values())


def test_ibms_encoder_takes_a_jobs_result():
    pubs = [(real_amplitudes(2, reps=1), ["ZZ", "XI"], [0.1, 0.2, 0.3, 0.4])]
    result = elf.QiskitEstimator(default_precision=0.05, seed=0).run(pubs).result()
    (decoded,) = json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)
    assert decoded.data.evs.tolist() == result[0].data.evs.tolist()
    assert [own["value"] for own in decoded.metadata["results"]] == result[0].data.evs.tolist()
    assert decoded.metadata["shots"] == sum(own.shots for own in result[0].metadata["results"]) > 0


def test_a_list_of_results_makes_a_frame():
    frame = pd.DataFrame(results := of_each_kind())
    for column in ("value", "std", "half_width", "method", "converged", "price", "raw"):
        assert frame[column].tolist()[:4] == [getattr(result, column) for result in results[:4]]


def test_a_result_pickles_without_its_circuits():
    result = of_each_kind()[3]
    again = pickle.loads(pickle.dumps(result))
    assert all_of(again) == all_of(result)
    with pytest.raises(ValueError, match="no circuits"):
        again.provenance.circuits()
    assert dataclasses.replace(result, interval=(0, 4)).half_width == 2


@pytest.mark.parametrize("content", ["OPENQASM 2.0;\nqreg q[1];\n", '{"results": []}', "\udcff"])
def test_only_a_file_of_results_is_replaced(tmp_path, content):
    (path := tmp_path / "mine").write_text(content, errors="surrogateescape")
    with pytest.raises(ValueError, match="mine"):
        elf.save(of_each_kind()[0], path)
    assert path.read_text(errors="surrogateescape") == content


def test_a_link_and_a_mode_are_kept(tmp_path):
    target, link = tmp_path / "results.json", tmp_path / "latest.json"
    elf.save([], target)
    target.chmod(0o600)
    link.symlink_to(target)
    elf.save(result := of_each_kind()[0], link)
    assert link.is_symlink() and elf.load(target) == result and target.stat().st_mode & 0o777 == 0o600


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    result, path = of_each_kind()[0], tmp_path / "results.json"
    elf.save(result, path)
    with pytest.raises(ValueError, match="nothing was saved"):
        elf.save(dataclasses.replace(result, value=np.nan), path)
    assert elf.load(path) == result


def test_a_series_keeps_its_labels(tmp_path):
    labelled = dict(zip(["short", "long"], of_each_kind()))
    elf.save(pd.Series(labelled), tmp_path / "results.json")
    assert elf.load(tmp_path / "results.json") == labelled


def test_version_2_opens_whole(tmp_path):
    stored = STORED.with_name("version2.results.json")
    elf.save(loaded := elf.load(stored), tmp_path / "again.json")
    assert loaded.provenance.journal == "paid.journal"
    assert rows_of(tmp_path / "again.json") == json.loads(stored.read_text())["results"]


def test_version_3_opens_whole_with_its_lists_and_its_sources(tmp_path):
    stored = STORED.with_name("version3.results.json")
    elf.save(loaded := elf.load(stored), tmp_path / "again.json")
    ((word, opposite),) = loaded
    assert elf.covariance(loaded)[0, 1] == pytest.approx(-word.std * opposite.std)
    assert rows_of(tmp_path / "again.json") == json.loads(stored.read_text())["results"]


def test_version_4_opens_whole_with_its_patches(tmp_path):
    stored = STORED.with_name("version4.results.json")
    elf.save(loaded := elf.load(stored), tmp_path / "again.json")
    assert [patch.qubits for patch in loaded.patches] == list(loaded.provenance.patches) and len(loaded.patches) == 3
    assert rows_of(tmp_path / "again.json") == rows_of(stored)


def test_version_4_opens_whole_with_its_angles(tmp_path):
    stored = STORED.with_name("version4-zz.results.json")
    elf.save(loaded := elf.load(stored), tmp_path / "again.json")
    assert [own.qubits for own in loaded.angles] == [(0, 1)] and loaded.errors["angles"] > 0
    assert rows_of(tmp_path / "again.json") == rows_of(stored)
