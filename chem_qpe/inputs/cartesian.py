"""Rows of an element and its x, y and z, among whatever other columns a program adds.

Most programs add columns after z, such as partial charges or forces. Two put a mark before x:
Gaussian a freeze flag, and GAMESS the nuclear charge. All rows of a geometry are read one way, and
only where the evidence leaves no choice.
"""

import itertools
import math
import re
from collections.abc import Sequence
from enum import Enum, auto

from chem_qpe.chemistry.molecules import molecule
from chem_qpe.chemistry.molecules.molecule import Atom
from chem_qpe.errors import InputError
from chem_qpe.inputs.hints import Geometry
from chem_qpe.inputs.rows import Row, find_centre, is_coordinate, parse_centre, parse_coordinate
from chem_qpe.text import NUMBER, located, parse_number, quote

_ATOM_FORM = "Write one atom to a line, as in 'H 0 0 0.74'."
# With these, ORCA gives one atom its own basis, potential or nuclear charge.
_ATOM_OPTION = re.compile(r"\b((new|add|del)\w{0,5}(gto|ecp)|z ?=)", re.IGNORECASE)
_FREEZE_FLAG = re.compile(r"0|-\d")
# Partial charges that were rounded for printing add up to within this of zero.
_NEUTRAL = 0.011
# No atom's mass is more than this many times its nuclear charge, but for hydrogen's isotopes.
_HEAVIEST = 2.7
# A placeholder is judged by this value, which no typed coordinate is likely to have.
_ANY_VALUE = math.e


