"""A loopback stand-in for IonQ's API v0.4, as cirq-ionq's client uses it."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cirq
import numpy as np

KEY = "not-a-real-key-7731"
TURNS = {"rx": cirq.rx, "ry": cirq.ry, "rz": cirq.rz}
FIXED = {
    "x": cirq.X,
    "y": cirq.Y,
    "z": cirq.Z,
    "h": cirq.H,
    "s": cirq.S,
    "si": cirq.S**-1,
    "t": cirq.T,
    "ti": cirq.T**-1,
}


def probabilities(program):
    """Return the chance of each state, qubit 0 being the lowest bit."""
    qubits, circuit = cirq.LineQubit.range(program["qubits"]), cirq.Circuit()
    for op in program["circuit"]:
        if op["gate"] == "cnot":
            circuit.append(cirq.CNOT(qubits[op["control"]], qubits[op["target"]]))
        else:
            gate = TURNS[op["gate"]](op["rotation"]) if op["gate"] in TURNS else FIXED[op["gate"]]
            circuit.append(gate(qubits[op["targets"][0]]))
    return np.abs(circuit.final_state_vector(qubit_order=qubits[::-1], dtype=np.complex128)) ** 2


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.jobs, self.calls, self.shots = [], [], 0
        self.outages, self.failure, self.lost = set(), None, 0.0
        self.rng = np.random.default_rng(0)
        threading.Thread(target=self.serve_forever, daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def respond(self):
        server, parts = self.server, self.path.split("?")[0].split("/")[3:]
        request = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.calls.append((self.command, *parts))
        if self.headers["Authorization"] != f"apiKey {KEY}":
            return self.answer(401, {})
        if len(server.calls) in server.outages:
            return self.answer(503, {})
        if self.command == "POST":
            job = json.loads(request) | {"id": str(len(server.jobs)), "status": "submitted"}
            server.jobs.append(job | {"stats": {"qubits": job["input"]["qubits"]}})
            return self.answer(200, {"id": job["id"], "status": "submitted"})
        job = server.jobs[int(parts[0])]
        if self.command == "PUT":
            job["status"] = "canceled"
        if "results" in parts:
            return self.answer(200, self.results(job))
        self.answer(200, job)
        if job["status"] == "submitted":  # it is seen waiting once
            job |= (
                {"status": "failed", "failure": {"error": server.failure}}
                if server.failure
                else {"status": "completed"}
            )

    def results(self, job):
        chances, shots = probabilities(job["input"]), int(job["shots"])
        back = shots if job["backend"] == "simulator" else shots - int(self.server.lost * shots)
        self.server.shots += back
        if job["backend"] != "simulator":
            chances = self.server.rng.multinomial(back, chances / chances.sum()) / shots
        return {str(state): float(chance) for state, chance in enumerate(chances) if chance}

    do_GET = do_POST = do_PUT = respond
