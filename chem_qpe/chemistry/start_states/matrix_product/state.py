"""A reference that is held as a matrix product state.

There is one real tensor for each orbital, with the axes (left, occupation, right). The occupations
are empty, alpha, beta and both. Creation operators stand in the order of the orbitals, with alpha
before beta in each.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import ci_vectors, determinants
from chem_qpe.chemistry.start_states.determinant_list import to_letters
from chem_qpe.chemistry.start_states.matrix_product.compression import (
    FILLINGS,
    by_electrons,
    by_multiplets,
    compress,
    list_determinant_sites,
    list_sites,
)
from chem_qpe.chemistry.start_states.reference import Densities, Moments, Reference, ReferenceSpec
from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.errors import InputError

# The gates grow as its square, and at this size they are some millions.
MAX_BOND = 256
# A state has one value of a quantum number if the others hold less than this together.
PURE = 1e-9
# The determinants that are drawn for the moments of a state whose CI vector is too large.
_SAMPLES = 256  # Gives the variance to about a fifth, which the window's margin covers.
# Keeps a table of bond vectors to some tens of megabytes.
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class MatrixProductState(Reference):
    """Its tensors are left-orthonormal, and each bond state has fixed electrons of either spin."""

    tensors: tuple[Array, ...]
    densities: Densities | None = None

    @classmethod
    def from_tensors(cls, tensors: Sequence[Array]) -> Self:
        """Bring any MPS into that form, unless it mixes numbers of electrons."""
        found = compress(list_sites(tensors), by_electrons, 4 * max(map(len, tensors)))
        if max(found.weights.values()) < 1 - PURE:
            raise ci_vectors.refuse_mixture(found.weights)
        # A sweep back and a second one drop what rounding has left of other numbers.
        sites = list_sites(_keep_heaviest(found.tensors))
        return cls(tuple(compress(sites, by_electrons).tensors))

    @classmethod
    def from_determinants(cls, orbitals: int, masks: Masks, amplitudes: Array) -> Self:
        """Compress a state, with some room beyond `MAX_BOND` for a later truncation."""
        states = _list_states(masks, orbitals)
        alpha, beta = states & 1, states >> 1
        swaps = (alpha * (np.cumsum(beta, axis=1, dtype=np.uint8) - beta)).sum(axis=1)
        sites = list_determinant_sites(states, np.where(swaps & 1, -amplitudes, amplitudes))
        return cls.from_tensors(compress(sites, by_multiplets, 2 * MAX_BOND).tensors)

    def truncated(self, bond: int) -> Self:
        """Keep whole spin multiplets, of at most so many states at any bond where one fits."""
        return self.from_tensors(compress(list_sites(self.tensors), by_multiplets, bond).tensors)

    @property
    def orbitals(self) -> int:  # type: ignore[override]
        """The number of spatial orbitals."""
        return len(self.tensors)

    @property
    def bond(self) -> int:
        """The bond dimension, which is the most states at any bond."""
        return max(map(len, self.tensors))

    @cached_property
    def signed_tensors(self) -> list[Array]:
        """The tensors whose product is the amplitude of a `Determinant`, with its sign."""
        pairs = zip(self.tensors, _count_electrons(self.tensors), strict=False)
        return [t * (-1.0) ** np.outer(left[:, 1], FILLINGS[:, 0])[..., None] for t, left in pairs]

    @cached_property
    def electrons(self) -> tuple[int, int]:
        return tuple(_count_electrons(self.tensors)[-1][0].tolist())

    @property
    def occupations(self) -> Array:
        occupations, right = [], np.ones((1, 1))
        for tensor in reversed(self.tensors):
            parts = np.einsum("asb,csb->sac", tensor @ right, tensor, optimize=True)
            occupations.append(np.einsum("saa,s", parts, FILLINGS.sum(axis=1)))
            right = parts.sum(axis=0)
        return np.array(occupations[::-1])

    @cached_property
    def multiplicity(self) -> int | None:
        weights = compress(list_sites(self.tensors), by_multiplets, 8 * self.bond + 64).weights
        return next((spin + 1 for (_, spin), held in weights.items() if held > 1 - PURE), None)

    def name_symmetry(self, group: PointGroup | None) -> str | None:
        return ci_vectors.name_symmetry(self, group)

    def list_flips(self) -> list[int]:
        return ci_vectors.list_hops(self.orbitals)

    def list_leading(self, count: int) -> tuple[Masks, Array]:
        """Search by a beam that is several times as wide as the count."""
        masks, amplitudes = self._descend(
            lambda weights: determinants.rank(weights)[: 8 * count + 64]
        )
        kept = determinants.rank(amplitudes**2)[:count]
        kept = kept[amplitudes[kept] ** 2 > PURE**2]
        return masks[kept], amplitudes[kept]

    def find_amplitudes(self, masks: Masks) -> Array:
        states, tensors, half = (
            _list_states(masks, self.orbitals),
            self.signed_tensors,
            self.orbitals // 2,
        )
        left, rows = _multiply(tensors[:half], states[:, :half])
        right, columns = _multiply([t.T for t in tensors[half:][::-1]], states[:, half:][:, ::-1])
        parts = np.array_split(np.arange(len(masks)), 1 + len(masks) // _ROWS_AT_ONCE)
        return np.concatenate([np.vecdot(left[rows[part]], right[columns[part]]) for part in parts])

    def to_ci_vector(self) -> Array:
        masks = ci_vectors.list_masks(self.orbitals, self.electrons)
        return self.find_amplitudes(masks.ravel()).reshape(masks.shape)

    def overlap(self, other: Reference) -> float:
        if not isinstance(other, MatrixProductState):
            return other.overlap(self)
        left = np.ones((1, 1))
        for own, theirs in zip(self.tensors, other.tensors, strict=True):
            left = np.tensordot(np.tensordot(left, own, (0, 0)), theirs, ([0, 1], [0, 1]))
        return left.item()

    def find_moments(self, space: ActiveSpace) -> Moments:
        """They are exact while the CI vector fits, and estimated from samples beyond that."""
        if ci_vectors.fits(self.orbitals, self.electrons):
            return ci_vectors.find_moments(space, self)
        return self._sample_moments(space)

    def spell(self) -> ReferenceSpec:
        return self._spelling

    def describe(self) -> str:
        leading = determinants.from_mask(self.list_leading(1)[0].item(), self.orbitals)
        return f"{to_letters(leading, self.orbitals)} + MPS of bond dimension {self.bond}"

    def fingerprint(self) -> str:
        return self._fingerprint

    @cached_property
    def _spelling(self) -> ReferenceSpec:
        return {"mps": [tensor.tolist() for tensor in self.tensors]}

    @cached_property
    def _fingerprint(self) -> str:
        masks, amplitudes = self.list_leading(16)
        return f"{masks}{np.round(np.abs(amplitudes), 3)}{np.sign(amplitudes * amplitudes[0])}"

    def _descend(self, choose: Callable[[Array], np.ndarray]) -> tuple[Masks, Array]:
        """Fix the orbitals from the last, and go on with the endings that are chosen by weight."""
        n, masks, vectors = self.orbitals, np.zeros(1, dtype=np.uint64), np.ones((1, 1))
        for p, tensor in reversed(list(enumerate(self.signed_tensors))):
            vectors = np.tensordot(vectors, tensor.T, 1).reshape(-1, len(tensor))
            bits = np.array([0, 1 << p, 1 << n + p, 1 << p | 1 << n + p], dtype=np.uint64)
            kept = choose((vectors**2).sum(axis=1))
            masks, vectors = (masks[:, None] | bits).ravel()[kept], vectors[kept]
        return masks, vectors.ravel()

    def _sample_moments(self, space: ActiveSpace) -> Moments:
        """Draw determinants d by their weight, and from each one e with a chance ∝ |A_ed|.

        With A = H − mean, the variance is Σ_e (Aψ)_e², and e is drawn with a weight that its own
        row of A gives.
        """
        rng = np.random.default_rng(0)

        def pick(weights: Array) -> np.ndarray:
            totals = weights.cumsum(axis=1)
            return (totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)

        def draw(weights: Array) -> np.ndarray:
            rows = np.arange(_SAMPLES) % (len(weights) // 4)
            return 4 * rows + pick(weights.reshape(-1, 4)[rows])

        def list_rows(masks: Masks) -> tuple[Masks, Array, Array]:
            targets, elements = determinants.excite(space, masks)
            targets = np.column_stack([masks, targets])
            elements = np.column_stack([determinants.diagonal(space, masks), elements])
            return targets, elements, self.find_amplitudes(targets.ravel()).reshape(targets.shape)

        targets, elements, amplitudes = list_rows(self._descend(draw)[0])
        mean = float(np.mean(np.vecdot(elements, amplitudes) / amplitudes[:, 0]))
        elements[:, 0] -= mean
        norms = np.abs(elements).sum(axis=1)
        _, elements, amplitudes = list_rows(targets[np.arange(_SAMPLES), pick(np.abs(elements))])
        elements[:, 0] -= mean
        chances = np.vecdot(np.abs(elements), amplitudes**2) + math.ulp(0)
        return Moments(mean, float(np.mean(norms * np.vecdot(elements, amplitudes) ** 2 / chances)))


def recall_mps(spelling: object) -> MatrixProductState:
    """Give the state that a record holds, with its tensors as they are."""
    tensors = tuple(np.array(tensor, dtype=float) for tensor in spelling)  # type: ignore[attr-defined]
    state = MatrixProductState(tensors)
    if not abs(state.overlap(state) - 1) < PURE:
        raise InputError("this is not a normalized MPS.")
    return state


def _list_states(masks: Masks, orbitals: int) -> np.ndarray:
    """Give each determinant's row of occupations, as indices of the tensors."""
    filled = determinants.unpack(masks, 2 * orbitals).view(np.uint8)
    return filled[:, :orbitals] + 2 * filled[:, orbitals:]


