"""Results as JSON and CSV, and back."""

import csv
import io
import json
import os
from dataclasses import asdict, fields
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from chem_qpe.errors import InputError
from chem_qpe.results import Result, State
from chem_qpe.text import decode, read_bytes

# Results may gain fields without a new number.
FORMAT = 1
COUNTS_NAME = "counts.jsonl"
RESULT_NAME = "result.json"
TABLE_NAME = "result.csv"
# In bytes: well above the result of the largest scan.
MAX_RESULT_BYTES = 2**29

# One molecule's result, or one for each point of a scan.
Answer = Result | list[Result]


def points_of(answer: Answer) -> list[Result]:
    """Give the results of a scan, or a single result as a list of one."""
    return answer if isinstance(answer, list) else [answer]


def to_json(answer: Answer) -> str:
    """Write an answer in the stored format."""
    if isinstance(answer, list):
        converged = all(point.converged for point in answer)
        content = {"converged": converged, "points": [asdict(point) for point in answer]}
    else:
        content = asdict(answer)
    return json.dumps({"format": FORMAT, **content}, indent=1, allow_nan=False)


def to_csv(answer: Answer) -> str:
    """Write one row for each state, and one for each point that has none.

    The only text of the user's in it is the names of a scan's placeholders, which are identifiers.
    One that is also the name of a column gets "scan." before it.
    """
    points = points_of(answer)
    columns = [column.name for column in fields(State)]
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    own = ["converged", "state", *columns]
    table.writerow([*("scan." * (name in own) + name for name in points[0].parameters), *own])
    for point in points:
        start = [*point.parameters.values(), str(point.converged).lower()]
        rows = [[number, *asdict(state).values()] for number, state in enumerate(point.states)]
        table.writerows([*start, *row] for row in rows or [[None] * (1 + len(columns))])
    return text.getvalue()


def load_result(path: str | os.PathLike[str]) -> Answer:
    """Load a saved result: a `Result`, or a list of them for a scan.

    Args:
        path: A folder written by `--out`, or a file that holds what `--json` printed.

    Raises:
        InputError: It is not a result, or is of a later format.
    """
    path = Path(path)
    if path.is_dir():
        path /= RESULT_NAME
        if not path.exists() and path.with_name(COUNTS_NAME).exists():
            raise InputError(f"the run in {path.parent} is unfinished. Repeat its command first.")
    text = decode(read_bytes(path, MAX_RESULT_BYTES), str(path))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved result: it is not JSON ({error}).") from None
    check_format(content, path, FORMAT)
    try:
        if content.get("points"):
            return TypeAdapter(list[Result]).validate_python(content["points"])
        return TypeAdapter(Result).validate_python(content)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise InputError(f"{path} is not a whole result. {place}: {fault['msg']}.") from None


def check_format(content: object, path: Path, latest: int) -> None:
    """Refuse stored data that does not name a format which this version reads."""
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{path} was not written by chem_qpe: it names no format.")
    if content["format"] not in range(1, latest + 1):
        raise InputError(
            f"{path} is of format {content['format']!r}, and this version reads up to format "
            f"{latest}. Upgrade chem_qpe."
        )
