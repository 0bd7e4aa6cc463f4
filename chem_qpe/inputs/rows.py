"""The rows of a geometry: their fields, the numbers in them, and each atom's label."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.molecules import molecule
from chem_qpe.chemistry.molecules.molecule import Placeholder
from chem_qpe.errors import InputError
from chem_qpe.text import NUMBER, TextLine, parse_number, quote

# Room for the most atoms with three variables each, and for all of them on one line.
_MAX_LINES, _MAX_LINE_LENGTH = 10 * molecule.MAX_ATOMS, 100 * molecule.MAX_ATOMS
_SIGNED_PLACEHOLDER = re.compile(rf"([+-]?){molecule.PLACEHOLDER.pattern}")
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


class Row(NamedTuple):
    """The fields of one atom or statement, and where they stand."""

    place: str
    fields: list[str]

    @property
    def text(self) -> str:
        """The fields, with one space between them."""
        return " ".join(self.fields)


def split_lines(lines: Iterable[TextLine]) -> Iterator[Row]:
    """Split lines into rows. Blank ones, and comments after #, are skipped."""
    filled = (line for line in lines if line.text.strip())
    for count, (place, text) in enumerate(filled):
        if count >= _MAX_LINES or len(text) > _MAX_LINE_LENGTH:
            raise InputError(
                f"{place}: the geometry is too long. The limits are {_MAX_LINES:,} lines, and "
                f"{_MAX_LINE_LENGTH:,} characters in a line."
            )
        # PySCF puts semicolons between atoms, and spreadsheets put them between fields.
        parts = text.partition("#")[0].split(";")
        if not any(len(_split_fields(part)) > 2 or "=" in part for part in parts):
            parts = [" ".join(parts)]
        yield from (Row(place, fields) for fields in map(_split_fields, parts) if fields)


def split_entries(entries: Iterable[tuple[str, object]]) -> Iterator[Row]:
    """Make rows of (place, entry) pairs: [symbol, x, y, z], [symbol, [x, y, z]] or a line."""
    for place, entry in entries:
        if isinstance(entry, str):
            yield from split_lines([TextLine(place, entry)])
            continue
        fields = list(entry) if isinstance(entry, list | tuple) else [entry]
        if len(fields) == 2 and isinstance(fields[1], list | tuple | np.ndarray):
            fields = [fields[0], *np.asarray(fields[1], dtype=object).flat]
        if len(fields) != 4:
            hint = " A decimal comma splits a number in two: write a point." if fields[4:] else ""
            raise InputError(f"{place}: an atom is [symbol, x, y, z], not {quote(entry)}.{hint}")
        yield Row(place, [str(value).strip() for value in fields])


def check_atom_count(count: int, place: str) -> None:
    """Refuse more atoms than the limit."""
    if count > molecule.MAX_ATOMS:
        raise InputError(f"{place}: too many atoms. The limit is {molecule.MAX_ATOMS}.")


def is_coordinate(word: str) -> bool:
    """Tell whether a word is a number or a placeholder."""
    return bool(NUMBER.fullmatch(word) or _SIGNED_PLACEHOLDER.fullmatch(word))


def parse_coordinate(word: str) -> float | Placeholder:
    """Read a number or a placeholder."""
    if match := _SIGNED_PLACEHOLDER.fullmatch(word):
        return Placeholder(match[2], -1 if match[1] == "-" else 1)
    if "{" in word:
        raise InputError(
            f"{quote(word)} is an expression, which is not evaluated. "
            "A placeholder is a whole coordinate, such as {r} or -{r}."
        )
    if word.lstrip("+-").isidentifier():
        raise InputError(
            f"{quote(word)} is not a number, or a variable that a line such as 'r = 0.74' defines."
        )
    return parse_number(word) + 0.0  # Adding zero turns −0.0 into 0.0.


def _split_fields(line: str) -> list[str]:
    """Split at spaces, or at commas where they cannot be decimal commas."""
    line = molecule.PLACEHOLDER.sub(r"{\1}", line)
    line = re.sub(r"(?<=\w)\s+:(?=\s)", ":", line)  # ORCA's mark of a ghost may stand apart.
    # Gaussian's C(Iso=13, Fragment=1) is one field.
    line = re.sub(r"\([\w=., ]*\)", lambda group: re.sub("[, ]+", "|", group[0]), line)
    by_space = re.sub(r",(\s|$)", " ", line).split()
    by_comma = line.replace(",", " ").split()
    if len(by_space) >= 3 or not by_space:
        return by_space
    if len(by_comma) > 4:
        sure = not all(word.lstrip("+-").isdigit() for word in by_comma[1:])
    else:
        sure = len(by_comma) == 4 or (len(by_space) == 1 and "=" not in line)
    return by_comma if sure else by_space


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
        return Centre(molecule.DUMMY)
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
    raise molecule.refuse_element(label)


def _find_symbol(label: str) -> str | None:
    if match := _ATOM.fullmatch(label):
        label = _ISOTOPES.get(match["symbol"].upper(), match["symbol"])
    return molecule.find_element(label)
