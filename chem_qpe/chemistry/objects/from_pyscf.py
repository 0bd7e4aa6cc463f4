"""Active spaces from molecules and from PySCF's calculations."""

from dataclasses import replace

import numpy as np
from pyscf import ao2mo, gto, mcscf, scf

from chem_qpe.chemistry.geometry import Atom, check_positions
from chem_qpe.chemistry.integrals import check_orbital_count, split_electrons, symmetrize
from chem_qpe.chemistry.mean_field import (
    Array,
    find_occupations,
    hartree_fock_energy,
    to_determinant,
    warn_of_poor_orbitals,
)
from chem_qpe.chemistry.mole import (
    MAX_BASIS_FUNCTIONS,
    copy_mole,
    count_core,
    find_missing_potentials,
    name_mole,
)
from chem_qpe.chemistry.orbitals import Orbitals, standardize
from chem_qpe.chemistry.scf import find_instability, read_orbitals, solve_hartree_fock
from chem_qpe.chemistry.selection import Selection, warn_of_cut_shells
from chem_qpe.chemistry.space import ActiveSpace, Size, SizeCheck
from chem_qpe.errors import InputError

# In hartree: how closely our Hamiltonian must give back the SCF's energy.
_ENERGY_AGREEMENT = 1e-6
# PySCF finds symmetry to 1e-5 bohr, and its orbitals are then orthonormal to about as much.
_ORTHONORMAL = 1e-3
_PLAIN_SOLVERS = (
    scf.hf.RHF, scf.rohf.ROHF, scf.rohf.HF1e, scf.hf_symm.RHF, scf.hf_symm.ROHF, scf.hf_symm.HF1e,
)  # fmt: skip


def space_from_mole(
    mole: gto.Mole, label: str, selection: Selection, check: SizeCheck
) -> ActiveSpace:
    """Run Hartree-Fock on a molecule, and cut the active space from its orbitals."""
    whole = Size(label, mole.nao, *split_electrons(mole.nelectron, abs(mole.spin) + 1, mole.nao))
    size = selection.check_size(whole, count_core(mole), check)
    if mole.nao > MAX_BASIS_FUNCTIONS:
        raise InputError(
            f"{label} has {mole.nao} basis functions, and the limit is {MAX_BASIS_FUNCTIONS}. "
            "Use a smaller basis.",
            key="basis",
        )
    # Which solution is used matters little to the energies unless valence orbitals are left out.
    complete = selection.active_space is None or size.orbitals == whole.orbitals
    solver, orbitals, warnings = solve_hartree_fock(
        copy_mole(mole, spin=abs(mole.spin)), follow_instability=complete
    )
    if (kept := len(orbitals.energies)) < whole.orbitals:  # PySCF drops linear dependences.
        size = selection.check_size(whole._replace(orbitals=kept), count_core(mole), check)
    orbitals = replace(orbitals, coefficients=standardize(orbitals, list(range(kept))))
    return _cut_space(solver, orbitals, selection, size, warnings)


def space_from_user_mole(mole: gto.Mole, selection: Selection, check: SizeCheck) -> ActiveSpace:
    """Check a caller's molecule as a job's is checked, and solve a copy of it."""
    _refuse_periodic(mole)
    if not mole._built or not mole.natm:
        raise InputError("this Mole is not built. Set its atoms, and call its build method.")
    label = name_mole(mole)
    nuclei = zip(mole.elements, mole.atom_coords(), mole.atom_charges(), strict=True)
    check_positions([Atom(s, tuple(xyz), label) for s, xyz, z in nuclei if z], "bohr")
    if not (potentials := find_missing_potentials(mole)):
        return space_from_mole(mole, label, selection, check)
    space = space_from_mole(copy_mole(mole, ecp=potentials), label, selection, check)
    note = f"The core potential that belongs to the basis was applied to {', '.join(potentials)}."
    return replace(space, warnings=(note, *space.warnings))


