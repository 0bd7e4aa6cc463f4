"""Molecular energies, with error bars, by phase estimation with one control qubit.

`__all__` is the whole public interface. Each name is imported when first used, since Cirq and
PySCF take seconds to load and `--help` needs neither.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chem_qpe.api import build_circuit, estimate_energies, estimate_resources, run, run_scan
    from chem_qpe.chemistry.integrals import Integrals
    from chem_qpe.errors import InputError
    from chem_qpe.estimation.phases import estimate_phases, fit_phases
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
    "fit_phases",
    "load_result",
    "run",
    "run_scan",
]

_HOMES = {
    "errors": ["InputError"],
    "chemistry.integrals": ["Integrals"],
    "estimation.phases": ["PhaseEstimate", "estimate_phases", "fit_phases"],
    "storage.result_files": ["Result", "State", "load_result"],
    "api": ["build_circuit", "estimate_energies", "estimate_resources", "run", "run_scan"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"chem_qpe.{module}"), name)
    raise AttributeError(f"module 'chem_qpe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
