"""Run the points of a job, here or on an executor, and record their counts."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future, as_completed
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from chem_qpe.errors import InputError, RecordError
from chem_qpe.jobs.job import Job
from chem_qpe.protocol.journal import Batch, Journal
from chem_qpe.protocol.progress import Progress, Reporter
from chem_qpe.protocol.sizes import size_check
from chem_qpe.records.folder import Folder, Record, open_record
from chem_qpe.records.result import Result
from chem_qpe.studies.executors import hold_to_one_thread
from chem_qpe.studies.provenance import blank_point, blank_result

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
    points = job.points()
    whole = blank_result(job.name, job.describe(), job.settings, sampler)
    with open_record(out, whole) as record:
        blanks = [blank_point(whole, point, record.seed) for point in points]
        if executor is None:
            arrivals = _run_here(points, blanks, record, sampler, reporter)
        else:
            arrivals = _run_elsewhere(points, blanks, record, executor, reporter)
        results = [result for _, result in sorted(dict(arrivals).items())]
        if not any(result.circuit for result in results):
            raise InputError(str(results[0].reason))
        record.finish(results if job.is_scan else results[0])
    return results


def _run_here(
    points: list[Job],
    blanks: list[Result],
    record: Record,
    sampler: "cirq.Sampler | None",
    reporter: Reporter | None,
) -> Iterator[tuple[int, Result]]:
    def report(index: int, progress: Progress) -> None:
        if reporter:
            place = f"point {index + 1} of {len(points)}, " if len(points) > 1 else ""
            fraction = (index + progress.fraction) / len(points)
            reporter(replace(progress, stage=place + progress.stage, fraction=fraction))

    for index, (point, blank) in enumerate(zip(points, blanks, strict=True)):
        journal = Journal(record.earlier.pop(index, ()), partial(record.keep, index))
        yield index, _run_point(point, blank, journal, sampler, reporter and partial(report, index))


def _run_elsewhere(
    points: list[Job],
    blanks: list[Result],
    record: Record,
    executor: Executor,
    reporter: Reporter | None,
) -> Iterator[tuple[int, Result]]:
    """Send each point out with its earlier counts, and record the new ones as they come back."""
    pending: dict[Future[tuple[Result, list[Batch]]], int] = {
        executor.submit(_work, point, blank, record.earlier.pop(index, [])): index
        for index, (point, blank) in enumerate(zip(points, blanks, strict=True))
    }
    for future in as_completed(list(pending)):
        index = pending.pop(future)
        try:
            result, batches = future.result()
        except InputError:
            raise
        except Exception as error:
            reason = f"its worker was lost or failed: {type(error).__name__}: {error}"
            result, batches = replace(blanks[index], reason=reason), []
        for batch in batches:
            record.keep(index, batch)
        if reporter:
            done = len(points) - len(pending)
            reporter(Progress(f"{done} of {len(points)} points done", done / len(points)))
        yield index, result


def _work(point: Job, blank: Result, earlier: list[Batch]) -> tuple[Result, list[Batch]]:
    """Run one point on a worker, which shares no disk with the client."""
    new: list[Batch] = []
    with hold_to_one_thread():
        return _run_point(point, blank, Journal(earlier, new.append), None, None), new


def _run_point(
    point: Job,
    blank: Result,
    journal: Journal,
    sampler: "cirq.Sampler | None",
    reporter: Reporter | None,
) -> Result:
    from chem_qpe.protocol.problem import build_space

    try:
        space = build_space(point, size_check(point.settings, sampler))
        from chem_qpe.protocol.plan import Plan
        from chem_qpe.studies.solve import solve

        with point.blame():
            plan = Plan(space, point.settings)
            return solve(plan, blank, sampler=sampler, journal=journal, reporter=reporter)
    except RecordError:
        raise
    except (InputError, np.linalg.LinAlgError) as error:
        return replace(blank, reason=str(error))
