"""A loopback stand-in for Amazon Braket and its S3 bucket, after the API's reference and Braket's own schemas.

Its devices are made up, in the formats of four providers. Processors take only native gates in one verbatim box.
"""

import itertools
import json
import re
from datetime import UTC, datetime
from functools import lru_cache
from urllib.parse import unquote

import numpy as np
from braket.circuits.translations import BRAKET_GATES
from braket.device_schema.aqt import AqtDeviceCapabilities
from braket.device_schema.ionq import IonqDeviceCapabilities
from braket.device_schema.iqm import IqmDeviceCapabilities
from braket.device_schema.rigetti.rigetti_device_capabilities_v2 import RigettiDeviceCapabilities
from braket.device_schema.simulators import GateModelSimulatorDeviceCapabilities
from braket.ir.openqasm import Program
from braket.schema_common import BraketSchemaBase
from braket.task_result import (
    AdditionalMetadata,
    GateModelTaskResult,
    ProgramResult,
    ProgramSetExecutableFailure,
    ProgramSetExecutableResult,
    ProgramSetTaskMetadata,
    ProgramSetTaskResult,
    TaskMetadata,
)

import elf_pl as elf
from tests.plugins.loopback import JsonHandler, LoopbackServer

SECRET, BUCKET = "not-a-real-secret-4410", "amazon-braket-stand-in"
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
TASK_FEE, MOST_BYTES, IONQ_GATES = 0.3, 3_000_000, 2000
AQT_BOUNDS = {"prx": (np.pi, 2 * np.pi), "xx": (np.pi / 2,)}  # of each angle, from 0
RB = {"name": "RANDOMIZED_BENCHMARKING"}
LADDER = [(1, 2), (2, 3), (4, 5), (5, 6), (1, 4), (2, 5), (3, 6)]
ERRORS = {(a, b): 0.01 - 0.001 * b for a, b in LADDER}
DEVICES = {  # the schema, the native gates, the range of shots and the price of one
    "Garnet": (IqmDeviceCapabilities, ["cz", "prx", "cc_prx", "measure_ff", "barrier"], (1, 20_000), 0.00145),
    "Cepheus-1-108Q": (RigettiDeviceCapabilities, ["rx", "rz", "cz", "barrier"], (10, 50_000), 0.000425),
    "Ankaa-3": (RigettiDeviceCapabilities, ["rx", "rz", "iswap"], (10, 50_000), 0.0009),
    "Forte-1": (IonqDeviceCapabilities, ["GPI", "GPI2", "ZZ"], (100, 5000), 0.08),
    "Ibex-Q1": (AqtDeviceCapabilities, ["prx", "xx", "rz"], (1, 2000), 0.0235),
    "sv1": (GateModelSimulatorDeviceCapabilities, None, (0, 100_000), 0.075),
}


def _superconducting(native, errors):
    gate = "CZ" if "cz" in native else "ISWAP"
    times = {"T1": {"value": 3e-5, "unit": "S"}, "T2": {"value": 2e-5, "unit": "S"}}
    fidelities = [{"fidelityType": RB, "fidelity": 0.9995}, {"fidelityType": {"name": "READOUT"}, "fidelity": 0.98}]
    pairs = {
        f"{a}-{b}": {"twoQubitGateFidelity": [{"gateName": gate, "fidelityType": RB, "fidelity": 1 - error}]}
        for (a, b), error in errors.items()
    }
    graph = {str(qubit): [str(b) for a, b in LADDER if a == qubit] for qubit in range(1, 7)}  # each pair one way
    qubits = {qubit: times | {"oneQubitFidelity": fidelities} for qubit in graph}
    connectivity = {"fullyConnected": False, "connectivityGraph": graph}
    return connectivity, {"standardized": {"oneQubitProperties": qubits, "twoQubitProperties": pairs}}


def _ions(kind):
    connectivity = {"fullyConnected": True, "connectivityGraph": {}}
    if kind is IonqDeviceCapabilities:
        fidelity = {"1Q": {"mean": 0.9998}, "2Q": {"mean": 0.995}, "spam": {"mean": 0.994}}
        return connectivity, {"provider": {"fidelity": fidelity, "timing": {"T1": 100.0, "T2": 1.0}}}

    def figures(fidelity):
        return [{"fidelityType": RB, "fidelity": fidelity, "unit": "fraction"}]

    standardized = {
        "oneQubitProperties": {str(ion): {"oneQubitFidelity": figures(0.9997)} for ion in range(6)},
        "readoutFidelity": figures(0.997),
        "twoQubitGateFidelity": figures(0.987),
        **{time: {"value": 1.0, "unit": "s"} for time in ("T1", "T2")},
    }
    one = {"value": 1.0, "uncertainty": 0.1}
    own = {
        "single_qubit_gate_fidelity": {str(ion): one for ion in range(6)},
        **dict.fromkeys(("mean_two_qubit_gate_fidelity", "t2_coherence_time_s", "t1_s"), one),
        **dict.fromkeys(("spam_fidelity_lower_bound", "readout_time_micros"), 1.0),
        **dict.fromkeys(("single_qubit_gate_duration_micros", "two_qubit_gate_duration_micros"), 1.0),
        "updated_at": "2026-01-01T00:00:00",
    }
    return connectivity, {"provider": {"properties": own}, "standardized": standardized}


