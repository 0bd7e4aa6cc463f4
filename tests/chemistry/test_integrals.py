import numpy as np
import pytest
from pyscf import ao2mo, mcscf, scf

from chem_qpe.chemistry.integrals import Integrals
from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.errors import InputError
from tests.chemistry.support import LIH, choose, lowest, mole, pyscf_integrals, solve


@pytest.fixture(scope="module")
def lih():
    return pyscf_integrals(LIH)


@pytest.mark.parametrize("fold", [4, 8])
def test_packed_integrals_are_unpacked(lih, fold):
    packed = ao2mo.restore(fold, lih[1], 6)
    np.testing.assert_allclose(Integrals(lih[0], packed, 4).two_body, lih[1], atol=1e-13)


@pytest.mark.parametrize("axes", [(0, 2, 1, 3), (0, 2, 3, 1)])
def test_the_advice_for_another_index_order_works(lih, axes):
    with pytest.raises(InputError, match="chemists' order") as refusal:
        Integrals(lih[0], lih[1].transpose(axes), 4)
    advised = [int(c) for c in str(refusal.value) if c.isdigit()]
    np.testing.assert_allclose(lih[1].transpose(axes).transpose(advised), lih[1], atol=1e-13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"one_body": np.ones((2, 3))}, "square"),
        ({"one_body": [[0, 1], [2, 0]]}, "not symmetric"),
        ({"one_body": [[0, 1], [2]]}, "different lengths"),
        ({"one_body": 1j * np.eye(2)}, "complex"),
        ({"one_body": np.full((2, 2), np.nan)}, "finite"),
        ({"two_body": np.ones((3,) * 4)}, "shape"),
        ({"two_body": np.arange(16).reshape((2,) * 4)}, "lacks the symmetry"),
        ({"electrons": 5}, "hold from 1 to 4"),
        ({"electrons": 1.5}, "whole number"),
        ({"multiplicity": 2}, "Set multiplicity to 1 or 3"),
        ({"constant": "one"}, "finite"),
    ],
)
def test_impossible_integrals_are_refused(change, message):
    valid = {"one_body": np.eye(2), "two_body": np.ones((2,) * 4), "electrons": 2}
    with pytest.raises(InputError, match=message):
        Integrals(**valid | change)


def test_an_open_shell_occupation_is_found_in_shuffled_orbitals():
    order = np.random.default_rng(1).permutation(10)
    one_body, two_body, constant = pyscf_integrals("O 0 0 0; O 0 0 1.2075", order, spin=2)
    space = (
        chosen := choose(Integrals(one_body, two_body, 16, constant, 3), active_space=(8, 6))
    ).space
    assert hartree_fock_energy(space) == pytest.approx(-147.632167, abs=1e-6)
    assert lowest(space) == pytest.approx(-147.723930, abs=1e-6)
    assert not chosen.warnings


def test_an_active_space_of_integrals_is_pyscfs(lih):
    space = solve(Integrals(lih[0], lih[1], 4, lih[2]), active_space=(2, [2, 3, 6]))
    cas = mcscf.CASCI(scf.RHF(mole(LIH)).run(), 3, 2)
    assert lowest(space) == pytest.approx(cas.kernel(cas.sort_mo([2, 3, 6]))[0], abs=1e-6)


def test_frozen_core_needs_atoms(lih):
    with pytest.raises(InputError, match="frozen_core needs the atoms"):
        solve(Integrals(lih[0], lih[1], 4), frozen_core=True)


def test_site_orbitals_give_the_right_energy():
    repulsion = np.zeros((2,) * 4)
    repulsion[0, 0, 0, 0] = repulsion[1, 1, 1, 1] = 3
    space = solve(Integrals([[0, -1], [-1, 0]], repulsion, 2))
    assert lowest(space) == pytest.approx((3 - np.hypot(3, 4)) / 2)
