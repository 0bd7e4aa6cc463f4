"""Tasks that leave this process, and the local processes or Dask cluster that run them.

Workers only simulate, so a task that is lost is sent again, and its seed gives the same counts.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from tempfile import NamedTemporaryFile
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from chem_qpe.errors import InputError
from chem_qpe.qpe.counts import Batch, CountsLog
from chem_qpe.qpe.progress import Progress, Reporter
from chem_qpe.storage.identity import find_versions
from chem_qpe.threads import one_thread

# A task is sent this often, as Dask does by default. More losses mean that it kills its worker.
MAX_SENDS = 3

Value = TypeVar("Value")
Task = Callable[[CountsLog], Value]
# In seconds: how long to wait for a scheduler to answer, and then for its first worker.
CONNECT_TIMEOUT = 5
WORKER_TIMEOUT = 60
# In seconds: how often to ask whether it still has any. The question costs it next to nothing.
WATCH_INTERVAL = 2.0
# Read by the libraries that a worker has not loaded yet.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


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

    An error that a task raises is raised here as it is, and cancels what can be cancelled.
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
                outcomes[sent.index] = LostTaskError(
                    f"The worker was lost ({cause}). Run the same command to try again."
                )
            else:
                sent.log.add(batches)
            if reporter:
                reporter(Progress(f"{len(outcomes)} of {total} {noun} done", len(outcomes) / total))
    finally:
        for future in pending:
            future.cancel()
    return [outcomes[index] for index in range(total)]


def _work(task: Task[Value], earlier: list[Batch]) -> tuple[Value, list[Batch]]:
    """Run one task on a worker, which shares no disk with the client."""
    log = CountsLog(earlier, versions=find_versions())
    with _hold_to_one_thread():
        return task(log), log.batches[len(earlier) :]


def _is_loss(error: Exception) -> bool:
    """Tell the executor's failure from the task's own, which opens no connection."""
    lost = isinstance(error, BrokenExecutor | CancelledError | ConnectionError)
    return lost or type(error).__name__ in ("KilledWorker", "CommClosedError")


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """Open the executor that `--workers` or `--scheduler` asks for. None means this process."""
    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both.")
    if scheduler:
        with _cluster(scheduler) as executor:
            yield executor
    elif workers:
        with _processes(workers) as executor:
            yield executor
    else:
        yield None


@contextmanager
def _hold_to_one_thread() -> Iterator[None]:
    """Keep a task to one core, since the executor already runs one task on each."""
    import numba

    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with one_thread():
            yield
    finally:
        numba.set_num_threads(before)


class _Processes(Executor):
    """A pool of processes that is replaced when one of them dies."""

    def __init__(self, workers: int) -> None:
        # A forked child would inherit thread pools in any state, and the record's lock.
        context = multiprocessing.get_context("spawn")
        self._start = partial(ProcessPoolExecutor, workers, context, initializer=_start_worker)
        self._pool = self._start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = partial(_store_value, partial(function, *args, **kwargs))
        try:
            sent = self._pool.submit(call)
        except BrokenExecutor:
            self._pool = self._start()
            sent = self._pool.submit(call)
        # It cannot be cancelled: a pool that breaks with cancelled work prints a traceback.
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        sent.add_done_callback(partial(_load_value, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait)


def _store_value(call: Callable[[], Any]) -> Path | bytes:
    """Keep a value out of the pool's pipe, where half of one would make the pool wait for ever."""
    pickled = pickle.dumps(call())
    with suppress(OSError), NamedTemporaryFile(prefix="chem_qpe_", delete=False) as file:
        file.write(pickled)
        return Path(file.name)
    return pickled  # The disk is full, and the pipe fails only if this worker ends as it writes.


def _load_value(future: Future[Any], sent: Future[Path | bytes]) -> None:
    try:
        if isinstance(stored := sent.result(), Path):
            path, stored = stored, stored.read_bytes()
            path.unlink()
        future.set_result(pickle.loads(stored))
    except BaseException as error:
        future.set_exception(error)


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with _Processes(workers) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_worker() -> None:
    """Keep to one thread, leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    threadpool_limits(limits=1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install chem_qpe with its extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
        except TimeoutError:
            raise InputError(
                f"the scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        done = threading.Event()
        threading.Thread(target=_watch_workers, args=(client, done), daemon=True).start()
        try:
            yield client.get_executor(pure=False)
        finally:
            done.set()


def _watch_workers(client: Any, done: threading.Event) -> None:
    """Say so when the cluster has lost its last worker, since Dask then waits in silence."""
    had_workers = True
    while not done.wait(WATCH_INTERVAL):
        try:
            has_workers = bool(client.nthreads())
        except Exception:  # The client is closing, or the tasks will report the lost scheduler.
            return
        if had_workers and not has_workers:
            logging.getLogger("chem_qpe").warning(
                "The scheduler has no workers. The run goes on when one is started."
            )
        had_workers = has_workers
