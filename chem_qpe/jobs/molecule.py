"""The keys of a job that say what to solve: `geometry` and `basis` in each form, or integrals."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from chem_qpe.chemistry.integrals import StoredIntegrals
from chem_qpe.chemistry.molecules import molecule
from chem_qpe.chemistry.molecules.molecule import Atom, Basis, ElementBasis, Molecule
from chem_qpe.errors import InputError
from chem_qpe.inputs.basis_files import parse_basis
from chem_qpe.inputs.hints import Geometry, settle_molecule
from chem_qpe.inputs.molecule_block import parse_block
from chem_qpe.inputs.other_programs import recognizing
from chem_qpe.inputs.rows import split_entries
from chem_qpe.jobs.paths import (
    GEOMETRY_SUFFIXES,
    MAX_BASIS_BYTES,
    MAX_TEXT_BYTES,
    Locator,
    find_suffix,
    parse_geometry,
    read_fcidump,
    read_geometry,
    read_hdf5,
    read_lines,
)
from chem_qpe.jobs.scan import Scan, check_commas, check_placeholders, parse_scan
from chem_qpe.jobs.schema import integer_in
from chem_qpe.jobs.settings import Settings
from chem_qpe.text import TextLine, quote, simplify, suggest

_DEFAULT = "default"
_SOURCES = ("geometry", "fcidump", "molecular_data")
# Bounds that only keep absurd numbers out: the electron count sets the real ones.
_MAX_CHARGE = _MAX_MULTIPLICITY = 1000


def _read_geometry(value: object, locator: Locator, scanned: Collection[str]) -> Geometry:
    """Read text, a list of atoms, or the file that a path names."""
    if isinstance(value, Path) or (isinstance(value, str) and _is_geometry_path(value, locator)):
        geometry = read_geometry(locator.locate(value, "geometry"), scanned)
    elif isinstance(value, str):
        with recognizing(value, "geometry"):
            geometry = parse_geometry(_split_text(value, "geometry", locator), scanned=scanned)
    elif isinstance(value, list | tuple):
        entries = ((locator.place_line("geometry", n), entry) for n, entry in enumerate(value))
        geometry = parse_block(split_entries(entries), scanned)
    else:
        raise InputError(
            "geometry must be lines of atoms, a list of [symbol, x, y, z], or a file's path.",
            key="geometry",
        )
    if not any(atom.protons for atom in geometry.atoms):
        raise InputError("the geometry is empty: it has no atoms with a nucleus.", key="geometry")
    return geometry


def _read_basis(value: object, atoms: Sequence[Atom], locator: Locator) -> Basis:
    """Read a name or a file, or a mapping that gives one to each element."""
    by_element = isinstance(value, Mapping)
    entries = _check_entries(value) if isinstance(value, Mapping) else {_DEFAULT: ("basis", value)}
    sources = {name: _read_source(source, key, locator) for name, (key, source) in entries.items()}
    basis: dict[str, str | ElementBasis] = {}
    for symbol in dict.fromkeys(atom.symbol for atom in atoms if atom.symbol != molecule.DUMMY):
        if (name := symbol if symbol in entries else _DEFAULT) not in entries:
            raise InputError(f"basis: {symbol} has none. Add {symbol}, or {_DEFAULT}.", key="basis")
        if isinstance(source := sources[name], str):
            basis[symbol] = source
        elif symbol in source and source[symbol].shells:
            basis[symbol] = source[symbol]
        else:
            example = (
                f"{symbol}: def2-svp" if by_element else f"{{default: FILE, {symbol}: def2-svp}}"
            )
            raise InputError(
                f"basis: the file has no functions for {symbol}. Add them, or give {symbol} a "
                f"basis of its own, as in {example}.",
                key=entries[name][0],
            )
    first, *others = basis.values()
    return first if isinstance(first, str) and all(first == other for other in others) else basis


def _is_geometry_path(text: str, locator: Locator) -> bool:
    """Tell whether `geometry` names a file. One word does, unless it is an element's symbol."""
    if not (text := text.strip()) or "\n" in text:
        return False
    word = re.fullmatch(r"[^\s,;]+", text) is not None and text not in molecule.ATOMIC_NUMBERS
    return word or find_suffix(Path(text)) in GEOMETRY_SUFFIXES or locator.exists(text, "geometry")


def _split_text(text: str, key: str, locator: Locator) -> list[TextLine]:
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"{key} is too long. The limit is {MAX_TEXT_BYTES:,} characters.", key=key)
    lines = enumerate(simplify(text).split("\n"))
    return [TextLine(locator.place_line(key, n), line) for n, line in lines]


