"""FCIDUMP files, as Molpro, PySCF, Psi4, OpenMolcas, Q-Chem and others write them.

A Fortran namelist is followed by records "value i j k l": (ij|kl) if no index is zero, h_ij if
k = l = 0, an orbital energy if only i is set, and the constant if none is. Orbital energies are
often wrong, and are not used. Symmetry labels count only where the integrals agree with them.
"""

import re
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.integrals import (
    MAX_ORBITALS,
    SYMMETRY_TOLERANCE,
    Integrals,
    StoredIntegrals,
    pair_index,
    refuse_fourfold,
)
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.state_request import Irrep, list_multiplicities
from chem_qpe.chemistry.symmetry import find_span, measure_breaking
from chem_qpe.errors import InputError
from chem_qpe.text import located, parse_number, quote

_START = re.compile(r"^[ \t]*[&$][ \t]*FCI\b", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"[&$][ \t]*END\b|/|[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_ENTRY = re.compile(r"\b([A-Z]\w*)\s*=\s*([^\s,=]*)", re.IGNORECASE)
_ISYM = re.compile(r"\bISYM\s*=\s*(\d{1,6})", re.IGNORECASE | re.ASCII)
_ORBSYM = re.compile(r"\bORBSYM\s*=([\d\s,*]*)", re.IGNORECASE | re.ASCII)
_REPEATED = re.compile(r"(?:(\d{1,6})\*)?(\d{1,6})")
# In hartree: the most that a program's noise leaves of an integral that symmetry forbids.
_FORBIDDEN = 1e-5
# A record has five fields, and whatever follows this many is not looked at.
_MAX_FIELDS = 20
_INDEX = re.compile(r"\d{1,6}", re.ASCII)
# Fortran drops the E from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(\.\d+)(-\d{3})\b")
_UNRESTRICTED = (
    "spin-unrestricted (UHF) integrals are not supported. Write the file from RHF or ROHF orbitals."
)


class _Entries(NamedTuple):
    values: Array
    indices: NDArray[np.intp]
    lines: Sequence[int]


def is_fcidump(text: str) -> bool:
    """Tell whether a text has an FCIDUMP's header."""
    return _START.search(text) is not None


def parse_fcidump(text: str, name: str) -> StoredIntegrals:
    """Read a whole, spin-restricted FCIDUMP, or say what is wrong with it."""
    text = re.sub(r"[!#].*", "", text)
    if not (start := _START.search(text)):
        raise InputError(f"{name}, line 1: this is not an FCIDUMP, which starts with '&FCI'.")
    place = f"{name}, line {_line_at(text, start.start())}"
    if not (end := _END.search(text, start.end())):
        raise InputError(f"{place}: the header has no '&END' or '/'. The file may be truncated.")
    header = text[start.end() : end.start()]
    orbitals, electrons, spin = _parse_header(header, place)
    records = _parse_records(text[end.end() :], _line_at(text, end.end()), name)
    _check_indices(records, orbitals, name)
    warnings = _check_whole(records, orbitals, name)
    warnings += _check_eightfold(records, name)
    constant, one_body, two_body = _assemble(records, orbitals, name)
    if electrons % 2 and not spin:  # Some programs write MS2=0 whatever the state.
        spin = 1
        warnings += (f"{place}: NELEC is odd, so MS2=0 is read as 1, which means a doublet.",)
    with located(place):
        _check_counts(orbitals, electrons, abs(spin))
        integrals = Integrals(one_body, two_body, electrons, constant, abs(spin) + 1)
    try:
        irrep = _read_species(header, integrals)
    except InputError as error:
        irrep, warnings = None, (*warnings, f"{name}: {error}")
    return StoredIntegrals(integrals, name, warnings=warnings, irrep=irrep)


def _check_counts(orbitals: int, electrons: int, unpaired: int) -> None:
    if not 1 <= electrons <= 2 * orbitals:
        raise InputError(f"NELEC={electrons}, and must be from 1 to {2 * orbitals}. Correct it.")
    if unpaired + 1 not in (possible := list_multiplicities(orbitals, electrons)):
        raise InputError(
            f"with MS2={unpaired}, {electrons} electrons in {orbitals} orbitals cannot have "
            f"multiplicity {unpaired + 1}. Correct NELEC, or write MS2={possible[0] - 1}."
        )


def _read_species(header: str, integrals: Integrals) -> Irrep | None:
    """Give the symmetry that ISYM asks for. Many programs write 1 whatever the state."""
    if not (isym := _ISYM.search(header)) or int(isym[1]) <= 1:
        return None
    listed = _ORBSYM.search(header)
    labels = [
        int(label) - 1  # Molpro numbers irreps so that these multiply by XOR.
        for repeats, label in _REPEATED.findall(listed[1] if listed else "")
        for _ in range(min(int(repeats or 1), MAX_ORBITALS + 1))
    ]
    wanted = int(isym[1]) - 1
    if (
        len(labels) != len(integrals.one_body)
        or min(labels) < 0
        or len(find_span([*labels, wanted])) > len(find_span(labels))
        or measure_breaking(np.array(labels), integrals.one_body, integrals.two_body) > _FORBIDDEN
    ):
        raise InputError(
            f"ISYM={isym[1]} is left out, since ORBSYM does not give Molpro's labels of these "
            "integrals. Use states to list the low states of every symmetry."
        )
    return Irrep(f"ISYM={isym[1]}", tuple(labels), wanted)


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _parse_header(header: str, place: str) -> tuple[int, int, int]:
    """Give NORB, NELEC and MS2."""
    entries: dict[str, str] = {}
    for key, value in _ENTRY.findall(header.upper()):
        if entries.setdefault(key, value) != value:
            raise InputError(f"{place}: the header gives {key} twice. Keep one.")

    def is_set(key: str) -> bool:
        return entries.get(key, "0").lstrip(".")[:1] not in ("0", "F")

    def read(key: str) -> int:
        if not re.fullmatch(r"[+-]?\d{1,6}", entries.get(key, ""), re.ASCII):
            raise InputError(f"{place}: the header needs a whole number for {key}, as in {key}=2.")
        return int(entries[key])

    if is_set("UHF") or is_set("IUHF"):
        raise InputError(f"{place}: {_UNRESTRICTED}")
    if is_set("TREL"):
        raise InputError(f"{place}: relativistic (TREL) integrals are not supported.")
    orbitals, electrons = read("NORB"), read("NELEC")
    if not 1 <= orbitals <= MAX_ORBITALS:
        raise InputError(
            f"{place}: NORB={orbitals}, and the limit is 1 to {MAX_ORBITALS} orbitals. "
            "Write the file for an active space."
        )
    return orbitals, electrons, read("MS2") if "MS2" in entries else electrons % 2


def _parse_records(body: str, first_line: int, name: str) -> _Entries:
    # Compact arrays and no list of lines, since a small gzip file can unpack to millions of them.
    values, indices, numbers = array("d"), array("i"), array("i")
    body, number, position = _BARE_EXPONENT.sub(r"\1E\2", body).rstrip(), first_line, 0
    for match in re.finditer(r"\S.*", body):
        number, position = number + body.count("\n", position, match.start()), match.end()
        fields = (line := match[0]).split(maxsplit=_MAX_FIELDS)
        try:
            if len(fields) < 5 or not all(map(_INDEX.fullmatch, fields[1:5])):
                raise InputError(_explain_record(line, position == len(body)))
            if fields[5:] and _INDEX.fullmatch(fields[-1]) and _INDEX.fullmatch(fields[-2]):
                raise InputError(f"{quote(line.strip())} has more than four indices.")
            values.append(parse_number(fields[0]))
        except InputError as error:
            raise InputError(f"{name}, line {number}: {error}") from None
        indices.extend(map(int, fields[1:5]))
        numbers.append(number)
    if not values:
        raise InputError(f"{name}, line {first_line}: no integrals follow. The file is truncated.")
    return _Entries(np.array(values), np.array(indices, np.intp).reshape(-1, 4), numbers)


def _explain_record(line: str, is_last: bool) -> str:
    if line.lstrip().startswith("("):
        return "complex integrals are not supported. Write the file from real orbitals."
    advice = "The file is truncated: copy or write it again." if is_last else "Correct this line."
    return f"{quote(line.strip())} is not a value and four orbital numbers. {advice}"


def _check_indices(records: _Entries, orbitals: int, name: str) -> None:
    def refuse(faulty: NDArray[np.bool_], reason: str) -> None:
        if faulty.any():
            raise InputError(f"{name}, line {records.lines[int(faulty.argmax())]}: {reason}")

    highest, given = records.indices.max(axis=1), records.indices > 0
    if highest.max() == 2 * orbitals:
        refuse(highest > orbitals, f"the indices run to twice NORB, and {_UNRESTRICTED}")
    refuse(highest > orbitals, f"an orbital number is above NORB={orbitals}. Check the header.")
    refuse(
        (given[:, 1:] & ~given[:, :-1]).any(axis=1) | (given.sum(axis=1) == 3),
        "the indices must be 'i j k l', 'i j 0 0', 'i 0 0 0' or '0 0 0 0'.",
    )
    refuse(
        np.cumsum(highest == 0) > 1,
        f"a second '0 0 0 0' record marks a block for another spin, and {_UNRESTRICTED}",
    )


def _check_whole(records: _Entries, orbitals: int, name: str) -> tuple[str, ...]:
    """Look for signs of truncation. Programs write the constant last, so it marks the end."""
    ranks = np.count_nonzero(records.indices, axis=1)
    place = f"{name}, line {records.lines[-1]}"
    if 0 not in ranks:
        raise InputError(
            f"{place}: the file is truncated, for it ends without the core energy record. Copy or "
            "write it again. If it is whole and has no core energy, add the line '0.0 0 0 0 0'."
        )
    if 2 not in ranks:
        raise InputError(f"{place}: there are no one-electron integrals. The file is truncated.")
    if unused := sorted(set(range(1, orbitals + 1)) - set(np.unique(records.indices[ranks > 1]))):
        raise InputError(
            f"{place}: orbital {unused[0]} has no integrals. "
            "Check NORB, and that the file is whole."
        )
    if ranks[ranks != 1][-1] == 0:
        return ()
    return (
        f"{name} does not end with its core energy, so there is no telling whether it is "
        "truncated. Check that it is whole.",
    )


def _check_eightfold(records: _Entries, name: str) -> tuple[str, ...]:
    """Refuse a file in which (pq|rs) and (qp|rs) differ, though all else is in order."""
    rows = records.indices.all(axis=1)
    values, (p, q, r, s) = records.values[rows], records.indices[rows].T - 1
    if not ((p < q) | (r < s)).any():  # Most programs write one form of each integral.
        return ()
    # The eight forms of an integral fall into two sets of four, which this sign tells apart.
    eight, sign = _position(p, q, r, s), np.sign((p - q) * (r - s))
    refusal = refuse_fourfold(f"{name}: its integrals")
    if not _copies_agree(eight, values):
        reordered = (_position(p, r, q, s), _position(p, s, q, r))  # Physicists' and OpenFermion's.
        fourfold = _copies_agree(2 * eight + (sign < 0), values)
        if fourfold and not any(_copies_agree(keys, values) for keys in reordered):
            raise refusal
        return ()  # _assemble names the line.
    # Programs leave zeros out, so a set of four that is missing may be zero.
    large = np.abs(values) > SYMMETRY_TOLERANCE
    paired = np.isin(eight, np.intersect1d(eight[sign > 0], eight[sign < 0]))
    if not (large & ~paired & (sign != 0)).any():
        return ()
    forms = ((p, q, r, s), (r, s, p, q), (q, p, s, r))
    listed, *others = (np.ravel_multi_index(form, (MAX_ORBITALS,) * 4) for form in forms)
    if all(np.isin(other[large], listed).all() for other in others):
        raise refusal
    doubt = (
        f"{name} gives (qp|rs) beside (pq|rs) for only some integrals, and the rest are taken as "
        "equal. If they are zero, it has fourfold symmetry, as downfolded Hamiltonians do, which "
        "is not supported, and the energies are wrong."
    )
    return (doubt,) if paired.any() else ()


def _position(*indices: NDArray[np.intp]) -> NDArray[np.intp]:
    return pair_index(pair_index(*indices[:2]), pair_index(*indices[2:]))


def _copies_agree(keys: NDArray[np.intp], values: Array) -> bool:
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.allclose(values[first][which], values, rtol=0, atol=SYMMETRY_TOLERANCE)


def _assemble(records: _Entries, orbitals: int, name: str) -> tuple[float, Array, Array]:
    """Give the constant, h, and (ij|kl) packed by its eightfold symmetry."""
    ranks = np.count_nonzero(records.indices, axis=1)
    i, j, k, m = records.indices.T - 1
    first, second = pair_index(i, j), pair_index(k, m)
    pairs = orbitals * (orbitals + 1) // 2

    def gather(rank: int, positions: NDArray[np.intp], size: int) -> Array:
        rows = np.flatnonzero(ranks == rank)
        packed = np.zeros(size)
        packed[positions[rows]] = records.values[rows]
        agree = np.isclose(packed[positions[rows]], records.values[rows], 0, SYMMETRY_TOLERANCE)
        if not agree.all():
            raise InputError(
                f"{name}, line {records.lines[rows[agree.argmin()]]}: this integral, or one equal "
                "to it by symmetry, comes again with another value. The file must hold real, "
                "spin-restricted integrals in chemists' order, with eightfold symmetry."
            )
        return packed

    one_body = gather(2, first, pairs)[pair_index(*np.indices((orbitals, orbitals)))]
    two_body = gather(4, pair_index(first, second), pairs * (pairs + 1) // 2)
    return float(records.values[ranks == 0][0]), one_body, two_body
