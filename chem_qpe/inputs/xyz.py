"""An .xyz file: the number of atoms, a comment line, and a line for each atom.

Extended XYZ names its columns in the comment, and QM9 adds three lines after the atoms.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from chem_qpe.chemistry.molecules.molecule import parse_unit
from chem_qpe.errors import InputError
from chem_qpe.inputs.cartesian import is_atom
from chem_qpe.inputs.hints import FileHint, Geometry, read_comment
from chem_qpe.inputs.molecule_block import parse_block
from chem_qpe.inputs.rows import Row, split_lines
from chem_qpe.text import TextLine, located, parse_number, quote

# Psi4 may write the unit after the count, and a spreadsheet pads the line with separators.
COUNT = re.compile(r"\s*(\d{1,9})(?:[\s,]+(au|bohr|ang))?[\s,;]*", re.IGNORECASE | re.ASCII)
_PROPERTIES = re.compile(r'\bproperties ?= ?"?([^\s"]*)', re.IGNORECASE)
_COLUMN = re.compile(r"([^:]+):[SRIL]:([1-9]\d?)(?::|$)", re.IGNORECASE | re.ASCII)
# Per-atom columns whose sum ASE's calculators take as the charge, and as the unpaired electrons.
_SUMMED = {"charge": r"(initial_)?charges?", "multiplicity": r"(initial_)?magmoms?"}
# Such a sum is a whole number if it is this close to one.
_ROUNDING = 0.02


def parse_xyz(lines: Sequence[TextLine], scanned: Collection[str] = ()) -> Geometry:
    """Read the one frame that these lines hold. Blank lines count."""
    start = next(n for n, line in enumerate(lines) if line.text.strip())
    (place, first), *rest = lines[start:]
    if not (head := COUNT.fullmatch(first)):
        raise InputError(
            f"{place}: an .xyz file starts with its number of atoms, not {quote(first.strip())}."
        )
    count = int(head[1])
    comment, body = _split_comment(rest, place)
    if len(body) == count + 3 and body[-1].text.lstrip().startswith("InChI="):
        body = body[:count]  # QM9's frequencies, SMILES and InChI.
    for line in body[count:]:
        if COUNT.fullmatch(line.text):
            raise InputError(
                f"{line.place}: a second frame starts here, and multi-frame .xyz files are not "
                "read. Keep the one frame that you want."
            )
    rows, said = _read_extended(comment, body)
    geometry = parse_block(rows, scanned) + said
    if len(geometry.atoms) != count or not count:
        raise InputError(
            f"{place}: the file announces {count} atoms and holds {len(geometry.atoms)}. Check "
            "that it is whole, and that one comment line follows the count."
        )
    if head[2]:
        geometry += Geometry(
            hints=(FileHint("unit", (parse_unit(head[2]),), place, quote(head[2])),)
        )
    return geometry


def _split_comment(lines: list[TextLine], place: str) -> tuple[TextLine, list[TextLine]]:
    comment, *body = lines or [TextLine(place, "")]
    body = [line for line in body if line.text.partition("#")[0].strip(" \t,;")]
    if body and not comment.text.strip():
        first = next(split_lines(body[:1]), Row(place, []))
        if not is_atom(first.fields):  # Blank lines stand between the count and the comment.
            return body[0], body[1:]
    return comment, body


def _read_extended(comment: TextLine, body: list[TextLine]) -> tuple[list[Row], Geometry]:
    """Give rows of the columns that matter, and what the comment and the other columns say."""
    said, rows = read_comment(comment), list(split_lines(body))
    if re.search(r"(?i)\blattice ?=", comment.text) and not re.search(
        r"(?i)\bpbc ?= ?\W?(f\w*\W+){2}f", comment.text
    ):
        said += Geometry(notes=(f"{comment.place}: the lattice is left out: this is a molecule.",))
    if not (properties := _PROPERTIES.search(comment.text)):
        return rows, said
    columns, width = {}, 0
    for name, size in _COLUMN.findall(properties[1][:1000]):
        columns[name.lower()], width = slice(width, width + int(size)), width + int(size)
    element = columns.get("species") or columns.get("z")
    position = columns.get("pos") or columns.get("positions")
    if not element or not position or position.stop - position.start != 3:
        raise InputError(f"{comment.place}: Properties must list species:S:1 and pos:R:3.")
    for row in rows:
        if len(row.fields) != width:
            raise InputError(
                f"{row.place}: there are {len(row.fields)} columns, and Properties lists {width}."
            )
    for key, pattern in _SUMMED.items():
        for name, column in columns.items():
            stated = any(hint.key == key and hint.firm for hint in said.hints)
            if re.fullmatch(pattern, name) and column.stop - column.start == 1 and not stated:
                hint = FileHint(key, (), comment.place, f"the sum of the column {name}")
                said += _add_up(hint, rows, column.start)
    return [Row(at, [fields[element.start], *fields[position]]) for at, fields in rows], said


def _add_up(hint: FileHint, rows: list[Row], column: int) -> Geometry:
    total = 0.0
    for row in rows:
        with located(row.place):
            total += parse_number(row.fields[column])
    if abs(total) < _ROUNDING:
        return Geometry()
    if not abs(total) < 1000 or abs(total - round(total)) > _ROUNDING:
        return Geometry(hints=(replace(hint, firm=False),))
    value = round(total) if hint.key == "charge" else round(abs(total)) + 1
    return Geometry(hints=(replace(hint, values=(value,)),))
