import cirq
import numpy as np
import pytest

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.circuits.hadamard_test import Evolution
from tests.circuits import systems


@pytest.mark.parametrize(("order", "version"), [(1, 2), (2, 1), (2, 2), (4, 2)])
@pytest.mark.parametrize("k", [0.0, 0.2, 1.9, -1.9, 3.6])
def test_matrix_decomposition_and_counts_agree(order, version, k):
    test = systems.build_test(systems.molecule("H2"), order=order, version=version)
    gate = Evolution(test.formula, k)
    assert gate.counts().two_qubit == sum(name == "cx" for name, *_ in gate.gates())
    qubits = [cirq.LineQubit(i) for i in (3, 0, 4, 1, 2)]
    whole = cirq.Circuit(gate.on(*qubits))
    np.testing.assert_allclose(
        whole.unitary(), systems.decompose(whole).unitary(qubit_order=sorted(qubits)), atol=1e-12
    )


def test_cirq_runs_a_larger_evolution_from_its_gates():
    test = systems.build_test(systems.random_space(5, 1, 1))
    circuit = cirq.drop_terminal_measurements(test.circuit(0.002, 1.0))
    state = cirq.Simulator(dtype=np.complex128).simulate(circuit).final_state_vector
    expected = systems.exact_probability(systems.random_space(5, 1, 1), 0.002, 1.0)
    assert np.sum(np.abs(state[::2]) ** 2) == pytest.approx(expected, abs=1e-7)


def test_cirq_runs_a_circuit_whose_matrix_would_not_fit_in_memory():
    space = ActiveSpace(0.0, np.diag(np.arange(9.0)), np.zeros((9,) * 4), Determinant((2,), (8,)))
    circuit = cirq.drop_terminal_measurements(systems.build_test(space).circuit(0.2, 0.5))
    state = cirq.Simulator(dtype=np.complex128).simulate(circuit).final_state_vector
    assert np.sum(np.abs(state[::2]) ** 2) == pytest.approx((1 + np.cos(10 * 0.2 - 0.5)) / 2)


def test_the_diagram_marks_the_control():
    diagram = str(systems.build_test(systems.molecule("H2")).circuit(2.5, 0.0))
    assert "reference───exp(iH·2.5)" in diagram
    assert "@" in diagram.splitlines()[-1]
