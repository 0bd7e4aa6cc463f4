"""Active spaces from a caller's Mole, or from the orbitals and Hamiltonian of an SCF object."""

from dataclasses import replace

import numpy as np
from pyscf import gto, scf

from chem_qpe.chemistry.active_space import Size, SizeCheck
from chem_qpe.chemistry.mean_field import fill_in_order, hartree_fock_energy, to_determinant
from chem_qpe.chemistry.molecules.basis_library import list_basis_names
from chem_qpe.chemistry.molecules.mole import copy_mole, name_mole, supply_potentials
from chem_qpe.chemistry.molecules.molecule import Atom, check_positions
from chem_qpe.chemistry.molecules.orbitals import Orbitals, build_jk, orthonormalize, standardize
from chem_qpe.chemistry.molecules.point_group import find_own_frame
from chem_qpe.chemistry.molecules.relativity import warn_of_contraction
from chem_qpe.chemistry.molecules.scf import find_instability, is_excited, read_orbitals
from chem_qpe.chemistry.molecules.shells import count_core
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace, warn_of_energy
from chem_qpe.chemistry.orbital_choice.diradicals import choose_space
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.chemistry.orbital_choice.space_builder import check_mole, cut_space
from chem_qpe.chemistry.state_request import list_irreps
from chem_qpe.errors import InputError
from chem_qpe.inputs import pyscf_inspection

_PLAIN_SOLVERS = (
    scf.hf.RHF, scf.rohf.ROHF, scf.rohf.HF1e, scf.hf_symm.RHF, scf.hf_symm.ROHF, scf.hf_symm.HF1e,
)  # fmt: skip
# In hartree: integrals that differ by less are the same, but for rounding.
_ROUNDING = 1e-8
# Natural occupations this close do not rank their orbitals: the core and all that the spins
# leave alike lie within it of 2.
_TIE = 1e-5
# In hartree: more than the span of any orbital energies.
_RANK_STEP = 1e5


def space_from_user_mole(mole: gto.Mole, selection: Selection, check: SizeCheck) -> ChosenSpace:
    """Check a caller's molecule as a job's is checked, and solve a copy of it."""
    pyscf_inspection.refuse_periodic(mole)
    if not mole._built or not mole.natm:
        raise InputError("this Mole is not built. Set its atoms, and call its build method.")
    if (mole.nelectron - mole.spin) % 2:
        raise InputError(
            f"this Mole has {mole.nelectron} electrons, which cannot have spin={mole.spin}. Set "
            "its spin to the number of unpaired electrons."
        )
    label, mole = name_mole(mole), pyscf_inspection.detach(mole)
    nuclei = zip(mole.elements, mole.atom_coords(), mole.atom_charges(), strict=True)
    check_positions([Atom(s, tuple(xyz), label) for s, xyz, z in nuclei if z], "bohr")
    whole, notes = supply_potentials(mole, strict=bool(list_basis_names(mole.basis)))
    check_mole(whole, label, selection, check)
    if _was_edited(mole):
        solver = scf.RHF(mole)
        solver = pyscf_inspection.detach(solver.sfx2c1e() if selection.relativistic else solver)
        if any(mole.atom_charges() != copy_mole(mole, spin=None).atom_charges()):
            solver.init_guess = "1e"  # PySCF's usual guess knows only real atoms.
        return _space_from_run(_run(solver), selection, check)
    frame = selection.frame or find_own_frame(mole, list_irreps(selection.states))
    return choose_space(whole, label, replace(selection, frame=frame), check).noting(notes)


def space_from_scf(solver: scf.hf.SCF, selection: Selection, check: SizeCheck) -> ChosenSpace:
    """Cut the active space from the orbitals of a caller's SCF object, which is run if need be."""
    solver = pyscf_inspection.detach(solver)
    if solver.mo_coeff is None:
        pyscf_inspection.inspect_calculation(solver)
        if _is_plain(solver) and not _is_steered(solver):
            return space_from_user_mole(solver.mol, selection, check)
        _check_size(solver, len(solver.get_ovlp(solver.mol)), selection, check)
        _run(solver)
    return _space_from_run(solver, selection, check)


def warn_of_unconverged(solver: scf.hf.SCF) -> tuple[str, ...]:
    """Warn unless a solver's orbitals solve its own equations."""
    return pyscf_inspection.warn_of_gradient(
        solver.get_grad(np.asarray(solver.mo_coeff), np.asarray(solver.mo_occ)),
        "The SCF did not converge",
        "Run it to convergence, for instance with its newton method.",
    )