def capabilities(name, most_programs=100, windows=(), errors=ERRORS):
    """Return the JSON of a device's properties. With no ``most_programs`` it has no program sets."""
    kind, native, shots, price = DEVICES[name]
    results = [{"name": "Sample", "observables": ["x", "y", "z", "h", "i"], "minShots": 1, "maxShots": shots[1]}]
    program = {"supportedOperations": ["rx", "ry", "rz", "cnot", "i"], "supportedResultTypes": results}
    action = {PROGRAM: {"actionType": PROGRAM, "version": ["1"], "supportedPragmas": ["verbatim"]} | program}
    if most_programs and native:
        limits = {"maximumExecutables": most_programs, "maximumTotalShots": 5 * shots[1]}
        action[PROGRAM_SET] = {"actionType": PROGRAM_SET, "version": ["1"]} | limits
    cost = {"price": price, "unit": "shot" if native else "minute"}
    common = {"service": {"executionWindows": list(windows), "shotsRange": shots, "deviceCost": cost}, "action": action}
    paradigm, own = {"qubitCount": 6}, {}
    if native:
        connectivity, own = _superconducting(native, errors) if {"cz", "iswap"} & set(native) else _ions(kind)
        paradigm |= {"nativeGateSet": native, "connectivity": connectivity}
    return kind.parse_obj(common | own | {"paradigm": paradigm, "deviceParameters": {}}).json()


@lru_cache(maxsize=2**16)
def _matrix(name, angles):
    return BRAKET_GATES[name](*(float(angle) for angle in angles.split(",") if angle)).to_matrix()


def parsed(source):
    """Return a program's gates as (name, angles, qubits), and its measured qubits."""
    found = re.findall(r"^(?!qubit|bit)(\w+)(?:\((.*)\))? ((?:\$|q\[)\d.*);$", source, re.M)
    gates = [(name, angles, tuple(map(int, re.findall(r"\d+", on)))) for name, angles, on in found]
    return gates, [int(qubit) for qubit in re.findall(r"measure (?:\$|q\[)(\d+)", source)]


def probabilities(gates, qubits):
    """Return the chance of each state of the qubits, the first one highest, by the SDK's own matrices."""
    state = np.eye(2 ** len(qubits), dtype=complex)[0].reshape((2,) * len(qubits))
    for name, angles, on in gates:
        places = [qubits.index(qubit) for qubit in on]
        moved = np.moveaxis(state, places, range(len(on)))
        moved = (_matrix(name, angles) @ moved.reshape(2 ** len(on), -1)).reshape(moved.shape)
        state = np.moveaxis(moved, range(len(on)), places)
    return np.abs(state.ravel()) ** 2


def _objection(name, sources, shots, most_programs):
    _, native, (least, most), _ = DEVICES[name]
    if len(sources) > (most_programs or 1) or shots % len(sources) or shots > 5 * most:
        return "too many executables or shots"
    if shots < least or shots // len(sources) > most:
        return f"shots must be between {least} and {most}"
    for source in sources if native else ():
        if not re.fullmatch(r"OPENQASM 3.0;\nbit\[\d+\] b;\n#pragma braket verbatim\nbox\{[^}]*\}(\nb.*)+", source):
            return "the stand-in takes one verbatim box"
        if name == "Forte-1" and len(parsed(source)[0]) > IONQ_GATES:
            return "too many gates"
        for gate, angles, on in parsed(source)[0]:
            bounds = AQT_BOUNDS.get(gate, ()) if name == "Ibex-Q1" else ()
            if not all(0 <= float(angle) <= bound for angle, bound in zip(angles.split(","), bounds)):
                return f"{gate}({angles}) is out of range"
            if gate not in map(str.lower, native) or (gate == "rx" and abs(float(angles)) != np.pi / 2):
                return f"{gate}({angles}) is not native"
            if gate in ("cz", "iswap") and on not in LADDER:
                return f"{on} is not connected"
    return None


