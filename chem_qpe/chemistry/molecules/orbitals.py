"""Molecular orbitals: a fixed choice of their signs and order, and the integrals over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, gto, scf

from chem_qpe.chemistry.active_space import MolecularOrbitals
from chem_qpe.chemistry.integrals import SYMMETRY_TOLERANCE, as_real_array, symmetrize
from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.chemistry.molecules.point_group import find_group
from chem_qpe.errors import InputError

# In hartree: above the noise of a converged SCF, and too small for mixing to change an energy.
_DEGENERATE = 1e-7
# Coefficients within this fraction of the largest tie with it, and the first of them wins.
_TIE = 1e-4
# PySCF finds symmetry to 1e-5 bohr, and its orbitals are then orthonormal to about as much.
_ORTHONORMAL = 1e-3
# Overlap eigenvalues below this are linear dependences, as PySCF's SCF takes them.
_DEPENDENT = 1e-6
# In hartree: a field that couples two irreps by less than this lowers no energy by a microhartree.
_SYMMETRIC_FIELD = 1e-4


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Molecular orbitals, as columns of `coefficients`.

    Attributes:
        irreps: Each orbital's symmetry label; all zero if there are none.
    """

    coefficients: Array
    energies: Array
    occupations: Occupations
    irreps: NDArray[np.int_]

    def rotated(self, rotation: Array) -> "Orbitals":
        """Give the columns of a rotation that mixes no irreps and no occupations."""
        irreps = np.rint(self.irreps @ rotation**2).astype(int)
        energies = self.energies @ rotation**2
        return Orbitals(self.coefficients @ rotation, energies, self.occupations, irreps)


def sort_orbitals(orbitals: Orbitals) -> Orbitals:
    """Order by falling occupation, then rising energy, and within a shell by symmetry label."""
    energies = _level_shells(orbitals.energies)
    order = np.lexsort((orbitals.irreps, energies, -orbitals.occupations))
    return Orbitals(
        orbitals.coefficients[:, order],
        energies[order],
        orbitals.occupations[order],
        orbitals.irreps[order],
    )


def standardize(orbitals: Orbitals, columns: list[int]) -> Array:
    """Give these orbitals with fixed signs, and a fixed choice among interchangeable ones."""
    coefficients = orbitals.coefficients[:, columns]
    kinds = np.column_stack(
        [_level_shells(orbitals.energies), orbitals.occupations, orbitals.irreps]
    )[columns]
    for kind in np.unique(kinds, axis=0):
        shell = (kinds == kind).all(axis=1)
        coefficients[:, shell] = choose_basis(coefficients[:, shell])
    return coefficients


def choose_basis(vectors: Array) -> Array:
    """Rotate columns into a form that depends only on the space that they span.

    The first new column has the largest positive entry that any unit combination can have. Each
    later one is chosen in the same way from what remains.
    """
    chosen = []
    for _ in range(vectors.shape[1]):
        weights = np.linalg.norm(vectors, axis=1)
        row = np.argmax(weights > (1 - _TIE) * weights.max())
        direction = vectors[row] / weights[row]
        chosen.append(vectors @ direction)
        vectors = vectors - np.outer(chosen[-1], direction)
    return np.column_stack(chosen)


def _level_shells(energies: Array) -> Array:
    """Give the orbitals of each degenerate shell exactly one energy, their lowest."""
    rising = np.sort(energies)
    levels = rising[np.diff(rising, prepend=-np.inf) > _DEGENERATE]
    return levels[np.searchsorted(levels, energies, side="right") - 1]


def transform(solver: scf.hf.SCF, core: Array, active: Array) -> tuple[float, Array, Array]:
    """Give the constant and the active integrals, with the core's mean field folded in."""
    both = orthonormalize(np.hstack([core, active]), solver.get_ovlp(solver.mol))
    core, active = np.hsplit(both, [core.shape[1]])
    bare, density = as_real_array(solver.get_hcore(solver.mol), "get_hcore()"), 2 * core @ core.T
    if bare.shape != density.shape or not np.allclose(bare, bare.T, 0, SYMMETRY_TOLERANCE):
        raise InputError("get_hcore() must give one symmetric matrix, the same for both spins.")
    coulomb, exchange = build_jk(solver, density)
    dressed = bare + coulomb - exchange / 2
    constant = solver.energy_nuc() + np.vdot(density, bare + dressed) / 2
    one_body = active.T @ dressed @ active
    two_body = ao2mo.full(solver.mol if solver._eri is None else solver._eri, active)
    two_body = ao2mo.restore(1, two_body, active.shape[1])
    return float(constant), (one_body + one_body.T) / 2, symmetrize(two_body)


