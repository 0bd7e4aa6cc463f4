"""Automatic active spaces: the natural orbitals that the wanted states need most, or AVAS's.

Orbitals are mixed only with others of their occupation, so the Hartree-Fock determinant stays.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, scf

from chem_qpe.chemistry import degeneracy, excitations
from chem_qpe.chemistry.active_space import ActiveSpace, ExpectedState, Size, SizeCheck, to_masks
from chem_qpe.chemistry.excitations import Excitation
from chem_qpe.chemistry.integrals import check_orbital_count
from chem_qpe.chemistry.mean_field import Array, to_determinant
from chem_qpe.chemistry.orbitals import Orbitals, diagonalize_by_irrep, transform
from chem_qpe.chemistry.references import name_symmetry
from chem_qpe.chemistry.selected_ci.determinants import density_of
from chem_qpe.chemistry.selected_ci.roots import find_roots
from chem_qpe.chemistry.shells import build_minimal_basis
from chem_qpe.chemistry.state_request import StatesSpec, count_requested, read_requests
from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.errors import InputError
from chem_qpe.text import quote

# The selected CI that looks for states beyond CIS has this many orbitals more than the space.
EXTRA_ORBITALS = 5  # Empirical: benchmarks.excitation_energies
# It needs only the states' characters, so it stops at these shares of the usual size.
ROUGH_GROWTH = (0.0625, 0.125, 0.25)  # Empirical: benchmarks.excitation_energies
# Orbitals are one shell if their energies, in hartree, and their weights, relatively, are as close.
SHELL_ENERGY, SHELL_WEIGHT = 0.01, 0.05  # Judged: allows for a slightly bent geometry.
# The wanted states need an orbital if they move this many electrons into or out of it.
NEEDED_ELECTRONS = 0.05  # Empirical: benchmarks.excitation_energies
# A state that moves this many electrons outside the active space is not served by it.
LOST_ELECTRONS = 0.5  # Judged: half of a single excitation, which has a hole and a particle.
# An orbital is active with this much of the named shells: the default of AVAS and of PySCF.
AVAS_THRESHOLD = 0.2
# Less of a core orbital than this is only the tail that a neighbour's valence shell overlaps.
_STRAY_CORE = 0.05  # Judged: the 2p shells of N2 take in a hundredth of its 1s.
# In hartree: integrals below this do not count against a symmetry.
_NEGLIGIBLE = 1e-6

# Tells whether the sampler can hold a space of these orbitals.
Fits = Callable[[list[int]], bool]


@dataclass(frozen=True, eq=False)
class MeanField:
    """The orbitals that an active space is chosen from, and what is known of them.

    Attributes:
        frozen: Those that must stay full.
        core: Those of the atoms' noble-gas shells.
        partial: Marks the partly filled ones, which must be active.
        symmetric: The molecule with its point group, if there is one.
        names: Those of the irreps that label the orbitals.
    """

    solver: scf.hf.SCF
    orbitals: Orbitals
    frozen: list[int]
    core: list[int]
    partial: NDArray[np.bool_]
    symmetric: gto.Mole | None
    names: dict[int, str]

    @cached_property
    def operations(self) -> list[Array]:
        """Those of a point group with degenerate irreps, over the orbitals."""
        if self.symmetric is None:
            return []
        return degeneracy.represent_group(self.symmetric, self.orbitals.coefficients)

    def excite(
        self, states: StatesSpec | None, width: float = excitations.TIE_WIDTH
    ) -> list[Excitation]:
        """Give the CIS states near the wanted ones."""
        spin = int(np.sum(self.orbitals.occupations == 1)) + 1
        requests = read_requests(states, spin, self.group(self.orbitals.irreps))
        arguments = self.solver, self.orbitals, self.core, requests, self.names, width
        return list(excitations.excite_singly(*arguments))

    def group(self, irreps: NDArray[np.int_]) -> PointGroup | None:
        """Give the point group as orbitals of these irreps see it."""
        return PointGroup(self.names, np.diag(irreps).astype(float)) if self.names else None

    def diagonalize(self, matrix: Array, excluded: list[int]) -> tuple[Array, Array]:
        """Diagonalise a matrix among the full orbitals, and among the empty ones.

        The excluded and the partly filled orbitals stay as they are, with eigenvalues of zero.
        """
        values, rotation = np.zeros(len(matrix)), np.eye(len(matrix))
        for occupation in (2, 0):
            free = (self.orbitals.occupations == occupation) & ~self.partial
            free[excluded] = False
            block = np.ix_(free, free)
            values[free], rotation[block] = diagonalize_by_irrep(
                matrix[block], self.orbitals.irreps[free]
            )
        return values, rotation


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
        wider = _take_shells(field, ranked, count + EXTRA_ORBITALS, lambda active: True)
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
    method = "natural orbitals of MP2" + (" and the wanted states" if found else "")
    if len(active) != count:
        method += f", in place of {count}, which would cut a degenerate shell"
    return rotation, active, found, method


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


def size_of(field: MeanField, active: list[int], label: str) -> Size:
    """Give the size of a space of these orbitals, if its integrals can be held."""
    size = Size(
        f"The active space of {label}",
        len(active),
        *map(len, to_determinant(field.orbitals.occupations[active])),
    )
    check_orbital_count(size.orbitals, size.label)
    return size


def list_expected(found: list[Excitation], inactive: Array) -> tuple[ExpectedState, ...]:
    """List the states that are surely wanted, and mark those that need the inactive orbitals."""
    return tuple(
        state._replace(
            outside=np.abs((inactive * (change @ inactive)).sum(axis=0)).sum() > LOST_ELECTRONS
        )
        for state, change, weight in found
        if weight > 0.9
    )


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
    roots = find_roots(space, requests, _NEGLIGIBLE, growth=ROUGH_GROWTH)
    for index, request in enumerate(requests):
        serving = [root for root in roots if index in root.requests]
        energies = [root.corrected_energy for root in serving]
        weights = excitations.weigh_states(energies, request.count, excitations.TIE_WIDTH)
        for root, weight in zip(serving, weights, strict=False):
            masks, vector = to_masks(root.reference, space.orbitals), root.reference.coefficients
            change = density_of(masks, np.array(vector), space.orbitals) - np.diag(occupations)
            name, height = name_symmetry(space, root.reference), root.corrected_energy - energies[0]
            state = ExpectedState("a selected CI in more orbitals", root.multiplicity, name, height)
            yield Excitation(state, turn @ change @ turn.T, weight)
