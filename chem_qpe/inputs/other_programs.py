"""Names the files of other programs that are not read, and says what to do with each.

The signs count only where reading fails anyway, so they never refuse what can be read.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from chem_qpe.errors import InputError
from chem_qpe.text import decode, read_bytes, read_start, simplify

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# In bytes. Judged: room for an input's options above its atoms, and for a checkpoint file of some
# thousand basis functions.
_HEAD_BYTES, _CHECKPOINT_BYTES = 2**16, 2**28

_PASS_OBJECT = "pass an SCF or CASCI object with its orbitals to chem_qpe.estimate_energies"
_LOAD_MOLDEN = f"with pyscf.tools.molden, and {_PASS_OBJECT}."
_CONVERT = "Give the molecule's geometry and basis in a job. To keep the orbitals, convert the file"
_KEEP_BLOCK = "Keep only the molecule block as the job's geometry, and give the basis as 'basis:'."
_MOLDEN = f"a Molden file, which is not read. Load it {_LOAD_MOLDEN}"
_PYSCF = (
    "a PySCF checkpoint file, which is not read. Load it with pyscf.scf.chkfile.load_scf or "
    f"pyscf.lib.chkfile.load, and {_PASS_OBJECT}."
)
_FCHK = (
    f"a Gaussian formatted checkpoint file (.fchk), which is not read. {_CONVERT} to Molden's "
    f"format, load that {_LOAD_MOLDEN}"
)
_GAUSSIAN = (
    f"a whole Gaussian input, which is not read. {_KEEP_BLOCK} The block is the line with the "
    "charge and multiplicity, the atoms, and any variables."
)
_ORCA = (
    f"a whole ORCA input, which is not read. {_KEEP_BLOCK} The block runs from '* xyz' or '* gzmt' "
    "to the closing '*'. For '* xyzfile', give that file as the geometry."
)
# These formats have no published signature, so only the suffix tells them from other binary files.
_BINARY = {
    ".chk": f"a Gaussian binary checkpoint file (.chk), which is not read. {_CONVERT} with formchk "
    f"and then to Molden's format, load that {_LOAD_MOLDEN}",
    ".gbw": f"an ORCA orbital file (.gbw), which is not read. {_CONVERT} with 'orca_2mkl NAME "
    f"-molden', load the result {_LOAD_MOLDEN}",
}
_UNKNOWN_BINARY = (
    "If it is a Gaussian checkpoint (.chk) or an ORCA orbital file (.gbw), those are not read: "
    "give the molecule's geometry and basis in a job."
)

_FLAGS = re.IGNORECASE | re.MULTILINE
_MOLDEN_SECTION = re.compile(r"^\[(molden format\]|atoms\] *\(?(au|angs))", _FLAGS)
_FCHK_FIELD = re.compile(r"^Number of (atoms|electrons) +I +\d+$", _FLAGS)
_ORCA_OPTIONS = re.compile(r"^(!|%[a-z])", _FLAGS)
_ORCA_ATOMS = re.compile(r"^(\*[ \t]*(xyz|gzmt|int|pdb)|%coords)", _FLAGS)
_LINK_0 = re.compile(r"(#.*\n|\n)*%(\w+ ?=|(no)?save$)", _FLAGS)
# A route is also a comment of ours, so its mark is the title between it and the charge. What a
# molecule block may hold there is no title.
_ROUTE_AND_TITLE = re.compile(
    r"#.*\n(.+\n)*\n+"
    r"(?!#|(\$molecule|units?[ =]+\w+|symmetry \w+|no_?(com|reorient)|\w+ ?= ?[-+.\d]+|-?\d \d)$)"
    r"((?!--$).+\n)+\n+[+-]?\d+[ \t,]+\d+([ \t,]+[+-]?\d+)*[ \t]*(!.*)?$",
    _FLAGS,
)


@contextmanager
def recognizing(source: Path | str, key: str | None = None) -> Iterator[None]:
    """If reading a file, or the text of a job's `key`, fails, name any other program's format."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str):
            if kind := identify_text(source):
                raise InputError(f"{key}: this text is {kind}", key=key) from None
            raise
        start = read_start(source, _HEAD_BYTES)
        if kind := _identify_file(source, start):
            raise InputError(f"{source} is {kind}") from None
        if _decode(start) is None and not start.startswith(HDF5_SIGNATURE):
            raise InputError(f"{error} {_UNKNOWN_BINARY}", key=error.key) from None
        raise


def identify_text(text: str) -> str | None:
    """Say what a text is and what to do with it, if it has the signs of another program's file."""
    lines = [line.strip() for line in simplify(text[:_HEAD_BYTES]).split("\n")]
    text = "\n".join(lines)
    if _MOLDEN_SECTION.search(text):
        return _MOLDEN
    if _FCHK_FIELD.search(text):
        return _FCHK
    if _ORCA_OPTIONS.search(text) and _ORCA_ATOMS.search(text):
        return _ORCA
    text = "\n".join(line for line in lines if not line.startswith("!")).lstrip()
    return _GAUSSIAN if _LINK_0.match(text) or _ROUTE_AND_TITLE.match(text) else None


def refuse_pyscf_checkpoint(path: Path) -> None:
    """Refuse an HDF5 file that PySCF wrote."""
    if _is_pyscf_checkpoint(path):
        raise InputError(f"{path} is {_PYSCF}")


def _identify_file(path: Path, start: bytes) -> str | None:
    if start.startswith(HDF5_SIGNATURE):
        return _PYSCF if _is_pyscf_checkpoint(path) else None
    text = _decode(start)
    if text is not None and (kind := identify_text(text)):
        return kind
    if text is None or re.search("[\x01-\x08\ufffd]", text):
        return next((_BINARY[s] for s in map(str.lower, path.suffixes) if s in _BINARY), None)
    return None


def _decode(start: bytes) -> str | None:
    try:
        return decode(start, "")
    except InputError:
        return None


def _is_pyscf_checkpoint(path: Path) -> bool:
    import h5py  # It would slow the answer to every other job's mistakes.

    try:
        with h5py.File(io.BytesIO(read_bytes(path, _CHECKPOINT_BYTES))) as file:
            names = set(file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
        return False
    return bool(names & {"mol", "scf", "mcscf"}) and "two_body_integrals" not in names
