"""One molecule, or one point of a scan, from its job to its result."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from chem_qpe.analysis.assembly import assemble
from chem_qpe.analysis.orbitals import warn_of_molden, write_molden
from chem_qpe.errors import CountsPending, InputError, RecordError, SamplerError
from chem_qpe.estimation.types import Reason
from chem_qpe.execution.dry_run import announce, expect_shots, warn_of_max_time
from chem_qpe.execution.executors import LostTaskError
from chem_qpe.execution.shot_guard import RUNAWAY
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.counts import CircuitKey, CountsLog, count_shots
from chem_qpe.qpe.diagnostics import list_warnings, warn_of_lower_spins
from chem_qpe.qpe.posing import pose
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.progress import Reporter
from chem_qpe.qpe.spectrum import SearchResult
from chem_qpe.qpe.target import ExecutionTarget
from chem_qpe.results import Result, WaitingResult, add_warnings
from chem_qpe.storage.identity import asks_the_same

if TYPE_CHECKING:
    from chem_qpe.storage.exchange import FileSampler


class Solved(NamedTuple):
    """A point's result, and the text of its Molden file if that is wanted and known.

    Attributes:
        built: Whether the molecule was sound, though its run may have failed.
    """

    result: Result
    molden: str | None = None
    built: bool = True


def solve_point(
    point: Job,
    target: ExecutionTarget,
    blank: Result,
    stored: Result | None,
    with_molden: bool,
    log: CountsLog,
    executor: Executor | None = None,
    reporter: Reporter | None = None,
) -> Solved:
    """Pose the problem, measure references until the states are settled, and build the result.

    Args:
        blank: A result that says only what is run, and with which seed.
        stored: The result that the record holds for this point, if any.
    """
    try:
        with point.blame():
            problem = pose(point, target.size_check, _list_keys(log, target))
            unused = dict.fromkeys(point.settings.list_unused(bool(problem.requests)))
            blank = replace(blank, settings=blank.settings | unused)
            # A later estimator may want other circuits, and a finished job must not pay for them.
            if stored and _still_answers(stored, problem, blank, log):
                return _repeat(stored, problem, log, with_molden)
            if failure := problem.chosen.failure:
                notes = problem.chosen.warnings
                return Solved(replace(blank, reason=failure, warnings=notes, target=problem.wanted))
            found = _measure(problem, target, blank, log, executor, reporter)
    except CountsPending as pending:
        waiting = replace(
            blank, reason=f"The run waits for counts: {pending}", target=problem.wanted
        )
        return Solved(WaitingResult(**vars(waiting)))
    except (RecordError, SamplerError):
        raise
    except (InputError, LostTaskError, np.linalg.LinAlgError) as error:
        if isinstance(error, InputError) and not point.parameters:
            raise
        return Solved(replace(blank, reason=str(error)), built=False)
    if found.failure and not point.settings.shots.total:
        found = replace(found, failure=found.failure.replace(Reason.OUT_OF_SHOTS.value, RUNAWAY))
    warnings = [*point.notes, *list_warnings(problem, found)]
    if spare := count_shots(log.batches) - found.cost.shots:
        warnings.append(
            f"The record also keeps {spare:,} shots of circuits with other orbitals, references "
            "or gates. They are not used, and not counted in the cost."
        )
    if with_molden and (kept := problem.space.molecular_orbitals):
        warnings += warn_of_molden(kept)
    if point.settings.max_time:
        warnings += warn_of_max_time(problem, target, blank.seed, found.cost)
    result = assemble(add_warnings(blank, warnings), problem, found)
    return Solved(result, _write_orbitals(problem, result) if with_molden else None)


def _list_keys(log: CountsLog, target: ExecutionTarget) -> list[CircuitKey]:
    """List the keys that have counts, and those of a round that waits as files or as a job."""
    if target.backend != "files" or target.sampler is None:
        return [*log.list_keys(), *(batch.key for job in log.jobs for batch in job.batches)]
    return [*log.list_keys(), *cast("FileSampler", target.sampler).list_waiting()]


def _measure(
    problem: Problem,
    target: ExecutionTarget,
    blank: Result,
    log: CountsLog,
    executor: Executor | None,
    reporter: Reporter | None,
) -> SearchResult:
    """Measure references until the states are settled, and then any oscillator strengths."""
    # Cirq and Numba take seconds to load, so they wait until the molecule has passed.
    from chem_qpe.execution.driver import collect_jobs, measure_references
    from chem_qpe.qpe.absorption.strengths import Absorption
    from chem_qpe.qpe.states.state_search import StateSearch
    from chem_qpe.storage.exchange import FileSampler

    seed = blank.seed
    measure = partial(measure_references, seed=seed, log=log, executor=executor, reporter=reporter)
    collect_jobs(target.sampler, log)
    if isinstance(target.sampler, FileSampler):
        target.sampler.collect(log)
    if target.is_hardware:
        shots = None if log.batches else announce(problem, target, seed, blank.parameters)
        expected = cache(lambda: shots or expect_shots(problem, target, seed))
        measure = partial(measure, expected=expected)
    if isinstance(target.sampler, FileSampler):
        measure = partial(target.sampler.measure, measure, log)
    search = StateSearch(problem, target, log)
    while (found := search.result) is None:
        search.tell(measure(search.next_tasks()))
    if not problem.settings.spectrum or found.failure:
        return found
    absorption = Absorption(problem, found, search.task)
    return absorption.complete(measure(absorption.tasks))


def _write_orbitals(problem: Problem, result: Result) -> str | None:
    kept = problem.space.molecular_orbitals
    return write_molden(kept, result.orbitals) if kept and result.orbitals else None


def _still_answers(stored: Result, problem: Problem, blank: Result, log: CountsLog) -> bool:
    """Tell whether a stored result is of this question, and of all the counts."""
    unused = dict.fromkeys(problem.settings.list_unused(bool(problem.requests)))
    return (
        stored.target == problem.wanted
        and asks_the_same(stored.settings | unused, blank.settings)
        and stored.cost.shots == count_shots(log.batches)
    )


def _repeat(stored: Result, problem: Problem, log: CountsLog, with_molden: bool) -> Solved:
    """Give a stored result, with the warnings that an earlier release could not have."""
    from chem_qpe.qpe.resume import is_of  # It loads Cirq, as in `_measure`.

    if not all(is_of(key, problem) for key in log.list_keys()):
        note = (
            "This is the stored result. It was measured in other orbitals than are chosen for this "
            "job now, which may be better. To measure in those, choose another folder."
        )
        return Solved(add_warnings(stored, [note]))
    if stored.converged and stored.states and stored.states[0].trotter_error is not None:
        energy, error = stored.states[0].energy, stored.states[0].error
        stored = add_warnings(stored, warn_of_lower_spins(problem, energy, energy - error))
    return Solved(stored, _write_orbitals(problem, stored) if with_molden else None)
