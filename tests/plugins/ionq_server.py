"""A loopback stand-in for IonQ's API v0.4, as cirq-ionq's client uses it. It takes only native gates."""

import json
from functools import reduce

import numpy as np

from tests.plugins.loopback import JsonHandler, LoopbackServer

KEY = "not-a-real-key-7731"
FIELDS = {"gpi2": {"target", "phase"}, "zz": {"targets", "angle"}, "ms": {"targets", "phases", "angle"}}


def _axis(turns):
    return np.array([[0, np.exp(-2j * np.pi * turns)], [np.exp(2j * np.pi * turns), 0]])


def _matrix(op):
    assert op.keys() - {"gate"} == FIELDS[op["gate"]] and all(
        -1 <= p <= 1 for p in op.get("phases", [op.get("phase", 0)])
    )
    if op["gate"] == "gpi2":
        return (np.eye(2) - 1j * _axis(op["phase"])) / np.sqrt(2)
    generator = np.diag([1, -1, -1, 1]) if op["gate"] == "zz" else reduce(np.kron, map(_axis, op["phases"]))
    return np.cos(np.pi * op["angle"]) * np.eye(4) - 1j * np.sin(np.pi * op["angle"]) * generator


def probabilities(gates, width):
    """Return the chance of each state, qubit 0 being the lowest bit."""
    state = np.eye(2**width, dtype=complex)[0].reshape((2,) * width)
    for op in gates:
        places = op.get("targets") or [op["target"]]
        moved = np.moveaxis(state, places, range(len(places)))
        state = np.moveaxis(
            (_matrix(op) @ moved.reshape(2 ** len(places), -1)).reshape(moved.shape), range(len(places)), places
        )
    return np.abs(state.T.ravel()) ** 2


def circuits_of(job):
    return [body["circuit"] for body in job["input"].get("circuits", [job["input"]])]


class Handler(JsonHandler):
    def answer(self, parts, request):
        server = self.server
        if self.headers["Authorization"] != f"apiKey {KEY}":
            return 401, {}
        if self.command == "POST":
            job = json.loads(request) | {
                "id": str(len(server.jobs)),
                "status": "submitted",
                "failure": None,
                "polls": 0,
            }
            entangler = "zz" if "forte" in job["backend"] else "ms"
            if job["input"]["gateset"] != "native" or {op["gate"] for c in circuits_of(job) for op in c} - {
                "gpi2",
                entangler,
            }:
                return 400, {"message": "unsupported gate"}
            server.jobs.append(job)
            return 200, {"id": job["id"], "status": "submitted"}
        if len(parts) == 2:
            return 200, {"jobs": [{"id": job["id"], "name": job["name"]} for job in server.jobs[::-1]]}
        job = server.jobs[int(parts[2])]
        if self.command == "PUT":
            job["status"] = "canceled"
        if "results" in parts:
            several = "circuits" in job["input"]
            return (200, self.results(job, several)) if several == ("aggregated" in parts) else (404, {})
        job["polls"] += 1
        if job["status"] == "submitted" and job["polls"] > server.queue:
            failure = server.failures.get(int(job["id"]))
            job |= {"status": "failed", "failure": {"message": failure}} if failure else {"status": "completed"}
        return 200, {name: value for name, value in job.items() if name != "input"}

    def results(self, job, several):
        if "tables" not in job:
            job["tables"] = [self.table(job, gates) for gates in circuits_of(job)]
        return {f"child-{index}": table for index, table in enumerate(job["tables"])} if several else job["tables"][0]

    def table(self, job, gates):
        chances, shots = probabilities(gates, job["input"]["qubits"]), int(job["shots"])
        back = shots if job["backend"] == "simulator" else shots - int(self.server.lost * shots)
        self.server.shots += back
        if job["backend"] != "simulator":
            chances = self.server.rng.multinomial(back, chances / chances.sum()) / shots
        return {str(state): float(chance) for state, chance in enumerate(chances) if chance}


class Server(LoopbackServer):
    """A job waits for ``queue`` polls. ``failures`` maps jobs to messages, and a share of the shots is ``lost``."""

    def __init__(self):
        self.jobs, self.shots, self.queue, self.failures, self.lost = [], 0, 0, {}, 0.0
        self.rng = np.random.default_rng(0)
        super().__init__(Handler)
