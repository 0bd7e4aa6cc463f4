"""Finding and reading the files that a job is, or that it names."""

from pathlib import Path

from chem_qpe.chemistry.files.cartesian import parse_xyz
from chem_qpe.chemistry.files.fcidump import is_fcidump, parse_fcidump
from chem_qpe.chemistry.geometry import Atom
from chem_qpe.chemistry.integrals import StoredIntegrals
from chem_qpe.errors import InputError
from chem_qpe.jobs.yaml_reader import Places, parse_yaml
from chem_qpe.text import check_length, decode, quote, read_bytes, suggest

# In bytes: well above a job with the most atoms, and an FCIDUMP with the most orbitals.
MAX_TEXT_BYTES = 2**20
MAX_INTEGRAL_BYTES = 2**28
# A file's kind is told from this many bytes at its start.
_HEAD_BYTES = 4096
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def find_job(path: Path) -> tuple[Path, bool]:
    """Give the file that a job's path means, and whether it is one of the bundled molecules."""
    try:
        if path.exists() or path.parent != Path():
            return path, False
    except OSError as error:
        raise InputError(f"{quote(str(path))} cannot be read: {error.strerror}.") from None
    bundled = {file.name: file for file in sorted(_find_molecules().glob("*.yaml"))}
    for name, file in bundled.items():
        if path.name.lower() in (name.lower(), file.stem.lower()):
            return file, True
    advice = suggest(path.name, bundled, f"The bundled jobs are {', '.join(bundled)}.")
    raise InputError(f"{path}: no such file. {advice}")


def read_job(path: Path, name: str) -> tuple[object, Places]:
    """Read a job file. A geometry or integrals file gives the job that names just that file."""
    content = read_bytes(path, MAX_INTEGRAL_BYTES)
    if content.startswith(_HDF5_SIGNATURE) or path.suffix.lower() in (".h5", ".hdf5"):
        return {"molecular_data": path.name}, Places(name)
    head = decode(content[:_HEAD_BYTES], name)
    if is_fcidump(head) or path.suffix.lower() == ".fcidump":
        return {"fcidump": path.name}, Places(name)
    if path.suffix.lower() == ".xyz" or head.strip().partition("\n")[0].strip().isdigit():
        return {"geometry": Path(path.name)}, Places(name)
    check_length(len(content), MAX_TEXT_BYTES, name)
    return parse_yaml(decode(content, name), name)


def read_xyz(path: Path) -> tuple[Atom, ...]:
    """Read the atoms of an .xyz file."""
    return parse_xyz(decode(read_bytes(path, MAX_TEXT_BYTES), str(path)), str(path))


def read_fcidump(path: Path) -> StoredIntegrals:
    """Read the integrals of an FCIDUMP file."""
    return parse_fcidump(decode(read_bytes(path, MAX_INTEGRAL_BYTES), str(path)), str(path))


def read_hdf5(path: Path) -> StoredIntegrals:
    """Read the integrals of a MolecularData that OpenFermion saved."""
    # Imported here, as h5py would slow the answer to every other job's mistakes.
    from chem_qpe.chemistry.files.hdf5 import parse_hdf5

    return parse_hdf5(read_bytes(path, MAX_INTEGRAL_BYTES), str(path))


def _find_molecules() -> Path:
    """Find the bundled jobs: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return (
        package / "molecules" if (package / "molecules").is_dir() else package.parent / "molecules"
    )
