"""A loopback stand-in for IonQ's API v0.4, after its published reference. It takes only native gates."""

import json
from datetime import UTC, datetime
from functools import reduce
from urllib.parse import parse_qs, urlparse

import numpy as np
from elf_pl_ionq import IonQBackend

from tests.plugins.loopback import JsonHandler, LoopbackServer

KEY = "not-a-real-key-7731"
BY_REGISTER = "ionq.result.probabilities.json.v2"
PULSE, ENTANGLER = 0.000164, 0.001121  # dollars for each shot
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


def gate_costs(job):
    a_shot = [sum(PULSE if op["gate"] == "gpi2" else ENTANGLER for op in gates) for gates in circuits_of(job)]
    return [int(job["shots"]) * price for price in a_shot]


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
                "submitted_at": datetime.now(UTC).isoformat(),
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
            return 200, self.page({name: int(own[0]) for name, own in parse_qs(urlparse(self.path).query).items()})
        if parts[2] == "estimate":
            rates = {"sku": "stand-in", "unit": "gates", "cost_1q_gate": PULSE, "cost_2q_gate": ENTANGLER}
            card = {"rates": [rates | {"job_cost_minimum": server.minimum}]}
            answer = {"estimated_unit": server.unit, "rate_card": card, "estimated_total_cost": server.minimum}
            return (200, answer) if server.estimates else (403, {})
        if "-child-" in parts[2]:
            return self.child(*map(int, parts[2].split("-child-")), parts)
        job = server.jobs[int(parts[2])]
        several = "circuits" in job["input"]
        if server.by_register and not several and "artifacts" in parts:
            return self.child(int(job["id"]), 0, parts)
        if self.command == "PUT" and job["status"] == "submitted" and server.cancels_at_once:
            job["status"] = "canceled"
        if parts[-1] == "cost":
            return 200, {"dry_run": False, "cost": {"value": server.cost(job), "unit": server.unit}}
        if "artifacts" in parts:
            return (200, self.results(job, several)) if parts[-1] == f"artifact-{job['id']}" else (404, {})
        if "results" in parts:
            known = not server.artifacts and several == ("aggregated" in parts)
            return (200, self.results(job, several)) if known else (404, {})
        job["polls"] += 1
        if job["status"] == "submitted" and job["polls"] > server.queue:
            failure = server.failures.get(int(job["id"]))
            job |= {"status": "failed", "failure": {"message": failure}} if failure else {"status": "completed"}
        children = [f"{job['id']}-child-{index}" for index in range(len(circuits_of(job)))] if several else None
        form = f"ionq.result.probabilities{'-aggregate' * several}.json.v1"
        form = BY_REGISTER if server.by_register else form
        ready = job["status"] == "completed" and server.artifacts and not (server.by_register and several)
        results = {form: {"id": f"artifact-{job['id']}", "format": form}} if ready else None
        shown = {name: value for name, value in job.items() if name not in ("input", "tables")}
        return 200, shown | {"child_job_ids": children, "results": results}

    def child(self, parent, index, parts):
        """Answer for one circuit of a job, in the format in which qubit 0 is the first character."""
        job = self.server.jobs[parent]
        if "artifacts" not in parts:
            return 200, {"id": parts[2], "results": {BY_REGISTER: {"id": "an-artifact", "format": BY_REGISTER}}}
        self.results(job, several=True)
        width = job["input"]["qubits"]
        table = {f"{int(state):0{width}b}"[::-1]: chance for state, chance in job["tables"][index].items()}
        return 200, {"probabilities": {"registers": {"output_all": table}}}

    def page(self, query):
        start, listed = query.get("next", 0), self.server.others + self.server.jobs[::-1]
        end = start + query.get("limit", 25)
        jobs = [{name: job[name] for name in ("id", "name", "submitted_at")} for job in listed[start:end]]
        return {"jobs": jobs, "next": str(end) if end < len(listed) else None}

    def results(self, job, several):
        if "tables" not in job:
            job["tables"] = [self.table(job, gates) for gates in circuits_of(job)]
        by_child = {f"{job['id']}-child-{index}": table for index, table in enumerate(job["tables"])}
        return dict(reversed(by_child.items())) if several else job["tables"][0]

    def table(self, job, gates):
        chances, shots = probabilities(gates, job["input"]["qubits"]), int(job["shots"])
        back = shots if job["backend"] == "simulator" else shots - int(self.server.lost * shots)
        self.server.shots += back
        if job["backend"] != "simulator":
            chances = self.server.rng.multinomial(back, chances / chances.sum()) / shots
        return {str(state): float(chance) for state, chance in enumerate(chances) if chance}


class Server(LoopbackServer):
    """A job waits for ``queue`` polls. ``failures`` maps jobs to messages, and a share of the shots is ``lost``.

    It keeps its own meter. ``others`` are newer jobs of the same project. Without ``artifacts`` it has the old routes.
    ``by_register`` leaves only the newest format. Unless it ``cancels_at_once``, a job that is cancelled still runs.
    A job costs its gates, and at least the ``minimum``; or each circuit does, if that is charged ``by_circuit``. The
    estimate route does not tell of a ``surcharge``.
    """

    def __init__(self):
        self.jobs, self.shots, self.queue, self.failures, self.lost = [], 0, 0, {}, 0.0
        self.others, self.artifacts, self.unit, self.estimates = [], True, "usd", True
        self.minimum, self.by_circuit, self.surcharge = 12.0, False, 0.0
        self.by_register, self.cancels_at_once = False, True
        self.rng = np.random.default_rng(0)
        super().__init__(Handler)

    def cost(self, job):
        if job["status"] in ("canceled", "failed") or job["backend"] == "simulator":
            return 0
        charged = gate_costs(job) if self.by_circuit else [sum(gate_costs(job))]
        return self.surcharge + sum(max(price, self.minimum) for price in charged)

    def meter(self):
        return sum(map(self.cost, self.jobs))


class SmallJobs(IonQBackend):
    """Puts three circuits in a job at most, so that a round is several jobs."""

    def jobs(self, circuits):
        return [job[start : start + 3] for job in super().jobs(circuits) for start in range(0, len(job), 3)]
