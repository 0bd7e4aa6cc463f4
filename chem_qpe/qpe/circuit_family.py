"""The Hadamard tests of one reference in one formula, and what known noise does to them."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import cirq

from chem_qpe.backends.base import survival
from chem_qpe.backends.devices.compiler import CompiledSteps, CompiledWhole
from chem_qpe.backends.devices.gate_errors import GateError, characterize
from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.simulators import MAX_QUBITS
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.results import Cost

# Coherent errors add peaks at sums of the energies. Their overlaps stay under this × the angle ×
# the square root of the number of gates.
FALSE_PEAKS = 0.4  # Empirical: benchmarks.virtual_processors


@dataclass(frozen=True, eq=False)
class CircuitFamily:
    """Circuits that differ only in their step, time and angle.

    Attributes:
        hardware: The device's qubits and gates, if the circuits are compiled for one.
        noise: The noise model that is known to act on the elementary gates.
        depolarizing: The error probability of a gate, if the noise is purely depolarizing.
        decay_time: The time constant of a further decay, which does not depend on the gates.
        notes: What a reader must know of this kind of circuit.
        gates_grow: Whether longer times take more gates, so that gate noise makes the signal decay.
    """

    formula: ProductFormula
    reference: Reference
    hardware: Hardware | None = None
    noise: cirq.NoiseModel | None = None
    depolarizing: float = 0.0
    decay_time: float | None = None
    _tests: dict[float, HadamardTest] = field(default_factory=dict, init=False, repr=False)
    _errors: dict[float, GateError] = field(default_factory=dict, init=False, repr=False)

    notes: ClassVar[tuple[str, ...]] = ()
    gates_grow: ClassVar[bool] = True

    @property
    def qubits(self) -> int:
        """The number of qubits, without the control."""
        return self.formula.hamiltonian.qubits

    def test(self, step: float) -> HadamardTest:
        """Give the circuits at one Trotter step."""
        if step not in self._tests:
            self._tests[step] = self._build_test(self.formula.at_step(step))
        return self._tests[step]

    def expect_decay(self, step: float) -> float:
        """Give the rate at which the known noise should make the signal decay."""
        # A signal that is gone within a cycle is seen to be gone at once.
        left = max(1 - self._cycle_error(step).rate, 1 / math.e)
        rate = -math.log(left) / self.test(step).formula.time_per_cycle
        return rate + 1 / (self.decay_time or math.inf)

    def bound_coherent_shift(self, step: float, cost: Cost) -> float:
        """Bound an energy's shift by the known noise. It may turn the branches opposite ways."""
        return 2 * self._cycle_error(step).angle / self.test(step).formula.time_per_cycle

    def bound_false_peaks(self, cost: Cost) -> float:
        """Give the overlap below which a peak may be one that the gates' errors have made."""
        return 0.0

    def _build_test(self, formula: ProductFormula) -> HadamardTest:
        if self.hardware:
            return CompiledSteps(formula, self.reference, self.hardware)
        return HadamardTest(formula, self.reference)

    def _cycle_error(self, step: float) -> GateError:
        """Give the errors that the known noise makes in one Trotter cycle."""
        if step not in self._errors:
            test = self.test(step)
            if self.noise is None or not self.gates_grow:
                error = GateError()
            elif self.depolarizing:
                error = GateError(1 - survival(test.cycle_counts, self.depolarizing))
            elif self.hardware and self.qubits > MAX_QUBITS["density-matrix"]:
                (rate, angle), gates = self.hardware.gate_error, test.cycle_counts.two_qubit
                error = GateError(1 - (1 - rate) ** gates, angle * gates)
            else:
                error = characterize(self.noise, test.program(test.formula.time_per_cycle, 0).cycle)
            self._errors[step] = error
        return self._errors[step]


class WholeCircuitFamily(CircuitFamily):
    """Under `compile: whole`, Trotter steps cost no gates, and gate noise causes no decay."""

    notes = (
        "compile: whole does not scale. It multiplies the evolution into a matrix, which is as "
        "hard as solving the molecule, so the run tests the device and shows no speed-up.",
    )
    gates_grow = False

    def bound_coherent_shift(self, step: float, cost: Cost) -> float:
        """Bound an energy's shift by the coherent errors of long circuits, which differ widely."""
        if self.noise is None or not cost.longest_time:
            return 0.0
        times = [cost.longest_time * share for share in (1, 0.9, 0.8, 0.7, 0.6)]
        circuits = {time: self.test(step).program(time, 0).closing[:-1] for time in times}
        return max(2 * characterize(self.noise, circuits[time]).angle / time for time in times)

    def bound_false_peaks(self, cost: Cost) -> float:
        angle = self.hardware.gate_error.angle if self.hardware else 0.0
        return FALSE_PEAKS * angle * math.sqrt(cost.largest_two_qubit_gates)

    def _build_test(self, formula: ProductFormula) -> HadamardTest:
        assert self.hardware is not None
        return CompiledWhole(formula, self.reference, self.hardware)
