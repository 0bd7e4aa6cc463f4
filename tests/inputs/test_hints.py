import pytest

from chem_qpe.errors import InputError
from chem_qpe.inputs.hints import settle_molecule
from tests.chemistry.support import read

ATOMS = "C 0 0 0\nH 0 1 0.4\nH 0 -1 0.4\n"
EXTENDED = """3
Properties=Z:I:1:initial_charges:R:1:pos:R:3:initial_magmoms:R:1 pbc="F F F"
6 1.0 0 0 0 2.0
1 0.5 0 1 0.4 0.0
1 0.5 0 -1 0.4 0.0
"""


def xyz(comment):
    return f"3\n{comment}\n{ATOMS}"


def settle(text, **given):
    return settle_molecule(read(text), "sto-3g", given)


@pytest.mark.parametrize(
    ("text", "charge", "multiplicity"),
    [
        (xyz("0 3"), 0, 3),
        (xyz("-1,2 methylene anion"), -1, 2),
        (xyz("charge=2"), 2, 1),
        (xyz("charge: 2+"), 2, 1),
        (xyz("charge=+1"), 1, 2),
        (xyz("Charge = 0 Multiplicity = 3"), 0, 3),
        (xyz("E=-38.4, charge -1, spin multiplicity 4"), -1, 4),
        (xyz('{"charge": 1, "mult": 2}'), 1, 2),
        (xyz('Properties=species:S:1:pos:R:3 total_charge="-2.0" spin_multiplicity=3'), -2, 3),
        (xyz("uhf=2"), 0, 3),
        (xyz("S=1"), 0, 3),
        (xyz("spin=triplet"), 0, 3),
        (xyz("q = 1 | S = 1/2"), 1, 2),
        (xyz("charge=1 spin=1"), 1, 2),
        (xyz("spin=2 multiplicity=3"), 0, 3),
        (xyz("title\n0 3"), 0, 3),
        (EXTENDED, 2, 3),
        ("0 3\n" + ATOMS, 0, 3),
        ("1,2,1,1,0,2\n" + ATOMS, 1, 2),
        ("charge = 1\nmultiplicity 4\n" + ATOMS, 1, 4),
        (f"* xyz -1 2\n{ATOMS}*", -1, 2),
        (f"$molecule\n0 3\n{ATOMS}$end", 0, 3),
        ("0 3\nC 0 0 0\n--\n0 2\nH 0 1 0.4\n--\n1 1\nH 0 -1 0.4\nno_com\nsymmetry c1", 1, 4),
        ("0 3\n--\n0 3\nC 0 0 0\n--\n0 1\nH 0 1 0.4\nH 0 -1 0.4", 0, 3),
    ],
    ids=str,
)
def test_charge_and_spin_are_used_and_reported(text, charge, multiplicity):
    molecule = settle(text)
    assert molecule.atoms == read(ATOMS).atoms
    assert (molecule.charge, molecule.multiplicity) == (charge, multiplicity)
    assert "which is used" in molecule.notes[0]


@pytest.mark.parametrize(
    "comment",
    [
        "0 1",
        "spin=0",
        "gdb 3 799.5",
        "1 2 3",
        "1 2.5",
        "s=0.5 Q=1 S = 45",
        "2024 12",
        "-1,25 eV",
        "partial charge 1",
        "mulliken_charge=1 steps=3 freq=2",
        "forces in hartree/bohr",
    ],
)
def test_other_comments_change_nothing(comment):
    assert settle(xyz(comment)) == settle(ATOMS)


@pytest.mark.parametrize(
    ("comment", "note"),
    [
        ("singlet-triplet gap", "The multiplicity used is 1"),
        ("a dication", "The charge used is 0"),
        ("charge=0.5", "The charge used is 0"),
        ("r = 1.4 bohr", "The unit used is angstrom"),
        ('Lattice="9 0 0 0 9 0 0 0 9"', "the lattice is left out"),
    ],
)
def test_what_cannot_be_used_is_reported(comment, note):
    molecule = settle(xyz(comment))
    assert (molecule.charge, molecule.multiplicity, molecule.unit) == (0, 1, "angstrom")
    assert note in molecule.notes[0]


@pytest.mark.parametrize(
    "text", [xyz("units=bohr"), xyz("CH2 (bohr)"), f"3 au\n\n{ATOMS}", ATOMS + "units au"]
)
def test_a_unit_is_used(text):
    assert settle(text).unit == "bohr"


@pytest.mark.parametrize(
    ("comment", "given", "expected"),
    [
        ("0 3", {"multiplicity": 1}, (0, 1)),
        ("0 3", {"charge": 2}, (2, 3)),
        ("1 2", {"charge": 0}, (0, 1)),
    ],
)
def test_the_job_wins_with_a_warning(comment, given, expected):
    molecule = settle(xyz(comment), **given)
    assert (molecule.charge, molecule.multiplicity) == expected
    assert "The job's" in molecule.notes[0]


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("spin=1", "multiplicity 1 or 3 .*2S, 2S . 1 or S"),
        ("spin=2", "multiplicity 3 or 5"),
        ("0 2", "which these atoms cannot have"),
        ("charge=9", "which these atoms cannot have"),
        ("0 3 charge=2", "but '0 3' gives 0"),
    ],
)
def test_doubts_are_refused_until_the_job_settles_them(comment, message):
    with pytest.raises(InputError, match=f"^f, line 2: .*{message}.*in the job"):
        settle(xyz(comment))
    assert settle(xyz(comment), charge=0, multiplicity=3).multiplicity == 3
