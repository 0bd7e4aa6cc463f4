"""A molecule: its atoms, their positions, and its basis, charge and spin."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.basis import Basis, name_basis
from chem_qpe.chemistry.elements import ATOMIC_NUMBERS, write_formula
from chem_qpe.errors import InputError
from chem_qpe.text import choose, quote

# Far more atoms than a molecule whose Hartree-Fock calculation is a quick first step.
MAX_ATOMS = 200
# In ångström. The shortest bond is 0.74; much closer than this the basis is linearly dependent.
MIN_SEPARATION = 0.05
# In the job's unit. Further out, rounding in the positions reaches the integrals.
MAX_COORDINATE = 1e5
ANGSTROMS_PER_UNIT = {"angstrom": 1.0, "bohr": 0.52917721092}
PLACEHOLDER = re.compile(r"\{ *([A-Za-z_]\w*) *\}")
# The symbol of a point that has neither a nucleus nor basis functions.
DUMMY = "X"
_UNITS = {
    **dict.fromkeys(["angstrom", "angstroms", "ångström", "ang", "å", "a"], "angstrom"),
    **dict.fromkeys(["bohr", "bohrs", "au", "a.u."], "bohr"),
}


class Placeholder(NamedTuple):
    """A coordinate that a scan fills with sign × the parameter of this name."""

    name: str
    sign: int

    def __str__(self) -> str:
        return f"{'-' if self.sign < 0 else ''}{{{self.name}}}"


@dataclass(frozen=True)
class Atom:
    """An element, or a dummy, at a position.

    Attributes:
        position: x, y and z. In a Z-matrix, a distance, an angle and a dihedral, in degrees.
        place: Where it was written, for messages.
        ghost: Whether it has its element's basis functions, and no nucleus or electrons.
        anchors: In a Z-matrix, the earlier atoms that its position is measured from.
    """

    symbol: str
    position: tuple[float | Placeholder, ...]
    place: str = field(default="", compare=False)
    ghost: bool = False
    anchors: tuple[int, ...] | None = None

    @property
    def label(self) -> str:
        """Its name in PySCF."""
        return f"ghost-{self.symbol}" if self.ghost else self.symbol

    @property
    def protons(self) -> int:
        """The charge of its nucleus."""
        return 0 if self.ghost else ATOMIC_NUMBERS.get(self.symbol, 0)


@dataclass(frozen=True)
class Molecule:
    """All that a Hartree-Fock calculation needs.

    Attributes:
        multiplicity: 2S + 1.
        notes: What the user should know about how it was read.
    """

    atoms: tuple[Atom, ...]
    basis: Basis
    unit: str = "angstrom"
    charge: int = 0
    multiplicity: int = 1
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The formula and basis, as in N2/cc-pVTZ."""
        formula = write_formula(atom.symbol for atom in self.atoms if atom.protons)
        return f"{formula}/{name_basis(self.basis)}"


def parse_unit(value: object) -> str:
    """Give "angstrom" or "bohr" for any spelling of it."""
    try:
        return _UNITS[choose(value, _UNITS)]
    except InputError:
        raise InputError(f"unknown unit {quote(value)}. Choose angstrom or bohr.") from None


def fill_placeholders(molecule: Molecule, parameters: Mapping[str, float]) -> Molecule:
    """Put the parameters' values in place of the placeholders."""

    def fill(x: float | Placeholder) -> float:
        return x.sign * parameters[x.name] + 0.0 if isinstance(x, Placeholder) else x

    atoms = (replace(atom, position=tuple(map(fill, atom.position))) for atom in molecule.atoms)
    return replace(molecule, atoms=tuple(atoms))


def check_positions(atoms: Sequence[Atom], unit: str) -> None:
    """Refuse atoms that are on top of each other, or absurdly far away."""
    positions = np.array([atom.position for atom in atoms], dtype=float)
    for atom, position in zip(atoms, positions, strict=True):
        if not np.abs(position).max() <= MAX_COORDINATE:
            raise InputError(
                f"{atom.place}: a coordinate is beyond the limit of {MAX_COORDINATE:g}."
            )
    for i, j in itertools.combinations(range(len(atoms)), 2):
        distance = math.dist(positions[i], positions[j]) * ANGSTROMS_PER_UNIT[unit]
        if distance < MIN_SEPARATION:
            raise InputError(
                f"{atoms[j].place}: atoms {i + 1} ({atoms[i].symbol}) and {j + 1} "
                f"({atoms[j].symbol}) are on top of each other, {distance:.3g} Å apart. "
                "Check their coordinates."
            )