def _run(solver: scf.hf.SCF) -> scf.hf.SCF:
    try:
        return solver.run()
    except (RuntimeError, ValueError, LookupError) as error:
        raise InputError(
            f"this {type(solver).__name__} has no orbitals, and running it fails: {error!r}. Run "
            "it yourself, perhaps with init_guess='1e', and pass it then."
        ) from error


def _space_from_run(solver: scf.hf.SCF, selection: Selection, check: SizeCheck) -> ChosenSpace:
    """Take over a calculation that has orbitals. The solver is ours to change."""
    warnings = pyscf_inspection.inspect_calculation(solver)
    solver, notes = _adopt_occupations(solver)
    size = _check_size(solver, np.shape(solver.mo_occ)[-1], selection, check)
    symmetric = pyscf_inspection.adopt_molecule(solver, selection)
    warnings += (
        warn_of_contraction(solver.mol, pyscf_inspection.is_x2c(solver)) if symmetric else ()
    )
    if isinstance(solver, scf.uhf.UHF):
        orbitals = _find_natural_orbitals(solver, ranked=selection.active_space is not None)
    else:
        orbitals = _read_restricted(solver)
    choice = _name_orbitals(solver, selection)
    space = cut_space(solver, symmetric, orbitals, selection, size, check)
    space = replace(space, scf_orbitals=selection.optimize or not choice)
    doubts = warn_of_unconverged(solver)
    judged = not doubts and _is_plain(solver) and not selection.optimize
    if judged and selection.states:
        if not selection.complete and is_excited(solver):
            doubts = (
                "This Hartree-Fock solution is in an excited configuration: a lower Hartree-Fock "
                "solution exists. Pass the Mole instead, to have it found.",
            )
    elif judged and find_instability(solver) is not None:
        doubts = (
            "This Hartree-Fock solution is unstable, and may have no overlap with the ground "
            "state. Pass the Mole instead, to have a stable one found.",
        )
    if not (pyscf_inspection.is_fitted(solver) or selection.optimize):
        doubts += warn_of_energy(_find_own_energy(solver, space), solver.e_tot, "SCF")
    return space.noting(warnings + notes + choice + doubts)


def _name_orbitals(solver: scf.hf.SCF, selection: Selection) -> tuple[str, ...]:
    """Say which orbitals are used, unless they are restricted Hartree-Fock's."""
    if isinstance(solver, scf.uhf.UHF):
        which = "natural orbitals" + " (by falling occupation)" * bool(selection.active_space)
    elif isinstance(solver, scf.hf.KohnShamDFT):
        which = "Kohn-Sham orbitals"
    else:
        return ()
    functional = " and not its DFT functional" * isinstance(solver, scf.hf.KohnShamDFT)
    return (
        f"The {which} of this {type(solver).__name__} calculation are used, with the exact "
        f"Hamiltonian{functional}.",
    )


def _check_size(solver: scf.hf.SCF, orbitals: int, selection: Selection, check: SizeCheck) -> Size:
    beta, alpha = sorted(_count_spins(solver))
    core = count_core(solver.mol) if solver.mol.natm else None
    return selection.check_size(Size(name_mole(solver.mol), orbitals, alpha, beta), core, check)


def _read_restricted(solver: scf.hf.SCF) -> Orbitals:
    """Orbitals that were assigned to the object may have come without their energies."""
    orbitals = orthonormalize(np.asarray(solver.mo_coeff), solver.get_ovlp(solver.mol))
    if np.shape(solver.mo_energy) != np.shape(solver.mo_occ) or not np.any(solver.mo_energy):
        solver.mo_energy = np.einsum("pi,pq,qi->i", orbitals, solver.get_fock(), orbitals)
    return read_orbitals(solver)


def _find_own_energy(solver: scf.hf.SCF, chosen: ChosenSpace) -> float:
    """Give the energy of the solver's determinant under the Hamiltonian that we take over.

    A functional's energy is no such thing, and is only worked out again.
    """
    if chosen.scf_orbitals:
        return hartree_fock_energy(chosen.space)
    if isinstance(solver, scf.hf.KohnShamDFT):
        return float(solver.energy_tot())
    densities = np.asarray(solver.make_rdm1())
    coulomb, exchange = build_jk(solver, densities)
    field = solver.get_hcore(solver.mol) + (coulomb.sum(axis=0) - exchange) / 2
    return float(solver.energy_nuc() + np.vdot(densities, field))


def _is_plain(solver: scf.hf.SCF) -> bool:
    """Tell whether the solver is PySCF's own restricted one, with no method replaced."""
    replaced = any(callable(getattr(type(solver), name, None)) for name in vars(solver))
    return type(solver) in _PLAIN_SOLVERS and not replaced


