"""Build an active space from a molecule, or from any orbitals of one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf import gto, scf

from chem_qpe.chemistry import mean_field
from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Size, SizeCheck
from chem_qpe.chemistry.integrals import split_electrons
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules import point_group, relativity, shells
from chem_qpe.chemistry.molecules.degeneracy import share_open_shell
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.molecules.molecule import MAX_BASIS_FUNCTIONS
from chem_qpe.chemistry.molecules.orbitals import Orbitals, keep_orbitals, standardize, transform
from chem_qpe.chemistry.molecules.scf import (
    Unstable,
    make_solver,
    solve_hartree_fock,
    store_integrals,
)
from chem_qpe.chemistry.orbital_choice import automatic_selection as automatic
from chem_qpe.chemistry.orbital_choice import avas, following, natural_orbitals
from chem_qpe.chemistry.orbital_choice.automatic_selection import MeanField
from chem_qpe.chemistry.orbital_choice.casscf import optimize_orbitals
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace, ExpectedState
from chem_qpe.chemistry.orbital_choice.excitations import Excitation
from chem_qpe.chemistry.orbital_choice.orbital_selection import (
    Partition,
    Selection,
    warn_of_cut_shells,
)
from chem_qpe.chemistry.state_request import check_irreps, count_requested
from chem_qpe.errors import InputError

# A frozen orbital with less of the core shells than this gets a note. Those of a minimal basis
# still have 96%.
_PURE_CORE = 0.9


class Choice(NamedTuple):
    """Orbitals, the core and active ones among them, and what was learnt in choosing those."""

    orbitals: Orbitals
    partition: Partition
    notes: tuple[str, ...]
    expected: tuple[ExpectedState, ...]


def space_from_mole(
    mole: gto.Mole, label: str, selection: Selection, check: SizeCheck
) -> ChosenSpace:
    """Run Hartree-Fock on a molecule, and cut the active space from its orbitals."""
    size = check_mole(mole, label, selection, check)
    symmetric = point_group.add_symmetry(copy_mole(mole, spin=abs(mole.spin)), selection.frame)
    check_group(symmetric, selection)
    hcore = relativity.build_hcore(mole, selection.relativistic)
    notes = relativity.warn_of_contraction(mole, selection.relativistic)
    if (previous := selection.previous) and selection.optimize:
        solver = store_integrals(make_solver(symmetric, hcore))
        moved = following.carry(previous, symmetric)
        start = make_space(solver, symmetric, moved.core, moved.active, previous.hartree_fock)
        return optimize_orbitals(
            ChosenSpace(start, scf_orbitals=True), selection.states, solver._eri
        ).noting(notes)
    neighbour = None if selection.fresh_scf else previous
    solver, orbitals, warnings = solve_hartree_fock(
        symmetric,
        hcore,
        unstable=_treat_instability(selection, size.orbitals == mole.nao),
        start=following.carry_density(neighbour, symmetric) if neighbour else None,
    )
    if (kept := len(orbitals.energies)) < mole.nao:  # PySCF drops linear dependences.
        size = check_mole(mole, label, selection, check, kept)
    orbitals = replace(orbitals, coefficients=standardize(orbitals, list(range(kept))))
    space = cut_space(solver, symmetric, orbitals, selection, size, check, averaging=True)
    return space.noting(notes + warnings)


def check_mole(
    mole: gto.Mole, label: str, selection: Selection, check: SizeCheck, orbitals: int | None = None
) -> Size:
    """Give the size of the active space, if it and the molecule are within their limits."""
    orbitals = orbitals or mole.nao
    whole = Size(label, orbitals, *split_electrons(mole.nelectron, abs(mole.spin) + 1, orbitals))
    size = selection.check_size(whole, shells.count_core(mole), check)
    if mole.nao > MAX_BASIS_FUNCTIONS:
        raise InputError(
            f"{label} has {mole.nao} basis functions, and the limit is {MAX_BASIS_FUNCTIONS}. "
            "Use a smaller basis.",
            key="basis",
        )
    return size


def check_group(symmetric: gto.Mole, selection: Selection) -> None:
    """Refuse an irrep that the molecule lacks, before any costly work."""
    names = point_group.name_irreps(symmetric).values()
    check_irreps(selection.states, names, "this geometry is too near the edge of having one")


def cut_space(
    solver: scf.hf.SCF,
    symmetric: gto.Mole | None,
    orbitals: Orbitals,
    selection: Selection,
    size: Size,
    check: SizeCheck,
    *,
    averaging: bool = False,
) -> ChosenSpace:
    """Choose the active ones of these orbitals, and give the solver's Hamiltonian in them.

    Args:
        symmetric: The solver's molecule with its point group, or None for a model.
        averaging: Whether an automatic space may leave the determinant, to share an open shell.
    """
    partial, names = orbitals.occupations == 1, {}
    core: list[int] = []
    notes = []
    if symmetric and selection.automatic:
        orbitals = _label(symmetric, orbitals)
        if averaging and count_requested(selection.states) > 1:
            orbitals, partial = share_open_shell(symmetric, orbitals)
    if symmetric and (selection.frozen_core or not selection.complete):
        core, share = shells.find_core(
            solver.mol, orbitals.coefficients, orbitals.occupations, orbitals.energies
        )
        if selection.frozen_core and share < _PURE_CORE:
            notes.append(
                "A core orbital mixes with valence ones here: one that frozen_core freezes is only "
                f"{share:.0%} core. For energies that feel it, use an active_space that holds both."
            )
    group = point_group.find_group(symmetric, orbitals.coefficients) if symmetric else None
    if group and group.labels is not None and np.array_equal(group.labels, orbitals.irreps):
        names = group.names
    field = MeanField(
        solver, orbitals, core * selection.frozen_core, core, partial, symmetric, names
    )
    orbitals, (inner, active), more, expected = choose_orbitals(field, selection, size, check)
    determinant = mean_field.to_determinant(orbitals.occupations[active])
    space = make_space(
        solver,
        symmetric,
        orbitals.coefficients[:, inner],
        orbitals.coefficients[:, active] if selection.as_given else standardize(orbitals, active),
        determinant,
    )
    named = more if selection.automatic else ()
    chosen = ChosenSpace(space, (*notes, *more), named, expected=expected, scf_orbitals=True)
    if selection.optimize:  # Which orbitals a state needs is then for CASSCF to find.
        expected = tuple(state._replace(outside=False) for state in expected if selection.automatic)
        return optimize_orbitals(replace(chosen, expected=expected), selection.states, solver._eri)
    return chosen


def make_space(
    solver: scf.hf.SCF,
    symmetric: gto.Mole | None,
    core: Array,
    active: Array,
    determinant: Determinant,
) -> ActiveSpace:
    """Give the solver's Hamiltonian in these orbitals."""
    return ActiveSpace(
        *transform(solver, core, active),
        determinant,
        molecular_orbitals=keep_orbitals(solver, symmetric, core, active),
        group=symmetric and point_group.find_group(symmetric, active),
    )


