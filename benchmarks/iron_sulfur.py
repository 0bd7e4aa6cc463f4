"""The start state of `reference: dmrg` for a large cluster, against a larger DMRG.

    python -m benchmarks.iron_sulfur fe2s2.fcidump

The file is the (30e, 20o) model of [2Fe-2S] by Zhendong Li and Garnet Chan, from the GitHub
repository zhendongli2008/Active-space-model-for-Iron-Sulfur-Clusters. Any FCIDUMP will do.
"""

import argparse
import time

import numpy as np

from chem_qpe.chemistry.start_states.broken_symmetry import guess_occupations
from chem_qpe.chemistry.start_states.matrix_product.block2_dmrg import run_block2
from chem_qpe.chemistry.start_states.matrix_product.dmrg import run_dmrg
from chem_qpe.chemistry.start_states.matrix_product.multiplets import expand
from chem_qpe.chemistry.start_states.matrix_product.operator import build_operator
from chem_qpe.chemistry.start_states.matrix_product.state import MatrixProductState
from chem_qpe.jobs.job import load_job
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.posing import pose
from chem_qpe.qpe.states.state_search import StateSearch
from chem_qpe.qpe.target import resolve_target


def main() -> None:
    """Print one row."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fcidump")
    parser.add_argument("--multiplets", type=int, default=400, help="of the larger DMRG")
    arguments = parser.parse_args()
    job = load_job({"fcidump": arguments.fcidump, "states": 1, "reference": "dmrg"})
    target, log, start = resolve_target(job.settings, running=False), CountsLog(), time.monotonic()
    problem = pose(job, target.size_check)
    plan = StateSearch(problem, target, log).next_tasks()[0].plan(log)
    seconds, space, root = time.monotonic() - start, problem.space, problem.roots[0]
    print(
        "| seconds | DMRG energy | bond dimension | layers | fit's error allowed (mHa) "
        "| larger DMRG's energy | its bond dimension | overlap with it | fit's error (mHa) |\n"
        + "| --- "
        * 9
        + f"|\n| {seconds:.0f} | {root.energy:.4f} | {root.reference.bond} "
        f"| {len(plan.formula.hamiltonian.fields)} | {1e3 * plan.rule.fit_error:.2f} ",
        end="",
        flush=True,
    )
    small = run_dmrg(build_operator(space), guess_occupations(space), root.multiplicity, np.ones(1))
    (better,) = run_block2(space, small, arguments.multiplets)
    state = MatrixProductState(tuple(expand(better.state)))
    overlap = state.overlap(root.reference) ** 2 / state.overlap(state)
    error = better.densities.expect(plan.formula.hamiltonian.residual)
    energy = space.constant + better.energy
    print(f"| {energy:.4f} | {state.bond} | {overlap:.2f} | {1e3 * error:+.2f} |")


if __name__ == "__main__":
    main()
