"""A round that `backend: files` has handed out, with all that its counts will need."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from chem_qpe.errors import InputError
from chem_qpe.qpe.counts import Purpose
from chem_qpe.storage.counts_file import StoredKey
from chem_qpe.storage.folder import disk_errors, replace_file
from chem_qpe.storage.result_files import check_format

# Format 2 adds the keys of format 4 of the counts. A round without those is written in format 1.
ROUND_FORMAT = 2


@dataclass(frozen=True)
class CircuitFile:
    """One circuit, under the name of its files.

    Attributes:
        shots: The shots that the user is asked to take.
        kept: The shots that the estimator asked for, which are fewer where `shots.min` binds.
    """

    name: Annotated[str, Field(pattern=r"^\w+$")]
    k: Annotated[float, Field(allow_inf_nan=False)]
    angle: Annotated[float, Field(allow_inf_nan=False)]
    shots: Annotated[int, Field(gt=0)]
    kept: Annotated[int, Field(gt=0)]


@dataclass(frozen=True)
class WaitingBatch:
    """A `Batch` without its counts. Its circuits have so many `qubits`, with the control."""

    key: StoredKey
    purpose: Purpose
    step: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    round: int
    qubits: int
    circuits: list[CircuitFile]


@dataclass(frozen=True)
class WaitingRound:
    """What one molecule waits for.

    Attributes:
        settings: The settings of the job that asked for the round.
        earlier: The number of batches that the record had then.
    """

    settings: dict[str, Any]
    earlier: int
    batches: list[WaitingBatch]

    @property
    def circuits(self) -> list[CircuitFile]:
        """The circuits of all batches."""
        return [circuit for batch in self.batches for circuit in batch.circuits]


def save_round(path: Path, waiting: WaitingRound) -> None:
    """Write a round whole, or not at all."""
    with disk_errors(path.parent):
        path.parent.mkdir(exist_ok=True)
    number = ROUND_FORMAT if any(batch.key.format > 3 for batch in waiting.batches) else 1
    replace_file(path, json.dumps({"format": number, **asdict(waiting)}) + "\n")


def load_round(path: Path) -> WaitingRound | None:
    """Read a round, if there is one."""
    try:
        check_format(content := json.loads(path.read_bytes()), path, ROUND_FORMAT)
        return TypeAdapter(WaitingRound).validate_python(content)
    except FileNotFoundError:
        return None
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError, OSError):
        raise InputError(f"{path} is damaged. Delete it, and repeat the command.") from None
