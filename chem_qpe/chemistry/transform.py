"""From a solver's basis to the integrals of an active space."""

import numpy as np
from pyscf import ao2mo, scf

from chem_qpe.chemistry.integrals import symmetrize
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.errors import InputError

# PySCF finds symmetry to 1e-5 bohr, and its orbitals are then orthonormal to about as much.
_ORTHONORMAL = 1e-3


def transform(solver: scf.hf.SCF, core: Array, active: Array) -> tuple[float, Array, Array]:
    """Give the constant and the active integrals, with the core's mean field folded in."""
    # PySCF's methods cache their results on the object, and log to its output.
    solver = solver.copy().set(verbose=0, mol=solver.mol.copy().set(verbose=0))
    both = _orthonormalize(np.hstack([core, active]), solver.get_ovlp())
    core, active = np.hsplit(both, [core.shape[1]])
    bare, density = np.asarray(solver.get_hcore()), 2 * core @ core.T
    if solver._eri is None:
        coulomb, exchange = scf.hf.get_jk(solver.mol, density)
        two_body = ao2mo.full(solver.mol, active)
    else:
        coulomb, exchange = scf.hf.dot_eri_dm(solver._eri, density, hermi=1)
        two_body = ao2mo.full(solver._eri, active)
    dressed = bare + coulomb - exchange / 2
    constant = solver.energy_nuc() + np.vdot(density, bare + dressed) / 2
    one_body = active.T @ dressed @ active
    two_body = ao2mo.restore(1, two_body, active.shape[1])
    return float(constant), (one_body + one_body.T) / 2, symmetrize(two_body)


def _orthonormalize(orbitals: Array, overlap: Array) -> Array:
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
