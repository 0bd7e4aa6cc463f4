"""Which limit on size applies to a run. It is checked before any integral is computed."""

from functools import partial
from typing import TYPE_CHECKING

from chem_qpe.chemistry.problem import Size, SizeCheck
from chem_qpe.errors import InputError
from chem_qpe.simulation.backends import check_size
from chem_qpe.workflow.settings import Noise, Settings

if TYPE_CHECKING:
    import cirq


def check_circuit_size(size: Size) -> None:
    """Refuse an active space for which no circuit can be built."""
    from chem_qpe.circuits.hamiltonian import MAX_QUBITS

    if 2 * size.orbitals > MAX_QUBITS:
        raise InputError(
            f"{size.label} needs {2 * size.orbitals} qubits, and circuits are built for at most "
            f"{MAX_QUBITS}. Add an active_space of at most {MAX_QUBITS // 2} orbitals.",
            key="active_space",
        )


def size_check(settings: Settings, sampler: "cirq.Sampler | None") -> SizeCheck:
    """Give the check for the settings' backend, or for the caller's own sampler."""
    if sampler is None:
        return partial(check_size, settings.backend)
    import cirq

    if not isinstance(sampler, cirq.Sampler):
        raise InputError(f"sampler must be a cirq.Sampler, not {type(sampler).__name__}.")
    if settings.backend != Settings().backend or settings.noise != Noise():
        raise InputError("backend and noise set up a sampler of ours. Drop them, or drop sampler.")
    if isinstance(sampler, cirq.SimulatesSamples):
        return partial(check_size, "cirq")
    return check_circuit_size
