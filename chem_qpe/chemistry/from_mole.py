"""Active spaces from a molecule, and from any orbitals of one."""

from dataclasses import replace

from pyscf import gto, scf

from chem_qpe.chemistry.automatic import choose_orbitals
from chem_qpe.chemistry.basis import MAX_BASIS_FUNCTIONS
from chem_qpe.chemistry.integrals import split_electrons
from chem_qpe.chemistry.mean_field import to_determinant
from chem_qpe.chemistry.mole import copy_mole, count_core, find_group
from chem_qpe.chemistry.orbitals import Orbitals, standardize
from chem_qpe.chemistry.scf import solve_hartree_fock
from chem_qpe.chemistry.selection import Selection, warn_of_cut_shells
from chem_qpe.chemistry.space import ActiveSpace, Size, SizeCheck
from chem_qpe.chemistry.transform import transform
from chem_qpe.errors import InputError


def space_from_mole(
    mole: gto.Mole, label: str, selection: Selection, check: SizeCheck
) -> ActiveSpace:
    """Run Hartree-Fock on a molecule, and cut the active space from its orbitals."""
    size = check_mole(mole, label, selection, check)
    # Which solution is used matters little to the energies unless valence orbitals are left out.
    # The screen needs no stable one, and labels states best in orbitals of full symmetry.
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
    active = standardize(orbitals, partition.active)
    return ActiveSpace(
        *transform(solver, orbitals.coefficients[:, partition.core], active),
        to_determinant(orbitals.occupations[partition.active]),
        warnings=notes,
        group=find_group(solver.mol, active),
        scf_orbitals=scf_orbitals,
    )
