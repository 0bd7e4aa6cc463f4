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
from chem_qpe.chemistry.start_states.reference import Densities, Reference
from chem_qpe.chemistry.start_states.selected_ci import CISolution, Neighbourhood, solve

# The determinants of the CI, and the matrix elements that they may take.
SIZE, MAX_ELEMENTS = 500, 500_000  # Empirical: benchmarks.random_states
# The shares of that size at which the space is chosen again.
GROWTH = (0.3, 1)  # Empirical: benchmarks.random_states
# A state is expected if it has this share of min_overlap here, and the strongest so many are kept.
OVERLAP_SHARE, MAX_STATES = 0.3, 12  # Judged: a small CI can misjudge a weak overlap threefold.


class ExpectedStates(NamedTuple):
    """The CI, and its solution with a row for every determinant that it reaches.

    Attributes:
        levels: All the eigenvalues of the CI.
        basis: Their eigenvectors, as [determinant, eigenvalue].
        densities: Those of the strongest state, if a better method than this CI gave them.
    """

    around: Neighbourhood
    solution: CISolution
    levels: Array
    basis: Array
    densities: Densities | None

    @property
    def gaps(self) -> Array:
        """Each state's gaps to the CI's eigenstates, in their determinants' rows, and to the rest.

        Diagonal elements stand for excitation energies only in orbitals like canonical ones.
        """
        gaps = self.solution.gaps.copy()
        gaps[self.around.inside] = self.levels[:, None] - self.solution.energies
        return gaps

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
    spectra: list[tuple[Array, Array]] = []

    def find_strongest(matrix: Array) -> tuple[Array, Array]:
        spectra.append(np.linalg.eigh(matrix))
        energies, vectors = spectra[-1]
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
        if share == 1:
            # Room to spare goes to other symmetries, which a factorisation may mix in.
            others = around.reached[rank(-solution.gaps[:, 0])]
            chosen = np.append(chosen, others[~np.isin(others, chosen)][: size - len(chosen)])
        if set(chosen.tolist()) != set(around.masks.tolist()):
            solution = solve(around := Neighbourhood(space, chosen), find_strongest)
    levels, basis = spectra[-1]
    return ExpectedStates(around, solution, levels + space.constant, basis, reference.densities)
