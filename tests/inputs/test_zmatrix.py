import numpy as np
import pytest
from pyscf import gto

from chem_qpe.chemistry.molecules.molecule import place_atoms
from chem_qpe.errors import InputError
from tests.chemistry.support import read

PEROXIDE = "O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.97 1 100 3 -120"
VARIABLES = "O\nO 1 roo\nH 1 r 2 a\nH 2 r 1 a 3 -d\n"


def positions(text):
    return np.array([atom.position for atom in place_atoms(read(text).atoms)])


@pytest.mark.parametrize("seed", range(20))
def test_positions_are_pyscfs(seed):
    rng, rows = np.random.default_rng(seed), ["H"]
    for earlier in range(1, 7):
        values = rng.uniform([1, 20, -180], [2, 160, 180])
        pairs = zip(rng.permutation(earlier) + 1, values, strict=False)
        rows.append("H " + " ".join(f"{anchor} {value}" for anchor, value in pairs))
    expected = [position for _, position in gto.from_zmatrix("\n".join(rows))]
    np.testing.assert_allclose(positions("\n".join(rows)), expected, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        PEROXIDE.replace("\n", "; "),
        PEROXIDE + " 0",
        PEROXIDE.replace("O", "8").replace("H", "1"),
        "O1\nO2 O1 1.45\nH1 o1 0.97 O2 100\nH2 O2 0.97 O1 100 H1 -120",
        VARIABLES + "\nroo = 1.45\nr = 0.97\na=100\nd =120",
        VARIABLES.replace(" ", ",") + "Variables:\nROO 1.45\nR 0.97\nConstants:\nA 100.\nD,120.",
        "roo=1.45; r=0.97; a=100; d=120\n" + VARIABLES,
        f"* gzmt 0 1\n{PEROXIDE}\n*",
    ],
)
def test_every_way_of_writing_gives_the_same_atoms(text):
    assert read(text).atoms == read(PEROXIDE).atoms


def test_dummies_fix_a_linear_molecule_and_are_left_out():
    expected = [[0, 0, 0], [1.2, 0, 0], [-1.06, 0, 0], [2.26, 0, 0]]
    for text in (
        "C\nC 1 1.2\nX 1 1 2 90\nH 1 1.06 3 90 2 180\nX 2 1 1 90 3 0\nH 2 1.06 5 90 1 180",
        "C\nC 1 1.2\nH 1 1.06 2 180\nH 2 1.06 1 180 3 0",
    ):
        np.testing.assert_allclose(positions(text), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PEROXIDE.replace(" 2 100", " 2"), "3: atom 3 of a Z-matrix"),
        (PEROXIDE.replace(" 3 -120", ""), "4: atom 4 of a Z-matrix"),
        (PEROXIDE.replace("2 100", "3 100"), "3: '3' does not name one earlier atom"),
        (PEROXIDE.replace("2 100", "O 100"), "3: 'O' does not name one earlier atom"),
        (PEROXIDE.replace("2 100", "1 100"), "3: .*same atom twice"),
        (PEROXIDE.replace("1.45", "1,45"), "2: .*decimal comma"),
        (PEROXIDE.replace("1.45", "-1.45"), "2: a distance must be above 0"),
        (PEROXIDE.replace("1.45", "print(1)"), "2: .*not evaluated"),
        (PEROXIDE.replace("2 100", "2 1000"), "3: an angle must be"),
        (PEROXIDE + " 1", "4: a second angle"),
        (VARIABLES, "2: 'roo' is not a number, or a variable"),
        (VARIABLES + "roo=2*0.7", "5: .*not evaluated"),
        (VARIABLES + "r=1\nr=2", "6: 'r' is defined twice"),
        (PEROXIDE + "\nr = 1", "5: .*neither a whole atom, nor a variable"),
        ("C\nC 1 1.3\nC 2 1.3 1 180\nH 1 1 2 120 3 0\nH 3 1 2 120 1 90", "5: .*no meaning"),
    ],
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=f"^f, line {message}"):
        positions(text)
