"""An atom's label, as the common programs spell it: element, isotope, ghost or dummy."""

import re
from typing import NamedTuple

from chem_qpe.chemistry.elements import find_element, refuse_element
from chem_qpe.chemistry.geometry import DUMMY
from chem_qpe.errors import InputError
from chem_qpe.text import quote

# What may follow a symbol and change no energy: a serial number or tag, ORCA's fragment, Psi4's
# mass, and Gaussian's nuclear and bookkeeping parameters.
_TAG = r"""
    ([-_:]?\d+[a-z]?|_\w+)?
    (\(\d+\) | @[\d.]+ | \((\|?(iso|fragment|nmagm|qmom|pdbname|resname|resnum)=[\w.]+)+\))?
"""
_ATOM = re.compile(rf"(?P<symbol>[a-z]{{1,2}}){_TAG}", re.IGNORECASE | re.VERBOSE | re.ASCII)
_GHOSTS = (
    r"(?:ghost[-_:]?|x[-_:]?|bq[-_]?|@)(.+)()",  # PySCF, NWChem, and Psi4 or Q-Chem
    r"gh\((.+)\)()",  # Psi4
    r"(.+)-bq(.*)",  # Gaussian
    r"(.+):(\(\d+\)|)",  # ORCA
)
_DUMMIES = re.compile(r"(x|da|bq|gh|ghost)[-_]?\d*", re.IGNORECASE)
_ISOTOPES = {"D": "H", "T": "H"}
# No program's label is longer, and the patterns above stay quick.
_MAX_LENGTH = 80


class Centre(NamedTuple):
    """What a label stands for."""

    symbol: str
    ghost: bool = False


def find_centre(label: str) -> Centre | None:
    """Read a label, if it is one."""
    if len(label) > _MAX_LENGTH:
        return None
    if symbol := _find_symbol(label):
        return Centre(symbol)
    if _DUMMIES.fullmatch(label):
        return Centre(DUMMY)
    for pattern in _GHOSTS:
        match = re.fullmatch(pattern, label, re.IGNORECASE)
        if match and (symbol := _find_symbol(match[1] + match[2])):
            return Centre(symbol, ghost=True)
    return None


def parse_centre(label: str) -> Centre:
    """Read a label, or say why it is none."""
    if centre := find_centre(label):
        return centre
    if "(" in label and find_centre(plain := label.partition("(")[0]):
        raise InputError(f"the parameters in {quote(label)} cannot be used. Write {plain} alone.")
    raise refuse_element(label)


def _find_symbol(label: str) -> str | None:
    if match := _ATOM.fullmatch(label):
        label = _ISOTOPES.get(match["symbol"].upper(), match["symbol"])
    return find_element(label)
