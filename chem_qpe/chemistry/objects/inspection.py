"""What is unsupported or doubtful about a caller's PySCF calculation."""

from typing import Any

import numpy as np
from pyscf import gto, scf

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.potentials import find_shortfall
from chem_qpe.errors import InputError

# In hartree. PySCF's solvers stop well below this gradient, and so do orbitals read from a file
# with six decimals.
_CONVERGED_GRADIENT = 1e-3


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
