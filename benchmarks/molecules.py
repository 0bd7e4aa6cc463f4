"""The molecules of the benchmarks, in STO-3G."""

from pyscf import gto

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.inputs.systems import active_space_of


def chain(atoms: int, spacing: float) -> str:
    return "; ".join(f"H 0 0 {i * spacing}" for i in range(atoms))


GEOMETRIES = {
    "H2": chain(2, 0.7414),
    "H4": chain(4, 2.0),
    "LiH": "Li 0 0 0; H 0 0 1.5949",
    "stretched LiH": "Li 0 0 0; H 0 0 3.0",
    "HF": "F 0 0 0; H 0 0 0.9168",
    "water": "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692",
    "H6": chain(6, 1.0),
    "H8": chain(8, 1.0),
    "H10": chain(10, 1.0),
    "H12": chain(12, 1.0),
}


def build_space(name: str) -> ActiveSpace:
    """Return the integrals of one of `GEOMETRIES`, with all orbitals active."""
    mole = gto.M(atom=GEOMETRIES[name], basis="sto-3g", symmetry=True, verbose=0)
    return active_space_of(mole, Selection(), check=lambda size: None).space
