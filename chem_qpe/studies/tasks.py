"""The units of work, which run here or on a worker. This is where heavy imports wait.

PySCF loads once the job has been checked, and Cirq and Numba once its problem has been posed, so a
fault is reported before the seconds that they take.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

from chem_qpe.chemistry.space import ActiveSpace
from chem_qpe.circuits.paulis import check_qubits
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.protocol.cost import Circuit, Resources
from chem_qpe.protocol.inquiry import first_questions
from chem_qpe.protocol.journal import Journal
from chem_qpe.protocol.problem import Problem, Question
from chem_qpe.protocol.progress import Reporter
from chem_qpe.protocol.reading import Reading

if TYPE_CHECKING:
    import cirq

_PACKAGES = ("chem-qpe", "cirq-core", "openfermion", "pyscf", "numpy", "scipy", "numba")


@dataclass(frozen=True)
class Bench:
    """What a task finds where it runs. Without a sampler it makes the job's backend."""

    journal: Journal
    sampler: "cirq.Sampler | None" = None
    reporter: Reporter | None = None


Task = Callable[[Bench], Any]


def read_object(system: Any, settings: Settings, sampler: object, **counts: Any) -> ActiveSpace:
    """Take the active space out of a caller's object, so that a job can hold it."""
    from chem_qpe.protocol.posing import size_check, space_of

    return space_of(system, settings, size_check(settings, sampler), **counts)


def prepare(job: Job, bench: Bench) -> Problem:
    """Pose the problem of one molecule, if the sampler can hold it."""
    from chem_qpe.protocol.posing import find_floors, pose, size_check

    problem = pose(job, size_check(job.settings, bench.sampler))
    return replace(problem, floors=find_floors(problem))


def measure(question: Question, seed: int, bench: Bench) -> Reading:
    """Find the lines of one reference."""
    from chem_qpe.chemistry.exact import exact_lines
    from chem_qpe.protocol.extrapolation import read_lines
    from chem_qpe.protocol.meter import Meter
    from chem_qpe.protocol.plan import Plan
    from chem_qpe.simulation.backends import make_sampler

    settings, sampler = question.settings, bench.sampler
    if sampler is None:
        sampler = make_sampler(settings.backend, seed=seed, **settings.noise.model_dump())
    plan = Plan(**vars(question))
    reading = read_lines(Meter(plan, sampler, seed, bench.journal, bench.reporter))
    found = len(reading.main.phases)
    return replace(reading, exact=exact_lines(plan.space, plan.reference) if found else None)


def estimate_resources(job: Job) -> Resources:
    """Give the size and expected cost of a job, without running a circuit."""
    from chem_qpe.protocol.posing import pose

    with job.blame():
        problem = pose(job, check_qubits)
        from chem_qpe.protocol.rehearsal import rehearse

        return Resources(job.name, *rehearse(problem))


def export_circuit(
    job: Job, time: float, angle: float, state: int, path: str | os.PathLike[str]
) -> Circuit:
    """Write the circuit that the job's main run would use for one time, angle and state."""
    from chem_qpe.protocol.posing import pose

    with job.blame():
        questions = first_questions(pose(job, check_qubits))
        if not 0 <= state < len(questions):
            raise InputError(
                f"there is no state {state}: the job has references for 0 to {len(questions) - 1}. "
                "Ask for more with states."
            )
        from chem_qpe.circuits.export import write_circuit
        from chem_qpe.protocol.plan import Plan

        plan = Plan(**vars(questions[state]))
        step = plan.steps().main
        write_circuit(plan.test(step), time, angle, os.fspath(path))
    return plan.describe_circuit(step)


@cache
def find_versions() -> dict[str, str]:
    """Give this process's versions of the package and of those that it leans on."""
    versions = dict.fromkeys(_PACKAGES, "not installed")
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions[package] = distribution.version
            break
    return versions
