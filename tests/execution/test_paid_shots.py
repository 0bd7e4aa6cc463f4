"""No paid shot is wasted: runs that stop early, and jobs that a later run fetches."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import cirq
import cirq_ionq
import networkx as nx
import numpy as np
import pytest
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.fake_provider import FakeCusco, FakeManilaV2

import chem_qpe
from chem_qpe.backends.qiskit_adapter import QiskitSampler
from chem_qpe.backends.sampling import split_into_calls
from chem_qpe.circuits.hadamard_test import read_contents
from chem_qpe.execution import shot_guard
from tests.examples import H2, STRETCHED, CoinFlips, Paid

WHOLE = H2 | {"compile": "whole", "states": 1}
SAMPLE = Path(__file__).parents[1] / "storage" / "job_format_1"


class Service(BasicSimulator):
    """A backend with a queue of jobs, whose counts are floats as Azure's are."""

    def __init__(self):
        super().__init__()
        self.jobs, self.paid, self.failing = {}, 0, set()
        self.error, self.state, self.cancelled = None, "DONE", []

    def run(self, circuits, shots):
        result = super().run(circuits, shots=shots, seed_simulator=len(self.jobs)).result()
        tables = [None if i in self.failing else result.get_counts(i) for i in range(len(circuits))]
        self.paid, self.failing = self.paid + shots * sum(map(bool, tables)), set()
        self.jobs[name := f"job-{len(self.jobs)}"] = tables
        return self.retrieve_job(name)

    def retrieve_job(self, name):
        def read():
            if self.error:
                raise self.error
            return SimpleNamespace(
                get_counts=lambda i: {key: n - 1e-12 for key, n in self.jobs[name][i].items()}
            )

        return SimpleNamespace(
            job_id=lambda: name,
            result=read,
            status=lambda: self.state,
            cancel=lambda: self.cancelled.append(name),
        )


def assert_right(result):
    assert result.converged
    assert abs(result.states[0].energy - result.states[0].exact) < 2 * result.states[0].error


@pytest.mark.parametrize("error", [ConnectionError, KeyboardInterrupt])
def test_a_job_whose_counts_never_came_is_fetched_and_not_sent_again(error, tmp_path):
    service = Service()
    service.error = error
    with pytest.raises(error):
        chem_qpe.run(WHOLE, sampler=service, out=tmp_path)
    assert bool(service.cancelled) == (error is KeyboardInterrupt)
    service.error = ConnectionError
    with pytest.raises(chem_qpe.InputError, match="waits for the job job-0"):
        chem_qpe.run(WHOLE, sampler=service, out=tmp_path)
    service.error = None
    assert_right(result := chem_qpe.run(WHOLE, sampler=service, out=tmp_path))
    assert result.cost.shots == service.paid
    assert not (tmp_path / "jobs").exists()


def test_a_stored_job_of_format_1_is_fetched(tmp_path):
    shutil.copytree(SAMPLE / "record", tmp_path, dirs_exist_ok=True)
    service = Service()
    service.jobs = json.loads((SAMPLE / "service.json").read_text())
    assert_right(result := chem_qpe.run(WHOLE, sampler=service, out=tmp_path))
    assert result.cost.shots == service.paid + 2000


def test_a_failed_job_is_not_cancelled_and_is_sent_again(tmp_path):
    service = Service()
    service.error, service.state = RuntimeError, "ERROR"
    with pytest.raises(RuntimeError, match="has failed at the vendor"):
        chem_qpe.run(WHOLE, sampler=service, out=tmp_path)
    with pytest.raises(RuntimeError, match="job-1 has failed"):
        chem_qpe.run(WHOLE, sampler=service, out=tmp_path)
    assert not service.cancelled


def test_only_the_failed_circuits_of_a_job_are_sent_again():
    service = Service()
    service.failing = {3, 7}
    assert_right(result := chem_qpe.run(WHOLE, sampler=service))
    assert (result.cost.shots, len(service.jobs["job-1"])) == (service.paid, 2)


@pytest.mark.parametrize("machine", [FakeManilaV2, FakeCusco])
def test_every_circuit_reads_the_control_on_one_good_qubit(machine, monkeypatch):
    def stop(self, circuits, **_):
        read.update(circuit.find_bit(circuit.data[-1].qubits[0]).index for circuit in circuits)
        raise ConnectionError

    read, backend = set(), machine()
    monkeypatch.setattr(machine, "run", stop)
    with pytest.raises(ConnectionError):
        chem_qpe.run(WHOLE | {"geometry": "He 0 0 0; H 0 0 0.8", "charge": 1}, sampler=backend)
    assert len(read) == 1
    assert backend.target["measure"][tuple(read)].error < 0.05


