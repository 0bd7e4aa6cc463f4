"""Build an active space from integrals that another program has worked out."""

from dataclasses import replace

import numpy as np

from chem_qpe.chemistry import mean_field
from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Size, SizeCheck
from chem_qpe.chemistry.integrals import Integrals, StoredIntegrals, split_electrons
from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.chemistry.molecules.orbitals import Orbitals, standardize, transform
from chem_qpe.chemistry.molecules.scf import make_model, solve_model
from chem_qpe.chemistry.orbital_choice.automatic_selection import MeanField
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace, warn_of_energy
from chem_qpe.chemistry.orbital_choice.orbital_selection import (
    Partition,
    Selection,
    warn_of_cut_shells,
)
from chem_qpe.chemistry.orbital_choice.space_builder import choose_orbitals
from chem_qpe.chemistry.state_request import StateRequest

# In hartree: a stored energy may come from a density-fitted SCF, which errs by less than this.
_FITTING_ERROR = 1e-3
# In hartree: canonical orbitals leave less than this off the Fock matrix's diagonal, even if
# fitted.
_CANONICAL = 1e-3


def space_from_integrals(
    stored: StoredIntegrals, selection: Selection, check: SizeCheck
) -> ChosenSpace:
    """Find the Hartree-Fock occupation, and fold the inactive orbitals into the active ones."""
    selection.refuse_without_molecule(stored.label)
    integrals = stored.integrals
    one_body, two_body = integrals.one_body, integrals.two_body
    alpha, beta = split_electrons(integrals.electrons, integrals.multiplicity, len(one_body))
    whole = Size(stored.label, len(one_body), alpha, beta)
    size = selection.check_size(whole, stored.core_orbitals, check)

    occupations = mean_field.find_occupations(one_body, two_body, alpha, beta)
    determinant = mean_field.to_determinant(occupations)
    energies = mean_field.orbital_energies(one_body, two_body, determinant)
    labels = np.array(stored.irrep.labels if stored.irrep else [0] * len(one_body))
    if selection.automatic:
        model = make_model(integrals.constant, one_body, two_body, alpha, beta)
        orbitals = Orbitals(np.eye(len(one_body)), energies, occupations, labels)
        if not stored.irrep and not mean_field.is_stationary(one_body, two_body, occupations):
            orbitals = solve_model(model)
        rising = np.lexsort((orbitals.energies, -orbitals.occupations)).tolist()
        frozen = rising[: whole.orbitals - size.orbitals]
        field = MeanField(model, orbitals, frozen, frozen, orbitals.occupations == 1, None, {})
        orbitals, (core, active), notes, expected = choose_orbitals(field, selection, size, check)
        chosen = transform(model, orbitals.coefficients[:, core], standardize(orbitals, active))
        filled, labels = orbitals.occupations[active], orbitals.irreps
    else:
        (core, active), notes = _partition(integrals, selection, size, energies, occupations)
        chosen, filled, expected = _fold(integrals, core, active), occupations[active], ()
        if tuple(map(len, mean_field.to_determinant(filled))) != (size.alpha, size.beta):
            filled = mean_field.find_occupations(*chosen[1:], size.alpha, size.beta)
        if len(active) < len(one_body):
            notes += mean_field.warn_of_poor_orbitals(one_body, two_body, occupations)
    irrep = stored.irrep and replace(stored.irrep, labels=tuple(labels[active].tolist()))
    space = ActiveSpace(*chosen, mean_field.to_determinant(filled))
    energy = mean_field.hartree_fock_energy(space)
    doubts = warn_of_energy(energy, stored.energy, "record's SCF", _FITTING_ERROR)
    requests = (StateRequest(1, (integrals.multiplicity,), irrep),) if irrep else ()
    return ChosenSpace(
        space, doubts + stored.warnings + notes, requests=requests, expected=expected
    )


def _partition(
    integrals: Integrals,
    selection: Selection,
    size: Size,
    energies: Array,
    occupations: Occupations,
) -> tuple[Partition, tuple[str, ...]]:
    """Choose among canonical orbitals by their energies, which mean little for any others."""
    determinant = mean_field.to_determinant(occupations)
    fock = mean_field.build_fock(integrals.one_body, integrals.two_body, determinant).mean(axis=0)
    couplings = (fock - np.diag(fock.diagonal()))[(occupations[:, None] - occupations) % 2 == 0]
    if selection.active_space is None or np.abs(couplings).max() < _CANONICAL:
        partition = selection.partition(size, energies, occupations)
        return partition, warn_of_cut_shells(partition, energies)
    inactive, (_, named) = len(determinant.beta) - size.beta, selection.active_space
    if not isinstance(named, int):
        active = sorted(number - 1 for number in named)
        others = [p for p in np.lexsort((energies, -occupations)).tolist() if p not in active]
        core = sorted(others[:inactive])
        plain = np.all(occupations[core] == 2) and not occupations[others[inactive:]].any()
        full = [p + 1 for p in core]
        note = f"These orbitals are not canonical. Of those not listed, {full} are kept full."
        return Partition(core, active), () if plain else (note,)
    if size.orbitals == len(energies):
        return Partition([], list(range(size.orbitals))), ()
    end = inactive + size.orbitals
    if np.all(occupations[:inactive] == 2) and not occupations[end:].any():
        return Partition(list(range(inactive)), list(range(inactive, end))), (
            "These orbitals are not canonical, so the count takes them in the file's own order, as "
            f"PySCF does: numbers {inactive + 1} to {end}.",
        )
    return selection.partition(size, energies, occupations), (
        "These orbitals are not canonical, and the file's own order does not start with the full "
        "ones. The count takes them by the diagonal of the Fock matrix, which for natural orbitals "
        "is a poor guide. List the orbitals that you mean in active_space.",
    )


def _fold(integrals: Integrals, core: list[int], active: list[int]) -> tuple[float, Array, Array]:
    """Give the constant and the active integrals, with the core's mean field folded in."""
    one_body, two_body = integrals.one_body, integrals.two_body
    dressed = mean_field.build_fock(one_body, two_body, Determinant(tuple(core), tuple(core)))[0]
    constant = integrals.constant + float((one_body + dressed).diagonal()[core].sum())
    return constant, dressed[np.ix_(active, active)], two_body[np.ix_(*[active] * 4)]
