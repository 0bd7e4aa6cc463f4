import pytest
from pyscf import gto, scf

from chem_qpe.chemistry.molecules.mole import supply_potentials
from chem_qpe.errors import InputError
from tests.chemistry.support import choose, mole, solve

HI = "I1 0 0 0; H 0 0 1.61"
I2 = "I 0 0 0; I2 0 0 2.7"
NACL = "Na 0 0 0; Cl 0 0 2.36"
SVP = gto.load("def2-svp", "I")


@pytest.mark.parametrize(
    ("geometry", "basis", "given", "needed"),
    [
        (HI, {"I1": "def2-svp", "h": "def2-svp"}, {}, {"I1": "def2-svp"}),
        (HI, {53: "def2-svp", 1: "sto-3g"}, {}, {"I1": "def2-svp"}),
        (HI, {"I": SVP, "H": "sto-3g"}, {}, {"I1": "def2-svp"}),
        (HI, {"I": ["def2-svp", [[0, [0.01, 1]]]], "H": "sto-3g"}, {}, {"I1": "def2-svp"}),
        (HI, "unc-def2-svp", {}, {"I1": "def2-svp"}),
        (HI, {"I": "def2-svp@3s2p", "H": "sto-3g"}, {}, {"I1": "def2-svp"}),
        (NACL, "lanl2dz", {"Na": "lanl2dz"}, "lanl2dz"),
        ("Li 0 0 0; H 0 0 1.6", "ccecp-cc-pvdz", {}, "ccecp"),
        ("I 0 0 0; ghost-I 0 0 3; H 0 0 -1.6", "def2-svp", {}, {"I": "def2-svp"}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_missing_potential_is_found_however_the_basis_was_given(geometry, basis, given, needed):
    supplied, notes = supply_potentials(mole(geometry, basis, ecp=given), strict=True)
    expected = mole(geometry, basis, ecp=needed)
    assert scf.hf.get_hcore(supplied) == pytest.approx(scf.hf.get_hcore(expected))
    assert supplied.nelectron == expected.nelectron and "core potential" in notes[0]


def test_hydrogen_may_go_without_its_potential_where_others_have_theirs():
    given = mole("Li 0 0 0; H 0 0 1.6", "ccecp-cc-pvdz", ecp={"Li": "ccecp"})
    assert supply_potentials(given, strict=True) == (given, ())


def test_two_atoms_of_one_element_are_judged_apart():
    supplied, _ = supply_potentials(mole(I2, {"I": "def2-svp", "I2": "3-21g"}), strict=True)
    assert supplied.atom_charges().tolist() == [25, 53]


@pytest.mark.parametrize(
    ("symbol", "basis", "options"),
    [
        ("Xe", "3-21g", {}),
        ("Kr", "def2-svp", {}),
        ("Rn", "ano-rcc", {}),
        ("Be", [[0, [4.5, 1]], [0, [0.1, 1]]], {}),
        ("Ne", "gth-szv", {"pseudo": "gth-pade"}),
    ],
)
def test_a_basis_that_lacks_nothing_is_left_alone(symbol, basis, options):
    given = mole(f"{symbol} 0 0 0", basis, **options)
    assert supply_potentials(given, strict=True) == (given, ())


def test_a_valence_basis_with_no_known_potential_is_never_run_in_silence():
    with pytest.raises(InputError, match="no functions for the core of Ne"):
        solve(mole("Ne 0 0 0", "gth-dzvp"))
    assert "core of Be" in choose(mole("Be 0 0 0", [[0, [1, 1]], [0, [0.1, 1]]])).warnings[0]
