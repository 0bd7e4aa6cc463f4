"""Basis files, written here from PySCF's library, must give back that library's integrals."""

import numpy as np
import pytest
from pyscf import scf

from chem_qpe.chemistry.molecules.mole import build_mole
from chem_qpe.errors import InputError
from chem_qpe.inputs.basis_files import parse_basis
from chem_qpe.text import number_lines
from tests.chemistry.support import mole, molecule, write_gaussian, write_nwchem

SODIUM_HYDRIDE = "Na 0 0 0; H 0 0 1.9"
NWCHEM = """BASIS "ao basis" SPHERICAL PRINT
H    S
  1.3  0.43
  0.23 0.68
H    SP
  0.1  1.0  0.5
END
"""
GAUSSIAN = """! a comment
H     0
S    2   1.00
  0.13D+01  0.43
  0.23      0.68
SP   1   1.00
  0.1  1.0  0.5
****
"""


def parse(text):
    return parse_basis(number_lines(text, "f"), "f")


def assert_same_integrals(built, expected):
    assert built.nelectron == expected.nelectron
    for find in (scf.hf.get_hcore, scf.hf.get_ovlp):
        np.testing.assert_allclose(find(built), find(expected), atol=1e-10)


@pytest.mark.parametrize("write", [write_nwchem, write_gaussian])
@pytest.mark.parametrize(
    ("geometry", "name"),
    [
        (SODIUM_HYDRIDE, "cc-pvdz"),
        (SODIUM_HYDRIDE, "lanl2dz"),
        ("I 0 0 0; H 0 0 1.6", "def2-svp"),
        ("S 0 0 0; H 0 0 1; H 0 1 0", "6-31g*"),
    ],
)
def test_a_file_gives_the_integrals_of_its_basis(write, geometry, name):
    expected = mole(geometry, name, ecp=None if "6" in name else {geometry.split()[0]: name})
    built, notes = build_mole(molecule(geometry, parse(write(expected))))
    assert_same_integrals(built, expected)
    assert not notes


@pytest.mark.parametrize(
    "text",
    [
        GAUSSIAN,
        "spherical\n****\n" + GAUSSIAN.replace("H  ", "-H "),
        GAUSSIAN.replace("SP   1   1.00\n  0.1", "SP 1 2.0\n0.025"),
        NWCHEM.lower(),
        NWCHEM.replace(" ", "\t").replace("\n", "  # note\n\n"),
        NWCHEM.partition("\n")[2].replace("END", ""),
    ],
)
def test_every_way_of_writing_gives_the_same_basis(text):
    shells = [[0, [1.3, 0.43], [0.23, 0.68]], [0, [0.1, 1.0]], [1, [0.1, 0.5]]]
    built, _ = build_mole(molecule("H 0 0 0; H 0 0 1", parse(text)))
    assert_same_integrals(built, mole("H 0 0 0; H 0 0 1", {"H": shells}))


def test_cartesian_functions_are_used_and_never_mixed():
    expected = mole("Li 0 0 0; F 0 0 1.6", "6-31g*", cart=True)
    basis = parse(write_nwchem(expected).replace("SPHERICAL", "CARTESIAN"))
    built, notes = build_mole(molecule(expected.atom, basis))
    assert_same_integrals(built, expected)
    assert "Cartesian" in notes[0]
    with pytest.raises(InputError, match="Cartesian on Li and spherical on F"):
        build_mole(molecule(expected.atom, basis | {"F": "cc-pvdz"}))


def test_a_file_without_its_potential_gets_the_librarys_or_is_refused():
    text = write_nwchem(mole(SODIUM_HYDRIDE, "lanl2dz"))
    built, notes = build_mole(molecule(SODIUM_HYDRIDE, parse(text)))
    assert_same_integrals(built, mole(SODIUM_HYDRIDE, "lanl2dz", ecp={"Na": "lanl2dz"}))
    assert "applied to Na" in notes[0]
    with pytest.raises(InputError, match="no functions for the core of Na"):
        build_mole(molecule(SODIUM_HYDRIDE, parse(text.replace("0.4972", "0.51"))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NWCHEM.replace("1.3", "1+1"), "3: .*not evaluated"),
        (NWCHEM.replace("1.3", "print(1)"), "2: a shell needs"),
        (NWCHEM.replace("0.68", "0,68"), "4: .*decimal comma"),
        (NWCHEM.replace(" 0.68", ""), "4: .*1 numbers, where 2 belong"),
        (NWCHEM.replace("0.23", "-0.23"), "4: an exponent must be"),
        (NWCHEM.replace("SP\n", "Q\n"), "5: 'Q' is no shell"),
        (NWCHEM.replace("END", ""), "6: .*truncated"),
        (NWCHEM + NWCHEM, "9: H has this shell already"),
        (NWCHEM + NWCHEM.replace("ao basis", "cd basis"), "8: a second basis"),
        (NWCHEM.replace("END", "O library sto-3g\nEND"), "7: name a library basis in the job"),
        (NWCHEM + "ECP\nH S\n2 1.0 1.0\nEND", "9: .*nelec"),
        (NWCHEM + "ECP\nH nelec 2\nEND", "9: H has no core of '2'"),
        (NWCHEM + "ECP\nH nelec 0\nH ul\n9 1.0 1.0\nEND", "11: the power"),
        (GAUSSIAN.replace("S    2", "S 3"), "6: 'SP' is not a number"),
        (GAUSSIAN.replace("S    2", "S 1"), "5: .*stands where a shell"),
        (GAUSSIAN.replace("****", ""), "7: the file is truncated"),
        (GAUSSIAN.replace("H  ", "Qq "), "2: 'Qq' names no element"),
        ("H 0\n6-31G(d)\n****", "2: .*stands where a shell"),
        ("$DATA\nHYDROGEN\nS 3", "1: .*NWChem's or Gaussian's form"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=f"^f, line ({message})"):
        parse(text)
