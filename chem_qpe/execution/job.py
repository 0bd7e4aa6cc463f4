"""The one route from a job to its results: open its record, and solve each of its points."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from chem_qpe.chemistry.state_request import count_requested
from chem_qpe.errors import InputError
from chem_qpe.execution.executors import LostTaskError, spread
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.progress import Reporter, report_part
from chem_qpe.qpe.target import ExecutionTarget, resolve_target
from chem_qpe.results import Result, WaitingResult, add_warnings
from chem_qpe.storage.folder import Folder, Record, open_record
from chem_qpe.storage.identity import find_versions, identify


def run_job(
    job: Job,
    target: ExecutionTarget | None = None,
    *,
    out: Folder | None = None,
    executor: Executor | None = None,
    reporter: Reporter | None = None,
) -> list[Result]:
    """Run each point of a job, of which there is one unless it is a scan.

    An executor takes the points, or each point's references where those are more. A point that
    cannot be built is reported in its result. If none can, that is an InputError.
    """
    target = target or resolve_target(job.settings)
    if target.paid and executor is not None:
        raise InputError(
            "a sampler, or backend: files, cannot be combined with an executor: each worker would "
            "get a copy, and the copies would repeat each other's samples."
        )
    if target.backend == "files" and out is None:
        raise InputError(
            "backend: files needs a folder for them. Give --out DIR, or out= in Python."
        )
    with open_record(out, identify(job, target)) as record, _keeping_shots(record, target):
        # PySCF takes a second to load, so it waits until the job and the folder have passed.
        from chem_qpe.execution.point import Solved, solve_point
        from chem_qpe.qpe.scan import prepare_points

        with job.blame():
            points = prepare_points(_adjust(job, record).points(), target.size_check, reporter)
        exchange, targets = None, [target] * len(points)
        if target.backend == "files" and out is not None:
            from chem_qpe.storage.exchange import Exchange, FileSampler

            exchange = Exchange(Path(out), record.identity.settings, len(points))
            targets = [
                replace(target, sampler=FileSampler(exchange, i)) for i in range(len(points))
            ]
        blanks = [_start_result(point, record) for point in points]
        tasks = (
            (
                partial(
                    solve_point, point, targets[i], blanks[i], record.stored(i), out is not None
                ),
                record.open_log(i),
            )
            for i, point in enumerate(points)
        )
        if executor and len(points) >= max(count_requested(job.settings.states), 2):
            outcomes = spread(executor, tasks, reporter, "points")
        else:
            outcomes = [
                solve(log, executor, report_part(reporter, "point", index, len(points)))
                for index, (solve, log) in enumerate(tasks)
            ]
        solved = [
            Solved(replace(blank, reason=str(outcome)), built=False)
            if isinstance(outcome, LostTaskError)
            else outcome
            for blank, outcome in zip(blanks, outcomes, strict=True)
        ]
        notes = [*record.notes, *(exchange.finish() if exchange else ())]
        results = [add_warnings(each.result, notes) for each in solved]
        if not any(each.built for each in solved):
            raise InputError(str(results[0].reason))
        if any(isinstance(result, WaitingResult) for result in results):
            record.begin()
        else:
            record.finish(results if job.is_scan else results[0], [each.molden for each in solved])
    return results


def _adjust(job: Job, record: Record) -> Job:
    """Share the budget equally among the points, and keep an older record to the Pauli formula."""
    trotter, shots = job.settings.trotter, job.settings.shots
    if record.predates_layers and trotter.formula == "auto":
        trotter = trotter.model_copy(update={"formula": "pauli"})
    if shots.total:
        points = math.prod(map(len, job.scan.values()))
        if shots.total < points:
            raise InputError(f"shots.total is below the scan's {points} points.", key="shots.total")
        shots = shots.model_copy(update={"total": shots.total // points})
    return replace(
        job, settings=job.settings.model_copy(update={"trotter": trotter, "shots": shots})
    )


@contextmanager
def _keeping_shots(record: Record, target: ExecutionTarget) -> Iterator[None]:
    """If a run fails after shots were paid for, say where its counts are."""
    try:
        yield
    except BaseException as error:
        if not target.paid or not (folder := record.rescue()):
            raise
        note = (
            f"The counts so far are kept: the same call with out={str(folder)!r} goes on from them."
        )
        if isinstance(error, InputError):
            error.args = (f"{error} {note}",)
        else:
            error.add_note(note)
        raise


def _start_result(point: Job, record: Record) -> Result:
    """Give a point's blank result. Its seed follows from its parameters, and not its place."""
    unused = point.settings.list_unused(bool(point.settings.states))
    settings = record.identity.settings | dict.fromkeys(unused)
    seed = record.identity.settings["seed"]
    if point.parameters:
        values = np.array([x + 0.0 for _, x in sorted(point.parameters.items())], dtype="<f8")
        seeds = np.random.SeedSequence(seed, spawn_key=values.view("<u8").tolist())
        seed = int(seeds.generate_state(1)[0])
    return Result(
        converged=False,
        name=point.name,
        parameters=point.parameters,
        system=point.describe(),
        settings=settings,
        seed=seed,
        versions=find_versions(),
    )
