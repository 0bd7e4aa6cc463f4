"""The keys of a job that say what to solve, and the molecule or integrals that they give."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from chem_qpe.chemistry.claims import settle_molecule
from chem_qpe.chemistry.geometry import Molecule, parse_unit
from chem_qpe.chemistry.integrals import StoredIntegrals
from chem_qpe.errors import InputError
from chem_qpe.jobs.molecule import read_basis, read_geometry
from chem_qpe.jobs.paths import Locator, read_fcidump, read_hdf5
from chem_qpe.jobs.scan import Scan, check_commas, check_placeholders, parse_scan
from chem_qpe.jobs.schema import integer_in
from chem_qpe.jobs.settings import Settings

_SOURCES = ("geometry", "fcidump", "molecular_data")
# Bounds that only keep absurd numbers out: the electron count sets the real ones.
_MAX_CHARGE = _MAX_MULTIPLICITY = 1000


class JobKeys(Settings):
    """Every key of a job."""

    geometry: Any = None
    basis: Any = None
    unit: Annotated[Literal["angstrom", "bohr"], BeforeValidator(parse_unit)] = "angstrom"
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
        geometry = read_geometry(self.geometry, locator, self.scan)
        check_placeholders(geometry.atoms, self.scan)
        geometry = replace(geometry, notes=geometry.notes + check_commas(self.scan, locator.places))
        basis = read_basis(self.basis, geometry.atoms, locator)
        given = self.model_dump(include=self.model_fields_set & {"unit", "charge", "multiplicity"})
        return settle_molecule(geometry, basis, given, spins_named=isinstance(self.states, dict))