def _is_steered(solver: scf.hf.SCF) -> bool:
    """Tell whether the solver has integrals or a state that its Mole does not imply."""
    own = ("irrep_nelec", "_nelec")
    return solver._eri is not None or any(vars(solver).get(name) for name in own)


def _was_edited(mole: gto.Mole) -> bool:
    """Tell whether the molecule has been changed in a way that building it again would undo."""
    rebuilt = copy_mole(mole, spin=None)
    return not all(
        np.shape(ours := find(mole)) == np.shape(theirs := find(rebuilt))
        and np.allclose(ours, theirs, rtol=0, atol=_ROUNDING)
        for find in (lambda built: built.enuc, scf.hf.get_hcore)
    )


def _find_natural_orbitals(solver: scf.uhf.UHF, *, ranked: bool) -> Orbitals:
    """Diagonalise the total density, and fill the most occupied orbitals as ROHF would.

    Args:
        ranked: Whether their energies are to order them by natural occupation first, so that an
            active space takes the most fractional. Otherwise the full, the half-full and the empty
            ones are each made canonical, so that the core comes first.
    """
    overlap = solver.get_ovlp(solver.mol)
    basis = orthonormalize(np.asarray(solver.mo_coeff[0]), overlap)
    densities = np.array(solver.make_rdm1())
    filling, rotation = np.linalg.eigh(-basis.T @ overlap @ sum(densities) @ overlap @ basis)
    natural = basis @ rotation
    beta, alpha = sorted(_count_spins(solver))
    occupations = fill_in_order(len(filling), alpha, beta)
    steps = (np.diff(occupations) != 0) | (ranked & (np.diff(filling) > _TIE))
    ranks = np.cumsum([0, *steps])
    fock = solver.get_hcore(solver.mol) + np.mean(solver.get_veff(solver.mol, densities), axis=0)
    energies = np.zeros(len(ranks))
    for block in (ranks == rank for rank in np.unique(ranks)):
        energies[block], rotation = np.linalg.eigh(natural[:, block].T @ fock @ natural[:, block])
        natural[:, block] = natural[:, block] @ rotation
    energies += ranked * _RANK_STEP * ranks
    orbitals = Orbitals(natural, energies, occupations, np.zeros_like(ranks))
    return replace(orbitals, coefficients=standardize(orbitals, list(range(len(ranks)))))


def _count_spins(solver: scf.hf.SCF) -> tuple[int, ...]:
    """Count the electrons of each spin, from the occupations if there are any yet."""
    if solver.mo_occ is None:
        return tuple(map(int, getattr(solver, "nelec", None) or solver.mol.nelec))
    if np.ndim(solver.mo_occ) == 2:
        return tuple(round(float(spin.sum())) for spin in solver.mo_occ)
    return tuple(map(len, to_determinant(np.rint(solver.mo_occ))))


def _adopt_occupations(solver: scf.hf.SCF) -> tuple[scf.hf.SCF, tuple[str, ...]]:
    """Make occupations and molecule agree. Files give one or the other, or no charge and spin."""
    unrestricted = isinstance(solver, scf.uhf.UHF)
    if np.ndim(solver.mo_coeff) != 2 + unrestricted:
        raise InputError(
            f"this {type(solver).__name__} holds the wrong number of sets of orbitals. Put one set "
            "on an RHF or ROHF object, and an alpha and a beta set on a UHF object."
        )
    count = np.shape(solver.mo_coeff)[-1]
    if solver.mo_occ is None:
        spins = np.array([np.arange(count) < n for n in _count_spins(solver)], dtype=float)
        solver.mo_occ = spins if unrestricted else spins.sum(axis=0)
    solver.mo_occ = occupations = np.asarray(solver.mo_occ, dtype=float)
    if occupations.shape != (2,) * unrestricted + (count,):
        raise InputError("mo_occ does not match mo_coeff. Give one occupation for each orbital.")
    counted = occupations.sum(axis=1) if unrestricted else occupations
    if not np.allclose(counted, np.rint(counted), atol=1e-6):
        raise InputError(
            "fractional occupations are not supported. Pass a CASCI object with these orbitals."
        )
    (beta, alpha), mole = sorted(_count_spins(solver)), solver.mol
    notes: tuple[str, ...] = ()
    if alpha + beta != mole.nelectron or abs(mole.spin) not in (0, alpha - beta):
        notes = (
            f"The orbitals hold {alpha + beta} electrons with spin {alpha - beta}, and the Mole "
            f"has {mole.nelectron} with spin {mole.spin}. The orbitals' numbers are used.",
        )
    mole.nelectron, mole.spin = alpha + beta, alpha - beta
    if alpha > beta and type(solver) in (scf.hf.RHF, scf.hf_symm.RHF):
        solver = solver.view(scf.rohf.ROHF)
    return solver, notes
