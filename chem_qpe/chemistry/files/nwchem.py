"""Basis files in NWChem's form: BASIS and ECP blocks, in which each shell names its element."""

import re
from collections.abc import Iterable, Iterator

from chem_qpe.chemistry.basis import ElementBasis
from chem_qpe.chemistry.elements import find_element
from chem_qpe.chemistry.files.shells import LETTERS, BasisCollector
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, quote

_PARTS = {"UL": -1} | {letter: momentum for momentum, letter in enumerate(LETTERS)}
_OPENING = re.compile(
    r'(basis|ecp)(\s+("[^"]*"|\S+))??((\s+(spherical|cartesian|(no)?(print|segment)|rel))*)',
    re.IGNORECASE,
)


def parse_nwchem(lines: Iterable[TextLine], source: str) -> dict[str, ElementBasis]:
    """Read each element's functions. They are spherical unless their block says CARTESIAN."""
    found = BasisCollector(source)
    opening: re.Match[str] | None = None
    names: set[str] = set()
    started: dict[str, str] = {}
    for (place, text), rows in _group_rows(lines):
        symbol, kind, *rest = find_element(text.split()[0]), *text.upper().split()[1:], ""
        in_potential = opening is not None and opening[1].upper() == "ECP"
        if not opening and not rows and (opening := _OPENING.fullmatch(text)):
            if opening[1].upper() == "BASIS":
                names.add((opening[3] or "ao basis").strip('"').lower())
            if len(names) > 1:
                raise InputError(f"{place}: a second basis starts here. Keep the orbital basis.")
        elif text.upper() == "END" and not rows:
            opening = None
        elif symbol and kind == "NELEC" and len(rest) == 2 and not rows:
            found.start_potential(symbol, rest[0], place)
            started[symbol] = place
        elif symbol in started and kind in _PARTS and (in_potential or not opening):
            found.add_terms(symbol, _PARTS[kind], place, rows)
        elif symbol and len(rest) == 1 and not in_potential:
            found.add_shell(symbol, kind, place, rows)
            if opening and "CARTESIAN" in opening[4].upper():
                found.set_cartesian(symbol)
        else:
            raise InputError(f"{place}: {_explain(text, in_potential)}")
    if opening:
        last = rows[-1].place if rows else place
        raise InputError(f"{last}: the file ends without END, so it is truncated.")
    for symbol, place in started.items():
        if not found.elements[symbol].potential:
            raise InputError(f"{place}: no terms of this potential follow.")
    return found.elements


def _group_rows(lines: Iterable[TextLine]) -> Iterator[tuple[TextLine, list[TextLine]]]:
    """Give each line that starts with a word, and the rows of numbers below it."""
    head, rows = None, list[TextLine]()
    for place, written in lines:
        if not (text := written.partition("#")[0].strip()):
            continue
        if head and not text[0].isalpha():
            rows.append(TextLine(place, text))
            continue
        if head:
            yield head, rows
        head, rows = TextLine(place, text), []
    if head:
        yield head, rows


def _explain(text: str, in_potential: bool) -> str:
    if "library" in text.lower():
        return "name a library basis in the job, as in basis: {default: sto-3g, H: mine.nw}."
    if in_potential:
        return f"{quote(text)} is not like 'Na nelec 10', or 'Na ul' or 'Na S' after that."
    return (
        f"{quote(text)} is not an element and a shell, such as 'H S', above rows of numbers. Save "
        "the basis in NWChem's or Gaussian's form."
    )
