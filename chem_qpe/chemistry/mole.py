"""Building PySCF molecules from numbers and known basis names, never from text it would run."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, symm
from pyscf.lib.exceptions import BasisNotFoundError, PointGroupSymmetryError

from chem_qpe.chemistry.elements import ATOMIC_NUMBERS, count_core_orbitals, write_formula
from chem_qpe.chemistry.geometry import Molecule, check_positions
from chem_qpe.chemistry.integrals import split_electrons
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.errors import InputError
from chem_qpe.text import quote, suggest

# Beyond this the SCF alone takes many minutes, whatever the active space.
MAX_BASIS_FUNCTIONS = 500
_POPLE = re.compile(r"(321|431|631|6311)\+{0,2}g\((\d?[df])+(,(\d?[pd])+)?\)")
_COMMON_BASES = (
    "sto-3g", "sto-6g", "3-21g", "6-31g", "6-31g*", "6-31g**", "6-311g", "cc-pvdz", "cc-pvtz",
    "aug-cc-pvdz", "def2-svp", "def2-tzvp", "lanl2dz",
)  # fmt: skip
# Families whose core potential PySCF files under another name than the basis.
_POTENTIAL_NAMES = {
    r"(ccecp.*?)(aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfdpp",
    r"(aug)?ccp(wc)?v.zpp": "ccpvdzpp",
    r"def2mtzvpp?": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
# Bases that need a core potential from this atomic number on, which PySCF does not have.
_POTENTIALS_LACKING = {"ccpvdzppnr": 29, "ccpvtzppnr": 29, "pobtzvprev2": 37}
# PySCF's code for these groups forces equal orbitals on a shell, which fails if it is half full.
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def build_mole(molecule: Molecule) -> gto.Mole:
    """Build a checked molecule, with the core potentials that belong to its basis."""
    check_positions(molecule.atoms, molecule.unit)
    symbols = list(dict.fromkeys(atom.symbol for atom in molecule.atoms))
    mole = gto.Mole(
        atom=[(atom.symbol, atom.position) for atom in molecule.atoms],
        unit=molecule.unit,
        basis={symbol: _load_basis(molecule.basis, symbol) for symbol in symbols},
        ecp=_load_potentials(molecule.basis, symbols),
        spin=None,
        verbose=0,
    ).build(dump_input=False, parse_arg=False)
    split_electrons(mole.nelectron - molecule.charge, molecule.multiplicity, mole.nao)
    mole.charge, mole.spin = molecule.charge, molecule.multiplicity - 1
    return mole


def copy_mole(mole: gto.Mole, **changes: Any) -> gto.Mole:
    """Make a silent copy of a built molecule from its numbers, without symmetry by default."""
    copy = mole.copy()
    copy.atom, copy.unit = mole._atom, "bohr"
    copy.basis, copy.ecp, copy.pseudo = mole._basis, mole._ecp, mole._pseudo
    copy.verbose, copy.output, copy.symmetry, copy.symmetry_subgroup = 0, None, False, None
    return copy.set(**changes).build(dump_input=False, parse_arg=False)


def add_symmetry(mole: gto.Mole) -> gto.Mole:
    """Copy a molecule, with the largest Abelian point group that PySCF finds in it."""
    try:
        symmetric = copy_mole(mole, symmetry=True)
        if subgroup := _ABELIAN_SUBGROUPS.get(symmetric.groupname):
            return copy_mole(mole, symmetry=True, symmetry_subgroup=subgroup)
    except (PointGroupSymmetryError, IndexError):  # The geometry is at the edge of its tolerance.
        return copy_mole(mole)
    return symmetric


def find_group(mole: gto.Mole, orbitals: Array) -> PointGroup | None:
    """Give the largest Abelian point group of the nuclei, as these orbitals see it."""
    if not mole.natm or len(orbitals) != mole.nao:
        return None
    symmetric = add_symmetry(mole)
    if not symmetric.symmetry:
        return None
    if mole.symmetry and mole.groupname == symmetric.groupname:
        symmetric = mole  # The caller's axes decide which irrep is B1.
    overlap = mole.intor_symmetric("int1e_ovlp")
    operator = np.zeros((orbitals.shape[1],) * 2)
    for label, functions in zip(symmetric.irrep_id, symmetric.symm_orb, strict=True):
        parts = functions.T @ overlap @ orbitals
        operator += label * parts.T @ np.linalg.lstsq(functions.T @ overlap @ functions, parts)[0]
    numbers = symm.param.IRREP_ID_TABLE[symmetric.groupname]
    return PointGroup({label: name for name, label in numbers.items()}, operator)


def find_missing_potentials(mole: gto.Mole) -> dict[str, Any]:
    """Find the core potentials that a molecule's named basis was made for, if it has none."""
    if mole.has_ecp():
        return {}
    bases = mole.basis if isinstance(mole.basis, dict) else {"default": mole.basis}
    potentials: dict[str, Any] = {}
    for symbol in dict.fromkeys(mole.elements):
        basis = bases.get(symbol, bases.get("default"))
        if isinstance(basis, str) and symbol in ATOMIC_NUMBERS:
            potentials |= _load_potentials(basis, [symbol])
    return potentials


def count_core(mole: gto.Mole) -> int:
    """Count the orbitals that `frozen_core` freezes."""
    return sum(
        count_core_orbitals(gto.charge(symbol), mole.atom_nelec_core(atom))
        for atom, symbol in enumerate(mole.elements)
    )


def name_mole(mole: gto.Mole) -> str:
    """Give the formula, and the basis if it has a name."""
    named = isinstance(mole.basis, str) and "\n" not in mole.basis
    return (write_formula(mole.elements) or "the model") + (f"/{mole.basis}" if named else "")


def _library_key(basis: str) -> str | None:
    """Give the basis's name in PySCF's library, if it is there."""
    key = re.sub(r"[-_ ]", "", basis.lower())
    if key not in gto.basis.ALIAS and not _POPLE.fullmatch(key):
        return None
    if Path(key).is_file():
        raise InputError(
            f"PySCF would read the file '{key}' in the current folder in place of the basis "
            f"{basis}. Rename that file.",
            key="basis",
        )
    return key


def _load_basis(basis: str, symbol: str) -> list[Any]:
    if (key := _library_key(basis)) is None:
        advice = suggest(basis, _COMMON_BASES, "Name one from PySCF's library, such as cc-pvdz.")
        raise InputError(f"unknown basis {quote(basis)}. {advice}", key="basis")
    if key in _POTENTIALS_LACKING and ATOMIC_NUMBERS[symbol] >= _POTENTIALS_LACKING[key]:
        raise InputError(
            f"PySCF lacks the core potential that {basis} needs for {symbol}. Choose another "
            "basis, such as def2-svp.",
            key="basis",
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return gto.basis.load(key, symbol)
    except (BasisNotFoundError, KeyError, OSError):
        raise InputError(
            f"the basis {basis} has no functions for {symbol}. Choose one that has, such as "
            "def2-svp.",
            key="basis",
        ) from None


def _load_potentials(basis: str, symbols: list[str]) -> dict[str, Any]:
    key = _library_key(basis) or ""
    for family, name in _POTENTIAL_NAMES.items():
        if match := re.fullmatch(family, key):
            key = _library_key(match.expand(name)) or ""
    source = gto.basis.ALIAS.get(key)
    if not (isinstance(source, str) and source.endswith(".dat")):
        return {}
    potentials = {}
    for symbol in symbols:
        try:
            potentials[symbol] = gto.basis.load_ecp(key, symbol)
        except BasisNotFoundError:
            continue
    return {symbol: potential for symbol, potential in potentials.items() if potential}
