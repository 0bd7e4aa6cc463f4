"""The size of a run's circuits, and what they have cost."""

import math
from collections.abc import Iterator, Sequence

from chem_qpe.circuits.formulas.factorized import FactorizedFormula
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.circuits.gates import GateCounts
from chem_qpe.qpe.circuit_family import CircuitFamily
from chem_qpe.qpe.counts import Batch
from chem_qpe.qpe.run import Run
from chem_qpe.results import Circuit, Cost

# The best two-qubit gates of today fail about once in this many.
DEEP_GATES = 1000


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
        pauli_strings=pauli.strings if pauli else run.task.builder.strings,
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
