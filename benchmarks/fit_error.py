"""`resources` for molecules too large to run, and the error of their fits by coupled cluster.

python -m benchmarks.fit_error
"""

import argparse
from dataclasses import replace

from pyscf import cc

import chem_qpe
from benchmarks.answer_cost import BOHR, H10
from benchmarks.molecules import chain
from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.molecules.scf import make_model
from chem_qpe.jobs.job import load_job
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.posing import pose
from chem_qpe.qpe.states.state_search import StateSearch
from chem_qpe.qpe.target import resolve_target

ETHYLENE = """C 0 0 .667; C 0 0 -.667
H 0 .923 1.238; H 0 -.923 1.238; H 0 .923 -1.238; H 0 -.923 -1.238"""
JOBS = {"ethylene": {"geometry": ETHYLENE, "basis": "sto-3g"}} | {
    f"H{atoms}": H10 | {"geometry": chain(atoms, 1.4 * BOHR)} for atoms in (10, 20, 30)
}


def solve_coupled_cluster(space: ActiveSpace) -> float:
    """Give the CCSD(T) energy."""
    solver = make_model(
        space.constant, space.one_body, space.two_body, *map(len, space.hartree_fock)
    )
    solved = cc.CCSD(solver.run(init_guess="1e")).run(conv_tol=1e-8)
    return solved.e_tot + solved.ccsd_t()


def main() -> None:
    """Print a row for each molecule."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=list(JOBS))
    print(
        "| molecule | layers | step | two-qubit gates | T gates, with an ancilla | largest depth "
        "| fit's error allowed (mHa) | by CCSD(T) |\n" + "| --- " * 8 + "|"
    )
    for name in parser.parse_args().molecules:
        job = load_job(keys := JOBS[name] | {"states": 1})
        target, log = resolve_target(job.settings, running=False), CountsLog()
        problem = pose(job, target.size_check)
        plan = StateSearch(problem, target, log).next_tasks()[0].plan(log)
        space, residual = problem.space, plan.formula.hamiltonian.residual
        parts = ("constant", "one_body", "two_body")
        fitted = replace(space, **{p: getattr(space, p) - getattr(residual, p) for p in parts})
        error = solve_coupled_cluster(fitted) - solve_coupled_cluster(space)
        needs = chem_qpe.estimate_resources(keys)
        circuit, cost = needs.circuit, needs.expected_cost
        print(
            f"| {name} | {circuit.layers} | {circuit.step:.2f} | {cost.two_qubit_gates:.2g} "
            f"| {needs.t_gates_with_ancilla:.2g} | {cost.largest_depth:.2g} "
            f"| {1e3 * plan.rule.fit_error:.2f} | {1e3 * error:+.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
