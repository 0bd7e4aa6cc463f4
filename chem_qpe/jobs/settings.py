"""How a run is done: the keys of a job other than the molecule itself."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from chem_qpe.backends.simulators import Backend, Processor
from chem_qpe.chemistry.start_states.given_states import GivenState
from chem_qpe.chemistry.start_states.reference import ReferenceSpec
from chem_qpe.chemistry.start_states.reference_key import (
    asks_dmrg,
    parse_reference,
    spell_reference,
)
from chem_qpe.chemistry.state_request import StatesSpec, parse_states
from chem_qpe.circuits.mapping import Mapping as QubitMapping
from chem_qpe.errors import InputError
from chem_qpe.estimation.types import SMALLEST_OVERLAP, Method, Multipliers
from chem_qpe.jobs.schema import Section, check_range, integer_in, normalize_key, number_in, one_of
from chem_qpe.text import as_integer, as_number, quote, suggest

# CODATA 2018.
EV_PER_HARTREE = 27.211386245988
_UNITS_PER_HARTREE = {
    **dict.fromkeys(["Ha", "hartree", "Eh", "au", "a.u."], 1.0),
    **dict.fromkeys(["mHa", "millihartree", "mhartree", "mEh", "mH"], 1e3),
    **dict.fromkeys(["uHa", "µHa", "μHa", "microhartree", "uEh"], 1e6),
    **dict.fromkeys(["cm-1", "cm^-1", "cm⁻¹", "1/cm"], 219474.6313632),
    "eV": EV_PER_HARTREE,
    "meV": 1e3 * EV_PER_HARTREE,
    "kcal/mol": 627.5094740631,
    "kJ/mol": 2625.4996394799,
}
_QUANTITY = re.compile(r"([-+\d.,]+(?:[ed][-+]?\d+)?)\s*([^\W\d].*|1/cm)", re.IGNORECASE)
# In hartree. Double precision holds a total energy no better, and a coarser one tells nothing.
_ENERGY_RANGE = (1e-12, 1.0)
# In atomic units. Wider than any use, and narrow enough that step counts stay finite.
_STEP_RANGE = (1e-6, 1e3)
_TIME_RANGE = (1e-3, 1e15)
# No device runs more shots of one circuit.
_MAX_SHOTS = 10**12
# No active space that circuits are built for takes more shells.
_MAX_LABELS = 64


def _read_energy(value: object) -> float:
    """Read a number of hartree, or a number and its unit."""
    match = _QUANTITY.fullmatch(str(value).strip())
    if not match or re.fullmatch(r"[ed][-+]?\d+", match[2], re.IGNORECASE):
        return as_number(value)
    for unit, per_hartree in _UNITS_PER_HARTREE.items():
        if unit.lower() == match[2].lower().replace(" ", ""):
            return as_number(match[1]) / per_hartree
    advice = suggest(match[2], ["Ha", "mHa", "uHa", "eV", "meV", "kcal/mol", "kJ/mol", "cm-1"])
    raise InputError(f"unknown unit {quote(match[2])}. {advice}")


def _read_order(value: object) -> int:
    if (order := as_integer(value)) not in (1, 2, 4):
        raise InputError(f"there is no formula of order {order}. Choose 1, 2 or 4.")
    return order


def _read_step(value: object) -> float | str:
    return "auto" if str(value).lower() == "auto" else check_range(as_number(value), *_STEP_RANGE)


def _read_taper(value: object) -> object:
    return None if str(value).lower() == "auto" else value


def _read_orbitals(value: object) -> int | tuple[int, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        return check_range(as_integer(value), 1, math.inf)
    numbers = tuple(map(as_integer, value))
    if not numbers or min(numbers) < 1 or len(set(numbers)) < len(numbers):
        raise InputError("list each orbital once, by its number. The lowest is 1, not 0.")
    return numbers


def _read_labels(value: object) -> tuple[str, ...]:
    labels = value.split(",") if isinstance(value, str) else value
    if not isinstance(labels, list | tuple) or not 0 < len(labels) <= _MAX_LABELS:
        raise InputError(f"list 1 to {_MAX_LABELS} atomic shells, as in [Fe 3d, O 2p].")
    for label in labels:
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"{quote(label)} is not an atomic shell, such as 'Fe 3d'.")
    return tuple(" ".join(label.split()) for label in labels)


Compilation = Literal["steps", "whole"]
Formula = Literal["auto", "pauli", "factorized"]
Relativity = Literal["x2c"]
Correction = Literal["nevpt2"]
Energy = Annotated[float, number_in(*_ENERGY_RANGE, _read_energy)]
ReferenceKey = Annotated[
    ReferenceSpec | GivenState, PlainValidator(parse_reference), PlainSerializer(spell_reference)
]
Time = Annotated[float, number_in(*_TIME_RANGE)]


class Trotter(Section):
    """The product formula: its kind, its physical order, and its step in atomic units."""

    order: Annotated[Literal[1, 2, 4], BeforeValidator(_read_order)] = 2
    step: Annotated[Literal["auto"] | float, BeforeValidator(_read_step)] = "auto"
    formula: Annotated[Formula, one_of(Formula)] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _keep_strings(cls, data: object) -> object:
        """Choose the Pauli formula for a job that gives an order and no formula."""
        if isinstance(data, Mapping):
            given = {normalize_key(key) for key, value in data.items() if value is not None}
            if "order" in given and "formula" not in given:
                return {k: v for k, v in data.items() if v is not None} | {"formula": "pauli"}
        return data


class Noise(Section):
    """Simulated noise: a depolarising probability per gate, or τ in a signal decay e^{−t/τ}."""

    depolarizing: Annotated[float, number_in(0, 1)] = 0.0
    decay_time: Time | None = None


class Shots(Section):
    """Limits on the shots of each circuit, and a budget for those of the whole job."""

    min: Annotated[int, integer_in(1, _MAX_SHOTS)] | None = None
    max: Annotated[int, integer_in(1, _MAX_SHOTS)] | None = None
    total: Annotated[int, integer_in(1, math.inf)] | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for name in ("max", "total"):
            if (self.min or 1) > (getattr(self, name) or math.inf):
                raise InputError(f"{name} is below min, so no circuit could run.", key=name)
        return self


def _read_seconds(value: object) -> float:
    try:
        return check_range(as_number(value), 1e-9, 0.1)
    except InputError as error:
        raise InputError(f"{error} Give it in seconds, as in 50e-9.") from None


class SurfaceCode(Section):
    """A machine's physical error rate, and the seconds of a gate and of a measurement."""

    # The code's threshold is 1e-2, and qdk counts time in whole nanoseconds.
    error_rate: Annotated[float, number_in(1e-9, 5e-3)] = 1e-3
    gate_time: Annotated[float, BeforeValidator(_read_seconds)] = 50e-9
    measurement_time: Annotated[float, BeforeValidator(_read_seconds)] = 100e-9


