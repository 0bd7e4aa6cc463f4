"""Rows of an element and its x, y and z, among whatever other columns a program adds."""

import re
from collections.abc import Sequence

from chem_qpe.chemistry.claims import Geometry
from chem_qpe.chemistry.elements import SYMBOLS, find_element
from chem_qpe.chemistry.files.columns import drop_marks
from chem_qpe.chemistry.files.labels import find_centre, parse_centre
from chem_qpe.chemistry.files.rows import Row, is_coordinate, parse_coordinate
from chem_qpe.chemistry.geometry import DUMMY, Atom
from chem_qpe.errors import InputError
from chem_qpe.text import located, quote

_ATOM_FORM = "Write one atom to a line, as in 'H 0 0 0.74'."
# With these, ORCA gives one atom its own basis, potential or nuclear charge.
_ATOM_OPTION = re.compile(r"\b((new|add|del)\w{0,5}(gto|ecp)|z ?=)", re.IGNORECASE)


def parse_cartesian(rows: Sequence[Row]) -> Geometry:
    """Read an atom from each row."""
    rows = [_name_by_charge(row) for row in _drop_numbering(rows)]
    for row in rows:
        with located(row.place):
            _check_row(row, alone=len(rows) == 1)
    rows, notes = drop_marks(rows)
    atoms = tuple(map(_parse_atom, rows))
    notes += tuple(
        f"{atom.place}: this dummy atom is left out. For basis functions, name an element, as in "
        "ghost-He."
        for atom in atoms
        if atom.symbol == DUMMY
    )[:1]
    return Geometry(atoms, notes=notes)


def is_atom(fields: Sequence[str]) -> bool:
    """Tell whether these fields start with a label and three coordinates."""
    return len(fields) > 3 and all(map(is_coordinate, fields[1:4])) and bool(find_centre(fields[0]))


def _parse_atom(row: Row) -> Atom:
    with located(row.place):
        symbol, ghost = parse_centre(row.fields[0])
        return Atom(symbol, tuple(map(parse_coordinate, row.fields[1:4])), row.place, ghost)


def _drop_numbering(rows: Sequence[Row]) -> Sequence[Row]:
    """Drop a first column that counts the atoms, as in the tables that programs print."""
    numbered = all(
        fields[0] == str(number) and is_atom(fields[1:])
        for number, (_, fields) in enumerate(rows, start=1)
    )
    if numbered and (len(rows) > 1 or not is_coordinate(rows[0].fields[1])):
        return [Row(place, fields[1:]) for place, fields in rows]
    return rows


def _name_by_charge(row: Row) -> Row:
    """GAMESS takes any word as a label, such as CHLORINE, and the element from its charge."""
    label, *numbers = row.fields
    named = len(numbers) == 4 and label.isalpha() and len(label) > 2 and not find_centre(label)
    if named and re.fullmatch(r"\d{1,3}\.0?", numbers[0]) and find_element(numbers[0]):
        return Row(row.place, [SYMBOLS[int(float(numbers[0]))], *numbers])
    return row


def _check_row(row: Row, *, alone: bool) -> None:
    line, extra = quote(row.text), row.fields[4:]
    if len(row.fields) < 4:
        hint = " Is there a decimal comma in it?" if re.search(r"\d,\d", row.text) else ""
        raise InputError(f"{line} is not an element and three coordinates.{hint} {_ATOM_FORM}")
    if any(re.fullmatch(r"[-+]|[*/^].*", word) for word in row.fields[1:]):
        raise InputError(f"{line} holds an expression, which is not evaluated. Write its value.")
    starts = range(1, len(row.fields) - 3) if alone else range(4, len(row.fields) - 3)
    if any(
        is_atom(row.fields[n : n + 4]) and (not row.fields[n][0].isdigit() or (alone and n == 4))
        for n in starts
    ):
        raise InputError(
            f"this line holds several atoms. {_ATOM_FORM} In YAML, start with 'geometry: |'."
        )
    if option := _ATOM_OPTION.search(" ".join(extra)):
        raise InputError(
            f"{quote(option[0])} changes this one atom, which is not supported. Remove it. The "
            "job's basis may differ by element."
        )
    parse_centre(row.fields[0])
    # A damaged number after z may be the z of a row that starts with a mark.
    for word in row.fields[1:4] + [word for word in extra[:1] if re.match(r"[-+.]*[\d{]", word)]:
        parse_coordinate(word)
