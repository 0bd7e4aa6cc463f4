"""The natural orbitals that the wanted states, and the ground state's correlation, need most."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.active_space import ActiveSpace, SizeCheck
from chem_qpe.chemistry.mean_field import Array, to_determinant
from chem_qpe.chemistry.molecules import degeneracy
from chem_qpe.chemistry.molecules.orbitals import transform
from chem_qpe.chemistry.orbital_choice import excitations
from chem_qpe.chemistry.orbital_choice.automatic_selection import MeanField, size_of
from chem_qpe.chemistry.orbital_choice.chosen_space import ExpectedState
from chem_qpe.chemistry.orbital_choice.excitations import Excitation
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS, density_of
from chem_qpe.chemistry.start_states.roots import find_roots
from chem_qpe.chemistry.state_request import StatesSpec, count_requested, read_requests
from chem_qpe.errors import InputError

# The selected CI that looks for states beyond CIS has this many orbitals more than the space.
EXTRA_ORBITALS = 5  # Empirical: benchmarks.excitation_energies
# It needs only the states' characters, so it stops at these shares of the usual size.
ROUGH_GROWTH = (0.0625, 0.125, 0.25)  # Empirical: benchmarks.excitation_energies
# Orbitals are one shell if their energies, in hartree, and their weights, relatively, are as close.
SHELL_ENERGY, SHELL_WEIGHT = 0.01, 0.05  # Judged: allows for a slightly bent geometry.
# The wanted states need an orbital if they move this many electrons into or out of it.
NEEDED_ELECTRONS = 0.05  # Empirical: benchmarks.excitation_energies
# An orbital stays full or empty if no wanted state moves this many electrons into or out of it.
IDLE_ELECTRONS = 0.005  # Judged: half of what a plain σ bond moves.
# So many full and so many empty shells are tried in its place, in spaces of up to so many orbitals.
RIVALS, MAX_RATED = 2, 14
# A CI root with this weight is a wanted state, or ties with one.
WANTED_WEIGHT = 0.4
# In hartree: integrals below this do not count against a symmetry.
NEGLIGIBLE = 1e-6

# Tells whether the sampler can hold a space of these orbitals.
Fits = Callable[[list[int]], bool]


def find_natural(field: MeanField, singles: list[Excitation]) -> tuple[Array, Array]:
    """Give natural orbitals of MP2 and these CIS states, with each one's distance from 2 or 0."""
    change = excitations.correlate(field.solver, field.orbitals, field.frozen) + _pool(singles)
    if len(singles) > 1:
        change = degeneracy.average(change, field.operations)
    values, rotation = field.diagonalize(change, field.frozen)
    return np.abs(values), rotation


def choose_natural(
    field: MeanField, count: int, states: StatesSpec | None, label: str, check: SizeCheck
) -> tuple[Array, list[int], list[Excitation], str]:
    """Give the rotation to natural orbitals, the active ones, the states sought, and the method."""
    found = field.excite(states) if count_requested(states) else []
    weights, rotation = find_natural(field, found)
    shells = _group_shells(field, weights, rotation)
    if count_requested(states) > 1 or (states and not found and not isinstance(states, int)):
        ranked = _rank_shells(field, shells, weights)
        most = min(count + EXTRA_ORBITALS, MAX_MASK_ORBITALS)
        wider = _take_shells(field, ranked, most, lambda active: len(active) <= MAX_MASK_ORBITALS)
        beyond = list(_find_multiple_excitations(field, rotation, sorted(wider), states))
        weights = np.maximum(weights, _count_moved(beyond, rotation))
        found += beyond

    def fits(active: list[int]) -> bool:
        try:
            check(size_of(field, active, label))
        except InputError:
            return False
        return True

    ranked = _rank_shells(field, shells, weights)
    needed = _count_moved(found, rotation) > NEEDED_ELECTRONS
    active = _balance(field, rotation, ranked, needed, count, fits)
    if 2 < len(active) <= MAX_RATED:
        rate = partial(_rate_orbitals, field, rotation, states)
        spare = [shell for shell in ranked[2:] if not needed[shell].any()]
        active, moved = _replace_idle(field, spare, active, rate, fits)
        for shell in ranked:  # A degenerate shell may have brought more orbitals than were wanted.
            rest = [p for p in active if p not in shell]
            if len(rest) >= count and moved[shell].max() < IDLE_ELECTRONS:
                active = rest
    method = "natural orbitals of MP2" + (" and the wanted states" if found else "")
    if len(active) != count:
        method += f", in place of {count}, which would cut a degenerate shell"
    return rotation, active, found, method


def _pool(found: list[Excitation]) -> Array | float:
    """Add up densities. Each counts for more than in a plain average, so that none is outvoted."""
    total = sum(each.weight for each in found)
    return sum(each.weight * each.change for each in found) / np.sqrt(max(total, 1))


def _count_moved(found: list[Excitation], rotation: Array) -> Array:
    """Give the electrons that these states, pooled, move into or out of each rotated orbital."""
    return np.abs((rotation * np.dot(_pool(found), rotation)).sum(axis=0))


def _group_shells(field: MeanField, weights: Array, rotation: Array) -> list[list[int]]:
    """Group the natural orbitals that may be active into degenerate shells."""
    occupations, energies = field.orbitals.occupations, field.orbitals.energies @ rotation**2
    left = [
        p for p in np.argsort(-weights.round(9), kind="stable").tolist() if p not in field.frozen
    ]
    left, shells = [p for p in left if not field.partial[p]], []
    while left:
        alike = (np.abs(energies - energies[left[0]]) < SHELL_ENERGY) & (
            occupations == occupations[left[0]]
        )
        alike &= weights >= (1 - SHELL_WEIGHT) * weights[left[0]]
        shells.append([p for p in left if alike[p]])
        left = [p for p in left if not alike[p]]
    return shells


