"""The states that a CAS object's solver is set up to find."""

import math
from itertools import compress
from typing import Any

import numpy as np
from pyscf import fci, gto, mcscf, scf, symm

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.symmetry import multiply
from chem_qpe.chemistry.wanted import Species, Want, list_multiplicities
from chem_qpe.errors import InputError
from chem_qpe.text import quote

# PySCF numbers the irreps of an atom or a linear molecule so that this leaves the Abelian one.
_ABELIAN = 10


def read_target(
    cas: mcscf.casci.CASBase, active: Array
) -> tuple[tuple[Want, ...], tuple[str, ...]]:
    """Give a want for each of the object's solvers, and a warning if a symmetry has no meaning."""
    solvers = getattr(cas.fcisolver, "fcisolvers", None) or [cas.fcisolver]
    labels = _label_orbitals(cas.mol, active)
    wants = []
    for solver in solvers:
        electrons = int(sum(cas.nelecas))
        spin = getattr(solver, "spin", None)
        spin = abs(int(cas.nelecas[0] - cas.nelecas[1] if spin is None else spin))
        species = None
        if labels and (
            (wfnsym := getattr(solver, "wfnsym", None)) is not None or _is_symmetric(solver)
        ):
            unpaired = labels[(electrons - spin) // 2 :][:spin]
            if solver is cas.fcisolver and np.array_equal(cas.mo_coeff, cas._scf.mo_coeff):
                unpaired = tuple(compress(labels, cas._scf.mo_occ[cas.ncore :] == 1))
            species = _read_species(cas.mol, active, labels, wfnsym, unpaired)
        multiplicities = _read_spins(solver, spin, list_multiplicities(len(active.T), electrons))
        wants.append(Want(int(getattr(solver, "nroots", 1)), multiplicities, species))
    if labels or all(getattr(solver, "wfnsym", None) is None for solver in solvers):
        return tuple(wants), ()
    return tuple(wants), (
        "wfnsym is left out, since the orbitals have no symmetry. Build the Mole with "
        "symmetry=True.",
    )


def _read_spins(solver: Any, spin: int, possible: range) -> tuple[int, ...]:
    """Without a spin penalty, a solver finds every multiplet that has a member of its S_z."""
    if hasattr(solver, "ss_value"):
        square = solver.ss_value
        return (spin + 1 if square is None else round(math.sqrt(1 + 4 * max(square, 0))),)
    even_only = isinstance(solver, fci.direct_spin0.FCISolver)
    return tuple(range(spin + 1, max(*possible, spin + 1) + 1, 4 if even_only else 2))


def _is_symmetric(solver: Any) -> bool:
    return any(kind.__module__.endswith("_symm") for kind in type(solver).__mro__)


def _label_orbitals(mole: gto.Mole, active: Array) -> tuple[int, ...]:
    if not mole.symmetry:
        return ()
    try:
        labels = scf.hf_symm.get_orbsym(mole, np.array(active), check=True)
    except ValueError:
        return ()
    return tuple(int(label) % _ABELIAN for label in labels)


def _read_species(
    mole: gto.Mole, active: Array, labels: tuple[int, ...], wfnsym: Any, unpaired: tuple[int, ...]
) -> Species:
    """Without `wfnsym`, a solver keeps the symmetry of the `unpaired` electrons' orbitals."""
    try:
        number = multiply(unpaired) if wfnsym is None else wfnsym
        number = symm.irrep_name2id(mole.groupname, number) if isinstance(number, str) else number
        name = symm.irrep_id2name(mole.groupname, int(number))
    except (LookupError, ValueError, TypeError, RuntimeError):
        raise InputError(f"wfnsym {quote(wfnsym)} is no irrep of {mole.groupname}.") from None
    momentum = None
    if mole.groupname in ("Dooh", "Coov") and wfnsym is not None:
        nuclei = mole.atom_coords()
        axis = (nuclei[-1] - nuclei[0]) / np.linalg.norm(nuclei[-1] - nuclei[0] + 1e-300)
        with (probe := mole.copy()).with_common_origin(nuclei[0]):
            turning = np.tensordot(axis, probe.intor("int1e_cg_irxp"), 1)
        wanted = abs(int(symm.basis.linearmole_irrep2momentum(int(number))))
        momentum = wanted, active.T @ turning @ active
    return Species(name, labels, int(number) % _ABELIAN, momentum)
