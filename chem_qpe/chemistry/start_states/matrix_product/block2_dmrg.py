"""block2's spin-adapted DMRG, for `reference: dmrg`.

It refines the states of our own small DMRG. From a random start it can stay in a local minimum, as
it does 70 mHa too high for a [2Fe-2S] cluster.
"""

import itertools
import tempfile
import threading
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.start_states.matrix_product.dmrg import Solution
from chem_qpe.chemistry.start_states.matrix_product.multiplets import STEPS, SpinAdapted
from chem_qpe.chemistry.start_states.reference import Densities
from chem_qpe.errors import InputError

# For each stage, its share of the multiplets, its sweeps and its noise.
STAGES = ((0.5, 4, 1e-4), (1.0, 2, 1e-5))  # Empirical: benchmarks.iron_sulfur
# In hartree: a state is lifted by this much while those above it are refined.
_LIFT = 5.0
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


def run_block2(space: ActiveSpace, starts: Sequence[Solution], multiplets: int) -> list[Solution]:
    """Refine the lowest states of one spin in turn, with so many multiplets at a bond."""
    core, (_, spin) = load_block2(), starts[0].state.bonds[-1][0].tolist()
    if space.orbitals < 3:  # block2 crashes on two orbitals, where the starts are exact.
        return list(starts)
    with _LOCK, tempfile.TemporaryDirectory(prefix="chem_qpe_dmrg_") as scratch:
        driver = core.DMRGDriver(_STACK, scratch, n_threads=1, symm_type=core.SymmetryTypes.SU2)
        try:
            driver.bw.b.Random.rand_seed(1)
            driver.initialize_system(space.orbitals, space.electrons, spin, singlet_embedding=False)
            integrals = space.one_body.copy(), space.two_body.copy()
            operator = driver.get_qc_mpo(*integrals, integral_cutoff=1e-10, iprint=0)
            solutions, lower = [], []  # type: ignore[var-annotated]
            for rank, start in enumerate(starts):
                mps, energies = _write_state(driver, start.state, f"root{rank}"), []
                options = {"tol": 0, "thrds": [1e-6], "dav_max_iter": 40, "cutoff": 1e-18}
                if lower:
                    options |= {"proj_mpss": lower, "proj_weights": [_LIFT] * len(lower)}
                for share, sweeps, noise in STAGES:
                    stage = {"bond_dims": [round(share * multiplets)], "noises": [noise]}
                    energies.append(driver.dmrg(operator, mps, sweeps, **stage, **options))
                lower.append(driver.copy_mps(mps, f"lower{rank}"))
                two = driver.get_2pdm(mps).transpose(0, 3, 1, 2)
                densities = Densities.pack(driver.get_1pdm(mps), two)
                energy = densities.expect(space) - space.constant
                solutions.append(
                    Solution(_read_state(driver, mps), energy, energies[-2], densities)
                )
            return sorted(solutions, key=lambda solution: round(solution.energy, 9))
        finally:
            driver.finalize()


def _write_state(driver: Any, state: SpinAdapted, tag: str) -> Any:
    """Hand a state to block2, as blocks of one label on each axis."""
    from pyblock2.algebra.core import MPS, SubTensor, Tensor
    from pyblock2.algebra.io import MPSTools

    def name(electrons: int, spin: int) -> Any:
        return driver.bw.SX(int(electrons), abs(int(spin)), 0)

    sites, last = [], len(state.tensors) - 1
    for p, (tensor, left, right) in enumerate(zip(*state, state.bonds[1:], strict=False)):
        blocks = []
        for label, step in itertools.product(np.unique(left, axis=0), (0, 3, 2, 1)):
            rows, columns = (left == label).all(axis=1), (right == label + STEPS[step]).all(axis=1)
            if columns.any():
                labels = name(*label), name(*STEPS[step]), name(*label + STEPS[step])
                axes, block = slice(p == 0, 3 - (p == last)), tensor[rows][:, [step]][..., columns]
                blocks.append(
                    (step == 1, SubTensor(labels[axes], block.reshape(block.shape[axes])))
                )
        # block2 takes the state's spin to be the lowest that the last site's first block allows.
        blocks.sort(key=lambda entry: entry[0])
        # If none would give it, the last orbital is uncorrelated, and a random start must do.
        if p == last and blocks[0][0] and left[:, 1].any():
            return driver.get_random_mps(tag, 50)
        sites.append(Tensor([block for _, block in blocks]))
    basis = [Counter({name(*STEPS[step]): 1 for step in (0, 1, 3)}) for _ in sites]
    return driver.adjust_mps(MPSTools.to_block2(MPS(sites), basis, last, tag), dot=2)[0]


def _read_state(driver: Any, mps: Any) -> SpinAdapted:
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
    return SpinAdapted(tensors, bonds)
