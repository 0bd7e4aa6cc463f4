"""The selected CI: solve H among some determinants, and weigh those outside for the next space.

`roots.py` grows it towards the lowest states, and `expected_states.py` around one reference.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.determinants import DECIMALS, rank

# A reference has at most this many determinants, and so has each configuration. Preparing them
# takes about as many gates as a few Trotter steps, of which a circuit has thousands.
REFERENCE_SIZE = 256
# Keeps a table of occupations to some tens of megabytes.
_ROWS_AT_ONCE = 50_000


class Neighbourhood:
    """Some determinants, and all that H takes them to by more than `negligible`.

    Attributes:
        reached: The given determinants, and all that H takes them to.
        inside: The place of each determinant in `reached`.
        action: The matrix of H less its constant, from the determinants to those that they reach.
    """

    def __init__(self, space: ActiveSpace, masks: Masks, negligible: float = -1) -> None:
        self.space, self.masks = space, masks
        targets, elements = determinants.excite(space, masks)
        self._kept = np.column_stack([np.ones(len(masks), bool), np.abs(elements) > negligible])
        targets = np.column_stack([masks, targets])[self._kept]
        self.reached, self._rows = np.unique(targets, return_inverse=True)
        self._starts = np.append(0, np.cumsum(self._kept.sum(axis=1)))
        self.inside = self._rows[self._starts[:-1]]
        self.action = self._arrange(determinants.diagonal(space, masks) - space.constant, elements)

    def represent(self, operator: ActiveSpace) -> sparse.csc_array:
        """Give another operator's matrix, laid out as `action` is."""
        elements = determinants.excite(operator, self.masks)[1]
        return self._arrange(determinants.diagonal(operator, self.masks), elements)

    def _arrange(self, own: Array, elements: Array) -> sparse.csc_array:
        values = np.column_stack([own, elements])[self._kept]
        return sparse.csc_array((values, self._rows, self._starts), (len(self.reached), len(own)))


@dataclass(frozen=True, eq=False)
class CISolution:
    """Eigenstates of H among some determinants, and first-order perturbation theory beyond them.

    Attributes:
        energies: The eigenvalues.
        vectors: The amplitudes on `masks`, as [determinant, state].
        outside: Determinants that those reach.
        gaps: ⟨d|H|d⟩ − energy for each of these, as [determinant, state].
        leaks: The first-order amplitudes on them, which are zero on those of `masks`.
        corrections: The second-order estimate of how much lower each true energy lies.
    """

    masks: Masks
    energies: Array
    vectors: Array
    outside: Masks
    gaps: Array
    leaks: Array
    corrections: Array


def solve(
    around: Neighbourhood,
    diagonalize: Callable[[Array], tuple[Array, Array]],
    candidates: int | None = None,
) -> CISolution:
    """Solve the CI for the eigenvalues and eigenvectors that `diagonalize` picks from its matrix.

    Args:
        candidates: Keeps only so many determinants outside, those that H couples most strongly.
    """
    energies, vectors = diagonalize(around.action.tocsr()[around.inside].toarray())
    energies = energies + around.space.constant
    outside, pulls = around.reached, around.action @ vectors
    pulls[around.inside] = 0
    if candidates is not None:
        strongest = rank((pulls**2).sum(axis=1), 2 * DECIMALS)[:candidates]
        strongest = strongest[(pulls[strongest] ** 2).sum(axis=1).round(2 * DECIMALS) > 0]
        outside, pulls = outside[strongest], pulls[strongest]
    parts = np.array_split(outside, 1 + len(outside) // _ROWS_AT_ONCE)
    levels = np.concatenate([determinants.diagonal(around.space, part) for part in parts])
    leaks = mix(pulls, gaps := levels[:, None] - energies)
    corrections = -np.abs(leaks * pulls).sum(axis=0)
    return CISolution(around.masks, energies, vectors, outside, gaps, leaks, corrections)


def mix(couplings: Array, gaps: Array) -> Array:
    """Give first-order amplitudes as those of two levels, which stay finite where a gap closes."""
    return -np.tan(np.arctan2(2 * couplings * np.where(gaps < 0, -1, 1), np.abs(gaps)) / 2)


def select(
    masks: Masks, weights: Array, n: int, multiplicity: int, size: int, enough: float = np.inf
) -> Masks:
    """Take the configurations with the most weight for each determinant.

    It stops at `size` determinants, or once they hold `enough` weight.
    """
    names, index = np.unique(determinants.configurations_of(masks, n), return_inverse=True)
    sizes, totals = (
        determinants.count_determinants(names, n, multiplicity),
        np.bincount(index, weights),
    )
    best = rank(totals / sizes)
    best = best[sizes[best] <= min(size, REFERENCE_SIZE)]
    fits = (np.cumsum(sizes[best]) <= size) & (np.cumsum(totals[best]) - totals[best] < enough)
    return names[best[fits]]


def cut(
    masks: Masks, vector: Array, n: int, multiplicity: int, enough: float
) -> tuple[DeterminantList, float]:
    """Cut a vector to whole configurations of `enough` weight, which keeps its spin.

    Give the reference, and the weight that it has kept.
    """
    names = select(masks, vector**2, n, multiplicity, REFERENCE_SIZE, enough)
    whole = np.isin(determinants.configurations_of(masks, n), names)
    kept = np.flatnonzero(whole & (np.abs(vector).round(9) > 0))
    kept = kept[np.argsort(masks[kept])]
    weight = float(vector[kept] @ vector[kept])
    return DeterminantList.from_vector(n, masks[kept], vector[kept]), weight
