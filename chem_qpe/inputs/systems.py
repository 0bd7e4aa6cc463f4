"""The one way in: any supported description of a molecule gives an active space."""

import sys
from functools import partial
from typing import Any

import numpy as np
from pyscf import gto, mcscf, scf

from chem_qpe.chemistry.active_space import Size, SizeCheck
from chem_qpe.chemistry.integrals import Integrals, StoredIntegrals, split_electrons
from chem_qpe.chemistry.molecules.mole import build_mole
from chem_qpe.chemistry.molecules.molecule import Molecule
from chem_qpe.chemistry.molecules.orbitals import build_jk
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.orbital_choice.diradicals import choose_space
from chem_qpe.chemistry.orbital_choice.integral_spaces import space_from_integrals
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.errors import InputError
from chem_qpe.inputs.openfermion_data import (
    read_atoms,
    read_fermion_operator,
    read_interaction_operator,
    read_molecular_data,
)
from chem_qpe.inputs.pyscf_cas import space_from_cas
from chem_qpe.inputs.pyscf_inspection import detach
from chem_qpe.inputs.pyscf_scf import space_from_scf, space_from_user_mole
from chem_qpe.inputs.qubit_operators import read_qubit_operator
from chem_qpe.text import as_integer, located
from chem_qpe.threads import one_thread

# In hartree, or in ångström: the same numbers, worked out twice, differ by less.
_ROUNDING = 1e-8
# The systems that know their own electrons.
_MOLECULES = (
    ChosenSpace, Molecule, Integrals, StoredIntegrals, gto.MoleBase, scf.hf.SCF,
    mcscf.casci.CASBase,
)  # fmt: skip


def active_space_of(
    system: Any,
    selection: Selection,
    check: SizeCheck,
    electrons: int | None = None,
    multiplicity: int | None = None,
) -> ChosenSpace:
    """Work out a system's active-space integrals, without changing it.

    Args:
        system: A PySCF Mole, SCF, CASCI or CASSCF; an OpenFermion MolecularData,
            InteractionOperator, FermionOperator or QubitOperator; a Cirq PauliSum or PauliString;
            or our Molecule, Integrals, StoredIntegrals or ChosenSpace.
        check: Called with the size of the active space before any costly work.
        electrons: The electron count of an operator. Other systems have their own.
        multiplicity: The operator's multiplicity, 2S + 1, by default the lowest.
    """
    if _is_openfermion(system, "FermionOperator"):
        system = read_fermion_operator(system)
    if _is_openfermion(system, "InteractionOperator") or _is_qubit_operator(system):
        if electrons is None:
            raise InputError("an operator has no electron count. Pass electrons=N.")
        if _is_qubit_operator(system):
            check_size = partial(_check_size, electrons, multiplicity, selection, check)
            system = read_qubit_operator(system, electrons, multiplicity, check_size)
        else:
            system = read_interaction_operator(system, electrons, multiplicity)
    elif not (isinstance(system, _MOLECULES) or _is_openfermion(system, "MolecularData")):
        raise InputError(
            f"a {type(system).__name__} is not a system that can be solved. Pass a PySCF Mole, "
            "SCF, CASCI or CASSCF, an OpenFermion MolecularData, InteractionOperator, "
            "FermionOperator or QubitOperator, a cirq.PauliSum, or chem_qpe.Integrals. For a job "
            "or a file, use chem_qpe.run."
        )
    elif electrons is not None or multiplicity is not None:
        raise InputError(
            "electrons and multiplicity go with a QubitOperator, PauliSum, InteractionOperator or "
            f"FermionOperator only, and this is a {type(system).__name__}. Set them on the "
            "molecule itself."
        )
    with one_thread():
        return _build_space(system, selection, check)


