"""What the job's models share: strict values, forgiving key names, and errors in plain words."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from chem_qpe.errors import InputError
from chem_qpe.text import as_integer, as_number, choose, quote, suggest

# Keys that other programs have, and no spelling check would lead from.
_OTHER_PROGRAMS = {
    "spin": "Use multiplicity, which is PySCF's spin + 1.",
    "atom": "Use geometry.",
    "atoms": "Use geometry.",
    "noise_model": "That is an argument in Python. A job can give noise or device.",
    "sampler": "That is an argument in Python. A job can give backend or device.",
}


def normalize_key(key: object) -> str:
    """Spell a key in lower case with underscores."""
    return re.sub(r"[-\s]", "_", str(key).strip().lower())


class Section(BaseModel):
    """A frozen group of keys. A key without a value takes its default."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def read(cls, data: object) -> Self:
        """Validate the data, and report the first fault as an InputError with its key."""
        try:
            return cls.model_validate(data)
        except ValidationError as errors:
            raise _translate(errors.errors()[0]) from None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: object) -> dict[str, object]:
        if isinstance(data, cls):
            return dict(data)
        if not isinstance(data, Mapping):
            keys = ", ".join(f"{key}: …" for key in list(cls.model_fields)[:2])
            raise InputError(f"expected keys and values, as in {{{keys}}}, not {quote(data)}.")
        values: dict[str, object] = {}
        for written, value in data.items():
            key = normalize_key(written)
            if key not in cls.model_fields:
                advice = _OTHER_PROGRAMS.get(key) or suggest(key, cls.model_fields)
                raise InputError(f"unknown key {quote(written)}. {advice}", key=key)
            if key in values:
                raise InputError(f"duplicate key {quote(written)}. Keep one.", key=key)
            values[key] = value
        return {key: value for key, value in values.items() if value is not None}


def one_of(literal: Any) -> BeforeValidator:
    """Accept the values of a Literal type, whatever their case, hyphens and underscores."""
    return BeforeValidator(lambda value: choose(value, get_args(literal)))


def number_in(low: float, high: float, read: Callable[[Any], float] = as_number) -> BeforeValidator:
    """Accept a number from `low` to `high`."""
    return BeforeValidator(lambda value: check_range(read(value), low, high))


def integer_in(low: int, high: float) -> BeforeValidator:
    """Accept a whole number from `low` to `high`."""
    return number_in(low, high, as_integer)


def check_range(number: float, low: float, high: float) -> Any:
    """Give the number back if it lies from `low` to `high`."""
    if number < low:
        raise InputError(f"{number} is too small. It must be at least {low:g}.")
    if number > high:
        raise InputError(f"{number} is too large. It must be at most {high:g}.")
    return number


def _translate(error: Any) -> InputError:
    path = [str(part) for part in error["loc"]]
    cause = error.get("ctx", {}).get("error")
    if error["type"] == "missing":
        message = "this key is missing."
    else:
        message = str(cause or f"{error['msg'].lower()}, not {quote(error['input'])}.")
    inner = [cause.key] if isinstance(cause, InputError) and cause.key else []
    prefix = f"{'.'.join(path)}: " if path else ""
    return InputError(prefix + message, key=".".join(path + inner))
