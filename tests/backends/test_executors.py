import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cirq
import pytest
from distributed import Client, LocalCluster

import elf_pl as elf
from elf_pl.cli import main
from tests.helpers import H2_FILES, Recording, h2


def estimate(**options):
    return elf.estimate(*h2(), 0.01, seed=0, **{"backend": "default.qubit"} | options)


@pytest.mark.parametrize("workers", [1, 3])
def test_threads_give_the_same_result(workers):
    with ThreadPoolExecutor(workers) as pool:
        assert estimate(executor=pool) == estimate()


@pytest.mark.slow
def test_processes_give_the_same_result_even_with_a_users_sampler():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for backend in ("cirq", cirq.Simulator(seed=1)):
            assert estimate(executor=pool, backend=backend, max_layers=1) == estimate(backend=backend, max_layers=1)


def test_a_failure_in_a_worker_keeps_the_counts_that_came_back(tmp_path):
    backend = Recording(fail_after=25, error=elf.BackendError("no"))
    with ThreadPoolExecutor(1) as pool, pytest.raises(elf.BackendError):
        estimate(executor=pool, backend=backend, journal=tmp_path / "run")
    assert elf.analyze(tmp_path / "run").shots == sum(circuit.shots for circuit in backend.done)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(capsys):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim, killed = min(client.run(os.getpid).values()), []

        class Killing(Client):
            def submit(self, *args, **kwargs):
                killed.append(super().submit(*args, **kwargs))
                if len(killed) == 20:
                    os.kill(victim, signal.SIGKILL)
                return killed[-1]

        with Killing(cluster) as killing:
            assert estimate(executor=killing) == estimate()
        assert len(killed) > 20 and victim not in client.run(os.getpid).values()
        command = ["estimate", *H2_FILES, "--precision", "0.05", "--seed", "0", "--backend", "default.qubit"]
        assert main([*command, "--scheduler", cluster.scheduler_address]) == main(command) == 0
        lines = capsys.readouterr().out.splitlines()
        assert lines[:4] == lines[4:]


def test_only_executors_are_taken():
    with pytest.raises(TypeError, match="executor"):
        estimate(executor=4)
