"""The keys of a job that say what to solve, and the molecule or integrals that they give."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from chem_qpe.chemistry.elements import ATOMIC_NUMBERS
from chem_qpe.chemistry.files.cartesian import parse_lines, parse_list
from chem_qpe.chemistry.geometry import Atom, Molecule
from chem_qpe.chemistry.integrals import StoredIntegrals
from chem_qpe.errors import InputError
from chem_qpe.jobs.paths import read_fcidump, read_hdf5, read_xyz
from chem_qpe.jobs.scan import Scan, check_placeholders, parse_scan
from chem_qpe.jobs.schema import integer_in
from chem_qpe.jobs.settings import Settings
from chem_qpe.jobs.yaml_reader import Places
from chem_qpe.text import choose, quote

_SOURCES = ("geometry", "fcidump", "molecular_data")
_UNITS = {
    **dict.fromkeys(["angstrom", "angstroms", "ångström", "ang", "å", "a"], "angstrom"),
    **dict.fromkeys(["bohr", "bohrs", "au", "a.u."], "bohr"),
}
# Bounds that only keep absurd numbers out: the electron count sets the real ones.
_MAX_CHARGE = _MAX_MULTIPLICITY = 1000


def _read_unit(value: object) -> str:
    try:
        return _UNITS[choose(value, _UNITS)]
    except InputError:
        raise InputError(f"unknown unit {quote(value)}. Choose angstrom or bohr.") from None


class JobKeys(Settings):
    """Every key of a job."""

    geometry: Any = None
    basis: str | None = None
    unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(_read_unit)] = "angstrom"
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

    def read_system(self, folder: Path, places: Places) -> Molecule | StoredIntegrals:
        """Read the molecule or the integrals. Paths in a job file are relative to its folder."""
        if self.fcidump is not None:
            stored = read_fcidump(_locate(self.fcidump, "fcidump", folder, places))
        elif self.molecular_data is not None:
            stored = read_hdf5(_locate(self.molecular_data, "molecular_data", folder, places))
        else:
            atoms = _read_atoms(self.geometry, folder, places)
            if not atoms:
                raise InputError("the geometry has no atoms.", key="geometry")
            check_placeholders(atoms, self.scan)
            basis = str(self.basis).strip()
            # Naming the spins that are wanted says enough about an odd electron.
            electrons = sum(ATOMIC_NUMBERS[atom.symbol] for atom in atoms) - self.charge
            lowest = 1 + (electrons % 2 and isinstance(self.states, dict))
            return Molecule(atoms, basis, self.unit, self.charge, self.multiplicity or lowest)
        if self.multiplicity is None:
            return stored
        return replace(stored, integrals=replace(stored.integrals, multiplicity=self.multiplicity))


def _read_atoms(geometry: object, folder: Path, places: Places) -> tuple[Atom, ...]:
    def place(index: int) -> str:
        if places.origin:
            return places.find(f"geometry.{index}")
        return f"geometry, line {index + 1}"

    if isinstance(geometry, Path) or (isinstance(geometry, str) and _is_path(geometry)):
        return read_xyz(_locate(Path(str(geometry).strip()), "geometry", folder, places))
    if isinstance(geometry, str):
        return parse_lines((place(n), line) for n, line in enumerate(geometry.split("\n")))
    if isinstance(geometry, list | tuple):
        return parse_list((place(n), entry) for n, entry in enumerate(geometry))
    raise InputError(
        "geometry must be lines of atoms, a list of [symbol, x, y, z], or an .xyz file's path.",
        key="geometry",
    )


def _is_path(geometry: str) -> bool:
    return re.fullmatch(r".*\.xyz|[^\s,;]+", geometry.strip(), re.IGNORECASE) is not None


def _locate(path: Path, key: str, folder: Path, places: Places) -> Path:
    """Find a file that a key names. A path on the command line starts from the current folder."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user.)
    if not places.find(key).startswith("--set"):
        path = folder / path
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises for an impossible name.)
        raise InputError(
            f"{key}: there is no file {str(path)!r}. Paths in a job file start from its folder.",
            key=key,
        )
    return path
