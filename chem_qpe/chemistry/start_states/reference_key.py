"""The `reference` key in all its forms, and the references that are a few determinants."""

import math
import re
from collections.abc import Mapping
from typing import cast

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.chemistry.mean_field import orbital_energies
from chem_qpe.chemistry.start_states.determinant_list import (
    DeterminantList,
    from_letters,
    to_letters,
)
from chem_qpe.chemistry.start_states.given_states import FORMS, GivenState, parse_given
from chem_qpe.chemistry.start_states.matrix_product.state import MAX_BOND
from chem_qpe.chemistry.start_states.reference import Reference, ReferenceSpec
from chem_qpe.errors import InputError
from chem_qpe.text import as_integer, as_number, choose, quote

# State preparation grows with the count, and is meant to stay small beside the evolution.
MAX_DETERMINANTS = 64
_NAMES = ("hartree-fock", "homo-lumo-singlet", "homo-lumo-triplet", "dmrg")
_BETA_SIGNS = {"singlet": 1, "triplet": -1}
_LETTERS = re.compile(r"[2ab0 ]+", re.IGNORECASE)


def parse_reference(spec: object) -> ReferenceSpec | GivenState:
    """Check the form of a reference, and give it in its standard spelling."""
    if isinstance(spec, GivenState):
        return spec
    if hasattr(spec, "all_operations"):
        return parse_given("circuit", spec)
    if isinstance(spec, str):
        return _parse_determinants({spec: 1}) if _LETTERS.fullmatch(spec) else choose(spec, _NAMES)
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(
            f"{quote(spec)} is not a reference. Give one of {', '.join(_NAMES)}, "
            "{singlet: [i, a]}, {triplet: [i, a]} or {determinants: {'20': 0.9, '02': -0.4}}. "
            "Python can also give {'ci': array}, {'mps': tensors} or a cirq.Circuit."
        )
    (first, value), *others = spec.items()
    if others or _LETTERS.fullmatch(str(first)):
        return _parse_determinants(spec)
    kind = choose(first, [*_BETA_SIGNS, "determinants", "dmrg", *FORMS])
    if kind in FORMS:
        return parse_given(kind, value)
    if kind == "dmrg":
        if not 1 <= (bond := as_integer(value)) <= MAX_BOND:
            raise InputError(f"dmrg takes a bond dimension from 1 to {MAX_BOND}, not {bond}.")
        return {kind: bond}
    if kind == "determinants":
        return _parse_determinants(value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{kind} takes an occupied and an empty active orbital, as in [1, 2].")
    return {kind: [as_integer(number) for number in value]}


def spell_reference(spec: ReferenceSpec | GivenState) -> ReferenceSpec:
    """Give the key as a result's settings hold it."""
    return {spec.form: spec.digest} if isinstance(spec, GivenState) else spec


def asks_dmrg(spec: ReferenceSpec | GivenState | None) -> bool:
    """Tell whether the key asks for block2's DMRG."""
    return spec == "dmrg" or read_bond(spec) is not None


def read_bond(spec: ReferenceSpec | GivenState | None) -> int | None:
    """Give the bond dimension that the key asks for, if it names one."""
    return spec.get("dmrg") if isinstance(spec, dict) else None


def build_reference(space: ActiveSpace, spec: ReferenceSpec) -> Reference:
    """Build the normalised determinants that a reference describes in this active space."""
    try:
        terms = _expand(space, cast(ReferenceSpec, parse_reference(spec)))
    except InputError as error:
        raise InputError(f"reference: {error}", key="reference") from None
    return _normalize(space, terms)


def recall_determinants(space: ActiveSpace, spec: ReferenceSpec) -> Reference | None:
    """Build those that a record names, of any number and spin, if they fit this space."""
    if isinstance(spec, str) or "determinants" not in spec:
        return build_reference(space, spec)
    terms = {letters: as_number(c) for letters, c in spec["determinants"].items() if c}
    if {len(letters) for letters in terms} != {space.orbitals}:
        return None
    return _normalize(space, {from_letters(letters): c for letters, c in terms.items()})


def _normalize(space: ActiveSpace, terms: dict[Determinant, float]) -> Reference:
    largest = max(map(abs, terms.values()))
    scaled = [coefficient / largest for coefficient in terms.values()]
    norm = math.hypot(*scaled)
    return DeterminantList(
        space.orbitals, tuple(terms), tuple(coefficient / norm for coefficient in scaled)
    )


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
    alpha, beta = from_letters(letters)
    wanted = tuple(map(len, space.hartree_fock))
    if len(letters) != space.orbitals or (len(alpha), len(beta)) != wanted:
        example = to_letters(space.hartree_fock, space.orbitals)
        raise InputError(
            f"the determinant '{letters}' must have {space.orbitals} orbitals, with {wanted[0]} "
            f"alpha and {wanted[1]} beta electrons, as Hartree-Fock's '{example}' has."
        )
    return Determinant(alpha, beta)
