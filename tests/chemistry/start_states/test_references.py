import numpy as np
import pytest
from pyscf import fci

from chem_qpe.chemistry.integrals import Integrals
from chem_qpe.chemistry.start_states.reference_key import build_reference
from chem_qpe.errors import InputError
from tests.chemistry.support import H2, LIH, WATER, lines, molecule, pyscf_integrals, solve


@pytest.fixture(scope="module")
def h2():
    return solve(molecule(H2))


@pytest.fixture(scope="module")
def water():
    return solve(molecule(WATER))


@pytest.mark.parametrize(
    ("spec", "energy"),
    [
        ("homo-lumo-singlet", -0.169901),
        ("HOMO_LUMO_triplet", -0.532479),
        ({"singlet": [1, 2]}, -0.169901),
        ({"determinants": {"ab": 1, "ba": 1}}, -0.169901),
        ({"AB": 3, "ba": "-3"}, -0.532479),
    ],
)
def test_excited_references_of_h2_are_eigenstates(h2, spec, energy):
    np.testing.assert_allclose(lines(h2, spec), [[energy], [1]], atol=1e-6)


@pytest.mark.parametrize("pair", [[5, 6], [4, 6], [3, 7], [2, 6]])
@pytest.mark.parametrize(("spin", "square"), [("singlet", 0), ("triplet", 2)])
def test_excitations_have_their_spin(water, pair, spin, square):
    vector = build_reference(water, {spin: pair}).to_ci_vector()
    assert np.linalg.norm(vector) == pytest.approx(1)
    assert fci.spin_square(vector, 7, (5, 5))[0] == pytest.approx(square, abs=1e-12)


def test_pyscfs_ci_coefficients_can_be_used_as_they_are():
    space = solve(molecule("H 0 0 0; H 0 0 1; H 0 0 2.5; H 0 1 3"))
    energy, vector = fci.direct_spin1.kernel(space.one_body, space.two_body, 4, (2, 2))
    terms = {
        "".join("0ab2"[(p in alpha) + 2 * (p in beta)] for p in range(4)): coefficient
        for coefficient, alpha, beta in fci.addons.large_ci(vector, 4, (2, 2), 0, False)
    }
    np.testing.assert_allclose(lines(space, terms, 1e-6), [[energy + space.constant], [1]])


def test_homo_and_lumo_are_found_by_energy_not_position():
    one_body, two_body, _ = pyscf_integrals(LIH, order=[5, 1, 0, 3, 2, 4])
    space = solve(Integrals(one_body, two_body, 4))
    assert build_reference(space, "homo-lumo-singlet") == build_reference(
        space, {"singlet": [2, 5]}
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("homo-lumo-singlett", "Did you mean 'homo-lumo-singlet'"),
        ({"singlet": [2, 1]}, r"occupied active orbital, one of \[1\]"),
        ({"triplet": 2}, r"as in \[1, 2\]"),
        ("200", "must have 2 orbitals.*'20'"),
        ("aa", "1 alpha and 1 beta"),
        ({20: 1}, "Write a string"),
        ({"ab": 1, "AB": 1}, "twice"),
        ({"20": 0}, "zero"),
        ({"2" * n: 1 for n in range(1, 66)}, "1 to 64"),
    ],
)
def test_bad_references_are_refused(h2, spec, message):
    with pytest.raises(InputError, match=message) as refusal:
        build_reference(h2, spec)
    assert refusal.value.key == "reference"


@pytest.mark.parametrize(
    ("system", "message"),
    [(molecule(H2, multiplicity=3), "closed shell"), (molecule("He 0 0 0"), "no empty orbital")],
)
def test_an_excitation_needs_a_closed_shell_and_room(system, message):
    with pytest.raises(InputError, match=message):
        build_reference(solve(system), "homo-lumo-singlet")
