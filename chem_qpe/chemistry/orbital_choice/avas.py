"""Active orbitals from named atomic shells: the atomic valence active space (AVAS)."""

import re

import numpy as np

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.shells import build_minimal_basis
from chem_qpe.chemistry.orbital_choice.automatic_selection import MeanField
from chem_qpe.errors import InputError
from chem_qpe.text import quote

# An orbital is active with this much of the named shells: the default of AVAS and of PySCF.
AVAS_THRESHOLD = 0.2
# Less of a core orbital than this is only the tail that a neighbour's valence shell overlaps.
_STRAY_CORE = 0.05  # Judged: the 2p shells of N2 take in a hundredth of its 1s.


def find_atomic(field: MeanField, labels: tuple[str, ...]) -> tuple[Array, Array]:
    """Give AVAS's orbitals (Sayfutyarova and co-authors, 2017), with their shares of the shells.

    A core shell counts only where a label has its number. If other core orbitals would enter the
    space, they are kept out of the mixing.
    """
    if field.symmetric is None:
        raise InputError(
            "atomic needs the atoms and their basis. Use active_space: {orbitals: N}.",
            key="active_space.atomic",
        )
    basis = build_minimal_basis(field.solver.mol)
    chosen = np.zeros(len(basis.functions), dtype=bool)
    for label in labels:
        pattern = re.compile(rf"(?i)\b{re.escape(label)}" + r"\b" * label.isalpha())
        numbered = re.search(r"(?i)\d[spdf]", label)
        named = [bool(pattern.search(str(f)) and (numbered or not f.core)) for f in basis.functions]
        if not any(named):
            shells = dict.fromkeys(f"{f.symbol} {f.shell}" for f in basis.functions)
            raise InputError(
                f"no atomic orbital is called {quote(label)}. Choose from: {', '.join(shells)}.",
                key="active_space.atomic",
            )
        chosen |= named
    inner = chosen & [function.core for function in basis.functions]
    asked = basis.project(inner, field.orbitals.coefficients).diagonal() > _STRAY_CORE
    unnamed = [p for p in field.core if not asked[p]]
    projector = basis.project(chosen, field.orbitals.coefficients)
    shares, rotation = field.diagonalize(projector, field.frozen)
    if (rotation[unnamed][:, shares > AVAS_THRESHOLD] ** 2).sum() > _STRAY_CORE:
        return field.diagonalize(projector, [*field.frozen, *unnamed])
    return shares, rotation


def choose_atomic(field: MeanField, labels: tuple[str, ...]) -> tuple[Array, list[int]]:
    """Give the rotation to AVAS's orbitals, and the active ones."""
    shares, rotation = find_atomic(field, labels)
    active = np.flatnonzero((shares > AVAS_THRESHOLD) | field.partial).tolist()
    if not field.orbitals.occupations[active].any():
        raise InputError(
            f"{', '.join(labels)} hold no electrons outside the core. Add occupied shells.",
            key="active_space.atomic",
        )
    return rotation, active


def make_canonical(field: MeanField, rotation: Array, active: list[int]) -> Array:
    """Diagonalise the Fock matrix among the full active orbitals, and among the empty ones."""
    fock = rotation.T * field.orbitals.energies @ rotation
    return rotation @ field.diagonalize(fock, [p for p in range(len(fock)) if p not in active])[1]
