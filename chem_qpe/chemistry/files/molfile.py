"""MOL and SDF files, in the V2000 and V3000 forms: atoms, bonds, charges and radicals."""

import re
from collections.abc import Iterator, Sequence

from chem_qpe.chemistry.claims import Geometry
from chem_qpe.chemistry.files.comment import read_comment
from chem_qpe.chemistry.files.labels import parse_centre
from chem_qpe.chemistry.files.rows import check_atom_count
from chem_qpe.chemistry.files.structure import Site, read_structure
from chem_qpe.chemistry.geometry import Atom
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, located, parse_number, quote

VERSION = re.compile(r"\d\s+V[23]000\s*$", re.IGNORECASE | re.MULTILINE)
END = re.compile(r"^[ \t]*M[ \t]+END\b", re.IGNORECASE | re.MULTILINE)
# V2000's code in an atom's line. Code 4 is a doublet radical.
_CHARGES = (0, 3, 2, 1, 0, -1, -2, -3)
# Types 1 to 3 are their order, 4 is aromatic, and the rest are for searches or hold no pair.
_BOND_ORDERS = {1: 1, 2: 2, 3: 3, 4: 1.5}
# Aliases, groups, isotopes and the like, which change no electron. A and G take a second line.
_OTHER_ENTRY = re.compile(r"\s*(M\s+[A-Z$]\w\w\s|[AGV]\s+\d)", re.IGNORECASE)
_ATTRIBUTES = {"CHG": "charge", "RAD": "radical", "VAL": "valence"}


def parse_molfile(lines: Sequence[TextLine]) -> Geometry:
    """Read the one molecule that these lines hold. Blank lines count."""
    end = next((n for n, line in enumerate(lines) if END.match(line.text)), None)
    if end is None or end < 1:
        last = next(line for line in reversed(lines) if line.text.strip())
        raise InputError(f"{last.place}: the file ends without 'M  END', so it is truncated.")
    start = next((n for n in range(end) if VERSION.search(lines[n].text)), min(3, end - 1))
    counts, *table = [lines[start], *(line for line in lines[start + 1 : end] if line.text.strip())]
    modern = "V3000" in counts.text.upper()
    sites = _read_v3000(counts, table) if modern else _read_v2000(counts, table)
    if not sites:
        raise InputError(f"{counts.place}: the file has no atoms.")
    for place, text in lines[:start]:
        if re.search(r"[\d ]{4}2D\b", text) and not any(site.atom.position[2] for site in sites):
            raise InputError(
                f"{place}: '2D' marks a drawing, whose coordinates are not the molecule's. Save "
                "it with 3D coordinates, or write 3D here if these are right."
            )
    said = Geometry()
    for line in (*lines[:start][:3], *_read_fields(lines[end + 1 :])):
        said += read_comment(line)
    return read_structure(sites, said, counts.place)


def _read_v2000(counts: TextLine, table: list[TextLine]) -> list[Site]:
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
    listed, previous = [], ""
    for line in table[atoms + bonds :]:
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
    return sites


def _read_v3000(counts: TextLine, table: list[TextLine]) -> list[Site]:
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
            number, label, x, y, z, _, *options = _split(line, 6, "an atom")
            sites.append(site := Site(_make_atom(label, (x, y, z), line.place)))
            numbers[_integers(TextLine(line.place, number), 1)[0]] = len(sites)
            check_atom_count(len(sites), line.place)
            for key, equals, value in (option.upper().partition("=") for option in options):
                if key in _ATTRIBUTES or not equals:
                    setattr(
                        site, _ATTRIBUTES.get(key, ""), _integers(TextLine(line.place, value), 1)[0]
                    )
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


def _join_continued(table: list[TextLine]) -> Iterator[TextLine]:
    parts: list[str] = []
    for place, text in table:
        parts.append(re.sub(r"(?i)^\s*M\s+V30\s?", "", text).rstrip())
        if not parts[-1].endswith("-"):
            yield TextLine(place, "".join(part.removesuffix("-") for part in parts))
            parts = []


def _read_fields(lines: Sequence[TextLine]) -> Iterator[TextLine]:
    """Give an SDF's data fields on charge and spin as comments, and refuse a second molecule."""
    name, closed = "", False
    for place, text in (line for line in lines if line.text.strip()):
        if closed or END.match(text):
            raise InputError(f"{place}: a second molecule starts here. Keep the one that you want.")
        if name:
            yield TextLine(place, f"{name}={text.strip()}")
        field = re.match(r"(?i)\s*>[^<]*<((total.|net.|spin.?)?(charge|mult\w*|spin))>", text)
        name, closed = field[1] if field else "", text.strip() == "$$$$"


def _make_atom(label: str, position: Sequence[str], place: str) -> Atom:
    with located(place):
        symbol, ghost = parse_centre(label)
        if not label[0].isalpha() or label.upper() in ("X", "XH"):
            raise InputError(f"{quote(label)} stands where the element's symbol should.")
        return Atom(symbol, tuple(parse_number(word) + 0.0 for word in position), place, ghost)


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
