"""Carry each batch of counts from a worker to the record, before the next one is taken.

Workers on this machine call through a local socket, and Dask's through queues on their scheduler.
"""

import itertools
import logging
import pickle
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import AuthenticationError, connection
from typing import Any, Protocol

from chem_qpe.errors import RecordError
from chem_qpe.qpe.counts import Batch
from chem_qpe.storage.folder import Record

# In seconds: how long a Dask worker waits for a client that may have been killed, how often the
# client counts the workers, and how long there must be none before it says so.
REPLY_TIMEOUT = 30
HEADCOUNT_INTERVAL = 2
NO_WORKERS_DELAY = 10
NO_WORKERS = (
    "The Dask cluster has no workers, so the run waits for one to join. Ctrl-C keeps what is done: "
    "with --out, the same command resumes from the counts so far."
)

# `Desk.take`, as a worker calls it.
Send = Callable[[int, int, list[Batch]], list[Batch]]


class Desk:
    """The client's end. Each task has a ticket, under which its batches are numbered from 0."""

    def __init__(self, record: Record) -> None:
        self._record, self._lock = record, threading.Lock()
        self._tickets = itertools.count()
        self._open: dict[int, tuple[int, list[Batch]]] = {}

    def open(self, point: int) -> int:
        """Give a new task of this point its ticket."""
        self._open[ticket := next(self._tickets)] = point, []
        return ticket

    def close(self, *tickets: int) -> None:
        """Take no more batches under these tickets, or by default under any."""
        with self._lock:
            for ticket in tickets or list(self._open):
                del self._open[ticket]

    def take(self, ticket: int, first: int, batches: list[Batch]) -> list[Batch]:
        """Record those of the batches, numbered from `first`, that are new. Give any later ones."""
        with self._lock:
            if ticket not in self._open:
                raise RecordError("the run that these counts were taken for has ended.")
            point, kept = self._open[ticket]
            for batch in batches[len(kept) - first :]:
                self._record.keep(point, batch)
                kept.append(batch)
            return kept[first + len(batches) :]

    def serve(self, message: bytes) -> bytes:
        """Answer a worker's call of `take`."""
        try:
            return pickle.dumps(self.take(*pickle.loads(message)))
        except RecordError as error:
            return pickle.dumps(error)


class Channel(Protocol):
    """The way to a desk, which can be sent to a worker."""

    def connect(self) -> AbstractContextManager[Send]: ...


@contextmanager
def open_channel(executor: Executor, desk: Desk) -> Iterator[Channel]:
    """Serve the desk to this executor's workers."""
    dask = type(executor).__module__.startswith("distributed.")
    with _serve_dask(vars(executor)["_client"], desk) if dask else _serve_socket(desk) as channel:
        try:
            yield channel
        finally:
            desk.close()


@dataclass(frozen=True)
class _SocketChannel:
    address: Any
    password: bytes

    @contextmanager
    def connect(self) -> Iterator[Send]:
        try:
            link = connection.Client(self.address, authkey=self.password)
        except OSError:  # The worker is on another machine.
            yield lambda *_: []
            return
        with link:
            yield _sender(link.send_bytes, link.recv_bytes)


@contextmanager
def _serve_socket(desk: Desk) -> Iterator[Channel]:
    password, closing = secrets.token_bytes(32), threading.Event()

    def answer(link: Any) -> None:
        with link, suppress(EOFError, OSError):
            while True:
                link.send_bytes(desk.serve(link.recv_bytes()))

    def accept() -> None:
        while not closing.is_set():
            with suppress(EOFError, OSError, AuthenticationError):
                _in_background(answer, listener.accept())

    with connection.Listener(backlog=128, authkey=password) as listener:
        _in_background(accept)
        try:
            yield _SocketChannel(listener.address, password)
        finally:
            closing.set()
            connection.Client(listener.address).close()  # Wakes the thread that accepts.


@dataclass(frozen=True)
class _DaskChannel:
    name: str

    @contextmanager
    def connect(self) -> Iterator[Send]:
        from distributed import Queue, get_client

        calls, replies = Queue(self.name, get_client()), Queue(None, get_client())
        try:
            yield _sender(
                lambda message: calls.put((replies.name, message)),
                lambda: replies.get(timeout=REPLY_TIMEOUT),
            )
        finally:
            calls.close()
            replies.close()


@contextmanager
def _serve_dask(client: Any, desk: Desk) -> Iterator[Channel]:
    from distributed import Queue

    calls, closing = Queue(None, client), threading.Event()

    def answer() -> None:
        with suppress(Exception):  # A lost scheduler fails the tasks, which is reported.
            while call := calls.get():
                replies = Queue(call[0], client)
                replies.put(desk.serve(call[1]))
                replies.close()

    def count_workers() -> None:
        last_seen = time.monotonic()
        with suppress(Exception):
            while not closing.wait(HEADCOUNT_INTERVAL):
                if client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > NO_WORKERS_DELAY:
                    logging.getLogger("chem_qpe").warning(NO_WORKERS)
                    last_seen = float("inf")

    answering = _in_background(answer)
    _in_background(count_workers)
    try:
        yield _DaskChannel(calls.name)
    finally:
        closing.set()
        if answering.is_alive() and client.status == "running":
            calls.put(None)
            answering.join(REPLY_TIMEOUT)
            calls.close()


def _sender(put: Callable[[bytes], None], get: Callable[[], bytes]) -> Send:
    def send(*arguments: Any) -> list[Batch]:
        put(pickle.dumps(arguments))
        if isinstance(reply := pickle.loads(get()), RecordError):
            raise reply
        return reply

    return send


def _in_background(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
