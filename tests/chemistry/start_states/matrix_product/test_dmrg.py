from functools import partial
from pathlib import Path

import numpy as np
import pytest

import chem_qpe
from benchmarks.random_states import exact_energies
from chem_qpe.chemistry.start_states.matrix_product.block2_dmrg import run_block2
from chem_qpe.chemistry.start_states.matrix_product.dmrg import run_dmrg
from chem_qpe.chemistry.start_states.matrix_product.operator import build_operator
from tests.circuits import systems

SOLVERS = {
    "ours": lambda space: partial(run_dmrg, build_operator(space)),
    "block2": lambda space: partial(run_block2, space, multiplets=64),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("orbitals", "alpha", "beta", "count"), [(2, 1, 1, 3), (4, 3, 2, 2), (5, 4, 2, 1)]
)
def test_dmrg_gives_full_ci_where_its_bonds_hold_everything(
    solver, orbitals, alpha, beta, count, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    space, multiplicity = systems.random_space(orbitals, alpha, beta), alpha - beta + 1
    occupations = np.full(orbitals, (alpha + beta) / orbitals)
    solutions = SOLVERS[solver](space)(occupations, multiplicity, np.ones(count))
    integrals = chem_qpe.Integrals(space.one_body / 100, space.two_body / 100, alpha + beta)
    for solution, exact in zip(
        solutions, exact_energies(integrals, multiplicity, count), strict=True
    ):
        assert solution.energy == pytest.approx(100 * exact, abs=1e-5)
        mean = solution.state.find_moments(space).mean
        assert mean == pytest.approx(space.constant + 100 * exact, abs=1e-5)
        assert solution.state.multiplicity == multiplicity
    assert not list(Path().iterdir())
