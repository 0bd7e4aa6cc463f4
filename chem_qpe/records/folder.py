"""The folder of `--out`: counts appended as they arrive, and the result written atomically.

The first line of counts.jsonl says whose counts they are. Each later line is one batch.
"""

import hashlib
import json
import os
import secrets
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from chem_qpe.errors import InputError, RecordError
from chem_qpe.protocol.journal import Batch
from chem_qpe.records.formats import (
    COUNTS_NAME,
    FORMAT,
    RESULT_NAME,
    TABLE_NAME,
    Answer,
    check_format,
    to_csv,
    to_json,
)

LOCK_NAME = ".lock"

Folder = str | os.PathLike[str]


class Record:
    """A run's seed and earlier counts. This one keeps nothing: it serves a run with no folder."""

    def __init__(self, seed: int | None) -> None:
        self.seed = secrets.randbelow(2**31) if seed is None else seed
        self.earlier: dict[int, list[Batch]] = defaultdict(list)

    def keep(self, point: int, batch: Batch) -> None:
        """Store a new batch of counts."""

    def finish(self, answer: Answer) -> None:
        """Store the answer."""


class FolderRecord(Record):
    """A record on disk. Its folder must be locked."""

    def __init__(self, folder: Path, system: Any, options: Any, versions: Any) -> None:
        super().__init__(options["seed"])
        settings = dict(options)
        self._seed_asked = settings.pop("seed")
        self._definition = definition = {"system": system, "settings": settings}
        self._folder, self._counts = folder, folder / COUNTS_NAME
        key = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()
        whole, torn = self._read(key)
        if torn:
            os.truncate(self._counts, whole)
        # Written with the first counts, so that a job which is refused does not claim the folder.
        header = {"format": FORMAT, "key": key, "seed": self.seed, "versions": versions}
        self._header = None if whole else header | definition

    def keep(self, point: int, batch: Batch) -> None:
        if self._header:
            self._append(self._header)
            self._header = None
        self._append({"point": point, **asdict(batch)})

    def finish(self, answer: Answer) -> None:
        self._replace(TABLE_NAME, to_csv(answer))
        self._replace(RESULT_NAME, to_json(answer) + "\n")

    def _read(self, key: str) -> tuple[int, bytes]:
        """Load the seed and batches. Give the length of the whole lines, and what follows them."""
        content = self._counts.read_bytes() if self._counts.exists() else b""
        *lines, torn = content.split(b"\n")
        opening = b'{"format"'
        if not lines and (
            not opening.startswith(torn[: len(opening)])
            or any((self._folder / name).exists() for name in (RESULT_NAME, TABLE_NAME))
        ):
            raise InputError(
                f"{self._folder} holds files that this run would replace. Choose another folder."
            )
        batches = TypeAdapter(Batch)
        for number, line in enumerate(lines, start=1):
            try:
                row = json.loads(line)
                if number == 1:
                    self._check_header(row, key)
                else:
                    self.earlier[row["point"]].append(batches.validate_python(row))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{self._counts}, line {number}: this line is damaged. Delete it and all after "
                    "it to resume from there, or choose another folder."
                ) from None
        return len(content) - len(torn), torn

    def _check_header(self, header: Any, key: str) -> None:
        check_format(header, self._counts)
        if header["key"] != key or self._seed_asked not in (None, header["seed"]):
            ours = self._definition["settings"] | {"molecule": self._definition["system"]}
            theirs = header["settings"] | {"molecule": header["system"]}
            changed = [name for name in ours if ours[name] != theirs.get(name)] or ["seed"]
            raise InputError(
                f"{self._folder} holds the counts of another job, which differs in "
                f"{', '.join(changed)}. Choose another folder."
            )
        self.seed = int(header["seed"])

    def _append(self, row: dict[str, Any]) -> None:
        with _disk_errors(self._folder):
            _write(self._counts, "ab", json.dumps(row, separators=(",", ":")) + "\n")

    def _replace(self, name: str, text: str) -> None:
        draft = self._folder / f".{name}.part"
        with _disk_errors(self._folder):
            try:
                _write(draft, "wb", text)
                draft.replace(self._folder / name)
            finally:
                with suppress(OSError):
                    draft.unlink()


@contextmanager
def open_record(
    folder: Folder | None, system: Any, options: Any, versions: Any
) -> Iterator[Record]:
    """Start or resume the record of a run.

    A resumed record keeps the seed that it began with, so a job without one resumes too.
    """
    if folder is None:
        yield Record(options["seed"])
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
            record = FolderRecord(folder, system, options, versions)
        yield record
    finally:
        lock.release()


def _write(path: Path, mode: str, text: str) -> None:
    with path.open(mode) as file:
        file.write(text.encode())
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
