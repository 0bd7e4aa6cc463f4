"""From a solver's basis to the integrals of an active space."""

import numpy as np
from pyscf import ao2mo, scf

from chem_qpe.chemistry.integrals import SYMMETRY_TOLERANCE, as_real_array, symmetrize
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.errors import InputError

# PySCF finds symmetry to 1e-5 bohr, and its orbitals are then orthonormal to about as much.
_ORTHONORMAL = 1e-3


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
