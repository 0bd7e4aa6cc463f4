import pytest

from chem_qpe.errors import InputError
from chem_qpe.inputs.hints import settle_molecule
from tests.chemistry.support import read

V2000 = """hydroxyl
  program           3D

  2  1  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 O   0  5  0  0  0  0
    0.0000    0.9700    0.0000 H   0  0  0  0  0  0
  1  2  1  0
M  END
"""
V3000 = """
  program           3D

  0  0  0     0  0            999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 2 1 0 0 0
M  V30 BEGIN ATOM
M  V30 7 O 0 0 0 0 -
M  V30 CHG=-1
M  V30 9 H 0 0.97 0 0 MASS=2
M  V30 END ATOM
M  V30 BEGIN BOND
M  V30 1 1 7 9
M  V30 END BOND
M  V30 END CTAB
M  END
"""
UNMARKED = V2000.replace("0  5", "0  0")


def settle(text, **given):
    return settle_molecule(read(text, "f.sdf"), "sto-3g", given)


def marked(*lines):
    return V2000.replace("M  END", "\n".join([*lines, "M  END"]))


@pytest.mark.parametrize(
    ("text", "charge", "multiplicity"),
    [
        (V2000, -1, 1),
        (V2000.replace("\n", "\n\n"), -1, 1),
        (V2000.replace("  ", "\t").replace("\t ", "\t").replace(" V2000", ""), -1, 1),
        (V2000 + "> <name>\nhydroxide\n\n$$$$\n\n", -1, 1),
        (V2000.replace("0  5", "0  4"), 0, 2),
        (marked("M  RAD  1   1   2"), 0, 2),
        (marked("M  CHG  1   1   1", "M  RAD  1   1   3"), 1, 3),
        (UNMARKED + "> <MULTIPLICITY>\n4\n\n$$$$", 0, 4),
        (V3000, -1, 1),
        (V3000.replace("CHG=-1", "RAD=2 VAL=1"), 0, 2),
    ],
)
def test_atoms_charges_and_radicals_are_read(text, charge, multiplicity):
    molecule = settle(text)
    assert molecule.atoms == read("O 0 0 0; H 0 0.97 0").atoms
    assert (molecule.charge, molecule.multiplicity) == (charge, multiplicity)


def test_columns_that_run_together_are_parted():
    atoms = "".join(f"{n:10.4f}    0.0000    0.0000 H   0  0\n" for n in range(101))
    bonds = "".join(f"{n:3}{n + 1:3}  1  0\n" for n in range(1, 101))
    assert len(read(f"\n\n\n101100  0  0999 V2000\n{atoms}{bonds}M  END").atoms) == 101


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (V2000.replace("3D", "2D"), "2: '2D' marks a drawing"),
        (V2000.replace(" H ", " C "), "6: .*explicit hydrogens"),
        (UNMARKED, "5: a free valence on this O.*hydrogens.*Set multiplicity"),
        (marked("M  RAD  2   1   2   2   2"), "4: .*how their spins couple"),
        (V2000 + "$$$$\n" + V2000, "10: a second molecule"),
        (V2000.replace("M  END", ""), "7: .*truncated"),
        (V2000.replace("  2  1  0", "  1  1  0"), "6: whole numbers are expected"),
        (V2000.replace("  2  1  0", "  2  0  0"), "7: the counts announce fewer"),
        (V2000.replace("  2  1  0", "  3  1  0"), "4: the file lacks"),
        (V2000.replace("0.9700", "0,9700"), "6: .*decimal comma"),
        (V2000.replace(" H ", " R# "), "6: unknown element"),
        (marked("M  CHG  1   3   1"), "8: .*an atom that the file does not have"),
        (marked("M  CHG  2   1   1"), "8: .*2 pairs"),
        (marked("M  CG  1   1   1"), "8: .*is not a line of a molfile"),
        (V3000.replace("COUNTS 2", "COUNTS 3"), "6: COUNTS must announce"),
        (V3000.replace("CHG=-1", "CHG-1"), "9: 'CHG-1' is not an option"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=f"^f.sdf, line ({message})"):
        settle(text)


def test_an_unmarked_radical_runs_once_the_job_names_its_spin():
    assert "hydrogens" in settle(UNMARKED, multiplicity=2).notes[0]
