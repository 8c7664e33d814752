"""A loopback stand-in for IBM's Runtime API, with the real client in front of it. Its processor has no noise."""

import json
import time
from datetime import datetime
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import jwt
import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import Account
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.client_parameters import ClientParameters
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from tests.plugins.loopback import JsonHandler, LoopbackServer

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:0::"
NAME = "ibm_stand_in"


def _stored(filename):
    return json.loads((Path(FakeManilaV2.dirname) / filename).read_text()) | {"backend_name": NAME}


def _decoded(job):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
    model = converter.model.model_validate(job["params"])
    return model, converter.decoder(model)[0]


def sent_circuits(job):
    return [item.circuit for item in _decoded(job)[1].items]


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
            return 200, _stored(files[parts[2]]) if parts[2] in files else status
        if parts[0] != "jobs":
            return 200, {}
        if self.command == "POST" and len(parts) == 1:
            server.jobs.append(json.loads(request) | {"id": str(len(server.jobs)), "status": "Queued", "polls": 0})
            return 200, {"id": server.jobs[-1]["id"], "backend": NAME}
        if len(parts) == 1:
            tags = set(parse_qs(urlparse(self.path).query).get("tags", ()))
            found = [self.described(job) for job in server.jobs if tags <= set(job["tags"])]
            return 200, {"jobs": found, "count": len(found)}
        job = server.jobs[int(parts[1])]
        if parts[-1] == "cancel":
            job["status"] = "Cancelled"
        if parts[-1] == "results":
            return 200, self.results(job) if job["status"] == "Completed" else ""
        job["polls"] += 1
        if job["status"] == "Queued" and job["polls"] > server.queue:
            job["status"] = "Failed" if int(job["id"]) in server.failures else "Completed"
        return 200, self.described(job)

    def described(self, job):
        state = {"status": job["status"], "reason": self.server.failures.get(int(job["id"]))}
        return {"id": job["id"], "backend": NAME, "program": {"id": job["program_id"]}, "state": state}

    def results(self, job):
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
    """A job waits for ``queue`` polls, and ``failures`` maps jobs to reasons. Set IAM_URL to ``url`` before use."""

    def __init__(self):
        self.jobs, self.queue, self.failures = [], 0, {}
        super().__init__(Handler)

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
