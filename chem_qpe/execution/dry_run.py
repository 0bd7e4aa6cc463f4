"""A job's circuits and its expected cost, without a shot on its sampler."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from chem_qpe.chemistry.active_space import choose_lowest
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.problem import Problem, pose
from chem_qpe.qpe.spectrum import SearchResult, list_peaks
from chem_qpe.qpe.target import ExecutionTarget, resolve_target
from chem_qpe.results import Circuit, Resources

if TYPE_CHECKING:  # Cirq takes seconds to load, so it waits until the molecule has passed.
    import cirq

    from chem_qpe.qpe.reference_run import ReferenceRun


def count_resources(job: Job, target: ExecutionTarget) -> Resources:
    """Give the size and expected cost of a job, from its whole run on a model spectrum."""
    with job.blame():
        planned = _plan(problem := pose(job, target.size_check), target)
        from chem_qpe.execution.driver import drive_model
        from chem_qpe.qpe.absorption.strengths import Absorption
        from chem_qpe.qpe.resources import prepare_dry_run, summarize_resources

        runs, seed = list(map(prepare_dry_run, planned)), job.settings.seed or 0
        spectra, log = drive_model(runs, seed)
        if job.settings.spectrum and not any(spectrum.failure for spectrum in spectra):
            pairs = zip(spectra, choose_lowest(problem.roots, problem.requests), strict=True)
            found = SearchResult([list_peaks(*pair)[0] for pair in pairs], spectra, None)
            further = list(map(prepare_dry_run, Absorption(problem, target, log, found).runs))
            runs, spectra = runs + further, spectra + drive_model(further, seed, log)[0]
        return summarize_resources(job.name, runs, spectra, log)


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
    from chem_qpe.qpe.state_search import StateSearch

    return StateSearch(problem, target, CountsLog()).next_runs()


def _plan_state(job: Job, target: ExecutionTarget, state: int) -> "ReferenceRun":
    runs = plan_runs(job, target)
    if not 0 <= state < len(runs):
        raise InputError(
            f"there is no state {state}: the job has references for 0 to {len(runs) - 1}. "
            "Ask for more with states."
        )
    return runs[state]
