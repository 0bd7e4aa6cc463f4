"""The folder of `--out`: counts appended as they arrive, and the result written atomically."""

import logging
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from chem_qpe.errors import InputError, RecordError
from chem_qpe.qpe.counts import Batch, CountsLog, SentJob
from chem_qpe.results import Result
from chem_qpe.storage.counts_file import CountsFile
from chem_qpe.storage.identity import TARGET, Identity, find_versions
from chem_qpe.storage.job_file import load_jobs, write_jobs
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

LOCK_NAME, JOBS_NAME = ".lock", "jobs"
_SIGNATURE = "made by chem_qpe, through"

Folder = str | os.PathLike[str]


class Record:
    """Where a job's counts and results go. This one serves a job with no folder, and stores none.

    Attributes:
        identity: The job's molecule, settings and sampler, with the seed that it really uses.
        notes: What a reader of the results must know about the earlier counts.
        predates_layers: Whether a release without the factorized formula began it.
    """

    predates_layers = False

    def __init__(self, identity: Identity, seed: int | None = None) -> None:
        seeds = (seed, identity.settings["seed"], secrets.randbelow(2**31))
        seed = next(seed for seed in seeds if seed is not None)
        self.identity = replace(identity, settings=identity.settings | {"seed": seed})
        self.notes: tuple[str, ...] = ()
        self._logs: dict[int, CountsLog] = {}

    def open_log(self, point: int) -> CountsLog:
        """Give the log of one point, with its earlier counts."""
        log = CountsLog()
        if self.identity.sampler is not None:
            self._logs[point] = log
        return log

    def rescue(self) -> Path | None:
        """Give a folder that holds the counts of a caller's sampler, if there are any."""
        if any(log.batches or log.jobs for log in self._logs.values()):
            with suppress(OSError, RecordError):
                folder = Path(tempfile.mkdtemp(prefix="chem_qpe-"))
                copy = FolderRecord(folder, self.identity)
                for point, log in self._logs.items():
                    (kept := copy.open_log(point)).add(log.batches)
                    kept.wait_for(log.jobs)
                return folder
        return None

    def begin(self) -> None:
        """Keep the job and its seed, though no count has come yet."""

    def stored(self, point: int) -> Result | None:
        """Give the stored result of a point, if it was measured."""
        return None

    def finish(self, answer: Answer, orbitals: Sequence[str | None]) -> None:
        """Store the answer, and each point's Molden text."""


