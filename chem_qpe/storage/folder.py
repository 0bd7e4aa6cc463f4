"""The folder of `--out`: counts appended as they arrive, and the result written atomically."""

import logging
import os
import secrets
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from chem_qpe.errors import InputError, RecordError
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import Batch, count_shots
from chem_qpe.results import Result
from chem_qpe.storage.counts_file import Ledger
from chem_qpe.storage.identity import Identity
from chem_qpe.storage.result_files import (
    COUNTS_NAME,
    RESULT_NAME,
    TABLE_NAME,
    Answer,
    load_result,
    points_of,
    to_csv,
    to_json,
)

LOCK_NAME = ".lock"

Folder = str | os.PathLike[str]


class Record:
    """A run's counts. This one holds them in memory only: it serves a run with no folder.

    Attributes:
        run: The run, with the seed that it really uses.
        batches: The counts so far, by point.
        notes: What a reader of the results must know about the earlier counts.
    """

    def __init__(self, run: Identity, seed: int | None = None) -> None:
        seeds = (seed, run.settings["seed"], secrets.randbelow(2**31))
        seed = next(seed for seed in seeds if seed is not None)
        self.run = replace(run, settings=run.settings | {"seed": seed})
        self.batches: dict[int, list[Batch]] = defaultdict(list)
        self.notes: tuple[str, ...] = ()
        self._taken: list[tuple[int, Batch]] = []

    def keep(self, point: int, batch: Batch) -> None:
        """Store a new batch of counts."""
        self.batches[point].append(batch)
        if self.run.sampler is not None:
            self._taken.append((point, batch))

    def rescue(self) -> Path | None:
        """Give a folder that holds the counts of a caller's sampler, if there are any."""
        if self._taken:
            with suppress(OSError, RecordError):
                folder = Path(tempfile.mkdtemp(prefix="chem_qpe-"))
                copy = FolderRecord(folder, self.run)
                for point, batch in self._taken:
                    copy.keep(point, batch)
                return folder
        return None

    def answer(self, point: int, settings: dict[str, Any]) -> Result | None:
        """Give the stored result of a point, if it has these settings and all of the counts."""
        return None

    def finish(self, answer: Answer) -> None:
        """Store the answer."""


class FolderRecord(Record):
    """A record on disk. Its folder must be locked."""

    def __init__(self, folder: Path, run: Identity) -> None:
        self._folder, self._counts = folder, folder / COUNTS_NAME
        content = self._counts.read_bytes() if self._counts.exists() else b""
        *lines, torn = content.split(b"\n")
        opening = b'{"format"'
        if not lines and (
            not opening.startswith(torn[: len(opening)])
            or any((folder / name).exists() for name in (RESULT_NAME, TABLE_NAME))
        ):
            raise InputError(
                f"{folder} holds files that this run would replace. Choose another folder."
            )
        self._ledger = Ledger(lines, self._counts)
        owner = self._ledger.owner
        super().__init__(run, owner.settings["seed"] if owner else None)
        self.batches, self._stored = self._ledger.batches, []
        if owner:
            self._admit(run, owner)
            with suppress(InputError):
                self._stored = points_of(load_result(folder))
        self._length: int | None = len(content) - len(torn)

    def keep(self, point: int, batch: Batch) -> None:
        if self._length is None:
            raise RecordError(f"cannot write to the folder {self._folder} after a failed write.")
        text = self._ledger.write(self.run, point, batch).encode()
        length, self._length = self._length, None  # Later lines would lean on a lost one.
        with _disk_errors(self._folder), self._counts.open("ab") as file:
            file.truncate(length)  # Drops a line that a crash has torn.
            _write(file, text)
        self._length = length + len(text)
        self.batches[point].append(batch)

    def rescue(self) -> Path | None:
        return self._folder if self._ledger.owner else None

    def answer(self, point: int, settings: dict[str, Any]) -> Result | None:
        if point >= len(self._stored) or not (stored := self._stored[point]).circuit:
            return None
        same = _read_question(stored.settings) == _read_question(settings)
        return stored if same and stored.cost.shots == count_shots(self.batches[point]) else None

    def finish(self, answer: Answer) -> None:
        if points_of(answer) != self._stored or not (self._folder / TABLE_NAME).exists():
            self._replace(TABLE_NAME, to_csv(answer))
        if points_of(answer) != self._stored:
            self._replace(RESULT_NAME, to_json(answer) + "\n")

    def _admit(self, run: Identity, owner: Identity) -> None:
        """Refuse another molecule, sampler or seed, and tell of a doubt about the sampler."""
        changed = run.differences(owner)
        if changed or run.settings["seed"] not in (None, owner.settings["seed"]):
            raise InputError(
                f"{self._folder} holds the counts of another job, which differs in "
                f"{', '.join(changed or ['seed'])}. Choose another folder."
            )
        if run.sampler is not None and owner.sampler is None:
            self.notes = (
                "The earlier counts are of format 1, which names only the sampler's class. They "
                "are taken to come from this sampler, with the same noise.",
            )
        elif traits := run.changed_traits(owner):
            logging.getLogger("chem_qpe").warning(
                "The sampler differs from the one that began %s in: %s. If that changes its "
                "counts, stop, and choose another folder.",
                *(self._folder, ", ".join(traits)),
            )

    def _replace(self, name: str, text: str) -> None:
        draft = self._folder / f".{name}.part"
        with _disk_errors(self._folder):
            try:
                with draft.open("wb") as file:
                    _write(file, text.encode())
                draft.replace(self._folder / name)
            finally:
                with suppress(OSError):
                    draft.unlink()


@contextmanager
def open_record(folder: Folder | None, run: Identity) -> Iterator[Record]:
    """Start or resume the record of a run.

    A resumed record keeps the seed that it began with, so a job without one resumes too.
    """
    if folder is None:
        yield Record(run)
        return
    folder = Path(folder)
    lock = FileLock(folder / LOCK_NAME, timeout=0)
    with _disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        with _disk_errors(folder):
            record = FolderRecord(folder, run)
        yield record
    finally:
        lock.release()


def _read_question(settings: dict[str, Any]) -> Settings:
    """Read all but what the circuits ran on. Keys that were added since get their defaults."""
    ran_on = ("backend", "noise", "device", "noise_model")
    return Settings.read({key: value for key, value in settings.items() if key not in ran_on})


def _write(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def _disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise RecordError(
            f"cannot write to the folder {folder}: {cause}. Any counts in it are safe, and the "
            "same command resumes from them once that is mended."
        ) from error