def _build_space(system: Any, selection: Selection, check: SizeCheck) -> ChosenSpace:
    if _is_openfermion(system, "MolecularData"):
        source = _find_solver(system) or read_molecular_data(system)
        return _build_space(source, selection, check).noting(_warn_of_stale_fields(system))
    match system:
        case ChosenSpace():
            return system
        case Molecule():
            mole, notes = build_mole(system)
            return choose_space(mole, system.label, selection, check).noting(notes)
        case Integrals():
            return _build_space(StoredIntegrals(system, "the Hamiltonian"), selection, check)
        case StoredIntegrals():
            return space_from_integrals(system, selection, check)
        case gto.MoleBase():
            return space_from_user_mole(system, selection, check)
        case scf.hf.SCF():
            return space_from_scf(system, selection, check)
    return space_from_cas(system, selection, check)


def _is_openfermion(system: Any, class_name: str) -> bool:
    """Test the type without OpenFermion's slow import: whoever has its objects has imported it."""
    module = sys.modules.get("openfermion")
    return module is not None and isinstance(system, getattr(module, class_name))


def _is_qubit_operator(system: Any) -> bool:
    cirq = sys.modules.get("cirq")
    is_cirq = cirq is not None and isinstance(system, cirq.PauliSum | cirq.PauliString)
    return is_cirq or _is_openfermion(system, "QubitOperator")


def _check_size(
    electrons: int, multiplicity: int | None, selection: Selection, check: SizeCheck, orbitals: int
) -> None:
    """Check the size of an operator's active space, before its integrals are known."""
    with located("electrons and multiplicity are counts"):
        electrons = as_integer(electrons)
        multiplicity = 1 + electrons % 2 if multiplicity is None else as_integer(multiplicity)
    alpha, beta = split_electrons(electrons, multiplicity, orbitals)
    selection.check_size(Size("the Hamiltonian", orbitals, alpha, beta), None, check)


def _find_solver(data: Any) -> Any:
    """Give the record's SCF object, if the record's Hamiltonian is still that object's.

    The object knows more than the fields do: the symmetry, the atoms' shells, and its gradient.
    """
    if (solver := _stored_solver(data)) is None or solver.mo_coeff is None:
        return None
    solver = detach(solver)
    mole, orbitals = solver.mol, np.asarray(solver.mo_coeff)
    if np.ndim(orbitals) != 2:
        return None if data._one_body_integrals is not None else solver
    pairs = [
        (data.n_electrons or None, mole.nelectron),  # It is 0 if the geometry is text.
        (data.multiplicity, mole.spin + 1),
        (data.nuclear_repulsion, solver.energy_nuc()),
        (data._canonical_orbitals, orbitals),
        (data._one_body_integrals, orbitals.T @ solver.get_hcore(mole) @ orbitals),
    ]
    if np.shape(data._two_body_integrals) == orbitals.shape[1:] * 4:
        # The field of one orbital with a part of every other shows an edit to any integral.
        mix = np.cos(np.arange(orbitals.shape[1]) ** 2) / np.sqrt(orbitals.shape[1])
        coulomb = build_jk(solver, np.outer(orbitals @ mix, orbitals @ mix))[0]
        stored = np.einsum("pqrs,q,r->ps", data._two_body_integrals, mix, mix)
        pairs.append((stored, orbitals.T @ coulomb @ orbitals))
    elif data._two_body_integrals is not None:
        return None
    return solver if all(field is None or _agree(field, own) for field, own in pairs) else None


def _warn_of_stale_fields(data: Any) -> tuple[str, ...]:
    """Warn of edits that reach no Hamiltonian, in OpenFermion or here."""
    if (solver := _stored_solver(data)) is None or isinstance(data.geometry, str):
        return ()
    mole, atoms = solver.mol, [(atom.protons, *atom.position) for atom in read_atoms(data)]
    built = np.column_stack([mole.atom_charges(), mole.atom_coords("angstrom")])
    same = {
        "geometry": _agree(atoms, built),
        "basis": data.basis == mole.basis,
        "charge": data.charge in (mole.charge, sum(data.protons) - data.n_electrons),
    }
    return tuple(
        f"The MolecularData's {name} was changed after its run, and its integrals are used as they "
        "are. Make a new MolecularData to have the change count."
        for name in same
        if not same[name]
    )


def _stored_solver(data: Any) -> Any:
    return getattr(data, "_pyscf_data", {}).get("scf")


def _agree(ours: Any, theirs: Any) -> bool:
    return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, rtol=0, atol=_ROUNDING)
