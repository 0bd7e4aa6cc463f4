"""What a comment line says of the charge, the spin and the unit."""

import re
from collections.abc import Iterator

from chem_qpe.chemistry.claims import Claim, Geometry
from chem_qpe.chemistry.wanted import SPIN_NAMES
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
# A comment that says more says it about something else, and each claim is reported.
_MAX_ENTRIES = 20


def read_comment(line: TextLine) -> Geometry:
    """Find the claims in a comment: '0 3', 'charge=2', 'Multiplicity = 3', 'units: bohr'."""
    text = " ".join(line.text.split())
    claims = [*_read_pair(text, line.place)]
    for match, _ in zip(_ENTRY.finditer(text), range(_MAX_ENTRIES), strict=False):
        claims.append(_read_entry(match, line.place))
    if (bohr := _IN_BOHR.search(text)) and not re.search("(?i)angstr|å", text):
        claims.append(Claim("unit", ("bohr",), line.place, quote(bohr[0].strip(", (["))))
    for key, pattern in _MENTIONS.items():
        mention = re.search(pattern, text, re.IGNORECASE)
        if mention and all(claim.key != key for claim in claims):
            claims.append(Claim(key, (), line.place, quote(mention[0]), firm=False))
    return Geometry(claims=tuple(claims))


def _read_pair(text: str, place: str) -> Iterator[Claim]:
    """Two small whole numbers open the line. With a zero second, they may be anything."""
    if pair := _PAIR.match(text):
        charge, multiplicity, words = int(pair[1]), int(pair[2]), quote(pair[0].strip())
        yield Claim("charge", (charge,), place, words, firm=multiplicity > 0)
        if multiplicity:
            yield Claim("multiplicity", (multiplicity,), place, words)


def _read_entry(match: re.Match[str], place: str) -> Claim:
    written, words = match["value"].lower(), quote(match[0].replace('"', ""))
    key = "charge" if match["charge"] else "multiplicity"
    if written in SPIN_NAMES:
        return Claim("multiplicity", (SPIN_NAMES.index(written) + 1,), place, words)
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
    return Claim(key, tuple(values), place, words, doubt, firm=bool(values))
