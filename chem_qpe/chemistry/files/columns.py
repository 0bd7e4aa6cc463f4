"""Which three of a row's numbers are x, y and z.

Most programs add columns after z, such as partial charges or forces. Two put a mark before x:
Gaussian a freeze flag, and GAMESS the nuclear charge. All rows of a geometry are read one way, and
only where the evidence leaves no choice.
"""

import itertools
import math
import re
from collections.abc import Sequence
from enum import Enum, auto

from chem_qpe.chemistry.elements import ATOMIC_NUMBERS
from chem_qpe.chemistry.files.labels import parse_centre
from chem_qpe.chemistry.files.rows import Row, is_coordinate
from chem_qpe.chemistry.geometry import MIN_SEPARATION
from chem_qpe.errors import InputError
from chem_qpe.text import NUMBER, located, parse_number, quote

_FREEZE_FLAG = re.compile(r"0|-\d")
# Partial charges that were rounded for printing add up to within this of zero.
_NEUTRAL = 0.011
# No atom's mass is more than this many times its nuclear charge, but for hydrogen's isotopes.
_HEAVIEST = 2.7
# A placeholder is judged by this value, which no typed coordinate is likely to have.
_ANY_VALUE = math.e


class _First(Enum):
    """What the first column of numbers holds."""

    X = auto()
    LIKELY_X = auto()
    MARK = auto()


def drop_marks(rows: Sequence[Row]) -> tuple[list[Row], tuple[str, ...]]:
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
    if min(as_marks) < MIN_SEPARATION and not apart:
        return _First.LIKELY_X
    if charges and min(first) < 0:
        raise _ambiguous(rows[first.index(min(first))])  # GAMESS's ghost, or a negative x.
    if min(as_x) < MIN_SEPARATION or (charges and len(set(first)) > 1):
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
    return ATOMIC_NUMBERS.get(parse_centre(row.fields[0]).symbol, 0)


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
