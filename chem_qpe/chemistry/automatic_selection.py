"""Automatic active spaces: the most correlated natural orbitals, or PySCF's AVAS.

Orbitals are mixed only with others of their occupation, so the Hartree-Fock determinant stays.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
from pyscf import ao2mo, scf
from pyscf.mcscf import avas

from chem_qpe.chemistry.active_space import ActiveSpace, Size, SizeCheck, choose_lowest, to_masks
from chem_qpe.chemistry.integrals import check_orbital_count
from chem_qpe.chemistry.mean_field import Array, to_determinant
from chem_qpe.chemistry.mole import copy_mole
from chem_qpe.chemistry.orbital_selection import Partition, Selection
from chem_qpe.chemistry.orbitals import Orbitals, transform
from chem_qpe.chemistry.selected_ci.determinants import density_of
from chem_qpe.chemistry.selected_ci.roots import find_roots
from chem_qpe.chemistry.state_request import read_requests
from chem_qpe.errors import InputError
from chem_qpe.text import quote

# The wanted states are found by selected CI in this many orbitals around the gap, with at most so
# many full.
FRONTIER, FRONTIER_FULL = 16, 6  # Judged: it keeps that search quick.
# In hartree: CI roots this close above the wanted ones count too, so that a level is served whole.
LEVEL_WIDTH = 0.01  # Judged: roots in so large a space are rough.
# Orbitals are one shell if their energies, in hartree, and their weights, relatively, are as close.
SHELL_ENERGY, SHELL_WEIGHT = 0.01, 0.05  # Judged: allows for a slightly bent geometry.
# A state that moves this many electrons outside the active space is not served by it.
LOST_ELECTRONS = 0.3  # Judged: a third of a single excitation.
# Keeps a block of MP2 amplitudes to some hundreds of megabytes.
_AMPLITUDES_AT_ONCE = 10**7
# In hartree: integrals below this do not count against a symmetry.
_NEGLIGIBLE = 1e-6


def choose_orbitals(
    solver: scf.hf.SCF, orbitals: Orbitals, selection: Selection, size: Size, check: SizeCheck
) -> tuple[Orbitals, Partition, tuple[str, ...]]:
    """Rotate the orbitals, pick the active ones out of a space of this `size`, and say which."""
    order = np.lexsort((orbitals.energies, -orbitals.occupations))
    orbitals = Orbitals(*(np.asarray(part)[..., order] for part in vars(orbitals).values()))
    frozen = len(order) - size.orbitals
    changes = list(_find_density_changes(solver, orbitals, frozen, selection))

    def size_of(active: list[int]) -> Size:
        filled = to_determinant(orbitals.occupations[active])
        return Size(f"The active space of {size.label}", len(active), *map(len, filled))

    if isinstance(count := selection.automatic, int):
        # Each state counts for more than in a plain average, so that none is outvoted.
        change = _correlate(solver, orbitals, frozen) + sum(changes) / np.sqrt(len(changes) or 1)
        rotation, shells = _find_natural(orbitals, change, frozen)
        active = _take_shells(shells, count, lambda active: check(size_of(active)))
        method = "natural orbitals of MP2" + (" and the wanted states" if changes else "")
        if len(active) != count:
            method += f", in place of {count}, which would cut a degenerate shell"
    else:
        rotation, active = _find_atomic(solver, orbitals, frozen, count or ())
        method = f"orbitals, by AVAS from {', '.join(count or ())}"
    check(chosen := size_of(active))
    check_orbital_count(chosen.orbitals, chosen.label)
    electrons = chosen.alpha + chosen.beta
    notes = [f"The active space is {electrons} electrons in {chosen.orbitals} {method}."]
    outside = np.delete(rotation, active, axis=1)
    if any(np.abs((outside * (one @ outside)).sum(0)).sum() > LOST_ELECTRONS for one in changes):
        notes.append(
            "A low state moves an electron outside this active space, so it will be missing or "
            "far too high. Make the space larger."
        )
    rotated = Orbitals(
        orbitals.coefficients @ rotation,
        orbitals.energies @ rotation**2,
        orbitals.occupations,
        np.rint(orbitals.irreps @ rotation**2).astype(int),
    )
    core = [p for p in np.flatnonzero(orbitals.occupations).tolist() if p not in active]
    active.sort(key=lambda p: (-rotated.occupations[p], rotated.energies[p].round(6), p))
    return rotated, Partition(core, active), tuple(notes)


def _find_density_changes(
    solver: scf.hf.SCF, orbitals: Orbitals, frozen: int, selection: Selection
) -> Iterator[Array]:
    """Yield, for each wanted state unlike Hartree-Fock, its density less Hartree-Fock's."""
    occupations, total = orbitals.occupations, len(orbitals.occupations)
    if not selection.states:
        return
    first = max(int(np.sum(occupations == 2)) - FRONTIER_FULL, frozen)
    near = slice(first, max(min(first + FRONTIER, total), int(np.sum(occupations > 0))))
    integrals = transform(solver, orbitals.coefficients[:, :first], orbitals.coefficients[:, near])
    space = ActiveSpace(*integrals, to_determinant(occupations[near]))
    requests = read_requests(selection.states, space.multiplicity)
    for root in choose_lowest(find_roots(space, requests, _NEGLIGIBLE), requests, LEVEL_WIDTH):
        masks, state = to_masks(root.reference, space.orbitals), root.reference.coefficients
        change = np.zeros((total, total))
        change[near, near] = density_of(masks, np.array(state), space.orbitals)
        change[near, near] -= np.diag(occupations[near])
        if np.abs(change.diagonal()).sum() > 2 * LOST_ELECTRONS:
            yield change


