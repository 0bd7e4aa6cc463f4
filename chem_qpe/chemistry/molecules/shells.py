"""Atomic shells under their true names, such as Fe 3d, and the orbitals that are made of them."""

import math
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.data.elements import CONFIGURATION
from pyscf.lib import param
from pyscf.lib.exceptions import BasisNotFoundError

from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.chemistry.molecules.molecule import count_core_orbitals

_LETTERS = "spdf"
# An orbital with less than this in the minimal basis is no valence one. Judged: an antibonding
# orbital has over half, and a Rydberg one under a fifth.
_VALENCE_SHARE = 0.3
# A shell with less of an orbital than this is left out of its description, to keep that short.
_NOTED_SHARE = 0.1


class AtomicOrbital(NamedTuple):
    """One function of a minimal basis. `core` marks a shell of the preceding noble gas."""

    atom: int
    symbol: str
    shell: str
    component: str
    core: bool

    def __str__(self) -> str:
        return f"{self.atom} {self.symbol} {self.shell}{self.component}"


@dataclass(frozen=True)
class MinimalBasis:
    """The occupied shells of a molecule's atoms, but for those that core potentials replace.

    Attributes:
        overlap: Among these functions.
        cross: Between them and the molecule's own basis functions.
    """

    functions: list[AtomicOrbital]
    overlap: Array
    cross: Array

    def project(self, chosen: NDArray[np.bool_], orbitals: Array) -> Array:
        """Give the projector on the chosen functions, as a matrix over these orbitals."""
        parts = self.cross[chosen] @ orbitals
        return parts.T @ np.linalg.solve(self.overlap[np.ix_(chosen, chosen)], parts)


def build_minimal_basis(mole: gto.Mole) -> MinimalBasis:
    """Place a minimal basis on every nucleus that PySCF has one for."""
    functions, atoms, bases = [], [], {}
    for atom, symbol in enumerate(mole.elements):
        if gto.charge(symbol) and mole.atom_nshells(atom):
            replaced = mole.atom_nelec_core(atom)
            shells = _load_shells(symbol, replaced)
            core = _count_shells(2 * count_core_orbitals(gto.charge(symbol)))
            for n, (momentum, *_) in shells:
                name, inner = f"{n}{_LETTERS[momentum]}", n - momentum <= core[momentum]
                for component in gto.mole.param.REAL_SPHERIC[momentum]:
                    functions.append(AtomicOrbital(atom, symbol, name, component, inner))
            if shells:
                atoms.append((f"{symbol}{replaced}", mole.atom_coord(atom)))
                bases[f"{symbol}{replaced}"] = [shell for _, shell in shells]
    if not functions:
        return MinimalBasis([], np.empty((0, 0)), np.empty((0, mole.nao)))
    minimal = gto.Mole(atom=atoms, basis=bases, unit="bohr", spin=None, verbose=0)
    minimal.build(dump_input=False, parse_arg=False)
    cross = gto.intor_cross(f"int1e_ovlp_{'cart' if mole.cart else 'sph'}", minimal, mole)
    cross = minimal.cart2sph_coeff().T @ cross if mole.cart else cross
    return MinimalBasis(functions, minimal.intor_symmetric("int1e_ovlp"), cross)


def count_core(mole: gto.Mole) -> int:
    """Count the orbitals of each atom's preceding noble gas that no core potential replaces."""
    total = 0
    for atom, symbol in enumerate(mole.elements):
        if not mole.atom_nshells(atom):
            continue
        noble = _count_shells(2 * count_core_orbitals(gto.charge(symbol)))
        replaced = _count_shells(mole.atom_nelec_core(atom), symbol)
        total += sum(max(noble[m] - replaced[m], 0) * (2 * m + 1) for m in range(4))
    return total


