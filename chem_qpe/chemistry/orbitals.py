"""Fixing what an eigensolver leaves open: signs, and the choice within degenerate shells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.mean_field import Array, Occupations

# In hartree: above the noise of a converged SCF, and too small for mixing to change an energy.
_DEGENERATE = 1e-7
# Coefficients within this fraction of the largest tie with it, and the first of them wins.
_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Molecular orbitals, as columns of `coefficients`.

    Attributes:
        irreps: Each orbital's symmetry label; all zero if there are none.
    """

    coefficients: Array
    energies: Array
    occupations: Occupations
    irreps: NDArray[np.int_]


def sort_orbitals(orbitals: Orbitals) -> Orbitals:
    """Order by falling occupation, then rising energy, and within a shell by symmetry label."""
    energies = _level_shells(orbitals.energies)
    order = np.lexsort((orbitals.irreps, energies, -orbitals.occupations))
    return Orbitals(
        orbitals.coefficients[:, order],
        energies[order],
        orbitals.occupations[order],
        orbitals.irreps[order],
    )


def standardize(orbitals: Orbitals, columns: list[int]) -> Array:
    """Give these orbitals with fixed signs, and a fixed choice among interchangeable ones."""
    coefficients = orbitals.coefficients[:, columns]
    kinds = np.column_stack(
        [_level_shells(orbitals.energies), orbitals.occupations, orbitals.irreps]
    )[columns]
    for kind in np.unique(kinds, axis=0):
        shell = (kinds == kind).all(axis=1)
        coefficients[:, shell] = choose_basis(coefficients[:, shell])
    return coefficients


def choose_basis(vectors: Array) -> Array:
    """Rotate columns into a form that depends only on the space that they span.

    The first new column has the largest positive entry that any unit combination can have. Each
    later one is chosen in the same way from what remains.
    """
    chosen = []
    for _ in range(vectors.shape[1]):
        weights = np.linalg.norm(vectors, axis=1)
        row = np.argmax(weights > (1 - _TIE) * weights.max())
        direction = vectors[row] / weights[row]
        chosen.append(vectors @ direction)
        vectors = vectors - np.outer(chosen[-1], direction)
    return np.column_stack(chosen)


def _level_shells(energies: Array) -> Array:
    """Give the orbitals of each degenerate shell exactly one energy, their lowest."""
    rising = np.sort(energies)
    levels = rising[np.diff(rising, prepend=-np.inf) > _DEGENERATE]
    return levels[np.searchsorted(levels, energies, side="right") - 1]
