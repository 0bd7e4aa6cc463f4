import cirq
import numpy as np
import pytest

from chem_qpe.chemistry.start_states import ci_vectors
from chem_qpe.circuits.gates import count_gates, to_cirq
from chem_qpe.circuits.preparation import count_cnots, prepare
from tests.chemistry.start_states.matrix_product.test_state import draw_state
from tests.circuits import systems


def assert_equal_up_to_sign(state, expected):
    np.testing.assert_allclose(state * np.sign((state @ expected).real), expected, atol=1e-12)


@pytest.mark.parametrize("terms", [1, 2, 3, 5, 12, 32])
@pytest.mark.parametrize("seed", range(3))
def test_any_sparse_state_is_prepared(terms, seed):
    rng = np.random.default_rng(seed)
    support = rng.choice(32, size=terms, replace=False).tolist()
    expected = np.zeros(32)
    expected[support] = rng.normal(size=terms)
    expected /= np.linalg.norm(expected)

    qubits = cirq.LineQubit.range(5)
    circuit = cirq.Circuit(to_cirq(prepare({s: expected[s] for s in support}), qubits))
    state = circuit.final_state_vector(qubit_order=qubits[::-1], dtype=np.complex128)
    assert_equal_up_to_sign(state, expected)


def test_determinants_have_the_signs_of_their_creation_operators():
    space = systems.molecule("H4")
    preparation = systems.build_test(space, reference=systems.H4_MIXTURE).preparation
    expected = systems.reference_vector(space, systems.H4_MIXTURE)
    assert_equal_up_to_sign(cirq.unitary(preparation)[:, 0], expected)


def test_one_determinant_takes_only_x_gates():
    gates = systems.build_test(systems.molecule("H3")).preparation.gates
    assert sorted((gate.name, *gate.qubits) for gate in gates) == [("x", 0), ("x", 1), ("x", 3)]


def test_cost_is_not_exponential_in_the_number_of_determinants():
    state = {1 << qubit: 30**-0.5 for qubit in range(30)}
    assert count_gates(prepare(state)).two_qubit < 30**2


@pytest.mark.parametrize("taper", [False, True])
@pytest.mark.parametrize("mapping", systems.MAPPINGS)
@pytest.mark.parametrize(("name", "bond"), [("H2", 4), ("H3", 2), ("H4", 1), ("H4", 5), ("H4", 16)])
def test_an_mps_is_prepared_in_every_encoding(name, bond, mapping, taper):
    space = systems.molecule(name)
    electrons = tuple(map(len, space.hartree_fock))
    state = draw_state(space.orbitals, electrons)[0].truncated(bond)
    preparation = systems.build_test(
        space, reference=state, mapping=mapping, taper=taper
    ).preparation
    qubits = cirq.LineQubit.range(preparation.hamiltonian.qubits)
    masks = ci_vectors.list_masks(space.orbitals, electrons).ravel().tolist()
    expected = np.zeros(2 ** len(qubits))
    expected[list(map(preparation.hamiltonian.encoding.encode_x, masks))] = (
        state.to_ci_vector().ravel()
    )
    circuit = cirq.Circuit(to_cirq(preparation.gates, qubits))
    found = circuit.final_state_vector(qubit_order=qubits[::-1], dtype=np.complex128)
    np.testing.assert_allclose(found * np.sign((found @ expected).real), expected, atol=1e-6)
    if mapping == "jordan-wigner" and not taper:
        assert preparation.counts.two_qubit == count_cnots(state) <= 3 * space.orbitals * 16**2
