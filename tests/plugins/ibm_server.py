"""A loopback stand-in for IBM's Runtime API, with the real client in front of it. Its processor has no noise."""

import json
import math
import time
from collections import Counter
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import jwt
import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.accounts import Account
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.client_parameters import ClientParameters
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from tests.plugins.loopback import JsonHandler, LoopbackServer

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:0::"
NAME = "ibm_stand_in"
RAN_TOO_LONG = 1305
# Control-system instructions for each of a circuit's, by which the service checks a job.
INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cx": 5, "cz": 5, "rzz": 5, "ecr": 5, "measure": 10, "barrier": 0}
INITIALISATION = 50
SHOT_SECONDS, GATE_SECONDS = 1e-5, 6e-8


def _stored(filename):
    return json.loads((Path(FakeManilaV2.dirname) / filename).read_text()) | {"backend_name": NAME}


def _decoded(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
    model = converter.model.model_validate(job["params"])
    return model, converter.decoder(model)[0]


def _pubs(job):
    """Return a job's circuits, each with its shots. The server-side sampler sends pubs, and the other a program."""
    if job["program_id"] == "sampler":
        return [(pub[0], pub[2]) for pub in json.loads(json.dumps(job["params"]), cls=RuntimeDecoder)["pubs"]]
    program = _decoded(job)[1]
    return [(item.circuit, program.shots) for item in program.items]


def sent_circuits(job):
    return [circuit for circuit, _ in _pubs(job)]


def busiest_qubit(circuit):
    counts = Counter()
    for item in circuit.data:
        counts.update(dict.fromkeys(item.qubits, INSTRUCTIONS[item.name]))
    return INITIALISATION + max(counts.values())


class Handler(JsonHandler):
    def answer(self, parts, request):
        server = self.server
        if parts[0] == "identity":
            token = jwt.encode({"iat": int(time.time()), "exp": int(time.time()) + 3600}, "k" * 32)
            return 200, {"access_token": token, "refresh_token": "none"}
        if parts == ["backends"]:
            return 200, {"devices": [{"name": NAME}]}
        if parts[0] == "backends":
            files = {"configuration": FakeManilaV2.conf_filename, "properties": FakeManilaV2.props_filename}
            status = {"state": True, "status": "active", "length_queue": 0, "backend_version": "1.0.0"}
            delays = {"default_rep_delay": server.rep_delay * 1e6} if parts[2] == "configuration" else {}
            if parts[2] == "properties":
                return 200, server.calibration()
            return 200, server.configuration() | delays if parts[2] in files else status
        if parts[0] == "sessions":
            return 200, {"id": "a-session", "backend_name": NAME}
        if parts[0] != "jobs":
            return 200, {}
        if self.command == "POST" and len(parts) == 1:
            for _ in range(server.copies):
                job = json.loads(request) | {"id": str(len(server.jobs)), "status": "Queued", "polls": 0}
                server.jobs.append(job | {"seconds": server.seconds_for(job)})
            return 200, {"id": server.jobs[-1]["id"], "backend": NAME}
        if len(parts) == 1:
            tags = set(parse_qs(urlparse(self.path).query).get("tags", ()))
            found = [self.described(job) for job in server.jobs if tags <= set(job["tags"])]
            return 200, {"jobs": found, "count": len(found)}
        job = server.jobs[int(parts[1])]
        if parts[-1] == "cancel":
            if job["status"] != "Queued":
                return 409, {}
            job["status"] = "Cancelled" if server.cancels_at_once else "Queued"
        if parts[-1] == "results":
            return 200, self.results(job) if job["status"] == "Completed" and not server.empty else ""
        if parts[-1] == "metrics":
            done = job["status"] != "Queued"
            usage = {"status": "complete" if done else "pending", "qpu_charge_time_seconds": server.usage(job) * done}
            return 200, {"usage": usage} if server.reports_usage else {}
        job["polls"] += 1
        if job["status"] == "Queued" and job["polls"] > server.queue:
            job["status"] = "Failed" if int(job["id"]) in server.failures else "Completed"
            if job["seconds"] > job.get("cost", job["seconds"]):
                job |= {"status": "Cancelled", "capped": True}
        return 200, self.described(job)

    def described(self, job):
        state = {"status": job["status"], "reason": self.server.failures.get(int(job["id"]))}
        if job.get("capped"):
            state |= {"reason": "Ran too long", "reason_code": RAN_TOO_LONG}
        return {"id": job["id"], "backend": NAME, "program": {"id": job["program_id"]}, "state": state}

    def results(self, job):
        if job["program_id"] == "sampler":
            pubs = [(circuit, None, shots) for circuit, shots in _pubs(job)]
            return json.dumps(AerSampler(seed=int(job["id"])).run(pubs).result(), cls=RuntimeEncoder)
        (model, program), items = _decoded(job), []
        for index, item in enumerate(program.items):
            ran = AerSimulator().run(
                item.circuit, shots=program.shots, memory=True, seed_simulator=1000 * int(job["id"]) + index
            )
            bits = np.array([[bit == "1" for bit in shot[::-1]] for shot in ran.result().get_memory()])
            results = {"c": CompressedTensorModel.from_numpy(bits)}
            items.append(schema.QuantumProgramResultItemModel(results=results, metadata=schema.ItemMetadataModel()))
        job["executions"] = program.shots * len(items)
        parts = [
            schema.ChunkPart(idx_item=index, size=1, permutation=[], element_range=(0, 1, 1))
            for index in range(len(items))
        ]
        timing = [schema.ChunkSpan(start=datetime(2026, 1, 1), stop=datetime(2026, 1, 1), parts=parts)]
        return schema.QuantumProgramResultModel(
            data=items,
            metadata=schema.MetadataModel(chunk_timing=timing),
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        ).model_dump_json()


class Server(LoopbackServer):
    """A job waits for ``queue`` polls, and ``failures`` maps jobs to reasons. Set IAM_URL to ``url`` before use.

    It keeps its own meter, in whole seconds: each part of a job, of ``part_size`` circuits, takes ``overhead`` seconds
    and then its shots. A job is ended at its cap. Each request makes so many ``copies`` of its job. If ``empty``,
    completed jobs have no results. Unless it ``cancels_at_once``, it accepts a request to cancel and runs the job.
    ``errors`` replace those of Manila's pairs. If it ``is_even``, all qubits are like its first.
    """

    def __init__(self):
        self.jobs, self.queue, self.failures, self.copies, self.empty = [], 0, {}, 1, False
        self.rep_delay, self.overhead, self.reports_usage = 2.5e-4, 2.0, True
        self.part_size, self.cancels_at_once, self.is_fractional = 300, True, False
        self.errors, self.is_even = dict.fromkeys(pairwise(range(5))), False
        super().__init__(Handler)

    def configuration(self):
        stored = _stored(FakeManilaV2.conf_filename)
        if self.is_fractional:
            cx = next(gate for gate in stored["gates"] if gate["name"] == "cx")
            stored["gates"].append(cx | {"name": "rzz", "parameters": ["theta"]})
            stored["basis_gates"].append("rzz")
            stored["supported_instructions"].append("rzz")
        return stored

    def calibration(self):
        stored = _stored(FakeManilaV2.props_filename)
        if self.is_fractional:
            stored["gates"] += [gate | {"gate": "rzz"} for gate in stored["gates"] if gate["gate"] == "cx"]
        if self.is_even:
            stored["qubits"] = [stored["qubits"][0]] * len(stored["qubits"])
        for gate in stored["gates"]:
            for figure in gate["parameters"]:
                if figure["name"] == "gate_error":
                    figure["value"] = self.errors.get(tuple(sorted(gate["qubits"]))) or figure["value"]
        return stored

    def seconds_for(self, job):
        pubs = _pubs(job)
        running = sum(shots * (self.rep_delay + SHOT_SECONDS + GATE_SECONDS * own.depth()) for own, shots in pubs)
        return math.ceil(self.overhead * math.ceil(len(pubs) / self.part_size) + running)

    def usage(self, job):
        if job["status"] == "Cancelled" and not job.get("capped"):
            return 0
        return self.overhead if job["status"] == "Failed" else min(job["seconds"], job.get("cost", job["seconds"]))

    def meter(self):
        """A job that is still in the queue will run, and be billed."""
        return sum(map(self.usage, self.jobs))

    def backend(self):
        """Return the client's own backend object. Only the search for an account's instances is left out."""
        parameters = ClientParameters(
            "ibm_cloud", "not-a-real-key", self.url, INSTANCE, url_resolver=lambda *_: self.url
        )
        client, service = RuntimeClient(parameters), object.__new__(QiskitRuntimeService)
        client._session.get_adapter(self.url).max_retries.backoff_factor = 0
        vars(service).update(
            _channel="ibm_cloud",
            _active_api_client=client,
            _api_clients={INSTANCE: client},
            _account=Account.create_account("ibm_cloud", "not-a-real-key", self.url, INSTANCE),
            _default_instance=True,
            _instance_auto=False,
            _saved_instances=[INSTANCE],
            _backend_configs={},
            _backends_info_per_instance={},
            _backend_instance_groups=[],
        )
        return service._create_backend_obj(NAME, INSTANCE, use_fractional_gates=False)
