"""Circuits and resources, without a run."""

import json
import math
from dataclasses import asdict

import cirq
import networkx as nx
import pytest
from pyscf import gto, scf
from qiskit import qasm2

import chem_qpe
from chem_qpe import InputError, build_circuit, estimate_resources
from chem_qpe.backends.cirq_simulators import Depolarizing
from chem_qpe.backends.simulators import load_processor
from chem_qpe.cli.main import main
from tests.backends.devices.machines import DEVICES
from tests.circuits import systems

H2 = {"geometry": "H 0 0 0; H 0 0 0.7414", "basis": "sto-3g"}


def solver():
    return scf.RHF(gto.M(atom=H2["geometry"], basis="sto-3g", verbose=0)).run()


@pytest.mark.parametrize(
    "keys", [{}, {"taper": True}, {"compile": "whole"}, {"device": "Willow-Pink"}], ids=str
)
@pytest.mark.parametrize("source", [lambda: "H2.yaml", lambda: H2, solver])
def test_a_circuit_of_stock_gates_gives_the_exact_probability(source, keys):
    circuit = build_circuit(source(), -1.5, 0.4, trotter={"step": 0.05}, **keys)
    assert cirq.read_json(json_text=cirq.to_json(circuit)) == circuit
    assert all(type(op.gate).__module__.startswith("cirq.") for op in circuit.all_operations())
    expected = systems.exact_probability(systems.molecule("H2"), -1.5, 0.4)
    assert systems.simulate(circuit) == pytest.approx(expected, abs=1e-4)


def test_a_long_circuit_stays_small_and_right():
    texts = [cirq.to_json(build_circuit(H2, time, taper=True)) for time in (300.1, 3e9 + 0.1)]
    assert len(texts[1]) < 1.1 * len(texts[0]) < 100_000
    circuit = build_circuit(H2, 30.1, 0.4, taper=True, trotter={"step": 0.05})
    assert any(isinstance(op, cirq.CircuitOperation) for op in circuit.all_operations())
    expected = systems.exact_probability(systems.molecule("H2"), 30.1, 0.4)
    found = systems.simulate(cirq.read_json(json_text=cirq.to_json(circuit)))
    assert found == pytest.approx(expected, abs=1e-3)


def test_cirqs_router_takes_a_circuit():
    circuit = build_circuit(H2, 1.5)
    routed = cirq.RouteCQC(nx.path_graph(cirq.LineQubit.range(5)))(circuit)
    assert len(list(routed.all_operations())) > len(list(circuit.all_operations()))


@pytest.mark.parametrize("device", [lambda: DEVICES["aqt"], lambda: load_processor("weber")[0]])
@pytest.mark.parametrize("time", [1.0, 300.0])
def test_a_circuit_is_valid_on_its_device_at_any_time(device, time):
    device().validate_circuit(build_circuit(H2, time, device=device()))


def test_each_state_has_a_circuit_in_its_own_sector():
    circuits = [
        build_circuit(H2, 1.0, angle, state=1, states={"singlet": 1, "triplet": 1})
        for angle in (0, math.pi / 2)
    ]
    real, imag = (2 * systems.simulate(circuit) - 1 for circuit in circuits)
    assert math.atan2(imag, real) == pytest.approx(-0.532479, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "keys", "message"),
    [
        (("1.5",), {}, "time must be a number"),
        ((math.nan,), {}, "finite"),
        ((math.inf,), {"compile": "whole"}, "finite"),
        ((1e18,), {"compile": "whole"}, "lost in rounding"),
        ((1.0, None), {}, "angle must be a number"),
        ((1.0, 0, 0.5), {}, "state must be a whole number"),
        ((1.0, 0, 1), {}, "no state 1"),
        ((1.0,), {"tapper": True}, "the argument tapper: unknown key .* 'taper'"),
        ((1e7,), {"device": DEVICES["aqt"]}, "without a repeated cycle"),
    ],
)
def test_a_faulty_request_for_a_circuit_is_refused(arguments, keys, message):
    with pytest.raises(InputError, match=message):
        build_circuit("H2.yaml", *arguments, **keys)


def test_a_compiled_circuit_is_exported(tmp_path):
    for name in "h2.json", "h2.qasm":
        assert main(["circuit", "H2_willow.yaml", "--time", "9", "-o", str(tmp_path / name)]) == 0
    assert cirq.read_json(tmp_path / "h2.json") == build_circuit("H2_willow.yaml", 9)
    assert qasm2.load(tmp_path / "h2.qasm").num_nonlocal_gates() == 2


def test_resources_are_the_same_from_a_job_an_object_and_the_command_peak(capsys):
    needs = estimate_resources("H2.yaml", min_overlap=0.5)
    main(["resources", "H2.yaml", "--set", "min_overlap=0.5", "--json"])
    assert json.loads(capsys.readouterr().out) == {"format": 1, **asdict(needs), "warnings": []}
    assert estimate_resources(solver(), min_overlap=0.5).circuit == needs.circuit


@pytest.mark.parametrize("accuracy", [1.6e-3, 1e-5])
def test_the_synthesis_of_rotations_stays_inside_the_budget(accuracy):
    needs = estimate_resources("H4.yaml", accuracy=accuracy)
    pace = needs.circuit.rotations_per_step / needs.circuit.step
    assert 0.015 < pace * needs.synthesis_error / accuracy < 0.021
    assert needs.t_gates_per_rotation == math.ceil(-3 * math.log2(needs.synthesis_error))
    assert needs.t_gates == pytest.approx(
        needs.t_gates_per_rotation * needs.expected_cost.rotations, rel=0.03
    )
    assert 0 < needs.largest_t_gates < needs.t_gates


@pytest.mark.parametrize("seed", range(3))
def test_a_job_converges_at_the_error_rate_that_its_resources_give(seed):
    job = H2 | {"states": 1, "seed": seed}
    needs = estimate_resources(job)
    # Each two-qubit gate has two qubits, and comes with about half a gate on one.
    result = chem_qpe.run(job, noise_model=Depolarizing(needs.two_qubit_error_rate / 2.5))
    assert result.converged
    assert abs(result.states[0].energy - result.states[0].exact) < 3.2e-3
    assert result.cost.two_qubit_gates < 20 * needs.expected_cost.two_qubit_gates


def test_resources_count_compiled_gates_and_tell_of_a_refusal():
    needs = estimate_resources(H2, states=1, device="rainbow")
    plain = estimate_resources(H2, states=1)
    assert needs.circuit.two_qubit_gates_per_step == 2 * plain.circuit.two_qubit_gates_per_step
    assert "would be refused" in needs.warnings[0]
    assert "leaves out the noise" in needs.warnings[1]
