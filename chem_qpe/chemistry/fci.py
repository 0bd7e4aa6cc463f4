"""Full-CI energies, for the comparison column and for tests. No run is steered by them."""

import math

import numpy as np
from pyscf.fci import cistring, direct_spin1
from scipy.linalg import eigh_tridiagonal
from threadpoolctl import threadpool_limits

from chem_qpe.chemistry.active_space import ActiveSpace, Reference
from chem_qpe.chemistry.mean_field import Array

# Up to this many determinants, diagonalising the whole matrix takes a few tenths of a second.
_MAX_DENSE = 1000
# Applying H costs about determinants × orbitals⁴. This much of it takes about a second.
_LANCZOS_WORK = 1e10
# Fewer steps converge no eigenvalue at all; more add only weak ones.
_MIN_STEPS, _MAX_STEPS = 40, 300
# PySCF holds an occupation in one signed 64-bit integer.
_MAX_ORBITALS = 63
# In hartree. A Ritz value is within its residual of an eigenvalue, and usually within its square.
_RESIDUAL = 1e-5
# In hartree: eigenvalues closer than this are one degenerate level.
_DEGENERATE = 1e-7
# Overlaps below this are rounding in states of another symmetry.
_MIN_OVERLAP = 1e-12


def exact_spectrum(space: ActiveSpace, reference: Reference) -> tuple[Array, Array] | None:
    """Give the rising energies that the reference overlaps, and their squared overlaps.

    Degenerate states are summed. A large space gives only the ones that Lanczos iteration
    converges, which are the lowest ones, so the overlaps may sum to less than one. Gives None
    where even that is not cheap.
    """
    alpha, beta = map(len, reference.determinants[0])
    size = math.comb(space.orbitals, alpha) * math.comb(space.orbitals, beta)
    steps = min(int(_LANCZOS_WORK) // (size * space.orbitals**4), _MAX_STEPS)
    if space.orbitals > _MAX_ORBITALS or (size > _MAX_DENSE and steps < _MIN_STEPS):
        return None
    state = to_ci_vector(space.orbitals, reference)
    with threadpool_limits(limits=1):
        if size <= _MAX_DENSE:
            energies, overlaps = _diagonalize(space, (alpha, beta), state)
        else:
            energies, overlaps = _run_lanczos(space, (alpha, beta), state, steps)
    present = overlaps > _MIN_OVERLAP
    if not present.any():
        return None
    energies, overlaps = energies[present], overlaps[present]
    levels = np.flatnonzero(np.diff(energies, prepend=-np.inf) > _DEGENERATE)
    return energies[levels] + space.constant, np.add.reduceat(overlaps, levels)


def to_ci_vector(orbitals: int, reference: Reference) -> Array:
    """Write a reference as PySCF's matrix of alpha strings by beta strings.

    PySCF orders the operators of a string the other way, which is one sign for the whole state.
    """
    state = np.zeros([math.comb(orbitals, len(spin)) for spin in reference.determinants[0]])
    for determinant, coefficient in zip(
        reference.determinants, reference.coefficients, strict=True
    ):
        address = tuple(
            cistring.str2addr(orbitals, len(spin), sum(1 << p for p in spin))
            for spin in determinant
        )
        state[address] = coefficient
    return state


def _diagonalize(
    space: ActiveSpace, electrons: tuple[int, int], state: Array
) -> tuple[Array, Array]:
    addresses, matrix = direct_spin1.pspace(
        space.one_body, space.two_body, space.orbitals, electrons, np=state.size
    )
    energies, vectors = np.linalg.eigh(matrix)
    return energies, (state.ravel()[addresses] @ vectors) ** 2


def _run_lanczos(
    space: ActiveSpace, electrons: tuple[int, int], state: Array, steps: int
) -> tuple[Array, Array]:
    """Give the converged Ritz values of the reference's Krylov space, and their weights."""
    orbitals = space.orbitals
    operator = direct_spin1.absorb_h1e(space.one_body, space.two_body, orbitals, electrons, 0.5)
    links = tuple(cistring.gen_linkstr_index_trilidx(range(orbitals), n) for n in electrons)
    basis = np.empty((steps, state.size))
    diagonal, couplings = [], []
    vector = state.ravel()
    for step in range(steps):
        basis[step] = vector
        image = np.ravel(direct_spin1.contract_2e(operator, vector, orbitals, electrons, links))
        diagonal.append(vector @ image)
        for _ in range(2):  # One pass of Gram-Schmidt leaves rounding that grows into ghost roots.
            image = image - (basis[: step + 1] @ image) @ basis[: step + 1]
        couplings.append(np.linalg.norm(image))
        if couplings[-1] < _RESIDUAL:
            break
        vector = image / couplings[-1]
    energies, vectors = eigh_tridiagonal(diagonal, couplings[:-1])
    converged = np.abs(couplings[-1] * vectors[-1]) < _RESIDUAL
    return energies[converged], vectors[0, converged] ** 2
