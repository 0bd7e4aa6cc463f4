"""Tasks on an executor. Each goes out with its molecule's counts, and returns with its new ones.

Workers only simulate, so a task that is lost is sent again, and its seed gives the same counts.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Generic, TypeVar

from chem_qpe.execution.executors import hold_to_one_thread
from chem_qpe.qpe.counts import Batch, CountsLog
from chem_qpe.qpe.progress import Progress, Reporter
from chem_qpe.storage.identity import find_versions

# A task is sent this often, as Dask does by default. More losses mean that it kills its worker.
MAX_SENDS = 3

Value = TypeVar("Value")
Task = Callable[[CountsLog], Value]


class LostTaskError(Exception):
    """A task that its executor lost every time."""


@dataclass
class _Sent(Generic[Value]):
    """A task that is under way, and the log that its counts belong in."""

    index: int
    task: Task[Value]
    log: CountsLog
    earlier: list[Batch]
    sends: int = 0


def spread(
    executor: Executor,
    tasks: Iterable[tuple[Task[Value], CountsLog]],
    reporter: Reporter | None,
    noun: str,
) -> list[Value | LostTaskError]:
    """Run the tasks, and add each one's counts to its log as it ends.

    An error that a task raises is raised here as it is, and cancels the tasks that still wait.
    """
    pending: dict[Future[tuple[Value, list[Batch]]], _Sent[Value]] = {}
    ended: SimpleQueue[Future[tuple[Value, list[Batch]]]] = SimpleQueue()
    outcomes: dict[int, Value | LostTaskError] = {}

    def send(sent: _Sent[Value]) -> None:
        sent.sends += 1
        try:
            future = executor.submit(partial(_work, sent.task, sent.earlier))
        except BrokenExecutor as error:  # A pool that has lost a process refuses all work.
            future = Future()
            future.set_exception(error)
        pending[future] = sent
        future.add_done_callback(ended.put)

    try:
        for index, (task, log) in enumerate(tasks):
            send(_Sent(index, task, log, list(log.batches)))
        total = len(pending)
        while pending:
            sent = pending.pop(future := ended.get())
            try:
                outcomes[sent.index], batches = future.result()
            except Exception as error:
                if not _is_loss(error):
                    raise
                if sent.sends < MAX_SENDS:
                    send(sent)
                    continue
                cause = f"{type(error).__name__}: {error}"
                outcomes[sent.index] = LostTaskError(f"its worker was lost: {cause}")
            else:
                sent.log.add(batches)
            if reporter:
                reporter(Progress(f"{len(outcomes)} of {total} {noun} done", len(outcomes) / total))
    finally:
        for future in pending:
            future.cancel()
    return [outcomes[index] for index in range(total)]


def require(outcome: Value | LostTaskError) -> Value:
    """Give the value of a task that others cannot do without."""
    if isinstance(outcome, LostTaskError):
        raise outcome
    return outcome


def _work(task: Task[Value], earlier: list[Batch]) -> tuple[Value, list[Batch]]:
    """Run one task on a worker, which shares no disk with the client."""
    log = CountsLog(earlier, versions=find_versions())
    with hold_to_one_thread():
        return task(log), log.batches[len(earlier) :]


def _is_loss(error: Exception) -> bool:
    """Tell the executor's failure from the task's own, which opens no connection."""
    lost = isinstance(error, BrokenExecutor | CancelledError | ConnectionError)
    return lost or type(error).__name__ in ("KilledWorker", "CommClosedError")
