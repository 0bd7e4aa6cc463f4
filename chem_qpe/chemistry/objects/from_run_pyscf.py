"""A MolecularData from run_pyscf, which keeps its SCF object beside fields that may be edited."""

from typing import Any

import numpy as np

from chem_qpe.chemistry.objects.detach import detach
from chem_qpe.chemistry.objects.from_openfermion import read_atoms
from chem_qpe.chemistry.transform import build_jk

# In hartree, or in ångström: the same numbers, worked out twice, differ by less.
_ROUNDING = 1e-8


def find_solver(data: Any) -> Any:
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


def warn_of_stale_fields(data: Any) -> tuple[str, ...]:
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
