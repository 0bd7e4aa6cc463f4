import numpy as np
import pytest
from pyscf import fci
from sympy import Rational
from sympy.physics.wigner import clebsch_gordan as exact_clebsch_gordan

from chem_qpe.chemistry.start_states import ci_vectors
from chem_qpe.chemistry.start_states.matrix_product.multiplets import clebsch_gordan
from chem_qpe.chemistry.start_states.matrix_product.state import MatrixProductState
from tests.circuits import systems


def from_vector(vector, orbitals, electrons):
    masks = ci_vectors.list_masks(orbitals, electrons).ravel()
    return MatrixProductState.from_determinants(orbitals, masks, np.ravel(vector))


def draw_state(orbitals, electrons, seed=0):
    vector = np.random.default_rng(seed).normal(
        size=ci_vectors.list_masks(orbitals, electrons).shape
    )
    vector /= np.linalg.norm(vector)
    return from_vector(vector, orbitals, electrons), vector


@pytest.mark.parametrize("spins", [(1, 1, 0), (1, 1, 2), (3, 1, 2), (4, 2, 4), (5, 2, 7)])
def test_the_clebsch_gordan_coefficients_are_sympys(spins):
    for place, value in np.ndenumerate(clebsch_gordan(*spins)):
        members = (Rational(spin - 2 * index, 2) for spin, index in zip(spins, place, strict=True))
        exact = exact_clebsch_gordan(*(Rational(spin, 2) for spin in spins), *members)
        assert value == pytest.approx(float(exact), abs=1e-13)


@pytest.mark.parametrize(
    "size", [(1, (1, 0)), (3, (2, 1)), (5, (2, 2)), (5, (1, 3)), (4, (4, 4))], ids=str
)
def test_an_mps_has_the_amplitudes_and_the_moments_of_its_ci_vector(size):
    (state, vector), space = draw_state(*size), systems.random_space(size[0], *size[1])
    np.testing.assert_allclose(state.to_ci_vector(), vector, atol=1e-7)
    assert state.electrons == size[1]
    matrix = fci.direct_spin1.pspace(space.one_body, space.two_body, *size, np=vector.size)[1]
    image, moments = matrix @ vector.ravel(), state.find_moments(space)
    assert moments.mean == pytest.approx(space.constant + image @ vector.ravel(), abs=1e-6)
    assert moments.variance == pytest.approx(
        image @ image - (image @ vector.ravel()) ** 2, abs=1e-5
    )
    density = fci.direct_spin1.make_rdm1(vector, *size)
    np.testing.assert_allclose(state.occupations, density.diagonal(), atol=1e-7)
    largest = np.sort(np.abs(vector), axis=None)[::-1][:3]
    np.testing.assert_allclose(np.abs(state.list_leading(3)[1]), largest, atol=1e-7)


def test_the_tensors_have_their_creation_operators_in_the_order_of_the_orbitals():
    # a†_1β a†_2α is minus the determinant, whose alpha operator stands first.
    state = MatrixProductState.from_tensors([np.eye(4)[[2]][..., None], np.eye(4)[[1]][..., None]])
    np.testing.assert_allclose(state.to_ci_vector(), [[0, 0], [-1, 0]])


@pytest.mark.parametrize("bond", [1, 4, 9])
@pytest.mark.parametrize("electrons", [(3, 3), (4, 2)], ids=str)
def test_truncation_keeps_the_spin_exactly(electrons, bond):
    space = systems.random_space(6, *electrons)
    solver = fci.direct_spin1.FCI()
    for vector in solver.kernel(space.one_body, space.two_body, 6, electrons, nroots=3)[1]:
        multiplicity = round(fci.spin_square(vector, 6, electrons)[1])
        cut = from_vector(vector, 6, electrons).truncated(bond)
        assert cut.multiplicity == multiplicity
        assert fci.spin_square(cut.to_ci_vector(), 6, electrons)[1] == pytest.approx(multiplicity)
        assert cut.bond <= max(bond, 5)


def test_a_state_of_mixed_spin_has_no_label():
    assert draw_state(4, (2, 2))[0].multiplicity is None


def test_sampled_moments_are_near_the_exact_ones(monkeypatch):
    space = systems.random_space(6, 3, 3)
    vector = fci.direct_spin1.kernel(space.one_body, space.two_body, 6, (3, 3))[1]
    state = from_vector(vector, 6, (3, 3)).truncated(16)
    exact = state.find_moments(space)
    monkeypatch.setattr(ci_vectors, "MAX_DETERMINANTS", 10)
    sampled = state.find_moments(space)
    assert sampled != exact
    assert abs(sampled.mean - exact.mean) < exact.variance**0.5 / 4  # 4σ for 256 samples.
    assert 0.5 < sampled.variance / exact.variance < 2
