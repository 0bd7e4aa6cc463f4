"""Molecular energies, with error bars, by phase estimation with one control qubit.

`__all__` is the whole public interface. Each name is imported when first used, since Cirq and
PySCF take seconds to load and `--help` needs neither.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chem_qpe.api import (
        build_circuit,
        estimate_energies,
        estimate_resources,
        run,
        run_scan,
    )
    from chem_qpe.chemistry.integrals import Integrals
    from chem_qpe.errors import InputError
    from chem_qpe.estimation.phases import estimate_phases
    from chem_qpe.estimation.types import PhaseEstimate
    from chem_qpe.results import Result, State
    from chem_qpe.storage.result_files import load_result

__all__ = [
    "InputError",
    "Integrals",
    "PhaseEstimate",
    "Result",
    "State",
    "build_circuit",
    "estimate_energies",
    "estimate_phases",
    "estimate_resources",
    "load_result",
    "run",
    "run_scan",
]

_HOMES = {
    "InputError": "errors",
    "Integrals": "chemistry.integrals",
    "PhaseEstimate": "estimation.types",
    "Result": "results",
    "State": "results",
    "build_circuit": "api",
    "estimate_energies": "api",
    "estimate_phases": "estimation.phases",
    "estimate_resources": "api",
    "load_result": "storage.result_files",
    "run": "api",
    "run_scan": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'chem_qpe' has no attribute {name!r}")
    return getattr(import_module(f"chem_qpe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