def space_from_scf(solver: scf.hf.SCF, selection: Selection, check: SizeCheck) -> ActiveSpace:
    """Cut the active space from the orbitals of a caller's RHF or ROHF object."""
    warnings = _inspect(solver)
    if solver.mo_coeff is None or solver.mo_occ is None or solver.mo_energy is None:
        if _is_plain(solver) and not getattr(solver, "irrep_nelec", None):
            return space_from_user_mole(solver.mol, selection, check)
        raise InputError(f"this {type(solver).__name__} has not been run. Call its run method.")
    orbitals = read_orbitals(solver)
    if not np.allclose(orbitals.occupations, solver.mo_occ):
        raise InputError("fractional occupations are not supported. Pass a plain RHF or ROHF.")
    alpha, beta = map(len, to_determinant(orbitals.occupations))
    whole = Size(name_mole(solver.mol), len(orbitals.energies), alpha, beta)
    size = selection.check_size(whole, count_core(solver.mol) if solver.mol.natm else None, check)
    if not solver.converged:
        warnings += (
            "The SCF did not converge, and its orbitals are used as they are. Pass the Mole "
            "instead, to have it solved with a second-order method.",
        )
    elif _is_plain(solver) and find_instability(solver) is not None:
        warnings += (
            "This Hartree-Fock solution is unstable, and may have no overlap with the ground "
            "state. Pass the Mole instead, to have a stable one found.",
        )
    return _cut_space(solver, orbitals, selection, size, warnings)


def space_from_cas(cas: mcscf.casci.CASBase, selection: Selection, check: SizeCheck) -> ActiveSpace:
    """Take the active space of a CASCI or CASSCF object, with its orbitals exactly as they are."""
    name = type(cas).__name__
    if selection != Selection():
        raise InputError(f"a {name} has its own active space. Remove frozen_core and active_space.")
    if cas.mo_coeff is None:
        raise InputError(f"this {name} has no orbitals yet. Run its SCF first.")
    if np.ndim(cas.mo_coeff) != 2:
        raise InputError(f"{name} is spin-unrestricted. Build it on RHF or ROHF orbitals.")
    warnings = _inspect(cas._scf, cas)
    if isinstance(cas, mcscf.mc1step.CASSCF) and not cas.converged:
        warnings += ("The CASSCF has not converged, and its orbitals are used as they are.",)
    elif not cas._scf.converged and not isinstance(cas, mcscf.mc1step.CASSCF):
        warnings += ("The SCF did not converge, and its orbitals are used as they are.",)
    beta, alpha = sorted(map(int, cas.nelecas))
    core, active = np.hsplit(np.array(cas.mo_coeff), [cas.ncore, cas.ncore + cas.ncas])[:2]
    split_electrons(alpha + beta, alpha - beta + 1, active.shape[1])
    check(Size(name_mole(cas.mol), active.shape[1], alpha, beta))
    check_orbital_count(active.shape[1], name)
    constant, one_body, two_body = _transform(cas._scf, core, active)
    occupations = find_occupations(one_body, two_body, alpha, beta)
    warnings += warn_of_poor_orbitals(one_body, two_body, occupations)
    return ActiveSpace(constant, one_body, two_body, to_determinant(occupations), warnings)


def _inspect(solver: scf.hf.SCF, cas: mcscf.casci.CASBase | None = None) -> tuple[str, ...]:
    """Refuse a calculation whose Hamiltonian we cannot take over, and warn where ours differs."""
    name = type(solver).__name__
    _refuse_periodic(solver.mol)
    if not isinstance(solver, scf.hf.RHF):
        raise InputError(
            f"{name} has spin-unrestricted or spinor orbitals, which are not supported. "
            "Pass an RHF or ROHF object, or the Mole."
        )
    if cas is None and isinstance(solver, scf.hf.KohnShamDFT):
        raise InputError(
            f"{name} is a DFT calculation. Pass the Mole, or a CASCI object to use its orbitals."
        )
    if any(getattr(method, "with_solvent", None) for method in (solver, cas)):
        raise InputError("solvent models are not supported. Pass a gas-phase calculation.")
    warnings = []
    if any(getattr(method, "with_df", None) for method in (solver, cas)):
        warnings.append("The orbitals come from density fitting; the integrals used are exact.")
    if potentials := find_missing_potentials(solver.mol):
        warnings.append(
            f"The basis needs a core potential on {', '.join(potentials)}, and this "
            "calculation has none, so its energies mean little. Set the Mole's ecp."
        )
    return tuple(warnings)


