"""Active spaces from integrals that another program has worked out."""

import numpy as np

from chem_qpe.chemistry.integrals import StoredIntegrals, split_electrons
from chem_qpe.chemistry.mean_field import (
    build_fock,
    find_occupations,
    orbital_energies,
    to_determinant,
    warn_of_poor_orbitals,
)
from chem_qpe.chemistry.selection import Selection, warn_of_cut_shells
from chem_qpe.chemistry.space import ActiveSpace, Determinant, Size, SizeCheck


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
    core, active = partition = selection.partition(size, energies, occupations)
    dressed = build_fock(one_body, two_body, Determinant(tuple(core), tuple(core)))[0]
    return ActiveSpace(
        constant=integrals.constant + float((one_body + dressed).diagonal()[core].sum()),
        one_body=dressed[np.ix_(active, active)],
        two_body=two_body[np.ix_(active, active, active, active)],
        hartree_fock=to_determinant(occupations[active]),
        warnings=stored.warnings
        + warn_of_poor_orbitals(one_body, two_body, occupations)
        + warn_of_cut_shells(partition, energies),
    )
