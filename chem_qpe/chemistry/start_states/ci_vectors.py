"""What follows from all of a reference's amplitudes, in a space small enough to hold them.

H is applied once here, and nothing is solved. PySCF loads only when it is needed.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.reference import Moments, Reference
from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.errors import InputError

# As many as the default simulator holds: 12 orbitals at any filling.
MAX_DETERMINANTS = 2_000_000
# A rotation of orbitals takes a matrix over the strings of one spin.
_MAX_STRINGS = 2000
# A reference that holds this much of one irrep shows no listed state of another, since the least
# min_overlap of a list of states is as much as the rest.
_NAMED = 0.95


def fits(orbitals: int, electrons: tuple[int, int]) -> bool:
    """Tell whether a CI vector is small enough to be held."""
    return math.prod(math.comb(orbitals, count) for count in electrons) <= MAX_DETERMINANTS


def list_masks(orbitals: int, electrons: tuple[int, int]) -> Masks:
    """Give the determinants, laid out as PySCF's matrix of alpha strings by beta strings."""
    determinants.check_mask_size(orbitals)
    alpha, beta = (
        _load_fci().cistring.make_strings(range(orbitals), count).astype(np.uint64)
        for count in electrons
    )
    return alpha[:, None] | beta << np.uint64(orbitals)


def list_hops(orbitals: int) -> list[int]:
    """List flips that lead to every determinant with the same electrons of each spin."""
    return [3 << spin + p for spin in (0, orbitals) for p in range(orbitals - 1)]


def list_real_parts(vector: np.ndarray) -> list[Array]:
    """Give the real and any imaginary part. Their signals add, since H is real and symmetric."""
    parts = (np.ascontiguousarray(part) for part in (vector.real, vector.imag))
    return [part for part in parts if np.linalg.norm(part) > 1e-9]


def find_moments(space: ActiveSpace, reference: Reference) -> Moments:
    """Give the mean and the variance of the energy."""
    solver, size = _load_fci().direct_spin1, (space.orbitals, reference.electrons)
    operator = solver.absorb_h1e(space.one_body, space.two_body, *size, 0.5)
    parts = np.array(list_real_parts(reference.to_ci_vector()))
    images = np.array([solver.contract_2e(operator, part, *size) for part in parts])
    mean = float(np.vdot(parts, images))
    return Moments(space.constant + mean, float(((images - mean * parts) ** 2).sum()))


def name_symmetry(reference: Reference, group: PointGroup | None) -> str | None:
    """Name the irrep that holds nearly all of a state, in orbitals that need have none."""
    n, electrons = reference.orbitals, reference.electrons
    if group is None or max(math.comb(n, count) for count in electrons) > _MAX_STRINGS:
        return None
    values, rotation = np.linalg.eigh(group.operator)
    parts = list_real_parts(reference.to_ci_vector())
    weights = sum(_load_fci().addons.transform_ci(x, electrons, rotation) ** 2 for x in parts)
    labels = np.rint(values).astype(np.uint64)
    sectors = determinants.name_sectors(list_masks(n, electrons).ravel(), labels)
    shares = np.bincount(sectors.astype(int), np.ravel(weights))
    return group.names[int(shares.argmax())] if shares.max() > _NAMED else None


def refuse_mixture(weights: Mapping[tuple[int, int], float]) -> InputError:
    """Give the error for a state with these weights of several numbers of electrons."""
    (alpha, beta), weight = max(weights.items(), key=lambda entry: entry[1])
    return InputError(
        f"this state mixes numbers of electrons: its largest part has {alpha} alpha and {beta} "
        f"beta electrons, and {1 - weight:.2g} of its weight lies elsewhere. Give a state with a "
        "fixed number of each spin."
    )


def _load_fci() -> Any:
    from pyscf import fci

    return fci
