"""Carry an active space from one geometry of a scan to the next, by orbital overlap."""

from dataclasses import replace

import numpy as np
from pyscf import gto
from scipy.linalg import svdvals

from chem_qpe.chemistry.active_space import ActiveSpace, MolecularOrbitals
from chem_qpe.chemistry.mean_field import Array, to_occupations
from chem_qpe.chemistry.molecules.orbitals import Orbitals
from chem_qpe.chemistry.molecules.point_group import align, represent
from chem_qpe.chemistry.molecules.shells import power

# Every orbital of the space must keep this much of itself, since one that is half another could be
# picked either way.
FOLLOWED_SHARE = 0.6  # Judged: it leaves room for steps of an ångström.
# In hartree: along a scan, the CIS states count with weights that fall off over this width, so that
# a crossing of two does not make the natural orbitals jump.
FOLLOWING_WIDTH = 0.02  # Judged: about the change in an excitation energy over one step.


def carry(space: ActiveSpace, symmetric: gto.Mole) -> MolecularOrbitals:
    """Move a space's orbitals to a new geometry, with their atoms.

    They turn with the molecule, and keep their coefficients over Löwdin's orthogonalised basis.
    """
    kept = space.molecular_orbitals
    assert kept is not None
    before, overlap = (mole.intor_symmetric("int1e_ovlp") for mole in (kept.mole, symmetric))
    turn = represent(kept.mole, align(kept.mole, symmetric))
    moved = power(overlap, -0.5) @ turn @ power(before, 0.5) @ np.hstack([kept.core, kept.active])
    core, active = np.hsplit(moved @ power(moved.T @ overlap @ moved, -0.5), [kept.core.shape[1]])
    return replace(kept, mole=symmetric, core=core, active=active, span=None)


def carry_density(space: ActiveSpace, symmetric: gto.Mole) -> Array:
    """Give the density of the space's Hartree-Fock determinant at a new geometry."""
    moved, occupations = carry(space, symmetric), to_occupations(space.hartree_fock, space.orbitals)
    return 2 * moved.core @ moved.core.T + moved.active * occupations @ moved.active.T


def pick_alike(space: ActiveSpace, symmetric: gto.Mole, orbitals: Orbitals) -> list[int]:
    """Pick the full, half-full and empty orbitals that are most like those of the space."""
    earlier = carry(space, symmetric).active
    shares = (
        (earlier.T @ symmetric.intor_symmetric("int1e_ovlp") @ orbitals.coefficients) ** 2
    ).sum(0)
    ranked = np.argsort(-shares.round(9), kind="stable")
    counts = np.bincount(to_occupations(space.hartree_fock, space.orbitals), minlength=3)
    picks = (ranked[orbitals.occupations[ranked] == n][: counts[n]] for n in range(3))
    return sorted(np.concatenate(list(picks)).tolist())


def has_followed(earlier: ActiveSpace, space: ActiveSpace) -> bool:
    """Tell whether a space is still the neighbour's that it was made from."""
    kept = space.molecular_orbitals
    assert kept is not None
    overlap = carry(earlier, kept.mole).active.T @ kept.mole.intor_symmetric("int1e_ovlp")
    return svdvals(overlap @ kept.active).min() ** 2 > FOLLOWED_SHARE
