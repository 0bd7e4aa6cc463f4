"""Small molecules, and shorthand for solving them, shared by the tests of input."""

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from pyscf import ao2mo, gto, scf

from chem_qpe.chemistry.exact import exact_lines
from chem_qpe.chemistry.files.cartesian import parse_lines
from chem_qpe.chemistry.geometry import Molecule
from chem_qpe.chemistry.reference import build_reference
from chem_qpe.chemistry.sources import active_space_of

H2 = "H 0 0 0; H 0 0 0.7414"
LIH = "Li 0 0 0; H 0 0 1.5949"
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
H4_SQUARE = "H 0 0 0; H 1 0 0; H 1 1 0; H 0 1 0"
N2 = "N 0 0 0; N 0 0 1.0977"
LIH_GROUND = -7.882403

FUZZ = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def molecule(geometry, basis="sto-3g", **options):
    return Molecule(parse_lines([("geometry", geometry)]), basis, **options)


def mole(geometry, basis="sto-3g", **options):
    return gto.M(atom=geometry, basis=basis, verbose=0, **options)


def solve(system, **options):
    return active_space_of(system, check=lambda size: None, **options)


def lines(space, reference="hartree-fock", min_overlap=0.0):
    energies, overlaps = exact_lines(space, build_reference(space, reference))
    return energies[overlaps >= min_overlap], overlaps[overlaps >= min_overlap]


def lowest(space, reference="hartree-fock"):
    return lines(space, reference)[0][0]


def pyscf_integrals(geometry, order=slice(None), **options):
    """Give h, (pq|rs) and the constant from PySCF alone, with the orbitals in this order."""
    solver = scf.RHF(mole(geometry, symmetry=True, **options)).run()
    orbitals = np.array(solver.mo_coeff)[:, order]
    two_body = ao2mo.restore(1, ao2mo.full(solver.mol, orbitals), orbitals.shape[1])
    return orbitals.T @ solver.get_hcore() @ orbitals, two_body, solver.energy_nuc()


@st.composite
def mangled(draw, text):
    """Replace a few short stretches of a text with characters that matter to its readers."""
    scraps = st.text("\n\t -+.,:;=#&*!/{}[]|'\"019eDHx\0é²", max_size=3)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(scraps) + text[start + draw(st.integers(0, 6)) :]
    return text
