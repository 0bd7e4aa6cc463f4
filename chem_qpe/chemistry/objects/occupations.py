"""The electrons of a caller's SCF object, whose orbitals may have been assigned from a file."""

import numpy as np
from pyscf import scf

from chem_qpe.chemistry.mean_field import to_determinant
from chem_qpe.errors import InputError


def count_spins(solver: scf.hf.SCF) -> tuple[int, ...]:
    """Count the electrons of each spin, from the occupations if there are any yet."""
    if solver.mo_occ is None:
        return tuple(map(int, getattr(solver, "nelec", None) or solver.mol.nelec))
    if np.ndim(solver.mo_occ) == 2:
        return tuple(round(float(spin.sum())) for spin in solver.mo_occ)
    return tuple(map(len, to_determinant(np.rint(solver.mo_occ))))


def adopt_occupations(solver: scf.hf.SCF) -> tuple[scf.hf.SCF, tuple[str, ...]]:
    """Make occupations and molecule agree. Files give one or the other, or no charge and spin."""
    unrestricted = isinstance(solver, scf.uhf.UHF)
    if np.ndim(solver.mo_coeff) != 2 + unrestricted:
        raise InputError(
            f"this {type(solver).__name__} holds the wrong number of sets of orbitals. Put one set "
            "on an RHF or ROHF object, and an alpha and a beta set on a UHF object."
        )
    count = np.shape(solver.mo_coeff)[-1]
    if solver.mo_occ is None:
        spins = np.array([np.arange(count) < n for n in count_spins(solver)], dtype=float)
        solver.mo_occ = spins if unrestricted else spins.sum(axis=0)
    solver.mo_occ = occupations = np.asarray(solver.mo_occ, dtype=float)
    if occupations.shape != (2,) * unrestricted + (count,):
        raise InputError("mo_occ does not match mo_coeff. Give one occupation for each orbital.")
    counted = occupations.sum(axis=1) if unrestricted else occupations
    if not np.allclose(counted, np.rint(counted), atol=1e-6):
        raise InputError(
            "fractional occupations are not supported. Pass a CASCI object with these orbitals."
        )
    (beta, alpha), mole = sorted(count_spins(solver)), solver.mol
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
