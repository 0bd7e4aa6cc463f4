"""The one route from a job to its results, point by point."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chem_qpe.analysis.assembly import Origin, assemble, report_failure
from chem_qpe.errors import InputError, RecordError, SamplerError
from chem_qpe.execution.dispatch import Course, LostTaskError, run_elsewhere, run_here
from chem_qpe.execution.tasks import Task, describe_noise, find_versions, measure, prepare
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.counts import Batch, count_shots, is_of, list_references, setups_of
from chem_qpe.qpe.diagnostics import advise, warn_of_lower
from chem_qpe.qpe.problem import Problem, Question
from chem_qpe.qpe.progress import Reporter
from chem_qpe.qpe.spectrum import Findings, Level, Reading
from chem_qpe.qpe.state_search import inquire
from chem_qpe.qpe.target import Apparatus
from chem_qpe.results import Result, State
from chem_qpe.storage.folder import Folder, Record, open_record
from chem_qpe.storage.identity import ARGUMENT, Identity, describe_part, find_traits


def run_job(
    job: Job,
    apparatus: Apparatus = Apparatus(),  # noqa: B008 (it is frozen)
    *,
    out: Folder | None = None,
    executor: Executor | None = None,
    reporter: Reporter | None = None,
) -> list[Result]:
    """Run each point of a job, of which there is one unless it is a scan.

    A point that cannot be built is reported in its result. If none can, that is an InputError.
    """
    if apparatus.sampler is not None and executor is not None:
        raise InputError(
            "a sampler cannot be combined with an executor: each worker would get a copy, and "
            "the copies would repeat each other's samples."
        )
    apparatus.check(job.settings)
    with open_record(out, _identify(job, apparatus)) as record, _keeping_shots(record, apparatus):
        points = enumerate(job.points())
        courses = [_solve(point, apparatus, index, record) for index, point in points]
        if executor is None:
            results = run_here(courses, record, reporter)
        else:
            results = run_elsewhere(courses, record, executor, reporter)
        if not any(result.circuit for result in results):
            raise InputError(str(results[0].reason))
        record.finish(results if job.is_scan else results[0])
    return results


def _identify(job: Job, apparatus: Apparatus) -> Identity:
    """Name the caller's objects among the settings, and take their traits."""
    options, sampler = job.settings.describe(), apparatus.sampler
    options["backend"] = (
        apparatus.backend(job.settings) if sampler is None else type(sampler).__name__
    )
    traits = None if sampler is None else find_traits(sampler)
    if apparatus.device is not None:
        options["device"] = type(apparatus.device).__name__
        traits = (traits or {}) | {"device" + ARGUMENT: describe_part(apparatus.device)}
    if (noise := apparatus.noise_model) is not None:
        options["noise_model"] = name = describe_part(noise)
        traits = (traits or {}) | {"noise_model" + ARGUMENT: f"{name}, {describe_noise(noise)}"}
    return Identity(job.describe(), options, traits)


@contextmanager
def _keeping_shots(record: Record, apparatus: Apparatus) -> Iterator[None]:
    """A caller's sampler may be paid by the shot, so a run that fails says where its counts are."""
    try:
        yield
    except BaseException as error:
        if apparatus.sampler is None or not (folder := record.rescue()):
            raise
        note = (
            f"The counts so far are kept: the same call with out={str(folder)!r} goes on from them."
        )
        if isinstance(error, InputError):
            error.args = (f"{error} {note}",)
        else:
            error.add_note(note)
        raise


def _solve(point: Job, apparatus: Apparatus, index: int, record: Record) -> Course:
    """Take one molecule to its result. Each `yield` hands out tasks, and gets what they gave."""
    origin, batches = _origin(point, record.run.settings), record.batches[index]
    try:
        with point.blame():
            (problem,) = yield [partial(prepare, point, apparatus)]
            if problem.wants:
                origin = replace(origin, settings=origin.settings | {"reference": None})
            # A later estimator may want other circuits, and a finished job must not pay for them.
            stored = record.answer(index, origin.settings)
            if stored and stored.target == problem.target and _are_of(batches, problem):
                notes = (
                    *stored.warnings,
                    *_warn(problem, stored.states, stored.reason),
                    *record.notes,
                )
                return replace(stored, warnings=_distinct(*notes))
            recorded = list_references(batches, problem.space, point.settings)
            findings = yield from _serve(inquire(problem, recorded), apparatus, origin.seed)
    except (RecordError, SamplerError):
        raise
    except (InputError, LostTaskError, np.linalg.LinAlgError) as error:
        if isinstance(error, InputError) and not point.parameters:
            raise
        return report_failure(origin, str(error))
    finally:
        record.batches.pop(index, None)
    notes = *problem.space.warnings, *_warn(problem, findings.levels, findings.failure)
    notes += tuple(advise(problem, findings))
    if unused := count_shots(batches) - sum(reading.cost.shots for reading in findings.readings):
        notes += (
            f"The record also keeps {unused:,} shots of circuits with other orbitals, references "
            "or gates. They are not used, and not counted in the cost.",
        )
    return assemble(origin, problem, findings, _distinct(*notes, *record.notes))


def _serve(
    inquiry: Generator[list[Question], list[Reading], Findings], apparatus: Apparatus, seed: int
) -> Generator[list[Task], list[Reading], Findings]:
    """Make a task of each question."""
    questions = next(inquiry)
    while True:
        readings = yield [partial(measure, question, apparatus, seed) for question in questions]
        try:
            questions = inquiry.send(readings)
        except StopIteration as end:
            return end.value


def _are_of(batches: list[Batch], problem: Problem) -> bool:
    return all(is_of(setup, problem.space, problem.settings) for setup in setups_of(batches))


def _warn(problem: Problem, states: Sequence[State | Level], failure: str | None) -> list[str]:
    sure = states and not failure
    return list(warn_of_lower(problem, states[0].energy, states[0].error)) if sure else []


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
