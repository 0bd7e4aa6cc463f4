"""A molfile's connection table, in V2000 or V3000 form: atoms, bonds, charges and radicals."""

import re
from collections.abc import Iterator, Sequence

from chem_qpe.chemistry.files.labels import parse_centre
from chem_qpe.chemistry.files.rows import check_atom_count
from chem_qpe.chemistry.files.structure import Site
from chem_qpe.chemistry.geometry import DUMMY, Atom
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, located, parse_number, quote

# V2000's code in an atom's line. Code 4 is a doublet radical.
_CHARGES = (0, 3, 2, 1, 0, -1, -2, -3)
# Types 1 to 3 are their order, 4 is aromatic, and the rest are for searches or hold no pair.
_BOND_ORDERS = {1: 1, 2: 2, 3: 3, 4: 1.5}
# Aliases, groups, isotopes and the like, which change no electron. A and G take a second line.
_OTHER_ENTRY = re.compile(r"\s*(M\s+[A-Z$]\w\w\s|[AGV]\s+\d)", re.IGNORECASE)
_ATTRIBUTES = {"CHG": "charge", "RAD": "radical", "VAL": "valence"}


def read_v2000(counts: TextLine, table: list[TextLine]) -> list[Site]:
    """Read the lines after the counts: atoms, then bonds, then properties."""
    atoms, bonds = _integers(counts, 2)[:2]
    check_atom_count(atoms, counts.place)
    if not 0 <= atoms <= atoms + bonds <= len(table):
        raise InputError(f"{counts.place}: the file lacks some of the atoms and bonds listed here.")
    sites = []
    for place, text in table[:atoms]:
        x, y, z, label, *codes = _split(TextLine(place, text), 4, "x, y, z and an element")
        _, code, _, _, _, valence, *_ = *_integers(TextLine(place, " ".join(codes)), 0), *[0] * 6
        if code not in range(len(_CHARGES)):
            raise InputError(f"{place}: the charge code must be from 0 to 7, not {code}.")
        atom = _make_atom(label, (x, y, z), place)
        sites.append(Site(atom, _CHARGES[code], 2 * (code == 4), -1 if valence == 15 else valence))
    for line in table[atoms : atoms + bonds]:
        first, second, kind, *_ = _integers(line, 3)
        _bind(sites, first, second, kind, line.place)
    _read_properties(sites, table[atoms + bonds :])
    return sites


def _read_properties(sites: list[Site], lines: list[TextLine]) -> None:
    listed, previous = [], ""
    for line in lines:
        if match := re.match(r"\s*M\s+(CHG|RAD)(.*)", line.text, re.IGNORECASE):
            count, *pairs = _integers(TextLine(line.place, match[2]), 1)
            if len(pairs) != 2 * count:
                raise InputError(f"{line.place}: this line lacks the {count} pairs it announces.")
            for number, value in zip(pairs[::2], pairs[1::2], strict=True):
                listed.append((_find_site(sites, number, line.place), match[1], value))
        elif re.match(r"\s*[-+.\d]", line.text):
            raise InputError(f"{line.place}: the counts announce fewer atoms or bonds than follow.")
        elif not _OTHER_ENTRY.match(line.text) and not re.match(r"\s*[AG]\s+\d", previous):
            raise InputError(f"{line.place}: {quote(line.text)} is not a line of a molfile.")
        previous = line.text
    for site in sites if listed else ():  # Any such line replaces all the codes of the atoms.
        site.charge = site.radical = 0
    for site, key, value in listed:
        setattr(site, _ATTRIBUTES[key.upper()], value)


def read_v3000(counts: TextLine, table: list[TextLine]) -> list[Site]:
    """Read the M V30 lines. They have counts of their own."""
    sites: list[Site] = []
    numbers: dict[int, int] = {}
    section, announced, bonds = "", None, 0
    for line in _join_continued(table):
        keyword, *rest = _split(line, 2, "a V3000 entry")
        if (keyword := keyword.upper()) in ("BEGIN", "END"):
            section = rest[0].upper() if keyword == "BEGIN" else ""
        elif keyword == "COUNTS":
            counts, announced = line, _integers(TextLine(line.place, " ".join(rest[:2])), 2)
        elif section == "ATOM":
            sites.append(_read_v3000_atom(line))
            numbers[_integers(TextLine(line.place, keyword), 1)[0]] = len(sites)
            check_atom_count(len(sites), line.place)
        elif section == "BOND":
            kind, first, second = _integers(TextLine(line.place, " ".join(rest[:3])), 3)[:3]
            _bind(sites, numbers.get(first, 0), numbers.get(second, 0), kind, line.place)
            bonds += 1
    if announced != [len(sites), bonds]:
        raise InputError(
            f"{counts.place}: COUNTS must announce the {len(sites)} atoms and {bonds} bonds that "
            "the file holds. Check that it is whole."
        )
    return sites


def _read_v3000_atom(line: TextLine) -> Site:
    _, label, x, y, z, _, *options = _split(line, 6, "an atom")
    site = Site(_make_atom(label, (x, y, z), line.place))
    for option in options:
        key, equals, value = option.upper().partition("=")
        if not equals:
            raise InputError(f"{line.place}: {quote(option)} is not an option such as CHG=-1.")
        if key in _ATTRIBUTES:
            setattr(site, _ATTRIBUTES[key], _integers(TextLine(line.place, value), 1)[0])
    return site


def _join_continued(table: list[TextLine]) -> Iterator[TextLine]:
    parts: list[str] = []
    for place, text in table:
        parts.append(re.sub(r"(?i)^\s*M\s+V30\s?", "", text).rstrip())
        if not parts[-1].endswith("-"):
            yield TextLine(place, "".join(part.removesuffix("-") for part in parts))
            parts = []


def _make_atom(label: str, position: Sequence[str], place: str) -> Atom:
    with located(place):
        symbol, ghost = parse_centre(label)
        if not label[0].isalpha() or ghost or symbol == DUMMY:
            raise InputError(f"{quote(label)} stands where the element's symbol should.")
        return Atom(symbol, tuple(parse_number(word) + 0.0 for word in position), place)


def _bind(sites: list[Site], first: int, second: int, kind: int, place: str) -> None:
    for number in (first, second):
        _find_site(sites, number, place).bonds += _BOND_ORDERS.get(kind, 0)


def _find_site(sites: list[Site], number: int, place: str) -> Site:
    if not 1 <= number <= len(sites):
        raise InputError(f"{place}: this line names an atom that the file does not have.")
    return sites[number - 1]


def _split(line: TextLine, least: int, expected: str) -> list[str]:
    if len(words := line.text.split()) < least:
        raise InputError(f"{line.place}: {quote(line.text.strip())} is not {expected}.")
    return words


def _integers(line: TextLine, least: int) -> list[int]:
    """Read whole numbers in columns three wide, which run together when they are full."""
    words = re.sub(r"(?i)V2000", "", line.text).split()
    if all(re.fullmatch(r"[+-]?\d{1,40}", word, re.ASCII) for word in words):
        numbers = [int(n) for word in words for n in re.findall(r"-?\d{1,3}?(?=(?:\d{3})*$)", word)]
        if len(numbers) >= least:
            return numbers
    raise InputError(
        f"{line.place}: whole numbers are expected in {quote(line.text.strip())}. Check this "
        "line, and the counts of atoms and bonds."
    )
