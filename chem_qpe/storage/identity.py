"""Whose counts a record holds: the molecule and the sampler, as far as they can be told."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from numbers import Real
from typing import Any

from chem_qpe.backends.vendors import find_target
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.target import ExecutionTarget

_PACKAGES = ("chem-qpe", "cirq-core", "openfermion", "pyscf", "numpy", "scipy", "numba")
# A sampler's attributes with such names say what it does to a circuit, so they must not change.
_DEFINING = re.compile(
    "noise|decay|depolari|damping|dephas|error_rate|fidelity|visibility|readout"
    "|device|processor|target|backend"
)
# Unless they tell of its passing status. One of Google's processors keeps that under its own name.
_PASSING = re.compile(
    r"status|state$|queue|pending|cache|last|latest|recent|calls|jobs|busy|online|available|uptime"
    r"|(^|\.)processor\.processor$"
)
# The trait that names a vendor's machine. Records of format 2 may lack it.
TARGET = "vendor's target"
# These may hold what a record, which people share, must never store.
_SECRET = re.compile("key|token|secret|passw|credential")
# How far samplers and noise models that wrap others are followed.
_MAX_DEPTH = 3
# A longer description is stored as its digest.
_MAX_LENGTH = 100
# Ends the name of a trait that is an object of its own, passed beside the sampler or in its place.
ARGUMENT = " argument"
# The settings that choose the Hamiltonian or a built-in sampler.
_FIXED_SETTINGS = ("frozen_core", "active_space", "backend", "noise")
# More of them, with the values of a record that was made without them.
_LATER_SETTINGS = {"device": None, "compile": "steps", "relativistic": None}


@dataclass(frozen=True)
class Identity:
    """A run as its record sees it.

    Attributes:
        system: The job's account of its molecule.
        settings: Every option. A caller's sampler gives its class's name as the backend.
        sampler: The traits of a caller's sampler, device and noise model, or None without any.
    """

    system: dict[str, Any]
    settings: dict[str, Any]
    sampler: dict[str, str] | None

    def differences(self, other: "Identity") -> list[str]:
        """Name what keeps the two from sharing counts."""
        names = ["molecule"] if self._molecule != other._molecule else []
        for key in _FIXED_SETTINGS:
            if _given(self.settings[key]) != _given(other.settings[key]):
                names.append(key)
        for key, default in _LATER_SETTINGS.items():
            if self.settings.get(key, default) != other.settings.get(key, default):
                names.append(key)
        if "backend" not in names:
            known = self.sampler is not None and other.sampler is not None
            for trait in filter(_DEFINING.search, self.changed_traits(other)):
                if trait.endswith(ARGUMENT):
                    names.append(f"the {trait}")
                elif known:
                    names.append(f"the sampler's {trait}")
        return names

    @property
    def _molecule(self) -> dict[str, Any]:
        """A space that we cut from a caller's object may be cut otherwise by a later release."""
        cut = self.settings["frozen_core"] or self.settings["active_space"]
        if cut and "hartree_fock_energy" in self.system:
            return {"hartree_fock_energy": self.system["hartree_fock_energy"]}
        return self.system

    def changed_traits(self, other: "Identity") -> list[str]:
        """Name the traits in which two callers' samplers differ."""
        ours, theirs = self.sampler or {}, other.sampler or {}
        names = (name for name in sorted(ours | theirs) if ours.get(name) != theirs.get(name))
        unknown = () if TARGET in ours and TARGET in theirs else (TARGET,)
        return [name for name in names if name not in unknown and not _PASSING.search(name)]