def _rank_shells(field: MeanField, shells: list[list[int]], weights: Array) -> list[list[int]]:
    """Order by weight, after the best full shell and the best empty one: correlation needs both."""
    ranked = sorted(shells, key=lambda shell: -weights[shell].mean().round(9))
    kinds = ([s for s in ranked if field.orbitals.occupations[s[0]] == n] for n in (2, 0))
    first = [kind[0] for kind in kinds if kind]
    return first + [shell for shell in ranked if shell not in first]


def _take_shells(field: MeanField, ranked: list[list[int]], count: int, fits: Fits) -> list[int]:
    """Take whole shells until there are `count` orbitals, or fewer if more do not fit."""
    active = np.flatnonzero(field.partial).tolist()
    if count > 1 and not active:
        count = max(count, len(ranked[0]) + 1)
    for shell in ranked:
        if len(active) >= count or (
            active and len(active + shell) > count and not fits(active + shell)
        ):
            break
        active += shell
    return active


def _balance(
    field: MeanField,
    rotation: Array,
    ranked: list[list[int]],
    needed: NDArray[np.bool_],
    count: int,
    fits: Fits,
) -> list[int]:
    """Share the places that no state needs among full and empty shells, for the most correlation.

    The weights alone favour full ones, which lose their electrons to many empty ones at once.
    """
    spaces = [_take_shells(field, ranked, count, fits)]
    fixed = ranked[:2] + [shell for shell in ranked[2:] if needed[shell].any()]
    full, empty = (
        [s for s in ranked if s not in fixed and field.orbitals.occupations[s[0]] == n]
        for n in (2, 0)
    )
    for share in range(min(len(full), count) + 1):
        space = _take_shells(field, fixed + full[:share] + empty + full[share:], count, fits)
        if len(space) == count and fits(space):
            spaces.append(space)
    if len(spaces[0]) != count and len(spaces) > 1:
        del spaces[0]
    energies = excitations.rate_spaces(field.solver, field.orbitals.rotated(rotation), spaces)
    return spaces[energies.round(9).argmin()]


def _rate_orbitals(
    field: MeanField, rotation: Array, states: StatesSpec | None, space: list[int]
) -> Array:
    """Give the most electrons that a wanted state of a space moves into or out of each orbital."""
    found = _find_multiple_excitations(field, rotation, sorted(space), states or 1)
    wanted = (each._replace(weight=1) for each in found if each.weight > WANTED_WEIGHT)
    return np.max([0 * rotation[0], *(_count_moved([each], rotation) for each in wanted)], axis=0)


def _replace_idle(
    field: MeanField,
    spare: list[list[int]],
    active: list[int],
    rate: Callable[[list[int]], Array],
    fits: Fits,
) -> tuple[list[int], Array]:
    """Swap `spare` shells that stay full or empty for others that would not. Give the rating too.

    MP2 cannot tell which they are, since it misjudges a diradical.
    """

    def list_rivals(size: int, occupation: int) -> list[list[int]]:
        outside = (s for s in spare if s[0] not in active and len(s) == size)
        return [s for s in outside if field.orbitals.occupations[s[0]] == occupation][:RIVALS]

    moved = rate(active)
    while inside := [shell for shell in spare if shell[0] in active]:
        idle = min(inside, key=lambda shell: moved[shell].max().round(9))
        if moved[idle].max() > IDLE_ELECTRONS:
            break
        others, spare = [p for p in active if p not in idle], [s for s in spare if s != idle]
        rivals = [s for n in (2, 0) for s in list_rivals(len(idle), n) if fits(others + s)]
        rated = [(rate(others + shell), shell) for shell in rivals]
        if better := [(new, s) for new, s in rated if new[s].min() > 2 * IDLE_ELECTRONS]:
            moved, shell = max(better, key=lambda pair: pair[0][pair[1]].mean().round(9))
            active = others + shell
    return active, moved


def _find_multiple_excitations(
    field: MeanField, rotation: Array, near: list[int], states: StatesSpec | None
) -> Iterator[Excitation]:
    """Yield the wanted states of a selected CI in some natural orbitals. CIS lacks the doubles."""
    natural = field.orbitals.rotated(rotation)
    occupations, turn = natural.occupations[near], rotation[:, near]
    full = np.setdiff1d(np.flatnonzero(natural.occupations), near)
    integrals = transform(
        field.solver, natural.coefficients[:, full], natural.coefficients[:, near]
    )
    space = ActiveSpace(
        *integrals, to_determinant(occupations), group=field.group(natural.irreps[near])
    )
    requests = read_requests(states, space.multiplicity, space.group)
    roots = find_roots(space, requests, NEGLIGIBLE, growth=ROUGH_GROWTH)
    for index, request in enumerate(requests):
        serving = [root for root in roots if index in root.requests]
        energies = [root.corrected_energy for root in serving]
        weights = excitations.weigh_states(energies, request.count, excitations.TIE_WIDTH)
        for root, weight in zip(serving, weights, strict=False):
            masks, vector = root.reference.list_leading(len(root.masks))
            change = density_of(masks, np.array(vector), space.orbitals) - np.diag(occupations)
            name, height = (
                root.reference.name_symmetry(space.group),
                root.corrected_energy - energies[0],
            )
            state = ExpectedState("a selected CI in more orbitals", root.multiplicity, name, height)
            yield Excitation(state, turn @ change @ turn.T, weight)
