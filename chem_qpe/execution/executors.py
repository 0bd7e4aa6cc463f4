"""Where independent runs go when they leave this process: local processes, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from chem_qpe.errors import InputError
from chem_qpe.threads import one_thread

# In seconds: how long to wait for a scheduler to answer, and then for its first worker.
CONNECT_TIMEOUT = 5
WORKER_TIMEOUT = 60
# In seconds: how often to ask whether it still has any. The question costs it next to nothing.
WATCH_INTERVAL = 2.0
# Read by the libraries that a worker has not loaded yet.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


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
def hold_to_one_thread() -> Iterator[None]:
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
        try:
            return self._pool.submit(function, *args, **kwargs)
        except BrokenExecutor:
            self._pool = self._start()
            return self._pool.submit(function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)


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