class Handler(JsonHandler):
    def answer(self, parts, request):
        server, parts = self.server, list(map(unquote, parts))
        if "Credential=stand-in/" not in self.headers.get("Authorization", ""):
            return 403, {"message": "not authorized"}
        if parts[0] == BUCKET:
            return (200, server.objects[key]) if (key := "/".join(parts[1:])) in server.objects else (404, "")
        if parts[0] == "device":
            return self.device(parts[1])
        if parts[0] == "quantum-tasks":
            return 200, self.page(json.loads(request))
        if self.command == "POST":
            return self.create(json.loads(request))
        task = server.tasks[int(parts[1].rpartition("/")[2])]
        if self.command == "PUT":
            if task["status"] != "QUEUED":
                return 409, {"message": "the task has ended"}
            task["status"] = "CANCELLED" if server.cancels_at_once else "CANCELLING"
            return 200, {"quantumTaskArn": parts[1], "cancellationStatus": task["status"]}
        task["polls"] += 1
        if task["status"] in ("QUEUED", "CANCELLING") and task["polls"] > server.queue:
            server.run(task)
        hidden = ["action", "sources", "polls", *["numSuccessfulShots"] * (task["status"] != "COMPLETED")]
        return 200, {name: value for name, value in task.items() if name not in hidden}

    def device(self, arn):
        if (name := arn.rpartition("/")[2]) not in DEVICES:
            return 404, {"__type": "ResourceNotFoundException", "message": "no such device"}
        about = {"deviceArn": arn, "deviceName": name, "providerName": "made up", "deviceStatus": self.server.status}
        kind = "QPU" if DEVICES[name][1] else "SIMULATOR"
        return 200, about | {"deviceType": kind, "deviceCapabilities": self.server.capabilities(name)}

    def create(self, task):
        server, name = self.server, task["deviceArn"].rpartition("/")[2]
        if earlier := [other for other in server.tasks if other["clientToken"] == task["clientToken"]]:
            return 201, {"quantumTaskArn": earlier[0]["quantumTaskArn"]}
        if server.status == "OFFLINE":
            return 424, {"__type": "DeviceOfflineException", "message": "The specified device is currently offline."}
        action = BraketSchemaBase.parse_raw_schema(task["action"])
        sources = [program.source for program in getattr(action, "programs", [action])]
        objection = _objection(name, sources, task["shots"], server.most_programs)
        if objection or len(task["action"]) > MOST_BYTES:
            return 400, {"__type": "ValidationException", "message": objection or "the action is too large"}
        arn = f"arn:aws:braket:eu-north-1:000000000000:quantum-task/{len(server.tasks)}"
        task |= {
            "quantumTaskArn": arn,
            "status": "QUEUED",
            "createdAt": datetime.now(UTC).isoformat(),
            "outputS3Directory": f"{task['outputS3KeyPrefix']}/{len(server.tasks)}",
            "actionMetadata": {"actionType": action.braketSchemaHeader.name},
            "queueInfo": {"queue": "QUANTUM_TASKS_QUEUE", "position": "1", "queuePriority": "Normal"},
            "sources": sources,
            "polls": 0,
        }
        server.tasks.append(task)
        return 201, {"quantumTaskArn": arn}

    def page(self, search):
        wanted = {row["name"]: row["values"][0] for row in search["filters"]}
        since = datetime.fromisoformat(wanted["createdAt"])
        tasks = [task for task in self.server.tasks if task["deviceArn"] == wanted["deviceArn"]]
        tasks = [task for task in tasks if datetime.fromisoformat(task["createdAt"]) >= since and self.server.lists]
        start, fields = int(search.get("nextToken", 0)), ("quantumTaskArn", "status", "createdAt", "tags")
        page = {"quantumTasks": [{name: task.get(name) for name in fields} for task in tasks[start : start + 2]]}
        return page | {"nextToken": str(start + 2)} if start + 2 < len(tasks) else page


