"""Build an active space: from a molecule, from any orbitals of one, or from given integrals."""

from dataclasses import replace

import numpy as np
from pyscf import gto, scf

from chem_qpe.chemistry import active_space, mean_field
from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Size, SizeCheck
from chem_qpe.chemistry.automatic_selection import choose_orbitals
from chem_qpe.chemistry.integrals import StoredIntegrals, split_electrons
from chem_qpe.chemistry.mole import copy_mole, count_core, find_group
from chem_qpe.chemistry.molecule import MAX_BASIS_FUNCTIONS
from chem_qpe.chemistry.orbital_selection import Selection, warn_of_cut_shells
from chem_qpe.chemistry.orbitals import Orbitals, keep_orbitals, standardize, transform
from chem_qpe.chemistry.scf import make_model, solve_hartree_fock, solve_model
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.errors import InputError

# In hartree: a stored energy may come from a density-fitted SCF, which errs by less than this.
_FITTING_ERROR = 1e-3


def space_from_mole(
    mole: gto.Mole, label: str, selection: Selection, check: SizeCheck
) -> ActiveSpace:
    """Run Hartree-Fock on a molecule, and cut the active space from its orbitals."""
    size = check_mole(mole, label, selection, check)
    # Which solution is used matters little to the energies unless valence orbitals are left out.
    # The selected CI needs no stable one, and labels states best in orbitals of full symmetry.
    complete = not selection.automatic and (selection.complete or size.orbitals == mole.nao)
    solver, orbitals, warnings = solve_hartree_fock(
        copy_mole(mole, spin=abs(mole.spin)),
        unstable="accept" if selection.states else "descend" if complete else "warn",
    )
    if (kept := len(orbitals.energies)) < mole.nao:  # PySCF drops linear dependences.
        size = check_mole(mole, label, selection, check, kept)
    orbitals = replace(orbitals, coefficients=standardize(orbitals, list(range(kept))))
    return cut_space(solver, orbitals, selection, size, check).noting(warnings)


def check_mole(
    mole: gto.Mole, label: str, selection: Selection, check: SizeCheck, orbitals: int | None = None
) -> Size:
    """Give the size of the active space, if it and the molecule are within their limits."""
    orbitals = orbitals or mole.nao
    whole = Size(label, orbitals, *split_electrons(mole.nelectron, abs(mole.spin) + 1, orbitals))
    size = selection.check_size(whole, count_core(mole), check)
    if mole.nao > MAX_BASIS_FUNCTIONS:
        raise InputError(
            f"{label} has {mole.nao} basis functions, and the limit is {MAX_BASIS_FUNCTIONS}. "
            "Use a smaller basis.",
            key="basis",
        )
    return size


def cut_space(
    solver: scf.hf.SCF,
    orbitals: Orbitals,
    selection: Selection,
    size: Size,
    check: SizeCheck,
    scf_orbitals: bool = True,
) -> ActiveSpace:
    """Choose the active ones of these orbitals, and give the solver's Hamiltonian in them."""
    if selection.automatic:
        orbitals, partition, notes = choose_orbitals(solver, orbitals, selection, size, check)
    else:
        partition = selection.partition(size, orbitals.energies, orbitals.occupations)
        notes = warn_of_cut_shells(partition, orbitals.energies)
    core, active = orbitals.coefficients[:, partition.core], standardize(orbitals, partition.active)
    return ActiveSpace(
        *transform(solver, core, active),
        mean_field.to_determinant(orbitals.occupations[partition.active]),
        warnings=notes,
        molecular_orbitals=keep_orbitals(solver, core, active),
        group=find_group(solver.mol, active),
        scf_orbitals=scf_orbitals,
    )


def space_from_integrals(
    stored: StoredIntegrals, selection: Selection, check: SizeCheck
) -> ActiveSpace:
    """Find the Hartree-Fock occupation, and fold the inactive orbitals into the active ones."""
    integrals = stored.integrals
    one_body, two_body = integrals.one_body, integrals.two_body
    alpha, beta = split_electrons(integrals.electrons, integrals.multiplicity, len(one_body))
    whole = Size(stored.label, len(one_body), alpha, beta)
    size = selection.check_size(whole, stored.core_orbitals, check)

    occupations = mean_field.find_occupations(one_body, two_body, alpha, beta)
    determinant = mean_field.to_determinant(occupations)
    energies = mean_field.orbital_energies(one_body, two_body, determinant)
    labels = np.array(stored.irrep.labels if stored.irrep else [0] * len(one_body))
    poor = mean_field.warn_of_poor_orbitals(one_body, two_body, occupations)
    if selection.automatic:
        model = make_model(integrals.constant, one_body, two_body, alpha, beta)
        orbitals = Orbitals(np.eye(len(one_body)), energies, occupations, labels)
        if not stored.irrep and not mean_field.is_stationary(one_body, two_body, occupations):
            orbitals = solve_model(model)
        orbitals, (core, active), notes = choose_orbitals(model, orbitals, selection, size, check)
        chosen = transform(model, orbitals.coefficients[:, core], standardize(orbitals, active))
        occupations, labels = orbitals.occupations, orbitals.irreps
    else:
        core, active = partition = selection.partition(size, energies, occupations)
        filled = Determinant(tuple(core), tuple(core))
        dressed = mean_field.build_fock(one_body, two_body, filled)[0]
        chosen = (
            integrals.constant + float((one_body + dressed).diagonal()[core].sum()),
            dressed[np.ix_(active, active)],
            two_body[np.ix_(active, active, active, active)],
        )
        notes = poor if len(active) < len(one_body) else ()
        notes += warn_of_cut_shells(partition, energies)
    irrep = stored.irrep and replace(stored.irrep, labels=tuple(labels[active].tolist()))
    space = ActiveSpace(
        *chosen,
        hartree_fock=mean_field.to_determinant(occupations[active]),
        warnings=stored.warnings + notes,
        requests=(StateRequest(1, (integrals.multiplicity,), irrep),) if irrep else (),
    )
    energy = mean_field.hartree_fock_energy(space)
    doubts = active_space.warn_of_energy(energy, stored.energy, "record's SCF", _FITTING_ERROR)
    return space.noting(doubts)
