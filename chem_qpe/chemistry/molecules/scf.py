"""Hartree-Fock that is checked for convergence and for stability."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple
from warnings import catch_warnings

import numpy as np
from pyscf import ao2mo, gto, scf
from scipy.linalg import expm, svdvals
from scipy.sparse.linalg import LinearOperator, minres

from chem_qpe.chemistry.mean_field import Array, fill_in_order
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.molecules.orbitals import Orbitals, choose_basis, sort_orbitals, standardize

# Energies in an active space are linear in the orbital gradient, which PySCF takes to the square
# root of this.
_ENERGY_TOLERANCE = 1e-12
# Newton steps go on to this gradient, where integrals that symmetry forbids are below 1e-9.
_POLISHED_GRADIENT = 1e-11
# They are safe only this near a solution, and from there a few are enough.
_CONVERGED_GRADIENT = 1e-4
_NEWTON_STEPS = 3
# Instabilities lie among the rotations of lowest energy. Each one tried costs a Fock build.
_SOFT_ROTATIONS = 64
# In hartree. Rotating a broken-symmetry solution as a whole gives zero, up to this much noise.
_FLAT_CURVATURE = 1e-5
# In radians: far enough from a saddle point that the solver does not return to it.
_DOWNHILL_STEP = 0.5
# Each descent lowers the energy, and molecules rarely need more than three.
_MAX_DESCENTS = 8
# In hartree: a closed shell with so wide a gap is in its lowest configuration. Judged: the gaps of
# organic molecules are wider, and those of metals and stretched bonds are not.
_SAFE_GAP = 0.3
# PySCF's guesses from Hückel theory and from atomic potentials fill a metal's shells differently.
_OTHER_GUESSES = ("huckel", "vsap")
# In hartree: well above the noise between the members of a degenerate level.
_LOWER = 1e-4
# Breaking a symmetry turns an orbital by at most 45°, which leaves half of it. Another
# configuration leaves next to none.
_SAME_ORBITAL = 0.3

Unstable = Literal["descend", "warn", "reoccupy", "accept"]


class Solution(NamedTuple):
    """A finished PySCF calculation, its sorted orbitals, and what is doubtful about it."""

    solver: scf.hf.SCF
    orbitals: Orbitals
    warnings: tuple[str, ...]


def solve_hartree_fock(
    symmetric: gto.Mole, hcore: Array, *, unstable: Unstable, start: Array | None = None
) -> Solution:
    """Run RHF or ROHF in the molecule's point group.

    Args:
        unstable: What to do at a saddle point: go down from it, warn, go down only to another
            configuration of the same symmetry, or accept it.
        start: A density of each spin, whose configuration is kept.
    """
    solver = make_solver(symmetric, hcore)
    solver = _run_from_atoms(solver) if start is None else _relax(solver, start)
    if not solver.converged:
        # From where the iteration stalled, the nearest solution may be a high saddle point.
        solver = _run_second_order(solver, solver.mol, solver.mo_coeff, solver.mo_occ)
        solver = _descend(solver, keep_symmetry=True)
    warnings: list[str] = []
    if unstable == "reoccupy" and solver.converged:
        solver, warnings = _reoccupy(solver)
    judged = unstable in ("descend", "warn") and solver.converged
    saddle = judged and find_instability(solver) is not None
    if saddle and unstable == "descend":
        solver = _descend(solver, keep_symmetry=False)
        saddle = find_instability(solver) is not None

    if not solver.converged:
        warnings.append(
            "The SCF did not converge, even with a second-order solver. The start state may be "
            "poor, and energies in an active space depend on where it stopped."
        )
    if saddle:
        warnings.append(
            "The Hartree-Fock solution is unstable: a lower one exists, usually of broken "
            "symmetry. This one is kept, so that the active orbitals keep their symmetry. It may "
            "have little overlap with the ground state."
        )
    return Solution(solver, sort_orbitals(read_orbitals(solver)), tuple(warnings))


def make_solver(mole: gto.Mole, hcore: Array) -> scf.hf.SCF:
    """Give a silent RHF or ROHF solver, not yet run, with this one-electron Hamiltonian."""
    solver = _silence(scf.ROHF(mole) if mole.spin else scf.RHF(mole))
    solver.get_hcore = lambda *_: hcore
    return solver


def store_integrals(solver: scf.hf.SCF, eri: Array | None = None) -> scf.hf.SCF:
    """Give a solver that is not run its two-electron integrals, if they fit in PySCF's memory."""
    if eri is None and solver._is_mem_enough():
        eri = solver.mol.intor("int2e", aosym="s8")
    return solver.set(_eri=eri)


