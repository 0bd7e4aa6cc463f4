"""Time of one cycle of the second-order formula on four simulators, each held to one thread.

    python -m benchmarks.trotter_step [MOLECULE ...]

The sector sampler takes its cycles one by one here, without the matrix powers that it uses on small
sectors. qsim and cirq.Simulator run the gates of the same cycle, and their times include reading
the circuit. ffsim runs one step of another product formula, the double-factorised one.
"""

import argparse
import os
import time
from collections.abc import Callable

import cirq
import ffsim
import numba
import numpy as np
import qsimcirq
from threadpoolctl import threadpool_limits

from benchmarks.molecules import GEOMETRIES, build_space
from chem_qpe.backends.sector.sampler import Propagator
from chem_qpe.chemistry.active_space import ActiveSpace, Reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import make_formula
from chem_qpe.circuits.gates import to_cirq
from chem_qpe.circuits.hamiltonian import qubit_hamiltonian

STEP = 0.1
# Beyond these one step takes minutes.
MAX_QSIM_QUBITS = 20
MAX_CIRQ_QUBITS = 16
# Each task is repeated for this long, and its best time counts.
SECONDS_PER_TASK = 2.0
# Steps are timed in runs of about this many amplitude updates, as a long evolution takes them.
AMPLITUDES_PER_RUN = 100_000


def best_time(task: Callable[[], object]) -> float:
    """Return the shortest of one or more runs, in seconds."""
    times: list[float] = []
    while sum(times) < SECONDS_PER_TASK:
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def time_sector(propagator: Propagator) -> float:
    """Time a step of our kernels, once they are compiled."""
    state = propagator.advance(propagator.sector.reference, STEP)
    steps = max(1, AMPLITUDES_PER_RUN // len(state))
    return best_time(lambda: propagator.advance(state, STEP, steps)) / steps


def time_gates(simulator: cirq.SimulatesFinalState, formula: ProductFormula) -> float:
    """Time a step as elementary gates."""
    qubits = cirq.LineQubit.range(formula.hamiltonian.qubits + 1)
    circuit = cirq.Circuit(to_cirq(formula.gates(STEP), qubits))
    return best_time(lambda: simulator.simulate(circuit))


def time_ffsim(space: ActiveSpace) -> float:
    """Time a step of ffsim, whose order 1 is the second-order formula."""
    hamiltonian = ffsim.DoubleFactorizedHamiltonian.from_molecular_hamiltonian(
        ffsim.MolecularHamiltonian(space.one_body, space.two_body)
    )
    electrons = len(space.hartree_fock.alpha), len(space.hartree_fock.beta)
    state = ffsim.hartree_fock_state(space.orbitals, electrons)
    return best_time(
        lambda: ffsim.simulate_trotter_double_factorized(
            state, hamiltonian, STEP, norb=space.orbitals, nelec=electrons, order=1
        )
    )


def measure_row(name: str) -> list[str]:
    """Return the cells of one molecule's row."""
    space = build_space(name)
    formula = make_formula(qubit_hamiltonian(space), order=2, step=STEP)
    propagator = Propagator(formula, Reference((space.hartree_fock,), (1.0,)))
    qubits = formula.hamiltonian.qubits
    ours = time_sector(propagator)

    def cell(seconds: float) -> str:
        return f"{seconds * 1e3:,.1f} ms ({seconds / ours:,.0f}×)"

    qsim, stock = qsimcirq.QSimSimulator(), cirq.Simulator(dtype=np.complex128)
    return [
        name,
        str(qubits),
        f"{len(propagator.sector.determinants):,}",
        f"{ours * 1e3:.3g} ms",
        cell(time_ffsim(space)),
        cell(time_gates(qsim, formula)) if qubits <= MAX_QSIM_QUBITS else "",
        cell(time_gates(stock, formula)) if qubits <= MAX_CIRQ_QUBITS else "",
    ]


def main() -> None:
    """Print the table, in Markdown, with each time also as a multiple of ours."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=list(GEOMETRIES), metavar="MOLECULE")
    names = parser.parse_args().molecules
    if unknown := set(names) - set(GEOMETRIES):
        parser.error(f"unknown molecule {unknown.pop()}. Choose from {', '.join(GEOMETRIES)}.")

    numba.set_num_threads(1)
    os.environ["RAYON_NUM_THREADS"] = "1"  # ffsim's own threads, which start on first use.
    print("| molecule | qubits | determinants | sector | ffsim | qsim | cirq.Simulator |")
    print("| --- " * 7 + "|")
    with threadpool_limits(1):
        for name in names:
            print(f"| {' | '.join(measure_row(name))} |", flush=True)


if __name__ == "__main__":
    main()
