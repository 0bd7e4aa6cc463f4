"""`reference=` with a caller's own CI vector, MPS or circuit."""

import copy
from functools import cache

import cirq
import numpy as np
import pytest
import sympy
from pyscf import fci, gto, mcscf, scf
from scipy.sparse.linalg import expm_multiply

import chem_qpe
from chem_qpe.api import _read_system
from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.execution.dry_run import prepare_state
from tests.circuits import systems

Q = cirq.LineQubit.range(6)
EMPTY, ALPHA, BETA, BOTH = np.eye(4).reshape(4, 1, 4, 1)
QUICK = {"accuracy": 0.01, "min_overlap": 0.7, "seed": 1}


@cache
def solve(atoms, **options):
    return scf.RHF(gto.M(atom=atoms, basis="sto-3g", verbose=0, **options)).run()


def h2():
    return solve("H 0 0 0; H 0 0 2")


def complex_circuit():
    """Two alpha electrons and one beta electron in three orbitals."""
    turns = cirq.givens(0.7)(Q[1], Q[2]), cirq.ISWAP(Q[3], Q[4]) ** 0.4, cirq.CSWAP(*Q[2:5:2], Q[5])
    phases = cirq.T(Q[2]), cirq.CZ(Q[1], Q[3]) ** 0.3, cirq.FSimGate(0.5, 0.2)(Q[0], Q[1])
    return cirq.Circuit(cirq.X.on_each(Q[0], Q[1], Q[3]), turns, phases)


def test_a_ci_vector_is_in_the_callers_orbitals_with_their_signs():
    solver = copy.copy(solve("H 0 0 0; H 0 0 1.9; H 0 0 3.5; H 0 0.4 5.6"))
    solver.mo_coeff = solver.mo_coeff * [1, -1, -1, -1]
    for system in (solver, mcscf.CASCI(solver, 4, 4)):
        energies, vectors = fci.FCI(solver).kernel(nroots=2)
        result = chem_qpe.estimate_energies(system, reference={"ci": vectors[1]}, **QUICK)
        (state,) = result.states
        assert result.reference_energy == pytest.approx(energies[1], abs=1e-7)
        assert abs(state.energy - energies[1]) < 1.7 * state.error
        assert state.multiplicity == 3


def test_an_mps_may_have_any_gauge_and_norm():
    first = np.concatenate([BOTH, EMPTY], axis=2) @ (gauge := np.array([[2.0, 1], [0.5, -3]]))
    second = np.tensordot(np.linalg.inv(gauge), np.concatenate([8 * EMPTY, -6 * BOTH]), 1)
    result = chem_qpe.estimate_energies(h2(), reference={"mps": [first, second]}, **QUICK)
    listed = chem_qpe.estimate_energies(h2(), reference={"20": 0.8, "02": -0.6}, **QUICK)
    assert result.reference_energy == pytest.approx(listed.reference_energy, abs=1e-9)
    assert result.converged
    assert (result.states[0].multiplicity, result.states[0].symmetry) == (1, "Ag")


@pytest.mark.parametrize(
    "keys",
    [
        {"trotter": {"formula": "factorized", "step": 0.02}},
        {"trotter": {"order": 2, "step": 0.02}, "mapping": "bravyi-kitaev"},
        {"trotter": {"order": 1, "step": 0.02}},
    ],
    ids=str,
)
def test_a_circuit_with_complex_amplitudes_gives_its_own_signal(keys):
    space = systems.molecule("H3")
    integrals = chem_qpe.Integrals(space.one_body, space.two_body, 3, space.constant)
    run = prepare_state(*_read_system(integrals, keys | {"reference": complex_circuit()}), 0)
    test, start = run.family.test(run.step), complex_circuit().final_state_vector(dtype=complex)
    assert isinstance(test, HadamardTest)
    assert np.abs(run.task.reference.to_ci_vector().imag).max() > 0.1
    signal = start.conj() @ expm_multiply(0.3j * systems.sparse_hamiltonian(space), start)
    by_gates = systems.gate_by_gate_probability(test, 0.3, 1.0)
    assert by_gates == pytest.approx((1 + (np.exp(-1j) * signal).real) / 2, abs=2e-3)
    assert SectorSampler(0).probability(test.circuit(0.3, 1.0)) == pytest.approx(by_gates, abs=1e-9)


