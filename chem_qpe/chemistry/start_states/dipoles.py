"""Start states for absorption: the dipole operator applied to a CI root, less that root itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.chemistry.start_states.selected_ci import REFERENCE_SIZE, cut

# In atomic units: a squared transition dipole below this is rounding, or far below any error bar.
DARK = 1e-8
# A start state takes in configurations until they hold this share of its weight.
KEPT_WEIGHT = 0.9995  # Empirical: benchmarks.oscillator_strengths


class DipoleState(NamedTuple):
    """One component of μ|root⟩, cut to a size that gates can prepare.

    Attributes:
        weight: The squared norm, which the squared transition dipoles of all states add up to.
        lost: The squared norm that the cut has left out.
    """

    reference: DeterminantList
    weight: float
    lost: float


@dataclass(frozen=True, eq=False)
class DipoleSector:
    """The part of μ|root⟩ in one symmetry sector.

    Attributes:
        vectors: The amplitudes, as [determinant, direction], for the principal directions whose
            weight is not zero.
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
        return reference.find_amplitudes(self.masks) @ self.vectors

    def cut(self, direction: Array) -> DipoleState:
        """Give the component along a unit vector, cut to a reference."""
        vector = self.vectors @ direction
        whole, n = float(vector @ vector), self.orbitals
        reference, weight = cut(self.masks, vector, n, self.multiplicity, KEPT_WEIGHT * whole)
        return DipoleState(reference, weight, max(whole - weight, 0.0))


def apply_dipole(space: ActiveSpace, root: CIRoot, labels: Masks) -> dict[int, DipoleSector]:
    """Give (μ − ⟨μ⟩)|root⟩ by the sectors of these labels. Origin and axes play no part."""
    kept, n = space.molecular_orbitals, space.orbitals
    assert kept is not None
    matrices = kept.active.T @ kept.mole.intor_symmetric("int1e_r") @ kept.active
    masks, vectors = determinants.apply_one_body(matrices, root.masks, root.vector)
    own = np.searchsorted(masks, root.masks)
    vectors[own] -= np.outer(root.vector, root.vector @ vectors[own])
    return {
        name: DipoleSector(masks[rows], part, n, root.multiplicity)
        for name, rows, part in _split(determinants.name_sectors(masks, labels), vectors)
    }


def superpose(
    first: Reference, second: DeterminantList, share: float
) -> tuple[DeterminantList, float]:
    """Give first + share × second, normalised, and the squared norm that it had."""
    masks = np.union1d(first.list_leading(REFERENCE_SIZE)[0], second.masks)
    vector = first.find_amplitudes(masks) + share * second.find_amplitudes(masks)
    kept = np.abs(vector) > 1e-9
    state = DeterminantList.from_vector(first.orbitals, masks[kept], vector[kept])
    return state, float(vector @ vector)


def _split(names: Masks, vectors: Array) -> Iterator[tuple[int, np.ndarray, Array]]:
    for name in np.unique(names).tolist():
        rows = names == name
        weights, directions = np.linalg.eigh(vectors[rows].T @ vectors[rows])
        if (bright := weights > DARK).any():
            yield name, rows, vectors[rows] @ directions[:, bright]
