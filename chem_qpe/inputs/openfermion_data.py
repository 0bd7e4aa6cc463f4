"""OpenFermion's objects and HDF5 files, read without importing OpenFermion."""

import copy
import io
import sys
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from chem_qpe.chemistry.integrals import (
    MAX_ORBITALS,
    SYMMETRY_TOLERANCE,
    Integrals,
    StoredIntegrals,
    as_real_array,
    check_orbital_count,
    has_only_fourfold_symmetry,
    refuse_fourfold,
)
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.molecule import Atom, Molecule, count_core_orbitals
from chem_qpe.errors import InputError
from chem_qpe.inputs.molecule_block import parse_block
from chem_qpe.inputs.rows import split_entries
from chem_qpe.text import as_integer

# OpenFermion's h[p, q, r, s] is (ps|qr).
_TO_CHEMISTS_ORDER = (0, 3, 1, 2)


def read_molecular_data(data: Any) -> StoredIntegrals | Molecule:
    """Give the integrals of a MolecularData that has been run, or the molecule of a bare one."""
    # A bare record would look for integrals in a file named after its formula, which may have
    # been saved for another geometry. Others cache what they load, hence the copy.
    if data.n_orbitals is not None or data._one_body_integrals is not None:
        loaded = copy.copy(data)
        if loaded.one_body_integrals is not None:
            return _read_fields(lambda key: getattr(loaded, key), data.name)
    if isinstance(data.geometry, str) or not isinstance(data.basis, str):
        raise InputError("a MolecularData needs a list of atoms and the name of a basis.")
    charge, multiplicity = as_integer(data.charge), as_integer(data.multiplicity)
    return Molecule(read_atoms(data), data.basis, "angstrom", charge, multiplicity)


def read_atoms(data: Any) -> tuple[Atom, ...]:
    """Read the list of atoms of a MolecularData."""
    entries = ((f"geometry, atom {n}", atom) for n, atom in enumerate(data.geometry, 1))
    atoms = parse_block(split_entries(entries)).atoms
    if not any(atom.protons for atom in atoms):
        raise InputError("this MolecularData has no atoms.")
    return atoms


def read_fermion_operator(operator: Any) -> Any:
    """Turn a FermionOperator into an InteractionOperator. Whoever has one has OpenFermion."""
    openfermion = sys.modules["openfermion"]
    orbitals = max((openfermion.count_qubits(operator) + 1) // 2, 1)
    check_orbital_count(orbitals, "the FermionOperator")
    try:
        return openfermion.get_interaction_operator(operator, 2 * orbitals)
    except (openfermion.ops.representations.InteractionOperatorError, TypeError):
        raise InputError(
            "this FermionOperator is no electronic Hamiltonian. Each term must have a number as "
            "its weight, keep the electron count, and move at most two electrons."
        ) from None


def read_interaction_operator(operator: Any, electrons: int, multiplicity: int | None) -> Integrals:
    """Recover spatial integrals from spin orbitals that alternate, or else stand in two blocks."""
    if operator.n_qubits % 2:
        raise InputError("an InteractionOperator needs two spin orbitals for each orbital.")
    check_orbital_count(operator.n_qubits // 2, "the InteractionOperator")
    one_body = as_real_array(operator.one_body_tensor, "one_body_tensor")
    # Many tensors give one operator, and they share one antisymmetric part.
    pairs = _antisymmetrize(as_real_array(operator.two_body_tensor, "two_body_tensor"))
    blocks = np.arange(operator.n_qubits).reshape(2, -1).T.ravel()
    spatial = _remove_spin(one_body, pairs) or _remove_spin(
        one_body[np.ix_(*[blocks] * 2)], pairs[np.ix_(*[blocks] * 4)]
    )
    if spatial is None:
        raise InputError(
            "this operator treats the two spins differently, and spin-unrestricted "
            "Hamiltonians are not supported. Spin orbitals must alternate, as alpha, beta, alpha, "
            "or all alpha ones must come first."
        )
    spatial_one, spatial_two = spatial
    two_body = spatial_two.transpose(_TO_CHEMISTS_ORDER)
    if has_only_fourfold_symmetry(two_body):  # An operator leaves no doubt of the indices' order.
        raise refuse_fourfold("this operator's integrals")
    return Integrals(spatial_one, two_body, electrons, operator.constant, multiplicity)


def _remove_spin(one_body: Array, pairs: Array) -> tuple[Array, Array] | None:
    """Give the spatial tensors, if the spin orbitals alternate and both spins are alike."""
    spatial_one, spatial_two = one_body[::2, ::2], pairs[::2, 1::2, 1::2, ::2]
    spin = np.eye(2)
    rebuilt = _antisymmetrize(np.kron(spatial_two / 2, np.einsum("ps,qr->pqrs", spin, spin)))
    mismatch = max(
        np.abs(rebuilt - pairs).max(), np.abs(np.kron(spatial_one, spin) - one_body).max()
    )
    return None if mismatch > SYMMETRY_TOLERANCE else (spatial_one, spatial_two)


def _antisymmetrize(tensor: Array) -> Array:
    tensor = tensor - tensor.transpose(1, 0, 2, 3)
    return tensor - tensor.transpose(0, 1, 3, 2)


def _read_fields(get: Callable[[str], Any], label: str) -> StoredIntegrals:
    """Read the integrals of a MolecularData, whose fields `get` gives by name."""
    if np.ndim(two_body := get("two_body_integrals")) != 4:
        raise InputError("it holds no integrals. Run it first, with openfermionpyscf.run_pyscf.")
    integrals = Integrals(
        get("one_body_integrals"),
        np.transpose(two_body, _TO_CHEMISTS_ORDER),
        get("n_electrons"),
        get("nuclear_repulsion"),
        get("multiplicity"),
    )
    core = sum(count_core_orbitals(int(protons)) for protons in get("protons"))
    energy = get("hf_energy")  # None, or False in a file, if no SCF was run.
    return StoredIntegrals(integrals, label, core, energy=None if energy is None else float(energy))


def parse_hdf5(content: bytes, name: str) -> StoredIntegrals:
    """Read the integrals of a saved MolecularData."""
    try:
        with h5py.File(io.BytesIO(content)) as file:
            return _read_fields(lambda key: _read_dataset(file, key), name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
        raise InputError(
            f"{name} is damaged, or is not an HDF5 file. Save it again with MolecularData.save."
        ) from None


def _read_dataset(file: h5py.File, key: str) -> Any:
    """Read an array that lies in the file itself, and is small enough once decompressed."""
    if key == "hf_energy" and key not in file:
        return None
    linked = isinstance(file.get(key, getlink=True), h5py.HardLink)
    if not linked or not isinstance(dataset := file[key], h5py.Dataset):
        raise InputError(f"it has no '{key}', so it is not a MolecularData saved by OpenFermion.")
    if dataset.external or dataset.is_virtual or dataset.dtype.kind not in "biufc":
        raise InputError(f"its '{key}' is not an array of numbers stored in the file.")
    if dataset.size > MAX_ORBITALS**4:
        raise InputError(f"it is too large. The limit is {MAX_ORBITALS} orbitals.")
    return dataset[()]
