"""The one route from a job to its results, point by point."""

from collections.abc import Generator
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from chem_qpe.errors import InputError, RecordError
from chem_qpe.jobs.job import Job
from chem_qpe.protocol.advice import advise
from chem_qpe.protocol.progress import Reporter
from chem_qpe.records.assembly import Origin, assemble, report_failure
from chem_qpe.records.folder import Folder, open_record
from chem_qpe.records.result import Result
from chem_qpe.studies.dispatch import LostTaskError, run_elsewhere, run_here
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
    options = job.settings.model_dump(mode="json")
    if sampler is not None:
        options["backend"] = type(sampler).__name__
    with open_record(out, job.describe(), options, find_versions()) as record:
        options["seed"] = record.seed
        courses = [_solve(point, _origin(point, options)) for point in job.points()]
        if executor is None:
            results = run_here(courses, record, sampler, reporter)
        else:
            results = run_elsewhere(courses, record, executor, reporter)
        if not any(result.circuit for result in results):
            raise InputError(str(results[0].reason))
        record.finish(results if job.is_scan else results[0])
    return results


def _solve(point: Job, origin: Origin) -> Generator[list[Task], list[Any], Result]:
    """Take one molecule to its result. Each `yield` hands out tasks, and gets what they gave."""
    try:
        with point.blame():
            (problem,) = yield [partial(prepare, point)]
            (reading,) = yield [partial(measure, problem, origin.seed)]
    except RecordError:
        raise
    except (InputError, LostTaskError, np.linalg.LinAlgError) as error:
        if isinstance(error, InputError) and not point.parameters:
            raise
        return report_failure(origin, str(error))
    return assemble(origin, reading, (*problem.space.warnings, *advise(point.settings, reading)))


def _origin(point: Job, options: dict[str, Any]) -> Origin:
    """A scan's point is seeded from its parameters, so neither order nor neighbours change it."""
    seed = options["seed"]
    if point.parameters:
        values = np.array([x + 0.0 for _, x in sorted(point.parameters.items())], dtype="<f8")
        seeds = np.random.SeedSequence(seed, spawn_key=values.view("<u8").tolist())
        seed = int(seeds.generate_state(1)[0])
    return Origin(point.name, point.parameters, point.describe(), options, seed, find_versions())
