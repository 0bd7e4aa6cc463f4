"""A job's circuits and its expected cost, without a shot on its sampler."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from chem_qpe.chemistry.active_space import choose_lowest
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.problem import Problem, pose
from chem_qpe.qpe.spectrum import ReferenceSpectrum, SearchResult, list_peaks
from chem_qpe.qpe.target import ExecutionTarget, resolve_target
from chem_qpe.results import Circuit, Resources, add_costs, describe_rounds

if TYPE_CHECKING:  # Cirq takes seconds to load, so it waits until the molecule has passed.
    import cirq

    from chem_qpe.qpe.reference_run import ReferenceRun


def count_resources(job: Job, target: ExecutionTarget) -> Resources:
    """Give the size and expected cost of a job, from its whole run on a model spectrum."""
    with job.blame():
        problem = pose(job, target.size_check)
        outcome = _run_model(problem, target, _plan(problem, target), job.settings.seed or 0)
        from chem_qpe.qpe.resources import summarize_resources

        return summarize_resources(job.name, *outcome)


def announce(problem: Problem, target: ExecutionTarget, seed: int) -> None:
    """Say what a job on hardware is likely to take before its first shot, unless it is refused."""
    from chem_qpe.qpe.resources import warn_of_depth

    for run in (planned := _plan(problem, target)):
        run.check()
    runs, spectra, _ = _run_model(problem, target, planned, seed)
    cost = add_costs(spectrum.cost for spectrum in spectra)
    plan = f"{describe_rounds(cost)}, {cost.circuits:,} circuits and {cost.shots:,} shots"
    for message in (f"The run is expected to take {plan}.", *warn_of_depth(runs[0], cost)):
        logging.getLogger("chem_qpe").warning(message)


def _run_model(
    problem: Problem, target: ExecutionTarget, planned: "list[ReferenceRun]", seed: int
) -> "tuple[list[ReferenceRun], list[ReferenceSpectrum], CountsLog]":
    """Take the planned runs, and any for oscillator strengths, to their ends on model spectra."""
    from chem_qpe.execution.driver import drive_model
    from chem_qpe.qpe.absorption.strengths import Absorption
    from chem_qpe.qpe.resources import prepare_dry_run

    runs, log = list(map(prepare_dry_run, planned)), CountsLog()
    spectra = drive_model(runs, seed, log)
    if not problem.settings.spectrum or any(spectrum.failure for spectrum in spectra):
        return runs, spectra, log
    pairs = zip(spectra, choose_lowest(problem.roots, problem.requests), strict=True)
    found = SearchResult([list_peaks(*pair)[0] for pair in pairs], spectra, None)
    absorption = Absorption(problem, target, log, found)
    further = list(map(prepare_dry_run, absorption.runs))
    return runs + further, absorption.join(drive_model(further, seed, log)), log


def make_circuit(
    job: Job, target: ExecutionTarget, time: float, angle: float, state: int
) -> "cirq.Circuit":
    """Give the circuit that the job's main run would use for one time, angle and state."""
    with job.blame():
        run = _plan_state(job, target, state)
        import cirq

        from chem_qpe.backends.devices.native_gates import accepts
        from chem_qpe.circuits.export import write_object

        device = run.hardware.device if run.hardware else cirq.UNCONSTRAINED_DEVICE
        test = run.test(run.choose_steps().main)
        return write_object(test, time, angle, partial(accepts, device))


def export_circuit(job: Job, time: float, angle: float, state: int, path: Path) -> Circuit:
    """Write that circuit to a file."""
    with job.blame():
        run = _plan_state(job, resolve_target(job.settings, running=False), state)
        from chem_qpe.circuits.export import write_circuit

        step = run.choose_steps().main
        write_circuit(run.test(step), time, angle, path)
        return run.describe_circuit(step)


def plan_runs(job: Job, target: ExecutionTarget) -> "list[ReferenceRun]":
    """Give the runs that the job would begin with."""
    return _plan(pose(job, target.size_check), target)


def _plan(problem: Problem, target: ExecutionTarget) -> "list[ReferenceRun]":
    if failure := problem.space.failure:
        raise InputError(failure, key="active_space.optimize")
    from chem_qpe.qpe.states.state_search import StateSearch

    return StateSearch(problem, target, CountsLog()).next_runs()


def _plan_state(job: Job, target: ExecutionTarget, state: int) -> "ReferenceRun":
    runs = plan_runs(job, target)
    if not 0 <= state < len(runs):
        raise InputError(
            f"there is no state {state}: the job has references for 0 to {len(runs) - 1}. "
            "Ask for more with states."
        )
    return runs[state]
