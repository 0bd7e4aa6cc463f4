"""The lines of counts.jsonl. The first says whose counts they are, and each later one is a batch.

The file is only ever appended to, so one that began in format 1 may go on in format 2.
"""

import json
from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from chem_qpe.errors import InputError
from chem_qpe.qpe.counts import Batch, Setup
from chem_qpe.storage.identity import Identity
from chem_qpe.storage.result_files import check_format

COUNTS_FORMAT = 2


class Ledger:
    """What a file's lines hold, and the lines that would add to it.

    Attributes:
        owner: The run that began the file, with its seed. None while the file is empty.
        batches: Those that were read, by point.
    """

    def __init__(self, lines: list[bytes], path: Path) -> None:
        self.owner: Identity | None = None
        self.batches: dict[int, list[Batch]] = defaultdict(list)
        self._setups: dict[int, list[Setup]] = defaultdict(list)
        self._format = COUNTS_FORMAT
        self._read_batch = TypeAdapter(Batch).validate_python
        self._read_setup = TypeAdapter(Setup).validate_python
        for number, line in enumerate(lines, start=1):
            try:
                self._read(json.loads(line), number, path)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, RecursionError):
                raise InputError(
                    f"{path}, line {number}: this line is damaged. Delete it and all after it to "
                    "resume from there, or choose another folder."
                ) from None

    def write(self, run: Identity, point: int, batch: Batch) -> str:
        """Give the text that adds a batch. The first one brings the header with it."""
        rows: list[dict[str, Any]] = []
        row = {"point": point, **{k: v for k, v in vars(batch).items() if v is not None}}
        if self.owner is None:
            settings = {key: value for key, value in run.settings.items() if key != "seed"}
            header = {"format": COUNTS_FORMAT, "seed": run.settings["seed"], **asdict(run)}
            rows.append(header | {"settings": settings, "versions": batch.versions})
            self.owner = run
        elif self._format < COUNTS_FORMAT:
            row |= {"format": COUNTS_FORMAT, "sampler": run.sampler}
            self._format = COUNTS_FORMAT
        if batch.setup not in self._setups[point]:
            self._setups[point].append(batch.setup)
            row["defines"] = asdict(batch.setup)
        rows.append(row | {"setup": self._setups[point].index(batch.setup)})
        return "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows)

    def _read(self, row: Any, number: int, path: Path) -> None:
        if self.owner is None or "format" in row:
            check_format(row, path, COUNTS_FORMAT)
            self._format = row["format"]
        if self.owner is None:
            settings = row["settings"] | {"seed": int(row["seed"])}
            self.owner = Identity(row["system"], settings, row.get("sampler"))
            self.owner.differences(self.owner)  # Raises if a key is missing.
            return
        if "sampler" in row:
            self.owner = replace(self.owner, sampler=row["sampler"])
        point = int(row["point"])
        if "defines" in row:
            self._setups[point].append(self._read_setup(row["defines"]))
        if self._format == 1:
            row |= {"setup": _setup_of_format_1(self.owner.settings), "round": number}
        else:
            row["setup"] = self._setups[point][row["setup"]]
        self.batches[point].append(self._read_batch(row))


def _setup_of_format_1(settings: dict[str, Any]) -> Setup:
    """All circuits of a format-1 record follow from its settings, and each line is a round."""
    order, mapping = settings["trotter"]["order"], settings["mapping"]
    return Setup(None, settings["reference"], None, formula=1, order=order, mapping=mapping)
