"""The one way in: any supported description of a molecule gives an active space."""

import sys
from collections.abc import Sequence
from typing import Any

from pyscf import gto, mcscf, scf
from threadpoolctl import threadpool_limits

from chem_qpe.chemistry.from_integrals import space_from_integrals
from chem_qpe.chemistry.from_mole import space_from_mole
from chem_qpe.chemistry.geometry import Molecule
from chem_qpe.chemistry.integrals import Integrals, StoredIntegrals
from chem_qpe.chemistry.mole import build_mole
from chem_qpe.chemistry.objects.from_cas import space_from_cas
from chem_qpe.chemistry.objects.from_openfermion import (
    read_fermion_operator,
    read_interaction_operator,
    read_molecular_data,
)
from chem_qpe.chemistry.objects.from_run_pyscf import find_solver, warn_of_stale_fields
from chem_qpe.chemistry.objects.from_scf import space_from_scf, space_from_user_mole
from chem_qpe.chemistry.selection import Selection
from chem_qpe.chemistry.space import ActiveSpace, SizeCheck
from chem_qpe.chemistry.wanted import StatesSpec
from chem_qpe.errors import InputError


def active_space_of(
    system: Any,
    *,
    frozen_core: bool = False,
    active_space: tuple[int, int | Sequence[int]] | None = None,
    automatic: int | tuple[str, ...] | None = None,
    states: StatesSpec | None = None,
    electrons: int | None = None,
    multiplicity: int | None = None,
    check: SizeCheck,
) -> ActiveSpace:
    """Work out a system's active-space integrals, without changing it.

    Args:
        system: A PySCF Mole, SCF, CASCI or CASSCF; an OpenFermion MolecularData,
            InteractionOperator or FermionOperator; or our Molecule, Integrals, StoredIntegrals or
            ActiveSpace.
        frozen_core, active_space, automatic, states: As in `Selection`.
        electrons: The electron count of an operator. Other systems have their own.
        multiplicity: Its 2S + 1, by default the lowest.
        check: Called with the size of the active space before any costly work.
    """
    if _is_openfermion(system, "FermionOperator"):
        system = read_fermion_operator(system)
    if _is_openfermion(system, "InteractionOperator"):
        if electrons is None:
            raise InputError("an operator has no electron count. Pass electrons=N.")
        system = read_interaction_operator(system, electrons, multiplicity)
    elif electrons is not None or multiplicity is not None:
        raise InputError(
            "electrons and multiplicity go with an InteractionOperator or FermionOperator only, "
            f"and this is a {type(system).__name__}. Set them on the molecule itself."
        )
    # Threaded sums round differently from run to run, which a seeded result must not see.
    with threadpool_limits(limits=1):
        return _build_space(system, Selection(frozen_core, active_space, automatic, states), check)


def _build_space(system: Any, selection: Selection, check: SizeCheck) -> ActiveSpace:
    if _is_openfermion(system, "MolecularData"):
        source = find_solver(system) or read_molecular_data(system)
        return _build_space(source, selection, check).noting(warn_of_stale_fields(system))
    match system:
        case ActiveSpace():
            return system
        case Molecule():
            mole, notes = build_mole(system)
            return space_from_mole(mole, system.label, selection, check).noting(notes)
        case Integrals():
            return space_from_integrals(
                StoredIntegrals(system, "the Hamiltonian"), selection, check
            )
        case StoredIntegrals():
            return space_from_integrals(system, selection, check)
        case gto.MoleBase():
            return space_from_user_mole(system, selection, check)
        case scf.hf.SCF():
            return space_from_scf(system, selection, check)
        case mcscf.casci.CASBase():
            return space_from_cas(system, selection, check)
    raise InputError(
        f"a {type(system).__name__} is not a system that can be solved. Pass a PySCF Mole, SCF, "
        "CASCI or CASSCF, an OpenFermion MolecularData, InteractionOperator or "
        "FermionOperator, or chem_qpe.Integrals. For a job or a file, use chem_qpe.run."
    )


def _is_openfermion(system: Any, class_name: str) -> bool:
    """Test the type without OpenFermion's slow import: whoever has its objects has imported it."""
    module = sys.modules.get("openfermion")
    return module is not None and isinstance(system, getattr(module, class_name))
