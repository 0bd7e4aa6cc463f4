"""A MolecularData from run_pyscf, which keeps its SCF object beside fields that may be edited."""

from typing import Any

import numpy as np
from pyscf import ao2mo, gto

from chem_qpe.chemistry.objects.detach import detach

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
    two_body = ao2mo.restore(1, ao2mo.full(mole, orbitals), orbitals.shape[1])
    pairs = (
        (data.n_electrons, mole.nelectron + sum(map(mole.atom_nelec_core, range(mole.natm)))),
        (data.multiplicity, mole.spin + 1),
        (data.nuclear_repulsion, solver.energy_nuc()),
        (data._canonical_orbitals, orbitals),
        (data._one_body_integrals, orbitals.T @ solver.get_hcore() @ orbitals),
        (data._two_body_integrals, two_body.transpose(0, 2, 3, 1)),
    )
    return solver if all(field is None or _agree(field, own) for field, own in pairs) else None


def warn_of_stale_fields(data: Any) -> tuple[str, ...]:
    """Warn of edits that reach no Hamiltonian, in OpenFermion or here."""
    if (solver := _stored_solver(data)) is None:
        return ()
    mole = solver.mol
    atoms = [(gto.charge(symbol), *position) for symbol, position in data.geometry]
    built = np.column_stack([[*map(gto.charge, mole.elements)], mole.atom_coords("angstrom")])
    same = {
        "geometry": _agree(atoms, built),
        "basis": data.basis == mole.basis,
        "charge": data.charge == mole.charge or data.n_electrons == sum(data.protons) - data.charge,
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
