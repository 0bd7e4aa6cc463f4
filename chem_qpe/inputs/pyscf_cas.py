"""A CASCI or CASSCF object: its active space, and the states that its solver is set up to find."""

import math
from contextlib import suppress
from itertools import compress
from typing import Any

import numpy as np
from pyscf import fci, gto, mcscf, scf, symm

from chem_qpe.chemistry.active_space import ActiveSpace, Size, SizeCheck
from chem_qpe.chemistry.integrals import Integrals, check_orbital_count, split_electrons
from chem_qpe.chemistry.mean_field import Array, find_occupations, to_determinant
from chem_qpe.chemistry.molecules.mole import name_mole
from chem_qpe.chemistry.molecules.orbitals import keep_orbitals, orthonormalize
from chem_qpe.chemistry.molecules.point_group import find_group
from chem_qpe.chemistry.molecules.relativity import warn_of_contraction
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace, warn_of_energy
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.chemistry.state_request import Irrep, StateRequest, list_multiplicities
from chem_qpe.chemistry.symmetry import multiply
from chem_qpe.errors import InputError
from chem_qpe.inputs import pyscf_inspection
from chem_qpe.inputs.pyscf_scf import warn_of_unconverged
from chem_qpe.text import quote

# A CASSCF's gradient takes a CI calculation, which up to this many determinants takes seconds.
_MAX_JUDGED = 10**5
# How a CI solver tells that it cannot give a density, which only our checks ask of it.
_SOLVER_FAILURES = (AssertionError, AttributeError, RuntimeError, TypeError, ValueError)
# PySCF numbers the irreps of an atom or a linear molecule so that this leaves the Abelian one.
_ABELIAN = 10


def space_from_cas(cas: mcscf.casci.CASBase, selection: Selection, check: SizeCheck) -> ChosenSpace:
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
    warnings = pyscf_inspection.inspect_calculation(cas._scf, cas)
    beta, alpha = sorted(map(int, cas.nelecas))
    orbitals, used = np.array(cas.mo_coeff), slice(cas.ncore + cas.ncas)
    active = orbitals[:, used][:, cas.ncore :]
    if active.shape[1] != cas.ncas:
        raise InputError(f"this {name} has only {active.shape[1]} active orbitals. Lower its ncas.")
    split_electrons(alpha + beta, alpha - beta + 1, cas.ncas)
    check(Size(name_mole(cas.mol), cas.ncas, alpha, beta))
    check_orbital_count(cas.ncas, name)
    requests, notes = read_requests(cas, active)

    exact = pyscf_inspection.without_fitting(cas)
    if symmetric := pyscf_inspection.adopt_molecule(exact._scf, selection):
        warnings += warn_of_contraction(cas.mol, pyscf_inspection.is_x2c(cas._scf))
    orbitals[:, used] = orthonormalize(orbitals[:, used], exact._scf.get_ovlp(exact.mol))
    one_body, constant = exact.get_h1eff(orbitals)
    found = Integrals(
        one_body, _unflatten(exact.get_h2eff(orbitals), cas.ncas), alpha + beta, constant
    )
    if cas.ci is not None and cas.converged and not pyscf_inspection.is_fitted(cas, cas._scf):
        notes += _warn_of_own_energy(exact, found)
    space = ActiveSpace(
        found.constant,
        found.one_body,
        found.two_body,
        to_determinant(find_occupations(found.one_body, found.two_body, alpha, beta)),
        molecular_orbitals=keep_orbitals(
            exact._scf, symmetric, orbitals[:, : cas.ncore], active, exact
        ),
        group=symmetric and find_group(symmetric, active),
    )
    warnings += _warn_of_orbitals(pyscf_inspection.detach(cas)) + notes
    return ChosenSpace(space, warnings, requests=requests)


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
            return pyscf_inspection.warn_of_gradient(
                gradient, "The CASSCF has not converged", "Call its run method."
            )
    return ("The CASSCF is not marked as converged. Its orbitals are used as they are.",)


