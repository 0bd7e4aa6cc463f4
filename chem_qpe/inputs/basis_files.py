"""Basis files: NWChem's BASIS and ECP blocks, and Gaussian's form, which Psi4 shares."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chem_qpe.chemistry.molecules import molecule
from chem_qpe.chemistry.molecules.molecule import ElementBasis, PotentialTerm, Shell
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, located, parse_number, quote

LETTERS = "SPDFGHIK"
# The most that PySCF's integral code takes: rows or columns of a shell, and for a potential the
# angular momentum and the power.
MAX_ROWS, MAX_PROJECTOR, MAX_POWER = 64, 5, 6
# Far beyond every published basis, and narrow enough that no integral overflows.
_EXPONENTS, _MIN_WEIGHT, _MAX_WEIGHT = (1e-8, 1e13), 1e-9, 1e9
HEADING = re.compile(r"^[ \t]*((?:-?[A-Za-z]{1,2}[ \t]+){1,120})0[ \t]*$", re.MULTILINE)
_SHELL = re.compile(r"([A-Z]{1,2})\s+(\d{1,3})\s+(\S+)(\s+0\.?0*)?", re.IGNORECASE | re.ASCII)
_POTENTIAL = re.compile(r"\S{3,}\s+(\d)\s+(\d{1,3})", re.ASCII)
# Gaussian goes on from I to J, where spectroscopy and NWChem go on to K.
_AFTER_I = str.maketrans("JK", "KL")
_CLOSING = re.compile(r"\*{4}")
_COUNT = re.compile(r"\d{1,3}", re.ASCII)
_ANY = re.compile(r".*")
_PARTS = {"UL": -1} | {letter: momentum for momentum, letter in enumerate(LETTERS)}
_OPENING = re.compile(
    r'(basis|ecp)(\s+("[^"]*"|\S+))??((\s+(spherical|cartesian|(no)?(print|segment)|rel))*)',
    re.IGNORECASE,
)


def parse_basis(lines: Sequence[TextLine], source: str) -> dict[str, ElementBasis]:
    """Read a basis in Gaussian's form or in NWChem's."""
    if any(HEADING.fullmatch(text) or text.strip() == "****" for _, text in lines):
        return _parse_gaussian(lines, source)
    return _parse_nwchem(lines, source)


class BasisCollector:
    """Gathers the shells and potentials of a file, and checks each as it comes."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.elements: dict[str, ElementBasis] = {}

    def add_shell(
        self, symbol: str, letters: str, place: str, lines: Sequence[TextLine], scale: float = 1.0
    ) -> None:
        """Add a shell whose rows are an exponent and its weights. SP has a column for each."""
        if (letters := letters.upper()) not in ("SP", *LETTERS):
            raise InputError(f"{place}: {quote(letters)} is no shell, such as S, P, D or SP.")
        if not 1 <= len(lines) <= MAX_ROWS:
            raise InputError(f"{place}: a shell needs from 1 to {MAX_ROWS} exponents.")
        width = 3 if letters == "SP" else min(max(len(lines[0].text.split()), 2), MAX_ROWS + 1)
        rows = [_read_row(line, width, 0, scale) for line in lines]
        exponents, *columns = zip(*rows, strict=True)
        totals = np.equal.outer(exponents, exponents) @ np.transpose(columns)
        if len(set(map(tuple, rows))) < len(rows) or np.abs(totals).max(0).min() < _MIN_WEIGHT:
            raise InputError(f"{place}: this shell repeats a row, or has a function that is zero.")
        for index, letter in enumerate(letters):
            weights = [columns[index]] if letters == "SP" else columns
            shell = Shell(LETTERS.index(letter), tuple(zip(exponents, *weights, strict=True)))
            shells = self._get(symbol).shells
            if shell in shells or len(shells) >= molecule.MAX_BASIS_FUNCTIONS:
                raise InputError(f"{place}: {symbol} has this shell already, or too many others.")
            self._set(symbol, shells=(*shells, shell))

    def start_potential(self, symbol: str, electrons: str, place: str) -> None:
        """Begin a potential that replaces so many electrons."""
        if self._get(symbol).potential or self._get(symbol).core:
            raise InputError(f"{place}: {symbol} has a core potential already. Keep one.")
        if electrons not in map(str, range(molecule.ATOMIC_NUMBERS[symbol])):
            raise InputError(f"{place}: {symbol} has no core of {quote(electrons)} electrons.")
        self._set(symbol, core=int(electrons))

    def add_terms(self, symbol: str, momentum: int, place: str, lines: Sequence[TextLine]) -> None:
        """Add one part of a potential, whose rows are a power, an exponent and a weight."""
        terms = self._get(symbol).potential
        if momentum > MAX_PROJECTOR or any(term.momentum == momentum for term in terms):
            raise InputError(f"{place}: this part of the potential is repeated, or lies above h.")
        if not 1 <= len(lines) <= MAX_ROWS:
            raise InputError(f"{place}: a part of a potential needs from 1 to {MAX_ROWS} terms.")
        for line in lines:
            power, exponent, weight = _read_row(line, 3, 1)
            if power not in range(MAX_POWER + 1):
                raise InputError(f"{line.place}: the power of r must be from 0 to {MAX_POWER}.")
            terms += (PotentialTerm(momentum, int(power), exponent, weight),)
        self._set(symbol, potential=terms)

    def set_cartesian(self, symbol: str) -> None:
        """Make an element's functions Cartesian, if that makes a difference."""
        self._set(symbol, cartesian=any(shell.momentum > 1 for shell in self._get(symbol).shells))

    def _get(self, symbol: str) -> ElementBasis:
        return self.elements.get(symbol) or ElementBasis(self._source)

    def _set(self, symbol: str, **changes: Any) -> None:
        self.elements[symbol] = replace(self._get(symbol), **changes)


