"""One set of orbitals for both spins, from the two sets of an unrestricted calculation."""

from dataclasses import replace

import numpy as np
from pyscf import scf

from chem_qpe.chemistry.mean_field import fill_in_order
from chem_qpe.chemistry.objects.occupations import count_spins
from chem_qpe.chemistry.orbitals import Orbitals, standardize
from chem_qpe.chemistry.transform import orthonormalize

# Natural occupations this close do not rank their orbitals: the core and all that the spins
# leave alike lie within it of 2.
_TIE = 1e-5
# In hartree: more than the span of any orbital energies.
_RANK_STEP = 1e5


def find_natural_orbitals(solver: scf.uhf.UHF, *, ranked: bool) -> Orbitals:
    """Diagonalise the total density, and fill the most occupied orbitals as ROHF would.

    Args:
        ranked: Whether their energies are to order them by natural occupation first, so that an
            active space takes the most fractional. Otherwise the full, the half-full and the empty
            ones are each made canonical, so that the core comes first.
    """
    overlap = solver.get_ovlp(solver.mol)
    basis = orthonormalize(np.asarray(solver.mo_coeff[0]), overlap)
    densities = np.array(solver.make_rdm1())
    filling, rotation = np.linalg.eigh(-basis.T @ overlap @ sum(densities) @ overlap @ basis)
    natural = basis @ rotation
    beta, alpha = sorted(count_spins(solver))
    occupations = fill_in_order(len(filling), alpha, beta)
    steps = (np.diff(occupations) != 0) | (ranked & (np.diff(filling) > _TIE))
    ranks = np.cumsum([0, *steps])
    fock = solver.get_hcore(solver.mol) + np.mean(solver.get_veff(solver.mol, densities), axis=0)
    energies = np.zeros(len(ranks))
    for block in (ranks == rank for rank in np.unique(ranks)):
        energies[block], rotation = np.linalg.eigh(natural[:, block].T @ fock @ natural[:, block])
        natural[:, block] = natural[:, block] @ rotation
    energies += ranked * _RANK_STEP * ranks
    orbitals = Orbitals(natural, energies, occupations, np.zeros_like(ranks))
    return replace(orbitals, coefficients=standardize(orbitals, list(range(len(ranks)))))