def test_routed_circuits_give_the_right_energy():
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], noise_info=False, seed=1)
    backend.set_options(seed_simulator=1)
    job = WHOLE | {"geometry": "He 0 0 0; H 0 0 0.8", "charge": 1}
    assert_right(chem_qpe.run(job, sampler=backend))


def test_the_limits_of_braket_ionq_and_ibm_hold_for_every_job():
    program_sets = SimpleNamespace(maximumExecutables=100, maximumTotalShots=200_000)
    braket, ionq = Service(), Service()
    braket._device = SimpleNamespace(
        properties=SimpleNamespace(
            service=SimpleNamespace(shotsRange=(10, 5000)), action={"sets": program_sets}
        )
    )
    ionq._max_shots = 10_000
    ibm = type("IBMBackend", (Service,), {})()
    for backend, shots, total in (braket, 5000, 2e5), (ionq, 10_000, np.inf), (ibm, 100_000, 1e7):
        sampler = QiskitSampler(backend)
        assert sampler.service_limits.shots == shots
        calls = split_into_calls(np.arange(333), np.full(333, shots - 1), sampler.call_limits)
        assert [count for _, asked in calls for count in asked] == [shots - 1] * 333
        assert max(sum(asked) for _, asked in calls) <= total


@pytest.mark.parametrize("keys", [{"states": 1}, {"states": 3}, {"min_overlap": 0.3}], ids=str)
def test_noise_ends_a_run_after_its_calibration(keys):
    expected = chem_qpe.estimate_resources(H2 | keys | {"backend": "files"}).expected_cost.shots
    result = chem_qpe.run(H2 | keys, sampler=CoinFlips())
    assert "calibration at time zero shows no signal" in result.reason
    assert result.cost.shots <= expected + 3200 * keys.get("states", 1)


class Fading(Paid):
    """A device with a good calibration, and only noise at any other time."""

    def run_sweep(self, program, params, repetitions=1):
        if read_contents(program).k:
            self.shots += repetitions
            return self.coins.run_sweep(program, params, repetitions)
        return super().run_sweep(program, params, repetitions)


def test_a_run_stops_at_thirty_times_its_shots_unless_it_has_a_budget(caplog, tmp_path):
    job, device = H2 | {"states": 1}, Fading()
    device.coins = CoinFlips()
    expected = chem_qpe.estimate_resources(job | {"backend": "files"}).expected_cost.shots
    for _ in range(2):
        result = chem_qpe.run(job, sampler=device, out=tmp_path)
        assert result.reason == shot_guard.RUNAWAY
        assert device.shots <= 30 * expected
    assert "that were expected" in caplog.text
    chem_qpe.run(job | {"shots": {"total": 200 * expected}}, sampler=device, out=tmp_path)
    assert 30 * expected < device.shots <= 200 * expected


def test_three_shots_in_a_circuit_are_enough():
    assert_right(chem_qpe.run(STRETCHED | {"states": 1, "shots": {"min": 3, "max": 3}}))


@pytest.mark.parametrize(("max_time", "warned"), [(2, True), (100, False)])
def test_a_max_time_that_multiplies_the_cost_gets_a_warning(max_time, warned):
    job = H2 | {"states": 1, "max_time": max_time}
    for answer in (chem_qpe.run(job), chem_qpe.estimate_resources(job)):
        assert ("max_time raises the cost" in " ".join(answer.warnings)) == warned


def test_the_automatic_formula_has_the_fewer_gates_on_a_line_of_qubits():
    class Line(cirq_ionq.IonQAPIDevice):
        @property
        def metadata(self):
            return cirq.DeviceMetadata(self.qubits, nx.path_graph(sorted(self.qubits)))

    job = H2 | {"geometry": "Li 0 0 0; H 0 0 1.6", "frozen_core": True, "states": 1}
    auto, pauli = (
        chem_qpe.estimate_resources(job | {"trotter": {"formula": name}}, device=Line(11))
        for name in ("auto", "pauli")
    )
    assert auto.circuit.layers
    assert auto.expected_cost.two_qubit_gates < pauli.expected_cost.two_qubit_gates
