"""Rough eigenstates for the peaks of one reference, from a selected CI that grows around it.

The choice of Trotter steps and of a factorisation must serve every state that a run will list.
"""

from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.determinants import rank
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.start_states.selected_ci import CISolution, Neighbourhood, solve

# The determinants of the CI, and the matrix elements that they may take.
SIZE, MAX_ELEMENTS = 500, 500_000  # Empirical: benchmarks.random_states
# The shares of that size at which the space is chosen again.
GROWTH = (0.3, 1)  # Empirical: benchmarks.random_states
# A state is expected if it has this share of min_overlap here, and the strongest so many are kept.
OVERLAP_SHARE, MAX_STATES = 0.3, 12  # Judged: a small CI can misjudge a weak overlap threefold.


class ExpectedStates(NamedTuple):
    """The CI, and its solution with a row for every determinant that it reaches."""

    around: Neighbourhood
    solution: CISolution

    def list_leading(self, count: int) -> list[DeterminantList]:
        """Give each state, cut to its largest determinants."""
        n, masks = self.around.space.orbitals, self.solution.masks
        cuts = ((vector, rank(vector**2)[:count]) for vector in self.solution.vectors.T)
        return [DeterminantList.from_vector(n, masks[kept], vector[kept]) for vector, kept in cuts]


def expect_states(space: ActiveSpace, reference: Reference, min_overlap: float) -> ExpectedStates:
    """Find the states that the reference is likely to overlap by `min_overlap`.

    The CI is in determinants, since a reference need not have one spin.
    """
    excitations = determinants.count_excitations(space.orbitals, *reference.electrons)
    size = min(max(MAX_ELEMENTS // max(excitations, 1), 1), SIZE)
    own, start = reference.list_leading(size)  # Every space begins with these.

    def find_strongest(matrix: Array) -> tuple[Array, Array]:
        energies, vectors = np.linalg.eigh(matrix)
        overlaps = (start @ vectors[: len(start)]) ** 2
        best = rank(overlaps)[:MAX_STATES]
        best = best[overlaps[best] >= min(OVERLAP_SHARE * min_overlap, overlaps.max())]
        return energies[best], vectors[:, best]

    solution = solve(around := Neighbourhood(space, own), find_strongest)
    for share in GROWTH:
        weights = (solution.leaks**2).sum(axis=1)
        weights[around.inside] = (solution.vectors**2).sum(axis=1)
        weights[around.inside[: len(own)]] = 0
        best = rank(weights)[: max(round(share * size) - len(own), 0)]
        chosen = np.append(own, around.reached[best[weights[best] > 1e-10]])
        if set(chosen.tolist()) != set(around.masks.tolist()):
            solution = solve(around := Neighbourhood(space, chosen), find_strongest)
    return ExpectedStates(around, solution)
