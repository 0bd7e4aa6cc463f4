"""Full CI, for the comparison column and the classical correction. No run is steered by it."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from pyscf import lib
from pyscf.fci import cistring, direct_nosym, direct_spin1, spin_op
from scipy.linalg import eigh_tridiagonal, orth

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.ci_vectors import list_real_parts
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.state_request import Irrep
from chem_qpe.chemistry.symmetry import multiply
from chem_qpe.threads import one_thread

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
# Davidson's method starts from the eigenvectors of so many determinants, with that shift in its
# preconditioner and that many cycles at most. All three are PySCF's defaults for full CI.
_START_DETERMINANTS, _LEVEL_SHIFT, _MAX_CYCLES = 400, 1e-3, 100
# It takes this many for each state, since as few as one in five may have the wanted spin.
_STARTS = 6
# In hartree: more than the correlation energy that lies under the lowest determinant, as a rule.
_LIFT = 0.5


def exact_spectrum(space: ActiveSpace, reference: Reference) -> tuple[Array, Array] | None:
    """Give the rising energies that the reference overlaps, and their squared overlaps.

    Degenerate states are summed. A large space gives only the ones that Lanczos iteration
    converges, which are the lowest ones, so the overlaps may sum to less than one. Gives None
    where even that is not cheap.
    """
    alpha, beta = reference.electrons
    if not (steps := _count_steps(space.orbitals, (alpha, beta))):
        return None
    found = []
    with one_thread():
        for state in list_real_parts(reference.to_ci_vector()):
            if state.size <= _MAX_DENSE:
                found.append(_diagonalize(space, (alpha, beta), state))
            else:
                energies, vectors = _run_lanczos(space, (alpha, beta), state, steps)
                found.append((energies, (vectors @ state.ravel()) ** 2))
    energies, overlaps = (both := np.hstack(found))[:, both[0].argsort()]
    present = overlaps > _MIN_OVERLAP
    if not present.any():
        return None
    energies, overlaps = energies[present], overlaps[present]
    levels = np.flatnonzero(np.diff(energies, prepend=-np.inf) > _DEGENERATE)
    return energies[levels] + space.constant, np.add.reduceat(overlaps, levels)


def exact_state(
    space: ActiveSpace, reference: Reference, energy: float, width: float, overlap: float
) -> Array | None:
    """Give the reference's strongest eigenvector within `width` of an energy, as PySCF's matrix.

    Gives None unless one with at least this squared overlap converges.
    """
    parts, electrons = list_real_parts(reference.to_ci_vector()), reference.electrons
    for steps, state in itertools.product((_MIN_STEPS, _MAX_STEPS // 3, _MAX_STEPS), parts):
        energies, vectors = _run_lanczos(space, electrons, state, steps)
        near = np.abs(energies + space.constant - energy) < width
        if (overlaps := near * (vectors @ state.ravel()) ** 2).max(initial=0) > overlap:
            return vectors[overlaps.argmax()].reshape(state.shape)
    return None


def exact_levels(
    space: ActiveSpace, multiplicity: int, irrep: Irrep | None, references: Sequence[Reference]
) -> Array | None:
    """Give the lowest energies of one spin, and of one irrep if given: one for each reference.

    The references only speed the search, which also starts from the low determinants of every
    symmetry. Gives None where it is not cheap, or does not converge.
    """
    n, count = space.orbitals, len(references)
    beta = (space.electrons - multiplicity + 1) // 2
    electrons = space.electrons - beta, beta
    if not _count_steps(n, electrons):
        return None
    with one_thread():
        apply_h = _make_operator(space, electrons)
        known = [reference.to_ci_vector().ravel() for reference in references]
        diagonal = direct_spin1.make_hdiag(space.one_body, space.two_body, n, electrons)
        # Unwanted states are lifted by at least this, which puts them above every wanted one.
        lift = max(vector @ apply_h(vector) for vector in known) - diagonal.min() + _LIFT
        lift = max(lift, _LIFT)
        excluded = _mark_other_irreps(n, electrons, irrep)
        diagonal = diagonal + lift * excluded

        def penalty(vector: Array) -> Array:
            spin = (multiplicity**2 - 1) / 4
            total = spin_op.contract_ss(vector, n, electrons).ravel() + (excluded - spin) * vector
            if irrep and irrep.momentum:
                total += _apply_momentum_error(vector, electrons, *irrep.momentum)
            return lift * total

        addresses, matrix = direct_spin1.pspace(
            space.one_body, space.two_body, n, electrons, diagonal, _START_DETERMINANTS
        )
        low = np.linalg.eigh(matrix)[1][:, : _STARTS * (count + 2)]
        starts = np.zeros((low.shape[1], len(diagonal)))
        starts[:, addresses] = low.T
        converged, energies, vectors = lib.davidson1(
            lambda vectors: [apply_h(vector) + penalty(vector) for vector in vectors],
            list(orth(np.vstack([known, starts]).T, rcond=_RESIDUAL).T.copy()),
            lib.make_diag_precond(diagonal, _LEVEL_SHIFT),
            nroots=min(count + 1, len(diagonal)),
            tol=_RESIDUAL**2,
            max_cycle=_MAX_CYCLES,
            max_space=len(starts) + _STARTS * count,
            verbose=0,
        )
        pure = all(abs(vector @ penalty(vector)) < _RESIDUAL for vector in vectors[:count])
    found = len(energies) >= count and all(converged[:count]) and pure
    return energies[:count] + space.constant if found else None


def _count_steps(orbitals: int, electrons: tuple[int, int]) -> int:
    """Give the applications of H that are cheap, or 0 if they are too few to be of use."""
    size = math.prod(math.comb(orbitals, count) for count in electrons)
    steps = min(int(_LANCZOS_WORK) // (size * orbitals**4), _MAX_STEPS)
    too_large = orbitals > _MAX_ORBITALS or (size > _MAX_DENSE and steps < _MIN_STEPS)
    return 0 if too_large else max(steps, _MIN_STEPS)


def _make_operator(space: ActiveSpace, electrons: tuple[int, int]) -> Callable[[Array], Array]:
    """Give the function that applies H, without its constant, to a flat CI vector."""
    n = space.orbitals
    operator = direct_spin1.absorb_h1e(space.one_body, space.two_body, n, electrons, 0.5)
    links = tuple(cistring.gen_linkstr_index_trilidx(range(n), count) for count in electrons)
    return lambda vector: np.ravel(direct_spin1.contract_2e(operator, vector, n, electrons, links))


def _mark_other_irreps(orbitals: int, electrons: tuple[int, int], irrep: Irrep | None) -> Array:
    """Give 1 for each determinant of another irrep than this, and 0 for the rest."""
    labels, wanted = (irrep.labels, irrep.label) if irrep else ((0,) * orbitals, 0)
    alpha, beta = (
        np.array(
            [multiply(labels[p] for p in held) for held in cistring.gen_occslst(range(orbitals), n)]
        )
        for n in electrons
    )
    return 1.0 * ((alpha[:, None] ^ beta) != wanted).ravel()


def _apply_momentum_error(
    vector: Array, electrons: tuple[int, int], momentum: int, turning: Array
) -> Array:
    """Apply (L_z² − momentum²)², from the real matrix of iL_z."""
    for _ in range(2):
        turned = vector
        for _ in range(2):
            turned = direct_nosym.contract_1e(turning, turned, len(turning), electrons).ravel()
        vector = -turned - momentum**2 * vector
    return vector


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
    """Give the converged Ritz values of the reference's Krylov space, and vectors as rows."""
    apply_h = _make_operator(space, electrons)
    basis = np.empty((steps, state.size))
    diagonal, couplings = [], []
    vector = state.ravel() / np.linalg.norm(state)
    for step in range(steps):
        basis[step] = vector
        image = apply_h(vector)
        diagonal.append(vector @ image)
        for _ in range(2):  # One pass of Gram-Schmidt leaves rounding that grows into ghost roots.
            image = image - (basis[: step + 1] @ image) @ basis[: step + 1]
        couplings.append(np.linalg.norm(image))
        if couplings[-1] < _RESIDUAL:
            break
        vector = image / couplings[-1]
    energies, vectors = eigh_tridiagonal(diagonal, couplings[:-1])
    converged = np.abs(couplings[-1] * vectors[-1]) < _RESIDUAL
    return energies[converged], vectors[:, converged].T @ basis[: len(diagonal)]
