"""Active spaces from molecules and from PySCF's calculations."""

from dataclasses import replace

import numpy as np
from pyscf import gto, mcscf, scf

from chem_qpe.chemistry.automatic import choose_orbitals
from chem_qpe.chemistry.geometry import Atom, check_positions
from chem_qpe.chemistry.integrals import check_orbital_count, split_electrons
from chem_qpe.chemistry.mean_field import (
    find_occupations,
    hartree_fock_energy,
    to_determinant,
)
from chem_qpe.chemistry.mole import (
    MAX_BASIS_FUNCTIONS,
    copy_mole,
    count_core,
    find_group,
    find_missing_potentials,
    name_mole,
)
from chem_qpe.chemistry.objects.cas_target import read_target
from chem_qpe.chemistry.orbitals import Orbitals, standardize
from chem_qpe.chemistry.scf import find_instability, read_orbitals, solve_hartree_fock
from chem_qpe.chemistry.selection import Selection, warn_of_cut_shells
from chem_qpe.chemistry.space import ActiveSpace, Size, SizeCheck
from chem_qpe.chemistry.transform import transform
from chem_qpe.errors import InputError

# In hartree: how closely our Hamiltonian must give back the SCF's energy.
_ENERGY_AGREEMENT = 1e-6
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
    # The screen needs no stable one, and labels states best in orbitals of full symmetry.
    complete = not selection.automatic and (selection.complete or size.orbitals == whole.orbitals)
    solver, orbitals, warnings = solve_hartree_fock(
        copy_mole(mole, spin=abs(mole.spin)),
        unstable="accept" if selection.states else "descend" if complete else "warn",
    )
    if (kept := len(orbitals.energies)) < whole.orbitals:  # PySCF drops linear dependences.
        size = selection.check_size(whole._replace(orbitals=kept), count_core(mole), check)
    orbitals = replace(orbitals, coefficients=standardize(orbitals, list(range(kept))))
    return _cut_space(solver, orbitals, selection, size, check, warnings)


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
    elif _is_plain(solver) and not selection.states and find_instability(solver) is not None:
        warnings += (
            "This Hartree-Fock solution is unstable, and may have no overlap with the ground "
            "state. Pass the Mole instead, to have a stable one found.",
        )
    return _cut_space(solver, orbitals, selection, size, check, warnings)


def space_from_cas(cas: mcscf.casci.CASBase, selection: Selection, check: SizeCheck) -> ActiveSpace:
    """Take the active space of a CASCI or CASSCF object, with its orbitals exactly as they are."""
    name = type(cas).__name__
    if selection.frozen_core or not selection.complete:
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
    constant, one_body, two_body = transform(cas._scf, core, active)
    target, notes = read_target(cas, active)
    return ActiveSpace(
        constant,
        one_body,
        two_body,
        to_determinant(find_occupations(one_body, two_body, alpha, beta)),
        warnings + notes,
        group=find_group(cas.mol, active),
        target=target,
    )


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
    check: SizeCheck,
    warnings: tuple[str, ...],
) -> ActiveSpace:
    if selection.automatic:
        orbitals, partition, notes = choose_orbitals(solver, orbitals, selection, size, check)
    else:
        partition = selection.partition(size, orbitals.energies, orbitals.occupations)
        notes = warn_of_cut_shells(partition, orbitals.energies)
    active = standardize(orbitals, partition.active)
    space = ActiveSpace(
        *transform(solver, orbitals.coefficients[:, partition.core], active),
        to_determinant(orbitals.occupations[partition.active]),
        group=find_group(solver.mol, active),
        scf_orbitals=True,
    )
    energy = hartree_fock_energy(space)
    if abs(energy - solver.e_tot) > _ENERGY_AGREEMENT and not getattr(solver, "with_df", None):
        notes += (
            f"The Hartree-Fock determinant has the energy {energy:.6f} Ha under these integrals, "
            f"and the SCF reported {solver.e_tot:.6f} Ha. Whatever it added to them is left out.",
        )
    return replace(space, warnings=warnings + notes)
