import numpy as np
import openfermion
import pytest

from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.chemistry.active_space import Determinant
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.circuits.hamiltonian import qubit_hamiltonian
from tests.circuits import systems
from tests.circuits.test_hamiltonian import to_openfermion

TRIPLET = DeterminantList(
    2, (Determinant((0,), (1,)), Determinant((1,), (0,))), (0.5**0.5, -(0.5**0.5))
)
HIGH_SPIN = DeterminantList(2, (Determinant((0, 1), ()),), (1.0,))
ODD = DeterminantList(4, (Determinant((0, 1, 2), (0,)), Determinant((0, 1, 3), (1,))), (0.6, -0.8))
CASES = [
    ("He", None, 0),
    ("H2", None, 1),
    ("H2", TRIPLET, 1),
    ("H2", HIGH_SPIN, 1),
    ("HeH+", None, 2),
    ("H3", None, 4),
    ("H4", None, 5),
    ("H4", ODD, 5),
    ("H4", systems.H4_MIXTURE, 6),
]


@pytest.mark.parametrize("mapping", systems.MAPPINGS)
@pytest.mark.parametrize(("name", "reference", "qubits"), CASES)
def test_tapered_gates_give_the_exact_probability(name, reference, qubits, mapping):
    space = systems.molecule(name)
    test = systems.build_test(space, mapping=mapping, reference=reference, taper=True, step=0.1)
    assert test.formula.hamiltonian.qubits == qubits
    found = systems.gate_by_gate_probability(test, -0.55, 0.7)
    assert found == pytest.approx(systems.exact_probability(space, -0.55, 0.7, reference), abs=3e-4)
    whole = systems.build_test(space, reference=reference, step=0.1).circuit(-0.55, 0.7)
    for circuit in whole, test.circuit(-0.55, 0.7):
        assert found == pytest.approx(SectorSampler().probability(circuit), abs=1e-12)


@pytest.mark.parametrize("order", [1, 4])
def test_tapering_keeps_the_other_formulas_too(order):
    tests = (systems.build_test(systems.molecule("H3"), order=order, taper=t) for t in (0, 1))
    whole, tapered = (systems.gate_by_gate_probability(test, 0.8, 0.3) for test in tests)
    assert tapered == pytest.approx(whole, abs=1e-12)


@pytest.mark.parametrize("mapping", systems.MAPPINGS)
@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (2, 1), (2, 2), (3, 0)])
def test_the_tapered_spectrum_is_that_of_the_references_sector(mapping, alpha, beta):
    space = systems.random_space(3, alpha, beta)
    tapered = qubit_hamiltonian(space, mapping).tapered(systems.hartree_fock(space))
    matrix = openfermion.get_sparse_operator(to_openfermion(tapered), tapered.qubits).toarray()
    high, low = (np.bitwise_count(half) % 2 for half in np.divmod(np.arange(64), 8))
    sector = np.flatnonzero((high == alpha % 2) & (low == beta % 2))
    expected = systems.sparse_hamiltonian(space).toarray()[np.ix_(sector, sector)]
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix), np.linalg.eigvalsh(expected), atol=1e-10)
