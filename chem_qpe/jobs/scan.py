"""The `scan` key: the values that each placeholder of the geometry takes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np

from chem_qpe.chemistry.molecules.molecule import MAX_COORDINATE, Atom, Placeholder
from chem_qpe.errors import InputError
from chem_qpe.jobs.schema import Section, integer_in, normalize_key, number_in
from chem_qpe.jobs.yaml_reader import Places
from chem_qpe.text import as_number, quote, suggest

# A 100 × 100 surface, which is hours of work for the smallest molecule.
MAX_POINTS = 10_000
# Ranges are rounded to this many decimals, so that 0.1 + 0.2 is the 0.3 that a list would give.
_DECIMALS = 12

Scan = dict[str, tuple[float, ...]]
Coordinate = Annotated[float, number_in(-MAX_COORDINATE, MAX_COORDINATE)]


class _Range(Section):
    """Evenly spaced values from start to stop, both included."""

    start: Coordinate
    stop: Coordinate
    points: Annotated[int, integer_in(2, MAX_POINTS)] | None = None
    step: Coordinate | None = None

    def expand(self) -> list[float]:
        span = self.stop - self.start
        if self.points is not None and self.step is None:
            values = np.linspace(self.start, self.stop, self.points)
        elif self.step is None or self.points is not None:
            raise InputError("a range needs start, stop, and either points or step.")
        elif self.step == 0 or span / self.step < 0:
            raise InputError(f"a step of {self.step} never leads from start to stop.")
        elif span / self.step >= MAX_POINTS:
            raise InputError(f"this step gives too many points. The limit is {MAX_POINTS:,}.")
        else:
            values = self.start + self.step * np.arange(int(round(span / self.step, 9)) + 1)
        return [round(value, _DECIMALS) + 0.0 for value in values.tolist()]


def parse_scan(scan: object) -> Scan:
    """Expand each parameter's list or range."""
    if not isinstance(scan, Mapping) or not scan:
        raise InputError("give each placeholder its values, as in {r: [0.5, 0.74, 1.0]}.")
    expanded = {}
    for name, values in scan.items():
        try:
            expanded[str(name)] = _parse_values(values)
        except InputError as error:
            raise InputError(f"{name}: {error}", key=f"{name}.{error.key or ''}") from None
    if (points := math.prod(map(len, expanded.values()))) > MAX_POINTS:
        raise InputError(f"{points:,} points are too many. The limit is {MAX_POINTS:,}.")
    return expanded


def check_placeholders(atoms: Sequence[Atom], scan: Scan) -> None:
    """Refuse a placeholder without values, and values without a placeholder."""
    used = {x.name: atom for atom in atoms for x in atom.position if isinstance(x, Placeholder)}
    for name, atom in used.items():
        if name not in scan:
            advice = suggest(name, scan, f"Add scan: {{{name}: [0.7, 1.0]}}.")
            raise InputError(f"{atom.place}: the placeholder {{{name}}} has no values. {advice}")
    for name in scan:
        if name not in used:
            raise InputError(
                f"the scan parameter {quote(name)} is not used. Write {{{name}}} in place of a "
                "coordinate in the geometry. A scan varies nothing else.",
                key=f"scan.{name}",
            )


def check_commas(scan: Scan, places: Places) -> tuple[str, ...]:
    """Refuse a list whose commas look like decimal ones, and note one whose commas may be."""
    notes = []
    for name, values in scan.items():
        # A run is the values that no space parts: [0,5, 0,74] has two runs of two.
        key = normalize_key(f"scan.{name}")
        starts = [n for n in range(len(values)) if f"{key}.{n}" not in places.tight]
        runs = [values[a:b] for a, b in itertools.pairwise([*starts, len(values)])]
        alone = len(runs) == 1
        if alone and len(values) % 2 == 0:
            runs = [values[n : n + 2] for n in range(0, len(values), 2)]
        pairs = [run for run in runs if len(run) == 2 and _could_be_decimal(*run)]
        if not pairs or max(map(len, runs)) > 2 or (alone and pairs != runs):
            continue
        whole, fraction = map(int, pairs[0])
        doubt = f"{name}: '{whole},{fraction}' may be one number with a decimal comma"
        advice = f"Write {whole}.{fraction} for that, or '{whole}, {fraction}' for two."
        if not alone or list(values) not in (sorted(set(values)), sorted(set(values))[::-1]):
            raise InputError(f"scan: {doubt}. {advice}", key=key)
        notes.append(f"{places.find(key)}: {doubt}, and is read as two. {advice}")
    return tuple(notes)


def _could_be_decimal(whole: float, fraction: float) -> bool:
    return whole.is_integer() and fraction.is_integer() and fraction >= 0


def _parse_values(values: object) -> tuple[float, ...]:
    if isinstance(values, Mapping):
        values = _Range.read(values).expand()
    elif isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, list | tuple | range):
        values = [values]
    if not 1 <= len(values) <= MAX_POINTS:
        raise InputError(f"give from 1 to {MAX_POINTS:,} values.")
    return tuple(map(as_number, values))
