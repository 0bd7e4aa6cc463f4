"""Basis files in Gaussian's form, which Psi4 shares: a block for each element, closed by ****."""

import re
from collections import deque
from collections.abc import Iterable

from chem_qpe.chemistry.basis import ElementBasis
from chem_qpe.chemistry.elements import find_element
from chem_qpe.chemistry.files.shells import BasisCollector
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, located, parse_number, quote

HEADING = re.compile(r"^[ \t]*((?:-?[A-Za-z]{1,2}[ \t]+){1,120})0[ \t]*$", re.MULTILINE)
_SHELL = re.compile(r"([A-Z]{1,2})\s+(\d{1,3})\s+(\S+)(\s+0\.?0*)?", re.IGNORECASE | re.ASCII)
_POTENTIAL = re.compile(r"\S{3,}\s+(\d)\s+(\d{1,3})", re.ASCII)
# Gaussian goes on from I to J, where spectroscopy and NWChem go on to K.
_AFTER_I = str.maketrans("JK", "KL")
_CLOSING = re.compile(r"\*{4}")
_COUNT = re.compile(r"\d{1,3}", re.ASCII)
_ANY = re.compile(r".*")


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


def parse_gaussian(lines: Iterable[TextLine], source: str) -> dict[str, ElementBasis]:
    """Read each element's functions. They are spherical unless the first line says cartesian."""
    found, cursor = BasisCollector(source), _Cursor(lines)
    form = cursor.accept(re.compile("cartesian|spherical", re.IGNORECASE))
    while cursor.left:
        if cursor.accept(_CLOSING):
            continue
        words = cursor.expect(HEADING, "a heading such as 'H 0'")[1].replace("-", "").split()
        symbols = [symbol for word in words if (symbol := find_element(word))]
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
    """The part that every electron feels comes first, and then those for s, p, d and so on."""
    for symbol in symbols:
        found.start_potential(symbol, heading[2], cursor.place)
    for momentum in range(-1, int(heading[1])):
        cursor.expect(_ANY, "the title of a part of the potential")
        count, place = cursor.expect(_COUNT, "the number of terms")[0], cursor.place
        if rows := cursor.take(count):
            for symbol in symbols:
                found.add_terms(symbol, momentum, place, rows)