def find_core(
    mole: gto.Mole, orbitals: Array, occupations: Occupations, energies: Array
) -> tuple[list[int], float]:
    """Find the full orbitals that are those shells, and give the share of the least pure one.

    They need not be the lowest: the 2s of oxygen lies below the 3p of potassium.
    """
    full = np.flatnonzero(occupations == 2)
    if not (count := min(count_core(mole), len(full))):
        return [], 1.0
    basis = build_minimal_basis(mole)
    inner = np.array([function.core for function in basis.functions], dtype=bool)
    if inner.sum() < count:  # An element beyond PySCF's minimal bases.
        return sorted(full[np.argsort(energies[full], kind="stable")[:count]].tolist()), 1.0
    shares = basis.project(inner, orbitals[:, full]).diagonal()
    best = np.argsort(-shares, kind="stable")[:count]
    return sorted(full[best].tolist()), float(shares[best].min())


def describe_characters(mole: gto.Mole, orbitals: Array) -> list[str]:
    """Name the main shells of each orbital, as in "O 2p 62%, C 2p 37%".

    One that lies mostly beyond the minimal basis is "outer", with its main kind of function.
    """
    basis = build_minimal_basis(mole)
    shares = (power(basis.overlap, -0.5) @ basis.cross @ orbitals) ** 2
    populations = (power(mole.intor_symmetric("int1e_ovlp"), 0.5) @ orbitals) ** 2
    shells = [f"{function.symbol} {function.shell}" for function in basis.functions]
    kinds = [  # PySCF's own labels fail for a core potential of unusual size.
        f"{mole.atom_pure_symbol(mole.bas_atom(shell))} {param.ANGULAR[mole.bas_angular(shell)]}"
        for shell, functions in enumerate(np.diff(mole.ao_loc))
        for _ in range(functions)
    ]
    characters = []
    for inside, whole in zip(shares.T, populations.T, strict=True):
        if inside.sum() < _VALENCE_SHARE:
            characters.append(f"outer {_add_up(kinds, whole)[0][0]}")
        else:
            first, *others = _add_up(shells, inside)[:2]
            main = [first, *(other for other in others if other[1] > _NOTED_SHARE)]
            characters.append(", ".join(f"{name} {share:.0%}" for name, share in main))
    return characters


def power(overlap: Array, exponent: float) -> Array:
    """Raise an overlap matrix to a power."""
    values, vectors = np.linalg.eigh(overlap)
    return vectors * np.maximum(values, 1e-14) ** exponent @ vectors.T


def _add_up(names: list[str], shares: Array) -> list[tuple[str, float]]:
    totals: dict[str, float] = defaultdict(float)
    for name, share in zip(names, shares.round(6).tolist(), strict=True):
        totals[name] += share
    return sorted(totals.items(), key=lambda entry: -entry[1])


def _count_shells(electrons: int, symbol: str | None = None) -> list[int]:
    """Count the s, p, d and f shells of a closed core."""
    try:
        return gto.ecp.core_configuration(electrons, symbol)
    except RuntimeError:  # Radon's, or an unusual one, which is taken as the atom of that size.
        return [CONFIGURATION[electrons][m] // (4 * m + 2) for m in range(4)]


@cache
def _load_shells(symbol: str, replaced: int) -> list[tuple[int, list[Any]]]:
    """Give each shell with its principal quantum number, by rising angular momentum.

    MINAO is AVAS's own basis. Past krypton it starts after a small core, and it lacks some
    elements.
    """
    protons = gto.charge(symbol)
    absent = 0 if protons <= 36 else 28 if protons <= 54 else 60
    wanted = [math.ceil(CONFIGURATION[protons][m] / (4 * m + 2)) for m in range(4)]
    for name, skipped in [("minao", absent)] * (replaced >= absent) + [("ano", 0)]:
        try:
            with warnings.catch_warnings(action="ignore"):
                loaded = gto.basis.load(name, symbol)
        except BasisNotFoundError:
            continue
        shells, counts, gone = [], list(_count_shells(skipped)), _count_shells(replaced, symbol)
        for momentum, *rows in sorted(loaded, key=lambda shell: shell[0]):
            for column in range(1, len(rows[0])) if momentum < 4 else ():
                counts[momentum] += 1
                occupied = name == "minao" or counts[momentum] <= wanted[momentum]
                if occupied and counts[momentum] > gone[momentum]:
                    shell = [momentum, *([row[0], row[column]] for row in rows)]
                    shells.append((counts[momentum] + momentum, shell))
        return shells
    return []
