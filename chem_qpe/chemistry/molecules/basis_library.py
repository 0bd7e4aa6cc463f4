"""PySCF's library of bases and core potentials, and the potentials that a molecule lacks.

PySCF's loaders are given only names that the library lists.

A valence basis has no room for the core, and PySCF fills it with all the electrons regardless.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from chem_qpe.chemistry.molecules.molecule import ATOMIC_NUMBERS
from chem_qpe.errors import InputError
from chem_qpe.text import quote, suggest

_POPLE = re.compile(r"(321|431|631|6311)\+{0,2}g\((\d?[df])+(,(\d?[pd])+)?\)")
# PySCF's marks on a name: unc- takes the contractions apart, and @3s2p keeps the first functions.
_MARKED = re.compile(r"(?P<loose>unc)?(?P<key>.*?)(?P<cut>@([0-9]{1,2}[spdfghi])+)?", re.DOTALL)
_COMMON_BASES = (
    "sto-3g", "sto-6g", "3-21g", "6-31g", "6-31g*", "6-31g**", "6-311g", "cc-pvdz", "cc-pvtz",
    "aug-cc-pvdz", "def2-svp", "def2-tzvp", "lanl2dz",
)  # fmt: skip
_DEF2_ELEMENTS = (*range(1, 58), *range(72, 87))
# Families whose core potential PySCF files under another name than the basis.
_POTENTIAL_NAMES = {
    r"(ccecp.*?)(aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfdpp",
    r"(aug)?ccp(wc)?v.zpp": "ccpvdzpp",
    r"def2mtzvpp?": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
# ⟨1/r⟩ / Z of the best 1s orbital is 1 in a complete basis, 0.85 with a single Gaussian, and below
# 0.7 in nearly every valence basis.
_COMPACT = 0.8
# Bases made for a relativistic core fall short of that too, but have exponents above this × Z².
_STEEP = 100
# Overlap eigenvalues below this belong to linear dependences.
_DEPENDENT = 1e-9
# Exponents agree if they do to this share, as copies of one basis with other digits do.
_SAME = 1e-4


def find_key(name: str) -> str | None:
    """Give a basis's name as the library spells it, without any marks, if it is there."""
    parts = _split_name(name)
    if (key := parts["key"]) not in gto.basis.ALIAS and not _POPLE.fullmatch(key):
        return None
    if hiding := next((n for n in (key, key + (parts["cut"] or "")) if Path(n).is_file()), None):
        raise InputError(
            f"PySCF would read the file '{hiding}' in the current folder in place of the basis "
            f"{name}. Rename that file.",
            key="basis",
        )
    return key


def list_keys() -> list[str]:
    """List the library's names, but for any that a file in the current folder hides."""
    return [key for key in gto.basis.ALIAS if not Path(key).is_file()]


def load_shells(name: str, symbol: str) -> list[Any]:
    """Give an element's functions in a named basis."""
    if (key := find_key(name)) is None:
        advice = "Name one from PySCF's library, such as cc-pvdz, or give the path of a file."
        raise InputError(
            f"unknown basis {quote(name)}. {suggest(name, _COMMON_BASES, advice)}", key="basis"
        )
    parts = _split_name(name)
    try:
        with warnings.catch_warnings(action="ignore"):
            shells = gto.basis.load(key + (parts["cut"] or ""), symbol)
        return gto.uncontract(shells) if parts["loose"] else shells
    except AssertionError:
        raise InputError(
            f"the basis {name} cannot be cut to {parts['cut']} on {symbol}. Ask for no more "
            "functions than it has, in the order s, p, d, f.",
            key="basis",
        ) from None
    except (BasisNotFoundError, KeyError, OSError):
        wider = "def2-svp" if ATOMIC_NUMBERS[symbol] in _DEF2_ELEMENTS else "ano-rcc"
        raise InputError(
            f"the basis {name} has no functions for {symbol}. Choose one that has, or a basis for "
            f"each element, as in {{default: {name}, {symbol}: {wider}}}.",
            key="basis",
        ) from None


def load_potential(name: str, symbol: str) -> list[Any]:
    """Give the core potential that a named basis was made for, or nothing."""
    key = find_key(name) or ""
    for family, other in _POTENTIAL_NAMES.items():
        if match := re.fullmatch(family, key):
            key = find_key(match.expand(other)) or ""
    source = gto.basis.ALIAS.get(key)
    if not (isinstance(source, str) and source.endswith(".dat")):
        return []
    try:
        return gto.basis.load_ecp(key, symbol) or []
    except BasisNotFoundError:
        return []