def _count_electrons(tensors: Sequence[Array]) -> list[np.ndarray]:
    """Give the alpha and beta electrons before each bond, as [bond state, spin]."""
    counts = [np.zeros((1, 2), dtype=int)]
    for tensor in tensors:
        reached = (counts[-1][:, None] + FILLINGS).reshape(-1, 2)
        counts.append(reached[np.abs(tensor).reshape(len(reached), -1).argmax(axis=0)])
    return counts


def _keep_heaviest(tensors: list[Array]) -> list[Array]:
    """Clear the last tensor of all but the numbers of electrons that its largest entry has."""
    *_, left, total = _count_electrons(tensors)
    return [*tensors[:-1], tensors[-1] * (left[:, None] + FILLINGS == total).all(axis=2)[..., None]]


def _multiply(tensors: Sequence[Array], states: np.ndarray) -> tuple[Array, np.ndarray]:
    """Give the product of the matrices for each distinct row of states, and each row's index."""
    vectors, rows = np.ones((1, 1)), np.zeros(len(states), dtype=np.intp)
    for tensor, column in zip(tensors, states.T, strict=True):
        rows = 4 * rows + column
        used = np.bincount(rows, minlength=4 * len(vectors)) > 0
        vectors = np.tensordot(vectors, tensor, 1).reshape(len(used), -1)[used]
        rows = (np.cumsum(used) - 1)[rows]
    return vectors, rows
