"""A basis: names from PySCF's library, or the numbers that a file gave."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

# Beyond this the SCF alone takes many minutes, whatever the active space.
MAX_BASIS_FUNCTIONS = 500


class Shell(NamedTuple):
    """Gaussians of one angular momentum. A row is an exponent, and its weight in each function."""

    momentum: int
    rows: tuple[tuple[float, ...], ...]


class PotentialTerm(NamedTuple):
    """weight × r^(power − 2) × exp(−exponent r²), felt by one angular momentum, or by all if −1."""

    momentum: int
    power: int
    exponent: float
    weight: float


@dataclass(frozen=True)
class ElementBasis:
    """What a basis file holds for one element.

    Attributes:
        source: The file's name, for display.
        core: The number of electrons that `potential` replaces.
        cartesian: Whether a d shell has six functions, an f shell ten, and so on.
    """

    source: str
    shells: tuple[Shell, ...] = ()
    core: int = 0
    potential: tuple[PotentialTerm, ...] = ()
    cartesian: bool = False


# One name for every element, or a name or a file's numbers for each.
Basis = str | Mapping[str, str | ElementBasis]


def name_basis(basis: Basis) -> str:
    """Give a short name, as in cc-pvdz+mine.nw."""
    parts = [basis] if isinstance(basis, str) else basis.values()
    return "+".join(dict.fromkeys(part if isinstance(part, str) else part.source for part in parts))


def describe_basis(basis: Basis | ElementBasis) -> str | dict[str, object]:
    """Give an account for JSON, in which a file stands for its numbers and not for its name."""
    if isinstance(basis, str):
        return basis.lower()
    if isinstance(basis, ElementBasis):
        shells, terms = [*map(tuple, basis.shells)], [*map(tuple, basis.potential)]
        numbers = repr((shells, basis.core, terms, basis.cartesian))
        return f"sha256:{hashlib.sha256(numbers.encode()).hexdigest()}"
    return {symbol: describe_basis(basis[symbol]) for symbol in sorted(basis)}
