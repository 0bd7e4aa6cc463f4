"""A table of Hadamard-test counts, as CSV, TSV or JSON."""

import csv
import json
import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from chem_qpe.errors import InputError
from chem_qpe.text import decode, located, parse_number, quote, read_bytes

# It holds the most rows that a fit takes, at 160 characters each.
MAX_BYTES = 32 * 2**20
# The header must be among the first so many lines.
_HEADER_LINES = 200
_NAMES = {
    "k": "k",
    "t": "k",
    "time": "k",
    "angle": "angle",
    "shots": "shots",
    "zeros": "zeros",
    "ones": "ones",
}
_COLUMNS = "k (or time), angle, shots and zeros (or ones)"
_HEADING = re.compile(r"[#%\s]*([a-z]+)\s*(?:[(\[/](.*))?", re.IGNORECASE | re.DOTALL)
# A spreadsheet's "#DIV/0!" is no comment.
_COMMENT = re.compile(r"\s*#(\s|$)")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([,.' ])\d{3})(?:\1\d{3})*")

# A row's place for messages, and its cells.
Row = tuple[str, Sequence[Any]]


def read_counts(path: Path, most: int) -> list[tuple[float, float, int, int]]:
    """Give each row's time, angle in radians, shots and zeros, for at most so many rows."""
    text = decode(read_bytes(path, MAX_BYTES), str(path))
    is_json = re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text)
    (place, header), *rows = _limit(
        _split_json(text, path) if is_json else _split_lines(text, path), path, most
    )
    with located(place):
        columns, degrees = _read_header(header)
    table = []
    for place, cells in rows:
        if list(cells) != list(header):  # Files that were joined repeat it.
            with located(place):
                table.append(_read_row(cells, columns, len(header), degrees=degrees))
    if not table:
        raise InputError(f"{path} has a header and no rows.")
    return table


def _limit(rows: Iterator[Row], path: Path, most: int) -> list[Row]:
    kept = [row for row, _ in zip(rows, range(most + 2), strict=False)]
    if len(kept) > most + 1:
        raise InputError(
            f"{path} has over {most:,} rows, which is the limit. Add up the rows of each circuit."
        )
    return kept


def _split_lines(text: str, path: Path) -> Iterator[Row]:
    """Yield the header, which may follow a title, and then each row that is not empty."""
    lines = text.split("\n")
    start, separator = _find_header(lines, path)
    for number, row in enumerate(lines[start:], start=start + 1):
        is_header = number == start + 1
        with located(place := f"{path}, line {number}"):
            cells = _split_header(row, separator) if is_header else _split(row, separator)
        if is_header or (any(cells) and not _COMMENT.match(row)):
            yield place, cells


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    """Give the first line that names three columns, and what separates its cells."""
    for start, line in enumerate(lines[:_HEADER_LINES]):
        for separator in ("\t", ";", ",", "|", " "):
            if len({*map(_name_column, _split_header(line, separator))} - {None}) >= 3:
                return start, separator
    first = next(filter(str.strip, lines), "")
    raise InputError(
        f"{path} has no header that names the columns {_COLUMNS}. It begins with {quote(first)}."
    )


def _split_header(line: str, separator: str) -> list[str]:
    return _split(line.lstrip("#% ") if separator == " " else line, separator)


def _split(line: str, separator: str) -> list[str]:
    if separator == " " or '"' not in line:
        return [
            cell.strip().strip('"') for cell in line.split(None if separator == " " else separator)
        ]
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        raise InputError("this line is too long, or has a stray quotation mark.") from None


def _split_json(text: str, path: Path) -> Iterator[Row]:
    """Take a list of rows, a row on each line, or a list for each column, perhaps under a key."""
    try:
        try:
            data = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            data = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if isinstance(data, dict) and "columns" in data and isinstance(data.get("data"), list):
        data = [data["columns"], *data["data"]]
    while isinstance(data, dict) and sum(_name_column(key) is not None for key in data) < 3:
        inner = [value for value in data.values() if isinstance(value, dict | list)]
        data = max(inner, key=lambda value: len(str(value)), default=None)
    rows: list[Any]
    if isinstance(data, dict):
        columns = {
            k: list(v.values()) if isinstance(v, dict) else v
            for k, v in data.items()
            if _name_column(k)
        }
        length = max((len(v) for v in columns.values() if isinstance(v, list)), default=1)
        rows = [
            [*columns],
            *zip_longest(*(v if isinstance(v, list) else [v] * length for v in columns.values())),
        ]
    elif (
        isinstance(data, list)
        and (data := [row for row in data if row])
        and all(isinstance(row, dict) for row in data)
    ):
        header = [key for key in data[0] if _name_column(key)]
        named = ({_name_column(key): value for key, value in row.items()} for row in data)
        rows = [header, *([row.get(_name_column(key)) for key in header] for row in named)]
    elif isinstance(data, list) and data and all(isinstance(row, list) for row in data):
        rows = data
    else:
        raise InputError(f"{path} holds no table with the columns {_COLUMNS}.")
    for number, row in enumerate(rows):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if any(cells) or not number:
            yield f"{path}, row {number}" if number else str(path), cells


def _name_column(heading: str) -> str | None:
    match = _HEADING.fullmatch(heading.strip())
    return _NAMES.get(match[1].lower()) if match else None


def _read_header(header: Sequence[str]) -> tuple[dict[str, int], bool]:
    """Give each column's place, and whether the angles are in degrees."""
    columns: dict[str, int] = {}
    for index, heading in enumerate(header):
        if (name := _name_column(heading)) in columns:
            raise InputError(
                f"{quote(header[columns[name]])} and {quote(heading)} are one column. Keep one."
            )
        if name:
            columns[name] = index
    if not {"k", "angle"} <= columns.keys() or len(columns) < 4:
        raise InputError(f"a column is missing. The table needs {_COLUMNS}.")
    unit = re.sub(r"^\W*angle|[\s()\[\]/]", "", header[columns["angle"]].lower())
    if not re.fullmatch(r"|rad(ians?)?|deg(rees?)?|°", unit):
        raise InputError(f"the angles are in {quote(unit)}. Give them in radians or in degrees.")
    return columns, unit.startswith(("deg", "°"))


def _read_row(
    cells: Sequence[str], columns: dict[str, int], width: int, *, degrees: bool
) -> tuple[float, float, int, int]:
    if any(cells[width:]):
        raise InputError(
            f"this row has more cells than the header's {width}. If its numbers have decimal "
            "commas, separate the cells by semicolons or tabs."
        )
    values = {}
    for name, index in columns.items():
        if index >= len(cells) or not cells[index]:
            raise InputError(f"{name} is missing.")
        with located(name):
            values[name] = (_read_number if name in ("k", "angle") else _read_count)(cells[index])
    shots = values["shots"] if "shots" in values else values["zeros"] + values["ones"]
    zeros = values["zeros"] if "zeros" in values else shots - values["ones"]
    if not 0 <= zeros <= shots or zeros + values.get("ones", shots - zeros) != shots:
        given = " and ".join(
            f"{values[name]:.0f} {name}" for name in ("zeros", "ones") if name in values
        )
        raise InputError(f"{shots:.0f} shots cannot give {given}.")
    return (
        values["k"],
        math.radians(values["angle"]) if degrees else values["angle"],
        int(shots),
        int(zeros),
    )


def _read_number(cell: str) -> float:
    return parse_number(
        cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell
    )


def _read_count(cell: str) -> float:
    if match := _GROUPED.fullmatch(cell):
        if match[1] in ",." and cell.count(match[1]) == 1 and cell.endswith("000"):
            raise InputError(
                f"{quote(cell)} could be {cell[:-4]} or {cell[:-4]}000. Write it in digits alone."
            )
        cell = cell.replace(match[1], "")
    if not (count := _read_number(cell)).is_integer() or not 0 <= count < 2**53:
        raise InputError(f"{quote(cell)} is not a count, which is a whole number from 0.")
    return count
