"""Orbitals and a determinant that are fit to start from. The spectrum stays as it is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chem_qpe.chemistry import mean_field
from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.integrals import symmetrize
from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.chemistry.molecules.orbitals import choose_basis
from chem_qpe.chemistry.molecules.scf import make_model, solve_model
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS
from chem_qpe.chemistry.start_states.roots import CIRoot, find_roots
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.chemistry.symmetry import find_forbidden, measure_breaking

# Another start must hold this many times as much of the lowest state.
BETTER_SHARE = 1.3  # Empirical: benchmarks.random_states
# Or, where references come from the selected CI, lower its energy by this many hartree.
BETTER_ENERGY = 1e-3  # Empirical: benchmarks.random_states
# In hartree: CI roots this close may be one level.
LEVEL_WIDTH = 3e-3  # Empirical: benchmarks.random_states

_REFITTED = (
    "These orbitals give a poor start state, so the circuits use the Hartree-Fock orbitals of the "
    "same Hamiltonian. The energies are the same."
)


def check_group(space: ActiveSpace, tolerance: float) -> ActiveSpace:
    """Drop the point group if the active space, or a field, breaks it by more than `tolerance`."""
    adapted = _adapt(space)
    if not adapted or not adapted.group or (labels := adapted.group.labels) is None:
        return replace(space, group=None)
    broken = measure_breaking(labels, adapted.one_body, adapted.two_body) > tolerance
    return replace(space, group=None) if broken else space


def separate_irreps(space: ActiveSpace) -> ActiveSpace:
    """Give each orbital one irrep of a checked group, and clear the integrals that it forbids."""
    adapted = _adapt(space)
    if not adapted or not adapted.group or (labels := adapted.group.labels) is None:
        return space
    one_body, two_body = find_forbidden(labels)
    return replace(
        adapted,
        one_body=np.where(one_body, 0.0, adapted.one_body),
        two_body=np.where(two_body, 0.0, adapted.two_body),
    )


def choose_start(chosen: ChosenSpace, negligible: float, *, from_ci: bool) -> ChosenSpace:
    """Keep the orbitals and determinant that were read, unless others are clearly better.

    Args:
        from_ci: Whether references come from the selected CI, so that the determinant matters
            little.
    """

    def merit(candidate: ActiveSpace) -> float:
        if candidate.orbitals > MAX_MASK_ORBITALS:
            return -mean_field.hartree_fock_energy(candidate) / BETTER_ENERGY
        roots = find_roots(candidate, [StateRequest(1, (candidate.multiplicity,))], negligible)
        if from_ci:
            return -min((root.energy for root in roots), default=np.inf) / BETTER_ENERGY
        return np.log(share_of_lowest(candidate, roots) + 1e-3) / np.log(BETTER_SHARE)

    if chosen.scf_orbitals or not (others := list(_other_starts(chosen, from_ci))):
        return chosen
    merits = [merit(chosen.space) + 1, *(merit(other.space) for other in others)]
    return [chosen, *others][np.argmax(merits)]


def share_of_lowest(space: ActiveSpace, roots: Sequence[CIRoot]) -> float:
    """Give the Hartree-Fock determinant's weight in the lowest level of these roots."""
    determinant = DeterminantList(space.orbitals, (space.hartree_fock,))
    return sum(
        determinant.overlap(root.reference) ** 2 * root.quality
        for root in roots
        if root.corrected_energy < roots[0].corrected_energy + LEVEL_WIDTH and root.rank == 0
    )


def _other_starts(chosen: ChosenSpace, from_ci: bool) -> Iterator[ChosenSpace]:
    """Yield the first orbitals, which an SCF will have filled, and the result of a new SCF."""
    space, (alpha, beta) = chosen.space, map(len, chosen.space.hartree_fock)
    in_order = mean_field.to_determinant(mean_field.fill_in_order(space.orbitals, alpha, beta))
    if in_order != space.hartree_fock and not from_ci:
        yield replace(chosen, space=replace(space, hartree_fock=in_order), refitted=True)
    occupations = mean_field.to_occupations(space.hartree_fock, space.orbitals)
    labelled = any(request.irrep for request in chosen.requests)
    if not labelled and not mean_field.is_stationary(space.one_body, space.two_body, occupations):
        found = solve_model(make_model(0.0, space.one_body, space.two_body, alpha, beta))
        rotated = rotate(space, found.coefficients, found.occupations)
        yield replace(chosen, space=rotated, warnings=(*chosen.warnings, _REFITTED), refitted=True)


def _adapt(space: ActiveSpace) -> ActiveSpace | None:
    """Rotate to orbitals of one irrep each, if they are not so yet, and if there are any."""
    if space.group is None or space.group.labels is not None:
        return space
    fock = mean_field.build_fock(space.one_body, space.two_body, space.hartree_fock).mean(axis=0)
    if (rotation := space.group.adapt(fock)) is None:
        return None
    return rotate(space, np.hstack([choose_basis(column[:, None]) for column in rotation.T]))


def rotate(
    space: ActiveSpace, rotation: Array, occupations: Occupations | None = None
) -> ActiveSpace:
    """Give the Hamiltonian in the orbitals that are the columns of `rotation`."""
    one_body, two_body = rotation.T @ space.one_body @ rotation, space.two_body
    for _ in range(4):
        two_body = np.tensordot(two_body, rotation, (0, 0))
    one_body, two_body = (one_body + one_body.T) / 2, symmetrize(two_body)
    if occupations is None:
        occupations = mean_field.find_occupations(one_body, two_body, *map(len, space.hartree_fock))
    kept = space.molecular_orbitals
    return replace(
        space,
        molecular_orbitals=kept and replace(kept, active=kept.active @ rotation),
        one_body=one_body,
        two_body=two_body,
        hartree_fock=mean_field.to_determinant(occupations),
        group=space.group and space.group.rotated(rotation),
    )
