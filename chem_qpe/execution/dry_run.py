"""A job's circuits and its expected cost, without a shot on its sampler."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from chem_qpe.chemistry.start_states.roots import choose_lowest
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.problem import Problem, pose
from chem_qpe.qpe.spectrum import SearchResult, list_peaks
from chem_qpe.qpe.target import ExecutionTarget, resolve_target
from chem_qpe.results import Circuit, Resources, add_costs, describe_rounds

if TYPE_CHECKING:  # Cirq takes seconds to load, so it waits until the molecule has passed.
    import cirq

    from chem_qpe.qpe.run import Run, Task
    from chem_qpe.qpe.states.state_search import StateSearch


def count_resources(job: Job, target: ExecutionTarget) -> Resources:
    """Give the size and expected cost of a job, from its whole run on a model spectrum."""
    with job.blame():
        problem = pose(job, target.size_check)
        outcome = _run_model(problem, target, job.settings.seed or 0)
        from chem_qpe.qpe.resources import summarize_resources

        return summarize_resources(job.name, *outcome)


def announce(problem: Problem, target: ExecutionTarget, seed: int) -> None:
    """Say what a job on hardware is likely to take before its first shot, unless it is refused."""
    from chem_qpe.qpe.resources import warn_of_depth

    runs, found, _ = _run_model(problem, target, seed, refuse=True)
    cost = found.cost
    plan = f"{describe_rounds(cost)}, {cost.circuits:,} circuits and {cost.shots:,} shots"
    for message in (f"The run is expected to take {plan}.", *warn_of_depth(runs[0], cost)):
        logging.getLogger("chem_qpe").warning(message)


def _run_model(
    problem: Problem, target: ExecutionTarget, seed: int, *, refuse: bool = False
) -> "tuple[list[Run], SearchResult, CountsLog]":
    """Take the first runs, and any for oscillator strengths, to their ends on model spectra."""
    search, log = _start_search(problem, target), CountsLog()
    from chem_qpe.execution.driver import drive_model
    from chem_qpe.qpe.absorption.strengths import Absorption
    from chem_qpe.qpe.feasibility import check_run

    runs: list[Run] = [_prepare(task) for task in search.next_tasks()]
    for run in runs if refuse else ():
        check_run(run)
    spectra = [drive_model(run, seed, log) for run in runs]
    found = SearchResult([], spectra, add_costs(spectrum.cost for spectrum in spectra), None)
    if not problem.settings.spectrum or any(spectrum.failure for spectrum in spectra):
        return runs, found, log
    pairs = zip(spectra, choose_lowest(problem.roots, problem.requests), strict=True)
    found = replace(found, states=[list_peaks(*pair)[0] for pair in pairs])
    absorption = Absorption(problem, found, search.task)
    further = list(map(_prepare, absorption.tasks))
    found = absorption.add_cost([drive_model(run, seed, log) for run in further])
    return runs + further, found, log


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
    tasks = _start_search(pose(job, target.size_check), target).next_tasks()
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
    return _prepare(task)


def _start_search(problem: Problem, target: ExecutionTarget) -> "StateSearch":
    if failure := problem.chosen.failure:
        raise InputError(failure, key="active_space.optimize")
    from chem_qpe.qpe.states.state_search import StateSearch

    return StateSearch(problem, target, CountsLog())


def _prepare(task: "Task") -> "Run":
    """Prepare a run that takes no shot, so that only `compile: whole` limits its size."""
    from chem_qpe.qpe.feasibility import check_capacity

    run = task.prepare(CountsLog())
    if task.target.whole:
        check_capacity(run)
    return run