def make_model(
    constant: float, one_body: Array, two_body: Array, alpha: int, beta: int
) -> scf.hf.SCF:
    """Give a solver, not yet run, whose basis is the orbitals of these integrals."""
    mole = gto.M(verbose=0, parse_arg=False)
    mole.nelectron, mole.spin, mole.nao = alpha + beta, alpha - beta, len(one_body)
    mole.incore_anyway = True
    solver = _silence((scf.rohf.ROHF if mole.spin else scf.hf.RHF)(mole))
    solver.get_hcore = lambda *_: one_body
    solver.get_ovlp = lambda *_: np.eye(len(one_body))
    solver.energy_nuc = lambda *_: constant
    solver._eri = ao2mo.restore(8, two_body, len(one_body))
    return solver


def solve_model(solver: scf.hf.SCF) -> Orbitals:
    """Find the Hartree-Fock orbitals of a solver from `make_model`."""
    # Electrons spread evenly over sites keep the model's symmetry, and screen its nuclei.
    spread = np.multiply.outer(solver.mol.nelec, np.eye(solver.mol.nao) / solver.mol.nao)
    solver.kernel(spread if solver.mol.spin else spread.sum(axis=0))
    if not solver.converged:
        solver = solver.newton().run(solver.mo_coeff, solver.mo_occ)
    orbitals = sort_orbitals(read_orbitals(solver))
    return replace(orbitals, coefficients=standardize(orbitals, list(range(solver.mol.nao))))


def read_orbitals(solver: scf.hf.SCF) -> Orbitals:
    """Copy out a solver's orbitals, in its order."""
    irreps = getattr(solver.mo_coeff, "orbsym", None)
    return Orbitals(
        np.array(solver.mo_coeff),
        np.array(solver.mo_energy),
        np.rint(solver.mo_occ).astype(int),
        np.zeros(len(solver.mo_occ), dtype=int) if irreps is None else np.array(irreps),
    )


def find_instability(solved: scf.hf.SCF, *, keep_symmetry: bool = False) -> Array | None:
    """Give orbitals a step downhill from a saddle point, or None at a minimum."""
    solver = _copy_solver(solved, copy_mole(solved.mol))
    orbitals, occupations = np.array(solved.mo_coeff), solved.mo_occ
    irreps = read_orbitals(solved).irreps
    same_irrep = (irreps[:, None] == irreps)[scf.hf.uniq_var_indices(occupations)]
    allowed = np.flatnonzero(same_irrep | (not keep_symmetry))
    if solved.mol.nelectron == 1 or not allowed.size:
        return None
    _, apply_hessian, diagonal = solver.newton().gen_g_hop(orbitals, occupations)
    soft = np.sort(allowed[np.argsort(diagonal[allowed].round(6), kind="stable")[:_SOFT_ROTATIONS]])
    rotations = (soft[:, None] == np.arange(len(diagonal))).astype(float)
    hessian = np.array([apply_hessian(rotation)[soft] for rotation in rotations])
    curvatures, modes = np.linalg.eigh((hessian + hessian.T) / 2)
    if curvatures[0] > -_FLAT_CURVATURE:
        return None
    steepest = choose_basis(modes[:, curvatures < curvatures[0] + _FLAT_CURVATURE])[:, 0]
    return _rotate(orbitals, occupations, _DOWNHILL_STEP * steepest @ rotations)


def is_excited(solver: scf.hf.SCF) -> bool:
    """Tell whether a solution has a lower one in another configuration."""
    return bool(_find_lower(solver))


def _copy_solver(solver: scf.hf.SCF, mole: gto.Mole) -> scf.hf.SCF:
    """Give a new solver of the same Hamiltonian, for the molecule with or without its symmetry."""
    return make_solver(mole, solver.get_hcore(solver.mol)).set(_eri=solver._eri)


def _find_lower(solver: scf.hf.SCF) -> list[scf.hf.SCF]:
    """Look for lower configurations, downhill and from other guesses."""
    full, empty = solver.mo_energy[solver.mo_occ > 0], solver.mo_energy[solver.mo_occ == 0]
    if not empty.size or (not solver.mol.spin and empty.min() - full.max() > _SAFE_GAP):
        return []
    rivals = [_descend(solver, keep_symmetry=False)]
    for guess in (
        _OTHER_GUESSES if max(map(gto.charge, solver.mol.elements), default=0) > 18 else ()
    ):
        with suppress(RuntimeError, KeyError, IndexError), catch_warnings(action="ignore"):
            rivals.append(_copy_solver(solver, solver.mol).run(init_guess=guess))
    return [r for r in rivals if r.e_tot < solver.e_tot - _LOWER and _differs(r, solver)]


