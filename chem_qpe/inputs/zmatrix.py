"""Z-matrices: each atom by a distance, an angle and a dihedral from earlier ones."""

from collections.abc import Sequence

from chem_qpe.chemistry.molecule import Atom
from chem_qpe.errors import InputError
from chem_qpe.inputs.hints import Geometry
from chem_qpe.inputs.rows import Row, parse_centre, parse_coordinate
from chem_qpe.text import located, quote

_EXAMPLES = ("O", "O 1 1.45", "H 1 0.97 2 100", "H 2 0.97 1 100 3 120")


def is_zmatrix(rows: Sequence[Row]) -> bool:
    """Tell whether the first atom is a label alone."""
    return len(rows[0].fields) == 1 and "," not in rows[0].text


def parse_zmatrix(rows: Sequence[Row]) -> Geometry:
    """Read an atom from each row. Earlier atoms are named by their number or their label."""
    atoms = []
    for index, row in enumerate(rows):
        with located(row.place):
            atoms.append(_parse_row(row, [earlier.fields[0].lower() for earlier in rows[:index]]))
    return Geometry(tuple(atoms))


def _parse_row(row: Row, earlier: list[str]) -> Atom:
    label, *fields = row.fields
    symbol, ghost = parse_centre(label)
    if fields[6:] == ["0"]:  # Gaussian's code for an ordinary dihedral.
        fields.pop()
    if fields[6:] in (["1"], ["-1"]):
        raise InputError("a second angle in place of the dihedral is not read. Give the dihedral.")
    if len(fields) != 2 * (count := min(len(earlier), 3)):
        raise InputError(
            f"atom {len(earlier) + 1} of a Z-matrix is written like '{_EXAMPLES[count]}', not "
            f"{quote(row.text)}. Cartesian rows cannot be mixed in, and nothing is evaluated."
        )
    anchors = tuple(_find_anchor(word, earlier) for word in fields[::2])
    if len(set(anchors)) < count:
        raise InputError(f"{quote(row.text)} is measured from the same atom twice.")
    return Atom(symbol, tuple(map(parse_coordinate, fields[1::2])), row.place, ghost, anchors)


def _find_anchor(word: str, earlier: list[str]) -> int:
    names = [str(n + 1) for n in range(len(earlier))] if word.isdigit() else earlier
    if names.count(word.lower()) != 1:
        raise InputError(
            f"{quote(word)} does not name one earlier atom. Give a number from 1 to {len(earlier)}."
        )
    return names.index(word.lower())