def read_requests(
    cas: mcscf.casci.CASBase, active: Array
) -> tuple[tuple[StateRequest, ...], tuple[str, ...]]:
    """Give a request for each of its solvers, and a warning if a symmetry has no meaning."""
    solvers = getattr(cas.fcisolver, "fcisolvers", None) or [cas.fcisolver]
    labels = _label_orbitals(cas.mol, active)
    requests = []
    for solver in solvers:
        electrons = int(sum(cas.nelecas))
        spin = getattr(solver, "spin", None)
        spin = abs(int(cas.nelecas[0] - cas.nelecas[1] if spin is None else spin))
        irrep = None
        if labels and (
            (wfnsym := getattr(solver, "wfnsym", None)) is not None or _is_symmetric(solver)
        ):
            unpaired = labels[(electrons - spin) // 2 :][:spin]
            if solver is cas.fcisolver and np.array_equal(cas.mo_coeff, cas._scf.mo_coeff):
                unpaired = tuple(compress(labels, cas._scf.mo_occ[cas.ncore :] == 1))
            irrep = _read_irrep(cas.mol, active, labels, wfnsym, unpaired)
        multiplicities = _read_spins(solver, spin, list_multiplicities(len(active.T), electrons))
        requests.append(StateRequest(int(getattr(solver, "nroots", 1)), multiplicities, irrep))
    if labels or all(getattr(solver, "wfnsym", None) is None for solver in solvers):
        return tuple(requests), ()
    return tuple(requests), (
        "wfnsym is left out, since the orbitals have no symmetry. Build the Mole with "
        "symmetry=True.",
    )


def _read_spins(solver: Any, spin: int, possible: range) -> tuple[int, ...]:
    """Give a solver's multiplicities. Without a spin penalty, all that have its S_z count."""
    if hasattr(solver, "ss_value"):
        square = solver.ss_value
        return (spin + 1 if square is None else round(math.sqrt(1 + 4 * max(square, 0))),)
    even_only = isinstance(solver, fci.direct_spin0.FCISolver)
    return tuple(range(spin + 1, max(*possible, spin + 1) + 1, 4 if even_only else 2))


def _is_symmetric(solver: Any) -> bool:
    return any(kind.__module__.endswith("_symm") for kind in type(solver).__mro__)


def _label_orbitals(mole: gto.Mole, active: Array) -> tuple[int, ...]:
    if not mole.symmetry:
        return ()
    try:
        labels = scf.hf_symm.get_orbsym(mole, np.array(active), check=True)
    except ValueError:
        return ()
    return tuple(int(label) % _ABELIAN for label in labels)


def _read_irrep(
    mole: gto.Mole, active: Array, labels: tuple[int, ...], wfnsym: Any, unpaired: tuple[int, ...]
) -> Irrep:
    """Give a solver's irrep: its `wfnsym`, or that of the `unpaired` electrons' orbitals."""
    try:
        number = multiply(unpaired) if wfnsym is None else wfnsym
        number = symm.irrep_name2id(mole.groupname, number) if isinstance(number, str) else number
        name = symm.irrep_id2name(mole.groupname, int(number))
    except (LookupError, ValueError, TypeError, RuntimeError):
        raise InputError(f"wfnsym {quote(wfnsym)} is no irrep of {mole.groupname}.") from None
    momentum = None
    if mole.groupname in ("Dooh", "Coov") and wfnsym is not None:
        nuclei = mole.atom_coords()
        axis = (nuclei[-1] - nuclei[0]) / np.linalg.norm(nuclei[-1] - nuclei[0] + 1e-300)
        with (probe := mole.copy()).with_common_origin(nuclei[0]):
            turning = np.tensordot(axis, probe.intor("int1e_cg_irxp"), 1)
        wanted = abs(int(symm.basis.linearmole_irrep2momentum(int(number))))
        momentum = wanted, active.T @ turning @ active
    return Irrep(name, labels, int(number) % _ABELIAN, momentum)