class FolderRecord(Record):
    """A record on disk. Its folder must be locked."""

    def __init__(self, folder: Path, identity: Identity) -> None:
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
        self._file = CountsFile(lines, self._counts)
        owner = self._file.owner
        super().__init__(identity, owner.settings["seed"] if owner else None)
        self._stored: list[Result] = []
        if owner:
            self._admit(identity, owner)
            self.predates_layers = "formula" not in owner.settings["trotter"]
            with suppress(InputError):
                self._stored = points_of(load_result(folder))
        self._length: int | None = len(content) - len(torn)

    def open_log(self, point: int) -> CountsLog:
        earlier = self._file.earlier.pop(point, [])
        log = CountsLog(earlier, partial(self._append, point), find_versions())
        path = self._folder / JOBS_NAME / f"{point}.json"
        log.jobs, log.store_jobs = load_jobs(path, len(earlier)), partial(self._keep_jobs, path)
        return log

    def begin(self) -> None:
        if self._file.owner is None:
            self._add_text(partial(self._file.write_header, self.identity, find_versions()))

    def rescue(self) -> Path | None:
        return self._folder if self._file.owner else None

    def stored(self, point: int) -> Result | None:
        finished = point < len(self._stored) and self._stored[point].circuit
        return self._stored[point] if finished else None

    def finish(self, answer: Answer, orbitals: Sequence[str | None]) -> None:
        if not self._file.owner:  # Without a count, the folder stays free for a mended job.
            return
        for point, text in enumerate(orbitals):
            number = f"_{point:0{len(str(len(orbitals) - 1))}}" * isinstance(answer, list)
            if text:
                self._keep_orbitals(f"orbitals{number}.molden", text)
        if points_of(answer) != self._stored or not (self._folder / TABLE_NAME).exists():
            replace_file(self._folder / TABLE_NAME, to_csv(answer))
        if points_of(answer) != self._stored:
            replace_file(self._folder / RESULT_NAME, to_json(answer) + "\n")

    def _keep_orbitals(self, name: str, text: str) -> None:
        """Sign the comment line of a Molden file, and replace only one that is so signed."""
        path, text = self._folder / name, text.replace("made by", _SIGNATURE, 1)
        with disk_errors(self._folder):
            earlier = path.read_bytes() if path.exists() else None
        if earlier is not None and _SIGNATURE.encode() not in earlier:
            logging.getLogger("chem_qpe").warning(
                "%s is another program's file, so the orbitals are not saved.", path
            )
        elif earlier != text.encode():
            replace_file(self._folder / name, text)

    def _keep_jobs(self, path: Path, jobs: Sequence[SentJob], earlier: int) -> None:
        self.begin()
        with disk_errors(self._folder):
            if jobs:
                path.parent.mkdir(exist_ok=True)
                replace_file(path, write_jobs(jobs, earlier))
            else:
                path.unlink(missing_ok=True)
        with suppress(OSError):
            path.parent.rmdir()  # Only an empty folder goes.

    def _append(self, point: int, batches: Sequence[Batch]) -> None:
        self._add_text(lambda: "".join(self._file.write(self.identity, point, b) for b in batches))

    def _add_text(self, write: Callable[[], str]) -> None:
        if self._length is None:
            raise RecordError(f"cannot write to the folder {self._folder} after a failed write.")
        text = write().encode()
        length, self._length = self._length, None  # Later lines would lean on a lost one.
        with disk_errors(self._folder), self._counts.open("ab") as file:
            file.truncate(length)  # Drops a line that a crash has torn.
            _write(file, text)
        self._length = length + len(text)

    def _admit(self, identity: Identity, owner: Identity) -> None:
        """Refuse another molecule, sampler or seed, and tell of a doubt about the sampler."""
        changed = identity.differences(owner)
        if changed or identity.settings["seed"] not in (None, owner.settings["seed"]):
            raise InputError(
                f"{self._folder} holds the counts of another job, which differs in "
                f"{', '.join(changed or ['seed'])}. Choose another folder."
            )
        if identity.sampler is not None and owner.sampler is None:
            self.notes = (
                "The earlier counts are of format 1, which names only the sampler's class. They "
                "are taken to come from this sampler, with the same noise.",
            )
        elif TARGET in (identity.sampler or {}) and TARGET not in (owner.sampler or {}):
            self.notes = (
                "The record does not name the vendor's machine that its first counts came from. If "
                "that was another, such as a simulator, choose another folder.",
            )
        elif traits := identity.changed_traits(owner):
            logging.getLogger("chem_qpe").warning(
                "The sampler differs from the one that began %s in: %s. If that changes its "
                "counts, stop, and choose another folder.",
                *(self._folder, ", ".join(traits)),
            )


@contextmanager
def open_record(folder: Folder | None, identity: Identity) -> Iterator[Record]:
    """Start or resume the record of a run.

    A resumed record keeps the seed that it began with, so a job without one resumes too.
    """
    if folder is None:
        yield Record(identity)
        return
    folder = Path(folder)
    lock = FileLock(folder / LOCK_NAME, timeout=0)
    with disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing to {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        with disk_errors(folder):
            record = FolderRecord(folder, identity)
        yield record
    finally:
        lock.release()


def replace_file(path: Path, text: str) -> None:
    """Write a file whole, or not at all."""
    draft = path.with_name(f".{path.name}.part")
    with disk_errors(path.parent):
        try:
            with draft.open("wb") as file:
                _write(file, text.encode())
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()


def _write(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def disk_errors(folder: Path) -> Iterator[None]:
    """Turn a failure of the disk into an error that says what is safe."""
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise RecordError(
            f"cannot write to the folder {folder}: {cause}. Any counts in it are safe, and the "
            "same command resumes from them once that is mended."
        ) from error
