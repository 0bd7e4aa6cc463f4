"""Whole runs on the vendors' clients, and the limits on their shots."""

import datetime
import json

import cirq
import cirq_ionq
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeAthensV2, FakeManilaV2

import chem_qpe
from chem_qpe.backends import vendors
from chem_qpe.cli.main import main
from tests.backends.services import Aqt, Ionq, connect_google
from tests.circuits import systems
from tests.examples import H2, H2_SCAN, STRETCHED, Paid

WHOLE = H2 | {"compile": "whole", "states": 1}
LIMITED = {"compile": "whole", "shots": {"min": 100, "max": 2000}}


def assert_right(result, circuits=40, rounds=4):
    assert result.converged
    assert all(abs(state.energy - state.exact) < 2 * state.error for state in result.states)
    assert result.cost.circuits <= circuits
    assert result.cost.rounds <= rounds


@pytest.mark.parametrize("machine", ["willow_pink", FakeManilaV2])
def test_hydrogen_takes_few_circuits_rounds_and_shots(machine):
    def connect():
        if isinstance(machine, str):
            return {"device": machine}
        (backend := machine()).set_options(seed_simulator=1)
        return {"sampler": backend}

    assert_right(ground := chem_qpe.run(WHOLE | LIMITED, **connect()))
    assert ground.cost.shots <= 8000
    assert_right(
        both := chem_qpe.run(STRETCHED | LIMITED | {"min_overlap": 0.2}, **connect()), 120, 6
    )
    assert len(both.states) == 2


def test_the_references_of_a_job_share_one_qiskit_job_and_its_record_knows_the_backend(
    tmp_path, monkeypatch
):
    backend, sizes = AerSimulator(seed_simulator=1), []
    run = AerSimulator.run

    def count(self, circuits, **options):
        sizes.append(len(circuits))
        return run(self, circuits, **options)

    monkeypatch.setattr(AerSimulator, "run", count)
    result = chem_qpe.run(WHOLE | {"states": 3}, sampler=backend, out=tmp_path)
    assert_right(result, circuits=120)
    assert (len(sizes), sum(sizes)) == (result.cost.rounds, result.cost.circuits)
    assert chem_qpe.run(WHOLE | {"states": 3}, sampler=AerSimulator(), out=tmp_path) == result
    with pytest.raises(chem_qpe.InputError, match="another job"):
        chem_qpe.run(WHOLE, sampler=AerSimulator.from_backend(FakeAthensV2()), out=tmp_path)


def test_ibms_own_devices_are_reached_through_its_primitive():
    backend = type("IBMBackend", (FakeManilaV2,), {})()
    backend.set_options(seed_simulator=1)
    assert_right(chem_qpe.run(WHOLE, sampler=backend))


@pytest.mark.parametrize(
    ("service", "targets"), [(Aqt, ["simulator_noise", "ibex"]), (Ionq, ["simulator", "qpu"])]
)
def test_a_simulators_record_is_refused_for_the_real_machine(
    service, targets, tmp_path, monkeypatch
):
    mocked = service(monkeypatch)
    assert_right(first := chem_qpe.run(WHOLE, out=tmp_path, **mocked.connect(targets[0])))
    with pytest.raises(chem_qpe.InputError, match="vendor's target"):
        chem_qpe.run(WHOLE, out=tmp_path, **mocked.connect(targets[1]))
    header, *lines = (path := tmp_path / "counts.jsonl").read_text().splitlines(keepends=True)
    del (header := json.loads(header))["sampler"]["vendor's target"]
    path.write_text("".join([json.dumps(header), "\n", *lines]))
    older = chem_qpe.run(WHOLE, out=tmp_path, **mocked.connect(targets[0]))
    assert older.states == first.states
    assert "does not name the vendor's machine" in older.warnings[-1]


def test_aqt_is_sent_at_most_its_shots_and_its_gates(monkeypatch):
    aqt = Aqt(monkeypatch)
    job = STRETCHED | {"compile": "whole", "min_overlap": 0.1, "shots": {"max": 10**6}}
    assert_right(chem_qpe.run(job, **aqt.connect("ibex")), circuits=200)
    assert max(job["repetitions"] for job in aqt.jobs) == 2000
    aqt.jobs.clear()
    for keys, message in [
        ({}, "service refuses a circuit"),
        ({"shots": {"min": 3000}}, "2,000 shots"),
    ]:
        with pytest.raises(chem_qpe.InputError, match=message):
            chem_qpe.run(H2 | keys, **aqt.connect("ibex"))
    assert not aqt.jobs


@pytest.mark.parametrize("turn", [-2.3, -1.0, -0.7, -0.5, 0.2, 0.6, 1.0, 1.4, 3.9])
def test_angles_that_are_folded_into_aqts_ranges_keep_their_gate(turn):
    pair = cirq.LineQubit.range(2)
    rotation = cirq.PhasedXPowGate(exponent=turn, phase_exponent=-0.6 * turn).on(pair[0])
    for gate in (rotation, cirq.XX(*pair) ** turn):
        folded = cirq.Circuit(vendors._fold_angles(gate))
        assert cirq.equal_up_to_global_phase(cirq.unitary(folded), cirq.unitary(gate))