class Shortfall(NamedTuple):
    """The atoms that lack a potential, by their labels.

    Attributes:
        known: The library's potential for the basis of each.
        unknown: The atoms whose basis has no room for the core, and is not one of the library's.
    """

    known: dict[str, Any]
    unknown: list[str]

    @property
    def elements(self) -> str:
        """The atoms' elements, listed for a message."""
        return name_elements([*self.known, *self.unknown])


def find_shortfall(mole: gto.Mole) -> Shortfall:
    """Find the atoms whose basis was made for a potential that they do not have."""
    names = list_basis_names(mole.basis)
    shortfall = Shortfall({}, [])
    for label, atom in list_bare_atoms(mole).items():
        symbol = mole.atom_pure_symbol(atom)
        shells = [shell for shell in mole.atom_shell_ids(atom) if mole.bas_angular(shell) == 0]
        exponents = [exponent for shell in shells for exponent in mole.bas_exp(shell)]
        potentials = _match(names, symbol, exponents)
        if not potentials and mole.atom_nshells(atom) and _lacks_core(mole, atom, shells):
            potentials = _match(list_keys(), symbol, exponents)
            if len(potentials) != 1:
                shortfall.unknown.append(label)
                continue
        # One that replaces no electron, as on hydrogen, may have been left out on purpose.
        if potentials and (potentials[0][0] or not mole.has_ecp()):
            shortfall.known[label] = potentials[0]
    return shortfall


def list_bare_atoms(mole: gto.Mole) -> dict[str, int]:
    """Give one atom for each label that has a nucleus and no potential."""
    covered = set(mole._ecpbas.reshape(-1, gto.BAS_SLOTS)[:, gto.ATOM_OF].tolist())
    return {
        label: atom
        for atom in range(mole.natm)
        if gto.charge(label := mole.atom_symbol(atom)) and atom not in covered
        if label not in mole._pseudo
    }


def list_basis_names(basis: object) -> list[str]:
    """List the names anywhere in a Mole's basis, without PySCF's marks for changing one."""

    def walk(part: object) -> Iterator[str]:
        if isinstance(part, str):
            yield re.sub(r"(?i)^unc|@.*", "", part)
        elif isinstance(part, dict | list | tuple):
            for inner in part.values() if isinstance(part, dict) else part:
                yield from walk(inner)

    return list(dict.fromkeys(walk(basis)))


def name_elements(labels: Iterable[str]) -> str:
    """Name the elements of these labels, each once."""
    return ", ".join(dict.fromkeys(re.sub("[^A-Za-z]", "", label) for label in labels))


def _split_name(name: str) -> re.Match[str]:
    parts = _MARKED.fullmatch(re.sub(r"[-_ ]", "", name.lower()))
    assert parts
    return parts


def _lacks_core(mole: gto.Mole, atom: int, shells: list[int]) -> bool:
    """Solve for one electron about the bare nucleus in the atom's s shells, and see its size."""
    if (protons := gto.charge(mole.atom_symbol(atom))) <= 2:
        return False
    if not shells or max(mole.bas_exp(shell).max() for shell in shells) > _STEEP * protons**2:
        return not shells
    alone = mole.copy()
    alone._bas = mole._bas[shells]
    with alone.with_rinv_origin(mole.atom_coord(atom)):
        overlap, kinetic, inverse = (alone.intor(f"int1e_{x}") for x in ("ovlp", "kin", "rinv"))
    values, vectors = np.linalg.eigh(overlap)
    basis = vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])
    lowest = basis @ np.linalg.eigh(basis.T @ (kinetic - protons * inverse) @ basis)[1][:, 0]
    return lowest @ inverse @ lowest < _COMPACT * protons


def _match(names: Iterable[str], symbol: str, exponents: list[float]) -> list[Any]:
    """List the distinct potentials of those named bases that have these s exponents.

    A basis with some exponents more, or some fewer, counts if none has just the same.
    """
    exact: list[Any] = []
    near: list[Any] = []
    for name in filter(find_key, names):
        try:
            if not (potential := load_potential(name, symbol)):
                continue
            shells = load_shells(name, symbol)
        except InputError:
            continue
        theirs = [row[0] for shell in shells if shell[0] == 0 for row in shell[1:] if np.ndim(row)]
        same = np.isclose(np.array(exponents)[:, None], theirs, rtol=_SAME, atol=0)
        within = same.any(axis=1).all(), same.any(axis=0).all()
        if same.any() and any(within) and potential not in (kept := exact if all(within) else near):
            kept.append(potential)
    return exact or near
