"""The one route from a job to its results, point by point."""

from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from chem_qpe.errors import InputError, RecordError
from chem_qpe.jobs.job import Job
from chem_qpe.protocol.advice import advise, warn_of_lower
from chem_qpe.protocol.inquiry import inquire
from chem_qpe.protocol.journal import Batch, count_shots, is_of, list_references, setups_of
from chem_qpe.protocol.problem import Problem, Question
from chem_qpe.protocol.progress import Reporter
from chem_qpe.protocol.reading import Findings, Level, Reading
from chem_qpe.records.assembly import Origin, assemble, report_failure
from chem_qpe.records.folder import Folder, Record, open_record
from chem_qpe.records.identity import Identity, find_traits
from chem_qpe.records.result import Result, State
from chem_qpe.studies.dispatch import Course, LostTaskError, run_elsewhere, run_here
from chem_qpe.studies.tasks import Task, find_versions, measure, prepare

if TYPE_CHECKING:
    import cirq


def run_job(
    job: Job,
    *,
    sampler: "cirq.Sampler | None" = None,
    out: Folder | None = None,
    executor: Executor | None = None,
    reporter: Reporter | None = None,
) -> list[Result]:
    """Run each point of a job, of which there is one unless it is a scan.

    A point that cannot be built is reported in its result. If none can, that is an InputError.
    """
    if sampler is not None and executor is not None:
        raise InputError(
            "a sampler cannot be combined with an executor: each worker would get a copy, and "
            "the copies would repeat each other's samples."
        )
    options = job.settings.describe()
    if sampler is not None:
        options["backend"] = type(sampler).__name__
    run = Identity(job.describe(), options, None if sampler is None else find_traits(sampler))
    with open_record(out, run) as record:
        courses = [_solve(point, index, record) for index, point in enumerate(job.points())]
        if executor is None:
            results = run_here(courses, record, sampler, reporter)
        else:
            results = run_elsewhere(courses, record, executor, reporter)
        if not any(result.circuit for result in results):
            raise InputError(str(results[0].reason))
        record.finish(results if job.is_scan else results[0])
    return results


def _solve(point: Job, index: int, record: Record) -> Course:
    """Take one molecule to its result. Each `yield` hands out tasks, and gets what they gave."""
    origin, batches = _origin(point, record.run.settings), record.batches[index]
    try:
        with point.blame():
            (problem,) = yield [partial(prepare, point)]
            if problem.wants:
                origin = replace(origin, settings=origin.settings | {"reference": None})
            # A later estimator may want other circuits, and a finished job must not pay for them.
            stored = record.answer(index, origin.settings)
            if stored and stored.target == problem.target and _are_of(batches, problem):
                notes = *stored.warnings, *_warn(problem, stored.states), *record.notes
                return replace(stored, warnings=_distinct(*notes))
            recorded = list_references(batches, problem.space, point.settings)
            findings = yield from _serve(inquire(problem, recorded), origin.seed)
    except RecordError:
        raise
    except (InputError, LostTaskError, np.linalg.LinAlgError) as error:
        if isinstance(error, InputError) and not point.parameters:
            raise
        return report_failure(origin, str(error))
    finally:
        record.batches.pop(index, None)
    notes = *problem.space.warnings, *_warn(problem, findings.levels), *advise(problem, findings)
    if unused := count_shots(batches) - sum(reading.cost.shots for reading in findings.readings):
        notes += (
            f"The record also keeps {unused:,} shots of circuits with other orbitals, references "
            "or gates. They are not used, and not counted in the cost.",
        )
    return assemble(origin, problem, findings, _distinct(*notes, *record.notes))


def _serve(
    inquiry: Generator[list[Question], list[Reading], Findings], seed: int
) -> Generator[list[Task], list[Reading], Findings]:
    """Make a task of each question."""
    questions = next(inquiry)
    while True:
        readings = yield [partial(measure, question, seed) for question in questions]
        try:
            questions = inquiry.send(readings)
        except StopIteration as end:
            return end.value


def _are_of(batches: list[Batch], problem: Problem) -> bool:
    return all(is_of(setup, problem.space, problem.settings) for setup in setups_of(batches))


def _warn(problem: Problem, states: Sequence[State | Level]) -> list[str]:
    return list(warn_of_lower(problem, states[0].energy, states[0].error)) if states else []


def _distinct(*warnings: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(warnings))


def _origin(point: Job, options: dict[str, Any]) -> Origin:
    """A scan's point is seeded from its parameters, so neither order nor neighbours change it."""
    seed = options["seed"]
    if point.parameters:
        values = np.array([x + 0.0 for _, x in sorted(point.parameters.items())], dtype="<f8")
        seeds = np.random.SeedSequence(seed, spawn_key=values.view("<u8").tolist())
        seed = int(seeds.generate_state(1)[0])
    return Origin(point.name, point.parameters, point.describe(), options, seed, find_versions())
