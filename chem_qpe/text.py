"""Reading what people write: files in any common encoding, numbers, and misspelt names."""

import codecs
import difflib
import gzip
import math
import re
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from chem_qpe.errors import InputError

# UTF-32's marks come first, because one of them begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and web pages put in place of plain characters, and DOS's end-of-file mark.
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\u2010\u2011\u2013\u2212", "-")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_GZIP_SIGNATURE = b"\x1f\x8b"
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(([ed]|\*\^)[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([ed][+-]?\d+)?", re.IGNORECASE)
# Enough of a value to recognise it by, while the message stays on one line.
_QUOTED_LENGTH = 60


class TextLine(NamedTuple):
    """A line of text, and where it stands, as in "water.xyz, line 3"."""

    place: str
    text: str


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a regular file that holds, or unpacks to, at most `limit` bytes."""
    if len(content := read_start(path, limit + 1)) > limit:
        raise InputError(f"{path} is too large. The limit is {limit:,} bytes, once unpacked.")
    return content


def read_start(path: Path, length: int) -> bytes:
    """Read up to `length` bytes of a regular file, and unpack them if it is in gzip."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is not a regular file. Give the path of a file.")
        with path.open("rb") as file:
            packed = file.peek().startswith(_GZIP_SIGNATURE)
            return (gzip.GzipFile(fileobj=file) if packed else file).read(length)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name and folder.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or truncated gzip file. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decode(content: bytes, name: str) -> str:
    """Turn a file's bytes into plain text.

    Everything with a meaning in our formats is ASCII, so a legacy code page can change only
    comments, and need not be identified.
    """
    text = content.decode(_encoding_of(content), errors="replace")
    if "\0" in text:
        raise InputError(
            f"{name} is not a text file. Save it as plain text, in UTF-8. If it is an archive, "
            "unpack it: only a single file in gzip is read as it is."
        )
    return simplify(text)


def simplify(text: str) -> str:
    """Give text plain spaces, minus signs and line ends."""
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN)


def number_lines(text: str, name: str) -> list[TextLine]:
    """Give each line with its place in the file of this name."""
    return [TextLine(f"{name}, line {n}", line) for n, line in enumerate(text.split("\n"), start=1)]


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if content[1:2] == b"\0":
        return "utf-16-le"
    if content[:1] == b"\0":
        return "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def parse_number(word: str) -> float:
    """Read a finite decimal number, whose exponent may follow Fortran's D or Mathematica's *^."""
    if NUMBER.fullmatch(word):
        number = float(word.lower().replace("d", "e").replace("*^", "e"))
        if math.isfinite(number):
            return number
        raise InputError(f"{quote(word)} is too large a number.")
    if _DECIMAL_COMMA.fullmatch(word):
        raise InputError(f"{quote(word)} has a decimal comma. Write {word.replace(',', '.')}.")
    if re.search(r"[*/^(]|[\d}][+-]", word):
        raise InputError(
            f"{quote(word)} is not a number, and expressions are not evaluated. Write its value."
        )
    raise InputError(f"{quote(word)} is not a number.")


def quote(value: object) -> str:
    """Show a user's value in a message, shortened if it is long."""
    shown = repr(value)
    return shown if len(shown) <= _QUOTED_LENGTH else shown[:_QUOTED_LENGTH] + "…"


def suggest(word: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """Name the choice that a misspelt word resembles; failing that, advise or list them all."""
    spellings = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), spellings, n=1):
        return f"Did you mean '{spellings[close[0]]}'?"
    return otherwise or f"Choose from: {', '.join(spellings.values())}."


def choose(word: object, choices: Iterable[str]) -> str:
    """Find the choice that a word spells, whatever its case, hyphens and underscores."""
    spellings = {_letters_of(choice): choice for choice in choices}
    if not isinstance(word, str) or _letters_of(word) not in spellings:
        raise InputError(f"unknown value {quote(word)}. {suggest(str(word), spellings.values())}")
    return spellings[_letters_of(word)]


def _letters_of(word: str) -> str:
    return re.sub(r"[-_\s]", "", word.lower())


def as_number(value: object) -> float:
    """Read a finite number from Python or from text. Booleans are not numbers."""
    return parse_number(str(value).strip())


def as_integer(value: object) -> int:
    """Read a whole number from Python or from text, keeping every digit of a long one."""
    if re.fullmatch(r"[+-]?\d{1,100}", str(value), re.ASCII):
        return int(str(value))
    number = as_number(value)
    if not number.is_integer():
        raise InputError(f"{quote(value)} is not a whole number.")
    return int(number)
