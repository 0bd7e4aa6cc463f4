"""What the readers of basis files share: checked shells and potentials, gathered by element."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chem_qpe.chemistry.basis import MAX_BASIS_FUNCTIONS, ElementBasis, PotentialTerm, Shell
from chem_qpe.chemistry.elements import ATOMIC_NUMBERS
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, located, parse_number, quote

LETTERS = "SPDFGHIK"
# The most that PySCF's integral code takes: rows or columns of a shell, and for a potential the
# angular momentum and the power.
MAX_ROWS, MAX_PROJECTOR, MAX_POWER = 64, 5, 6
# Far beyond every published basis, and narrow enough that no integral overflows.
_EXPONENTS, _MIN_WEIGHT, _MAX_WEIGHT = (1e-8, 1e13), 1e-9, 1e9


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
            if shell in shells or len(shells) >= MAX_BASIS_FUNCTIONS:
                raise InputError(f"{place}: {symbol} has this shell already, or too many others.")
            self._set(symbol, shells=(*shells, shell))

    def start_potential(self, symbol: str, electrons: str, place: str) -> None:
        """Begin a potential that replaces so many electrons."""
        if self._get(symbol).potential or self._get(symbol).core:
            raise InputError(f"{place}: {symbol} has a core potential already. Keep one.")
        if electrons not in map(str, range(ATOMIC_NUMBERS[symbol])):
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
