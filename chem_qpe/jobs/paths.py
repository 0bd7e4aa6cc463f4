"""Finding and reading the files that a job is, or that it names."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from chem_qpe.chemistry.integrals import StoredIntegrals
from chem_qpe.errors import InputError
from chem_qpe.inputs import molfile, xyz
from chem_qpe.inputs.fcidump import is_fcidump, parse_fcidump
from chem_qpe.inputs.hints import Geometry
from chem_qpe.inputs.molecule_block import parse_block
from chem_qpe.inputs.other_programs import (
    HDF5_SIGNATURE,
    identify_text,
    recognizing,
    refuse_pyscf_checkpoint,
)
from chem_qpe.inputs.rows import split_lines
from chem_qpe.jobs.yaml_reader import Places, parse_yaml
from chem_qpe.text import TextLine, decode, number_lines, quote, read_bytes, read_start, suggest

_MOLFILES = (".mol", ".sdf", ".sd", ".mdl")
GEOMETRY_SUFFIXES = (".xyz", ".extxyz", ".zmat", ".zmt", ".gzmat", *_MOLFILES)
# In bytes: well above a job with the most atoms, a basis for every element, and an FCIDUMP with
# the most orbitals.
MAX_TEXT_BYTES = 2**20
MAX_BASIS_BYTES = 2**22
MAX_INTEGRAL_BYTES = 2**28
# A file's kind is told from this many bytes at its start.
_HEAD_BYTES = 4096
# A text with one of these keys is a job, whatever its comments or its geometry resemble.
_JOB_KEY = re.compile(
    r"""(^|[{,])[ \t]*["']?(geometry|basis|fcidump|molecular.data)["']?[ \t]*:""",
    re.IGNORECASE | re.MULTILINE,
)


@dataclass(frozen=True)
class Locator:
    """Finds the files that a job's keys name, from the job file's `folder`."""

    folder: Path
    places: Places

    def exists(self, written: str | Path, key: str) -> bool:
        """Tell whether there is such a file."""
        # Path.exists raises for an impossible name.
        return os.path.exists(self._resolve(written, key))  # noqa: PTH110

    def locate(self, written: str | Path, key: str) -> Path:
        """Give the path of a file that must exist."""
        if not self.exists(written, key):
            raise InputError(
                f"{key}: there is no file {str(self._resolve(written, key))!r}. Paths in a job "
                "file start from its folder.",
                key=key,
            )
        return self._resolve(written, key)

    def place_line(self, key: str, index: int) -> str:
        """Say where a line of a key's text stands, or an entry of its list."""
        if self.places.origin:
            return self.places.find(f"{key}.{index}")
        return f"{key}, line {index + 1}"

    def _resolve(self, written: str | Path, key: str) -> Path:
        """Give a key's path, which starts from the current folder if the command line set it."""
        name = str(written).strip().replace("\0", " ")
        path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's raises for an unknown user.)
        return path if self.places.find(key).startswith("--set") else self.folder / path


def find_suffix(path: Path) -> str:
    """Give the suffix that tells a file's kind, which is the one before any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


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
    start, suffix = read_start(path, _HEAD_BYTES), find_suffix(path)
    if start.startswith(HDF5_SIGNATURE) or suffix in (".h5", ".hdf5"):
        refuse_pyscf_checkpoint(path)
        return {"molecular_data": path.name}, Places(name)
    with recognizing(path):
        head = decode(start, name)
    if is_fcidump(head) or suffix == ".fcidump":
        return {"fcidump": path.name}, Places(name)
    counted = head.strip().partition("\n")[0].strip().isdigit()
    if suffix in GEOMETRY_SUFFIXES or counted:
        if identify_text(head):  # Name such a file now, or the job would first ask for a basis.
            read_geometry(path)
        return {"geometry": Path(path.name)}, Places(name)
    with recognizing(path):
        text = decode(read_bytes(path, MAX_TEXT_BYTES), name)
    # Another program's input may well be valid YAML, so its signs are looked for first.
    if not _JOB_KEY.search(text) and (kind := identify_text(text)):
        raise InputError(f"{name} is {kind}")
    return parse_yaml(text, name)


def read_geometry(path: Path, scanned: Collection[str] = ()) -> Geometry:
    """Read a geometry file of any kind."""
    with recognizing(path):
        return parse_geometry(read_lines(path, MAX_TEXT_BYTES), find_suffix(path), scanned)


def read_lines(path: Path, limit: int) -> list[TextLine]:
    """Read the lines of a text file of at most `limit` bytes."""
    if not (text := decode(read_bytes(path, limit), str(path))).strip():
        raise InputError(f"{path} is empty.")
    return number_lines(text, str(path))


def read_fcidump(path: Path) -> StoredIntegrals:
    """Read the integrals of an FCIDUMP file."""
    with recognizing(path):
        return parse_fcidump(decode(read_bytes(path, MAX_INTEGRAL_BYTES), str(path)), str(path))


def read_hdf5(path: Path) -> StoredIntegrals:
    """Read the integrals of a MolecularData that OpenFermion saved."""
    # Imported here, as h5py would slow the answer to every other job's mistakes.
    from chem_qpe.inputs.openfermion_data import parse_hdf5

    with recognizing(path):
        return parse_hdf5(read_bytes(path, MAX_INTEGRAL_BYTES), str(path))


def _find_molecules() -> Path:
    """Find the bundled jobs: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return (
        package / "molecules" if (package / "molecules").is_dir() else package.parent / "molecules"
    )


def parse_geometry(
    lines: Sequence[TextLine], suffix: str = "", scanned: Collection[str] = ()
) -> Geometry:
    """Read a molfile, an .xyz file or a molecule block. Blank lines count."""
    if not (texts := [line.text for line in lines if line.text.strip()]):
        return Geometry()
    if suffix in _MOLFILES or any(map(molfile.MARK.search, texts)):
        return molfile.parse_molfile(lines)
    # A Z-matrix too may start with a number, if that is how it names its elements.
    bonded = suffix != ".xyz" and texts[1:] and re.fullmatch(r"\s*\w+\s+1\s+\S+\s*", texts[1])
    if suffix.endswith("xyz") or (xyz.COUNT.fullmatch(texts[0]) and not bonded):
        return xyz.parse_xyz(lines, scanned)
    return parse_block(split_lines(lines), scanned)
