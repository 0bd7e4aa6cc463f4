"""Selected configuration interaction in one sector of spin and symmetry."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from chem_qpe.chemistry.active_space import ActiveSpace, Masks, Reference, from_mask
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.selected_ci.determinants import (
    configurations_of,
    count_determinants,
    diagonal,
    excite,
    expand,
)

# A reference has at most this many determinants, and so has each configuration. Preparing them
# takes about as many gates as a few Trotter steps, of which a circuit has thousands.
REFERENCE_SIZE = 256
# A reference takes in configurations until they hold this share of its root.
REFERENCE_WEIGHT = 0.985
# Of the determinants that the roots reach, this many times the size of the space are weighed.
CANDIDATES = 30
# Scores and coefficients are rounded to this many decimals, so that noise does not break ties.
_DECIMALS = 11


@dataclass(frozen=True, eq=False)
class Solution:
    """The lowest eigenstates of H within some configurations, and what lies just outside them.

    Attributes:
        energies: Upper bounds on the sector's lowest energies, one by one.
        vectors: By determinant and root.
        corrections: The second-order estimate of how much lower each true energy lies.
        outside: Determinants beyond the space.
        leaks: Their first-order amplitudes, by determinant and root.
        whole: Whether the space has no further roots.
    """

    masks: Masks
    energies: Array
    vectors: Array
    corrections: Array
    outside: Masks
    leaks: Array
    whole: bool


def solve(
    space: ActiveSpace, configurations: Masks, multiplicity: int, count: int, negligible: float
) -> Solution:
    """Find up to `count` roots of spin S = S_z, leaving out couplings that are `negligible`."""
    parts = [expand(name, space.orbitals, multiplicity) for name in configurations.tolist()]
    masks = np.concatenate([masks for masks, _ in parts])
    adapted = sparse.block_diag([functions for _, functions in parts], format="csr")

    targets, elements = excite(space, masks)
    coupled = np.abs(elements) > negligible
    reached, rows = np.unique(np.append(masks, targets[coupled]), return_inverse=True)
    columns = np.append(np.arange(len(masks)), np.nonzero(coupled)[0])
    values = np.append(diagonal(space, masks) - space.constant, elements[coupled])
    action = sparse.csr_array((values, (rows, columns)), (len(reached), len(masks)))
    inside = rows[: len(masks)]

    matrix = (adapted.T @ (adapted.T @ action[inside].toarray()).T).T
    count = min(count, len(matrix))
    energies, vectors = linalg.eigh(matrix, subset_by_index=(0, count - 1))
    energies, vectors = energies + space.constant, adapted @ vectors

    pulls = action @ vectors
    pulls[inside] = 0
    strength = (pulls**2).sum(axis=1).round(2 * _DECIMALS)
    strongest = np.argsort(-strength, kind="stable")[: CANDIDATES * len(masks) + 1000]
    strongest = strongest[strength[strongest] > 0]
    outside, pulls = reached[strongest], pulls[strongest]
    # Two-level mixing stays finite where a determinant outside lies as low as the root.
    gaps = np.abs(diagonal(space, outside)[:, None] - energies)
    leaks = -np.tan(np.arctan2(2 * pulls, gaps) / 2)
    corrections = (leaks * pulls).sum(axis=0)
    return Solution(masks, energies, vectors, corrections, outside, leaks, count == len(matrix))


def select(
    masks: Masks, weights: Array, n: int, multiplicity: int, size: int, enough: float = np.inf
) -> Masks:
    """Take the configurations with the most weight for each determinant.

    It stops at `size` determinants, or once they hold `enough` weight.
    """
    names, index = np.unique(configurations_of(masks, n), return_inverse=True)
    sizes, totals = count_determinants(names, n, multiplicity), np.bincount(index, weights)
    best = np.argsort(-(totals / sizes).round(_DECIMALS), kind="stable")
    best = best[sizes[best] <= min(size, REFERENCE_SIZE)]
    fits = (np.cumsum(sizes[best]) <= size) & (np.cumsum(totals[best]) - totals[best] < enough)
    return names[best[fits]]


def cut(solution: Solution, rank: int, n: int, multiplicity: int) -> tuple[Reference, float]:
    """Cut a root to whole configurations, which keeps its spin. Give the weight kept too."""
    vector = solution.vectors[:, rank]
    names = select(solution.masks, vector**2, n, multiplicity, REFERENCE_SIZE, REFERENCE_WEIGHT)
    sizes = np.abs(vector).round(_DECIMALS - 2)
    kept = np.flatnonzero(np.isin(configurations_of(solution.masks, n), names) & (sizes > 0))
    kept = kept[np.lexsort((solution.masks[kept], -sizes[kept]))]
    norm = np.linalg.norm(vector[kept]) * np.sign(vector[kept[0]])
    determinants = tuple(from_mask(mask, n) for mask in solution.masks[kept].tolist())
    return Reference(determinants, tuple((vector[kept] / norm).tolist())), float(norm**2)