def _check_entries(mapping: Mapping[object, object]) -> dict[str, tuple[str, object]]:
    """Give the dotted key and the value for each element, and for the default."""
    entries: dict[str, tuple[str, object]] = {}
    for written, value in mapping.items():
        word, key = str(written).strip(), f"basis.{written}"
        if not (name := _DEFAULT if word.lower() == _DEFAULT else molecule.find_element(word)):
            advice = "Use symbols such as H, which cover isotopes and ghosts too, or default."
            if word.endswith(")"):
                advice = "Put a name that has a comma in quotes, as in '6-31g(d,p)'."
            raise InputError(
                f"basis: {quote(written)} is not an element. {suggest(word, [_DEFAULT], advice)}",
                key=key,
            )
        if name in entries:
            raise InputError(f"basis: {name} is given twice. Keep one.", key=key)
        entries[name] = key, value
    return entries


def _read_source(value: object, key: str, locator: Locator) -> str | dict[str, ElementBasis]:
    """Give a library name as it is, and read a file or the text of one."""
    if not isinstance(value, str | Path) or not str(value).strip():
        raise InputError(
            f"basis: give a name, a file's path, or one for each element, not {quote(value)}.",
            key=key,
        )
    if isinstance(value, str) and "\n" in value.strip():
        with recognizing(value, key):
            return parse_basis(_split_text(value, key, locator), "custom")
    if isinstance(value, str) and not _is_basis_path(value.strip(), key, locator):
        return value.strip()
    path = locator.locate(value, key)
    with recognizing(path):
        return parse_basis(read_lines(path, MAX_BASIS_BYTES), path.name)


def _is_basis_path(word: str, key: str, locator: Locator) -> bool:
    """Tell whether `basis` names a file. The library's names, with no point or slash, win."""
    if re.search(r"[./\\]", word):
        return True
    if not locator.exists(word, key):
        return False
    from chem_qpe.chemistry.molecules.basis_library import find_key

    return find_key(word) is None


class JobKeys(Settings):
    """Every key of a job."""

    geometry: Any = None
    basis: Any = None
    unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(molecule.parse_unit)] = "angstrom"
    charge: Annotated[int, integer_in(-_MAX_CHARGE, _MAX_CHARGE)] = 0
    multiplicity: Annotated[int, integer_in(1, _MAX_MULTIPLICITY)] | None = None
    fcidump: Path | None = None
    molecular_data: Path | None = None
    scan: Annotated[Scan, BeforeValidator(parse_scan)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        given = [key for key in _SOURCES if key in self.model_fields_set]
        if not given:
            raise InputError("there is no molecule. Give geometry, fcidump or molecular_data.")
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} are both given. Keep one.", key=given[1])
        if given == ["geometry"] and self.basis is None:
            raise InputError(
                "a geometry needs a basis. Add one to the job, as in 'basis: sto-3g', or pass "
                "--set basis=sto-3g.",
                key="basis",
            )
        for key in ("basis", "unit", "charge", "scan"):
            if given != ["geometry"] and key in self.model_fields_set:
                raise InputError(
                    f"{key} does not apply to {given[0]}, whose integrals are fixed. Remove it.",
                    key=key,
                )
        return self

    def extract_settings(self) -> Settings:
        """Give the keys that say how to run."""
        return Settings(**{key: getattr(self, key) for key in Settings.model_fields})

    def read_system(self, locator: Locator) -> Molecule | StoredIntegrals:
        """Read the molecule or the integrals."""
        if self.fcidump is not None:
            stored = read_fcidump(locator.locate(self.fcidump, "fcidump"))
        elif self.molecular_data is not None:
            stored = read_hdf5(locator.locate(self.molecular_data, "molecular_data"))
        else:
            return self._read_molecule(locator)
        if self.multiplicity is None:
            return stored
        integrals = replace(stored.integrals, multiplicity=self.multiplicity)
        return replace(stored, integrals=integrals, energy=None)

    def _read_molecule(self, locator: Locator) -> Molecule:
        geometry = _read_geometry(self.geometry, locator, self.scan)
        check_placeholders(geometry.atoms, self.scan)
        geometry = replace(geometry, notes=geometry.notes + check_commas(self.scan, locator.places))
        basis = _read_basis(self.basis, geometry.atoms, locator)
        given = self.model_dump(include=self.model_fields_set & {"unit", "charge", "multiplicity"})
        return settle_molecule(geometry, basis, given, spins_named=isinstance(self.states, dict))
