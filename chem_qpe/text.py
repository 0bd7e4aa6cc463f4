"""Reading what people write: files in any common encoding, numbers, and misspelt names."""

import codecs
import difflib
import math
import re
import stat
from collections.abc import Iterable
from pathlib import Path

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
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([ed][+-]?\d+)?", re.IGNORECASE)
# Enough of a value to recognise it by, while the message stays on one line.
_QUOTED_LENGTH = 60


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a regular file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a regular file. Give the path of a file.")
        check_length(status.st_size, limit, str(path))
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def check_length(length: int, limit: int, name: str) -> None:
    """Refuse a file of more than `limit` bytes."""
    if length > limit:
        raise InputError(
            f"{name} is too large: {length:,} bytes, and the limit for such a file is {limit:,}."
        )


def decode(content: bytes, name: str) -> str:
    """Turn a file's bytes into text with plain spaces, minus signs and line ends.

    Everything with a meaning in our formats is ASCII, so a legacy code page can change only
    comments, and need not be identified.
    """
    text = content.decode(_encoding_of(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN)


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
    """Read a finite decimal number, whose exponent may be written with Fortran's D."""
    if _NUMBER.fullmatch(word):
        number = float(word.lower().replace("d", "e"))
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
