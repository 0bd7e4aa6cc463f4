"""Rough eigenstates for the peaks of one reference, from a small CI that is grown around it.

The choice of Trotter steps and of a factorisation must serve every state that a run will list.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from chem_qpe.chemistry.active_space import ActiveSpace, Masks, Reference, from_mask, to_masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import determinants

# The determinants of the CI, and the matrix elements that they may take.
SIZE, MAX_ELEMENTS = 500, 500_000  # Empirical: benchmarks.random_states
# The shares of that size at which the space is chosen again.
GROWTH = (0.3, 1)  # Empirical: benchmarks.random_states
# A state is expected if it has this share of min_overlap here, and the strongest so many are kept.
OVERLAP_SHARE, MAX_STATES = 0.3, 12  # Judged: a small CI can misjudge a weak overlap threefold.
# Keeps a table of occupations to some tens of megabytes.
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Some determinants, and all that any Hamiltonian takes them to.

    Attributes:
        reached: Those, with the determinants themselves.
        rows: The place in `reached` of each determinant, and then of each of its excitations.
        energies: ⟨d|H|d⟩ for each that is reached.
    """

    masks: Masks
    reached: Masks
    rows: np.ndarray
    energies: Array

    @classmethod
    def around(cls, space: ActiveSpace, masks: Masks) -> "Neighbourhood":
        """Work it out for the H of a space."""
        targets = np.column_stack([masks, determinants.excite(space, masks)[0]])
        reached, rows = np.unique(targets, return_inverse=True)
        parts = np.array_split(reached, 1 + len(reached) // _ROWS_AT_ONCE)
        energies = np.concatenate([determinants.diagonal(space, part) for part in parts])
        return cls(masks, reached, rows.reshape(targets.shape), energies)

    def represent(self, operator: ActiveSpace) -> sparse.csc_array:
        """Give an operator's matrix, from the determinants to those that they reach."""
        own = determinants.diagonal(operator, self.masks)
        values = np.column_stack([own, determinants.excite(operator, self.masks)[1]])
        starts = np.arange(0, values.size + 1, values.shape[1])
        shape = len(self.reached), len(self.masks)
        return sparse.csc_array((values.ravel(), self.rows.ravel(), starts), shape)


@dataclass(frozen=True, eq=False)
class ExpectedStates:
    """Eigenvectors of H among the determinants of a neighbourhood, as columns.

    Attributes:
        leaks: Their first-order amplitudes on the other determinants that are reached.
    """

    around: Neighbourhood
    energies: Array
    vectors: Array
    leaks: Array

    def list_leading(self, orbitals: int, count: int) -> list[Reference]:
        """Give each state, cut to its largest determinants."""
        states = []
        for vector in self.vectors.T:
            kept = _rank(vector**2)[:count]
            masks, part = self.around.masks[kept].tolist(), vector[kept]
            chosen = tuple(from_mask(mask, orbitals) for mask in masks)
            states.append(Reference(chosen, tuple((part / np.linalg.norm(part)).tolist())))
        return states


def expect_states(space: ActiveSpace, reference: Reference, min_overlap: float) -> ExpectedStates:
    """Find the states that the reference is likely to overlap by `min_overlap`."""
    alpha, beta = map(len, reference.determinants[0])
    size = MAX_ELEMENTS // max(determinants.count_excitations(space.orbitals, alpha, beta), 1)
    size = min(max(size, 1), SIZE)
    masks, start = to_masks(reference, space.orbitals), np.array(reference.coefficients)
    masks, start = (part[_rank(start**2)[:size]] for part in (masks, start))
    states = _solve(space, masks, start, min_overlap)
    for share in GROWTH:
        weights = (states.leaks**2).sum(axis=1)
        weights[states.around.rows[:, 0]] = (states.vectors**2).sum(axis=1)
        weights[states.around.rows[: len(masks), 0]] = 0
        best = _rank(weights)[: max(round(share * size) - len(masks), 0)]
        chosen = np.append(masks, states.around.reached[best[weights[best] > 1e-10]])
        if set(chosen.tolist()) != set(states.around.masks.tolist()):
            states = _solve(space, chosen, start, min_overlap)
    return states


def mix(couplings: Array, gaps: Array) -> Array:
    """Give first-order amplitudes as those of two levels, which stay finite where a gap closes."""
    return -np.tan(np.arctan2(2 * couplings * np.where(gaps < 0, -1, 1), np.abs(gaps)) / 2)


def _solve(space: ActiveSpace, masks: Masks, start: Array, min_overlap: float) -> ExpectedStates:
    """The determinants begin with those of the reference, whose coefficients are `start`."""
    around = Neighbourhood.around(space, masks)
    action, inside = around.represent(space), around.rows[:, 0]
    energies, vectors = np.linalg.eigh(action.tocsr()[inside].toarray())
    overlaps = (start @ vectors[: len(start)]) ** 2
    best = _rank(overlaps)[:MAX_STATES]
    best = best[overlaps[best] >= min(OVERLAP_SHARE * min_overlap, overlaps.max())]
    pulls = action @ vectors[:, best]
    pulls[inside] = 0
    leaks = mix(pulls, around.energies[:, None] - energies[best])
    return ExpectedStates(around, energies[best], vectors[:, best], leaks)


def _rank(weights: Array) -> np.ndarray:
    """Order from the largest, so that rounding does not break ties."""
    return np.argsort(-weights.round(11), kind="stable")
