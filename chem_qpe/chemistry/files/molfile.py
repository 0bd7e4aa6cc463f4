"""MOL and SDF files: a header, a connection table, and in an SDF some data fields."""

import re
from collections.abc import Iterator, Sequence

from chem_qpe.chemistry.claims import Geometry
from chem_qpe.chemistry.files.comment import read_comment
from chem_qpe.chemistry.files.connections import read_v2000, read_v3000
from chem_qpe.chemistry.files.structure import read_structure
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine

_VERSION = re.compile(r"\d\s+V[23]000\s*$", re.IGNORECASE)
_END = re.compile(r"^\s*M\s+END\b", re.IGNORECASE)
MARK = re.compile(f"{_VERSION.pattern}|{_END.pattern}", re.IGNORECASE)


def parse_molfile(lines: Sequence[TextLine]) -> Geometry:
    """Read the one molecule that these lines hold. Blank lines count."""
    end = next((n for n, line in enumerate(lines) if _END.match(line.text)), None)
    if end is None or end < 1:
        last = next(line for line in reversed(lines) if line.text.strip())
        raise InputError(f"{last.place}: the file ends without 'M  END', so it is truncated.")
    start = next((n for n in range(end) if _VERSION.search(lines[n].text)), min(3, end - 1))
    counts, *table = [lines[start], *(line for line in lines[start + 1 : end] if line.text.strip())]
    modern = "V3000" in counts.text.upper()
    sites = read_v3000(counts, table) if modern else read_v2000(counts, table)
    if not sites:
        raise InputError(f"{counts.place}: the file has no atoms.")
    for place, text in lines[1:start]:
        if re.search(r"[\d\s]2D\b", text) and not any(site.atom.position[2] for site in sites):
            raise InputError(
                f"{place}: '2D' marks a drawing, whose coordinates are not the molecule's. Save "
                "it with 3D coordinates, or write 3D here if these are right."
            )
    said = Geometry()
    for line in (*lines[:start][:3], *_read_fields(lines[end + 1 :])):
        said += read_comment(line)
    return read_structure(sites, said, counts.place)


def _read_fields(lines: Sequence[TextLine]) -> Iterator[TextLine]:
    """Give an SDF's data fields on charge and spin as comments, and refuse a second molecule."""
    name, closed = "", False
    for place, text in (line for line in lines if line.text.strip()):
        if closed or _END.match(text):
            raise InputError(f"{place}: a second molecule starts here. Keep the one that you want.")
        if name:
            yield TextLine(place, f"{name}={text.strip()}")
        field = re.match(r"(?i)\s*>[^<]*<((total.|net.|spin.?)?(charge|mult\w*|spin))>", text)
        name, closed = field[1] if field else "", text.strip() == "$$$$"
