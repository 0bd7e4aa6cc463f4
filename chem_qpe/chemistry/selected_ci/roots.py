"""Find the lowest CI roots of every sector of spin and symmetry, at a bounded cost."""

from collections.abc import Iterator, Sequence

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, CIRoot, Masks, Reference, to_masks
from chem_qpe.chemistry.mean_field import Array, find_occupations, to_determinant
from chem_qpe.chemistry.selected_ci.determinants import (
    configurations_of,
    count_excitations,
    diagonal,
    excite,
    square_of,
    unpack,
)
from chem_qpe.chemistry.selected_ci.solver import Solution, cut, select, solve
from chem_qpe.chemistry.state_request import StateRequest, list_multiplicities
from chem_qpe.chemistry.symmetry import find_labels, multiply

# The determinants in a sector, and the matrix elements that they may take. Neither grows with the
# molecule, so the second lowers the first beyond 12 orbitals.
SIZE = 1200
MAX_ELEMENTS = 2_200_000
# The shares of that size at which the space is chosen again from the roots so far.
GROWTH = (0.125, 0.25, 0.5, 1, 1)
# Roots can come in the wrong order, so each sector carries this many roots more than are wanted.
SPARE_ROOTS = 4
# Spare roots steer the choice of determinants with this weight, over their place in the queue.
SPARE_WEIGHT = 0.2
# In hartree: a sector whose corrected energies lie this far above the wanted ones stops growing.
FAR_ABOVE = 0.15
# The search for low determinants widens this often, from this many in each sector.
SEED_ROUNDS = 3
SEEDS = 6
# Fragments far apart have very many sectors. Those with the lowest determinants are searched.
MAX_SECTORS = 32


def find_roots(
    space: ActiveSpace, requests: Sequence[StateRequest], negligible: float, below: float = np.inf
) -> list[CIRoot]:
    """Give a root for each wanted state and a few more, by rising corrected energy.

    Args:
        negligible: Integrals below this do not count against a symmetry.
        below: Roots far above this energy are not refined.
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
    for share in GROWTH:
        for search in searches:
            search.grow(share, min(below, max(ceilings[index] for index in search.requests)))
        for index, request in enumerate(requests):
            energies = sorted(energy for search in searches for energy in search.serving(index))
            ceilings[index] = (
                energies[request.count - 1] if len(energies) >= request.count else np.inf
            )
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
            weights = np.append(
                weights, np.vstack([solution.vectors, solution.leaks]) ** 2 @ priorities
            )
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
                yield CIRoot(
                    sector=self._sector,
                    rank=rank,
                    energy=energy,
                    correction=float(solution.corrections[rank]),
                    reference=reference,
                    quality=weight / (1 + float(solution.leaks[:, rank] @ solution.leaks[:, rank])),
                    last=rank == len(solution.energies) - 1 and not solution.whole,
                    requests=requests,
                )

    def _serves(self, index: int, solution: Solution, rank: int) -> bool:
        irrep = self.requests[index].irrep
        if not (irrep and irrep.momentum):
            return True
        momentum, matrix = irrep.momentum
        square = square_of(matrix, solution.masks, solution.vectors[:, rank])
        return abs(np.sqrt(square) - momentum) < 1


def _start(
    space: ActiveSpace, multiplicity: int, requests: Sequence[StateRequest], negligible: float
) -> Iterator[_Search]:
    """Begin a search in each sector of one spin, from its own lowest determinants.

    One that began from Hartree-Fock alone would miss states of stretched bonds.
    """
    n, beta = space.orbitals, (space.electrons - multiplicity + 1) // 2
    alpha = space.electrons - beta
    size = min(SIZE, MAX_ELEMENTS // max(count_excitations(n, alpha, beta), 1))
    labels = find_labels(space.one_body, space.two_body, negligible)
    first = to_determinant(find_occupations(space.one_body, space.two_body, alpha, beta))
    masks = to_masks(Reference((first,), (1.0,)), n)
    for done in range(SEED_ROUNDS + 1):
        _, distinct = np.unique(configurations_of(masks, n), return_index=True)
        masks = masks[distinct]
        masks = masks[np.argsort(diagonal(space, masks).round(9), kind="stable")]
        filled = unpack(masks, 2 * n)
        names = np.bitwise_xor.reduce(filled * np.tile(labels, 2), axis=1)
        lowest = list(dict.fromkeys(names.tolist()))[:MAX_SECTORS]
        sectors = {name: masks[names == name][:size] for name in lowest}
        if done < SEED_ROUNDS:
            sources = np.concatenate([seeds[:SEEDS] for seeds in sectors.values()])
            reached = excite(space, sources[: max(size // 20, 1)])[0]
            masks = np.concatenate([*sectors.values(), reached.ravel()])
    for name, seeds in sectors.items():
        held = np.flatnonzero(unpack(seeds[:1], 2 * n)) % n
        served = {
            index: request
            for index, request in enumerate(requests)
            if multiplicity in request.multiplicities
            if not (kind := request.irrep) or multiply(kind.labels[p] for p in held) == kind.label
        }
        if served:
            yield _Search(space, (multiplicity, name), seeds, served, negligible, size)
