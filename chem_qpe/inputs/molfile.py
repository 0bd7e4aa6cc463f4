"""MOL and SDF files, in V2000 or V3000 form, and the charge and spin that their bonds imply."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from chem_qpe.chemistry.molecules.molecule import DUMMY, Atom
from chem_qpe.errors import InputError
from chem_qpe.inputs.hints import FileHint, Geometry, read_comment
from chem_qpe.inputs.rows import check_atom_count, parse_centre
from chem_qpe.text import TextLine, located, parse_number, quote

# The valence electrons of the elements that a formula fills up with hydrogens.
_VALENCE_ELECTRONS = {
    symbol: count
    for count, group in enumerate(["B", "C Si Ge", "N P As", "O S Se Te", "F Cl Br I"], start=3)
    for symbol in group.split()
}
# The bonds that a singlet, doublet or triplet centre does without.
_RADICAL_BONDS = {0: 0, 1: 2, 2: 1, 3: 2}
# V2000's code in an atom's line. Code 4 is a doublet radical.
_CHARGES = (0, 3, 2, 1, 0, -1, -2, -3)
# Types 1 to 3 are their order, 4 is aromatic, and the rest are for searches or hold no pair.
_BOND_ORDERS = {1: 1, 2: 2, 3: 3, 4: 1.5}
# Aliases, groups, isotopes and the like, which change no electron. A and G take a second line.
_OTHER_ENTRY = re.compile(r"\s*(M\s+[A-Z$]\w\w\s|[AGV]\s+\d)", re.IGNORECASE)
_ATTRIBUTES = {"CHG": "charge", "RAD": "radical", "VAL": "valence"}
_VERSION = re.compile(r"\d\s+V[23]000\s*$", re.IGNORECASE)
_END = re.compile(r"^\s*M\s+END\b", re.IGNORECASE)
MARK = re.compile(f"{_VERSION.pattern}|{_END.pattern}", re.IGNORECASE)


@dataclass
class Site:
    """An atom of a formula.

    Attributes:
        radical: The atom's multiplicity if it is a radical centre, or 0.
        valence: The atom's number of bonds if the file states that, with −1 for none, or 0.
        bonds: The sum of the orders of the bonds that are drawn.
    """

    atom: Atom
    charge: int = 0
    radical: int = 0
    valence: int = 0
    bonds: float = 0


def _read_structure(sites: Sequence[Site], said: Geometry, place: str) -> Geometry:
    """Give the atoms, and add the formula's hints to what the file `said` in words."""
    hints = []
    charge = sum(site.charge for site in sites)
    if charge or not any(hint.key == "charge" and hint.firm for hint in said.hints):
        hints.append(FileHint("charge", (charge,), place, "the sum of the atoms' charges"))
    for site in sites:
        if site.radical not in _RADICAL_BONDS:
            raise InputError(f"{site.atom.place}: its radical code must be from 0 to 3.")
    if unpaired := [site.radical - 1 for site in sites if site.radical]:
        lowest = max(2 * max(unpaired) - sum(unpaired), sum(unpaired) % 2)
        values = tuple(range(lowest + 1, sum(unpaired) + 2, 2))
        doubt = "the file does not say how their spins couple" if len(values) > 1 else ""
        hints.append(FileHint("multiplicity", values, place, "the marking of radicals", doubt))
    # Several atoms and not one bond are bare coordinates, and no formula.
    drawn = len(sites) == 1 or any(site.bonds for site in sites)
    if short := next(filter(_lacks_bonds, sites), None):
        words = f"a free valence on this {short.atom.symbol}"
        doubt = "it stands for hydrogens that the file leaves out, unless it is a radical"
        if any(site.atom.symbol == "H" for site in sites):
            hints += [FileHint("multiplicity", (), short.atom.place, words, doubt)] * drawn
        elif drawn:
            raise InputError(
                f"{short.atom.place}: {words} stands for hydrogens, which the file leaves out. "
                "Save it with explicit hydrogens. If there are none, use an .xyz file."
            )
        else:
            said += Geometry(notes=(f"{place}: there are no bonds, and no hydrogens are added.",))
    return Geometry(tuple(site.atom for site in sites), tuple(hints)) + said


def _lacks_bonds(site: Site) -> bool:
    if site.valence:
        return site.valence - site.bonds >= 1
    if site.atom.symbol not in _VALENCE_ELECTRONS:
        return False
    electrons = _VALENCE_ELECTRONS[site.atom.symbol] - site.charge
    return min(electrons, 8 - electrons) - _RADICAL_BONDS[site.radical] - site.bonds >= 1


def _read_v2000(counts: TextLine, table: list[TextLine]) -> list[Site]:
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


def _read_v3000(counts: TextLine, table: list[TextLine]) -> list[Site]:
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


def parse_molfile(lines: Sequence[TextLine]) -> Geometry:
    """Read the one molecule that these lines hold. Blank lines count."""
    end = next((n for n, line in enumerate(lines) if _END.match(line.text)), None)
    if end is None or end < 1:
        last = next(line for line in reversed(lines) if line.text.strip())
        raise InputError(f"{last.place}: the file ends without 'M  END', so it is truncated.")
    start = next((n for n in range(end) if _VERSION.search(lines[n].text)), min(3, end - 1))
    counts, *table = [lines[start], *(line for line in lines[start + 1 : end] if line.text.strip())]
    modern = "V3000" in counts.text.upper()
    sites = _read_v3000(counts, table) if modern else _read_v2000(counts, table)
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
    return _read_structure(sites, said, counts.place)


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
