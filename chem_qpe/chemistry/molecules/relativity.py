"""The one-electron Hamiltonian, plain or X2C, and whether the basis was contracted for it."""

import re

import numpy as np
from pyscf import gto, scf
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.basis_library import (
    list_bare_atoms,
    list_basis_names,
    name_elements,
)
from chem_qpe.errors import InputError

_RELATIVISTIC_NAME = re.compile(r"(?i)dk|x2c|zora|sarc|rcc|^ano$")
# Below sodium, a contraction for either Hamiltonian serves the other to well under a millihartree.
_LIGHTEST = 11
# In hartree: a contraction suits one Hamiltonian if the other loses this much more in the 1s level.
# Screening alone costs both about the same, and chlorine's cc-pVDZ and cc-pVDZ-DK each give this.
_MISMATCH = 0.1


def build_hcore(mole: gto.Mole, relativistic: bool) -> Array:
    """Give the kinetic energy and the attraction of the nuclei, in spin-free X2C if asked."""
    if not relativistic:
        return scf.hf.get_hcore(mole)
    if mole.has_ecp():
        raise InputError(
            "this basis has a core potential, which stands in for relativity. Remove relativistic, "
            "or use an all-electron basis such as cc-pvdz-dk or ano-rcc.",
            key="relativistic",
        )
    return SpinFreeX2CHelper(mole).get_hcore(mole)


def warn_of_contraction(mole: gto.Mole, relativistic: bool) -> tuple[str, ...]:
    """Warn if the basis was contracted for the other Hamiltonian, by its name or its 1s shells."""
    excess = {
        label: _compare_losses(mole, label)
        for label in list_bare_atoms(mole)
        if gto.charge(label) >= _LIGHTEST and label in mole._basis
    }
    if relativistic:
        if not (plain := [label for label in excess if excess[label] < -_MISMATCH]):
            return ()
        return (
            f"The basis of {name_elements(plain)} is contracted for the non-relativistic "
            "Hamiltonian, so X2C gives poor core orbitals. Use one such as cc-pvdz-dk.",
        )
    named = any(map(_RELATIVISTIC_NAME.search, list_basis_names(mole.basis)))
    if not named and max(excess.values(), default=0) <= _MISMATCH:
        return ()
    return (
        "The basis is contracted for a relativistic Hamiltonian, and the non-relativistic one is "
        "used, so the energies of heavy atoms are far too high. Set relativistic: x2c, or with a "
        "PySCF object call its x2c method.",
    )


def _compare_losses(mole: gto.Mole, label: str) -> float:
    """Give what contraction costs a bare nucleus's 1s level, less what it costs under X2C."""
    shells = [shell for shell in mole._basis[label] if shell[0] == 0]
    if not shells:
        return 0.0
    atom = gto.M(
        atom=[(label, (0, 0, 0))], basis={label: shells}, spin=None, verbose=0, parse_arg=False
    )
    helper = SpinFreeX2CHelper(atom)
    free, contraction = helper.get_xmol(atom)
    overlap, losses = free.intor_symmetric("int1e_ovlp"), []
    for hcore in (scf.hf.get_hcore(free), helper.set(xuncontract=False).get_hcore(free)):
        within = _find_lowest(hcore, overlap, contraction)
        losses.append(within - _find_lowest(hcore, overlap, np.eye(len(hcore))))
    return losses[0] - losses[1]


def _find_lowest(hcore: Array, overlap: Array, functions: Array) -> float:
    basis = functions @ scf.addons.canonical_orth_(functions.T @ overlap @ functions, 1e-9)
    return float(np.linalg.eigvalsh(basis.T @ hcore @ basis)[0])
