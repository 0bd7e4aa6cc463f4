"""The jobs that wait at a vendor, with all that their counts will need."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from pydantic import TypeAdapter

from chem_qpe.errors import InputError
from chem_qpe.qpe.counts import SentJob
from chem_qpe.storage.counts_file import StoredBatch, StoredKey, to_row
from chem_qpe.storage.result_files import check_format

JOBS_FORMAT = 1


@dataclass(frozen=True)
class _StoredJob:
    name: str
    batches: list[tuple[StoredKey, StoredBatch]]


def write_jobs(jobs: Sequence[SentJob], earlier: int) -> str:
    """Give the text of a file of jobs, which were sent when the record had `earlier` batches."""
    stored = [
        {
            "name": job.name,
            "batches": [[asdict(StoredKey.of(b.key)), to_row(b)] for b in job.batches],
        }
        for job in jobs
    ]
    return json.dumps({"format": JOBS_FORMAT, "earlier": earlier, "jobs": stored}) + "\n"


def load_jobs(path: Path, batches: int) -> list[SentJob]:
    """Read the jobs, unless the record has grown since, and so has their counts."""
    try:
        check_format(content := json.loads(path.read_bytes()), path, JOBS_FORMAT)
        stored = TypeAdapter(list[_StoredJob]).validate_python(content["jobs"])
        return [
            SentJob(job.name, [row.to_batch(key.to_key()) for key, row in job.batches])
            for job in stored
            if content["earlier"] == batches
        ]
    except FileNotFoundError:
        return []
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError, OSError):
        raise InputError(f"{path} is damaged. Delete it, and repeat the command.") from None
