"""The lowest states of one spin from block2's spin-adapted DMRG, for `reference: dmrg`."""

import tempfile
import threading
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.matrix_product.dmrg import Solution
from chem_qpe.chemistry.start_states.matrix_product.multiplets import STEPS, expand
from chem_qpe.chemistry.start_states.matrix_product.state import MatrixProductState
from chem_qpe.chemistry.start_states.reference import Densities
from chem_qpe.errors import InputError

# For each stage, its share of the multiplets, its sweeps and its noise. Many cheap and noisy sweeps
# come first, since they are what leads out of a local minimum.
STAGES = ((0.125, 10, 1e-3), (0.25, 6, 1e-4), (0.5, 4, 1e-4), (1.0, 3, 1e-6))
# block2 reserves this many bytes, and touches only those that it needs.
_STACK = 4 * 2**30
# block2 keeps its state in global variables.
_LOCK = threading.Lock()


def load_block2() -> Any:
    """Give block2's driver, or say how to get it."""
    try:
        from pyblock2.driver import core
    except ImportError as error:
        raise InputError(
            "reference: dmrg needs block2, which is not installed. It is under the GPL-3.0 licence "
            "and takes about 1.3 GB. In the checkout, run: pip install '.[dmrg]'",
            key="reference",
        ) from error
    return core


def run_block2(
    space: ActiveSpace, occupations: Array, multiplicity: int, weights: Array, multiplets: int
) -> list[Solution]:
    """Find the states as `run_dmrg` does, with so many multiplets at a bond."""
    core, n, count = load_block2(), space.orbitals, len(weights)
    with _LOCK, tempfile.TemporaryDirectory(prefix="chem_qpe_dmrg_") as scratch:
        driver = core.DMRGDriver(_STACK, scratch, n_threads=1, symm_type=core.SymmetryTypes.SU2)
        try:
            driver.bw.b.Random.rand_seed(1)
            driver.initialize_system(n, space.electrons, multiplicity - 1, singlet_embedding=False)
            integrals = space.one_body.copy(), space.two_body.copy()
            operator = driver.get_qc_mpo(*integrals, integral_cutoff=1e-10, iprint=0)
            # No filling is ruled out at the start, though the likely ones get the most states.
            likely = 1 + 0.9 * (occupations - 1)
            mps = driver.get_random_mps("all", multiplets // 4, nroots=count, occs=likely)
            if count > 1:
                mps.weights = type(mps.weights)((weights / weights.sum()).tolist())
            energies = []
            for share, sweeps, noise in STAGES:
                sizes = [max(round(share * multiplets), 4 * count)]
                options = {"tol": 0, "thrds": [1e-6], "dav_max_iter": 40, "cutoff": 1e-18}
                found = driver.dmrg(
                    operator, mps, sweeps, bond_dims=sizes, noises=[noise], **options
                )
                energies.append(np.atleast_1d(found))
            states = (
                [driver.split_mps(mps, i, f"root{i}") for i in range(count)] if count > 1 else [mps]
            )
            return [
                _read_solution(driver, space, state, rough)
                for state, rough in zip(states, energies[-2].tolist(), strict=True)
            ]
        finally:
            driver.finalize()


def _read_solution(driver: Any, space: ActiveSpace, mps: Any, rough_energy: float) -> Solution:
    two = driver.get_2pdm(mps).transpose(0, 3, 1, 2)
    densities = Densities.pack(driver.get_1pdm(mps), two)
    state = MatrixProductState(_read_state(driver, mps).tensors, densities)
    return Solution(state, densities.expect(space) - space.constant, rough_energy)


def _read_state(driver: Any, mps: Any) -> MatrixProductState:
    """Copy the tensors in left-canonical form, where they are those of genealogical CSFs."""
    from pyblock2.algebra.io import MPSTools

    mps = driver.adjust_mps(mps, dot=1)[0]
    driver.align_mps_center(mps, ref=mps.n_sites - 1)
    target = mps.info.target.n, mps.info.target.twos
    sites = [tensor.blocks for tensor in MPSTools.from_block2(mps).tensors]
    tensors, bonds, rows = [], [np.zeros((1, 2), dtype=int)], {(0, 0): slice(0, 1)}
    for p, blocks in enumerate(sites):
        parts = []
        for block in blocks:
            labels = [(label.n, label.twos) for label in block.q_labels]
            left = labels[0] if p else (0, 0)
            right = labels[-1] if p < len(sites) - 1 else target
            if left in rows:
                size = rows[left].stop - rows[left].start
                parts.append((left, right, block.reduced.reshape(size, -1)))
        sizes = {right: matrix.shape[1] for _, right, matrix in parts}
        ends = np.cumsum(list(sizes.values())).tolist()
        columns = {
            label: slice(end - sizes[label], end) for label, end in zip(sizes, ends, strict=True)
        }
        tensor = np.zeros((len(bonds[-1]), 4, ends[-1]))
        for left, right, matrix in parts:
            step = STEPS.tolist().index([right[0] - left[0], right[1] - left[1]])
            tensor[rows[left], step, columns[right]] = matrix
        tensors.append(tensor)
        bonds.append(np.repeat(list(sizes), list(sizes.values()), axis=0))
        rows = columns
    return MatrixProductState.from_tensors(expand(tensors, bonds))
