"""Start states: Hartree-Fock, spin-adapted single excitations, and a user's own determinants.

A determinant is written with one letter for each active orbital: 2, a (alpha), b (beta) or 0.
Its sign is that of `Determinant`: all alpha creation operators to the left of all beta ones, each
in rising order. PySCF's CI vectors follow the same convention. An open-shell singlet is thus
ab + ba, and the triplet with S_z = 0 is ab − ba.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Reference
from chem_qpe.chemistry.mean_field import Array, orbital_energies, to_occupations
from chem_qpe.errors import InputError
from chem_qpe.text import as_integer, as_number, choose, quote

# A name, {"singlet" or "triplet": [i, a]}, or {"determinants": {letters: coefficient}}.
ReferenceSpec = str | dict[str, Any]

# State preparation grows with the count, and is meant to stay small beside the evolution.
MAX_DETERMINANTS = 64
_NAMES = ("hartree-fock", "homo-lumo-singlet", "homo-lumo-triplet")
_BETA_SIGNS = {"singlet": 1, "triplet": -1}
_LETTERS = re.compile(r"[2ab0 ]+", re.IGNORECASE)


def parse_reference(spec: object) -> ReferenceSpec:
    """Check the form of a reference, and give it in its standard spelling."""
    if isinstance(spec, str):
        return _parse_determinants({spec: 1}) if _LETTERS.fullmatch(spec) else choose(spec, _NAMES)
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(
            f"{quote(spec)} is not a reference. Give one of {', '.join(_NAMES)}, "
            "{singlet: [i, a]}, {triplet: [i, a]} or {determinants: {'20': 0.9, '02': -0.4}}."
        )
    (first, value), *others = spec.items()
    if others or _LETTERS.fullmatch(str(first)):
        return _parse_determinants(spec)
    kind = choose(first, [*_BETA_SIGNS, "determinants"])
    if kind == "determinants":
        return _parse_determinants(value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{kind} takes an occupied and an empty active orbital, as in [1, 2].")
    return {kind: [as_integer(number) for number in value]}


def build_reference(space: ActiveSpace, spec: ReferenceSpec) -> Reference:
    """Build the normalised state that a reference describes in this active space."""
    try:
        terms = _expand(space, parse_reference(spec))
    except InputError as error:
        raise InputError(f"reference: {error}", key="reference") from None
    return _normalize(terms)


def recall_reference(space: ActiveSpace, spec: ReferenceSpec) -> Reference | None:
    """Build a reference that a record names, of any size and spin, if it fits this space."""
    try:
        if isinstance(spec, str) or "determinants" not in spec:
            return build_reference(space, spec)
        terms = {letters: as_number(c) for letters, c in spec["determinants"].items() if c}
        if {len(letters) for letters in terms} != {space.orbitals}:
            return None
    except (InputError, AttributeError):
        return None
    return _normalize({_to_determinant(letters): c for letters, c in terms.items()})


def describe_reference(reference: Reference, orbitals: int) -> str:
    """Give the leading determinant, and the number of others."""
    leading = reference.determinants[np.argmax(np.abs(reference.coefficients).round(9))]
    others = len(reference.determinants) - 1
    return _spell(leading, orbitals) + (f" + {others} more" if others else "")


def name_symmetry(space: ActiveSpace, reference: Reference) -> str | None:
    """Give the reference's irrep, if it has one for certain."""
    rows = [to_occupations(determinant, space.orbitals) for determinant in reference.determinants]
    return space.group.name_state(np.array(rows)) if space.group else None


def spell_reference(reference: Reference, orbitals: int) -> ReferenceSpec:
    """Write a reference as a job would."""
    names = (_spell(determinant, orbitals) for determinant in reference.determinants)
    return {"determinants": dict(zip(names, reference.coefficients, strict=True))}


def overlap(first: Reference, second: Reference) -> float:
    """Give ⟨first|second⟩."""
    terms = dict(zip(first.determinants, first.coefficients, strict=True))
    pairs = zip(second.determinants, second.coefficients, strict=True)
    return sum(terms.get(determinant, 0.0) * coefficient for determinant, coefficient in pairs)


def _normalize(terms: dict[Determinant, float]) -> Reference:
    largest = max(map(abs, terms.values()))
    scaled = [coefficient / largest for coefficient in terms.values()]
    norm = math.hypot(*scaled)
    return Reference(tuple(terms), tuple(coefficient / norm for coefficient in scaled))