def _read_row(line: TextLine, width: int, exponent: int, scale: float = 1.0) -> list[float]:
    """Read `width` numbers. The one in the column `exponent` is multiplied by scale²."""
    with located(line.place):
        row = [parse_number(word) + 0.0 for word in line.text.split()]
        if len(row) != width:
            raise InputError(f"{quote(line.text)} has {len(row)} numbers, where {width} belong.")
        row[exponent] *= scale * scale
        if max(map(abs, row[exponent + 1 :])) > _MAX_WEIGHT:
            raise InputError(f"a weight is beyond the limit of {_MAX_WEIGHT:g}.")
        # Some potentials fill an empty part with a row of zeros.
        if not _EXPONENTS[0] <= row[exponent] <= _EXPONENTS[1] and (not exponent or row[-1]):
            raise InputError("an exponent must be from {:g} to {:g}.".format(*_EXPONENTS))
    return row


class _Cursor:
    """The lines that are still to be read."""

    def __init__(self, lines: Iterable[TextLine]) -> None:
        bare = (TextLine(place, re.split("[!#]", text)[0].strip()) for place, text in lines)
        self.left = deque(line for line in bare if line.text)
        self.place = ""

    def accept(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.fullmatch(self.left[0].text) if self.left else None:
            self.place = self.left.popleft().place
        return match

    def expect(self, pattern: re.Pattern[str], expected: str) -> re.Match[str]:
        if match := self.accept(pattern):
            return match
        if not self.left:
            raise InputError(f"{self.place}: the file is truncated: {expected} should follow.")
        place, text = self.left[0]
        raise InputError(f"{place}: {quote(text)} stands where {expected} should.")

    def take(self, count: str) -> list[TextLine]:
        texts = (self.expect(_ANY, "a row of numbers")[0] for _ in range(int(count)))
        return [TextLine(self.place, text) for text in texts]


def _parse_gaussian(lines: Iterable[TextLine], source: str) -> dict[str, ElementBasis]:
    """Read each element's functions. They are spherical unless the first line says cartesian."""
    found, cursor = BasisCollector(source), _Cursor(lines)
    form = cursor.accept(re.compile("cartesian|spherical", re.IGNORECASE))
    while cursor.left:
        if cursor.accept(_CLOSING):
            continue
        words = cursor.expect(HEADING, "a heading such as 'H 0'")[1].replace("-", "").split()
        symbols = [symbol for word in words if (symbol := molecule.find_element(word))]
        if len(symbols) < len(words):
            raise InputError(f"{cursor.place}: {quote(' '.join(words))} names no element.")
        if potential := cursor.accept(_POTENTIAL):
            _read_potential(cursor, found, symbols, potential)
        else:
            _read_shells(cursor, found, symbols)
    for symbol in list(found.elements) if form and form[0].lower() == "cartesian" else ():
        found.set_cartesian(symbol)
    return found.elements


def _read_shells(cursor: _Cursor, found: BasisCollector, symbols: list[str]) -> None:
    while not cursor.accept(_CLOSING):
        shell = cursor.expect(_SHELL, "a shell such as 'S 3 1.00', or ****,")
        with located(place := cursor.place):
            scale = parse_number(shell[3])
        rows = cursor.take(shell[2])
        letters = shell[1].upper().translate(_AFTER_I)
        for symbol in symbols:
            found.add_shell(symbol, letters, place, rows, scale)


def _read_potential(
    cursor: _Cursor, found: BasisCollector, symbols: list[str], heading: re.Match[str]
) -> None:
    """Read a core potential: the part that every electron feels, then those for s, p, d, …."""
    for symbol in symbols:
        found.start_potential(symbol, heading[2], cursor.place)
    for momentum in range(-1, int(heading[1])):
        cursor.expect(_ANY, "the title of a part of the potential")
        count, place = cursor.expect(_COUNT, "the number of terms")[0], cursor.place
        if rows := cursor.take(count):
            for symbol in symbols:
                found.add_terms(symbol, momentum, place, rows)


def _parse_nwchem(lines: Iterable[TextLine], source: str) -> dict[str, ElementBasis]:
    """Read each element's functions. They are spherical unless their block says CARTESIAN."""
    found = BasisCollector(source)
    opening: re.Match[str] | None = None
    names: set[str] = set()
    started: dict[str, str] = {}
    for (place, text), rows in _group_rows(lines):
        symbol, kind, *rest = molecule.find_element(text.split()[0]), *text.upper().split()[1:], ""
        in_potential = opening is not None and opening[1].upper() == "ECP"
        if not opening and not rows and (opening := _OPENING.fullmatch(text)):
            if opening[1].upper() == "BASIS":
                names.add((opening[3] or "ao basis").strip('"').lower())
            if len(names) > 1:
                raise InputError(f"{place}: a second basis starts here. Keep the orbital basis.")
        elif text.upper() == "END" and not rows:
            opening = None
        elif symbol and kind == "NELEC" and len(rest) == 2 and not rows:
            found.start_potential(symbol, rest[0], place)
            started[symbol] = place
        elif symbol in started and kind in _PARTS and (in_potential or not opening):
            found.add_terms(symbol, _PARTS[kind], place, rows)
        elif symbol and len(rest) == 1 and not in_potential:
            found.add_shell(symbol, kind, place, rows)
            if opening and "CARTESIAN" in opening[4].upper():
                found.set_cartesian(symbol)
        else:
            raise InputError(f"{place}: {_explain(text, in_potential)}")
    if opening:
        last = rows[-1].place if rows else place
        raise InputError(f"{last}: the file ends without END, so it is truncated.")
    for symbol, place in started.items():
        if not found.elements[symbol].potential:
            raise InputError(f"{place}: no terms of this potential follow.")
    return found.elements


def _group_rows(lines: Iterable[TextLine]) -> Iterator[tuple[TextLine, list[TextLine]]]:
    """Give each line that starts with a word, and the rows of numbers below it."""
    head, rows = None, list[TextLine]()
    for place, written in lines:
        if not (text := written.partition("#")[0].strip()):
            continue
        if head and not text[0].isalpha():
            rows.append(TextLine(place, text))
            continue
        if head:
            yield head, rows
        head, rows = TextLine(place, text), []
    if head:
        yield head, rows


def _explain(text: str, in_potential: bool) -> str:
    if "library" in text.lower():
        return "name a library basis in the job, as in basis: {default: sto-3g, H: mine.nw}."
    if in_potential:
        return f"{quote(text)} is not like 'Na nelec 10', or 'Na ul' or 'Na S' after that."
    return (
        f"{quote(text)} is not an element and a shell, such as 'H S', above rows of numbers. Save "
        "the basis in NWChem's or Gaussian's form."
    )
