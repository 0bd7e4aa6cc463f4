"""Which limit on size applies to a run. It is checked before any integral is computed."""

from functools import partial
from typing import TYPE_CHECKING

from chem_qpe.chemistry.space import SizeCheck
from chem_qpe.circuits.paulis import check_qubits
from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.simulation.backends import check_size
from chem_qpe.text import quote

if TYPE_CHECKING:
    import cirq


def size_check(settings: Settings, sampler: "cirq.Sampler | None") -> SizeCheck:
    """Give the check for the settings' backend, or for the caller's own sampler."""
    if sampler is None:
        return partial(check_size, settings.backend)
    import cirq

    if not isinstance(sampler, cirq.Sampler):
        raise InputError(f"sampler must be an instance of cirq.Sampler, not {quote(sampler)}.")
    if settings.backend != Settings().backend or settings.noise != Noise():
        raise InputError("backend and noise set up a sampler of ours. Drop them, or drop sampler.")
    if isinstance(sampler, cirq.SimulatesSamples):
        return partial(check_size, "cirq")
    return check_qubits
