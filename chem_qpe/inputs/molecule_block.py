"""Molecule blocks, with Cartesian rows or a Z-matrix.

A molecule block is what the inputs of Gaussian, Psi4, ORCA and Q-Chem hold. Besides its atoms it
may have a charge and multiplicity, fragments, a unit, and variables.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from chem_qpe.chemistry.molecules.molecule import Atom, parse_unit
from chem_qpe.errors import InputError
from chem_qpe.inputs.cartesian import parse_cartesian
from chem_qpe.inputs.hints import FileHint, Geometry, read_comment
from chem_qpe.inputs.rows import Row, check_atom_count, parse_centre, parse_coordinate
from chem_qpe.text import TextLine, located, parse_number, quote

# Lines that bracket or head a part, or that only fix the axes.
_WITHOUT_EFFECT = re.compile(
    r"\*|\$molecule|\$end|(variables|constants):?|no_?com|no_?reorient|symmetry \w+", re.IGNORECASE
)
# ORCA puts '* xyz' before the pair, and Gaussian a pair for each fragment after it.
_STATE = re.compile(
    r"(?:\* ?(?:xyz|gzmt) )?([+-]?\d{1,3})[ ,](\d{1,3})(?:(?:[ ,][+-]?\d[ ,]-?[1-9]){2,})?",
    re.IGNORECASE | re.ASCII,
)
_UNIT = re.compile(r"units?[ =]+(\S+)", re.IGNORECASE)
_SETTING = re.compile(r"(charge|multiplicity|spin)\b", re.IGNORECASE)
_VARIABLE = re.compile(r"([A-Za-z_]\w*)(?: ?= ?(.+)| (\S+))", re.ASCII)
_EXAMPLES = ("O", "O 1 1.45", "H 1 0.97 2 100", "H 2 0.97 1 100 3 120")


@dataclass
class _Fragment:
    state: Row | None = None
    rows: list[Row] = field(default_factory=list)


def parse_block(rows: Iterable[Row], scanned: Collection[str] = ()) -> Geometry:
    """Read a geometry. A variable whose name is `scanned` becomes a placeholder."""
    fragments, atoms = [_Fragment()], list[Row]()
    variables: dict[str, TextLine] = {}
    said = Geometry()
    for row in rows:
        if _WITHOUT_EFFECT.fullmatch(text := row.text):
            continue
        if text == "--":
            fragments.append(_Fragment())
        elif state := _STATE.fullmatch(text):
            if fragments[-1].state or fragments[-1].rows:
                raise InputError(
                    f"{row.place}: {quote(text)} is not an atom. A charge and multiplicity stand "
                    "once, above the atoms."
                )
            fragments[-1].state = Row(row.place, list(state.groups()))
        elif unit := _UNIT.fullmatch(text):
            with located(row.place):
                hint = FileHint("unit", (parse_unit(unit[1]),), row.place, quote(text))
            said += Geometry(hints=(hint,))
        elif _SETTING.match(text) and (setting := read_comment(TextLine(row.place, text))).hints:
            said += setting
        elif variable := _VARIABLE.fullmatch(text):
            if variable[1] in variables:
                raise InputError(f"{row.place}: {quote(variable[1])} is defined twice. Keep one.")
            variables[variable[1]] = TextLine(row.place, variable[2] or variable[3])
        else:
            fragments[-1].rows.append(row)
            atoms.append(row)
            check_atom_count(len(atoms), row.place)
    zmatrix = bool(atoms) and _is_zmatrix(atoms)
    columns = range(2, 7, 2) if zmatrix else range(1, 5)
    atoms, notes = _substitute(atoms, columns, variables, scanned)
    read = (_parse_zmatrix if zmatrix else parse_cartesian)(atoms) if atoms else Geometry()
    return read + said + Geometry(hints=_add_states(fragments), notes=notes)


def _add_states(fragments: list[_Fragment]) -> tuple[FileHint, ...]:
    """Give the whole's charge and multiplicity: those above all fragments, or else their sum."""
    whole = fragments[:1] if fragments[0].state and not fragments[0].rows else fragments
    if not (states := [fragment.state for fragment in whole if fragment.state]):
        return ()
    charge = sum(int(state.fields[0]) for state in states)
    unpaired = [int(state.fields[1]) - 1 for state in states]
    place, words = states[0].place, " with ".join(quote(state.text) for state in states)
    doubt = "as in Psi4, the fragments' spins are parallel" if max(unpaired) < sum(unpaired) else ""
    return (
        FileHint("charge", (charge,), place, words),
        FileHint("multiplicity", (sum(unpaired) + 1,), place, words, doubt),
    )


def _substitute(
    rows: list[Row], columns: range, variables: dict[str, TextLine], scanned: Collection[str]
) -> tuple[list[Row], tuple[str, ...]]:
    """Write each variable's value, or a placeholder, in place of its name in these columns."""
    used, notes = set(), []

    def fill(word: str) -> str:
        sign, name = "-" * word.startswith("-"), re.sub(r"^[+-]?\{?|\}$", "", word)
        # A bare name ignores letter case, as it does in the programs. A placeholder does not.
        parameter, variable = (_look_up(name, names, "{" in word) for names in (scanned, variables))
        used.add(variable)
        if parameter and variable:
            notes.append(f"{variables[variable].place}: the scan's values replace {variable}.")
        if parameter:
            return f"{sign}{{{parameter}}}"
        if not variable:
            return word
        with located(variables[variable].place):
            return repr(parse_number(variables[variable].text) * (-1 if sign else 1))

    filled = [
        Row(place, [fill(word) if n in columns else word for n, word in enumerate(fields)])
        for place, fields in rows
    ]
    for name, line in variables.items():
        if name not in used:
            raise InputError(
                f"{line.place}: {quote(f'{name} {line.text}')} is neither a whole atom, nor a "
                "variable that an atom uses. Complete it, or remove it."
            )
    return filled, tuple(notes)


def _look_up(name: str, names: Collection[str], exactly: bool) -> str | None:
    if name in names:
        return name
    return (
        None if exactly else next((other for other in names if other.lower() == name.lower()), None)
    )


def _is_zmatrix(rows: Sequence[Row]) -> bool:
    """Tell whether the first atom is a label alone."""
    return len(rows[0].fields) == 1 and "," not in rows[0].text


def _parse_zmatrix(rows: Sequence[Row]) -> Geometry:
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