def _reoccupy(solver: scf.hf.SCF) -> tuple[scf.hf.SCF, list[str]]:
    """Move to a lower configuration, if there is one that keeps the symmetry, and say so."""
    if not (lower := _find_lower(solver)):
        return solver, []
    relaxed = (
        rival
        if rival.converged and rival.mol is solver.mol
        else _relax(_copy_solver(solver, solver.mol), rival.make_rdm1())
        for rival in lower
    )
    best = min((each for each in relaxed if each.converged), key=lambda x: x.e_tot, default=solver)
    if best.e_tot < solver.e_tot - _LOWER and _differs(best, solver):
        return best, [
            "The SCF first ended in an excited configuration. A lower Hartree-Fock solution, by "
            f"{1e3 * (solver.e_tot - best.e_tot):.1f} mHa, was found and is used."
        ]
    return solver, [
        "A lower Hartree-Fock solution exists in another configuration, and breaks the symmetry. "
        "This one is kept, so that the states have labels. Check them with active_space.optimize."
    ]


def _differs(first: scf.hf.SCF, second: scf.hf.SCF) -> bool:
    """Tell whether one solution has an electron in an orbital that the other all but lacks."""
    overlap = first.mo_coeff.T @ first.get_ovlp() @ second.mo_coeff
    blocks = (overlap[np.ix_(first.mo_occ > n, second.mo_occ > n)] for n in (0, 1))
    return any(svdvals(block).min() ** 2 < _SAME_ORBITAL for block in blocks if block.size)


def _relax(solver: scf.hf.SCF, density: Array) -> scf.hf.SCF:
    """Find the solution nearest to a density, in the natural orbitals of its symmetric part."""
    mole, overlap = solver.mol, solver.get_ovlp()
    total = overlap @ np.reshape(density, (-1, *overlap.shape)).sum(axis=0) @ overlap
    fillings, orbitals = solver.eig(-total, overlap)
    occupations = np.empty(len(fillings))
    occupations[np.argsort(fillings.round(8), kind="stable")] = fill_in_order(
        len(fillings), *mole.nelec
    )
    return _run_second_order(solver, mole, orbitals, occupations)


def _run_from_atoms(solver: scf.hf.SCF) -> scf.hf.SCF:
    """Start from atomic densities. PySCF has none for an unusual core, or for a bare centre."""
    try:
        density = solver.get_init_guess()
    except (RuntimeError, LookupError):
        return _descend(solver.run(init_guess="1e"), keep_symmetry=True)
    return solver.run(density)


def _silence(solver: scf.hf.SCF) -> scf.hf.SCF:
    if checkpoint := getattr(solver, "_chkfile", None):
        checkpoint.close()  # Deletes the empty temporary file that PySCF has just made.
    return solver.set(chkfile=None, conv_tol=_ENERGY_TOLERANCE)


def _descend(solver: scf.hf.SCF, *, keep_symmetry: bool) -> scf.hf.SCF:
    """Follow instabilities for as long as they lead to a lower solution."""
    mole = solver.mol if keep_symmetry else copy_mole(solver.mol)
    for _ in range(_MAX_DESCENTS):
        if (downhill := find_instability(solver, keep_symmetry=keep_symmetry)) is None:
            break
        lower = _run_second_order(solver, mole, downhill, solver.mo_occ)
        if not lower.converged or lower.e_tot >= solver.e_tot:
            break
        solver = lower
    return solver


def _run_second_order(
    like: scf.hf.SCF, mole: gto.Mole, orbitals: Array, occupations: Array
) -> scf.hf.SCF:
    """Minimise the energy from these orbitals, and finish with exact Newton steps."""
    solver = _copy_solver(like, mole).newton()
    solver.kernel(orbitals, occupations)
    orbitals, occupations = solver.mo_coeff, solver.mo_occ
    for _ in range(_NEWTON_STEPS):
        gradient, apply_hessian, _ = solver.gen_g_hop(orbitals, occupations)
        if not _POLISHED_GRADIENT < np.linalg.norm(gradient) < _CONVERGED_GRADIENT:
            break
        hessian = LinearOperator((len(gradient),) * 2, apply_hessian, dtype=float)
        orbitals = _rotate(orbitals, occupations, minres(hessian, -gradient, rtol=1e-6)[0])
    solver.mo_energy, solver.mo_coeff = solver.canonicalize(orbitals, occupations)
    solver.e_tot = solver.energy_tot()
    solver.converged = np.linalg.norm(solver.get_grad(orbitals, occupations)) < _CONVERGED_GRADIENT
    return solver


def _rotate(orbitals: Array, occupations: Array, angles: Array) -> Array:
    return orbitals @ expm(scf.hf.unpack_uniq_var(angles, occupations))
