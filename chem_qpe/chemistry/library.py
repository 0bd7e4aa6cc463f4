"""PySCF's library of bases and core potentials. Its loaders are given only names that it lists."""

import re
import warnings
from pathlib import Path
from typing import Any

from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from chem_qpe.chemistry.elements import ATOMIC_NUMBERS
from chem_qpe.errors import InputError
from chem_qpe.text import quote, suggest

_POPLE = re.compile(r"(321|431|631|6311)\+{0,2}g\((\d?[df])+(,(\d?[pd])+)?\)")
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


def find_key(name: str) -> str | None:
    """Give a basis's name as the library spells it, if it is there."""
    key = re.sub(r"[-_ ]", "", name.lower())
    if key not in gto.basis.ALIAS and not _POPLE.fullmatch(key):
        return None
    if Path(key).is_file():
        raise InputError(
            f"PySCF would read the file '{key}' in the current folder in place of the basis "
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
    try:
        with warnings.catch_warnings(action="ignore"):
            return gto.basis.load(key, symbol)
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
