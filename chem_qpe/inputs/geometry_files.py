"""Which reader a geometry needs, told from its text and its file's name."""

import re
from collections.abc import Collection, Sequence

from chem_qpe.inputs import molfile, xyz
from chem_qpe.inputs.hints import Geometry
from chem_qpe.inputs.molecule_block import parse_block
from chem_qpe.inputs.rows import split_lines
from chem_qpe.text import TextLine

_MOLFILES = (".mol", ".sdf", ".sd", ".mdl")
GEOMETRY_SUFFIXES = (".xyz", ".extxyz", ".zmat", ".zmt", ".gzmat", *_MOLFILES)


def parse_geometry(
    lines: Sequence[TextLine], suffix: str = "", scanned: Collection[str] = ()
) -> Geometry:
    """Read a molfile, an .xyz file or a molecule block. Blank lines count."""
    if not (texts := [line.text for line in lines if line.text.strip()]):
        return Geometry()
    if suffix in _MOLFILES or any(map(molfile.MARK.search, texts)):
        return molfile.parse_molfile(lines)
    # A Z-matrix too may start with a number, if that is how it names its elements.
    bonded = suffix != ".xyz" and texts[1:] and re.fullmatch(r"\s*\w+\s+1\s+\S+\s*", texts[1])
    if suffix.endswith("xyz") or (xyz.COUNT.fullmatch(texts[0]) and not bonded):
        return xyz.parse_xyz(lines, scanned)
    return parse_block(split_lines(lines), scanned)