def _read_surface_code(value: object) -> object:
    if isinstance(value, Mapping | SurfaceCode | None):
        return value
    try:
        return {} if TypeAdapter(bool).validate_python(value) else None
    except ValueError:
        raise InputError(
            f"give true, or keys as in {{error_rate: 1e-3}}, not {quote(value)}."
        ) from None


class ActiveOrbitals(Section):
    """The active electrons, and their orbitals as a count or as numbers that start at 1.

    A count alone takes natural orbitals, and `atomic` takes those nearest to some atomic ones.
    `optimize` asks for CASSCF, and `follow` carries the orbitals along a scan.
    """

    electrons: Annotated[int, integer_in(1, math.inf)] | None = None
    orbitals: Annotated[int | tuple[int, ...], BeforeValidator(_read_orbitals)] | None = None
    atomic: Annotated[tuple[str, ...], BeforeValidator(_read_labels)] | None = None
    optimize: bool = False
    follow: bool = True

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.atomic and (self.electrons or self.orbitals):
            raise InputError("atomic chooses the electrons and orbitals. Give it alone.")
        if not (self.atomic or self.orbitals):
            raise InputError("orbitals is missing. Give it, or atomic.", key="orbitals")
        if isinstance(self.orbitals, tuple) and not self.electrons:
            raise InputError("electrons is missing, which a list of orbitals needs.", "electrons")
        return self


