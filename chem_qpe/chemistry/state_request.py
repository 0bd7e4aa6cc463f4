"""Which states are wanted: so many of the lowest, of some spins and perhaps of one symmetry."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.errors import InputError
from chem_qpe.text import as_integer, choose, quote

SPIN_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
# Higher spins are written as "9-plet", and these words are read too.
_HIGHER_NAMES = ("nonet", "decet", "undecet", "duodecet", "tridecet")
_PLET = re.compile(r"([1-9]\d?)[- ]?(?:pl)?et")
# Each state is a run of its own, and they share a selected CI of fixed size.
MAX_STATES = 24

# The `states` key: a count of the job's multiplicity, or for each spin's name a count, or a count
# for each irrep.
StatesSpec = int | dict[str, int | dict[str, int]]
# The irreps of D2h and its subgroups, as PySCF spells them.
IRREP_NAMES = """A A' A" A1 A2 Ag Au B B1 B2 B3 Bg Bu B1g B2g B3g B1u B2u B3u""".split()  # noqa: SIM905


@dataclass(frozen=True, eq=False)
class Irrep:
    """A spatial symmetry, in the terms of the program that asked for it.

    Attributes:
        labels: A number for each orbital. A determinant's is the XOR of those of its open shells.
        label: The wanted number.
        momentum: For a linear molecule, |L_z|, and the real matrix of iL_z in the orbitals.
    """

    name: str
    labels: tuple[int, ...]
    label: int
    momentum: tuple[int, NDArray[np.float64]] | None = None


@dataclass(frozen=True)
class StateRequest:
    """The `count` lowest states among those with one of these multiplicities."""

    count: int
    multiplicities: tuple[int, ...]
    irrep: Irrep | None = None

    def __str__(self) -> str:
        first, *others = self.multiplicities
        noun = "state" if others else name_spin(first)
        text = f"{self.count} {noun}{'s' if self.count > 1 else ''}"
        if others:
            text += f" of multiplicity {first} or more"
        return text + (f" of symmetry {self.irrep.name}" if self.irrep else "")


def name_spin(multiplicity: int) -> str:
    """Give the word for a multiplicity."""
    return (
        SPIN_NAMES[multiplicity - 1] if multiplicity <= len(SPIN_NAMES) else f"{multiplicity}-plet"
    )


def parse_states(spec: object) -> StatesSpec:
    """Check the form of the `states` key, and give it in its standard spelling."""
    if isinstance(spec, list | tuple) or spec == {}:
        raise InputError(
            f"give a count, or one like {{singlet: 3, triplet: 2}}, not {quote(spec)}."
        )
    if not isinstance(spec, Mapping):
        return _check_total(as_integer(spec))
    counts: dict[str, int | dict[str, int]] = {}
    for written, count in spec.items():
        if (name := name_spin(_read_spin(written))) in counts:
            raise InputError(f"{name} is given twice. Keep one.")
        by_irrep = isinstance(count, Mapping)
        counts[name] = _parse_irreps(count, name) if by_irrep else _parse_count(count, name)
    _check_total(count_requested(counts))
    return {name: counts[name] for name in sorted(counts, key=_read_spin) if counts[name]}


def count_requested(spec: StatesSpec | None) -> int:
    """Count the states that the `states` key asks for."""
    return sum(count for _, _, count in _list_counts(spec, 1))


def list_irreps(spec: StatesSpec | None) -> set[str]:
    """Give the irreps that the `states` key names."""
    return {name for _, name, _ in _list_counts(spec, 1) if name}


def read_requests(
    spec: StatesSpec | None, multiplicity: int, group: PointGroup | None = None
) -> tuple[StateRequest, ...]:
    """Give what the `states` key asks of a molecule with this multiplicity.

    Without a group whose orbitals are pure, the requests leave their irreps out.
    """
    labels = None if group is None else group.labels
    numbers = {name: number for number, name in group.names.items()} if group else {}
    requests = []
    for spin, name, count in _list_counts(spec, multiplicity):
        known = name in numbers and labels is not None
        irrep = Irrep(name, tuple(np.asarray(labels).tolist()), numbers[name]) if known else None
        requests.append(StateRequest(count, (spin,), irrep))
    return tuple(requests)


