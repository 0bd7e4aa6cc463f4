"""Atoms as people write them: lines of coordinates, lists and .xyz files."""

import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from chem_qpe.chemistry.elements import ATOMIC_NUMBERS, parse_element
from chem_qpe.chemistry.geometry import PLACEHOLDER, Atom, Placeholder
from chem_qpe.errors import InputError
from chem_qpe.text import parse_number, quote

# Far more atoms than a molecule whose Hartree-Fock calculation is a quick first step.
MAX_ATOMS = 200
_ATOM_FORM = "Write one atom to a line, as in 'H 0 0 0.74'."


def parse_lines(lines: Iterable[tuple[str, str]]) -> tuple[Atom, ...]:
    """Read atoms from (place, line) pairs. Blank lines and comments after # are skipped."""
    rows = [
        (place, _split_fields(part))
        for place, line in lines
        for part in _split_atoms(line.partition("#")[0])
        if part.strip()
    ]
    atoms = _parse_rows(rows)
    _check_extra_columns(atoms, [fields[4:] for _, fields in rows])
    return atoms


def parse_list(entries: Iterable[tuple[str, object]]) -> tuple[Atom, ...]:
    """Read atoms from (place, entry) pairs: [symbol, x, y, z], [symbol, [x, y, z]] or a line."""
    return _parse_rows([(place, _list_fields(entry, place)) for place, entry in entries])


def parse_xyz(text: str, name: str) -> tuple[Atom, ...]:
    """Read an .xyz file: the number of atoms, a comment line, and a line for each atom."""
    lines = [(f"{name}, line {n}", line) for n, line in enumerate(text.split("\n"), start=1)]
    lines = list(itertools.dropwhile(lambda entry: not entry[1].strip(), lines))
    if not lines:
        raise InputError(f"{name} is empty.")
    (place, first), *rest = lines
    if not _is_count(first):
        raise InputError(
            f"{place}: an .xyz file starts with its number of atoms, not {quote(first.strip())}."
        )
    count = int(first)
    body = [entry for entry in rest[1:] if entry[1].partition("#")[0].strip()]
    if rest and not rest[0][1].strip() and body and not _is_atom(body[0][1]):
        body = body[1:]  # Blank lines stand between the count and the comment.
    for later_place, line in body[count:]:
        if _is_count(line):
            raise InputError(
                f"{later_place}: a second frame starts here, and multi-frame .xyz files are not "
                "read. Keep the one frame that you want."
            )
    atoms = parse_lines(body)
    if len(atoms) != count or not atoms:
        raise InputError(
            f"{place}: the file announces {count} atoms and holds {len(atoms)}. Check that it is "
            "whole, and that one comment line follows the count."
        )
    return atoms


def _split_atoms(line: str) -> list[str]:
    """Split at semicolons, which PySCF puts between atoms and spreadsheets between fields."""
    parts = line.split(";")
    return parts if any(len(_split_fields(part)) > 2 for part in parts) else [" ".join(parts)]


def _split_fields(line: str) -> list[str]:
    """Split at spaces, or at commas where they cannot be decimal commas."""
    line = PLACEHOLDER.sub(r"{\1}", line)
    by_space = re.sub(r",(\s|$)", " ", line).split()
    by_comma = line.replace(",", " ").split()
    return by_comma if len(by_space) < 3 and len(by_comma) == 4 else by_space


def _list_fields(entry: object, place: str) -> list[str]:
    if isinstance(entry, str):
        return _split_fields(entry)
    fields = list(entry) if isinstance(entry, list | tuple) else [entry]
    if len(fields) == 2 and isinstance(fields[1], list | tuple | np.ndarray):
        fields = [fields[0], *np.asarray(fields[1], dtype=object).flat]
    if len(fields) != 4:
        hint = " A decimal comma splits a number in two: write a point." if fields[4:] else ""
        raise InputError(f"{place}: an atom is [symbol, x, y, z], not {quote(entry)}.{hint}")
    return [str(value).strip() for value in fields]


def _parse_rows(rows: Sequence[tuple[str, list[str]]]) -> tuple[Atom, ...]:
    if len(rows) > MAX_ATOMS:
        raise InputError(f"{rows[MAX_ATOMS][0]}: too many atoms. The limit is {MAX_ATOMS}.")
    atoms = []
    for place, fields in rows:
        try:
            atoms.append(_parse_atom(fields, place))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return tuple(atoms)


def _parse_atom(fields: list[str], place: str) -> Atom:
    line = quote(" ".join(fields))
    if len(fields) < 4:
        raise InputError(f"{line} is not an element and three coordinates. {_ATOM_FORM}")
    if any(re.fullmatch(r"[-+]|[*/^].*", word) for word in fields[1:]):
        raise InputError(f"{line} holds an expression, which is not evaluated. Write its value.")
    return Atom(parse_element(fields[0]), tuple(map(_parse_coordinate, fields[1:4])), place)


def _parse_coordinate(word: str) -> float | Placeholder:
    if match := re.fullmatch(rf"([+-]?){PLACEHOLDER.pattern}", word):
        return Placeholder(match[2], -1 if match[1] == "-" else 1)
    if "{" in word:
        raise InputError(
            f"{quote(word)} is an expression, which is not evaluated. "
            "A placeholder is a whole coordinate, such as {r} or -{r}."
        )
    return parse_number(word) + 0.0  # Adding zero turns −0.0 into 0.0.


def _is_count(line: str) -> bool:
    return re.fullmatch(r"\s*\d{1,9}\s*", line, re.ASCII) is not None


def _is_atom(line: str) -> bool:
    try:
        _parse_atom(_split_fields(line)[:4], "")
    except InputError:
        return False
    return True


def _check_extra_columns(atoms: Sequence[Atom], extras: Sequence[list[str]]) -> None:
    """Refuse columns after z that look like part of the geometry, rather than ignore them."""
    for atom, extra in zip(atoms, extras, strict=True):
        if _is_atom(" ".join(extra)) and (len(atoms) == 1 or not extra[0][0].isdigit()):
            raise InputError(
                f"{atom.place}: this line holds several atoms. {_ATOM_FORM} In YAML, start with "
                "'geometry: |'."
            )
    if any(extras) and all(atom.position[0] == ATOMIC_NUMBERS[atom.symbol] for atom in atoms):
        raise InputError(
            f"{atoms[0].place}: the second column holds nuclear charges, as in GAMESS input. "
            "Remove it, so that x, y and z follow the element."
        )
