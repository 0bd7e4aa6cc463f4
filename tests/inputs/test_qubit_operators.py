"""Qubit operators from OpenFermion's own transforms, against their integrals and full CI."""

import subprocess
import sys

import cirq
import numpy as np
import openfermion as of
import pytest
import sympy
from pyscf import fci

import chem_qpe
from chem_qpe.chemistry.integrals import symmetrize
from chem_qpe.errors import InputError
from chem_qpe.inputs import qubit_operators
from tests.chemistry.support import H2, LIH, lowest, pyscf_integrals, solve
from tests.inputs.operators import in_blocks, interaction_operator


def random_integrals(orbitals):
    rng = np.random.default_rng(orbitals)
    one_body = rng.normal(size=(orbitals,) * 2)
    return one_body + one_body.T, symmetrize(rng.normal(size=(orbitals,) * 4)), rng.normal()


def read(operator):
    return qubit_operators.read_qubit_operator(operator, 2, None, lambda orbitals: None)


FERMIONS = of.get_fermion_operator(interaction_operator(*random_integrals(3)))
QUBITS = of.jordan_wigner(FERMIONS)
PAULI_SUM = of.qubit_operator_to_pauli_sum(QUBITS)


def plus(term, weight=0.1):
    added = of.FermionOperator(term, weight)
    return QUBITS + of.jordan_wigner(added + of.hermitian_conjugated(added))


@pytest.mark.parametrize("orbitals", [1, 2, 3, 4])
@pytest.mark.parametrize("order", [lambda operator: operator, in_blocks])
def test_the_integrals_come_back_in_either_spin_order(orbitals, order):
    one_body, two_body, constant = random_integrals(orbitals)
    qubits = of.jordan_wigner(order(interaction_operator(one_body, two_body, constant)))
    for operator in (qubits, of.qubit_operator_to_pauli_sum(qubits)):
        found = read(operator)
        np.testing.assert_allclose(found.one_body, one_body, atol=1e-10)
        np.testing.assert_allclose(found.two_body, two_body, atol=1e-10)
        assert found.constant == pytest.approx(constant, abs=1e-10)


def test_a_molecule_has_its_full_ci_energy():
    one_body, two_body, constant = pyscf_integrals(LIH)
    qubits = of.jordan_wigner(interaction_operator(one_body, two_body, constant))
    before = dict(qubits.terms)
    for electrons in ((2, 2), (2, 1)):
        expected, _ = fci.direct_spin1.kernel(one_body, two_body, 6, electrons, ecore=constant)
        assert lowest(solve(qubits, sum(electrons))) == pytest.approx(expected, abs=1e-6)
    assert qubits.terms == before


def test_the_public_functions_take_qubit_operators():
    qubits = of.jordan_wigner(interaction_operator(*pyscf_integrals(H2)))
    paulis = of.qubit_operator_to_pauli_sum(qubits)
    result = chem_qpe.estimate_energies(paulis, electrons=2, seed=1)
    assert result.states[0].energy == pytest.approx(-1.137270, abs=1.6e-3)
    assert chem_qpe.estimate_resources(qubits, electrons=2).t_gates > 0
    assert chem_qpe.build_circuit(paulis, 1.0, electrons=2).all_qubits()
    with pytest.raises(InputError, match="electrons=N"):
        chem_qpe.build_circuit(cirq.Z(cirq.LineQubit(1)), 1.0)


def test_a_hubbard_dimer_has_its_known_energy():
    qubits = of.jordan_wigner(of.fermi_hubbard(2, 1, 1.0, 4.0, periodic=False))
    assert lowest(solve(qubits, 2)) == pytest.approx(2 - np.sqrt(8))


