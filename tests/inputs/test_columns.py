import pytest

from chem_qpe.errors import InputError
from tests.chemistry.support import WATER, read

H2 = "H 0 0 0; H 0 0 0.74"


@pytest.mark.parametrize(
    ("text", "plain", "note"),
    [
        ("O 0 0.0 0.0 0.1173; H -1 0.0 0.7572 -0.4692; H -1 0.0 -0.7572 -0.4692", WATER, "freeze"),
        ("O 0 0.0 0.0 0.1173; H 0 0.0 0.7572 -0.4692; H 0 0.0 -0.7572 -0.4692", WATER, "freeze"),
        ("O 0.0 0.0 0.1173; H -1 0.0 0.7572 -0.4692; H 0.0 -0.7572 -0.4692", WATER, "freeze"),
        ("O,0,0.,0.,0.1173;H,0,0.,0.7572,-0.4692;H,0,0.,-0.7572,-0.4692", WATER, "freeze"),
        ("1 8 0 0.0 0.0 0.1173; 2 1 0 0.0 0.7572 -0.4692; 3 1 0 0.0 -0.7572 -0.4692", WATER, "fr"),
        ("1 O 0 0 0.1173; 2 H 0 0.7572 -0.4692; 3 H 0 -0.7572 -0.4692", WATER, ""),
        ("O 8 0 0 0.1173; H 1 0 0.7572 -0.4692; H 1 0 -0.7572 -0.4692", WATER, "nuclear"),
        ("OXYGEN 8.0 0 0 0; CHLORINE 17.0 0 0 1.6", "O 0 0 0; Cl 0 0 1.6", "nuclear"),
        (
            "O 0 0 0.1173 -0.8; H 0 0.7572 -0.4692 0.4; H 0 -0.7572 -0.4692 0.4",
            WATER,
            "first three",
        ),
        (
            "O 0 0 0.1173 16; H 0 0.7572 -0.4692 1.008; H 0 -0.7572 -0.4692 1.008",
            WATER,
            "first three",
        ),
        ("H 0 0.0 0.0 0.37; H -1 0.0 0.0 -0.37", "H 0 0 0.37; H 0 0 -0.37", "freeze"),
        ("H 2 0 0 0.1; H 3 0 0 0.7", "H 2 0 0; H 3 0 0", "first three"),
        ("H 0 0 0 0; H 0 0 0 0.74", H2, "freeze"),
        ("H 1.0 0.0 0.0 0.0; H 1.0 0.0 0.0 0.74", H2, "nuclear"),
        ("H 0 0 0 0.5; H 0 0 0.74 0.5", H2, ""),
        ("H 0 0 0 0 0 0.1; H 0 0 0.74 0 0 -0.1", H2, ""),
        ("H -1 0 0 0; H 0 0 0 0", "H -1 0 0; H 0 0 0", "first three"),
    ],
)
def test_the_coordinates_are_found_among_the_columns(text, plain, note):
    geometry = read(text)
    assert geometry.atoms == read(plain).atoms
    assert note in "".join(geometry.notes) and bool(note) == bool(geometry.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H -1 0 0 0.37\nH 0 0 0 -0.37", "1: .*ambiguous"),
        ("O 0 0 0 0.1\nH 0 0 0.8 -0.5\nH 0 0 -0.8 -0.5", "1: .*ambiguous"),
        ("O 8.0 0.00 0.00 0.00\nH 2.0 0.00 0.00 0.97", "2: .*ambiguous"),
        ("He 2.0 0 0 0\nHe -2.0 0 0 1.5", "2: .*ambiguous"),
        ("O 0 0.0 0.0 0.0\nH -1 0.0 0.97", "2: .*3 numbers"),
        ("O 8.0 0.0 0.0 0.0\nH 1.0 0.0 0.97", "2: .*3 numbers"),
        ("H 0 0 0\nH 0 0 0 74", "2: .*4 numbers"),
        ("H 0 0 0\nH 0 0 1\nH 0 1 0\nH 1 0.9 2 100 3 120", "4: .*6 numbers"),
        ("O 8.0 0.0 0.0 0,1\nH 1.0 0.0 0.0 0,97", "1: .*decimal comma"),
        ("H,0,0,0,0\nH,0,0,0,74", "1: .*decimal comma"),
        ('H 0 0 0\nH 0 0 1 newgto "cc-pvtz" end', "2: 'newgto' changes this one atom"),
    ],
)
def test_rows_that_can_be_read_two_ways_are_refused(text, message):
    with pytest.raises(InputError, match=f"^f, line {message}"):
        read(text)
