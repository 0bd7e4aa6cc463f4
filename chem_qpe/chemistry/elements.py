"""Element symbols and cores. The table is here so that a job can be checked without PySCF."""

import re
from collections import Counter
from collections.abc import Iterable

from chem_qpe.errors import InputError
from chem_qpe.text import quote, suggest

_PERIODIC_TABLE = """
    H He
    Li Be B C N O F Ne
    Na Mg Al Si P S Cl Ar
    K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe
    Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn
    Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
ATOMIC_NUMBERS = {symbol: z for z, symbol in enumerate(_PERIODIC_TABLE.split(), start=1)}
SYMBOLS = {z: symbol for symbol, z in ATOMIC_NUMBERS.items()}
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)


def find_element(word: str) -> str | None:
    """Give the symbol for a symbol in any case, or for an atomic number."""
    if match := re.fullmatch(r"0*(\d{1,3})(\.0*)?", word, re.ASCII):
        return SYMBOLS.get(int(match[1]))
    return word.capitalize() if word.capitalize() in ATOMIC_NUMBERS else None


def refuse_element(word: str) -> InputError:
    """Give the error for a word that names no element."""
    advice = suggest(word, ATOMIC_NUMBERS, "Give a symbol, such as H, or an atomic number.")
    return InputError(f"unknown element {quote(word)}. {advice}")


def count_core_orbitals(atomic_number: int, replaced_electrons: int = 0) -> int:
    """Count the orbitals of the preceding noble gas, less those that a core potential replaces."""
    core = max(z for z in _NOBLE_GASES if z < max(atomic_number, 1))
    return max(core - replaced_electrons, 0) // 2


def write_formula(symbols: Iterable[str]) -> str:
    """Write a formula such as H2O, with the elements in the order of their first appearance."""
    return "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in Counter(symbols).items())
