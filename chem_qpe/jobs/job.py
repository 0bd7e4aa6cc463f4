"""A job: what to solve and how, checked, and complete without the files that it came from."""

import hashlib
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.integrals import Integrals, StoredIntegrals
from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.molecules.molecule import (
    Atom,
    Molecule,
    Placeholder,
    describe_basis,
    fill_placeholders,
)
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.symmetry import Frame
from chem_qpe.errors import InputError
from chem_qpe.jobs.molecule import JobKeys
from chem_qpe.jobs.paths import Locator, find_job, read_job
from chem_qpe.jobs.scan import Scan
from chem_qpe.jobs.settings import Settings
from chem_qpe.jobs.yaml_reader import Places, apply_override, set_key
from chem_qpe.text import quote

JobSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    """One calculation, or a scan of them.

    Attributes:
        name: The file's name, or the formula and basis, for display.
        system: The molecule, the integrals that a file held, or those of a caller's object.
        scan: The values of each placeholder that is still to be filled.
        parameters: For one point of a scan, the values that were filled in.
        frame: For such a point, the point group and axes that the scan shares.
        space: And its active space, if that was carried along the scan.
        notes: What a reader must know of how those came about.
        bundled: Whether the job is one of the molecules that come with the package.
        places: Where each key was written, for messages.
    """

    name: str
    system: Molecule | StoredIntegrals | ChosenSpace
    settings: Settings
    scan: Scan = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    frame: Frame | None = None
    space: ChosenSpace | None = None
    notes: tuple[str, ...] = ()
    bundled: bool = False
    places: Places = field(default_factory=Places, compare=False, repr=False)

    @property
    def is_scan(self) -> bool:
        """Whether the job stands for several points."""
        return bool(self.scan)

    def points(self) -> list["Job"]:
        """Give a job for each combination of the scan's values, the last parameter fastest."""
        if not (self.scan and isinstance(self.system, Molecule)):
            return [self]
        grid = (
            dict(zip(self.scan, x, strict=True)) for x in itertools.product(*self.scan.values())
        )
        return [
            replace(self, system=fill_placeholders(self.system, point), scan={}, parameters=point)
            for point in grid
        ]

    def describe(self) -> dict[str, Any]:
        """Give an account of the molecule for JSON, the same however its file was saved."""
        if isinstance(self.system, ChosenSpace):
            return _describe_space(self.system.space)
        if isinstance(self.system, StoredIntegrals):
            return _describe_integrals(self.system.integrals)
        account = {
            "atoms": [_describe_atom(atom) for atom in self.system.atoms],
            "unit": self.system.unit,
            "basis": describe_basis(self.system.basis),
            "charge": self.system.charge,
            "multiplicity": self.system.multiplicity,
        }
        scan = {name: list(values) for name, values in self.scan.items()}
        return account | {"scan": scan} if scan else account

    def blame(self) -> AbstractContextManager[None]:
        """Put the file and line in front of any InputError that names a key. Blocks may nest."""
        return _blame(self.places)


def load_job(
    source: JobSource, overrides: Sequence[str] = (), keys: Mapping[str, Any] | None = None
) -> Job:
    """Read and check a job.

    Args:
        source: A mapping of the job's keys, or the path of a YAML or JSON job, a geometry, an
            FCIDUMP or OpenFermion's HDF5, or the name of a bundled molecule.
        overrides: KEY=VALUE strings that replace the job's own values.
        keys: Values from Python that do the same.
    """
    data: object
    if isinstance(source, Mapping):
        data, places, path, bundled = source, Places(), Path(), False
    elif isinstance(source, str | os.PathLike) and os.fspath(source) and "\0" not in str(source):
        path, bundled = find_job(Path(source))
        data, places = read_job(path, path.name if bundled else str(path))
    else:
        raise InputError(f"a job is a path or a mapping, not {quote(source)}.")
    if not isinstance(data, Mapping):
        raise InputError(
            f"{places.origin}, line 1: this is not a job, which has keys such as 'geometry:' and "
            f"'basis:'. It holds {'nothing' if data is None else quote(data)}."
        )
    values = dict(data)
    for override in overrides:
        values, places = apply_override(values, places, override)
    for key, value in (keys or {}).items():
        values, places = set_key(values, places, [key], value, f"the argument {key}")
    with _blame(places):
        read = JobKeys.read(values)
        system = read.read_system(Locator(path.parent, places))
    name = path.name or system.label
    return Job(name, system, read.extract_settings(), read.scan, bundled=bundled, places=places)


@contextmanager
def _blame(places: Places) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.key is None or not (place := places.find(error.key)):
            raise
        if error.key == "multiplicity" and place == places.origin:
            place = places.find("charge")  # The default multiplicity disagrees with the charge.
        raise InputError(f"{place}: {error}") from None


def _describe_atom(atom: Atom) -> list[str | float]:
    """Give the label and x, y, z, or the atom's row of a Z-matrix."""
    values = [str(x) if isinstance(x, Placeholder) else x for x in atom.position]
    if atom.anchors is None:
        return [atom.label, *values]
    pairs = zip(atom.anchors, values, strict=True)
    return [atom.label, *(field for anchor, value in pairs for field in (anchor + 1, value))]


def _describe_integrals(integrals: Integrals) -> dict[str, Any]:
    digest = hashlib.sha256()
    for numbers in (integrals.constant, integrals.one_body, integrals.two_body):
        digest.update(np.asarray(numbers + 0.0, dtype="<f8").tobytes())  # −0.0 + 0.0 is 0.0.
    return {
        "integrals_sha256": digest.hexdigest(),
        "orbitals": len(integrals.one_body),
        "electrons": integrals.electrons,
        "multiplicity": integrals.multiplicity,
    }


def _describe_space(space: ActiveSpace) -> dict[str, Any]:
    """Describe a caller's object in a way that is blind to an SCF's rounding."""
    return {
        "orbitals": space.orbitals,
        "electrons": [len(spin) for spin in space.hartree_fock],
        "hartree_fock_energy": round(hartree_fock_energy(space), 6),
        "integral_norms": [
            round(float(np.linalg.norm(integrals)), 5)
            for integrals in (space.one_body, space.two_body)
        ],
    }
