import numpy as np
import openfermion
import pytest
import scipy.sparse

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.circuits.hadamard_test import read_contents
from chem_qpe.circuits.hamiltonian import couplings, qubit_hamiltonian
from chem_qpe.circuits.mapping import bits_of
from chem_qpe.errors import InputError
from tests.circuits import systems

TRANSFORMS = {
    "jordan-wigner": lambda operator, qubits: openfermion.jordan_wigner(operator),
    "bravyi-kitaev": openfermion.bravyi_kitaev,
    "parity": lambda operator, qubits: openfermion.binary_code_transform(
        operator, openfermion.parity_code(qubits)
    ),
}


def to_openfermion(hamiltonian):
    encoding = hamiltonian.encoding
    total = openfermion.QubitOperator((), hamiltonian.identity)
    for group in hamiltonian.sweep:
        x = openfermion.QubitOperator([(q, "X") for q in bits_of(encoding.encode_x(group.flip))])
        for z, weight in hamiltonian.encode(group).items():
            total += x * openfermion.QubitOperator([(q, "Z") for q in bits_of(z)], weight)
    return total


@pytest.mark.parametrize("mapping", systems.MAPPINGS)
def test_strings_are_those_of_openfermion(mapping):
    space = systems.random_space(3, 2, 1)
    expected = TRANSFORMS[mapping](systems.fermion_operator(space), 6)
    hamiltonian = qubit_hamiltonian(space, mapping)
    assert (to_openfermion(hamiltonian) - expected).induced_norm() < 1e-10
    assert hamiltonian.strings == len(expected.terms)


def test_water_has_the_known_numbers_of_strings_and_groups():
    hamiltonian = qubit_hamiltonian(systems.molecule("water"))
    assert (hamiltonian.qubits, hamiltonian.strings, len(hamiltonian.sweep)) == (14, 1086, 162)


def test_each_group_conserves_the_electrons_of_each_spin():
    determinants = np.arange(256, dtype=np.uint64)
    for group in qubit_hamiltonian(systems.random_space(4, 2, 2)).sweep:
        sources = determinants[np.abs(group.elements(determinants)) > 1e-12]
        assert len(sources)
        for spin in 0x0F, 0xF0:
            before, after = sources & spin, (sources ^ group.flip) & spin
            np.testing.assert_array_equal(np.bitwise_count(before), np.bitwise_count(after))


@pytest.mark.parametrize(("name", "reference"), [("H3", None), ("H4", systems.H4_MIXTURE)])
def test_couplings_match_the_full_matrix(name, reference):
    space = systems.molecule(name)
    reference = reference or systems.hartree_fock(space)
    matrix, vector = systems.sparse_hamiltonian(space), systems.reference_vector(space, reference)
    mean = (vector @ matrix @ vector).real
    residual = (matrix @ vector - mean * vector).real
    gaps = matrix.diagonal().real - mean

    assert reference.find_moments(space) == pytest.approx((mean, residual @ residual), abs=1e-9)
    found = couplings(qubit_hamiltonian(space), reference, mean)
    terms = (matrix - scipy.sparse.diags(matrix.diagonal())).real.power(2) @ vector**2
    assert found.amplitudes**2 @ found.gaps == pytest.approx(terms @ gaps, abs=1e-9)


def test_the_highest_of_64_qubits_is_usable():
    one_body = np.diag(np.arange(32.0))
    one_body[0, 31] = one_body[31, 0] = 0.5
    space = ActiveSpace(0.0, one_body, np.zeros((32,) * 4), Determinant((0,), (31,)))
    test = systems.build_test(space, mapping="parity")
    found = couplings(test.formula.hamiltonian, systems.hartree_fock(space), 31)
    assert systems.hartree_fock(space).find_moments(space) == pytest.approx((31, 0.5))
    assert sorted(found.gaps) == pytest.approx([-31, 31])
    assert {
        q for gate in read_contents(test.circuit(0.1, 0)).list_gates() for q in gate.qubits
    } == set(range(65))


def test_more_than_64_qubits_are_refused():
    space = ActiveSpace(0.0, np.eye(33), np.zeros((33,) * 4), Determinant((0,), (0,)))
    with pytest.raises(InputError, match="66 qubits"):
        qubit_hamiltonian(space)


def test_an_unknown_mapping_is_refused():
    with pytest.raises(InputError, match="bravyi-kitaev"):
        qubit_hamiltonian(systems.molecule("H2"), "bk")
