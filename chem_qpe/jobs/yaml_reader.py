"""YAML to plain data that remembers where each key was written.

Every scalar but null stays text, and the job's models read it. So YAML's own guesses never
apply: `No` stays an element and `0022` a determinant.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from chem_qpe.chemistry.molecules.molecule import PLACEHOLDER
from chem_qpe.errors import InputError
from chem_qpe.jobs.schema import normalize_key
from chem_qpe.text import quote

# A job nests four deep, and the largest scan lists half this many values. An alias counts as
# all the values that it stands for.
MAX_DEPTH = 16
MAX_VALUES = 20_000
_NULLS = ("", "~", "null", "none")
# Braces mean a mapping to YAML, so placeholders pass through it in these private characters.
_OPEN, _CLOSE = "\ue000", "\ue001"
_UNMASK = str.maketrans(_OPEN + _CLOSE, "{}")


@dataclass(frozen=True)
class Places:
    """Where a job's keys were written, such as "job.yaml, line 7" or "--set seed=1".

    Attributes:
        origin: The job file, or nothing for a job that is a mapping.
        by_key: The place of each dotted key. List entries and lines of text count from 0.
        tight: The list entries that follow their comma with no space, as the 5 of [0,5] does.
    """

    origin: str = ""
    by_key: Mapping[str, str] = field(default_factory=dict)
    tight: frozenset[str] = frozenset()

    def find(self, key: str) -> str:
        """Give the place of a key, or else of the nearest key that holds it."""
        key = normalize_key(key)
        while key and key not in self.by_key:
            key = key.rpartition(".")[0]
        return self.by_key.get(key, self.origin)


def parse_yaml(text: str, name: str) -> tuple[Any, Places]:
    """Read one YAML or JSON document."""
    masked = PLACEHOLDER.sub(rf"{_OPEN}\1{_CLOSE}", text.expandtabs(2))
    builder = _DataBuilder(YAML(typ="safe", pure=True).parse(masked), name)
    try:
        data = builder.build_document()
    except InputError:
        raise
    except MarkedYAMLError as error:
        line = (error.problem_mark or error.context_mark).line + 1
        raise InputError(
            f"{name}, line {line}: this is not valid YAML ({error.problem}). Check the "
            "indentation, colons and brackets here and on the line before."
        ) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        line = masked.count("\n", 0, getattr(error, "position", 0)) + 1
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name}, line {line}: this is not valid YAML ({reason}).") from None
    return data, Places(name, builder.places, frozenset(builder.tight))


def apply_override(data: dict[Any, Any], places: Places, override: str) -> tuple[dict, Places]:
    """Give the job with one KEY=VALUE set. The key may be dotted, and the value is YAML."""
    place = f"--set {override}"
    key, equals, text = override.partition("=")
    path = [part.strip() for part in key.split(".")]
    if not equals or not all(path) or len(path) > MAX_DEPTH:
        raise InputError(f"{place}: write KEY=VALUE, as in --set trotter.step=0.1.")
    value, inner = parse_yaml(text, place)
    return set_key(data, places, path, value, place, inner.tight)


def set_key(
    data: dict[Any, Any],
    places: Places,
    path: list[str],
    value: object,
    place: str,
    tight_entries: Iterable[str] = (),
) -> tuple[dict, Places]:
    """Give the job with the value at one path of keys, and the place where that was written."""
    dotted = normalize_key(".".join(path))
    kept = {k: v for k, v in places.by_key.items() if not k.startswith(f"{dotted}.")}
    tight = {k for k in places.tight if not k.startswith(f"{dotted}.")}
    tight |= {f"{dotted}.{k}" for k in tight_entries}
    by_key = {dotted.partition(".")[0]: place} | kept | {dotted: place}
    return _set_path(data, path, value), Places(places.origin, by_key, frozenset(tight))


def _set_path(data: object, path: list[str], value: object) -> Any:
    if not path:
        return value
    section = dict(data) if isinstance(data, Mapping) else {}
    spellings = [key for key in section if normalize_key(key) == normalize_key(path[0])]
    key = path[0] if path[0] in section or not spellings else spellings[0]
    return section | {key: _set_path(section.get(key), path[1:], value)}


class _DataBuilder:
    """Builds data from the parser's events, so that limits apply before the work is done."""

    def __init__(self, stream: Iterator[events.Event], name: str) -> None:
        self.places: dict[str, str] = {}
        self.tight: set[str] = set()
        self._stream = stream
        self._name = name
        self._anchors: dict[str, tuple[object, int]] = {}
        self._count = 0

    def build_document(self) -> object:
        data = None
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                if data is not None:
                    raise self._fault(event, "a second document starts here. Keep one job a file.")
                data = self._build(event, ())
        return data

    def _build(self, event: Any, path: tuple[str, ...]) -> object:
        if len(path) > MAX_DEPTH:
            raise self._fault(event, f"the nesting is too deep. The limit is {MAX_DEPTH} levels.")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._fault(event, f"the alias *{event.anchor} has no anchor before it.")
            value, size = self._anchors[event.anchor]
            self._spend(size, event)
            return value
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool)", event.tag):
            raise self._fault(event, f"the YAML tag {quote(event.tag)} is not allowed. Remove it.")
        before = self._count
        self._spend(1, event)
        if isinstance(event, events.MappingStartEvent):
            value = self._build_mapping(path)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._build_list(path)
        else:
            value = self._build_scalar(event, path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _build_mapping(self, path: tuple[str, ...]) -> dict[str, object]:
        mapping: dict[str, object] = {}
        for event in self._children():
            if not isinstance(event, events.ScalarEvent):
                raise self._fault(event, "a key must be a plain name.")
            key = event.value.translate(_UNMASK)
            if key in mapping:
                raise self._fault(event, f"duplicate key {quote(key)}. Keep one.")
            self._note((*path, key), event.start_mark.line)
            mapping[key] = self._build(next(self._stream), (*path, key))
            if key.isdigit() and mapping[key] is None:
                raise self._fault(event, f"{key} has no value. Is it part of a decimal comma?")
        return mapping

    def _build_list(self, path: tuple[str, ...]) -> list[object]:
        items, end = [], None
        for index, event in enumerate(self._children()):
            self._note((*path, str(index)), event.start_mark.line)
            if end == (event.start_mark.line, event.start_mark.column - 1):
                self.tight.add(normalize_key(".".join((*path, str(index)))))
            end = event.end_mark.line, event.end_mark.column
            items.append(self._build(event, (*path, str(index))))
        return items

    def _build_scalar(self, event: Any, path: tuple[str, ...]) -> str | None:
        if event.style == "|":
            lines = event.value.count("\n") + 1
            self._spend(lines, event)
            for index in range(lines):
                self._note((*path, str(index)), event.start_mark.line + 1 + index)
        if not event.style and event.value.lower() in _NULLS:
            return None
        return event.value.translate(_UNMASK)

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _note(self, path: tuple[str, ...], line: int) -> None:
        self.places[normalize_key(".".join(path))] = f"{self._name}, line {line + 1}"

    def _spend(self, values: int, event: Any) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise self._fault(
                event, f"too many values. The limit is {MAX_VALUES:,}, with aliases expanded."
            )

    def _fault(self, event: Any, reason: str) -> InputError:
        return InputError(f"{self._name}, line {event.start_mark.line + 1}: {reason}")
