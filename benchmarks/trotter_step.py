"""Time of one cycle of each formula on several simulators, each held to one thread.

    python -m benchmarks.trotter_step [MOLECULE ...]

The sector sampler takes its cycles one by one here, without the matrix powers that it uses on small
sectors. ffsim applies the same orbital rotations and layers, and must reach the same state. qsim
and cirq.Simulator run the gates of the Pauli cycle, and their times include reading the circuit.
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
from chem_qpe.backends.sector.propagator import Propagator
from chem_qpe.backends.sector.sampler import make_propagator
from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import to_occupations
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.circuits.formulas.factorization import Factorizer
from chem_qpe.circuits.formulas.factorized import (
    FactorizedFormula,
    factorize,
    list_visits,
)
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import make_formula
from chem_qpe.circuits.gates import to_cirq
from chem_qpe.circuits.hamiltonian import qubit_hamiltonian

STEP = 0.1
LAYERS = 4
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
    state = propagator.advance(propagator.start, STEP)
    steps = max(1, AMPLITUDES_PER_RUN // len(state))
    return best_time(lambda: propagator.advance(state, STEP, steps)) / steps


def time_gates(simulator: cirq.SimulatesFinalState, formula: ProductFormula) -> float:
    """Time a step as elementary gates."""
    qubits = cirq.LineQubit.range(formula.hamiltonian.qubits + 1)
    circuit = cirq.Circuit(to_cirq(formula.gates(STEP), qubits))
    return best_time(lambda: simulator.simulate(circuit))


def time_ffsim(propagator: Propagator, electrons: tuple[int, int]) -> float:
    """Time the same factorized cycle in ffsim, by its fastest route.

    That is the route of its own Trotter functions: one rotation and one layer for each visit, in
    place. Here all one-body terms are joined to the rotations beforehand, and so are the two halves
    of layer 0. The time that it takes to decompose the rotations is taken off, as ours are cached.
    """
    formula, hamiltonian = propagator.formula, propagator.formula.hamiltonian
    size = {"norb": hamiltonian.orbitals, "nelec": electrons, "copy": False}

    def join(rotation: np.ndarray, layer: int, share: float) -> tuple:
        phases = np.exp(-1j * share * STEP * hamiltonian.fields[layer])
        return phases[:, None] * rotation, hamiltonian.layers.couplings[layer], -share * STEP

    def apply(state: np.ndarray, *visits: tuple) -> np.ndarray:
        for rotation, coupling, duration in visits:
            state = ffsim.apply_orbital_rotation(state, rotation, **size)
            state = ffsim.apply_diag_coulomb_evolution(state, coupling, duration, **size)
        return state

    pairs = zip(formula.list_rotations(STEP), list_visits(LAYERS), strict=True)
    cycle = [join(rotation, *visit) for rotation, visit in pairs]
    first, last = (join(np.eye(hamiltonian.orbitals), 0, share) for share in (0.5, -0.5))
    state = apply(propagator.start.copy(), first, *cycle, last)
    if not np.allclose(state, propagator.advance(propagator.start, STEP), rtol=0, atol=1e-10):
        raise SystemExit("ffsim reaches another state.")
    decomposing = best_time(lambda: [ffsim.linalg.givens_decomposition(v[0]) for v in cycle])
    return best_time(lambda: apply(state, *cycle)) - decomposing


def build_layers(space: ActiveSpace) -> FactorizedFormula:
    """Give the first fit with that many layers."""
    factorizer = Factorizer(space)
    layers = next(fit for fit in factorizer.list_fits() if len(fit.rotations) == LAYERS)
    occupations = to_occupations(space.hartree_fock, space.orbitals)
    return FactorizedFormula(factorize(space, factorizer, layers, occupations), STEP)


def measure_row(name: str) -> list[str]:
    """Return the cells of one molecule's row."""
    space = build_space(name)
    reference, qubits = DeterminantList(space.orbitals, (space.hartree_fock,)), 2 * space.orbitals
    strings = make_formula(qubit_hamiltonian(space), order=2, step=STEP)
    layers = make_propagator(build_layers(space), reference)
    factorized, pauli = time_sector(layers), time_sector(make_propagator(strings, reference))

    def cell(seconds: float, ours: float) -> str:
        return f"{seconds * 1e3:,.1f} ms ({seconds / ours:,.0f}×)"

    qsim, stock = qsimcirq.QSimSimulator(), cirq.Simulator(dtype=np.complex128)
    return [
        name,
        str(qubits),
        f"{factorized * 1e3:.3g} ms",
        cell(time_ffsim(layers, tuple(map(len, space.hartree_fock))), factorized),
        f"{pauli * 1e3:.3g} ms",
        cell(time_gates(qsim, strings), pauli) if qubits <= MAX_QSIM_QUBITS else "",
        cell(time_gates(stock, strings), pauli) if qubits <= MAX_CIRQ_QUBITS else "",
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
    print("| molecule | qubits | factorized | ffsim | Pauli strings | qsim | cirq.Simulator |")
    print("| --- " * 7 + "|")
    with threadpool_limits(1):
        for name in names:
            print(f"| {' | '.join(measure_row(name))} |", flush=True)


if __name__ == "__main__":
    main()