def _correlate(solver: scf.hf.SCF, orbitals: Orbitals, frozen: int) -> Array:
    """Give MP2's density less Hartree-Fock's, with an open shell as half full and half empty.

    Amplitudes are those of a two-level system, so they stay finite where a gap closes.
    """
    filling, energies = orbitals.occupations / 2, orbitals.energies
    holes, particles = np.flatnonzero(filling)[frozen:], np.flatnonzero(filling < 1)
    change = np.zeros((len(filling),) * 2)
    if not len(particles):
        return change
    occupied = orbitals.coefficients[:, holes] * np.sqrt(filling[holes])
    empty = orbitals.coefficients[:, particles] * np.sqrt(1 - filling[particles])
    gaps = np.abs(energies[particles] - energies[holes, None])
    source = solver.mol if solver._eri is None else solver._eri
    blocks = min(1 + gaps.size**2 // _AMPLITUDES_AT_ONCE, len(holes))
    for rows in np.array_split(np.arange(len(holes)), blocks):
        pairs = ao2mo.general(source, (occupied[:, rows], empty, occupied, empty), compact=False)
        pairs = pairs.reshape(len(rows), -1, *gaps.shape)
        amplitudes = np.tan(np.arctan2(2 * pairs, gaps[rows, :, None, None] + gaps) / 2)
        adapted = 2 * (2 * amplitudes - amplitudes.transpose(0, 3, 2, 1))
        change[np.ix_(holes, holes)] -= np.tensordot(amplitudes, adapted, ([0, 1, 3],) * 2)
        change[np.ix_(particles, particles)] += np.tensordot(amplitudes, adapted, ([0, 1, 2],) * 2)
    return (change + change.T) / 2


def _find_natural(orbitals: Orbitals, change: Array, frozen: int) -> tuple[Array, list[list[int]]]:
    """Give the rotation to natural orbitals, and their shells, the most needed first."""
    rotation, occupations = np.eye(len(change)), orbitals.occupations
    ranked = []
    for occupation in (2, 0):
        block = np.flatnonzero((occupations == occupation) & (np.arange(len(change)) >= frozen))
        weights = np.ix_(block, block)
        # Lifting each irrep clear of the others keeps them unmixed.
        lift = np.diag(orbitals.irreps) * (1 + 2 * np.linalg.norm(change))
        rotation[weights] = np.linalg.eigh((change + lift)[weights])[1]
        sizes = np.abs((rotation * (change @ rotation)).sum(axis=0))
        energies = orbitals.energies @ rotation**2
        left = sorted(block.tolist(), key=lambda p: -sizes[p].round(9))
        while left:
            alike = np.abs(energies - energies[left[0]]) < SHELL_ENERGY
            alike &= sizes >= (1 - SHELL_WEIGHT) * sizes[left[0]]
            # Correlation needs both a full shell and an empty one, so the best of each go first.
            place = -occupation if len(left) == len(block) else 1
            ranked.append((place, -sizes[left[0]], [p for p in left if alike[p]]))
            left = [p for p in left if not alike[p]]
    unpaired = np.flatnonzero(occupations == 1).tolist()
    return rotation, [unpaired, *(shell for *_, shell in sorted(ranked))]


def _take_shells(
    shells: list[list[int]], count: int, check: Callable[[list[int]], None]
) -> list[int]:
    """Take whole shells until there are `count` orbitals, or fewer if more fail the check."""
    active: list[int] = []
    if count > 1 and not shells[0]:  # A closed shell has no correlation without an empty orbital.
        count = max(count, len(shells[1]) + 1)
    for shell in shells:
        if len(active) >= count:
            break
        if active and len(active + shell) > count:
            try:
                check(active + shell)
            except InputError:
                break
        active += shell
    return active


def _find_atomic(
    solver: scf.hf.SCF, orbitals: Orbitals, frozen: int, labels: tuple[str, ...]
) -> tuple[Array, list[int]]:
    """Give the rotation to AVAS's orbitals, made canonical within each block, and the active."""
    if not solver.mol.natm:
        raise InputError(
            "atomic needs the atoms and their basis. Use active_space: {orbitals: N}.",
            key="active_space.atomic",
        )
    full, filled = (np.count_nonzero(orbitals.occupations > n) for n in (1, 0))
    mole = copy_mole(solver.mol, spin=filled - full)
    holder = solver.view(scf.rohf.ROHF).set(mol=mole, verbose=0, mo_coeff=orbitals.coefficients)
    holder.mo_occ, holder.mo_energy = orbitals.occupations, orbitals.energies
    try:
        minimal = copy_mole(mole, basis=avas.MINAO)
    except (RuntimeError, KeyError):
        raise InputError(
            "AVAS has no minimal basis for one of these atoms. Use active_space: {orbitals: N}.",
            key="active_space.atomic",
        ) from None
    patterns = [rf"(?i)\b{re.escape(label)}" + r"\b" * label.isalpha() for label in labels]
    for label, pattern in zip(labels, patterns, strict=True):
        if not len(minimal.search_ao_label(pattern)):
            shells = dict.fromkeys(f"{x[1]} {x[2]}" for x in minimal.ao_labels(fmt=False))
            raise InputError(
                f"no atomic orbital is called {quote(label)}. Choose from: {', '.join(shells)}.",
                key="active_space.atomic",
            )
    count, electrons, chosen = avas.avas(
        holder, patterns, openshell_option=3, canonicalize=False, ncore=frozen, verbose=0
    )
    if not electrons:
        raise InputError(
            f"{', '.join(labels)} hold no electrons outside the core. Add occupied shells.",
            key="active_space.atomic",
        )
    start = (full + filled - int(electrons)) // 2
    rotation = orbitals.coefficients.T @ mole.intor_symmetric("int1e_ovlp") @ chosen
    fock = np.diag(orbitals.energies + SHELL_ENERGY * orbitals.irreps)
    for block in (slice(start, full), slice(filled, start + count)):
        vectors = rotation[:, block]
        rotation[:, block] = vectors @ np.linalg.eigh(vectors.T @ fock @ vectors)[1]
    return rotation, list(range(start, start + count))
