"""Active spaces from integrals that another program has worked out."""

from dataclasses import replace

import numpy as np

from chem_qpe.chemistry.automatic import choose_orbitals
from chem_qpe.chemistry.integrals import StoredIntegrals, split_electrons
from chem_qpe.chemistry.mean_field import (
    build_fock,
    find_occupations,
    hartree_fock_energy,
    is_stationary,
    orbital_energies,
    to_determinant,
    warn_of_poor_orbitals,
)
from chem_qpe.chemistry.orbitals import Orbitals, standardize
from chem_qpe.chemistry.scf import make_model, solve_model
from chem_qpe.chemistry.selection import Selection, warn_of_cut_shells
from chem_qpe.chemistry.space import ActiveSpace, Determinant, Size, SizeCheck, warn_of_energy
from chem_qpe.chemistry.transform import transform
from chem_qpe.chemistry.wanted import Want

# In hartree: a stored energy may come from a density-fitted SCF, which errs by less than this.
_FITTING_ERROR = 1e-3


def space_from_integrals(
    stored: StoredIntegrals, selection: Selection, check: SizeCheck
) -> ActiveSpace:
    """Find the Hartree-Fock occupation, and fold the inactive orbitals into the active ones."""
    integrals = stored.integrals
    one_body, two_body = integrals.one_body, integrals.two_body
    alpha, beta = split_electrons(integrals.electrons, integrals.multiplicity, len(one_body))
    whole = Size(stored.label, len(one_body), alpha, beta)
    size = selection.check_size(whole, stored.core_orbitals, check)

    occupations = find_occupations(one_body, two_body, alpha, beta)
    energies = orbital_energies(one_body, two_body, to_determinant(occupations))
    labels = np.array(stored.species.labels if stored.species else [0] * len(one_body))
    poor = warn_of_poor_orbitals(one_body, two_body, occupations)
    if selection.automatic:
        model = make_model(integrals.constant, one_body, two_body, alpha, beta)
        orbitals = Orbitals(np.eye(len(one_body)), energies, occupations, labels)
        if not stored.species and not is_stationary(one_body, two_body, occupations):
            orbitals = solve_model(model)
        orbitals, (core, active), notes = choose_orbitals(model, orbitals, selection, size, check)
        chosen = transform(model, orbitals.coefficients[:, core], standardize(orbitals, active))
        occupations, labels = orbitals.occupations, orbitals.irreps
    else:
        core, active = partition = selection.partition(size, energies, occupations)
        dressed = build_fock(one_body, two_body, Determinant(tuple(core), tuple(core)))[0]
        chosen = (
            integrals.constant + float((one_body + dressed).diagonal()[core].sum()),
            dressed[np.ix_(active, active)],
            two_body[np.ix_(active, active, active, active)],
        )
        notes = (poor if len(active) < len(one_body) else ()) + warn_of_cut_shells(
            partition, energies
        )
    species = stored.species and replace(stored.species, labels=tuple(labels[active].tolist()))
    space = ActiveSpace(
        *chosen,
        hartree_fock=to_determinant(occupations[active]),
        warnings=stored.warnings + notes,
        target=(Want(1, (integrals.multiplicity,), species),) if species else (),
    )
    energy = hartree_fock_energy(space)
    return space.noting(warn_of_energy(energy, stored.energy, "record's SCF", _FITTING_ERROR))
