"""A molecule as a job gives it: its elements, atoms, basis, charge and spin.

Nothing here needs PySCF, so that a job can be checked before that loads.
"""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chem_qpe.errors import InputError
from chem_qpe.text import choose, located, quote, suggest

_PERIODIC_TABLE = """
    H He
    Li Be B C N O F Ne
    Na Mg Al Si P S Cl Ar
    K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe
    Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn
    Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
ATOMIC_NUMBERS = {symbol: z for z, symbol in enumerate(_PERIODIC_TABLE.split(), start=1)}
SYMBOLS = {z: symbol for symbol, z in ATOMIC_NUMBERS.items()}
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
# Beyond this the SCF alone takes many minutes, whatever the active space.
MAX_BASIS_FUNCTIONS = 500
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
Point = NDArray[np.float64]

# A point this close to a line or to another point, in the job's unit, defines no direction.
_COINCIDENT = 1e-6
# Positions are rounded to this many decimals, so that a planar molecule lies in its plane.
_DECIMALS = 13


def find_element(word: str) -> str | None:
    """Give the symbol for a symbol in any case, or for an atomic number."""
    if match := re.fullmatch(r"0*(\d{1,3})(\.0*)?", word, re.ASCII):
        return SYMBOLS.get(int(match[1]))
    return word.capitalize() if word.capitalize() in ATOMIC_NUMBERS else None


def refuse_element(word: str) -> InputError:
    """Give the error for a word that names no element."""
    advice = suggest(word, ATOMIC_NUMBERS, "Give a symbol, such as H, or an atomic number.")
    return InputError(f"unknown element {quote(word)}. {advice}")


def count_core_orbitals(atomic_number: int) -> int:
    """Count the orbitals of the preceding noble gas."""
    return max(z for z in _NOBLE_GASES if z < max(atomic_number, 1)) // 2


def write_formula(symbols: Iterable[str]) -> str:
    """Write a formula such as H2O, with the elements in the order of their first appearance."""
    return "".join(f"{symbol}{n if n > 1 else ''}" for symbol, n in Counter(symbols).items())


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


def _name_basis(basis: Basis) -> str:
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
        """The atom's label in PySCF."""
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
        return f"{formula}/{_name_basis(self.basis)}"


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


def place_atoms(atoms: Sequence[Atom]) -> list[Atom]:
    """Give every atom its x, y and z, and leave out the dummies.

    A Z-matrix starts at the origin, goes on along x, and bends towards z, as PySCF's does.
    """
    if atoms[0].anchors is not None:
        points = np.zeros((len(atoms), 3))
        for index, atom in enumerate(atoms[1:], start=1):
            with located(atom.place):
                points[index] = _place(points[:index], atom).round(_DECIMALS) + 0.0
        atoms = [
            replace(atom, position=tuple(point.tolist()), anchors=None)
            for atom, point in zip(atoms, points, strict=True)
        ]
    return [atom for atom in atoms if atom.symbol != DUMMY]


def _place(earlier: Point, atom: Atom) -> Point:
    distance, angle, dihedral = np.array([*atom.position, 0, 0][:3], dtype=float)
    if not _COINCIDENT < distance <= MAX_COORDINATE:
        raise InputError(
            f"a distance must be above 0 and at most {MAX_COORDINATE:g}, not {distance:g}."
        )
    if not (0 <= angle <= 180 and abs(dihedral) <= 360):
        raise InputError("an angle must be from 0 to 180 degrees, and a dihedral within ±360.")
    bonded, *others = earlier[list(atom.anchors or ())]
    if not others:
        return np.array([distance, 0, 0])
    if (length := np.linalg.norm(others[0] - bonded)) < _COINCIDENT:
        raise InputError("the atoms that its angle is measured from are on top of each other.")
    axis = (others[0] - bonded) / length
    angle, dihedral = np.radians([angle, dihedral])
    side = _across(others[-1] - bonded, axis)
    if np.linalg.norm(side) < _COINCIDENT:
        # The three anchors lie on a line. Any side will do if nothing yet tells the sides apart.
        offsets = np.linalg.norm(_across(earlier - bonded, axis), axis=1)
        if distance * np.sin(angle) > _COINCIDENT and offsets.max() > _COINCIDENT:
            raise InputError(
                "the dihedral has no meaning, since the three atoms that it is measured from lie "
                "on a line. Measure it from an atom off that line, or from a dummy atom X."
            )
        side = _across(np.eye(3)[2 if abs(axis[2]) < 0.9 else 0], axis)
    side /= np.linalg.norm(side)
    turned = np.cos(dihedral) * side + np.sin(dihedral) * np.cross(side, axis)
    return bonded + distance * (np.cos(angle) * axis + np.sin(angle) * turned)


def _across(vectors: Point, axis: Point) -> Point:
    return vectors - np.multiply.outer(vectors @ axis, axis)