def identify(job: Job, target: ExecutionTarget) -> Identity:
    """Name the caller's objects among the job's settings, and take their traits."""
    settings, sampler, traits = job.settings.describe(), target.sampler, None
    settings["backend"] = target.backend if sampler is None else type(sampler).__name__
    if target.is_qiskit:
        backend = vars(sampler)["backend"]
        settings["backend"], traits = type(backend).__name__, _find_qiskit_traits(backend)
    elif sampler is not None:
        traits = _find_traits(sampler) | ({TARGET: name} if (name := find_target(sampler)) else {})
    if target.device is not None:
        settings["device"] = type(target.device).__name__
        traits = (traits or {}) | {"device" + ARGUMENT: _describe_part(target.device)}
    if (noise := target.noise_model) is not None:
        from chem_qpe.backends.devices.gate_errors import describe_effect

        settings["noise_model"] = name = _describe_part(noise)
        traits = (traits or {}) | {"noise_model" + ARGUMENT: f"{name}, {describe_effect(noise)}"}
    return Identity(job.describe(), settings, traits)


def asks_the_same(stored: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Compare all settings but what the circuits ran on. Keys added since get their defaults."""
    left_out = {"backend", "noise", "device", "noise_model"}
    if stored.get("shots") is None:  # A result from before that key answers under any limits.
        left_out.add("shots")
    if "formula" not in stored["trotter"] and settings["trotter"]["formula"] != "factorized":
        stored = stored | {"trotter": settings["trotter"] | stored["trotter"]}
    theirs, ours = (
        Settings.read({key: value for key, value in each.items() if key not in left_out})
        for each in (stored, settings)
    )
    return theirs == ours


@cache
def find_versions() -> dict[str, str]:
    """Give this process's versions of the package and of those that it leans on."""
    versions = dict.fromkeys(_PACKAGES, "not installed")
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions[package] = distribution.version
            break
    return versions


def _find_traits(thing: object, depth: int = _MAX_DEPTH) -> dict[str, str]:
    """Describe a sampler by its numbers, its noise and device, and the samplers that it wraps."""
    traits = {}
    for attribute, value in getattr(thing, "__dict__", {}).items() if depth else ():
        name = attribute.strip("_").lower()
        if _SECRET.search(name):
            continue
        if hasattr(value, "run_sweep"):
            traits[f"{name}.backend"] = type(value).__name__
            traits |= {f"{name}.{k}": v for k, v in _find_traits(value, depth - 1).items()}
        elif isinstance(value, Real) or _DEFINING.search(name):
            traits[name] = _describe_part(value, depth)
    return traits


def _find_qiskit_traits(backend: Any) -> dict[str, str]:
    """Describe a Qiskit backend and its noise, which a fake device sets only on its first run."""
    traits, noise = {"target": str(backend.name)}, backend.options.get("noise_model")
    if noise and type(backend).__module__.startswith("qiskit_aer"):
        errors = [{**error, "id": None} for error in noise.to_dict(serializable=True)["errors"]]
        traits["noise"] = hashlib.sha256(repr(errors).encode()).hexdigest()[:16]
    elif isinstance(noise, str) and "simulator" in backend.name:  # IonQ's imitates a machine.
        traits[TARGET] = noise
    return traits


def _describe_part(value: object, depth: int = _MAX_DEPTH) -> str:
    """Give text that is the same for an equal value in another process."""
    if type(value).__repr__ is object.__repr__:
        parts = sorted(getattr(value, "__dict__", {}).items()) if depth else []
        kept = [
            f"{name}={_describe_part(part, depth - 1)}"
            for name, part in parts
            if not _SECRET.search(name.lower())
            if isinstance(part, Real) or type(part).__module__.startswith("cirq")
        ]
        text = f"{type(value).__name__}({', '.join(kept)})"
    else:
        text = re.sub(r" at 0x\w+", "", repr(value))
    if len(text) <= _MAX_LENGTH and not _SECRET.search(text.lower()):
        return text
    words = " ".join(sorted(re.findall(r"[\w.+-]+", text)))  # Sets print in any order.
    return f"{type(value).__name__} {hashlib.sha256(words.encode()).hexdigest()[:16]}"


def _given(value: Any) -> Any:
    """Leave out the empty keys of a section, so that a later release may add some.

    That drops `follow: false` too, with which a scan of an earlier release keeps all its counts.
    """
    return {k: v for k, v in value.items() if v} if isinstance(value, dict) else value
