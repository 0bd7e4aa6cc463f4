"""From a job or a caller's object to its active space. This is where PySCF is first imported."""

from typing import Any

import numpy as np

from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.sources import active_space_of
from chem_qpe.chemistry.space import ActiveSpace, SizeCheck
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings


def build_space(job: Job, check: SizeCheck) -> ActiveSpace:
    """Work out the active space of a job, or of one point of a scan."""
    with job.blame():
        if job.is_scan:
            raise InputError(
                "this job is a scan, and one geometry is needed here. Put a number in place of "
                "each placeholder, and remove scan.",
                key="scan",
            )
        return space_of(job.system, job.settings, check)


def space_of(
    system: Any,
    settings: Settings,
    check: SizeCheck,
    electrons: int | None = None,
    multiplicity: int | None = None,
) -> ActiveSpace:
    """Work out the active space that the settings choose in any supported system."""
    chosen = settings.active_space
    return active_space_of(
        system,
        frozen_core=settings.frozen_core,
        active_space=None if chosen is None else (chosen.electrons, chosen.orbitals),
        electrons=electrons,
        multiplicity=multiplicity,
        check=check,
    )


def fingerprint(space: ActiveSpace) -> dict[str, Any]:
    """Describe a caller's object for the result and the record, blind to an SCF's rounding."""
    return {
        "orbitals": space.orbitals,
        "electrons": [len(spin) for spin in space.hartree_fock],
        "hartree_fock_energy": round(hartree_fock_energy(space), 6),
        "integral_norms": [
            round(float(np.linalg.norm(integrals)), 5)
            for integrals in (space.one_body, space.two_body)
        ],
    }
