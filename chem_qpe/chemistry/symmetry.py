"""Symmetry: the names that a point group gives, and the sectors that the integrals keep apart."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import xor

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.uint64]

# An orbital belongs to an irrep if its label is this close to a whole number.
_PURE = 1e-4
# Orbitals mixed by less than this leave a state with a millionth of its weight in other irreps.
_MIXED = 1e-3


@dataclass(frozen=True, eq=False)
class Frame:
    """An Abelian point group by PySCF's name, and the rows of its x, y and z axes."""

    group: str
    axes: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class PointGroup:
    """An Abelian point group as the active orbitals see it.

    Attributes:
        names: PySCF's name of each irrep. The number of a product is the XOR of its factors'.
        operator: Σ_g g P_g over the irreps' projectors. It is diagonal in adapted orbitals.
    """

    names: dict[int, str]
    operator: NDArray[np.float64]

    @property
    def labels(self) -> NDArray[np.int_] | None:
        """Each orbital's irrep, or None if some orbital has none."""
        labels = np.rint(self.operator.diagonal()).astype(int)
        return labels if np.abs(self.operator - np.diag(labels)).max(initial=0) < _PURE else None

    def name_orbitals(self) -> list[str | None]:
        """Name the irrep of each orbital that has one."""
        labels = np.rint(self.operator.diagonal()).astype(int)
        mixed = np.abs(self.operator - np.diag(labels)).max(axis=0) > _MIXED
        return [None if mixed[p] else self.names[label] for p, label in enumerate(labels.tolist())]

    def name_state(self, occupations: NDArray[np.int_]) -> str | None:
        """Name the irrep of determinants with these rows of occupations, if they have one.

        Orbitals that are filled alike in all of them may be mixed among themselves.
        """
        kinds = np.unique(occupations, axis=1, return_inverse=True)[1].ravel()
        if np.abs(self.operator[kinds[:, None] != kinds]).max(initial=0) > _MIXED:
            return None
        labels = np.empty(len(kinds), dtype=int)
        for kind in (kinds == kind for kind in np.unique(kinds)):
            labels[kind] = np.rint(np.linalg.eigvalsh(self.operator[np.ix_(kind, kind)]))
        first, *others = {multiply(labels[row == 1]) for row in occupations}
        return None if others else self.names[first]

    def rotated(self, rotation: NDArray[np.float64]) -> "PointGroup":
        """Give the group in the orbitals that are the columns of `rotation`."""
        return PointGroup(self.names, rotation.T @ self.operator @ rotation)

    def adapt(self, fock: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """Give orbitals of one irrep each that diagonalise `fock`, if the space is symmetric."""
        values, vectors = np.linalg.eigh(self.operator)
        if np.abs(values - np.rint(values)).max(initial=0) > _PURE:
            return None
        for label in np.unique(np.rint(values)):
            block = vectors[:, np.rint(values) == label]
            vectors[:, np.rint(values) == label] = block @ np.linalg.eigh(block.T @ fock @ block)[1]
        return vectors[:, np.argsort((vectors * (fock @ vectors)).sum(0).round(6), kind="stable")]


def multiply(labels: Iterable[int]) -> int:
    """Give the label of a product."""
    return int(reduce(xor, labels, 0))


def find_forbidden(labels: NDArray) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the one- and two-electron integrals that vanish if the orbitals have these labels."""
    pairs = labels[:, None] ^ labels
    return pairs != 0, pairs[:, :, None, None] != pairs


def measure_breaking(labels: NDArray, one_body: NDArray, two_body: NDArray) -> float:
    """Give the largest integral that the labels forbid."""
    pairs = zip((one_body, two_body), find_forbidden(labels), strict=True)
    return max(float(np.abs(integrals[marks]).max(initial=0)) for integrals, marks in pairs)


def find_labels(one_body: NDArray, two_body: NDArray, negligible: float) -> Labels:
    """Label the orbitals by every parity that the integrals above `negligible` conserve."""
    assert len(one_body) <= 64, "A label has one bit for each orbital."
    bits = np.uint64(1) << np.arange(len(one_body), dtype=np.uint64)
    pairs = bits[:, None] ^ bits
    flips = np.append(
        pairs[np.abs(one_body) > negligible],
        (pairs[:, :, None, None] ^ pairs)[np.abs(two_body) > negligible],
    )
    return remainders(bits, find_span(np.unique(flips).tolist()))


def find_span(vectors: Iterable[int]) -> list[int]:
    """Gaussian elimination modulo 2: no basis vector has the highest bit of an earlier one."""
    basis: list[int] = []
    for vector in vectors:
        for known in basis:
            vector = min(vector, vector ^ known)
        if vector:
            basis.append(vector)
    return basis


def remainders(masks: Labels, basis: list[int]) -> Labels:
    """Map the masks to labels that are equal when they differ by a sum of basis vectors."""
    for vector in basis:
        masks = np.minimum(masks, masks ^ np.uint64(vector))
    return masks
