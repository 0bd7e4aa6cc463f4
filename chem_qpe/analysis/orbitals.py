"""The active orbitals as a chemist reads them: a table for the report, and a Molden file."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
from pyscf import gto
from pyscf.tools import molden

from chem_qpe.chemistry.active_space import ActiveSpace, MolecularOrbitals
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.molecules.orbitals import complete_orbitals
from chem_qpe.chemistry.molecules.point_group import find_group
from chem_qpe.chemistry.molecules.shells import describe_characters
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.results import Orbital
from chem_qpe.threads import one_thread

# Molden's format has no functions beyond g.
_MAX_MOMENTUM = 4


def describe_orbitals(space: ActiveSpace, reference: Reference) -> tuple[Orbital, ...]:
    """Describe each active orbital of a molecule, with its occupation in this reference."""
    if (kept := space.molecular_orbitals) is None:
        return ()
    with one_thread():
        names = _name_irreps(kept.mole, kept.active) if space.group else [None] * space.orbitals
        characters = describe_characters(kept.mole, kept.active)
    return tuple(map(Orbital, names, reference.occupations.round(6).tolist(), characters))


def write_molden(kept: MolecularOrbitals, active: Sequence[Orbital]) -> str:
    """Give the core orbitals, the active ones and the empty ones, in that order.

    They have no orbital energies, so each has its number in that field, and viewers keep the order.
    """
    with one_thread():
        orbitals, core = complete_orbitals(kept), kept.core.shape[1]
        names = [name or "A" for name in _name_irreps(kept.mole, orbitals)]
    occupations = np.zeros(len(names))
    occupations[: core + len(active)] = [2] * core + [orbital.occupation for orbital in active]
    mole, text = copy_mole(kept.mole), io.StringIO()
    too_high = _is_beyond_molden(mole)
    molden.header(mole, text, too_high)
    numbers = np.arange(1, len(names) + 1)
    molden.orbital_coeff(mole, text, orbitals, "Alpha", names, numbers, occupations, too_high)
    return text.getvalue()


def warn_of_molden(kept: MolecularOrbitals) -> Iterator[str]:
    """Say if the Molden file cannot hold the orbitals whole."""
    if _is_beyond_molden(kept.mole):
        yield (
            "The Molden format has no functions beyond g, so the saved orbitals lack those parts "
            "and are not normalised. They serve for viewing, and not for another calculation."
        )


def _is_beyond_molden(mole: gto.Mole) -> bool:
    return max(map(mole.bas_angular, range(mole.nbas))) > _MAX_MOMENTUM


def _name_irreps(symmetric: gto.Mole, orbitals: Array) -> list[str | None]:
    group = find_group(symmetric, orbitals)
    return group.name_orbitals() if group else [None] * orbitals.shape[1]