def test_an_ionq_job_that_times_out_is_cancelled_and_the_run_goes_on(tmp_path, monkeypatch):
    (ionq := Ionq(monkeypatch)).stalled = True
    with pytest.raises(TimeoutError, match="cancelled the job 1"):
        chem_qpe.run(WHOLE, out=tmp_path, **ionq.connect("qpu"))
    assert not ionq.queue
    ionq.stalled = False
    assert_right(chem_qpe.run(WHOLE, out=tmp_path, **ionq.connect("qpu")))
    assert 100 <= min(ionq.shots) <= max(ionq.shots) <= 5000


def test_googles_record_goes_on_after_a_change_of_status(tmp_path, monkeypatch):
    first = chem_qpe.run(WHOLE, out=tmp_path, **connect_google(monkeypatch, 100))
    down = {"expected_down_time": datetime.datetime(2030, 1, 1, tzinfo=datetime.UTC)}
    assert chem_qpe.run(WHOLE, out=tmp_path, **connect_google(monkeypatch, 0, **down)) == first
    assert_right(first)


def test_the_plan_and_a_deep_circuit_are_logged_before_the_first_shot(caplog):
    device = cirq_ionq.IonQAPIDevice(4)
    needs = chem_qpe.estimate_resources(H2, device=device)
    with pytest.raises(ConnectionError):
        chem_qpe.run(H2, sampler=Paid(circuits=0), device=device)
    cost, (warning,) = needs.expected_cost, needs.warnings
    assert (
        f"{cost.rounds} rounds, {cost.circuits:,} circuits and {cost.shots:,} shots" in caplog.text
    )
    assert "two-qubit gates" in warning
    assert warning in caplog.text


@pytest.mark.parametrize(
    "keys", [{}, {"min_overlap": 0.2, "states": None}, {"shots": {"min": 1}}], ids=str
)
def test_a_resumed_run_asks_for_the_circuits_of_an_unbroken_one(keys, tmp_path):
    class Flaky(cirq.Sampler):
        def __init__(self, *failing):
            self.failing, self.sent, self.simulator = {*failing}, [], cirq.Simulator(seed=1)

        def run_sweep(self, program, params, repetitions=1):
            if len(self.sent) in self.failing:
                self.failing.remove(len(self.sent))
                raise ConnectionError
            self.sent.append((program, repetitions))
            return self.simulator.run_sweep(program, params, repetitions)

    job, whole, broken = WHOLE | keys | {"accuracy": 0.03}, Flaky(), Flaky(3, 11)
    unbroken = chem_qpe.run(job, sampler=whole)
    for _ in range(2):
        with pytest.raises(ConnectionError):
            chem_qpe.run(job, sampler=broken, out=tmp_path)
    assert chem_qpe.run(job, sampler=broken, out=tmp_path).states == unbroken.states
    assert broken.sent == whole.sent


@pytest.mark.parametrize("least", [1, 100])
@pytest.mark.parametrize("states", [None, 2])
def test_a_budget_is_never_passed_and_a_larger_one_goes_on(least, states, tmp_path):
    keys = {"states": states, "min_overlap": None if states else 0.3, "accuracy": 5e-3}
    job, sampler = STRETCHED | keys, Paid()
    unbroken = chem_qpe.run(job | {"shots": {"min": least}}, sampler=Paid())
    for total in (least, unbroken.cost.shots // 2, unbroken.cost.shots - 1):
        result = chem_qpe.run(
            job | {"shots": {"min": least, "total": total}}, sampler=sampler, out=tmp_path
        )
        assert "budget of shots is spent" in result.reason
        assert result.cost.shots == sampler.shots <= total
    assert all(abs(state.energy - state.exact) < 0.01 for state in result.states)
    assert result.states
    limits = {"min": least, "total": unbroken.cost.shots}
    assert (
        chem_qpe.run(job | {"shots": limits}, sampler=sampler, out=tmp_path).states
        == unbroken.states
    )
    assert sampler.shots == unbroken.cost.shots


def test_the_points_of_a_scan_share_its_budget():
    points = chem_qpe.run_scan(H2_SCAN | {"shots": {"total": 5000}})
    assert 0 < sum(point.cost.shots for point in points) <= 5000


def test_a_devices_qasm_needs_only_the_standard_gates(tmp_path):
    keys = ["--set", "compile=whole", "--set", "device=weber", "--angle", "0.4"]
    assert main(["circuit", "H2.yaml", "--time", "1.5", "-o", str(tmp_path / "c.qasm"), *keys]) == 0
    circuit = qasm2.load(tmp_path / "c.qasm", strict=True)
    control = circuit.find_bit(circuit.data[-1].qubits[0]).index
    zero = Statevector(circuit.remove_final_measurements(False)).probabilities([control])[0]
    assert zero == pytest.approx(
        systems.exact_probability(systems.molecule("H2"), 1.5, 0.4), abs=1e-4
    )
