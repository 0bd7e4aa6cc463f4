"""What a structural formula implies: a charge, a spin, and hydrogens that are not drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

from chem_qpe.chemistry.claims import Claim, Geometry
from chem_qpe.chemistry.geometry import Atom
from chem_qpe.errors import InputError

# The valence electrons of the elements that a formula fills up with hydrogens.
_VALENCE_ELECTRONS = {
    symbol: count
    for count, group in enumerate(["B", "C Si Ge", "N P As", "O S Se Te", "F Cl Br I"], start=3)
    for symbol in group.split()
}
# The bonds that a singlet, doublet or triplet centre does without.
_RADICAL_BONDS = {0: 0, 1: 2, 2: 1, 3: 2}


@dataclass
class Site:
    """An atom of a formula.

    Attributes:
        radical: Its multiplicity if it is a radical centre, or 0.
        valence: Its number of bonds if the file states that, with −1 for none, or 0.
        bonds: The sum of the orders of the bonds that are drawn.
    """

    atom: Atom
    charge: int = 0
    radical: int = 0
    valence: int = 0
    bonds: float = 0


def read_structure(sites: Sequence[Site], said: Geometry, place: str) -> Geometry:
    """Give the atoms, and add the formula's claims to what the file `said` in words."""
    claims = []
    charge = sum(site.charge for site in sites)
    if charge or not any(claim.key == "charge" and claim.firm for claim in said.claims):
        claims.append(Claim("charge", (charge,), place, "the sum of the atoms' charges"))
    for site in sites:
        if site.radical not in _RADICAL_BONDS:
            raise InputError(f"{site.atom.place}: its radical code must be from 0 to 3.")
    if unpaired := [site.radical - 1 for site in sites if site.radical]:
        lowest = max(2 * max(unpaired) - sum(unpaired), sum(unpaired) % 2)
        values = tuple(range(lowest + 1, sum(unpaired) + 2, 2))
        doubt = "the file does not say how their spins couple" if len(values) > 1 else ""
        claims.append(Claim("multiplicity", values, place, "the marking of radicals", doubt))
    # Several atoms and not one bond are bare coordinates, and no formula.
    drawn = len(sites) == 1 or any(site.bonds for site in sites)
    if short := next(filter(_lacks_bonds, sites), None):
        words = f"a free valence on this {short.atom.symbol}"
        doubt = "it stands for hydrogens that the file leaves out, unless it is a radical"
        if any(site.atom.symbol == "H" for site in sites):
            claims += [Claim("multiplicity", (), short.atom.place, words, doubt)] * drawn
        elif drawn:
            raise InputError(
                f"{short.atom.place}: {words} stands for hydrogens, which the file leaves out. "
                "Save it with explicit hydrogens. If there are none, use an .xyz file."
            )
        else:
            said += Geometry(notes=(f"{place}: there are no bonds, and no hydrogens are added.",))
    return Geometry(tuple(site.atom for site in sites), tuple(claims)) + said


def _lacks_bonds(site: Site) -> bool:
    if site.valence:
        return site.valence - site.bonds >= 1
    if site.atom.symbol not in _VALENCE_ELECTRONS:
        return False
    electrons = _VALENCE_ELECTRONS[site.atom.symbol] - site.charge
    return min(electrons, 8 - electrons) - _RADICAL_BONDS[site.radical] - site.bonds >= 1