class Server(LoopbackServer):
    """A task waits for ``queue`` polls. ``failures`` maps tasks to the places of their programs that fail.

    ``ending`` is the status of such a task. Unless it ``cancels_at_once``, a task that is cancelled still runs. Unless
    it ``lists``, its search lags behind. It keeps its own meter: a task's fee, and the shots that ran. A
    simulator's task runs for so many ``seconds``, and is billed for at least three.
    """

    def __init__(self):
        self.tasks, self.objects, self.failures, self.errors = [], {}, {}, dict(ERRORS)
        self.queue, self.most_programs, self.status, self.seconds = 0, 100, "ONLINE", 1
        self.ending, self.cancels_at_once, self.lists, self.windows = "FAILED", True, True, []
        self.rng = np.random.default_rng(0)
        super().__init__(Handler)

    def capabilities(self, name):
        return capabilities(name, self.most_programs, self.windows, self.errors)

    def environment(self):
        """Every AWS client then has dummy credentials and this address, and asks for no instance's metadata."""
        return {
            "AWS_ACCESS_KEY_ID": "stand-in",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": "no-such-file",
            "AWS_SHARED_CREDENTIALS_FILE": "no-such-file",
            "AWS_DEFAULT_REGION": "eu-north-1",
            "AWS_ENDPOINT_URL": self.url,
            "AWS_MAX_ATTEMPTS": "1",
            "AMZN_BRAKET_TASK_RESULTS_S3_URI": f"s3://{BUCKET}/tasks",
        }

    def backend(self, name="Garnet"):
        return elf.get_backend(f"braket:{name}")

    def _measured(self, name, source, shots):
        """Return a result's fields. IonQ gives frequencies, of every qubit; the others give each shot, by qubit."""
        gates, measured = parsed(source)
        qubits = sorted({*measured, *itertools.chain(*(on for _, _, on in gates))})
        chances = probabilities(gates, qubits)
        states = self.rng.choice(len(chances), shots, p=chances / chances.sum())
        if name == "Forte-1":
            seen = zip(*np.unique(states, return_counts=True))
            frequencies = {format(state, f"0{len(qubits)}b"): count / shots for state, count in seen}
            return {"measurementProbabilities": frequencies, "measuredQubits": qubits}
        read = sorted(measured) or qubits
        shifts = [len(qubits) - 1 - qubits.index(qubit) for qubit in read]
        return {"measurements": (states[:, None] >> shifts & 1).tolist(), "measuredQubits": read}

    def run(self, task):
        name, folder, sources = task["deviceArn"].rpartition("/")[2], task["outputS3Directory"], task["sources"]
        failing, shots = self.failures.get(self.tasks.index(task), ()), task["shots"] // len(sources)
        failed = [place in failing for place in range(len(sources))]
        task |= {
            "status": self.ending if any(failed) else "COMPLETED",
            "numSuccessfulShots": shots * failed.count(False),
        }
        if any(failed):
            task["failureReason"] = "the device lost its calibration"
        about = {"id": task["quantumTaskArn"], "deviceId": task["deviceArn"]}
        if task["actionMetadata"]["actionType"] == PROGRAM:
            if any(failed):
                return
            timed = {"simulatorMetadata": {"executionDuration": 1000 * self.seconds}} if name == "sv1" else {}
            result = GateModelTaskResult(
                taskMetadata=TaskMetadata(shots=shots, **about),
                additionalMetadata=AdditionalMetadata(action=Program(source=sources[0]), **timed),
                **self._measured(name, sources[0], shots),
            )
            self.objects[f"{folder}/results.json"] = result.json()
            return
        failure = {"failureReason": "lost calibration", "retryable": True, "category": "DEVICE"}
        for place, source in enumerate(sources):
            outcome = ProgramSetExecutableFailure(inputsIndex=0, failureMetadata=failure)
            if not failed[place]:
                outcome = ProgramSetExecutableResult.construct(inputsIndex=0, **self._measured(name, source, shots))
            index = ProgramResult(executableResults=["0.json"], source="source.json", additionalMetadata={})
            for file, content in {"0": outcome, "source": Program(source=source), "results": index}.items():
                self.objects[f"{folder}/{place}/{file}.json"] = content.json()
            if failed[place] and self.ending == "CANCELLED":  # the schemas have no result for a program that never ran
                del self.objects[f"{folder}/{place}/0.json"]
        self.objects[f"{folder}/metadata.json"] = ProgramSetTaskMetadata(
            requestedShots=task["shots"],
            successfulShots=task["numSuccessfulShots"],
            programMetadata=[{"executables": [failure if own else {}]} for own in failed],
            totalFailedExecutables=sum(failed),
            **about,
        ).json()
        places = [f"{place}/results.json" for place in range(len(sources))]
        whole = ProgramSetTaskResult(programResults=places, taskMetadata="metadata.json", s3Location=(BUCKET, folder))
        self.objects[f"{folder}/results.json"] = whole.json()

    def cost(self, task):
        shots = task.get("numSuccessfulShots", 0 if task["status"] == "CANCELLED" else task["shots"])
        if task["deviceArn"].endswith("sv1"):
            return DEVICES["sv1"][3] * max(self.seconds, 3) / 60 if shots else 0
        return TASK_FEE + shots * DEVICES[task["deviceArn"].rpartition("/")[2]][3] if shots else 0

    def meter(self):
        return sum(map(self.cost, self.tasks))
