"""Selected CI for the lowest roots of every sector of spin and symmetry, at a bounded cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from chem_qpe.chemistry import active_space
from chem_qpe.chemistry.active_space import ActiveSpace, CIRoot, Masks, Reference
from chem_qpe.chemistry.mean_field import Array, find_occupations, to_determinant
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.state_request import StateRequest, list_multiplicities
from chem_qpe.chemistry.symmetry import find_labels, multiply

# A reference has at most this many determinants, and so has each configuration. Preparing them
# takes about as many gates as a few Trotter steps, of which a circuit has thousands.
REFERENCE_SIZE = 256
# A reference takes in configurations until they hold this share of its root.
REFERENCE_WEIGHT = 0.985  # Empirical: benchmarks.random_states
# Of the determinants that the roots reach, this many times the size of the space are weighed.
CANDIDATES = 30  # Empirical: benchmarks.random_states
# Scores and coefficients are rounded to this many decimals, so that noise does not break ties.
_DECIMALS = 11
# The determinants in a sector, and the matrix elements that they may take. Neither grows with the
# molecule, so the second lowers the first beyond 12 orbitals.
SIZE = 1200  # Empirical: benchmarks.random_states
MAX_ELEMENTS = 2_200_000  # Empirical: benchmarks.random_states
# The shares of that size at which the space is chosen again from the roots so far.
GROWTH = (0.125, 0.25, 0.5, 1, 1)  # Empirical: benchmarks.random_states
# Roots can come in the wrong order, so each sector carries this many roots more than are wanted.
SPARE_ROOTS = 4  # Empirical: benchmarks.random_states
# Spare roots steer the choice of determinants with this weight, over their place in the queue.
SPARE_WEIGHT = 0.2  # Empirical: benchmarks.random_states
# In hartree: a sector whose corrected energies lie this far above the wanted ones stops growing.
FAR_ABOVE = 0.15  # Empirical: benchmarks.random_states
# The search for low determinants widens this often, from this many in each sector.
SEED_ROUNDS = 3  # Empirical: benchmarks.random_states
SEEDS = 6  # Empirical: benchmarks.random_states
# Fragments far apart have very many sectors. Those with the lowest determinants are searched.
MAX_SECTORS = 32  # Empirical: benchmarks.random_states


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
    parts = [
        determinants.expand(name, space.orbitals, multiplicity) for name in configurations.tolist()
    ]
    masks = np.concatenate([masks for masks, _ in parts])
    adapted = sparse.block_diag([functions for _, functions in parts], format="csr")

    targets, elements = determinants.excite(space, masks)
    coupled = np.abs(elements) > negligible
    reached, rows = np.unique(np.append(masks, targets[coupled]), return_inverse=True)
    columns = np.append(np.arange(len(masks)), np.nonzero(coupled)[0])
    values = np.append(determinants.diagonal(space, masks) - space.constant, elements[coupled])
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
    gaps = np.abs(determinants.diagonal(space, outside)[:, None] - energies)
    leaks = -np.tan(np.arctan2(2 * pulls, gaps) / 2)
    corrections = (leaks * pulls).sum(axis=0)
    return Solution(masks, energies, vectors, corrections, outside, leaks, count == len(matrix))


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
    best = np.argsort(-(totals / sizes).round(_DECIMALS), kind="stable")
    best = best[sizes[best] <= min(size, REFERENCE_SIZE)]
    fits = (np.cumsum(sizes[best]) <= size) & (np.cumsum(totals[best]) - totals[best] < enough)
    return names[best[fits]]


def cut(solution: Solution, rank: int, n: int, multiplicity: int) -> tuple[Reference, float]:
    """Cut a root to whole configurations, which keeps its spin. Give the weight kept too."""
    vector = solution.vectors[:, rank]
    names = select(solution.masks, vector**2, n, multiplicity, REFERENCE_SIZE, REFERENCE_WEIGHT)
    sizes = np.abs(vector).round(_DECIMALS - 2)
    kept = np.flatnonzero(
        np.isin(determinants.configurations_of(solution.masks, n), names) & (sizes > 0)
    )
    kept = kept[np.lexsort((solution.masks[kept], -sizes[kept]))]
    norm = np.linalg.norm(vector[kept]) * np.sign(vector[kept[0]])
    chosen = tuple(active_space.from_mask(mask, n) for mask in solution.masks[kept].tolist())
    return Reference(chosen, tuple((vector[kept] / norm).tolist())), float(norm**2)


def find_roots(
    space: ActiveSpace,
    requests: Sequence[StateRequest],
    negligible: float,
    below: float = np.inf,
    growth: Sequence[float] = GROWTH,
) -> list[CIRoot]:
    """Give a root for each wanted state and a few more, by rising corrected energy.

    Args:
        negligible: Integrals below this do not count against a symmetry.
        below: Roots far above this energy are not refined.
        growth: The shares of the full size that the space takes in turn.
    """
    possible = list_multiplicities(space.orbitals, space.electrons)
    searches = [
        search
        for multiplicity in sorted(
            {m for request in requests for m in request.multiplicities if m in possible}
        )
        for search in _start(space, multiplicity, requests, negligible)
    ]
    ceilings = [np.inf] * len(requests)
    for share in growth:
        for search in searches:
            search.grow(share, min(below, max(ceilings[index] for index in search.requests)))
        for index, request in enumerate(requests):
            energies = sorted(energy for search in searches for energy in search.serving(index))
            ceilings[index] = min(energies[request.count - 1 :], default=np.inf)
    roots = (root for search in searches for root in search.roots())
    return sorted(roots, key=lambda root: (round(root.corrected_energy, 9), root.sector, root.rank))


class _Search:
    """The selected CI of one sector, as it grows."""

    def __init__(
        self,
        space: ActiveSpace,
        sector: tuple[int, int],
        seeds: Masks,
        requests: dict[int, StateRequest],
        negligible: float,
        size: int,
    ) -> None:
        self.requests = requests
        self._space, self._sector, self._seeds = space, sector, seeds
        self._negligible, self._size = negligible, size
        # A request of one angular momentum passes over the sector's other roots.
        self._count = SPARE_ROOTS + max(
            request.count * (3 if request.irrep and request.irrep.momentum else 1)
            for request in requests.values()
        )
        self._chosen = np.empty(0, dtype=np.uint64)
        self._solution: Solution | None = None

    def grow(self, share: float, ceiling: float) -> None:
        """Choose the space again, for the roots that may lie below `ceiling`."""
        masks, solution, multiplicity = self._seeds, self._solution, self._sector[0]
        # Seeds keep a little weight, by rising energy, for symmetries that no root has yet.
        weights = 1e-7 / np.arange(1, len(masks) + 1)
        if solution:
            if (solution.energies + 2 * solution.corrections).min() > ceiling + FAR_ABOVE:
                return
            queue = np.cumsum(solution.energies + solution.corrections > ceiling + 1e-6)
            priorities = np.where(queue, SPARE_WEIGHT / np.maximum(queue, 1), 1)
            masks = np.concatenate([masks, solution.masks, solution.outside])
            amplitudes = np.vstack([solution.vectors, solution.leaks])
            weights = np.append(weights, amplitudes**2 @ priorities)
        size = max(round(share * self._size), min(4 * self._count, self._size))
        chosen = np.sort(select(masks, weights, self._space.orbitals, multiplicity, size))
        if len(chosen) and not np.array_equal(chosen, self._chosen):
            self._chosen = chosen
            self._solution = solve(self._space, chosen, multiplicity, self._count, self._negligible)

    def serving(self, index: int) -> Array:
        """Give the corrected energies of the roots that could serve a request."""
        if (solution := self._solution) is None or index not in self.requests:
            return np.empty(0)
        serves = [self._serves(index, solution, rank) for rank in range(len(solution.energies))]
        return (solution.energies + solution.corrections)[serves]

    def roots(self) -> Iterator[CIRoot]:
        """Yield the roots that could serve any request."""
        if (solution := self._solution) is None:
            return
        for rank, energy in enumerate(solution.energies.tolist()):
            if requests := frozenset(i for i in self.requests if self._serves(i, solution, rank)):
                reference, weight = cut(solution, rank, self._space.orbitals, self._sector[0])
                missing = float(solution.leaks[:, rank] @ solution.leaks[:, rank])
                yield CIRoot(
                    sector=self._sector,
                    rank=rank,
                    energy=energy,
                    correction=float(solution.corrections[rank]),
                    reference=reference,
                    quality=weight / (1 + missing),
                    last=rank == len(solution.energies) - 1 and not solution.whole,
                    requests=requests,
                    masks=solution.masks,
                    vector=solution.vectors[:, rank],
                    missing=missing,
                )

    def _serves(self, index: int, solution: Solution, rank: int) -> bool:
        irrep = self.requests[index].irrep
        if not (irrep and irrep.momentum):
            return True
        momentum, matrix = irrep.momentum
        square = determinants.square_of(matrix, solution.masks, solution.vectors[:, rank])
        return abs(np.sqrt(square) - momentum) < 1


def _start(
    space: ActiveSpace, multiplicity: int, requests: Sequence[StateRequest], negligible: float
) -> Iterator[_Search]:
    """Begin a search in each sector of one spin, from its own lowest determinants.

    One that began from Hartree-Fock alone would miss states of stretched bonds.
    """
    n, beta = space.orbitals, (space.electrons - multiplicity + 1) // 2
    alpha = space.electrons - beta
    size = min(SIZE, MAX_ELEMENTS // max(determinants.count_excitations(n, alpha, beta), 1))
    labels = find_labels(space.one_body, space.two_body, negligible)
    first = to_determinant(find_occupations(space.one_body, space.two_body, alpha, beta))
    masks = active_space.to_masks(Reference((first,), (1.0,)), n)
    for done in range(SEED_ROUNDS + 1):
        _, distinct = np.unique(determinants.configurations_of(masks, n), return_index=True)
        masks = masks[distinct]
        masks = masks[np.argsort(determinants.diagonal(space, masks).round(9), kind="stable")]
        filled = determinants.unpack(masks, 2 * n)
        names = np.bitwise_xor.reduce(filled * np.tile(labels, 2), axis=1)
        lowest = list(dict.fromkeys(names.tolist()))[:MAX_SECTORS]
        sectors = {name: masks[names == name][:size] for name in lowest}
        if done < SEED_ROUNDS:
            sources = np.concatenate([seeds[:SEEDS] for seeds in sectors.values()])
            reached = determinants.excite(space, sources[: max(size // 20, 1)])[0]
            masks = np.concatenate([*sectors.values(), reached.ravel()])
    for name, seeds in sectors.items():
        held = np.flatnonzero(determinants.unpack(seeds[:1], 2 * n)) % n
        served = {
            index: request
            for index, request in enumerate(requests)
            if multiplicity in request.multiplicities
            if not (kind := request.irrep) or multiply(kind.labels[p] for p in held) == kind.label
        }
        if served:
            yield _Search(space, (multiplicity, name), seeds, served, negligible, size)
