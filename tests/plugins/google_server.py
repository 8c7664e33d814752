"""A loopback stand-in for the Quantum Engine's gRPC service, with the real client in front of it. It has no noise."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import cirq
import cirq_google
import grpc
from cirq_google import engine
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.cloud.quantum_v1alpha1.services.quantum_engine_service import transports
from cirq_google.engine import util, virtual_engine_factory
from google.protobuf.empty_pb2 import Empty

SERVICE = "google.cloud.quantum.v1alpha1.QuantumEngineService"
NOTHING = SimpleNamespace(serialize=Empty.SerializeToString)
State, Code = quantum.ExecutionStatus.State, quantum.StreamError.Code

QUBITS = cirq.GridQubit.rect(2, 3, 4, 4)
PAIRS = [(a, b) for a in QUBITS for b in QUBITS if a < b and a.is_adjacent(b)]
NANOSECONDS = {cirq.CZPowGate: 42, cirq.PhasedXZGate: 25, cirq.MeasurementGate: 600}
LONGEST_CIRCUIT, MOST_SHOTS = 40_000, 1_500_000


def nanoseconds(circuit):
    return sum(max(NANOSECONDS[type(op.gate)] for op in moment) for moment in circuit)


def _transport(port, **_):
    return transports.QuantumEngineServiceGrpcAsyncIOTransport(channel=grpc.aio.insecure_channel(f"127.0.0.1:{port}"))


class Server:
    """``exhaust`` holds the numbers of the stream's requests that get a 429, after or ``before`` they are acted on.

    ``status`` is another way to break the stream. Requests in ``swallowed`` get no answer at all. A job
    appears after a ``delay``, and is ``held`` in the queue for as long as that is set. The config has the processor's
    qubits but the ``lost`` ones, and the ``errors`` of its pairs under the name ``gate_metric``.
    """

    def __init__(self):
        self.jobs, self.requests, self.exhaust, self.before, self.failures = {}, 0, set(), False, set()
        self.lock, self.swallowed, self.status = threading.Lock(), set(), grpc.StatusCode.RESOURCE_EXHAUSTED
        self.delay, self.held, self.lost, self.gate_metric = 0.0, False, set(), "cz_inferred_gate_error_pauli"
        self.errors, self.configs_asked = dict.fromkeys(PAIRS, 3e-3), []
        unary = {
            "GetQuantumProcessor": (self.processor_of, quantum.GetQuantumProcessorRequest, quantum.QuantumProcessor),
            "GetQuantumProcessorConfig": (
                self.config_of,
                quantum.GetQuantumProcessorConfigRequest,
                quantum.QuantumProcessorConfig,
            ),
            "GetQuantumJob": (self.job_of, quantum.GetQuantumJobRequest, quantum.QuantumJob),
            "CancelQuantumJob": (self.cancel, quantum.CancelQuantumJobRequest, NOTHING),
            "GetQuantumResult": (self.result_of, quantum.GetQuantumResultRequest, quantum.QuantumResult),
        }
        handlers = {
            name: grpc.unary_unary_rpc_method_handler(method, request.deserialize, answer.serialize)
            for name, (method, request, answer) in unary.items()
        }
        handlers["QuantumRunStream"] = grpc.stream_stream_rpc_method_handler(
            self.stream, quantum.QuantumRunStreamRequest.deserialize, quantum.QuantumRunStreamResponse.serialize
        )
        self.server = grpc.server(ThreadPoolExecutor(16), [grpc.method_handlers_generic_handler(SERVICE, handlers)])
        self.port = self.server.add_insecure_port("127.0.0.1:0")
        self.server.start()

    def stop(self):
        self.server.stop(0)

    def processor(self):
        arguments = {"transport": partial(_transport, self.port)}
        return engine.Engine("project", service_args=arguments, verbose=False).get_processor("stand_in")

    def processor_of(self, request, context):
        specification = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
        key = quantum.DeviceConfigKey(run="a-run", config_alias="a-config")
        return quantum.QuantumProcessor(
            name=request.name, device_spec=util.pack_any(specification), default_device_config_key=key
        )

    def config_of(self, request, context):
        self.configs_asked.append(request.name)
        device = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
        qubits = [qubit for qubit in QUBITS if qubit not in self.lost]
        names = list(map(v2.qubit_to_proto_id, qubits))
        device.valid_qubits[:] = names
        for targets in device.valid_targets:
            kept = [target for target in targets.targets if set(target.ids) <= set(names)]
            del targets.targets[:]
            targets.targets.extend(kept)
        of_a_qubit = {"zero_error": 0.004, "one_error": 0.012, "one_error_ERR": 0.5, "sq_rb_pauli_error": 5e-4}
        metrics = {name: {(qubit,): [error] for qubit in qubits} for name, error in of_a_qubit.items()}
        metrics[self.gate_metric] = {pair: [error] for pair, error in self.errors.items()}
        return quantum.QuantumProcessorConfig(
            name=request.name,
            device_specification=util.pack_any(device),
            characterization=util.pack_any(cirq_google.Calibration(metrics=metrics).to_proto()),
        )

    def missing(self, request, context):
        context.abort(grpc.StatusCode.NOT_FOUND, "not found")

    def job_of(self, request, context):
        if request.name not in self.jobs:
            return self.missing(request, context)
        job = self.jobs[request.name][0]
        waiting = quantum.QuantumJob(name=request.name, execution_status=quantum.ExecutionStatus(state=State.READY))
        return waiting if self.held and job.execution_status.state != State.CANCELLED else job

    def cancel(self, request, context):
        if request.name not in self.jobs:
            return self.missing(request, context)
        if not self.held:
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, "the job has ended")
        self.jobs[request.name][0].execution_status = quantum.ExecutionStatus(state=State.CANCELLED)
        return Empty()

    def meter(self):
        """Return the shots of the jobs that ran, or still will."""
        return sum(shots for job, _, shots in self.jobs.values() if job.execution_status.state == State.SUCCESS)

    def result_of(self, request, context):
        return self.jobs[request.parent][1]

    def create(self, program, job):
        circuit = cirq_google.CIRCUIT_SERIALIZER.deserialize(v2.program_pb2.Program.FromString(program.code.value))
        shots = v2.run_context_pb2.RunContext.FromString(job.run_context.value).parameter_sweeps[0].repetitions
        samples = cirq.Simulator(seed=len(self.jobs)).run(circuit, repetitions=shots)
        result = util.pack_any(v2.results_to_proto([[samples]], v2.find_measurements(circuit)))
        is_refused = nanoseconds(circuit) > LONGEST_CIRCUIT or shots > MOST_SHOTS or self.lost & circuit.all_qubits()
        fails = is_refused or len(self.jobs) in self.failures
        job.execution_status = quantum.ExecutionStatus(state=State.FAILURE if fails else State.SUCCESS)
        assert job.name not in self.jobs
        self.jobs[job.name] = job, quantum.QuantumResult(parent=job.name, result=result), shots

    def stream(self, requests, context):
        for request in requests:
            time.sleep(self.delay)
            with self.lock:
                self.requests += 1
                if self.requests in self.swallowed:
                    continue
                exhausted, wanted = self.requests in self.exhaust, request.create_quantum_program_and_job
                alone = request.create_quantum_job.quantum_job.name  # a job for a program that should be there
                name = wanted.quantum_job.name or alone or request.get_quantum_result.parent
                if wanted.quantum_job.name and name not in self.jobs and not (exhausted and self.before):
                    self.create(wanted.quantum_program, wanted.quantum_job)
            if exhausted:
                context.abort(self.status, "too many requests")
            if name in self.jobs:
                job, result, _ = self.jobs[name]
                answer = {"result": result} if job.execution_status.state == State.SUCCESS else {"job": job}
            else:
                code = Code.PROGRAM_DOES_NOT_EXIST if alone else Code.JOB_DOES_NOT_EXIST
                answer = {"error": quantum.StreamError(code=code)}
            yield quantum.QuantumRunStreamResponse(message_id=request.message_id, **answer)
