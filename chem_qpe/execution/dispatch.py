"""Run the tasks that each point hands out, here or on an executor, and record their counts."""

from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from chem_qpe.errors import InputError
from chem_qpe.execution.executors import hold_to_one_thread
from chem_qpe.execution.relay import Channel, Desk, open_channel
from chem_qpe.execution.tasks import Bench, Task, find_versions
from chem_qpe.qpe.counts import Batch, Journal
from chem_qpe.qpe.progress import Progress, Reporter
from chem_qpe.results import Result
from chem_qpe.storage.folder import Record

# Points under way on an executor. It bounds the integrals that a long scan holds at once.
MAX_OPEN_POINTS = 1024

# One point's way to its result: it yields tasks, and is sent their values or thrown their error.
Course = Generator[list[Task], list[Any], Result]


class LostTaskError(Exception):
    """A task that its executor did not finish."""


def run_here(courses: list[Course], record: Record, reporter: Reporter | None) -> list[Result]:
    """Run the points in this process, one after another."""

    def report(index: int, run: int, runs: int, progress: Progress) -> None:
        if reporter:
            place = f"point {index + 1} of {len(courses)}, " if len(courses) > 1 else ""
            place += f"reference {run + 1} of {runs}, " if runs > 1 else ""
            fraction = (index + (run + progress.fraction) / runs) / len(courses)
            reporter(replace(progress, stage=place + progress.stage, fraction=fraction))

    results = []
    for index, course in enumerate(courses):
        journal = Journal(record.batches[index], partial(record.keep, index), find_versions())
        step = _advance(course, None)
        while not isinstance(step, Result):
            try:
                values: Any = [
                    task(Bench(journal, reporter and partial(report, index, n, len(step))))
                    for n, task in enumerate(step)
                ]
            except Exception as error:
                values = error
            step = _advance(course, values)
        results.append(step)
    return results


def run_elsewhere(
    courses: list[Course], record: Record, executor: Executor, reporter: Reporter | None
) -> list[Result]:
    """Send each task out with its point's counts so far. New ones come back as they are taken."""
    results: dict[int, Result] = {}
    pending: dict[int, dict[int, Future[Any]]] = {}
    ended: SimpleQueue[int] = SimpleQueue()
    waiting, desk = iter(range(len(courses))), Desk(record)

    def go_on(index: int, values: Any) -> None:
        step = _advance(courses[index], values)
        if isinstance(step, Result):
            results[index] = step
            return
        earlier, pending[index] = list(record.batches[index]), {}
        for task in step:
            ticket = desk.open(index)
            future = _submit(executor, partial(_work, task, earlier, channel, ticket))
            pending[index][ticket] = future
            future.add_done_callback(lambda _: ended.put(index))

    with open_channel(executor, desk) as channel:
        while len(results) < len(courses):
            if len(pending) < MAX_OPEN_POINTS and (index := next(waiting, -1)) >= 0:
                go_on(index, None)
                continue
            index = ended.get()
            if index in pending and all(future.done() for future in pending[index].values()):
                go_on(index, _collect(pending.pop(index), desk))
            if reporter:
                reporter(_progress(len(results), len(courses), pending))
    return [results[index] for index in range(len(courses))]


def _submit(executor: Executor, work: Callable[[], Any]) -> Future[Any]:
    """Submit work. A pool that has lost a process refuses it, which counts as losing it too."""
    try:
        return executor.submit(work)
    except BrokenExecutor as error:
        refused: Future[Any] = Future()
        refused.set_exception(error)
        return refused


def _collect(futures: dict[int, Future[Any]], desk: Desk) -> list[Any] | Exception:
    """Give the values of finished tasks, or the error of one that failed."""
    values = []
    failure: Exception | None = None
    for ticket, future in futures.items():
        try:
            value, batches = future.result()
            desk.take(ticket, 0, batches)
            values.append(value)
        except (InputError, np.linalg.LinAlgError) as error:
            failure = error
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            failure = failure or LostTaskError(f"its worker was lost or failed: {cause}")
        desk.close(ticket)
    return failure or values


def _progress(done: int, points: int, pending: dict[int, dict[int, Future[Any]]]) -> Progress:
    if points > 1 or done:
        return Progress(f"{done} of {points} points done", done / points)
    ends = [future.done() for future in pending[0].values()]
    return Progress(f"{sum(ends)} of {len(ends)} runs done", sum(ends) / len(ends))


def _advance(course: Course, values: Any) -> list[Task] | Result:
    try:
        return course.throw(values) if isinstance(values, Exception) else course.send(values)
    except StopIteration as end:
        return end.value


def _work(
    task: Task, earlier: list[Batch], channel: Channel, ticket: int
) -> tuple[Any, list[Batch]]:
    """Run one task on a worker, which shares no disk with the client.

    If the worker of an earlier attempt died, its counts are fetched and the task goes on from them.
    The new counts are returned too, for a worker that cannot reach the client.
    """
    with channel.connect() as send, hold_to_one_thread():
        new = send(ticket, 0, [])

        def keep(batch: Batch) -> None:
            send(ticket, len(new), [batch])
            new.append(batch)

        return task(Bench(Journal([*earlier, *new], keep, find_versions()))), new
