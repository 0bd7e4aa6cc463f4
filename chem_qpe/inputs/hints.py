"""What a file says of its own charge, spin and unit, and how a job's keys settle that."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from chem_qpe.chemistry.molecules.molecule import Atom, Basis, Molecule
from chem_qpe.chemistry.state_request import SPIN_NAMES
from chem_qpe.errors import InputError
from chem_qpe.text import TextLine, quote

_NAMES = "|".join(SPIN_NAMES)
_PAIR = re.compile(r"[\s#!]*([+-]?\d)[\s,;]+(1?\d)(?=[\s,;]*$|[\s,;]+[^\d\s,;.+-])", re.ASCII)
_ENTRY = re.compile(
    rf"""(?<![\w.<*^/-])(?<!partial\ )(?<!nuclear\ )
    (?: (?P<charge> (?:(?:tot|total|net|formal|mol|molecular)[_-]?)?charge | chr?g
                  | (?-i:q)(?=\ ?=) )
      | (?P<multiplicity> (?:(?:spin|molecular)[ _-]?)?mult(?:i|iplicity)? | 2s\ ?\+\ ?1 )
      | (?P<unpaired> (?:n_?|num_)?unpaired(?:[ _]electrons)? | uhf(?=\ ?[=:]) | 2s(?=\ ?=) | ms2 )
      | (?P<total> (?-i:S)(?=\ ?=\ ?\d(?!\d)) )
      | (?P<spin> (?:total_)?spin ) )
    ["']? (?:\ ?[=:]\ ?|\ ) ["']?
    (?P<value> \d[+-](?!\d) | [+-]?\d{{1,3}}(?:\.\d*|/2)? | {_NAMES} ) (?![\w/]|[.,]\d)""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_IN_BOHR = re.compile(
    r"(^|\bunits?\W{1,4}|(^|coordinates |geometry |positions |, |\()in |[(\[])bohrs?\b(?![/^*])",
    re.IGNORECASE,
)
# Words that suggest a key without giving its value.
_MENTIONS = {
    "charge": r"\b(di|tri)?(cat|an)ion(ic)?\b|\bcharge ?[=:] ?\S+",
    "multiplicity": rf"\b({'|'.join(SPIN_NAMES[1:])})\b|\b(multiplicity|mult|spin) ?[=:] ?\S+",
    "unit": r"(?<!/)\bbohrs?\b|\bunits? ?[=:] ?(a\.?u|nm|pm)\b",
}
_SPIN_CONVENTIONS = "programs write 2S, 2S + 1 or S as the spin"
# A comment that says more says it about something else, and each hint is reported.
_MAX_ENTRIES = 20


@dataclass(frozen=True)
class FileHint:
    """Something in a geometry that bears on the job key `key`.

    Attributes:
        values: Every value that it can mean.
        words: What was found, as the subject of a sentence.
        doubt: Why it does not simply mean one value.
        firm: False for a mere mention, which is reported and never used.
    """

    key: str
    values: tuple[int | str, ...]
    place: str
    words: str
    doubt: str = ""
    firm: bool = True


@dataclass(frozen=True)
class Geometry:
    """All that a reader found: atoms, hints, and notes on how it read them."""

    atoms: tuple[Atom, ...] = ()
    hints: tuple[FileHint, ...] = ()
    notes: tuple[str, ...] = ()

    def __add__(self, other: "Geometry") -> "Geometry":
        return Geometry(
            self.atoms + other.atoms, self.hints + other.hints, self.notes + other.notes
        )


def settle_molecule(
    geometry: Geometry, basis: Basis, given: Mapping[str, Any], *, spins_named: bool = False
) -> Molecule:
    """Take the unit, charge and multiplicity from the job, else the geometry, else the defaults.

    Args:
        given: The job's own values of `unit`, `charge` and `multiplicity`, where it sets them.
        spins_named: Whether the job names the spins that it wants, so that an odd electron is no
            oversight.
    """
    hints, notes = list(geometry.hints), list(geometry.notes)

    def settle(key: str, default: Any, possible: Callable[[Any], bool]) -> Any:
        bearing = [_narrow(hint, possible) for hint in hints if hint.key == key]
        if key in given:
            notes.extend(_overrule(hint, given[key]) for hint in bearing if hint.firm)
            return given[key]
        firm = [hint for hint in bearing if hint.firm]
        value = _agree(firm, possible) if firm else default
        notes.extend(_report(hint, value, default) for hint in bearing)
        return value

    protons = sum(atom.protons for atom in geometry.atoms)
    unit = settle("unit", "angstrom", lambda _: True)
    charge = settle("charge", 0, lambda value: value < protons)
    electrons = protons - charge
    spins = range(1 + electrons % 2, electrons + 2, 2)
    if any(c.key == "charge" and c.firm and charge not in c.values for c in hints):
        # The job makes another ion of it, so the geometry's spin holds only if it still can.
        hints = [replace(c, firm=c.firm and any(m in spins for m in c.values)) for c in hints]
    odd_by_design = electrons % 2 and (spins_named or (charge and "charge" not in given))
    multiplicity = settle("multiplicity", 2 if odd_by_design else 1, spins.__contains__)
    if odd_by_design and multiplicity == 2 and not (spins_named or "multiplicity" in given):
        notes.append(f"The {electrons} electrons are taken as a doublet, of multiplicity 2.")
    said = tuple(filter(None, dict.fromkeys(notes)))
    return Molecule(geometry.atoms, basis, unit, charge, multiplicity, said)


def _narrow(hint: FileHint, possible: Callable[[Any], bool]) -> FileHint:
    return replace(hint, values=tuple(filter(possible, hint.values)) or hint.values)


def _agree(hints: list[FileHint], possible: Callable[[Any], bool]) -> int | str:
    """Give the one value that all the hints allow."""
    first = min(hints, key=lambda hint: len(hint.values) != 1)
    if len(first.values) != 1:
        raise InputError(f"{_state(first)}. Set {first.key} in the job.")
    (value,) = first.values
    for hint in hints:
        if hint.values and value not in hint.values:
            raise InputError(
                f"{_state(hint)}, but {first.words} gives {value}. Set {first.key} in the job."
            )
    if not possible(value):
        raise InputError(
            f"{_state(first)}, which these atoms cannot have. Correct it, or set charge and "
            "multiplicity in the job."
        )
    return value


def _overrule(hint: FileHint, value: object) -> str:
    return "" if value in hint.values else f"{_state(hint)}. The job's {hint.key}, {value}, wins."


def _report(hint: FileHint, value: object, default: object) -> str:
    if value not in hint.values:
        return f"{_state(hint)}. The {hint.key} used is {value}: set it in the job to be sure."
    return f"{_state(hint)}, which is used." if hint.firm and value != default else ""


def _state(hint: FileHint) -> str:
    values = " or ".join(map(str, hint.values))
    meaning = f"gives {hint.key} {values}" if values else f"leaves the {hint.key} open"
    return f"{hint.place}: {hint.words} {meaning}" + (f" ({hint.doubt})" if hint.doubt else "")


def read_comment(line: TextLine) -> Geometry:
    """Find the hints in a comment: '0 3', 'charge=2', 'Multiplicity = 3', 'units: bohr'."""
    text = " ".join(line.text.split())
    hints = [*_read_pair(text, line.place)]
    for match, _ in zip(_ENTRY.finditer(text), range(_MAX_ENTRIES), strict=False):
        hints.append(_read_entry(match, line.place))
    if (bohr := _IN_BOHR.search(text)) and not re.search("(?i)angstr|å", text):
        hints.append(FileHint("unit", ("bohr",), line.place, quote(bohr[0].strip(", (["))))
    for key, pattern in _MENTIONS.items():
        mention = re.search(pattern, text, re.IGNORECASE)
        if mention and all(hint.key != key for hint in hints):
            hints.append(FileHint(key, (), line.place, quote(mention[0]), firm=False))
    return Geometry(hints=tuple(hints))


def _read_pair(text: str, place: str) -> Iterator[FileHint]:
    """Read a charge and a multiplicity that open a line. With a zero second, the hint is weak."""
    if pair := _PAIR.match(text):
        charge, multiplicity, words = int(pair[1]), int(pair[2]), quote(pair[0].strip())
        yield FileHint("charge", (charge,), place, words, firm=multiplicity > 0)
        if multiplicity:
            yield FileHint("multiplicity", (multiplicity,), place, words)


def _read_entry(match: re.Match[str], place: str) -> FileHint:
    written, words = match["value"].lower(), quote(match[0].replace('"', ""))
    key = "charge" if match["charge"] else "multiplicity"
    if written in SPIN_NAMES:
        return FileHint("multiplicity", (SPIN_NAMES.index(written) + 1,), place, words)
    if written[-1] in "+-":
        written = written[-1] + written[:-1]
    value = float(written.removesuffix("/2")) / (2 if "/" in written else 1)
    if match["spin"]:
        meanings = [abs(value) + 1, value, 2 * abs(value) + 1]
    elif match["total"]:
        meanings = [2 * value + 1]
    else:
        meanings = [value + 1 if match["unpaired"] else value]
    values = sorted({int(m) for m in meanings if m.is_integer() and (m > 0 or match["charge"])})
    doubt = _SPIN_CONVENTIONS if match["spin"] and len(values) > 1 else ""
    return FileHint(key, tuple(values), place, words, doubt, firm=bool(values))
