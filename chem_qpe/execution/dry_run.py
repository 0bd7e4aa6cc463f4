"""A job's circuits and its expected cost, without a shot on its sampler."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from chem_qpe.errors import InputError
from chem_qpe.execution.surface_code import open_qdk
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.posing import pose
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.target import ExecutionTarget, resolve_target
from chem_qpe.results import Circuit, Cost, Resources, describe_point, describe_rounds

if TYPE_CHECKING:  # Cirq takes seconds to load, so it waits until the molecule has passed.
    import cirq

    from chem_qpe.qpe.run import Run

# A max_time gets a warning if it raises the shots by this factor.
COSTLY_LIMIT = 1000
# Above this max_time × accuracy it cannot, since the free times are only a few times as long.
AMPLE_TIME = 0.2


def count_resources(job: Job, target: ExecutionTarget) -> Resources:
    """Give the size and expected cost of a job, from its whole run on a model spectrum."""
    with job.blame():
        settings = job.settings
        if settings.surface_code:
            with open_qdk():  # It is missed before the minutes that a large molecule takes.
                pass
        problem = _pose(job, target)
        from chem_qpe.execution.estimate import summarize
        from chem_qpe.execution.forecast import make_forecast

        forecast = make_forecast(problem, target, settings.seed or 0, settings.assume_overlap)
        needs = summarize(job.name, forecast)
        costly = warn_of_max_time(problem, target, forecast.seed, forecast.cost)
        return replace(needs, warnings=(*needs.warnings, *costly))


def announce(problem: Problem, target: ExecutionTarget, seed: int, point: dict[str, float]) -> int:
    """Say what a job on hardware, or a point of a scan, is likely to take. Give those shots."""
    from chem_qpe.execution.forecast import make_forecast
    from chem_qpe.qpe.feasibility import check_run
    from chem_qpe.qpe.resources import warn_of_depth

    forecast = make_forecast(problem, target, seed)
    for run in forecast.runs:
        check_run(run)
    cost = forecast.cost
    plan = f"{describe_rounds(cost)}, {cost.circuits:,} circuits and {cost.shots:,} shots"
    place = describe_point(point)
    for message in (
        f"The run is expected to take {plan}.",
        *warn_of_depth(forecast.runs[0], cost),
        *warn_of_max_time(problem, target, seed, cost),
    ):
        logging.getLogger("chem_qpe").warning(f"At {place}: {message}" if place else message)
    return cost.shots


def expect_shots(problem: Problem, target: ExecutionTarget, seed: int) -> int:
    """Give the shots that were announced for a job."""
    from chem_qpe.execution.forecast import make_forecast

    return make_forecast(problem, target, seed).cost.shots


def warn_of_max_time(
    problem: Problem, target: ExecutionTarget, seed: int, cost: Cost
) -> Iterator[str]:
    """Warn if a job's cost is far above what it would be without its max_time."""
    from chem_qpe.execution.forecast import make_forecast

    settings = problem.settings
    if not settings.max_time or settings.max_time * settings.accuracy > AMPLE_TIME:
        return
    free = replace(problem, settings=settings.model_copy(update={"max_time": None}))
    least = make_forecast(free, target, seed).cost
    if cost.shots > COSTLY_LIMIT * least.shots:
        yield (
            f"max_time raises the cost over {COSTLY_LIMIT:,} times. Without it, the job is "
            f"expected to take {least.shots:,} shots, with times up to {least.longest_time:.0f}. "
            "Raise it if the device allows, or ask for a coarser accuracy."
        )


def make_circuit(
    job: Job, target: ExecutionTarget, time: float, angle: float, state: int
) -> "cirq.Circuit":
    """Give the circuit that the job's main run would use for one time, angle and state."""
    with job.blame():
        run = prepare_state(job, target, state)
        import cirq

        from chem_qpe.backends.devices.native_gates import accepts
        from chem_qpe.circuits.export import write_object

        hardware = run.family.hardware
        device = hardware.device if hardware else cirq.UNCONSTRAINED_DEVICE
        return write_object(run.family.test(run.step), time, angle, partial(accepts, device))


def export_circuit(job: Job, time: float, angle: float, state: int, path: Path) -> Circuit:
    """Write that circuit to a file."""
    with job.blame():
        run = prepare_state(job, resolve_target(job.settings, running=False), state)
        from chem_qpe.circuits.export import write_circuit
        from chem_qpe.qpe.resources import describe_circuit

        write_circuit(run.family.test(run.step), time, angle, path)
        return describe_circuit(run, run.step)


def prepare_state(job: Job, target: ExecutionTarget, state: int) -> "Run":
    """Give the run that the job would begin with for one of its states."""
    problem = _pose(job, target)
    from chem_qpe.execution.forecast import prepare
    from chem_qpe.qpe.states.state_search import StateSearch

    tasks = StateSearch(problem, target, CountsLog()).next_tasks()
    if not 0 <= state < len(tasks):
        raise InputError(
            f"there is no state {state}: the job has references for 0 to {len(tasks) - 1}. "
            "Ask for more with states."
        )
    task, settings = tasks[state], tasks[state].settings
    if settings.taper is None and not (
        job.settings.states or target.must_taper(task.reference.orbitals)
    ):
        # Callers place and route these circuits by their qubits, so they keep all that they can.
        task = replace(task, settings=settings.model_copy(update={"taper": False}))
    return prepare(task)


def _pose(job: Job, target: ExecutionTarget) -> Problem:
    problem = pose(job, target.size_check)
    if failure := problem.chosen.failure:
        raise InputError(failure, key="active_space.optimize")
    return problem
