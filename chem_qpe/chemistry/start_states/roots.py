"""The lowest roots of the selected CI in every sector of spin and symmetry, at a bounded cost."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array, find_occupations, to_determinant
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.start_states.selected_ci import (
    CISolution,
    Neighbourhood,
    cut,
    select,
    solve,
)
from chem_qpe.chemistry.state_request import StateRequest, list_multiplicities
from chem_qpe.chemistry.symmetry import find_labels, multiply

# A reference takes in configurations until they hold this share of its root.
REFERENCE_WEIGHT = 0.985  # Empirical: benchmarks.random_states
# Of the determinants that the roots reach, this many times the size of the space are weighed.
CANDIDATES = 30  # Empirical: benchmarks.random_states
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
class CIRoot:
    """One root of the selected CI, or of DMRG.

    Attributes:
        sector: The root's multiplicity, and a label that H conserves.
        rank: The root's place in that sector, from 0.
        energy: An upper bound on the energy of the state of that rank.
        correction: About how far below that the state lies, as a negative number.
        quality: About how much the reference overlaps the state, or 0 if that is unknown.
        last: Whether the sector has further roots that were not worked out.
        requests: The indices of the requests that it could serve.
        masks, vector: The selected CI's whole root, of which the reference is a part.
        missing: About how much of the state that root lacks.
    """

    sector: tuple[int, int]
    rank: int
    energy: float
    correction: float
    reference: Reference
    quality: float
    last: bool
    requests: frozenset[int]
    masks: Masks = field(default_factory=lambda: np.empty(0, np.uint64))
    vector: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    missing: float = 0.0

    @property
    def multiplicity(self) -> int:
        """2S + 1."""
        return self.sector[0]

    @property
    def corrected_energy(self) -> float:
        """The energy with its second-order correction."""
        return self.energy + self.correction


def choose_lowest(
    roots: Sequence[CIRoot], requests: Sequence[StateRequest], width: float = -1
) -> list[CIRoot]:
    """Give the first roots for each request, and any up to `width` above the last of them."""
    chosen = set()
    for index, request in enumerate(requests):
        serving = [root for root in roots if index in root.requests]
        if lowest := serving[: request.count]:
            chosen |= {
                *lowest,
                *(g for g in serving if g.corrected_energy <= lowest[-1].corrected_energy + width),
            }
    return [root for root in roots if root in chosen]


def list_close_spares(
    roots: Sequence[CIRoot],
    chosen: Sequence[CIRoot],
    factor: float,
    ceiling: Callable[[CIRoot], float],
) -> list[CIRoot]:
    """Give the other roots that `factor` × their correction takes below a chosen root's ceiling."""
    return [
        spare
        for spare in roots
        if spare not in chosen
        and any(
            spare.requests & root.requests
            and spare.energy + factor * spare.correction < ceiling(root)
            for root in chosen
        )
    ]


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
    return sort_roots(root for search in searches for root in search.roots())


def sort_roots(roots: Iterable[CIRoot]) -> list[CIRoot]:
    """Order by rising corrected energy, so that rounding does not break ties."""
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
        self._solution: CISolution | None = None
        self._exhausted = False  # Whether the chosen configurations have no further roots.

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
            self._solve()

    def _solve(self) -> None:
        """Find the lowest roots of spin S = S_z among the chosen configurations."""
        n, multiplicity = self._space.orbitals, self._sector[0]
        parts = [determinants.expand(name, n, multiplicity) for name in self._chosen.tolist()]
        masks = np.concatenate([masks for masks, _ in parts])
        csfs = sparse.block_diag([functions for _, functions in parts], format="csr")
        self._exhausted = csfs.shape[1] <= self._count

        def find_lowest(matrix: Array) -> tuple[Array, Array]:
            lowest = 0, min(self._count, csfs.shape[1]) - 1
            energies, vectors = linalg.eigh(
                (csfs.T @ (csfs.T @ matrix).T).T, subset_by_index=lowest
            )
            return energies, csfs @ vectors

        around = Neighbourhood(self._space, masks, self._negligible)
        self._solution = solve(around, find_lowest, CANDIDATES * len(masks) + 1000)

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
                vector, n = solution.vectors[:, rank], self._space.orbitals
                reference, weight = cut(
                    solution.masks, vector, n, self._sector[0], REFERENCE_WEIGHT
                )
                missing = float(solution.leaks[:, rank] @ solution.leaks[:, rank])
                yield CIRoot(
                    sector=self._sector,
                    rank=rank,
                    energy=energy,
                    correction=float(solution.corrections[rank]),
                    reference=_make_positive(reference),
                    quality=weight / (1 + missing),
                    last=rank == len(solution.energies) - 1 and not self._exhausted,
                    requests=requests,
                    masks=solution.masks,
                    vector=vector,
                    missing=missing,
                )

    def _serves(self, index: int, solution: CISolution, rank: int) -> bool:
        irrep = self.requests[index].irrep
        if not (irrep and irrep.momentum):
            return True
        momentum, matrix = irrep.momentum
        square = determinants.square_of(matrix, solution.masks, solution.vectors[:, rank])
        return abs(np.sqrt(square) - momentum) < 1


def _make_positive(state: DeterminantList) -> DeterminantList:
    """Fix an eigenvector's arbitrary sign by its leading coefficient."""
    sign = math.copysign(1, state.coefficients[0])
    return replace(state, coefficients=tuple(sign * c for c in state.coefficients))


def _start(
    space: ActiveSpace, multiplicity: int, requests: Sequence[StateRequest], negligible: float
) -> Iterator[_Search]:
    """Begin a search in each sector of one spin, from its own lowest determinants.

    One that began from Hartree-Fock alone would miss states of stretched bonds.
    """
    n, beta = space.orbitals, (space.electrons - multiplicity + 1) // 2
    determinants.check_mask_size(n)
    alpha = space.electrons - beta
    size = min(SIZE, MAX_ELEMENTS // max(determinants.count_excitations(n, alpha, beta), 1))
    labels = find_labels(space.one_body, space.two_body, negligible)
    first = to_determinant(find_occupations(space.one_body, space.two_body, alpha, beta))
    masks = determinants.to_masks([first], n)
    for done in range(SEED_ROUNDS + 1):
        _, distinct = np.unique(determinants.configurations_of(masks, n), return_index=True)
        masks = masks[distinct]
        masks = masks[np.argsort(determinants.diagonal(space, masks).round(9), kind="stable")]
        names = determinants.name_sectors(masks, labels)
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
