import math

import cirq
import numpy as np
import pytest

from benchmarks.gate_counts import count_textbook_gates
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, read_contents
from chem_qpe.errors import InputError
from tests.circuits import systems


@pytest.mark.parametrize("mapping", systems.MAPPINGS)
@pytest.mark.parametrize("k", [0.0, 0.73, -0.73])
def test_gates_give_the_signal_with_its_phase(mapping, k):
    space = systems.molecule("H2")
    test = systems.build_test(space, mapping=mapping, step=0.05)
    for angle in 0.0, math.pi / 2:
        assert systems.gate_by_gate_probability(test, k, angle) == pytest.approx(
            systems.exact_probability(space, k, angle), abs=1e-4
        )


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("k", [0.0, 0.6, -1.3])
def test_counts_are_those_of_the_decomposed_circuit(order, k):
    test = systems.build_test(systems.molecule("H3"), order=order)
    circuit = systems.decompose(test.circuit(k, 0.4))
    operations = list(circuit.all_operations())
    counts = test.gates(k)
    assert max(len(operation.qubits) for operation in operations) <= 2
    assert counts.two_qubit == sum(len(operation.qubits) == 2 for operation in operations)
    turns = [op.gate.exponent for op in operations if isinstance(op.gate, cirq.Rz | cirq.Ry)]
    assert counts.rotations == systems.count_rotations(np.pi * np.array(turns))
    assert len(circuit) <= counts.depth <= 1.03 * len(circuit) + 1


def test_counts_include_the_preparation():
    test = systems.build_test(systems.molecule("H4"), reference=systems.H4_MIXTURE)
    operations = systems.decompose(test.circuit(0.0, 0.0)).all_operations()
    assert test.gates(0.0).two_qubit == sum(op.gate == cirq.CNOT for op in operations) > 0


@pytest.mark.parametrize("order", [1, 2, 4])
def test_gates_per_step_is_the_cost_of_adding_a_step_to_k(order):
    test = systems.build_test(systems.molecule("H3"), order=order, step=0.25)
    per_step = test.gates(0.25 * 2**40).two_qubit / 2**40
    assert test.gates_per_step.two_qubit == math.ceil(per_step)


@pytest.mark.parametrize(("name", "textbook"), [("LiH", (15552, 2520)), ("water", (30656, 4340))])
def test_a_step_is_far_cheaper_than_the_textbook_one(name, textbook):
    space = systems.molecule(name)
    assert count_textbook_gates(space) == textbook
    counts = systems.build_test(space).gates_per_step
    assert counts.two_qubit < textbook[0] / 11
    assert counts.rotations < textbook[1] / 4


def test_a_stock_simulator_samples_a_very_long_circuit():
    test = systems.build_test(systems.molecule("H2"), step=0.001)
    simulator = cirq.Simulator(dtype=np.complex128, seed=1)
    bits = simulator.run(test.circuit(1000.3, 0.4), repetitions=10_000).measurements[CONTROL_KEY]
    expected = systems.exact_probability(systems.molecule("H2"), 1000.3, 0.4)
    assert 1 - bits.mean() == pytest.approx(expected, abs=0.02)


def test_an_experiment_is_read_back_from_its_circuit():
    test = systems.build_test(systems.molecule("H2"))
    experiment = read_contents(test.circuit(np.float32(-2.5), 7).freeze())
    assert (experiment.k, experiment.angle) == pytest.approx((-2.5, 7))
    assert experiment.evolution.formula is test.formula


def test_a_changed_circuit_is_not_recognised():
    test = systems.build_test(systems.molecule("H2"))
    other = systems.build_test(systems.molecule("H2"), mapping="parity")
    circuit, first, control = test.circuit(1.0, 0.5), test.qubits[0], test.qubits[-1]
    changed = [
        cirq.X(first) + circuit,
        circuit[:-1],
        circuit[:-1] + cirq.measure(first, key=CONTROL_KEY),
        circuit[:-1] + cirq.measure(control, key="other"),
        circuit[:-1] + cirq.measure(control, key=CONTROL_KEY, invert_mask=(True,)),
        circuit[:2] + cirq.Moment(cirq.rx(0.5).on(control)) + circuit[3:],
        other.circuit(1.0, 0.5)[:1] + circuit[1:],
        circuit.with_noise(cirq.depolarize(0.01)),
    ]
    assert [read_contents(each) for each in changed] == [None] * len(changed)


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"order": 0}, {"step": 0.0}, {"step": -0.1}, {"step": math.nan}]
)
def test_an_impossible_formula_is_refused(options):
    with pytest.raises(InputError, match="Trotter"):
        systems.build_test(systems.molecule("H2"), **options)


@pytest.mark.parametrize(("k", "angle"), [(math.inf, 0.0), (1.0, math.nan)])
def test_an_experiment_must_be_finite(k, angle):
    with pytest.raises(InputError, match="finite"):
        systems.build_test(systems.molecule("H2")).circuit(k, angle)