def test_a_circuit_runs_and_its_record_goes_on(tmp_path):
    pair = cirq.ry(1.2)(Q[1]), cirq.S(Q[1]) ** 0.3, cirq.CNOT(Q[1], Q[3]), cirq.CNOT(Q[1], Q[0])
    circuit = cirq.Circuit(pair, cirq.X(Q[0]), cirq.CNOT(Q[0], Q[2]), cirq.Z(Q[1]))
    keys = QUICK | {"reference": circuit, "out": tmp_path}
    first = chem_qpe.estimate_energies(h2(), **keys)
    assert abs(first.states[0].energy - fci.FCI(h2()).kernel()[0]) < 1.7 * first.states[0].error
    assert first.states[0].exact == pytest.approx(fci.FCI(h2()).kernel()[0])
    assert chem_qpe.estimate_energies(h2(), **keys) == first == chem_qpe.load_result(tmp_path)
    finer = chem_qpe.estimate_energies(h2(), **keys | {"accuracy": 0.008})
    assert not any("not used" in warning for warning in finer.warnings)
    with pytest.raises(chem_qpe.InputError, match="only a digest"):
        chem_qpe.estimate_energies(h2(), reference=first.settings["reference"])


def test_a_large_state_is_truncated_with_a_note_and_keeps_its_spin():
    cas = mcscf.CASCI(solve("; ".join(f"H 0 0 {z}" for z in range(8))), 8, 8).run()
    job, target = _read_system(cas, {"reference": {"ci": cas.ci}})
    problem = chem_qpe.qpe.posing.pose(job, target.size_check)
    assert 0.999 < np.vdot(problem.reference.to_ci_vector(), cas.ci) ** 2 < 1 - 1e-9
    assert any("holds 99.9" in warning for warning in problem.chosen.warnings)


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ({"ci": np.ones((3, 2))}, r"shape \(3, 2\).*need \(2, 2\)"),
        ({"ci": np.ones((2, 2, 2))}, "Give one root"),
        ({"ci": np.zeros((2, 2))}, "is zero"),
        ({"ci": [[1, 1j], [0, 0]]}, "is complex"),
        ({"ci": [[1, np.nan], [0, 0]]}, "finite numbers"),
        ({"ci": [[1, 0], [0]]}, "different lengths"),
        ({"ci": np.broadcast_to(1.0, (1500, 1500))}, "too large to hold"),
        ({"mps": [BOTH]}, "1 tensors, and there are 2"),
        ({"mps": "BOTH"}, "one tensor for each"),
        ({"mps": []}, "one tensor for each"),
        ({"mps": [np.ones((1, 2, 1))] * 2}, "left, occupation, right"),
        ({"mps": [np.ones((1, 4, 2)), np.ones((3, 4, 1))]}, r"as in \(2, 4, 1\)"),
        ({"mps": [np.ones((1, 4, 2000)), np.ones((2000, 4, 1))]}, "too large to hold"),
        (
            {"mps": [np.concatenate([BOTH, 0 * BOTH], 2), np.concatenate([0 * BOTH, BOTH])]},
            "is zero",
        ),
        ({"mps": [BOTH, EMPTY + ALPHA]}, "mixes numbers of electrons"),
        ({"mps": [BOTH, BETA]}, "1 alpha and 2 beta"),
        (cirq.Circuit(cirq.X(Q[0]), cirq.H(Q[2])), "mixes numbers of electrons"),
        (cirq.Circuit(cirq.X(Q[0]), cirq.measure(Q[0])), "has a measurement"),
        (cirq.Circuit(cirq.reset(Q[0])), "not a unitary gate"),
        (cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t")), "no value for t"),
        (cirq.Circuit(cirq.X(Q[4])), r"LineQubit\(0\) to cirq.LineQubit\(3\)"),
        (cirq.Circuit(), "0 alpha and 0 beta"),
        (cirq.Circuit(cirq.X.on_each(Q[:2])), "Qubits 0 to 1 hold the alpha electrons"),
        ({"circuit": "X"}, "takes a cirq.Circuit"),
        ({"dmrg": 0}, "from 1 to 256"),
    ],
)
def test_a_faulty_state_is_refused_before_any_shot(reference, words):
    with pytest.raises(chem_qpe.InputError, match=words):
        chem_qpe.estimate_energies(h2(), reference=reference, sampler=cirq.ZerosSampler())


@pytest.mark.parametrize(
    "space",
    [{"orbitals": 2}, {"atomic": ["H 1s"]}, {"electrons": 2, "orbitals": 2, "optimize": True}],
)
def test_a_state_is_refused_in_orbitals_that_are_not_the_callers(space):
    with pytest.raises(chem_qpe.InputError, match="would change them"):
        chem_qpe.estimate_energies(h2(), reference={"ci": np.eye(2)}, active_space=space)
