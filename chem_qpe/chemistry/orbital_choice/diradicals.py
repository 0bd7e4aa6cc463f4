"""The mean field that the natural orbitals of a diradical start from.

RHF pairs a diradical's two electrons in one orbital, and all other orbitals adapt to that mistake.
The triplet's ROHF leaves them apart, as they are in the singlet too.
"""

from dataclasses import replace

import numpy as np
from pyscf import gto

from chem_qpe.chemistry import mean_field
from chem_qpe.chemistry.active_space import ActiveSpace, SizeCheck
from chem_qpe.chemistry.molecules.degeneracy import warn_of_splitting
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.orbital_choice.natural_orbitals import NEGLIGIBLE
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.chemistry.orbital_choice.space_builder import space_from_mole
from chem_qpe.chemistry.orbital_choice.starting_orbitals import BETTER_ENERGY
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS
from chem_qpe.chemistry.start_states.roots import choose_lowest, find_roots
from chem_qpe.chemistry.state_request import StatesSpec, read_requests
from chem_qpe.errors import InputError

_FROM_TRIPLET = (
    "This molecule is a diradical. Its orbitals come from the triplet's ROHF, in which the wanted "
    "states lie {:.0f} mHa lower on average than in those of RHF."
)


def choose_space(mole: gto.Mole, label: str, selection: Selection, check: SizeCheck) -> ChosenSpace:
    """Give a molecule's active space, from the triplet's orbitals if those serve its states better.

    A scan keeps to one mean field, since a change would make its curves jump.
    """
    closed, states = space_from_mole(mole, label, selection, check), selection.states
    space, kept = closed.space, closed.space.molecular_orbitals
    is_free = isinstance(selection.automatic, int) and not (selection.optimize or selection.in_scan)
    if mole.spin or not (is_free and kept and 1 < space.orbitals <= MAX_MASK_ORBITALS):
        return closed
    wants_triplet = any(3 in request.multiplicities for request in read_requests(states, 1))
    if not (wants_triplet and _has_lower_triplet(space)):
        return closed
    try:
        triplet = space_from_mole(copy_mole(mole, spin=2), label, selection, check)
    except InputError:  # Its degenerate shells may need more orbitals than the sampler holds.
        return closed
    other, own = triplet.space, triplet.space.molecular_orbitals
    if not own or other.orbitals > space.orbitals or warn_of_splitting(own):
        return closed
    pairs = other.electrons // 2
    paired = mean_field.to_determinant(mean_field.fill_in_order(other.orbitals, pairs, pairs))
    other = replace(other, hartree_fock=paired, molecular_orbitals=replace(own, mole=kept.mole))
    ours, theirs = _estimate_states(space, states), _estimate_states(other, states)
    if len(theirs) < len(ours) or (gain := np.mean(ours) - np.mean(theirs)) < BETTER_ENERGY:
        return closed
    note = _FROM_TRIPLET.format(1e3 * gain)
    return replace(triplet, space=other, warnings=(*triplet.warnings, note))


def _has_lower_triplet(space: ActiveSpace) -> bool:
    """Tell whether some triplet i → a, at ε_a − ε_i − (ii|aa), lies below a closed shell."""
    levels = mean_field.orbital_energies(space.one_body, space.two_body, space.hartree_fock)
    full = mean_field.to_occupations(space.hartree_fock, space.orbitals) > 0
    gaps = levels - levels[:, None] - np.einsum("iiaa->ia", space.two_body)
    return bool((gaps[np.ix_(full, ~full)] < 0).any())


def _estimate_states(space: ActiveSpace, states: StatesSpec | None) -> list[float]:
    """Give the selected CI's energies of the wanted states."""
    requests = read_requests(states, 1, space.group)
    roots = choose_lowest(find_roots(space, requests, NEGLIGIBLE), requests)
    return [root.corrected_energy for root in roots]
