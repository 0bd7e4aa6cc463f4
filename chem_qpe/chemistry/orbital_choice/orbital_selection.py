"""Which orbitals are frozen, which are active, and which are left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Size, SizeCheck
from chem_qpe.chemistry.integrals import check_orbital_count
from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.chemistry.state_request import StatesSpec, check_irreps
from chem_qpe.chemistry.symmetry import Frame
from chem_qpe.errors import InputError

# In hartree. Orbitals this close are one shell, even in a geometry typed to four decimals.
_SHELL_WIDTH = 1e-4


class Partition(NamedTuple):
    """The doubly occupied inactive orbitals and the active ones, counted from 0."""

    core: list[int]
    active: list[int]


@dataclass(frozen=True)
class Selection:
    """The user's choice of orbitals.

    Attributes:
        frozen_core: Whether to freeze each atom's noble-gas core.
        active_space: (electrons, orbitals). The orbitals are a count, taken around the Fermi
            level, or a list of orbital numbers that start at 1.
        automatic: In its place, a count of natural orbitals, or labels of atomic ones.
        states: The states that the orbitals must serve.
        optimize: Whether CASSCF relaxes them.
        relativistic: Whether the Hamiltonian is spin-free X2C's.
        in_scan: Whether the molecule is a point of a scan.
        frame: The group and axes of that scan.
        previous: The space of a neighbouring point of that scan, to be followed.
        fresh_scf: Whether Hartree-Fock starts from its own guess, and not from that neighbour.
        as_given: Whether a caller's orbitals keep their order and signs, since a state is in them.
    """

    frozen_core: bool = False
    active_space: tuple[int, int | Sequence[int]] | None = None
    automatic: int | tuple[str, ...] | None = None
    states: StatesSpec | None = None
    optimize: bool = False
    relativistic: bool = False
    in_scan: bool = False
    frame: Frame | None = None
    previous: ActiveSpace | None = None
    fresh_scf: bool = False
    as_given: bool = False

    @property
    def complete(self) -> bool:
        """Whether every valence orbital is active."""
        return self.active_space is None and self.automatic is None

    def refuse_without_molecule(self, label: str) -> None:
        """Refuse the keys that need atoms and a basis, for a system that has none."""
        check_irreps(self.states, (), f"{label} has integrals and no molecule")
        for key, given in (
            ("active_space.optimize", self.optimize),
            ("relativistic", self.relativistic),
        ):
            if given:
                refuse_without_molecule(key, label)

    def check_size(self, whole: Size, core_orbitals: int | None, check: SizeCheck) -> Size:
        """Give the size of the active space, once it has proved possible and passed `check`.

        For an automatic one, it is the size of the space to choose from.
        """
        frozen = self._count_frozen(whole, core_orbitals)
        if self.active_space is None:
            inactive, orbitals = frozen, whole.orbitals - frozen
        else:
            inactive, orbitals = _fit_active_space(whole, *self.active_space)
        if inactive < frozen:
            raise _impossible(
                f"it takes in electrons of the {frozen} core orbitals that frozen_core freezes. "
                "Remove frozen_core, or make fewer electrons active."
            )
        size = Size(whole.label, orbitals, whole.alpha - inactive, whole.beta - inactive)
        if self.automatic is None:
            check(size)
            check_orbital_count(orbitals, whole.label)
        elif isinstance(self.automatic, int):
            fewest = max(size.alpha - size.beta, 1)
            if not fewest <= self.automatic <= size.orbitals:
                raise _impossible(f"{whole.label} allows {fewest} to {size.orbitals} orbitals.")
            check_orbital_count(self.automatic, "the active space")
        return size

    def partition(self, size: Size, energies: Array, occupations: Occupations) -> Partition:
        """Pick the orbitals of an active space of this size, by their energies or their numbers."""
        if self.active_space is None or isinstance(self.active_space[1], int):
            rising = np.lexsort((energies, -occupations)).tolist()
            inactive = np.count_nonzero(occupations == 2) - size.beta
            return Partition(sorted(rising[:inactive]), sorted(rising[inactive:][: size.orbitals]))
        active = sorted(number - 1 for number in self.active_space[1])
        core = [p for p in np.flatnonzero(occupations).tolist() if p not in active]
        if unpaired := [p + 1 for p in core if occupations[p] == 1]:
            raise _impossible(f"it leaves out the singly occupied orbitals {unpaired}. Add them.")
        if (held := occupations[active].sum()) != size.alpha + size.beta:
            raise _impossible(
                f"its orbitals hold {held} electrons, not {size.alpha + size.beta}. Orbitals are "
                f"numbered from 1, and {(np.flatnonzero(occupations) + 1).tolist()} are occupied."
            )
        return Partition(core, active)

    def _count_frozen(self, whole: Size, core_orbitals: int | None) -> int:
        if not self.frozen_core:
            return 0
        if core_orbitals is None:
            raise InputError(
                f"frozen_core needs the atoms, which {whole.label} does not name. "
                "Choose the orbitals with active_space.",
                key="frozen_core",
            )
        if core_orbitals > whole.beta or core_orbitals == whole.alpha:
            raise InputError(
                f"{whole.label} has no valence electrons outside a filled core. "
                "Remove frozen_core.",
                key="frozen_core",
            )
        return core_orbitals


def refuse_without_molecule(key: str, label: str) -> NoReturn:
    """Say that a key needs atoms and a basis."""
    raise InputError(
        f"{key} needs a molecule, with its atoms and basis, and {label} has only integrals. Give "
        f"the molecule, or remove {key}.",
        key=key,
    )


def warn_of_cut_shells(partition: Partition, energies: Array) -> tuple[str, ...]:
    """Warn if an active orbital is degenerate with an inactive one."""
    gaps = np.abs(energies[:, None] - energies[partition.active]).min(axis=1)
    cut = [p + 1 for p in np.flatnonzero(gaps < _SHELL_WIDTH).tolist() if p not in partition.active]
    if not cut:
        return ()
    return (
        f"The active space cuts a degenerate shell: it leaves out orbitals {cut}, which have the "
        "energy of active ones. The energies then depend on an arbitrary choice, by as much as "
        "tens of mHa. Take in the whole shell, or leave it out.",
    )


def _fit_active_space(
    whole: Size, electrons: int, orbitals: int | Sequence[int]
) -> tuple[int, int]:
    """Count the doubly occupied inactive orbitals and the active ones."""
    total, unpaired = whole.alpha + whole.beta, whole.alpha - whole.beta
    if not isinstance(orbitals, int):
        if len(set(orbitals)) < len(orbitals) or not all(
            1 <= p <= whole.orbitals for p in orbitals
        ):
            raise _impossible(f"list each orbital once, by a number from 1 to {whole.orbitals}.")
        orbitals = len(orbitals)
    if electrons > total:
        raise _impossible(f"it has {electrons} electrons, and {whole.label} has only {total}.")
    if (total - electrons) % 2 or electrons < unpaired:
        raise _impossible(
            f"{electrons} active electrons of {total} leave an unpaired one outside it. Make "
            f"{max(electrons + 1, unpaired)} electrons active."
        )
    inactive = (total - electrons) // 2
    if orbitals < whole.alpha - inactive:
        raise _impossible(
            f"{electrons} electrons need at least {whole.alpha - inactive} orbitals, "
            f"not {orbitals}."
        )
    if inactive + orbitals > whole.orbitals:
        raise _impossible(
            f"it has {orbitals} orbitals, and {whole.label} has only {whole.orbitals - inactive} "
            f"above its {inactive} inactive ones. Ask for fewer, or use a larger basis."
        )
    return inactive, orbitals


def _impossible(reason: str) -> InputError:
    return InputError(f"impossible active_space: {reason}", key="active_space")
