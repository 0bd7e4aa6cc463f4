"""A molecule: its atoms, their positions, and its basis, charge and spin."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.elements import write_formula
from chem_qpe.errors import InputError

# In ångström. The shortest bond is 0.74; much closer than this the basis is linearly dependent.
MIN_SEPARATION = 0.05
# In the job's unit. Further out, rounding in the positions reaches the integrals.
MAX_COORDINATE = 1e5
ANGSTROMS_PER_UNIT = {"angstrom": 1.0, "bohr": 0.52917721092}
PLACEHOLDER = re.compile(r"\{ *([A-Za-z_]\w*) *\}")


class Placeholder(NamedTuple):
    """A coordinate that a scan fills with sign × the parameter of this name."""

    name: str
    sign: int

    def __str__(self) -> str:
        return f"{'-' if self.sign < 0 else ''}{{{self.name}}}"


@dataclass(frozen=True)
class Atom:
    """An element at a position. `place` says where it was written, for messages."""

    symbol: str
    position: tuple[float | Placeholder, ...]
    place: str = field(default="", compare=False)


@dataclass(frozen=True)
class Molecule:
    """All that a Hartree-Fock calculation needs. The multiplicity is 2S + 1."""

    atoms: tuple[Atom, ...]
    basis: str
    unit: str = "angstrom"
    charge: int = 0
    multiplicity: int = 1

    @property
    def label(self) -> str:
        """The formula and basis, as in N2/cc-pVTZ."""
        return f"{write_formula(atom.symbol for atom in self.atoms)}/{self.basis}"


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
