"""Run the tasks that each point hands out, here or on an executor, and record their counts."""

from collections.abc import Generator
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

import numpy as np

from chem_qpe.errors import InputError
from chem_qpe.protocol.journal import Batch, Journal
from chem_qpe.protocol.progress import Progress, Reporter
from chem_qpe.records.folder import Record
from chem_qpe.records.result import Result
from chem_qpe.studies.executors import hold_to_one_thread
from chem_qpe.studies.tasks import Bench, Task

if TYPE_CHECKING:
    import cirq

# Points under way on an executor. It bounds the integrals that a long scan holds at once.
MAX_OPEN_POINTS = 1024

# One point's way to its result: it yields tasks, and is sent their values or thrown their error.
Course = Generator[list[Task], list[Any], Result]


class LostTaskError(Exception):
    """A task that its executor did not finish."""


def run_here(
    courses: list[Course], record: Record, sampler: "cirq.Sampler | None", reporter: Reporter | None
) -> list[Result]:
    """Run the points in this process, one after another."""

    def report(index: int, progress: Progress) -> None:
        if reporter:
            place = f"point {index + 1} of {len(courses)}, " if len(courses) > 1 else ""
            fraction = (index + progress.fraction) / len(courses)
            reporter(replace(progress, stage=place + progress.stage, fraction=fraction))

    results = []
    for index, course in enumerate(courses):
        journal = Journal(record.earlier.pop(index, ()), partial(record.keep, index))
        bench = Bench(journal, sampler, reporter and partial(report, index))
        step = _advance(course, None)
        while not isinstance(step, Result):
            try:
                values: Any = [task(bench) for task in step]
            except Exception as error:
                values = error
            step = _advance(course, values)
        results.append(step)
    return results


def run_elsewhere(
    courses: list[Course], record: Record, executor: Executor, reporter: Reporter | None
) -> list[Result]:
    """Send each task out with its point's earlier counts, and record the new ones."""
    results: dict[int, Result] = {}
    pending: dict[int, list[Future[Any]]] = {}
    ended: SimpleQueue[int] = SimpleQueue()
    waiting = iter(range(len(courses)))

    def go_on(index: int, values: Any) -> None:
        step = _advance(courses[index], values)
        if isinstance(step, Result):
            results[index] = step
            return
        pending[index] = [executor.submit(_work, task, record.earlier[index]) for task in step]
        for future in pending[index]:
            future.add_done_callback(lambda _: ended.put(index))

    while len(results) < len(courses):
        while len(pending) < MAX_OPEN_POINTS and (index := next(waiting, -1)) >= 0:
            go_on(index, None)
        index = ended.get()
        if index in pending and all(future.done() for future in pending[index]):
            values: Any = []
            try:
                for future in pending.pop(index):
                    value, batches = future.result()
                    values.append(value)
                    for batch in batches:
                        record.keep(index, batch)
            except (InputError, np.linalg.LinAlgError) as error:
                values = error
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                values = LostTaskError(f"its worker was lost or failed: {cause}")
            go_on(index, values)
        if reporter:
            done = len(results)
            reporter(Progress(f"{done} of {len(courses)} points done", done / len(courses)))
    return [results[index] for index in range(len(courses))]


def _advance(course: Course, values: Any) -> list[Task] | Result:
    try:
        return course.throw(values) if isinstance(values, Exception) else course.send(values)
    except StopIteration as end:
        return end.value


def _work(task: Task, earlier: list[Batch]) -> tuple[Any, list[Batch]]:
    """Run one task on a worker, which shares no disk with the client."""
    new: list[Batch] = []
    with hold_to_one_thread():
        return task(Bench(Journal(earlier, new.append))), new
