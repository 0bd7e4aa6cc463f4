"""State-averaged CASSCF, by PySCF, on the orbitals of an active space."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from pyscf import fci, mcscf, scf

from chem_qpe.chemistry import mean_field
from chem_qpe.chemistry.active_space import ActiveSpace, MolecularOrbitals, Size
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.molecules.orbitals import (
    Orbitals,
    complete_orbitals,
    diagonalize_by_irrep,
    keeps_symmetry,
    standardize,
    transform,
)
from chem_qpe.chemistry.molecules.point_group import find_group
from chem_qpe.chemistry.molecules.scf import make_solver, store_integrals
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.orbital_choice.orbital_selection import refuse_without_molecule
from chem_qpe.chemistry.start_states.determinants import from_mask
from chem_qpe.chemistry.start_states.roots import CIRoot, choose_lowest, find_roots
from chem_qpe.chemistry.state_request import (
    StatesSpec,
    count_requested,
    list_irreps,
    name_spin,
    read_requests,
)
from chem_qpe.chemistry.symmetry import multiply
from chem_qpe.errors import InputError

# CASSCF and NEVPT2 each solve the active space classically. At these limits, which allow ten
# orbitals at any filling, they take up to a minute for each state.
MAX_ORBITALS, MAX_DETERMINANTS = 14, 100_000
# In hartree, on the averaged energy. Each state's own is then good to about 1e-5.
ENERGY_TOLERANCE = 1e-9
# Twice PySCF's default, since averages over several spins converge slowly.
MAX_CYCLES = 100
# The optimization is repeated this often if other states are lowest in its orbitals. Judged: states
# that still change places then are taking turns.
MAX_REPEATS = 3
# In hartree: CI roots this close are one level, which is averaged whole.
LEVEL_WIDTH = 3e-4  # Judged: a fifth of the default accuracy.
# In hartree: integrals below this do not count against a symmetry.
_NEGLIGIBLE = 1e-6
# A natural occupation this close to 2 or 0 gives its orbital a gradient below CASSCF's tolerance.
_IDLE = 1e-5

# The CI roots to average, by multiplicity and irrep.
Sectors = dict[tuple[int, int], list[CIRoot]]


def check_classical_size(size: Size, key: str) -> None:
    """Refuse an active space that is too large for the classical solve that this key needs."""
    determinants = math.comb(size.orbitals, size.alpha) * math.comb(size.orbitals, size.beta)
    if size.orbitals > MAX_ORBITALS or determinants > MAX_DETERMINANTS:
        has = f"{size.orbitals} orbitals"
        if determinants > MAX_DETERMINANTS:
            has += f" and {determinants:,} determinants"
        raise InputError(
            f"{key} solves the active space classically, and its limit is {MAX_ORBITALS} orbitals "
            f"and {MAX_DETERMINANTS:,} determinants. {size.label} has {has}. Use a smaller "
            f"active_space, or remove {key}.",
            key=key,
        )


def restore_solver(
    space: ActiveSpace, kept: MolecularOrbitals, eri: Array | None = None, *, symmetric: bool
) -> scf.hf.SCF:
    """Give a solver, not yet run, with the Hamiltonian that the space was cut from."""
    mole = kept.mole.copy() if symmetric else copy_mole(kept.mole)
    mole.nelectron, mole.spin = 2 * kept.core.shape[1] + space.electrons, space.multiplicity - 1
    solver = make_solver(mole, kept.hcore)
    solver.energy_nuc = lambda *_: kept.repulsion
    return store_integrals(solver, eri)


def optimize_orbitals(
    chosen: ChosenSpace, states: StatesSpec | None, eri: Array | None
) -> ChosenSpace:
    """Give the space in the natural orbitals that minimise the mean energy of the wanted states.

    Args:
        eri: The two-electron integrals over the basis functions, if they are at hand.
    """
    space = chosen.space
    if (kept := space.molecular_orbitals) is None:
        refuse_without_molecule("active_space.optimize", "this model")
    pure = keeps_symmetry(kept)
    if not pure and list_irreps(states) - {"A"}:
        raise InputError(
            "optimize cannot keep these irreps, since the orbitals or a field on the molecule "
            "break the symmetry of its nuclei. Give a count alone, or remove optimize.",
            key="states",
        )
    solver = restore_solver(space, kept, eri, symmetric=pure)
    sectors = _choose_states(space, states, pure)
    for _ in range(MAX_REPEATS):
        space, failure = _run_casscf(solver, space, sectors)
        averaged, sectors = sectors, _choose_states(space, states, pure)
        if failure or _count(sectors) == _count(averaged):
            break
    count = sum(_count(averaged).values())
    whom = "the wanted state" if states else f"the lowest {name_spin(space.multiplicity)}"
    whom = f"the mean of {count} states" if count > 1 else whom
    notes = [f"Classical CASSCF optimized the orbitals for {whom}."]
    if not failure and _count(sectors) != _count(averaged):
        notes.append(
            "The states that are lowest in these orbitals are not all those that CASSCF averaged. "
            "Ask for the states by irrep, or for one more."
        )
    return replace(chosen, space=space, warnings=(*chosen.warnings, *notes), failure=failure)


def _count(sectors: Sectors) -> dict[tuple[int, int], int]:
    return {sector: len(roots) for sector, roots in sectors.items()}


def _choose_states(space: ActiveSpace, states: StatesSpec | None, pure: bool) -> Sectors:
    """Find the wanted states by selected CI. Among several, a degenerate level is taken whole."""
    requests = read_requests(states or 1, space.multiplicity, space.group)
    width = LEVEL_WIDTH if count_requested(states) > 1 else -1
    labels = space.group.labels if pure and space.group else np.zeros(space.orbitals, dtype=int)
    sectors: Sectors = defaultdict(list)
    for root in choose_lowest(find_roots(space, requests, _NEGLIGIBLE), requests, width):
        alpha, beta = from_mask(root.reference.list_leading(1)[0].item(), root.reference.orbitals)
        sectors[root.multiplicity, multiply(np.asarray(labels)[[*alpha, *beta]])].append(root)
    if not sectors:
        raise InputError("this active space holds none of the wanted states.", key="states")
    return sectors


def _run_casscf(
    solver: scf.hf.SCF, space: ActiveSpace, sectors: Sectors
) -> tuple[ActiveSpace, str | None]:
    """Optimize from the orbitals of the space, and from these roots. Give any failure too."""
    kept, symmetric = space.molecular_orbitals, bool(solver.mol.symmetry)
    assert kept is not None
    parts = []
    for (multiplicity, irrep), roots in sectors.items():
        part = (fci.direct_spin1_symm if symmetric else fci.direct_spin1).FCI(solver.mol)
        part.spin, part.nroots, part.wfnsym = (
            multiplicity - 1,
            len(roots),
            irrep if symmetric else None,
        )
        # The penalty lifts the next spin by at least twice its shift.
        span = max(root.energy for root in roots) - min(
            r.energy for rs in sectors.values() for r in rs
        )
        parts.append(fci.addons.fix_spin_(part, shift=0.2 + span / 2, ss=(multiplicity**2 - 1) / 4))
    roots = [root for sector in sectors.values() for root in sector]
    cas = mcscf.CASSCF(solver, space.orbitals, tuple(map(len, space.hartree_fock)))
    cas.set(
        conv_tol=ENERGY_TOLERANCE, max_cycle_macro=MAX_CYCLES, chkfile=None, canonicalization=False
    )
    cas = mcscf.addons.state_average_mix(cas, parts, np.full(len(roots), 1 / len(roots)))
    vectors = [root.reference.to_ci_vector() for root in roots]
    cas.kernel(complete_orbitals(kept), ci0=vectors)

    orbitals, inner = np.array(cas.mo_coeff), slice(cas.ncore, cas.ncore + cas.ncas)
    labels = np.asarray(cas.mo_coeff.orbsym) if symmetric else np.zeros(len(orbitals.T), int)
    density, irreps = cas.fcisolver.make_rdm1(cas.ci, cas.ncas, cas.nelecas), labels[inner]
    fillings, rotation = diagonalize_by_irrep(density, irreps)
    orbitals[:, inner] = orbitals[:, inner] @ rotation
    _fix_idle(orbitals, labels, cas, fillings)
    natural = Orbitals(orbitals[:, inner], -fillings, np.zeros_like(irreps), irreps)
    core = orbitals[:, : cas.ncore]
    active = standardize(natural, np.lexsort((irreps, -fillings.round(4))).tolist())
    constant, one_body, two_body = transform(solver, core, active)
    occupations = mean_field.find_occupations(one_body, two_body, *map(len, space.hartree_fock))
    _, spins = cas.fcisolver.states_spin_square(cas.ci, cas.ncas, cas.nelecas)
    failure = None
    if not cas.converged or not np.allclose(
        spins, [root.multiplicity for root in roots], atol=0.01
    ):
        failure = (
            "The CASSCF of active_space.optimize did not converge to the wanted states. Try "
            "another active space or other states, or remove optimize."
        )
    determinant, group = mean_field.to_determinant(occupations), find_group(kept.mole, active)
    kept = replace(kept, core=core, active=active)
    return ActiveSpace(constant, one_body, two_body, determinant, kept, group), failure


def _fix_idle(
    orbitals: Array, irreps: NDArray[np.int_], cas: mcscf.mc1step.CASSCF, fillings: Array
) -> None:
    """Make any active orbital that stays full the highest full one, and an empty one the lowest.

    The energy does not depend on which it is, so CASSCF leaves that to rounding.
    """
    whole = np.zeros(len(irreps))
    whole[: cas.ncore + cas.ncas] = [*[2] * cas.ncore, *fillings]
    for filling in (2, 0):
        if (np.abs(fillings - filling) < _IDLE).any():
            alike = np.abs(whole - filling) < _IDLE
            fock = orbitals[:, alike].T @ cas.get_fock() @ orbitals[:, alike]
            orbitals[:, alike] = orbitals[:, alike] @ diagonalize_by_irrep(fock, irreps[alike])[1]
