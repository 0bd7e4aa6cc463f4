"""Examine a caller's PySCF calculation through a silent copy, so that the original is unchanged."""

import copy
from functools import partial
from typing import Any

import numpy as np
from pyscf import gto, lib, scf

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.basis_library import find_shortfall
from chem_qpe.chemistry.molecules.orbitals import build_jk
from chem_qpe.chemistry.molecules.point_group import add_symmetry, find_own_frame
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.chemistry.orbital_choice.space_builder import check_group
from chem_qpe.chemistry.state_request import list_irreps
from chem_qpe.errors import InputError

# In hartree. PySCF's solvers stop well below this gradient, and so do orbitals read from a file
# with six decimals.
_CONVERGED_GRADIENT = 1e-3


def detach(thing: Any, copies: dict[int, Any] | None = None) -> Any:
    """Copy an object and the PySCF objects in it, since their methods cache results and log.

    Arrays are shared, and methods that were replaced on the object stay replaced.
    """
    copies = {} if copies is None else copies
    if id(thing) in copies:
        return copies[id(thing)]
    if isinstance(thing, gto.MoleBase):
        return copies.setdefault(id(thing), thing.copy().set(verbose=0))
    twin = copies[id(thing)] = object.__new__(type(thing))
    for name, value in vars(thing).items():
        if isinstance(value, lib.StreamObject):
            value = detach(value, copies)
        vars(twin)[name] = copy.copy(value) if isinstance(value, dict) else value
    vars(twin).update(verbose=0, chkfile=None)
    return twin


def without_fitting(thing: Any) -> Any:
    """Give a silent copy that works with exact integrals in place of density-fitted ones."""
    copies: dict[int, Any] = {}
    twin = detach(thing, copies)
    for part in copies.values():
        if getattr(part, "with_df", None):
            part.with_df = None
            if isinstance(part, scf.hf.SCF):
                vars(part).setdefault("get_jk", partial(_build_exact, part))
    return twin


def _build_exact(solver: scf.hf.SCF, _: gto.Mole, density: Any, *__: Any, **___: Any) -> Any:
    return build_jk(solver, density)


def inspect_calculation(solver: scf.hf.SCF, cas: Any = None) -> tuple[str, ...]:
    """Refuse a calculation whose Hamiltonian we cannot take over, and warn where ours differs."""
    refuse_periodic(solver.mol)
    if not isinstance(solver, scf.hf.RHF | scf.uhf.UHF):
        raise InputError(
            f"{type(solver).__name__} has spin-unrestricted spinor orbitals, which are not "
            "supported. Pass an RHF, ROHF or UHF object, or the Mole."
        )
    if any(getattr(method, "with_solvent", None) for method in (solver, cas)):
        raise InputError("solvent models are not supported. Pass a gas-phase calculation.")
    warnings = []
    if is_fitted(solver, cas):
        warnings.append("The orbitals come from density fitting; the integrals used are exact.")
    if elements := find_shortfall(solver.mol).elements:
        warnings.append(
            f"The basis needs a core potential on {elements}, and this calculation has none "
            "there, so its energies mean little. Set the Mole's ecp, and run it again."
        )
    return tuple(warnings)


def is_fitted(*methods: Any) -> bool:
    """Tell whether any of these calculations uses density fitting."""
    return any(getattr(method, "with_df", None) for method in methods)


def refuse_periodic(mole: gto.Mole) -> None:
    """Refuse a crystal."""
    if hasattr(mole, "lattice_vectors"):
        raise InputError("a periodic Cell is not supported. Pass a molecule, or Integrals.")


def warn_of_gradient(gradient: Array, lapse: str, advice: str) -> tuple[str, ...]:
    """Judge orbitals by their gradient: those from a file carry no flag, and a flag may be old."""
    if (largest := np.abs(gradient).max(initial=0)) < _CONVERGED_GRADIENT:
        return ()
    return (
        f"{lapse}: its orbital gradient is {largest:.2g} Ha. The orbitals are used as they are. "
        f"{advice}",
    )


def is_x2c(solver: scf.hf.SCF) -> bool:
    """Tell whether a calculation has an X2C Hamiltonian."""
    return bool(getattr(solver, "with_x2c", None))


def adopt_molecule(solver: scf.hf.SCF, selection: Selection) -> gto.Mole | None:
    """Give a calculation's molecule with its group, or None for a model. Check the job's keys."""
    name = f"this {type(solver).__name__}"
    if not solver.mol.natm or len(solver.get_ovlp(solver.mol)) != solver.mol.nao:
        selection.refuse_without_molecule(name)
        return None
    if selection.relativistic and not is_x2c(solver):
        raise InputError(
            f"{name} brings its own Hamiltonian, which is not X2C's. Call x2c() on the SCF object "
            "before running it, or pass the Mole.",
            key="relativistic",
        )
    own = find_own_frame(solver.mol, list_irreps(selection.states))
    check_group(symmetric := solver.mol.copy() if own else add_symmetry(solver.mol), selection)
    return symmetric
