"""From a job to the problem that its circuits solve. This needs PySCF, and not yet Cirq."""

import sys
from dataclasses import dataclass
from functools import partial
from typing import Any

from chem_qpe.chemistry.reference import build_reference
from chem_qpe.chemistry.sources import active_space_of
from chem_qpe.chemistry.space import ActiveSpace, Reference, SizeCheck
from chem_qpe.circuits.paulis import check_qubits
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.simulation.backends import check_size
from chem_qpe.text import quote


@dataclass(frozen=True)
class Problem:
    """One molecule's integrals, the state to start from, and how to run."""

    space: ActiveSpace
    reference: Reference
    settings: Settings


def pose(job: Job, check: SizeCheck) -> Problem:
    """Work out the problem of a job, or of one point of a scan."""
    if job.is_scan:
        raise InputError(
            "this job is a scan, and one geometry is needed here. Put a number in place of "
            "each placeholder, and remove scan.",
            key="scan",
        )
    space = space_of(job.system, job.settings, check)
    return Problem(space, build_reference(space, job.settings.reference), job.settings)


def space_of(system: Any, settings: Settings, check: SizeCheck, **counts: Any) -> ActiveSpace:
    """Work out the active space that the settings choose in any supported system."""
    chosen = settings.active_space
    return active_space_of(
        system,
        frozen_core=settings.frozen_core,
        active_space=None if chosen is None else (chosen.electrons, chosen.orbitals),
        check=check,
        **counts,
    )


def size_check(settings: Settings, sampler: object) -> SizeCheck:
    """Give the limit on size of the settings' backend, or of the caller's own sampler."""
    if sampler is None:
        return partial(check_size, settings.backend)
    cirq = sys.modules.get("cirq")  # Whoever has a sampler has imported it.
    if cirq is None or not isinstance(sampler, cirq.Sampler):
        raise InputError(f"sampler must be an instance of cirq.Sampler, not {quote(sampler)}.")
    if settings.backend != Settings().backend or settings.noise != Noise():
        raise InputError("backend and noise set up a sampler of ours. Drop them, or drop sampler.")
    if isinstance(sampler, cirq.SimulatesSamples):
        return partial(check_size, "cirq")
    return check_qubits