class Settings(Section):
    """The options of a run, in hartree and atomic units. docs/job-file.md explains each."""

    accuracy: Energy = 1.6e-3
    min_overlap: Annotated[float, number_in(SMALLEST_OVERLAP, 1)] = 0.05
    resolution: Energy | None = None
    seed: Annotated[int, integer_in(0, math.inf)] | None = None
    states: Annotated[StatesSpec, BeforeValidator(parse_states)] | None = None
    reference: ReferenceKey | None = None
    trotter: Trotter = Trotter()
    estimator: Annotated[Method, one_of(Method)] = "likelihood"
    multipliers: Annotated[Multipliers, one_of(Multipliers)] = "largest"
    mapping: Annotated[QubitMapping, one_of(QubitMapping)] = "jordan-wigner"
    backend: Annotated[Backend, one_of(Backend)] = "sector"
    taper: Annotated[bool | None, BeforeValidator(_read_taper)] = None
    device: Annotated[Processor, one_of(Processor)] | None = None
    compile: Annotated[Compilation, one_of(Compilation)] = "steps"
    max_time: Time | None = None
    shots: Shots = Shots()
    noise: Noise = Noise()
    frozen_core: bool = False
    active_space: ActiveOrbitals | None = None
    relativistic: Annotated[Relativity, one_of(Relativity)] | None = None
    correction: Annotated[Correction, one_of(Correction)] | None = None
    spectrum: bool = False
    assume_overlap: Annotated[float, number_in(1e-6, 1)] | None = None
    surface_code: Annotated[SurfaceCode | None, BeforeValidator(_read_surface_code)] = None

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        pure = self.backend in ("cirq", "qsim")
        if self.backend == "files" and self.noise != Noise():
            raise InputError("backend: files simulates nothing. Remove noise.", key="noise")
        if self.device and (pure or self.noise != Noise()):
            key = "backend" if pure else "noise"
            raise InputError(
                f"{self.device} is simulated with its own calibrated noise. Remove {key}.", key=key
            )
        if self.noise.depolarizing and pure:
            raise InputError(
                f"the {self.backend} backend cannot apply noise.depolarizing. Set backend: "
                "density-matrix, or sector for a model of it.",
                key="noise.depolarizing",
            )
        if self.noise.decay_time and (self.backend != "sector" or self.compile != "steps"):
            raise InputError(
                "noise.decay_time needs backend: sector, and compile: steps.", "noise.decay_time"
            )
        return self

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if self.states and self.reference and not self.uses_block2:
            raise InputError(
                "states and reference are both given. states chooses its own references, so keep "
                "one of the two.",
                key="reference",
            )
        space = self.active_space
        if (
            isinstance(self.reference, GivenState)
            and space
            and (space.optimize or not space.electrons)
        ):
            raise InputError(
                "your state is written in your own orbitals, and an automatic or optimized "
                "active_space would change them. Give its electrons and orbitals, or pass a CASCI "
                "or CASSCF object.",
                key="active_space",
            )
        if self.spectrum and (
            self.reference not in (None, "hartree-fock") or self.estimator != "likelihood"
        ):
            key = "reference" if self.estimator == "likelihood" else "estimator"
            raise InputError(
                "spectrum makes its own start states, and needs the error bars of the likelihood "
                f"estimator. Remove {key}.",
                key=key,
            )
        return self

    @model_validator(mode="after")
    def _check_shots(self) -> Self:
        if (self.shots.min or 1) > 1 and self.estimator != "likelihood":
            raise InputError(
                f"the {self.estimator} estimator fixes its own shots. Remove shots.min, or use "
                "estimator: likelihood.",
                key="shots.min",
            )
        return self

    @model_validator(mode="after")
    def _check_formula(self) -> Self:
        if self.trotter.formula == "factorized" and (conflicts := self._list_conflicts()):
            raise InputError(
                f"the factorized formula cannot be combined with {' or '.join(conflicts)}. It is "
                "of order 2, in Trotter steps on all Jordan-Wigner qubits. Remove one of the two.",
                key="trotter.formula",
            )
        return self

    def _list_conflicts(self) -> list[str]:
        given = {
            f"order: {self.trotter.order}": self.trotter.order != 2,
            f"mapping: {self.mapping}": self.mapping != "jordan-wigner",
            "taper: true": self.taper,
            "compile: whole": self.compile == "whole",
        }
        return [name for name, conflict in given.items() if conflict]

    @property
    def uses_block2(self) -> bool:
        """Whether the start states come from block2's DMRG."""
        return asks_dmrg(self.reference)

    @property
    def seeks_lowest(self) -> bool:
        """Whether the start states are meant to hold the lowest state."""
        return self.reference in (None, "hartree-fock") or self.uses_block2

    @property
    def may_factorize(self) -> bool:
        """Whether the job names the factorized formula, or leaves the choice open."""
        is_open = self.trotter == Trotter() and not self._list_conflicts()
        return is_open or self.trotter.formula == "factorized"

    def list_unused(self, has_states: bool) -> dict[str, str]:
        """Give each key that has no effect with the reason, where states are asked for or not."""
        unused = dict.fromkeys(["assume_overlap", "surface_code"], "only resources uses it")
        if has_states and not self.uses_block2:
            unused["reference"] = "each state gets a reference of its own"
        if has_states and (self.states or not self.spectrum):
            unused["min_overlap"] = "each state is sought in a reference that is made for it"
        if self.estimator not in ("pencil", "qeep"):
            unused["multipliers"] = "only the pencil and qeep estimators have multipliers"
        return unused

    def describe(self) -> dict[str, Any]:
        """Give every option under its job key."""
        options = self.model_dump(mode="json")
        if self.active_space:
            options["active_space"] = self.active_space.model_dump(
                mode="json", exclude_defaults=True
            )
        return options | ({} if self.states or self.reference else {"reference": "hartree-fock"})