def _to_determinant(letters: str) -> Determinant:
    alpha, beta = (tuple(p for p, x in enumerate(letters) if x in ("2", spin)) for spin in "ab")
    return Determinant(alpha, beta)


def _spell(determinant: Determinant, orbitals: int) -> str:
    alpha, beta = determinant
    return "".join("0ab2"[(p in alpha) + 2 * (p in beta)] for p in range(orbitals))


def _parse_determinants(terms: object) -> ReferenceSpec:
    if not isinstance(terms, Mapping) or not 1 <= len(terms) <= MAX_DETERMINANTS:
        raise InputError(
            f"give from 1 to {MAX_DETERMINANTS} determinants with their coefficients, "
            "as in {'20': 0.9, '02': -0.4}."
        )
    parsed: dict[str, float] = {}
    for written, coefficient in terms.items():
        if not isinstance(written, str) or not _LETTERS.fullmatch(written):
            raise InputError(
                f"{quote(written)} is not a determinant. Write a string with one of 2, a, b or 0 "
                "for each active orbital, as in '2ab0'."
            )
        if (letters := written.lower().replace(" ", "")) in parsed:
            raise InputError(f"the determinant '{letters}' is given twice.")
        parsed[letters] = as_number(coefficient)
    if not any(parsed.values()):
        raise InputError("every coefficient is zero.")
    return {"determinants": parsed}


def _expand(space: ActiveSpace, spec: ReferenceSpec) -> dict[Determinant, float]:
    if spec == "hartree-fock":
        return {space.hartree_fock: 1.0}
    if isinstance(spec, str):
        return _excite(space, spec.removeprefix("homo-lumo-"), None)
    ((kind, value),) = spec.items()
    if kind == "determinants":
        return {_read_letters(space, letters): c for letters, c in value.items() if c}
    return _excite(space, kind, (value[0] - 1, value[1] - 1))


def _excite(
    space: ActiveSpace, spin: str, pair: tuple[int, int] | None
) -> dict[Determinant, float]:
    """Give (a†_aα a_iα ± a†_aβ a_iβ)|HF⟩, up to its sign. By default i, a are HOMO and LUMO."""
    occupied, beta = space.hartree_fock
    empty = [p for p in range(space.orbitals) if p not in occupied]
    if occupied != beta:
        raise InputError(
            f"a {spin} excitation starts from a closed shell. Set multiplicity to 1, or give "
            "determinants."
        )
    if not empty:
        raise InputError("there is no empty orbital to excite into. Use a larger basis or space.")
    if pair is None:
        energies = orbital_energies(space.one_body, space.two_body, space.hartree_fock)
        pair = max(reversed(occupied), key=energies.item), min(empty, key=energies.item)
    source, target = pair
    if source not in occupied or target not in empty:
        raise InputError(
            f"{spin} takes an occupied active orbital, one of {[p + 1 for p in occupied]}, and "
            f"then an empty one, one of {[p + 1 for p in empty]}."
        )
    excited = tuple(sorted({*occupied, target} - {source}))
    return {Determinant(excited, occupied): 1.0, Determinant(occupied, excited): _BETA_SIGNS[spin]}


def _read_letters(space: ActiveSpace, letters: str) -> Determinant:
    alpha, beta = _to_determinant(letters)
    wanted = tuple(map(len, space.hartree_fock))
    if len(letters) != space.orbitals or (len(alpha), len(beta)) != wanted:
        example = _spell(space.hartree_fock, space.orbitals)
        raise InputError(
            f"the determinant '{letters}' must have {space.orbitals} orbitals, with {wanted[0]} "
            f"alpha and {wanted[1]} beta electrons, as Hartree-Fock's '{example}' has."
        )
    return Determinant(alpha, beta)


def to_ci_vector(orbitals: int, reference: Reference) -> Array:
    """Write a reference as PySCF's matrix of alpha strings by beta strings.

    PySCF orders the operators of a string the other way, which is one sign for the whole state.
    """
    state = np.zeros([math.comb(orbitals, len(spin)) for spin in reference.determinants[0]])
    for determinant, coefficient in zip(
        reference.determinants, reference.coefficients, strict=True
    ):
        address = tuple(
            sum(math.comb(p, rank) for rank, p in enumerate(spin, start=1)) for spin in determinant
        )
        state[address] = coefficient
    return state
