"""Stand-ins for the vendors' web services, behind the vendors' own Cirq clients."""

from unittest import mock

import cirq
import cirq_aqt
import cirq_google
import cirq_ionq
import duet
import numpy as np
from aqt_connector.models.arnica.request_bodies.jobs import SubmitJobRequest
from cirq_aqt.aqt_device import get_aqt_device
from cirq_google.cloud import quantum
from cirq_google.engine.engine import EngineContext


def reply(content):
    return mock.Mock(ok=True, json=lambda: content)


class Aqt:
    """Checks every job against the request model that AQT publishes."""

    def __init__(self, monkeypatch):
        self.jobs, self._simulator = [], cirq.Simulator(seed=1)
        monkeypatch.setattr("cirq_aqt.aqt_sampler.post", self._submit)
        monkeypatch.setattr("cirq_aqt.aqt_sampler.get", self._collect)

    def connect(self, resource):
        sampler = cirq_aqt.AQTSampler("workspace", resource, "token", remote_host="mock/")
        return {"sampler": sampler, "device": get_aqt_device(3)[0]}

    def _submit(self, url, json, headers):
        SubmitJobRequest.model_validate(json)
        self.jobs += json["payload"]["circuits"]
        return reply({"job": {"job_id": "1"}, "response": {"status": "queued"}})

    def _collect(self, url, headers):
        job = self.jobs[-1]
        line, circuit = cirq.LineQubit.range(job["number_of_qubits"]), cirq.Circuit()
        for gate in job["quantum_circuit"]:
            match gate:
                case {"operation": "RZ", "qubit": qubit, "phi": phi}:
                    circuit.append(cirq.rz(np.pi * phi).on(line[qubit]))
                case {"operation": "R", "qubit": qubit, "phi": phi, "theta": theta}:
                    turns = cirq.rz(-np.pi * phi), cirq.rx(np.pi * theta), cirq.rz(np.pi * phi)
                    circuit.append(turn.on(line[qubit]) for turn in turns)
                case {"operation": "RXX", "qubits": [first, second], "theta": theta}:
                    circuit.append(cirq.ms(np.pi * theta / 2).on(line[first], line[second]))
        circuit.append(cirq.measure(line, key="all"))
        bits = self._simulator.run(circuit, repetitions=job["repetitions"]).measurements["all"]
        return reply({"response": {"status": "finished", "result": {"0": bits.tolist()}}})


class Ionq:
    """Takes what IonQ's serializer takes. Its jobs stay in the queue while `stalled`."""

    def __init__(self, monkeypatch):
        self.shots, self.queue, self.stalled = [], set(), False
        self._rng = np.random.default_rng(1)
        monkeypatch.setattr(cirq_ionq.Service, "create_job", lambda _, **job: self._create(**job))

    def connect(self, target):
        service = cirq_ionq.Service("https://mock.invalid", "key", default_target=target)
        return {"sampler": service.sampler(), "device": cirq_ionq.IonQAPIDevice(3)}

    def _create(self, circuit, repetitions, target):
        cirq_ionq.Serializer().serialize_single_circuit(circuit)
        self.shots.append(repetitions)
        self.queue.add(name := len(self.shots))

        def results():
            if self.stalled:
                raise TimeoutError("Job timed out.")
            self.queue.remove(name)
            line = cirq.LineQubit.range(1 + max(circuit.all_qubits()).x)
            chances = abs(circuit[:-1].final_state_vector(qubit_order=line, dtype=complex)) ** 2
            counts = dict(enumerate(self._rng.multinomial(repetitions, chances / chances.sum())))
            return cirq_ionq.QPUResult(
                counts, len(line), {"control": [q.x for q in circuit[-1].qubits]}
            )

        return mock.Mock(
            results=results, job_id=lambda: name, cancel=lambda: self.queue.remove(name)
        )


def connect_google(monkeypatch, jobs, **status):
    """Give a sampler of Google's own processor class, which has no calibration."""
    key = quantum.DeviceConfigKey(run="run", config_alias="default")
    described = quantum.QuantumProcessor(name="x", default_device_config_key=key, **status)
    client = mock.Mock(spec=["get_processor", "get_current_calibration"])
    client.get_processor.return_value, client.get_current_calibration.return_value = described, None
    simulator, left = cirq.Simulator(seed=1), [None] * jobs

    async def run_sweep_async(_, program, repetitions, **options):
        if not left:
            raise ConnectionError
        left.pop()
        results = simulator.run_sweep(program, None, repetitions)
        return mock.Mock(results_async=lambda: duet.completed_future(results))

    monkeypatch.setattr(cirq_google.EngineProcessor, "run_sweep_async", run_sweep_async)
    processor = cirq_google.EngineProcessor("project", "x", EngineContext(client=client))
    device = cirq_google.engine.create_device_from_processor_id("willow_pink")
    return {"sampler": processor.get_sampler(), "device": device}
