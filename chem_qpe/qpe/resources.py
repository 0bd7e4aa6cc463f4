"""What a run has cost, and what one would cost, from a dry run on a model spectrum."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from chem_qpe.backends.base import SignalSampler
from chem_qpe.circuits.formulas.factorized import FactorizedFormula
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.circuits.gates import GateCounts
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.qpe.circuit_family import CircuitFamily
from chem_qpe.qpe.counts import Batch, CountsLog
from chem_qpe.qpe.diagnostics import describe_limits, warn_of_determinants, warn_of_rough_start
from chem_qpe.qpe.feasibility import WHOLE_LOSS, find_overload
from chem_qpe.qpe.planning.plan import find_window
from chem_qpe.qpe.resume import list_taken
from chem_qpe.qpe.run import Run, Task
from chem_qpe.qpe.spectrum import SearchResult
from chem_qpe.results import Circuit, Cost, Resources

# The share of the accuracy that the synthesis of rotations may take. The run makes room for it with
# that many more shots or cycles. Halving it adds only three T gates to a rotation.
SYNTHESIS_SHARE = 0.02
# A z-rotation takes about this × log₂(1 / its error) T gates, without ancillas (Ross and Selinger,
# arXiv:1403.2975).
T_GATES_PER_BIT = 3
# The best two-qubit gates of today fail about once in this many.
DEEP_GATES = 1000


class ModelSampler(SignalSampler):
    """Shows a peak at the reference's energy and one of min_overlap, which is what sets the cost.

    A real spectrum with close or crowded peaks costs a few times more.
    """

    def __init__(self, task: Task) -> None:
        min_overlap, mean = task.settings.min_overlap, task.moments.mean
        super().__init__(**({} if task.target.compiles else task.target.noise.model_dump()))
        weak = min_overlap if min_overlap <= 0.5 else 0.0
        self._energies = np.array([mean, (mean + find_window(task.moments, task.settings)[1]) / 2])
        self._overlaps = np.array([1 - weak, weak])

    def _signal(self, contents: Contents) -> complex:
        return np.exp(1j * contents.k * self._energies) @ self._overlaps


def has_gate_noise(run: Run) -> bool:
    """Tell whether a run has a device's noise or a noise model, which no model spectrum shows."""
    target = run.task.target
    return run.family.noise is not None and (target.compiles or target.noise_model is not None)


def describe_circuit(run: Run, step: float) -> Circuit:
    """Give the size of a run's circuits at one Trotter step."""
    gates, formula = run.family.test(step).gates_per_step, run.family.formula
    pauli = formula.hamiltonian if isinstance(formula, PauliFormula) else None
    fitted = formula.hamiltonian if isinstance(formula, FactorizedFormula) else None
    return Circuit(
        qubits=run.family.qubits,
        pauli_strings=(pauli or run.task.builder.qubit_hamiltonian).strings,
        step=step,
        two_qubit_gates_per_step=gates.two_qubit,
        rotations_per_step=gates.rotations,
        formula="factorized" if fitted else "pauli",
        layers=len(fitted.fields) if fitted else None,
    )


def count_cost(family: CircuitFamily, batches: Sequence[Batch], main_step: float) -> Cost:
    """Add up the circuits of these batches."""
    circuits = [
        (abs(k), shots, family.test(batch.step).gates(k), batch.step)
        for batch in batches
        for k, shots in zip(batch.counts.k.tolist(), batch.counts.shots.tolist(), strict=True)
    ]
    if not circuits:
        return Cost()
    total = sum((gates * shots for _, shots, gates, _ in circuits), GateCounts())
    largest = max((gates for _, _, gates, _ in circuits), key=lambda gates: gates.two_qubit)
    return Cost(
        total_time=math.fsum(k * shots for k, shots, _, _ in circuits),
        trial_time=math.fsum(k * shots for k, shots, _, step in circuits if step != main_step),
        longest_time=max(k for k, _, _, _ in circuits),
        shots=sum(shots for _, shots, _, _ in circuits),
        circuits=len(circuits),
        two_qubit_gates=total.two_qubit,
        rotations=total.rotations,
        largest_two_qubit_gates=largest.two_qubit,
        largest_depth=largest.depth,
        rounds=len({(batch.step, batch.round) for batch in batches}),
    )


def warn_of_depth(run: Run, cost: Cost) -> Iterator[str]:
    """Warn of circuits that no device of today can run, where its own noise is unknown."""
    unknown = run.task.target.is_hardware and run.family.noise is None
    if unknown and (gates := cost.largest_two_qubit_gates) > DEEP_GATES:
        yield (
            f"The largest circuit has {gates:,} two-qubit gates, so it needs an error below "
            f"{1 / gates:.0e} in each, and today's devices have about {1 / DEEP_GATES:.0e}. "
            "Nothing is known of this one's noise, and its counts are likely to be noise alone. A "
            "small molecule can use compile: whole."
        )


def summarize_resources(
    name: str, runs: list[Run], found: SearchResult, log: CountsLog
) -> Resources:
    """Give the exact size of the first run's step, and the cost that the dry runs had."""
    first, cost = runs[0], found.cost
    longest = [
        (taken.longest_time, run.family.test(taken.step).gates(taken.longest_time).rotations)
        for run in runs
        for taken in list_taken(log.select(run.keys) + log.select(run.keys, probes=True))
        if taken.longest_time
    ]
    # Errors ε in n rotations for each unit of time move an energy by at most nε.
    pace = max((rotations / time for time, rotations in longest), default=1)
    error = SYNTHESIS_SHARE * first.task.settings.accuracy / pace
    per_rotation = math.ceil(T_GATES_PER_BIT * math.log2(1 / error))
    problem = first.task.problem
    lowest = min((root.energy for root in problem.roots), default=-math.inf)
    notes = [
        *(problem.chosen.warnings[-1:] if problem.start else ()),
        *warn_of_rough_start(problem),
        *warn_of_determinants(problem, lowest, "The start state"),
        *describe_limits(first),
        *warn_of_depth(first, cost),
        *(f"A run would be refused: {why}" for run in runs if (why := find_overload(run))),
        *(f"The dry run did not converge. {s.failure}" for s in found.spectra if s.failure),
    ]
    if has_gate_noise(first):
        notes.append("The expected cost leaves out the noise of the device or of noise_model.")
    errors = WHOLE_LOSS if first.task.target.whole else 1.0  # On average, in the largest circuit.
    return Resources(
        name=name,
        circuit=found.spectra[0].circuit,
        expected_cost=cost,
        t_gates=round(per_rotation * cost.rotations / (1 - SYNTHESIS_SHARE)),
        largest_t_gates=per_rotation * max((rotations for _, rotations in longest), default=0),
        t_gates_per_rotation=per_rotation,
        synthesis_error=error,
        two_qubit_error_rate=errors / max(cost.largest_two_qubit_gates, 1),
        warnings=tuple(dict.fromkeys(notes)),
    )
