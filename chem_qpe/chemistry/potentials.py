"""Core potentials that a built molecule lacks, judged atom by atom from its basis functions.

A valence basis has no room for the core, and PySCF fills it with all the electrons regardless.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from chem_qpe.chemistry.library import find_key, list_keys, load_potential, load_shells
from chem_qpe.errors import InputError

# ⟨1/r⟩ / Z of the best 1s orbital is 1 in a complete basis, 0.85 with a single Gaussian, and below
# 0.7 in nearly every valence basis.
_COMPACT = 0.8
# Bases made for a relativistic core fall short of that too, but have exponents above this × Z².
_STEEP = 100
# Overlap eigenvalues below this belong to linear dependences.
_DEPENDENT = 1e-9
# Exponents agree if they do to this share, as copies of one basis with other digits do.
_SAME = 1e-4


class Shortfall(NamedTuple):
    """The atoms that lack a potential, by their labels.

    Attributes:
        known: The library's potential for the basis of each.
        unknown: Those whose basis has no room for the core, and is not one of the library's.
    """

    known: dict[str, Any]
    unknown: list[str]

    @property
    def elements(self) -> str:
        """All of them, for a message."""
        return name_elements([*self.known, *self.unknown])


def find_shortfall(mole: gto.Mole) -> Shortfall:
    """Find the atoms whose basis was made for a potential that they do not have."""
    names = list_basis_names(mole.basis)
    shortfall = Shortfall({}, [])
    for label, atom in list_bare_atoms(mole).items():
        symbol = mole.atom_pure_symbol(atom)
        shells = [shell for shell in mole.atom_shell_ids(atom) if mole.bas_angular(shell) == 0]
        exponents = [exponent for shell in shells for exponent in mole.bas_exp(shell)]
        potentials = _match(names, symbol, exponents)
        if not potentials and mole.atom_nshells(atom) and _lacks_core(mole, atom, shells):
            potentials = _match(list_keys(), symbol, exponents)
            if len(potentials) != 1:
                shortfall.unknown.append(label)
                continue
        # One that replaces no electron, as on hydrogen, may have been left out on purpose.
        if potentials and (potentials[0][0] or not mole.has_ecp()):
            shortfall.known[label] = potentials[0]
    return shortfall


def list_bare_atoms(mole: gto.Mole) -> dict[str, int]:
    """Give one atom for each label that has a nucleus and no potential."""
    covered = set(mole._ecpbas.reshape(-1, gto.BAS_SLOTS)[:, gto.ATOM_OF].tolist())
    return {
        label: atom
        for atom in range(mole.natm)
        if gto.charge(label := mole.atom_symbol(atom)) and atom not in covered
        if label not in mole._pseudo
    }


def list_basis_names(basis: object) -> list[str]:
    """List the names anywhere in a Mole's basis, without PySCF's marks for changing one."""

    def walk(part: object) -> Iterator[str]:
        if isinstance(part, str):
            yield re.sub(r"(?i)^unc|@.*", "", part)
        elif isinstance(part, dict | list | tuple):
            for inner in part.values() if isinstance(part, dict) else part:
                yield from walk(inner)

    return list(dict.fromkeys(walk(basis)))


def name_elements(labels: Iterable[str]) -> str:
    """Name the elements of these labels, each once."""
    return ", ".join(dict.fromkeys(re.sub("[^A-Za-z]", "", label) for label in labels))


def _lacks_core(mole: gto.Mole, atom: int, shells: list[int]) -> bool:
    """Solve for one electron about the bare nucleus in the atom's s shells, and see its size."""
    if (protons := gto.charge(mole.atom_symbol(atom))) <= 2:
        return False
    if not shells or max(mole.bas_exp(shell).max() for shell in shells) > _STEEP * protons**2:
        return not shells
    alone = mole.copy()
    alone._bas = mole._bas[shells]
    with alone.with_rinv_origin(mole.atom_coord(atom)):
        overlap, kinetic, inverse = (alone.intor(f"int1e_{x}") for x in ("ovlp", "kin", "rinv"))
    values, vectors = np.linalg.eigh(overlap)
    basis = vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])
    lowest = basis @ np.linalg.eigh(basis.T @ (kinetic - protons * inverse) @ basis)[1][:, 0]
    return lowest @ inverse @ lowest < _COMPACT * protons


def _match(names: Iterable[str], symbol: str, exponents: list[float]) -> list[Any]:
    """List the distinct potentials of those named bases that have these s exponents.

    A basis with some exponents more, or some fewer, counts if none has just the same.
    """
    exact: list[Any] = []
    near: list[Any] = []
    for name in filter(find_key, names):
        try:
            if not (potential := load_potential(name, symbol)):
                continue
            shells = load_shells(name, symbol)
        except InputError:
            continue
        theirs = [row[0] for shell in shells if shell[0] == 0 for row in shell[1:] if np.ndim(row)]
        same = np.isclose(np.array(exponents)[:, None], theirs, rtol=_SAME, atol=0)
        within = same.any(axis=1).all(), same.any(axis=0).all()
        if same.any() and any(within) and potential not in (kept := exact if all(within) else near):
            kept.append(potential)
    return exact or near
