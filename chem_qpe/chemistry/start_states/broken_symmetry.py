"""Cheap upper bounds on the ground state, from high-spin and broken-symmetry determinants."""

import numpy as np
from pyscf.data import elements

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.molecules.scf import make_solver
from chem_qpe.chemistry.state_request import list_multiplicities

# In hartree: an energy this far above a determinant's is not the ground state's, whatever rounding,
# density fitting or a frozen core may have done to either.
FAR_ABOVE = 0.02
# In hartree: only the highest spin is tried after one that lies this far above the lowest.
_HOPELESS = 0.3  # Judged: the cost of breaking one strong bond.
# Any iteration gives a bound, so none needs to converge.
_ITERATIONS = 30
# A molecule's atoms are uncoupled only if that takes at most this many more open shells.
_FURTHER_SHELLS = 6  # Judged: the 4s shells of a few metal atoms.


def bound_spins(space: ActiveSpace) -> dict[int, float]:
    """Give energies that the lowest state of each multiplicity, or of a higher one, lies under."""
    found = _solve_spins(space)
    return {m: min(found[k][0] for k in found if k >= m) for m in found}


def guess_occupations(space: ActiveSpace) -> Array:
    """Give the electrons in each orbital, in the lowest of the determinants."""
    return min(_solve_spins(space).values(), key=lambda found: round(found[0], 6))[1]


def _solve_spins(space: ActiveSpace) -> dict[int, tuple[float, Array]]:
    *lower, highest = list_multiplicities(space.orbitals, space.electrons)
    found = {highest: _run_uhf(space, highest)}
    for multiplicity in lower:
        found[multiplicity] = _run_uhf(space, multiplicity)
        if found[multiplicity][0] > min(energy for energy, _ in found.values()) + _HOPELESS:
            break
    return found


def _run_uhf(space: ActiveSpace, multiplicity: int) -> tuple[float, Array]:
    """Give an unrestricted SCF's lowest energy and last occupations, from nearly even filling."""
    n, beta = space.orbitals, (space.electrons - multiplicity + 1) // 2
    filled = np.arange(n) < np.c_[[space.electrons - beta, beta]]
    coulomb = space.two_body.reshape(n * n, -1)
    exchange = space.two_body.transpose(0, 3, 1, 2).reshape(n * n, -1)
    push = np.random.default_rng(0).normal(size=(n, n)) * 0.05 / np.sqrt(n)
    mixed = np.array([np.eye(n) * filled.mean() + sign * (push + push.T) for sign in (1, -1)])

    def find_field(densities: Array) -> Array:
        flat = densities.reshape(2, -1)
        return (flat.sum(axis=0) @ coulomb - flat @ exchange).reshape(2, n, n)

    field, lowest = find_field(mixed), np.inf
    for _ in range(_ITERATIONS):
        orbitals = np.linalg.eigh(space.one_body + field)[1] * filled[:, None]
        own = find_field(densities := orbitals @ orbitals.mT)
        lowest = min(lowest, float(np.vdot(densities, space.one_body + own / 2)))
        # The optimal damping of Cancès and Le Bris, with which the energy cannot rise.
        slope = np.vdot(densities - mixed, space.one_body + field)
        curvature = np.vdot(densities - mixed, own - field)
        share = min(-slope / curvature, 1) if curvature > 0 > slope else 1
        mixed, field = mixed + share * (densities - mixed), field + share * (own - field)
    return space.constant + lowest, np.einsum("spp->p", mixed)


def find_high_spin(space: ActiveSpace) -> tuple[float, int] | None:
    """Give the energy and multiplicity of a high-spin determinant in all of a molecule's orbitals.

    It has as many open shells as the active space can have, or as the free atoms have.
    """
    kept = space.molecular_orbitals
    if kept is None or kept.mole.nao == space.orbitals:
        return None
    own = list_multiplicities(space.orbitals, space.electrons)[-1] - 1
    atomic = sum(map(_count_open_shells, kept.mole.elements))
    atomic -= (atomic - own) % 2
    found = []
    for shells in {own, atomic if own < atomic <= own + _FURTHER_SHELLS else own}:
        if shells <= min(kept.mole.nelectron, 2 * kept.mole.nao - kept.mole.nelectron):
            solver = make_solver(copy_mole(kept.mole, spin=shells, symmetry=False), kept.hcore)
            solver.set(max_cycle=_ITERATIONS, conv_tol=1e-4, level_shift=0.1).kernel()
            found.append((solver.e_tot - solver.energy_nuc() + kept.repulsion, shells + 1))
    return min(found, default=None)


def _count_open_shells(symbol: str) -> int:
    """Count the unpaired electrons of a free atom, by Hund's rule."""
    counts = zip(elements.CONFIGURATION[elements.charge(symbol)], (2, 6, 10, 14), strict=True)
    return sum(min(count % size, -count % size) for count, size in counts)