def test_qubits_are_sorted_and_idle_line_qubits_count():
    for qubits in (cirq.GridQubit.rect(2, 3), cirq.NamedQubit.range(8, 14, prefix="q")):
        found = read(PAULI_SUM.with_qubits(*qubits))
        np.testing.assert_allclose(found.two_body, read(QUBITS).two_body, atol=1e-12)
    shifted = read(PAULI_SUM.with_qubits(*cirq.LineQubit.range(2, 8)))
    np.testing.assert_allclose(shifted.one_body, np.pad(read(QUBITS).one_body, (1, 0)), atol=1e-12)


def test_one_pauli_string_can_be_a_hamiltonian():
    a, b = cirq.LineQubit.range(2)
    assert lowest(solve(0.5 * cirq.Z(a) * cirq.Z(b), 1)) == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (of.QubitOperator(), "empty"),
        (of.QubitOperator((), 2.0), "empty, or a constant"),
        (of.QubitOperator("Z1", 0.0), "empty"),
        (cirq.PauliSum(), "empty"),
        (cirq.PauliString(), "empty"),
        (cirq.X(cirq.LineQubit(0)), "odd number of qubits"),
        (QUBITS + of.QubitOperator("Z6"), "odd number of qubits"),
        (of.QubitOperator("Z1", sympy.Symbol("t")), "symbolic"),
        (cirq.PauliString(cirq.Z(cirq.LineQubit(1)), coefficient=sympy.Symbol("t")), "symbolic"),
        (of.QubitOperator("Z1", np.nan), "finite"),
        (QUBITS + of.jordan_wigner(of.FermionOperator("0^ 2")), "not Hermitian"),
        (plus("0^ 2", 0.1j), "is complex"),
        (of.bravyi_kitaev(FERMIONS), "electron count.*Bravyi-Kitaev"),
        (of.binary_code_transform(FERMIONS, of.parity_code(6)), "electron count.*parity"),
        (of.symmetry_conserving_bravyi_kitaev(FERMIONS, 6, 2), "electron count.*tapered"),
        (of.QubitOperator("Z0 Z1") + of.QubitOperator("X0"), "electron count.*spin models"),
        (plus("0^ 1^"), "electron count"),
        (plus("0^ 1"), "does not conserve spin"),
        (plus("0^ 2^ 1 3"), "does not conserve spin"),
        (plus("0^ 0"), "treats the two spins differently"),
        (plus("0^ 2^ 2 0"), "treats the two spins differently"),
        (plus("0^ 0", 1e-4), "spins differently.*rounded"),
        (plus("0^ 1^ 2^ 2 1 0"), "three-body"),
        (of.QubitOperator(f"Z{10**12}"), "limit is 128"),
        (cirq.Z(cirq.LineQubit(10**12)), "limit is 128"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_operators_are_refused_with_the_reason(operator, message):
    with pytest.raises(InputError, match=message) as refusal:
        solve(operator, 2)
    assert "molecule" not in str(refusal.value).lower()


def test_no_single_change_of_a_weight_goes_unseen():
    for term in filter(None, QUBITS.terms):
        changed = QUBITS + of.QubitOperator(term, 0.01)
        if term in [((q, "Z"), (q + 1, "Z")) for q in (0, 2, 4)]:  # This only changes (pp|pp).
            assert read(changed).two_body.sum() == pytest.approx(read(QUBITS).two_body.sum() + 0.04)
        else:
            with pytest.raises(InputError):
                read(changed)


def test_a_large_operator_needs_an_active_space_and_is_refused_unread(monkeypatch):
    qubits = of.jordan_wigner(of.fermi_hubbard(18, 1, 1.0, 4.0, periodic=False))
    assert solve(qubits, 18, active_space=(2, 2)).orbitals == 2
    monkeypatch.delattr(qubit_operators, "_to_strings")
    with pytest.raises(InputError, match="36 qubits"):
        chem_qpe.estimate_energies(qubits, electrons=18)


def test_neither_library_is_imported_for_other_systems():
    code = (
        "import sys, chem_qpe; from tests.chemistry.support import solve;"
        "solve(chem_qpe.Integrals([[1]], [[[[1]]]], 2));"
        "print({'cirq', 'openfermion'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
