"""Guess the lowest states of every sector of spin and symmetry, at a bounded cost."""

from collections.abc import Iterator, Sequence

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Guess, Masks, Reference, to_masks
from chem_qpe.chemistry.mean_field import Array, find_occupations, to_determinant
from chem_qpe.chemistry.selected_ci.determinants import (
    configurations_of,
    count_excitations,
    diagonal,
    excite,
    square_of,
    unpack,
)
from chem_qpe.chemistry.selected_ci.solver import Roots, cut, select, solve
from chem_qpe.chemistry.state_request import Want, list_multiplicities
from chem_qpe.chemistry.symmetry import find_labels, multiply

# The determinants in a sector, and the matrix elements that they may take. Neither grows with the
# molecule, so the second lowers the first beyond 12 orbitals.
SIZE = 1200
MAX_ELEMENTS = 2_200_000
# The shares of that size at which the space is chosen again from the roots so far.
GROWTH = (0.125, 0.25, 0.5, 1, 1)
# Guesses come in the wrong order, so each sector carries this many roots more than are wanted.
SPARE_ROOTS = 4
# Spare roots steer the choice of determinants with this weight, over their place in the queue.
SPARE_WEIGHT = 0.2
# In hartree: a sector whose corrected energies lie this far above the wanted ones stops growing.
OUT_OF_REACH = 0.15
# The search for low determinants widens this often, from this many in each sector.
SEED_ROUNDS = 3
SEEDS = 6
# Fragments far apart have very many sectors. Those with the lowest determinants are searched.
MAX_SECTORS = 32


def screen(space: ActiveSpace, wants: Sequence[Want], negligible: float) -> list[Guess]:
    """Guess the wanted states and a few more, by rising corrected energy.

    Args:
        negligible: Integrals below this do not count against a symmetry.
    """
    possible = list_multiplicities(space.orbitals, space.electrons)
    searches = [
        search
        for multiplicity in sorted(
            {m for want in wants for m in want.multiplicities if m in possible}
        )
        for search in _start(space, multiplicity, wants, negligible)
    ]
    ceilings = [np.inf] * len(wants)
    for share in GROWTH:
        for search in searches:
            search.grow(share, max(ceilings[index] for index in search.wants))
        for index, want in enumerate(wants):
            energies = sorted(energy for search in searches for energy in search.serving(index))
            ceilings[index] = energies[want.count - 1] if len(energies) >= want.count else np.inf
    guesses = (guess for search in searches for guess in search.guesses())
    return sorted(guesses, key=lambda guess: (round(guess.likely, 9), guess.sector, guess.rank))


class _Search:
    """The selected CI of one sector, as it grows."""

    def __init__(
        self,
        space: ActiveSpace,
        sector: tuple[int, int],
        seeds: Masks,
        wants: dict[int, Want],
        negligible: float,
        size: int,
    ) -> None:
        self.wants = wants
        self._space, self._sector, self._seeds = space, sector, seeds
        self._negligible, self._size = negligible, size
        # A want of one angular momentum passes over the sector's other roots.
        self._count = SPARE_ROOTS + max(
            want.count * (3 if want.species and want.species.momentum else 1)
            for want in wants.values()
        )
        self._chosen = np.empty(0, dtype=np.uint64)
        self._roots: Roots | None = None

    def grow(self, share: float, ceiling: float) -> None:
        """Choose the space again, for the roots that may lie below `ceiling`."""
        masks, roots, multiplicity = self._seeds, self._roots, self._sector[0]
        # Seeds keep a little weight, by rising energy, for symmetries that no root has yet.
        weights = 1e-7 / np.arange(1, len(masks) + 1)
        if roots:
            if (roots.energies + 2 * roots.corrections).min() > ceiling + OUT_OF_REACH:
                return
            queue = np.cumsum(roots.energies + roots.corrections > ceiling + 1e-6)
            priorities = np.where(queue, SPARE_WEIGHT / np.maximum(queue, 1), 1)
            masks = np.concatenate([masks, roots.masks, roots.outside])
            weights = np.append(weights, np.vstack([roots.vectors, roots.leaks]) ** 2 @ priorities)
        size = max(round(share * self._size), min(4 * self._count, self._size))
        chosen = np.sort(select(masks, weights, self._space.orbitals, multiplicity, size))
        if len(chosen) and not np.array_equal(chosen, self._chosen):
            self._chosen = chosen
            self._roots = solve(self._space, chosen, multiplicity, self._count, self._negligible)

    def serving(self, index: int) -> Array:
        """Give the corrected energies of the roots that could serve a want."""
        if (roots := self._roots) is None or index not in self.wants:
            return np.empty(0)
        serves = [self._serves(index, roots, root) for root in range(len(roots.energies))]
        return (roots.energies + roots.corrections)[serves]

    def guesses(self) -> Iterator[Guess]:
        """Yield the roots that could serve any want."""
        if (roots := self._roots) is None:
            return
        for root, energy in enumerate(roots.energies.tolist()):
            if wants := frozenset(i for i in self.wants if self._serves(i, roots, root)):
                reference, weight = cut(roots, root, self._space.orbitals, self._sector[0])
                yield Guess(
                    sector=self._sector,
                    rank=root,
                    energy=energy,
                    correction=float(roots.corrections[root]),
                    reference=reference,
                    quality=weight / (1 + float(roots.leaks[:, root] @ roots.leaks[:, root])),
                    last=root == len(roots.energies) - 1 and not roots.whole,
                    wants=wants,
                )

    def _serves(self, index: int, roots: Roots, root: int) -> bool:
        species = self.wants[index].species
        if not (species and species.momentum):
            return True
        momentum, matrix = species.momentum
        square = square_of(matrix, roots.masks, roots.vectors[:, root])
        return abs(np.sqrt(square) - momentum) < 1


def _start(
    space: ActiveSpace, multiplicity: int, wants: Sequence[Want], negligible: float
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
            index: want
            for index, want in enumerate(wants)
            if multiplicity in want.multiplicities
            if not (kind := want.species) or multiply(kind.labels[p] for p in held) == kind.label
        }
        if served:
            yield _Search(space, (multiplicity, name), seeds, served, negligible, size)
