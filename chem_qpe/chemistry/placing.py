"""From a Z-matrix's distances and angles to Cartesian positions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.geometry import DUMMY, MAX_COORDINATE, Atom
from chem_qpe.errors import InputError
from chem_qpe.text import located

Point = NDArray[np.float64]

# A point this close to a line or to another point, in the job's unit, defines no direction.
_COINCIDENT = 1e-6
# Positions are rounded to this many decimals, so that a planar molecule lies in its plane.
_DECIMALS = 13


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
