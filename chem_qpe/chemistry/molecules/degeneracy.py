"""Orbitals that treat the members of a degenerate level alike.

Hartree-Fock fills one member of a partly filled shell, and all its orbitals adapt to that one.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pyscf import gto

from chem_qpe.chemistry.active_space import MolecularOrbitals
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.orbitals import Orbitals, diagonalize_by_irrep
from chem_qpe.chemistry.molecules.point_group import list_operations

# Orbitals are symmetric if averaging changes their projector by less than this. The splitting is
# about this × 0.03 Ha, far inside the default accuracy, and a four-decimal geometry passes.
_ASYMMETRY = 3e-3
# An averaged occupation this far from 2 and 0 is a partly filled shell's. One electron in an f
# shell gives 1/7.
_FRACTION = 0.1


def represent_group(mole: gto.Mole, orbitals: Array) -> list[Array]:
    """Give the operations of a group with degenerate irreps, as matrices over these orbitals."""
    dual = orbitals.T @ mole.intor_symmetric("int1e_ovlp")
    return [dual @ operation @ orbitals for operation in list_operations(mole)]


def average(matrix: Array, operations: Sequence[Array]) -> Array:
    """Give the totally symmetric part of a matrix."""
    return np.mean([u @ matrix @ u.T for u in operations], axis=0) if operations else matrix


def share_open_shell(mole: gto.Mole, orbitals: Orbitals) -> tuple[Orbitals, NDArray[np.bool_]]:
    """Give the natural orbitals of the averaged density, and mark those that are partly filled.

    The marked ones keep whole occupations, as near to Hartree-Fock's as they can.
    """
    operations = represent_group(mole, orbitals.coefficients)
    density = np.diag(orbitals.occupations).astype(float)
    if np.abs((shared := average(density, operations)) - density).max() < _ASYMMETRY:
        return orbitals, orbitals.occupations == 1
    fillings, rotation = diagonalize_by_irrep(shared, orbitals.irreps)
    partial = (fillings > _FRACTION) & (fillings < 2 - _FRACTION)
    fock = average(np.diag(orbitals.energies), operations)
    for block, matrix in (
        (partial, density),
        (~partial & (fillings > 1), fock),
        (fillings <= _FRACTION, fock),
    ):
        part = rotation[:, block]
        rotation[:, block] = (
            part @ diagonalize_by_irrep(part.T @ matrix @ part, orbitals.irreps[block])[1]
        )
    occupations = np.empty_like(orbitals.occupations)
    occupations[np.argsort(orbitals.occupations @ rotation**2)] = np.sort(orbitals.occupations)
    energies = (rotation * (fock @ rotation)).sum(axis=0)
    return Orbitals(
        orbitals.coefficients @ rotation, energies, occupations, orbitals.irreps
    ), partial


def warn_of_splitting(kept: MolecularOrbitals) -> tuple[str, ...]:
    """Warn if the core or the active space is not as symmetric as the molecule."""
    overlap, operations = kept.mole.intor_symmetric("int1e_ovlp"), list_operations(kept.mole)
    subspaces = kept.core, np.hstack([kept.core, kept.active])
    for operation, orbitals in itertools.product(operations, subspaces):
        turned = operation @ orbitals
        outside = turned - orbitals @ (orbitals.T @ overlap @ turned)
        if (outside * (overlap @ outside)).sum(axis=0).max(initial=0) > (2 * _ASYMMETRY) ** 2:
            return (
                "These orbitals are less symmetric than the molecule, so a degenerate level can "
                "come back split. Set optimize: true in active_space, with all of the level among "
                "the states and all of its shells among the orbitals.",
            )
    return ()
