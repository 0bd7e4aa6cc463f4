from pathlib import Path

import numpy as np
import pytest
from pyscf import fci

import chem_qpe
from benchmarks.random_states import exact_energies
from chem_qpe.chemistry.start_states.matrix_product.block2_dmrg import run_block2
from chem_qpe.chemistry.start_states.matrix_product.densities import find_densities
from chem_qpe.chemistry.start_states.matrix_product.dmrg import run_dmrg
from chem_qpe.chemistry.start_states.matrix_product.multiplets import expand
from chem_qpe.chemistry.start_states.matrix_product.operator import build_operator
from chem_qpe.chemistry.start_states.matrix_product.state import MatrixProductState
from chem_qpe.chemistry.start_states.reference import Densities
from tests.circuits import systems


@pytest.mark.parametrize("refined", [False, True], ids=["ours", "block2"])
@pytest.mark.parametrize(
    ("orbitals", "alpha", "beta", "count"),
    [(2, 1, 1, 3), (4, 3, 2, 2), (5, 4, 2, 1), (3, 3, 0, 1), (5, 3, 1, 3)],
)
def test_dmrg_gives_full_ci_where_its_bonds_hold_everything(
    refined, orbitals, alpha, beta, count, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    space, multiplicity = systems.random_space(orbitals, alpha, beta), alpha - beta + 1
    occupations = np.full(orbitals, (alpha + beta) / orbitals)
    solutions = run_dmrg(build_operator(space), occupations, multiplicity, np.ones(count))
    solutions = run_block2(space, solutions, 64) if refined else solutions
    integrals = chem_qpe.Integrals(space.one_body / 100, space.two_body / 100, alpha + beta)
    for solution, exact in zip(
        solutions, exact_energies(integrals, multiplicity, count), strict=True
    ):
        assert solution.energy == pytest.approx(100 * exact, abs=1e-5)
        state = MatrixProductState.from_tensors(expand(solution.state))
        mean, densities = (
            state.find_moments(space).mean,
            solution.densities or find_densities(solution.state),
        )
        assert mean == pytest.approx(space.constant + 100 * exact, abs=1e-5)
        assert state.multiplicity == multiplicity
        expected = fci.direct_spin1.make_rdm12(state.to_ci_vector(), orbitals, (alpha, beta))
        for found, wanted in zip(densities, Densities.pack(*expected), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-6)
        assert densities.expect(space) == pytest.approx(mean, abs=1e-5)
    assert not list(Path().iterdir())