def choose_orbitals(field: MeanField, selection: Selection, size: Size, check: SizeCheck) -> Choice:
    """Choose a space as the job says, or the one most like that of the neighbouring point."""
    orbitals, states, wanted = field.orbitals, selection.states, selection.automatic
    rotation = np.eye(len(orbitals.energies))
    found: list[Excitation] = []
    if selection.previous and field.symmetric:
        method = "orbitals"
        if isinstance(wanted, int):
            _, rotation = natural_orbitals.find_natural(
                field, field.excite(states, following.FOLLOWING_WIDTH)
            )
        elif wanted:
            _, rotation = avas.find_atomic(field, wanted)
        active = following.pick_alike(
            selection.previous, field.symmetric, orbitals.rotated(rotation)
        )
    elif isinstance(wanted, int):
        rotation, active, found, method = natural_orbitals.choose_natural(
            field, wanted, states, size.label, check
        )
    elif wanted:
        rotation, active = avas.choose_atomic(field, wanted)
        rotation, found = avas.make_canonical(field, rotation, active), field.excite(states)
        method = f"orbitals, by AVAS from {', '.join(wanted)}"
    else:
        first = np.where(np.isin(range(len(rotation)), field.frozen), -np.inf, orbitals.energies)
        active = selection.partition(size, first, orbitals.occupations).active
        found = [] if selection.complete or not field.symmetric else field.excite(states)
    expected = automatic.list_expected(found, np.delete(rotation, active, axis=1))
    partition = Partition(
        [p for p in np.flatnonzero(orbitals.occupations).tolist() if p not in active], active
    )
    if not wanted:  # The job has chosen, and is told only of states that its orbitals cannot hold.
        expected = tuple(state for state in expected if state.outside)
        return Choice(
            orbitals, partition, warn_of_cut_shells(partition, orbitals.energies), expected
        )
    check(chosen := automatic.size_of(field, active, size.label))
    orbitals = orbitals.rotated(rotation)
    active.sort(key=lambda p: (-orbitals.occupations[p], orbitals.energies[p].round(6), p))
    electrons = chosen.alpha + chosen.beta
    note = f"The active space is {electrons} electrons in {chosen.orbitals} {method}."
    return Choice(orbitals, partition, () if selection.previous else (note,), expected)


def _treat_instability(selection: Selection, every_orbital: bool) -> Unstable:
    """Which solution is used matters little to the energies unless valence orbitals are left out.

    The selected CI needs no stable one, and labels states best in orbitals of full symmetry.
    """
    complete = not selection.automatic and (selection.complete or every_orbital)
    if selection.previous or (selection.states and complete):
        return "accept"
    if selection.states or selection.optimize:
        return "reoccupy"
    return "descend" if complete else "warn"


def _label(symmetric: gto.Mole, orbitals: Orbitals) -> Orbitals:
    """Give each orbital an irrep of the molecule's group, if the determinant allows it."""
    coefficients, energies = orbitals.coefficients.copy(), orbitals.energies.copy()
    for block in (orbitals.occupations == n for n in np.unique(orbitals.occupations)):
        group = point_group.find_group(symmetric, coefficients[:, block])
        if group and group.labels is None:
            if (turn := group.adapt(np.diag(energies[block]))) is None:
                break
            coefficients[:, block], energies[block] = (
                coefficients[:, block] @ turn,
                energies[block] @ turn**2,
            )
    group = point_group.find_group(symmetric, coefficients)
    if group is None or group.labels is None:
        return replace(orbitals, irreps=np.zeros_like(orbitals.irreps))
    return Orbitals(coefficients, energies, orbitals.occupations, group.labels)
