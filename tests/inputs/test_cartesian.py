import math

import pytest
from hypothesis import given
from pyscf.data.elements import ELEMENTS

from chem_qpe.chemistry.molecules.molecule import ATOMIC_NUMBERS, Atom
from chem_qpe.errors import InputError
from tests.chemistry.support import FUZZ, mangled, read

XYZ = "2\nhydroxyl\nO 0 0 0\nH 0 -0.001 0.97\n"
ATOMS = (Atom("O", (0, 0, 0)), Atom("H", (0, -0.001, 0.97)))


def parse_xyz(text, name):
    return read(text, name).atoms


def test_the_periodic_table_is_pyscfs():
    assert list(ATOMIC_NUMBERS) == ELEMENTS[1:119]


@pytest.mark.parametrize(
    "text",
    [
        XYZ,
        XYZ.lower(),
        XYZ.replace(" ", "\t"),
        XYZ.replace(" ", ","),
        XYZ.replace(" ", ", "),
        XYZ.replace(" ", ";"),
        "\n" + XYZ.replace("\n", "\n\n"),
        XYZ.replace("hydroxyl", ""),
        XYZ.replace("hydroxyl", "2"),
        "2\n\n8 0 0 0\n1 0 -1e-3 9.7D-1",
        "2\n\nO1 0 0 0 -0.4 x\nH_2 0 -0.001 0.97 0.4 x  # charges",
        "2\nforces\nO 0 0 0 1 0.1 0.2 0.3\nH 0 -0.001 0.97 1 0.1 0.2 0.3",
    ],
)
def test_every_way_of_writing_gives_the_same_atoms(text):
    assert parse_xyz(text, "f.xyz") == ATOMS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XYZ + XYZ, "line 5: .*multi-frame"),
        (XYZ.replace("0.97", "0,97"), "line 4: .*decimal comma"),
        (XYZ.replace("0.97", "0.97*2"), "line 4: .*expression"),
        (XYZ.replace("0.97", "0.9 + 0.07"), "line 4: .*expression"),
        (XYZ.replace("O ", "Xx "), "line 3: unknown element 'Xx'"),
        (XYZ.replace(" 0.97", ""), "line 4: .*three coordinates"),
        (XYZ.replace("2", "3"), "line 1: .*announces 3 atoms and holds 2"),
        (XYZ.replace("hydroxyl\n", ""), "line 1: .*comment line"),
        (XYZ[2:], "line 1: .*number of atoms"),
        ("201\n\n" + "H 0 0 0\n" * 201, "line 203: too many atoms"),
    ],
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_xyz(text, "f.xyz")


@FUZZ
@given(mangled(XYZ))
def test_mangled_text_gives_the_announced_atoms_or_our_error(text):
    try:
        atoms = parse_xyz(text, "f.xyz")
    except InputError as error:
        assert str(error).startswith("f.xyz")
    else:
        assert len(atoms) == int(text.split()[0].strip(",;"))
        assert all(math.isfinite(x) for atom in atoms for x in atom.position)