def check_irreps(spec: StatesSpec | None, names: Collection[str], cause: str) -> None:
    """Refuse an irrep that is not among the group's names. `cause` is why there may be none."""
    for spin, name, _ in _list_counts(spec, 1):
        if name and name not in names:
            advice = f"the point group has no irrep {name}. Its irreps are {', '.join(names)}."
            if not names:
                advice = f"states by irrep need a point group, and {cause}. Give a count alone."
            raise InputError(advice, key=f"states.{name_spin(spin)}")


def check_requests(requests: Iterable[StateRequest], orbitals: int, electrons: int) -> None:
    """Refuse a spin that the active space cannot have, and more states than it holds."""
    _check_total(sum(request.count for request in requests))
    space = f"{electrons} active electrons in {orbitals} orbitals"
    possible = list_multiplicities(orbitals, electrons)
    for request in requests:
        held = sum(count_states(orbitals, electrons, m) for m in request.multiplicities)
        if not held:
            names = ", ".join(map(name_spin, possible[:4]))
            ion = " An ion needs a job of its own, with another charge."
            raise InputError(
                f"{space} have no {name_spin(request.multiplicities[0])} state. Ask for: {names}."
                + ion * (request.multiplicities[0] % 2 == electrons % 2),
                key="states",
            )
        if held < request.count:
            raise InputError(
                f"the job asks for {request}, and {space} have only {held}. Ask for fewer, or use "
                "a larger basis or active space.",
                key="states",
            )


def list_multiplicities(orbitals: int, electrons: int) -> range:
    """List the multiplicities that so many electrons can have."""
    return range(1 + electrons % 2, min(electrons, 2 * orbitals - electrons) + 2, 2)


def count_states(orbitals: int, electrons: int, multiplicity: int) -> int:
    """Count the spin multiplets, by Weyl's formula."""
    if multiplicity not in list_multiplicities(orbitals, electrons):
        return 0
    beta, n = (electrons - multiplicity + 1) // 2, orbitals + 1
    return multiplicity * math.comb(n, beta) * math.comb(n, beta + multiplicity) // n


def _check_total(count: int) -> int:
    if not 1 <= count <= MAX_STATES:
        raise InputError(f"ask for 1 to {MAX_STATES} states in all, not {count}.")
    return count


def _list_counts(spec: StatesSpec | None, multiplicity: int) -> Iterator[tuple[int, str, int]]:
    """Yield each multiplicity, the name of an irrep or none, and the count."""
    if isinstance(spec, int):
        yield multiplicity, "", spec
        return
    for spin, counts in (spec or {}).items():
        for name, count in counts.items() if isinstance(counts, dict) else [("", counts)]:
            yield _read_spin(spin), name, count


def _read_spin(written: object) -> int:
    """Give the multiplicity of a word such as "triplets" or "9-plet"."""
    word = written.lower().removesuffix("s") if isinstance(written, str) else written
    if match := _PLET.fullmatch(str(word)):
        return int(match[1])
    names = SPIN_NAMES + _HIGHER_NAMES
    return names.index(choose(word, names)) + 1


def _parse_count(written: object, spin: str) -> int:
    if (count := as_integer(written)) < 0:
        raise InputError(f"the number of {spin}s cannot be {count}.", key=spin)
    return count


def _parse_irreps(spec: Mapping[object, object], spin: str) -> dict[str, int]:
    spellings, counts = {name.lower(): name for name in IRREP_NAMES}, {}
    for written, count in spec.items():
        word = re.sub("[′’]", "'", re.sub(r"[\s_]", "", str(written).lower()))
        if (name := spellings.get(re.sub("''|[″”]", '"', word))) is None:
            raise InputError(
                f"{quote(written)} is no irrep of D2h or its subgroups, which name the states "
                "here, such as A1, B2u or A'. A run with a plain count shows your molecule's.",
                key=spin,
            )
        if name in counts:
            raise InputError(f"{name} is given twice. Keep one.", key=spin)
        counts[name] = _parse_count(count, spin)
    return {name: counts[name] for name in IRREP_NAMES if counts.get(name)}
