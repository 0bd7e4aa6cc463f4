import numpy as np
import pytest
from pyscf import fci

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states import roots as module
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.determinants import density_of
from chem_qpe.chemistry.start_states.roots import find_roots
from chem_qpe.chemistry.state_request import StateRequest, count_states
from chem_qpe.errors import InputError
from tests.chemistry.support import molecule, solve


def random_space(seed):
    rng = np.random.default_rng(seed)
    n, electrons = rng.integers(3, 6), rng.integers(2, 6)
    one_body, factors = rng.normal(size=(n, n)), 0.2 * rng.normal(size=(8, n, n))
    factors = factors + factors.transpose(0, 2, 1)
    start = Determinant(tuple(range((electrons + 1) // 2)), tuple(range(electrons // 2)))
    return ActiveSpace(0.3, one_body + one_body.T, np.einsum("kpq,krs", factors, factors), start)


def spectrum(space, multiplicity):
    """Give PySCF's energies at S_z = S, less those that a higher S_z has too."""

    def at(spin):
        beta = (space.electrons - spin) // 2
        if beta < 0 or beta + spin > space.orbitals:
            return np.empty(0)
        arguments = space.one_body, space.two_body, space.orbitals, (beta + spin, beta)
        return space.constant + np.linalg.eigvalsh(fci.direct_spin1.pspace(*arguments, np=9999)[1])

    own = at(multiplicity - 1).tolist()
    for energy in at(multiplicity + 1):
        own.pop(np.abs(np.subtract(own, energy)).argmin())
    return own


@pytest.mark.parametrize("seed", range(12))
def test_a_small_space_is_solved_exactly_and_references_keep_their_spin(seed):
    space = random_space(seed)
    for multiplicity in (space.multiplicity, space.multiplicity + 2):
        exact = spectrum(space, multiplicity)
        assert len(exact) == count_states(space.orbitals, space.electrons, multiplicity)
        found = find_roots(space, [StateRequest(3, (multiplicity,))], 1e-9)[:3]
        assert [root.energy for root in found] == pytest.approx(exact[:3], abs=1e-8)
        for reference in (root.reference for root in found):
            vector = reference.to_ci_vector()
            electrons = reference.electrons
            assert fci.spin_square(vector, space.orbitals, electrons)[1] == pytest.approx(
                multiplicity
            )
            assert reference.multiplicity == multiplicity
            masks, state = reference.masks, np.array(reference.coefficients)
            density = fci.direct_spin1.make_rdm1(vector, space.orbitals, electrons)
            assert density_of(masks, state, space.orbitals) == pytest.approx(density, abs=1e-10)


def test_a_ci_that_is_too_small_still_bounds_each_state_from_above(monkeypatch):
    monkeypatch.setattr(module, "SIZE", 40)
    space = solve(molecule("; ".join(f"H 0 0 {1.5 * i}" for i in range(6))))
    guessed = sorted(root.energy for root in find_roots(space, [StateRequest(3, (1,))], 1e-9))[:3]
    assert np.all(np.subtract(guessed, spectrum(space, 1)[:3]) > 1e-4)


def test_a_mixture_of_spins_has_no_multiplicity():
    assert DeterminantList(2, (Determinant((0,), (1,)),)).multiplicity is None


def test_the_last_orbital_of_a_mask_is_usable_and_one_more_is_refused():
    def find_lowest(orbitals):
        levels = np.diag(-np.arange(float(orbitals)))
        levels[0, -1] = levels[-1, 0] = 0.5
        space = ActiveSpace(0.0, levels, np.zeros((orbitals,) * 4), Determinant((0,), (0,)))
        return find_roots(space, [StateRequest(1, (1,))], 1e-9)[0].energy, levels

    energy, levels = find_lowest(32)
    assert energy == pytest.approx(2 * np.linalg.eigvalsh(levels)[0])
    with pytest.raises(InputError, match="at most 32 orbitals"):
        find_lowest(33)


@pytest.mark.parametrize(
    "use",
    [
        lambda: DeterminantList(33, (Determinant((0,), (32,)),)).masks,
        lambda: determinants.unpack(np.ones(1, np.uint64), 66),
        lambda: determinants.configurations_of(np.ones(1, np.uint64), 33),
    ],
)
def test_every_way_into_a_mask_is_guarded(use):
    with pytest.raises(InputError, match="at most 32 orbitals"):
        use()
