"""The active space of a CASCI or CASSCF object, as the object's own methods give it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import mcscf

from chem_qpe.chemistry.integrals import Integrals, check_orbital_count, split_electrons
from chem_qpe.chemistry.mean_field import find_occupations, to_determinant
from chem_qpe.chemistry.mole import find_group, name_mole
from chem_qpe.chemistry.objects.cas_target import read_target
from chem_qpe.chemistry.objects.detach import detach, without_fitting
from chem_qpe.chemistry.objects.from_scf import warn_of_unconverged
from chem_qpe.chemistry.objects.inspection import inspect_calculation, is_fitted, warn_of_gradient
from chem_qpe.chemistry.selection import Selection
from chem_qpe.chemistry.space import ActiveSpace, Size, SizeCheck, warn_of_energy
from chem_qpe.chemistry.transform import orthonormalize
from chem_qpe.errors import InputError

# A CASSCF's gradient takes a CI calculation, which up to this many determinants takes seconds.
_MAX_JUDGED = 10**5
# How a CI solver tells that it cannot give a density, which only our checks ask of it.
_SOLVER_FAILURES = (AssertionError, AttributeError, RuntimeError, TypeError, ValueError)


def space_from_cas(cas: mcscf.casci.CASBase, selection: Selection, check: SizeCheck) -> ActiveSpace:
    """Take the object's orbitals exactly as they are, and its Hamiltonian in them."""
    name = type(cas).__name__
    if selection.frozen_core or not selection.complete:
        raise InputError(f"a {name} has its own active space. Remove frozen_core and active_space.")
    if cas.mo_coeff is None:
        raise InputError(f"this {name} has no orbitals. Run the SCF first, and then build it.")
    if np.ndim(cas.mo_coeff) != 2:
        raise InputError(
            f"{name} is spin-unrestricted. Use a CASCI object, or pass the UHF object."
        )
    warnings = inspect_calculation(cas._scf, cas)
    beta, alpha = sorted(map(int, cas.nelecas))
    orbitals, used = np.array(cas.mo_coeff), slice(cas.ncore + cas.ncas)
    active = orbitals[:, used][:, cas.ncore :]
    if active.shape[1] != cas.ncas:
        raise InputError(f"this {name} has only {active.shape[1]} active orbitals. Lower its ncas.")
    split_electrons(alpha + beta, alpha - beta + 1, cas.ncas)
    check(Size(name_mole(cas.mol), cas.ncas, alpha, beta))
    check_orbital_count(cas.ncas, name)
    target, notes = read_target(cas, active)

    exact = without_fitting(cas)
    orbitals[:, used] = orthonormalize(orbitals[:, used], exact._scf.get_ovlp(exact.mol))
    one_body, constant = exact.get_h1eff(orbitals)
    found = Integrals(
        one_body, _unflatten(exact.get_h2eff(orbitals), cas.ncas), alpha + beta, constant
    )
    if cas.ci is not None and cas.converged and not is_fitted(cas, cas._scf):
        notes += _warn_of_own_energy(exact, found)
    return ActiveSpace(
        found.constant,
        found.one_body,
        found.two_body,
        to_determinant(find_occupations(found.one_body, found.two_body, alpha, beta)),
        warnings + _warn_of_orbitals(detach(cas)) + notes,
        group=find_group(cas.mol, active),
        target=target,
    )


def _unflatten(two_body: Any, orbitals: int) -> Any:
    """PySCF's solvers also take all (pq|rs) in a matrix or a vector."""
    return np.reshape(two_body, (orbitals,) * 4) if np.size(two_body) == orbitals**4 else two_body


def _warn_of_own_energy(cas: mcscf.casci.CASBase, found: Integrals) -> tuple[str, ...]:
    """Check that the object's own state, or average of states, has its energy under `found`."""
    state, reported = cas.ci, cas.e_tot
    if np.ndim(reported):
        state, reported = state[0], reported[0]
    try:
        one, two = cas.fcisolver.make_rdm12(state, cas.ncas, cas.nelecas)
    except _SOLVER_FAILURES:
        return ()  # The solver has no densities, or the space has been changed since its run.
    energy = found.constant + np.vdot(one, found.one_body) + np.vdot(two, found.two_body) / 2
    return warn_of_energy(float(energy), reported, type(cas).__name__)


def _warn_of_orbitals(cas: mcscf.casci.CASBase) -> tuple[str, ...]:
    """Judge a CASSCF's orbitals. A CASCI takes any, so only an SCF that gave up is of note."""
    if not isinstance(cas, mcscf.mc1step.CASSCF):
        solver = cas._scf
        if solver.converged or solver.mo_coeff is None or solver.mo_occ is None:
            return ()
        # Orbitals that were put there, as PySCF puts a UHF's, do not have the solver's energy.
        own = math.isclose(solver.energy_tot(), solver.e_tot, abs_tol=1e-6)
        return warn_of_unconverged(solver) if own else ()
    if cas.converged:
        return ()
    if math.prod(math.comb(cas.ncas, int(spin)) for spin in cas.nelecas) <= _MAX_JUDGED:
        with suppress(*_SOLVER_FAILURES):
            cas.ci = None
            if isinstance(cas, mcscf.mc1step_symm.CASSCF):
                cas.mo_coeff = mcscf.casci_symm.label_symmetry_(cas, cas.mo_coeff)
            gradient = cas.get_grad()
            return warn_of_gradient(
                gradient, "The CASSCF has not converged", "Call its run method."
            )
    return ("The CASSCF is not marked as converged. Its orbitals are used as they are.",)
