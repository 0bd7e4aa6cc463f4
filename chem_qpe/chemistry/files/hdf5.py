"""The HDF5 files that OpenFermion's MolecularData saves."""

import io
from typing import Any

import h5py

from chem_qpe.chemistry.integrals import MAX_ORBITALS, StoredIntegrals
from chem_qpe.chemistry.objects.from_openfermion import read_fields
from chem_qpe.errors import InputError


def parse_hdf5(content: bytes, name: str) -> StoredIntegrals:
    """Read the integrals of a saved MolecularData."""
    try:
        with h5py.File(io.BytesIO(content)) as file:
            return read_fields(lambda key: _read_dataset(file, key), name)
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
