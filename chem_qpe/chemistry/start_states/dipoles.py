"""Start states for absorption: the dipole operator applied to a CI root, less that root itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.active_space import (
    ActiveSpace,
    CIRoot,
    Masks,
    Reference,
    from_mask,
    to_masks,
)
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.roots import REFERENCE_SIZE, select
from chem_qpe.chemistry.symmetry import find_labels

# In atomic units: a squared transition dipole below this is rounding, or far below any error bar.
DARK = 1e-8
# A start state takes in configurations until they hold this share of its weight.
KEPT_WEIGHT = 0.9995  # Empirical: benchmarks.oscillator_strengths


class DipoleState(NamedTuple):
    """One component of μ|root⟩, cut to a size that gates can prepare.

    Attributes:
        weight: Its squared norm, which the squared transition dipoles of all states add up to.
        lost: The squared norm that the cut has left out.
    """

    reference: Reference
    weight: float
    lost: float


@dataclass(frozen=True, eq=False)
class DipoleSector:
    """The part of μ|root⟩ in one symmetry sector.

    Attributes:
        vectors: As [determinant, direction], in the principal directions, which have a weight.
    """

    masks: Masks
    vectors: Array
    orbitals: int
    multiplicity: int

    @property
    def weight(self) -> float:
        """The squared norm, over all directions."""
        return float((self.vectors**2).sum())

    def project(self, reference: Reference) -> Array:
        """Give a state's transition dipole in each direction."""
        masks = to_masks(reference, self.orbitals)
        return np.array(reference.coefficients) @ (masks[:, None] == self.masks) @ self.vectors

    def cut(self, direction: Array) -> DipoleState:
        """Give the component along a unit vector, in whole configurations, which keeps its spin."""
        vector, n = self.vectors @ direction, self.orbitals
        enough = KEPT_WEIGHT * float(vector @ vector)
        names = select(self.masks, vector**2, n, self.multiplicity, REFERENCE_SIZE, enough)
        kept = np.isin(determinants.configurations_of(self.masks, n), names) & (abs(vector) > 1e-9)
        weight = float(vector[kept] @ vector[kept])
        reference = to_reference(self.masks[kept], vector[kept], n)
        return DipoleState(reference, weight, max(float(vector @ vector) - weight, 0.0))


def apply_dipole(space: ActiveSpace, root: CIRoot, negligible: float) -> dict[int, DipoleSector]:
    """Give (μ − ⟨μ⟩)|root⟩ by sector. It depends on neither the origin nor the axes."""
    kept, n = space.molecular_orbitals, space.orbitals
    assert kept is not None
    matrices = kept.active.T @ kept.mole.intor_symmetric("int1e_r") @ kept.active
    masks, vectors = determinants.apply_one_body(matrices, root.masks, root.vector)
    own = np.searchsorted(masks, root.masks)
    vectors[own] -= np.outer(root.vector, root.vector @ vectors[own])
    return {
        name: DipoleSector(masks[rows], part, n, root.multiplicity)
        for name, rows, part in _split(name_sectors(space, masks, negligible), vectors)
    }


def name_sectors(space: ActiveSpace, masks: Masks, negligible: float) -> Masks:
    """Give each determinant the label of its sector, as the selected CI does."""
    labels = np.tile(find_labels(space.one_body, space.two_body, negligible), 2)
    return np.bitwise_xor.reduce(determinants.unpack(masks, len(labels)) * labels, axis=1)


def superpose(
    first: Reference, second: Reference, share: float, orbitals: int
) -> tuple[Reference, float]:
    """Give first + share × second, normalised, and the squared norm that it had."""
    masks, index = np.unique(
        np.append(*(to_masks(r, orbitals) for r in (first, second))), return_inverse=True
    )
    vector = np.zeros(len(masks))
    np.add.at(vector, index, np.append(first.coefficients, share * np.array(second.coefficients)))
    kept = np.abs(vector) > 1e-9
    return to_reference(masks[kept], vector[kept], orbitals), float(vector @ vector)


def to_reference(masks: Masks, vector: Array, orbitals: int) -> Reference:
    """Give a vector as a reference, with its largest determinants first."""
    order = np.argsort(-np.abs(vector).round(9), kind="stable")
    chosen = tuple(from_mask(mask, orbitals) for mask in masks[order].tolist())
    return Reference(chosen, tuple((vector[order] / np.linalg.norm(vector)).tolist()))


def _split(names: Masks, vectors: Array) -> Iterator[tuple[int, np.ndarray, Array]]:
    for name in np.unique(names).tolist():
        rows = names == name
        weights, directions = np.linalg.eigh(vectors[rows].T @ vectors[rows])
        if (bright := weights > DARK).any():
            yield name, rows, vectors[rows] @ directions[:, bright]