def _refuse_periodic(mole: gto.Mole) -> None:
    if hasattr(mole, "lattice_vectors"):
        raise InputError("a periodic Cell is not supported. Pass a molecule, or Integrals.")


def _is_plain(solver: scf.hf.SCF) -> bool:
    """Tell whether the solver's Hamiltonian follows from its molecule alone."""
    patched = any(callable(vars(solver).get(name)) for name in ("get_hcore", "get_ovlp"))
    return type(solver) in _PLAIN_SOLVERS and not patched


def _cut_space(
    solver: scf.hf.SCF,
    orbitals: Orbitals,
    selection: Selection,
    size: Size,
    warnings: tuple[str, ...],
) -> ActiveSpace:
    partition = selection.partition(size, orbitals.energies, orbitals.occupations)
    core = orbitals.coefficients[:, partition.core]
    space = ActiveSpace(
        *_transform(solver, core, standardize(orbitals, partition.active)),
        to_determinant(orbitals.occupations[partition.active]),
    )
    warnings += warn_of_cut_shells(partition, orbitals.energies)
    energy = hartree_fock_energy(space)
    if abs(energy - solver.e_tot) > _ENERGY_AGREEMENT and not getattr(solver, "with_df", None):
        warnings += (
            f"The Hartree-Fock determinant has the energy {energy:.6f} Ha under these integrals, "
            f"and the SCF reported {solver.e_tot:.6f} Ha. Whatever it added to them is left out.",
        )
    return replace(space, warnings=warnings)


def _transform(solver: scf.hf.SCF, core: Array, active: Array) -> tuple[float, Array, Array]:
    """Give the constant and the active integrals, with the core's mean field folded in."""
    # PySCF's methods cache their results on the object, and log to its output.
    solver = solver.copy().set(verbose=0, mol=solver.mol.copy().set(verbose=0))
    both = _orthonormalize(np.hstack([core, active]), solver.get_ovlp())
    core, active = np.hsplit(both, [core.shape[1]])
    bare, density = np.asarray(solver.get_hcore()), 2 * core @ core.T
    if solver._eri is None:
        coulomb, exchange = scf.hf.get_jk(solver.mol, density)
        two_body = ao2mo.full(solver.mol, active)
    else:
        coulomb, exchange = scf.hf.dot_eri_dm(solver._eri, density, hermi=1)
        two_body = ao2mo.full(solver._eri, active)
    dressed = bare + coulomb - exchange / 2
    constant = solver.energy_nuc() + np.vdot(density, bare + dressed) / 2
    one_body = active.T @ dressed @ active
    two_body = ao2mo.restore(1, two_body, active.shape[1])
    return float(constant), (one_body + one_body.T) / 2, symmetrize(two_body)


def _orthonormalize(orbitals: Array, overlap: Array) -> Array:
    """Apply Löwdin's S^(−1/2), the smallest change that makes the orbitals orthonormal."""
    if np.iscomplexobj(orbitals):
        raise InputError("the orbitals are complex. Only real orbitals are supported.")
    if len(orbitals) == len(overlap):
        values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
        if np.abs(values - 1).max() < _ORTHONORMAL:
            return orbitals @ (vectors / np.sqrt(values)) @ vectors.T
    raise InputError(
        "the orbitals are not orthonormal for this molecule. Run the calculation again after "
        "changing a geometry or basis."
    )
