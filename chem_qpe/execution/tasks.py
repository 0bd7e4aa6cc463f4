"""The units of work, which run here or on a worker. This is where heavy imports wait.

PySCF loads once the job has been checked, and Cirq and Numba once its problem has been posed, so a
fault is reported before the seconds that they take.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import metadata
from typing import TYPE_CHECKING, Any

from chem_qpe.chemistry.active_space import ActiveSpace, SizeCheck
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import Journal
from chem_qpe.qpe.problem import Problem, Question
from chem_qpe.qpe.progress import Reporter
from chem_qpe.qpe.spectrum import Reading
from chem_qpe.qpe.state_search import first_questions
from chem_qpe.qpe.target import Apparatus
from chem_qpe.results import Circuit, Resources

if TYPE_CHECKING:
    import cirq

    from chem_qpe.qpe.reference_run import Plan

_PACKAGES = ("chem-qpe", "cirq-core", "openfermion", "pyscf", "numpy", "scipy", "numba")


@dataclass(frozen=True)
class Bench:
    """What a task finds where it runs."""

    journal: Journal
    reporter: Reporter | None = None


Task = Callable[[Bench], Any]


def read_object(system: Any, settings: Settings, check: SizeCheck, **counts: Any) -> ActiveSpace:
    """Take the active space out of a caller's object, so that a job can hold it."""
    from chem_qpe.qpe.posing import space_of

    return space_of(system, settings, check, **counts)


def describe_noise(noise: "cirq.NOISE_MODEL_LIKE") -> str | None:
    """Give a record something to know a noise model by."""
    from chem_qpe.backends.devices.gate_errors import describe_effect

    return describe_effect(noise)


def prepare(job: Job, apparatus: Apparatus, bench: Bench) -> Problem:
    """Pose the problem of one molecule, if the sampler may hold it."""
    from chem_qpe.qpe.posing import find_floors, pose

    problem = pose(job, apparatus.size_check(job.settings))
    return replace(problem, floors=find_floors(problem))


def measure(question: Question, apparatus: Apparatus, seed: int, bench: Bench) -> Reading:
    """Find the lines of one reference, unless its device or its sampler cannot take it."""
    from chem_qpe.chemistry.fci import exact_lines
    from chem_qpe.qpe.diagnostics import qualify
    from chem_qpe.qpe.feasibility import find_overload
    from chem_qpe.qpe.reference_run import check_capacity, choose_sampler, make_plan
    from chem_qpe.qpe.shot_collector import Meter
    from chem_qpe.qpe.trotter_extrapolation import read_lines

    plan, capacity = make_plan(question, apparatus), apparatus.capacity(question.settings)
    if overload := find_overload(plan, apparatus):
        raise InputError(overload, key="device")
    check_capacity(plan, capacity)
    sampler = choose_sampler(plan, apparatus, seed)
    reading = read_lines(Meter(plan, sampler, seed, bench.journal, bench.reporter))
    exact = exact_lines(plan.space, plan.reference) if len(reading.main.phases) else None
    return qualify(replace(reading, exact=exact), plan, apparatus)


def count_resources(job: Job, apparatus: Apparatus) -> Resources:
    """Give the size and expected cost of a job, without running a circuit."""
    with job.blame():
        questions = _list_questions(job, apparatus)
        from chem_qpe.qpe.reference_run import make_plan
        from chem_qpe.qpe.resources import rehearse

        return rehearse(job.name, [make_plan(each, apparatus) for each in questions], apparatus)


def make_circuit(
    job: Job, apparatus: Apparatus, time: float, angle: float, state: int
) -> "cirq.Circuit":
    """Give the circuit that the job's main run would use for one time, angle and state."""
    with job.blame():
        plan = _plan_state(job, apparatus, state)
        import cirq

        from chem_qpe.backends.devices.native_gates import accepts
        from chem_qpe.circuits.export import write_object

        device = plan.hardware.device if plan.hardware else cirq.UNCONSTRAINED_DEVICE
        return write_object(plan.test(plan.steps().main), time, angle, partial(accepts, device))


def export_circuit(
    job: Job, time: float, angle: float, state: int, path: str | os.PathLike[str]
) -> Circuit:
    """Write that circuit to a file."""
    with job.blame():
        plan = _plan_state(job, Apparatus(), state)
        from chem_qpe.circuits.export import write_circuit

        step = plan.steps().main
        write_circuit(plan.test(step), time, angle, os.fspath(path))
        return plan.describe_circuit(step)


def _list_questions(job: Job, apparatus: Apparatus) -> list[Question]:
    from chem_qpe.qpe.posing import pose

    apparatus.check(job.settings, running=False)
    return first_questions(pose(job, apparatus.size_check(job.settings, running=False)))


def _plan_state(job: Job, apparatus: Apparatus, state: int) -> "Plan":
    questions = _list_questions(job, apparatus)
    if not 0 <= state < len(questions):
        raise InputError(
            f"there is no state {state}: the job has references for 0 to {len(questions) - 1}. "
            "Ask for more with states."
        )
    from chem_qpe.qpe.reference_run import make_plan

    return make_plan(questions[state], apparatus)


@cache
def find_versions() -> dict[str, str]:
    """Give this process's versions of the package and of those that it leans on."""
    versions = dict.fromkeys(_PACKAGES, "not installed")
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions[package] = distribution.version
            break
    return versions
