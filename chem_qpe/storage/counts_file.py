"""The lines of counts.jsonl. The first says whose counts they are, and each later one is a batch.

The file is only ever appended to, so one that began in an earlier format may go on in a later one.
"""

import json
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from chem_qpe.chemistry.start_states.reference import ReferenceSpec
from chem_qpe.errors import InputError
from chem_qpe.estimation.types import Counts
from chem_qpe.qpe.counts import (
    Batch,
    CircuitKey,
    FactorizedSpec,
    PauliSpec,
    Purpose,
    StoredFit,
    StoredStart,
)
from chem_qpe.storage.identity import Identity
from chem_qpe.storage.result_files import check_format

# Format 3 adds the factorized formula and probes, and format 4 references that are an MPS or a
# circuit. A file is written in the earliest format from 2 on that holds its counts.
COUNTS_FORMAT = 4


@dataclass(frozen=True)
class StoredKey:
    """The fields of a `CircuitKey` as a file holds them. With a fit, the formula is factorized."""

    hamiltonian: tuple[float, ...] | None
    reference: ReferenceSpec
    energy: float | None
    formula: int
    order: int = 2
    mapping: str = "jordan-wigner"
    taper: bool = False
    fit: StoredFit | None = None
    start: StoredStart | None = None

    @classmethod
    def of(cls, key: CircuitKey) -> Self:
        """Give the fields that a record stores for a key."""
        fields: dict[str, Any] = vars(key.formula) | {"start": key.start}
        return cls(key.hamiltonian, key.reference, key.energy, fields.pop("version"), **fields)

    def to_key(self) -> CircuitKey:
        """Give the key that these stored fields stand for."""
        pauli = PauliSpec(self.formula, self.order, self.mapping, self.taper)
        spec = FactorizedSpec(self.formula, self.fit) if self.fit else pauli
        return CircuitKey(self.hamiltonian, self.reference, self.energy, spec, self.start)

    @property
    def format(self) -> int:
        """The earliest format from 2 on that holds this key."""
        is_new = isinstance(self.reference, dict) and self.reference.keys() & {"mps", "gates"}
        return 4 if is_new else 3 if self.fit else 2


@dataclass(frozen=True)
class StoredBatch:
    """The fields of a batch as a line holds them, for pydantic to check."""

    purpose: Purpose
    step: float
    round: int
    k: list[float]
    angle: list[float]
    shots: list[int]
    zeros: list[int]
    versions: dict[str, str] | None = None

    def to_batch(self, key: CircuitKey) -> Batch:
        """Give the batch, if its numbers are possible."""
        rows = zip(self.k, self.angle, self.shots, self.zeros, strict=True)
        if not self.k or not all(0 <= zeros <= shots > 0 for _, _, shots, zeros in rows):
            raise ValueError("a count is outside 0 to its shots")
        if not (np.isfinite([*self.k, *self.angle]).all() and 0 < self.step < np.inf):
            raise ValueError("a time, angle or step is impossible")
        shots, zeros = np.array([self.shots, self.zeros], dtype=np.int64)
        counts = Counts(np.array(self.k), np.array(self.angle), shots, zeros)
        return Batch(key, self.purpose, self.step, self.round, counts, self.versions)


class CountsFile:
    """What a file's lines hold, and the lines that would add to it.

    Attributes:
        owner: The run that began the file, with its seed. None while the file is empty.
        earlier: The batches that were read, by point, until their logs are opened.
    """

    def __init__(self, lines: list[bytes], path: Path) -> None:
        self.owner: Identity | None = None
        self.earlier: dict[int, list[Batch]] = defaultdict(list)
        self._keys: dict[int, list[CircuitKey]] = defaultdict(list)
        self._format = COUNTS_FORMAT
        self._read_row = TypeAdapter(StoredBatch).validate_python
        self._read_key = TypeAdapter(StoredKey).validate_python
        for number, line in enumerate(lines, start=1):
            try:
                self._read(json.loads(line), number, path)
            except InputError:
                raise
            except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
                raise InputError(
                    f"{path}, line {number}: this line is damaged. Delete it and all after it to "
                    "resume from there, or choose another folder."
                ) from None

    def write(self, identity: Identity, point: int, batch: Batch) -> str:
        """Give the text that adds a batch. The first one brings the header with it."""
        row, header = {"point": point, "setup": None, **to_row(batch)}, ""
        stored = StoredKey.of(batch.key)
        needed = max(stored.format, 3 if batch.purpose == "probe" else 2)
        if self.owner is None:
            header = self.write_header(identity, batch.versions, needed)
        elif self._format < needed:
            row |= {"format": needed, "sampler": identity.sampler}
            self._format = needed
        if batch.key not in self._keys[point]:
            self._keys[point].append(batch.key)
            absent = [name for name in ("fit", "start") if getattr(stored, name) is None]
            row["defines"] = {k: v for k, v in asdict(stored).items() if k not in absent}
        return header + _to_line(row | {"setup": self._keys[point].index(batch.key)})

    def write_header(
        self, identity: Identity, versions: dict[str, str] | None, number: int = 2
    ) -> str:
        """Give the first line, in the format of this number."""
        self.owner, self._format = identity, number
        settings = {key: value for key, value in identity.settings.items() if key != "seed"}
        header = {"format": number, "seed": identity.settings["seed"], **asdict(identity)}
        return _to_line(header | {"settings": settings, "versions": versions})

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
            self._keys[point].append(self._read_key(row["defines"]).to_key())
        if self._format == 1:
            key, row["round"] = _key_of_format_1(self.owner.settings), number
        else:
            key = self._keys[point][row["setup"]]
        self.earlier[point].append(self._read_row(row).to_batch(key))


def _to_line(row: dict[str, Any]) -> str:
    return json.dumps(row, separators=(",", ":")) + "\n"


def to_row(batch: Batch) -> dict[str, Any]:
    """Give the fields of a `StoredBatch`."""
    row = {"purpose": batch.purpose, "step": batch.step, "round": batch.round}
    row |= {name: column.tolist() for name, column in vars(batch.counts).items()}
    return row | ({"versions": batch.versions} if batch.versions else {})


def _key_of_format_1(settings: dict[str, Any]) -> CircuitKey:
    """Give the key of a format-1 record, all of whose circuits follow from its settings."""
    order, mapping = settings["trotter"]["order"], settings["mapping"]
    return CircuitKey(None, settings["reference"], None, PauliSpec(1, order, mapping))
