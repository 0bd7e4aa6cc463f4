"""The factorized formula: its fit, its gates and its kernel, against outside code."""

from dataclasses import replace
from functools import cache

import numpy as np
import openfermion
import pytest
from pyscf.fci import cistring
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from scipy.linalg import expm
from scipy.stats import unitary_group

from chem_qpe.backends.sector.propagator import Propagator
from chem_qpe.backends.sector.sampler import SectorSampler, make_propagator
from chem_qpe.chemistry.mean_field import build_fock, hartree_fock_energy, to_occupations
from chem_qpe.circuits.export import write_circuit
from chem_qpe.circuits.formulas.factorization import Factorizer
from chem_qpe.circuits.formulas.factorized import (
    FactorizedFormula,
    count_cycle,
    factorize,
    list_visits,
)
from chem_qpe.circuits.givens import decompose
from chem_qpe.circuits.hadamard_test import HadamardTest
from tests.circuits import systems


@cache
def build(space, layers, step=0.2):
    factorizer = Factorizer(space)
    fits = factorizer.list_fits()
    fit = next(fit for fit in fits if len(fit.rotations) == layers) if layers else [*fits][-1]
    occupations = to_occupations(space.hartree_fock, space.orbitals)
    return FactorizedFormula(factorize(space, factorizer, fit, occupations), step)


@pytest.mark.parametrize("size", range(1, 8))
def test_givens_rotations_multiply_to_their_matrix(size):
    dense = unitary_group.rvs(size + 1, random_state=size)
    for matrix in (dense, np.eye(size)[::-1] + 0j, np.eye(size) + 0j):
        product, (*rotations, phases) = np.eye(len(matrix), dtype=complex), decompose(matrix)
        for k, c, s in zip(*rotations, strict=True):
            product[k : k + 2] = [[c, -s.conjugate()], [s, c]] @ product[k : k + 2]
        assert phases[:, None] * product == pytest.approx(matrix, abs=1e-12)


def test_the_terms_and_the_residual_add_up_to_h_at_its_electron_count():
    space = systems.molecule("H3")
    fitted = build(space, 2).hamiltonian
    rest = replace(
        space, constant=fitted.constant, one_body=fitted.one_body, two_body=0 * space.two_body
    )
    total = sum(map(systems.sparse_hamiltonian, [rest, fitted.residual, *fitted.list_terms()]))
    difference = total - systems.sparse_hamiltonian(space)
    assert abs(openfermion.jw_number_restrict_operator(difference, 3, 6)).max() < 1e-7
    assert abs(systems.sparse_hamiltonian(fitted.residual)).max() > 1e-4


def test_the_fit_keeps_the_mean_field_and_ignores_rounding_in_the_integrals():
    space = systems.molecule("LiH")
    fitted = build(space, 3).hamiltonian
    residual = fitted.residual
    assert hartree_fock_energy(residual) == pytest.approx(0, abs=1e-12)
    assert (
        np.abs(build_fock(residual.one_body, residual.two_body, space.hartree_fock)).max() < 1e-12
    )
    again = build(replace(space, two_body=space.two_body * (1 + 1e-13)), 3).hamiltonian
    assert np.array_equal(again.layers.rotations, fitted.layers.rotations)


def test_the_last_fit_is_exact_and_its_error_falls_as_the_step_squared():
    space = systems.random_space(3, 2, 1)
    formula, reference = build(space, None), systems.hartree_fock(space)
    assert np.abs(formula.hamiltonian.residual.two_body).max() < 1e-12
    tests = (HadamardTest(replace(formula, step=step), reference) for step in (0.02, 0.01))
    exact = systems.exact_probability(space, 1.6, 0.4)
    coarse, fine = (SectorSampler().probability(test.circuit(1.6, 0.4)) - exact for test in tests)
    assert coarse / fine == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("k", [0, 0.3, 1.6, 1.9, -1.9])
@pytest.mark.parametrize(("name", "reference"), [("H3", None), ("H4", systems.H4_MIXTURE)])
def test_qiskit_finds_the_samplers_probability_and_our_gate_count(name, reference, k, tmp_path):
    space = systems.molecule(name)
    test = HadamardTest(build(space, 3), reference or systems.hartree_fock(space))
    write_circuit(test, k, 0.7, tmp_path / "test.qasm")
    circuit = qasm2.load(tmp_path / "test.qasm", strict=True)
    gates, ours = circuit.count_ops(), test.gates(k)
    angles = [gate.params[0] for gate in circuit.data if gate.name in ("rz", "ry")]
    assert (gates.get("cx", 0), systems.count_rotations(angles)) == (ours.two_qubit, ours.rotations)
    assert circuit.depth() <= ours.depth
    assert test.formula.counts.two_qubit == count_cycle(space.orbitals, 3)
    circuit.remove_final_measurements()
    zero = Statevector(circuit).probabilities([2 * space.orbitals])[0]
    assert zero == pytest.approx(SectorSampler().probability(test.circuit(k, 0.7)), abs=1e-10)
    assert zero == pytest.approx(systems.exact_probability(space, k, 0.7, reference), abs=5e-3)


def slow_cycle(formula, electrons, state, time):
    """Rotate each spin by the minors of the orbitals' matrix, and apply each layer's phases."""
    fitted = formula.hamiltonian
    strings = [np.array(cistring.gen_occslst(range(fitted.orbitals), count)) for count in electrons]
    alpha, beta = (np.eye(fitted.orbitals)[each].sum(axis=1) for each in strings)
    counts, (rotations, couplings) = alpha[:, None] + beta, fitted.layers
    drift = expm(1j * time * fitted.one_body / (2 * len(rotations) - 2))

    def phases(layer, share):
        energies = (counts @ couplings[layer] / 2 - fitted.fields[layer]) * counts
        return np.exp(1j * share * time * energies.sum(axis=2))

    state, at = state.reshape(counts.shape[:2]) * phases(0, 0.5), 0
    for layer, share in list_visits(len(rotations)):
        turn = rotations[layer].T @ drift @ rotations[at]
        left, right = (np.linalg.det(turn[s[:, None, :, None], s[:, None]]) for s in strings)
        state, at = left @ state @ right.T * phases(layer, share), layer
    return (state * phases(0, -0.5)).ravel()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "size", [(6, 3, 3), (6, 4, 1), (5, 2, 0), (4, 4, 2), (2, 2, 2), (1, 1, 0)], ids=str
)
def test_the_kernel_matches_the_slow_cycle(size, threads, monkeypatch):
    monkeypatch.setattr(Propagator, "threads", threads)
    space = systems.random_space(*size)
    propagator = make_propagator(formula := build(space, 3), systems.hartree_fock(space))
    state = np.random.default_rng(0).normal(size=(len(propagator.start), 2)) @ [1, 1j]
    expected = slow_cycle(formula, size[1:], state, 0.37)
    assert propagator.advance(state, 0.37) == pytest.approx(expected, abs=1e-11)
