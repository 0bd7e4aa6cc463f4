"""Small molecules, and shorthand for solving them, shared by the tests of input."""

from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from pyscf import ao2mo, gto, scf

from chem_qpe.chemistry.fci import exact_spectrum
from chem_qpe.chemistry.molecules.molecule import Molecule
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection
from chem_qpe.chemistry.start_states.reference_key import build_reference
from chem_qpe.inputs.systems import active_space_of
from chem_qpe.jobs.paths import parse_geometry
from chem_qpe.text import number_lines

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


def read(text, name="f"):
    return parse_geometry(number_lines(text, name), Path(name).suffix)


def molecule(geometry, basis="sto-3g", **options):
    return Molecule(read(geometry).atoms, basis, **options)


def mole(geometry, basis="sto-3g", **options):
    return gto.M(atom=geometry, basis=basis, verbose=0, **options)


def choose(system, electrons=None, multiplicity=None, check=lambda size: None, **selection):
    return active_space_of(system, Selection(**selection), check, electrons, multiplicity)


def solve(*arguments, **keys):
    return choose(*arguments, **keys).space


def lines(space, reference="hartree-fock", min_overlap=0.0):
    energies, overlaps = exact_spectrum(space, build_reference(space, reference))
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


def write_nwchem(built):
    """Write a Mole's basis and potentials, with PySCF's own numbers."""
    lines = ['BASIS "ao basis" SPHERICAL PRINT']
    for symbol, shells in built._basis.items():
        for momentum, *rows in shells:
            lines += [f"{symbol} {'SPDFG'[momentum]}", *(" ".join(map(str, row)) for row in rows)]
    lines += ["END", "ECP"]
    for symbol, (core, parts) in built._ecp.items():
        lines.append(f"{symbol} nelec {core}")
        for momentum, powers in parts:
            lines += [f"{symbol} {[*'SPDFG', 'ul'][momentum]}", *list_terms(powers)]
    return "\n".join([*lines, "END\n"])


def write_gaussian(built):
    """The same in Gaussian's form, which has one function to a shell."""
    lines = []
    for symbol, shells in built._basis.items():
        lines.append(f"{symbol} 0")
        for momentum, *rows in shells:
            for column in range(1, len(rows[0])):
                lines.append(f"{'SPDFG'[momentum]} {len(rows)} 1.00")
                lines += [f"{row[0]} {row[column]}" for row in rows]
        lines.append("****")
    for symbol, (core, parts) in built._ecp.items():
        lines += [f"{symbol.upper()} 0", f"{symbol.upper()}-ECP {len(parts) - 1} {core}"]
        for _, powers in parts:
            lines += ["a potential", str(len(list_terms(powers))), *list_terms(powers)]
    return "\n".join([*lines, ""])


def list_terms(powers):
    return [f"{n} {term[0]} {term[1]}" for n, terms in enumerate(powers) for term in terms]