def parse_cartesian(rows: Sequence[Row]) -> Geometry:
    """Read an atom from each row."""
    rows = [_name_by_charge(row) for row in _drop_numbering(rows)]
    for row in rows:
        with located(row.place):
            _check_row(row, alone=len(rows) == 1)
    rows, notes = _drop_marks(rows)
    atoms = tuple(map(_parse_atom, rows))
    notes += tuple(
        f"{atom.place}: this dummy atom is left out. For basis functions, name an element, as in "
        "ghost-He."
        for atom in atoms
        if atom.symbol == molecule.DUMMY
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
    """Take an atom's element from its charge, as GAMESS does, whose labels may be any word."""
    label, *numbers = row.fields
    named = len(numbers) == 4 and label.isalpha() and len(label) > 2 and not find_centre(label)
    if named and re.fullmatch(r"\d{1,3}\.0?", numbers[0]) and molecule.find_element(numbers[0]):
        return Row(row.place, [molecule.SYMBOLS[int(float(numbers[0]))], *numbers])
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


class _First(Enum):
    """What the first column of numbers holds."""

    X = auto()
    LIKELY_X = auto()
    MARK = auto()


def _drop_marks(rows: Sequence[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """Give the rows with x straight after the label, and a note if there was a choice to make."""
    wide = [row for row in rows if _count_numbers(row) > 3]
    if not wide:
        return list(rows), ()
    if all(_FREEZE_FLAG.fullmatch(row.fields[1]) and _count_numbers(row) == 4 for row in wide):
        marks = "Gaussian's freeze flags"
    elif all(abs(_read(row, 1)) == _protons(row) for row in wide):
        marks = "nuclear charges"
    else:
        marks = ""
    if len(set(map(_count_numbers, rows))) > 1:
        _check_ragged(rows, bool(marks))
        first = _First.MARK
    else:
        first = _weigh(rows, charges=marks == "nuclear charges") if marks else _rule_out(rows)
    if first is not _First.MARK:
        note = f"{rows[0].place}: x, y and z are read from the first three numbers of each atom."
        return list(rows), (note,) if first is _First.LIKELY_X else ()
    plain = [
        Row(row.place, [row.fields[0], *row.fields[2:]]) if row in wide else row for row in rows
    ]
    return plain, (f"{wide[0].place}: the column before x is read as {marks}.",)


def _check_ragged(rows: Sequence[Row], marks: bool) -> None:
    """Rows may differ only in having a mark, and then their coordinates must not look like one."""
    counts = [_count_numbers(row) for row in rows]
    plain = (
        min(map(_decimals, row.fields[n - 2 : n + 1])) >= 0
        and (n == 4 or _read(row, 1) != _protons(row))
        for row, n in zip(rows, counts, strict=True)
    )
    if marks and max(counts) == 4 and all(plain):
        return
    usual = max(counts, key=counts.count)
    odd, count = next((row, n) for row, n in zip(rows, counts, strict=True) if n != usual)
    raise InputError(
        f"{odd.place}: {quote(odd.text)} has {count} numbers and another atom has {usual}, so it "
        "is ambiguous which are x, y and z. Give every atom just those three."
    )


def _rule_out(rows: Sequence[Row]) -> _First:
    """Judge a first column that is no known kind of mark, and refuse one of an unknown kind."""
    first = [_read(row, 1) for row in rows]
    if any(first) and all(map(_is_set_apart, rows)):
        odd = (row for row in rows if _read(row, 1) not in (0, -1, _protons(row)))
        raise _ambiguous(next(odd, rows[0]))
    return _First.LIKELY_X if any(first) and all(x.is_integer() for x in first) else _First.X


def _weigh(rows: Sequence[Row], *, charges: bool) -> _First:
    """Judge a first column that could be nuclear charges, or else freeze flags."""
    first, last = ([_read(row, column) for row in rows] for column in (1, 4))
    as_x, as_marks = _distances(rows, 1), _distances(rows, 2)
    if all(map(math.isclose, as_x, as_marks)):
        return _First.X  # The molecule is the same either way.
    apart = all(map(_is_set_apart, rows))
    if min(as_marks) < molecule.MIN_SEPARATION and not apart:
        return _First.LIKELY_X
    if charges and min(first) < 0:
        raise _ambiguous(rows[first.index(min(first))])  # GAMESS's ghost, or a negative x.
    if min(as_x) < molecule.MIN_SEPARATION or (charges and len(set(first)) > 1):
        return _First.MARK
    aligned = len({_decimals(word) for row in rows for word in row.fields[2:5]}) == 1
    masses = all(1 <= m / (_protons(r) or 1) <= _HEAVIEST for m, r in zip(last, rows, strict=True))
    explained = abs(sum(last)) < _NEUTRAL or masses or _count_numbers(rows[0]) > 4
    # Nobody writes one whole coordinate as 0 or −1, and the next as 0.0.
    inconsistent = any(first) or not all(_read(row, 2) for row in rows)
    if (apart and (aligned or inconsistent)) or ((apart or charges) and not explained):
        return _First.MARK
    if explained and not apart and not any(first):
        return _First.LIKELY_X
    raise _ambiguous(rows[0])


def _ambiguous(row: Row) -> InputError:
    return InputError(
        f"{row.place}: {quote(row.text)} is ambiguous, since its first number may be x, or a "
        "freeze flag or nuclear charge. Remove the column that is not a coordinate."
    )


def _count_numbers(row: Row) -> int:
    return len(list(itertools.takewhile(is_coordinate, row.fields[1:])))


def _protons(row: Row) -> int:
    return molecule.ATOMIC_NUMBERS.get(parse_centre(row.fields[0]).symbol, 0)


def _read(row: Row, column: int) -> float:
    with located(row.place):
        return parse_number(word) if NUMBER.fullmatch(word := row.fields[column]) else _ANY_VALUE


def _distances(rows: Sequence[Row], x: int) -> list[float]:
    points = [[_read(row, column) for column in range(x, x + 3)] for row in rows]
    return [math.dist(*pair) for pair in itertools.combinations(points, 2)]


def _is_set_apart(row: Row) -> bool:
    """Tell whether the first number is whole, and written with fewer decimals than the next."""
    first, *others = map(_decimals, row.fields[1:5])
    return _read(row, 1).is_integer() and first < min(others)


def _decimals(word: str) -> float:
    """Count the digits after the point: −1 without a point, and no end of them in a placeholder."""
    point = re.search(r"\.(\d*)", word)
    return len(point[1]) if point else math.inf if "{" in word else -1