def keep_orbitals(
    solver: scf.hf.SCF, symmetric: gto.Mole | None, core: Array, active: Array, cas: Any = None
) -> MolecularOrbitals | None:
    """Give the orbitals that `transform` uses, unless the solver's electrons are a model's.

    Args:
        cas: A CAS object, whose own orbitals and Hamiltonian count in place of the solver's.
    """
    if symmetric is None:
        return None
    if solver._eri is not None:
        own = symmetric.intor("int2e", shls_slice=(0, 1) * 4).flat[0]
        if not np.isclose(np.ravel(solver._eri)[0], own):
            return None
    overlap, owner = solver.get_ovlp(solver.mol), cas or solver
    core, active = np.hsplit(orthonormalize(np.hstack([core, active]), overlap), [core.shape[1]])
    span = None
    if owner.mo_coeff is not None and (count := np.shape(owner.mo_coeff)[-1]) < len(overlap):
        span = np.reshape(owner.mo_coeff, (-1, len(overlap), count))[0]
        span = span @ scf.addons.canonical_orth_(span.T @ overlap @ span, _DEPENDENT)
    hcore = np.asarray(owner.get_hcore(owner.mol))
    return MolecularOrbitals(symmetric, core, active, hcore, float(owner.energy_nuc()), span)


def complete_orbitals(kept: MolecularOrbitals) -> Array:
    """Give the core orbitals, the active ones, and then empty ones that fill their span."""
    overlap, used = kept.mole.intor_symmetric("int1e_ovlp"), np.hstack([kept.core, kept.active])
    basis = scf.addons.canonical_orth_(overlap, _DEPENDENT) if kept.span is None else kept.span
    rest = basis @ np.linalg.svd(basis.T @ overlap @ used).U[:, used.shape[1] :]
    rest = orthonormalize(rest - used @ (used.T @ overlap @ rest), overlap) if rest.size else rest
    group = find_group(kept.mole, rest)
    pure = group.adapt(rest.T @ kept.hcore @ rest) if group else None
    return np.hstack([used, rest if pure is None else rest @ pure])


def keeps_symmetry(kept: MolecularOrbitals) -> bool:
    """Tell whether all the orbitals, and any field on the molecule, have the nuclei's group."""
    orbitals = complete_orbitals(kept)
    group = find_group(kept.mole, orbitals)
    if group is None or len(group.names) == 1 or (labels := group.labels) is None:
        return False
    field = orbitals.T @ (kept.hcore - scf.hf.get_hcore(kept.mole)) @ orbitals
    return np.abs(field[labels[:, None] != labels]).max(initial=0) < _SYMMETRIC_FIELD


def diagonalize_by_irrep(matrix: Array, irreps: NDArray[np.int_]) -> tuple[Array, Array]:
    """Give eigenvalues and eigenvectors, each in a column of its irrep, which rise within that."""
    values, vectors = np.zeros(len(matrix)), np.zeros_like(matrix)
    for irrep in np.unique(irreps):
        block = np.ix_(*[irreps == irrep] * 2)
        values[irreps == irrep], vectors[block] = np.linalg.eigh(matrix[block])
    return values, vectors


def build_jk(solver: scf.hf.SCF, density: Array) -> tuple[Array, Array]:
    """Give J and K from the solver's stored integrals, or else from its molecule's exact ones."""
    if solver._eri is None:
        return scf.hf.get_jk(solver.mol, density)
    return scf.hf.dot_eri_dm(solver._eri, density, hermi=1)


def orthonormalize(orbitals: Array, overlap: Array) -> Array:
    """Apply Löwdin's S^(−1/2), the smallest change that makes the orbitals orthonormal."""
    if np.iscomplexobj(orbitals):
        raise InputError("the orbitals are complex. Only real orbitals are supported.")
    if len(orbitals) == len(overlap):
        values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
        if np.abs(values - 1).max() < _ORTHONORMAL:
            return orbitals @ (vectors / np.sqrt(values)) @ vectors.T
    raise InputError(
        "the orbitals are not orthonormal for this molecule. Run the calculation again after "
        "changing a geometry or basis."
    )
