"""Building PySCF molecules from numbers and known basis names, never from text it would run."""

from typing import Any

from pyscf import gto

from chem_qpe.chemistry.integrals import split_electrons
from chem_qpe.chemistry.molecules.basis_library import (
    find_shortfall,
    list_bare_atoms,
    load_potential,
    load_shells,
    name_elements,
)
from chem_qpe.chemistry.molecules.molecule import (
    ElementBasis,
    Molecule,
    check_positions,
    place_atoms,
    write_formula,
)
from chem_qpe.errors import InputError


def build_mole(molecule: Molecule) -> tuple[gto.Mole, tuple[str, ...]]:
    """Build a checked molecule with the core potentials of its basis, and give notes on it."""
    atoms, basis = place_atoms(molecule.atoms), molecule.basis
    check_positions(atoms, molecule.unit)
    parts = {atom.symbol: basis if isinstance(basis, str) else basis[atom.symbol] for atom in atoms}
    shells = {symbol: _list_shells(part, symbol) for symbol, part in parts.items()}
    potentials = {symbol: _list_potential(part, symbol) for symbol, part in parts.items()}
    cartesian = _is_cartesian(parts, shells)
    mole = gto.Mole(
        atom=[(atom.label, atom.position) for atom in atoms],
        unit=molecule.unit,
        basis={atom.label: shells[atom.symbol] for atom in atoms},
        ecp={symbol: potential for symbol, potential in potentials.items() if potential},
        cart=cartesian,
        spin=None,
        verbose=0,
    ).build(dump_input=False, parse_arg=False)
    mole, notes = supply_potentials(mole, strict=True)
    split_electrons(mole.nelectron - molecule.charge, molecule.multiplicity, mole.nao)
    mole.charge, mole.spin = molecule.charge, molecule.multiplicity - 1
    mole.basis = {s: part for s, part in parts.items() if isinstance(part, str)}  # Names only.
    if cartesian:
        notes += ("The basis functions are Cartesian, as their file says, and not spherical.",)
    return mole, molecule.notes + notes


def supply_potentials(mole: gto.Mole, *, strict: bool) -> tuple[gto.Mole, tuple[str, ...]]:
    """Give a molecule the core potentials that its basis was made for, and say so.

    Args:
        strict: Whether one that is needed and unknown is an error, and not just a warning.
    """
    known, unknown = find_shortfall(mole)
    notes = []
    if unknown:
        notes.append(
            f"The basis has no functions for the core of {name_elements(unknown)}, and no core "
            "potential is known for it. Supply the potential, or choose another basis."
        )
        if strict:
            raise InputError(notes[0].replace("The", "the", 1), key="basis")
    if known:
        # PySCF would hand the potential of I on to I2, unless that is given an empty one.
        empty = {
            label: [0, []] for label in list_bare_atoms(mole) if name_elements([label]) in known
        }
        mole = copy_mole(mole, ecp=mole._ecp | empty | known)
        notes.append(
            f"The core potential that belongs to the basis was applied to {name_elements(known)}."
        )
    return mole, tuple(notes)


def copy_mole(mole: gto.Mole, **changes: Any) -> gto.Mole:
    """Make a silent copy of a built molecule from its numbers, without symmetry by default."""
    copy = mole.copy()
    copy.atom, copy.unit = mole._atom, "bohr"
    copy.basis, copy.ecp, copy.pseudo = mole._basis, mole._ecp, mole._pseudo
    copy.verbose, copy.output, copy.symmetry, copy.symmetry_subgroup = 0, None, False, None
    return copy.set(**changes).build(dump_input=False, parse_arg=False)


def name_mole(mole: gto.Mole) -> str:
    """Give the formula, and the basis if it has a name."""
    named = isinstance(mole.basis, str) and "\n" not in mole.basis
    return (write_formula(filter(gto.charge, mole.elements)) or "the model") + (
        f"/{mole.basis}" if named else ""
    )


def _list_shells(part: str | ElementBasis, symbol: str) -> list[Any]:
    if isinstance(part, str):
        return load_shells(part, symbol)
    return [[shell.momentum, *map(list, shell.rows)] for shell in part.shells]


def _list_potential(part: str | ElementBasis, symbol: str) -> list[Any]:
    """Give PySCF's form: [core, [[momentum, [the (exponent, weight) pairs of each power]]]]."""
    if isinstance(part, str):
        return load_potential(part, symbol)
    channels: dict[int, list[list[Any]]] = {}
    for momentum, power, exponent, weight in part.potential:
        by_power = channels.setdefault(momentum, [])
        by_power.extend([] for _ in range(power + 1 - len(by_power)))
        by_power[power] += [[exponent, weight]] if weight else []
    return [part.core, sorted(map(list, channels.items()))] if channels else []


def _is_cartesian(parts: dict[str, str | ElementBasis], shells: dict[str, list[Any]]) -> bool:
    """Tell whether the molecule's d and higher shells are Cartesian. PySCF cannot mix the kinds."""
    kinds = {
        not isinstance(part, str) and part.cartesian: symbol
        for symbol, part in parts.items()
        if any(shell[0] > 1 for shell in shells[symbol])
    }
    if len(kinds) > 1:
        raise InputError(
            f"the basis is Cartesian on {kinds[True]} and spherical on {kinds[False]}, and the two "
            "cannot be mixed. Write SPHERICAL in the file.",
            key="basis",
        )
    return True in kinds
