"""Small systems, and answers for them from OpenFermion, Cirq and SciPy."""

import itertools
from functools import cache

import cirq
import numpy as np
import openfermion
from pyscf import gto
from scipy.sparse.linalg import expm_multiply

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.circuits.formulas.trotter_suzuki import make_formula
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.circuits.hamiltonian import qubit_hamiltonian
from chem_qpe.inputs.systems import active_space_of

MAPPINGS = ("jordan-wigner", "bravyi-kitaev", "parity")

_MOLECULES = {
    "H2": ("H 0 0 0; H 0 0 0.7414", 0),
    "HeH+": ("He 0 0 0; H 0 0 0.774", 0),
    "He": ("He 0 0 0", 0),
    "H3": ("H 0 0 0; H 0 0 0.9; H 0 0.8 1.5", 1),
    "H4": ("H 0 0 0; H 0 0 1.5; H 0 0 3.0; H 0 0 4.5", 0),
    "LiH": ("Li 0 0 0; H 0 0 1.5949", 0),
    "water": ("O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", 0),
}

# Determinants of H4 from both of its symmetries, with signs that matter.
H4_MIXTURE = DeterminantList(
    4,
    (
        Determinant((0, 1), (0, 1)),
        Determinant((0, 2), (0, 1)),
        Determinant((0, 1), (1, 3)),
        Determinant((2, 3), (0, 3)),
    ),
    (0.7, -0.5, 0.1, 0.5),
)


@cache
def molecule(name):
    atoms, spin = _MOLECULES[name]
    mole = gto.M(
        atom=atoms, basis="sto-3g", spin=spin, charge=name.count("+"), symmetry=True, verbose=0
    )
    return active_space_of(mole, Selection(), check=lambda size: None).space


def random_space(orbitals, alpha, beta):
    """Integrals with no symmetry beyond that of real orbitals."""
    rng = np.random.default_rng(orbitals)
    one_body = rng.normal(size=(orbitals,) * 2)
    two_body = rng.normal(scale=0.05, size=(orbitals,) * 4)
    for axes in (1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1):
        two_body = two_body + two_body.transpose(axes)
    occupied = Determinant(tuple(range(alpha)), tuple(range(beta)))
    return ActiveSpace(0.3, one_body + one_body.T, two_body, occupied)


def hartree_fock(space):
    return DeterminantList(space.orbitals, (space.hartree_fock,))


def build_formula(
    space, *, mapping="jordan-wigner", order=2, step=0.3, reference=None, taper=False, **version
):
    hamiltonian, reference = qubit_hamiltonian(space, mapping), reference or hartree_fock(space)
    hamiltonian = hamiltonian.tapered(reference) if taper else hamiltonian
    return make_formula(hamiltonian, order, step, **version), reference


def build_test(space, **options):
    return HadamardTest(*build_formula(space, **options))


@cache
def fermion_operator(space):
    """H term by term from its definition, with the alpha spin orbitals first."""
    spins = (0, space.orbitals)
    operator = openfermion.FermionOperator((), space.constant)
    for a in spins:
        for (p, q), value in np.ndenumerate(space.one_body):
            operator += openfermion.FermionOperator(((p + a, 1), (q + a, 0)), value)
        for b in spins:
            for (p, q, r, s), value in np.ndenumerate(space.two_body):
                term = (p + a, 1), (r + b, 1), (s + b, 0), (q + a, 0)
                operator += openfermion.FermionOperator(term, value / 2)
    return operator


@cache
def sparse_hamiltonian(space):
    return openfermion.get_sparse_operator(fermion_operator(space), 2 * space.orbitals)


def reference_vector(space, reference):
    """The reference, from creation operators applied to the vacuum."""
    n = space.orbitals
    creation = openfermion.FermionOperator()
    for (alpha, beta), value in zip(reference.determinants, reference.coefficients, strict=True):
        modes = [*alpha, *(n + q for q in beta)]
        creation += openfermion.FermionOperator([(mode, 1) for mode in modes], value)
    return openfermion.get_sparse_operator(creation, 2 * n)[:, 0].toarray().ravel()


def exact_probability(space, k, angle, reference=None):
    vector = reference_vector(space, reference or hartree_fock(space))
    signal = vector.conj() @ expm_multiply(1j * k * sparse_hamiltonian(space), vector)
    return (1 + (np.exp(-1j * angle) * signal).real) / 2


def decompose(circuit):
    """The circuit in Cirq's own one- and two-qubit gates."""
    return cirq.Circuit(
        cirq.decompose(circuit, keep=lambda op: type(op.gate).__module__.startswith("cirq."))
    )


def gate_by_gate_probability(test, k, angle):
    return simulate(test.program(k, angle).unrolled())


def simulate(circuit, noise=None):
    """The probability that the measured qubit reads 0, from Cirq's simulators, gate by gate."""
    (control,) = circuit[-1].qubits
    order = [*sorted(circuit.all_qubits() - {control}), control]
    if noise is None:
        simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
        state = simulator.simulate(circuit[:-1], qubit_order=order).final_state_vector
        return np.sum(np.abs(state[::2]) ** 2)
    noisy = circuit.with_noise(noise).all_operations()
    gates = cirq.Circuit(itertools.takewhile(lambda op: not cirq.is_measurement(op), noisy))
    result = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(gates, qubit_order=order)
    return result.final_density_matrix.diagonal()[::2].sum().real


def count_rotations(angles):
    """Count the angles that are no multiple of π/4, and so need synthesis."""
    return int(np.sum(np.abs(np.sin(4 * np.asarray(angles))) > 1e-11))
