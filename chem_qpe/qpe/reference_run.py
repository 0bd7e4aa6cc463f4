"""One reference's run: its circuits, its window and its steps, all decided before any shot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import cirq

from chem_qpe.backends.base import survival
from chem_qpe.backends.devices.compiler import CompiledSteps, CompiledWhole
from chem_qpe.backends.devices.gate_errors import GateError, characterize
from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.simulators import MAX_QUBITS, refuse_size
from chem_qpe.backends.vendors import find_limits
from chem_qpe.chemistry.active_space import ActiveSpace, Reference, Size
from chem_qpe.chemistry.start_states.references import overlap, recall_reference, spell_reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.circuits.hamiltonian import Couplings, QubitHamiltonian, couplings, qubit_hamiltonian
from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import SAME_SHARE, Batch, CircuitKey, CountsLog, fingerprint
from chem_qpe.qpe.feasibility import WHOLE_LOSS, judge_steps, judge_whole
from chem_qpe.qpe.planning.formula_choice import FormulaChoice, FormulaChooser
from chem_qpe.qpe.planning.step_size import Steps, choose_free_step, list_taken
from chem_qpe.qpe.spectrum import Probe
from chem_qpe.qpe.target import ExecutionTarget
from chem_qpe.results import Circuit, Cost
from chem_qpe.threads import one_thread

# The window is widened by this many hartree or this many accuracies, which leaves room for the
# coarse step's bias, and gives a reference that is an eigenstate a window at all.
WINDOW_MARGIN = 0.08  # Empirical: benchmarks.error_bars
WINDOW_MARGIN_ACCURACIES = 50  # Empirical: benchmarks.error_bars
# Coherent errors add peaks at sums of the energies. Their overlaps stay under this × the angle ×
# the square root of the number of gates.
FALSE_PEAKS = 0.4  # Empirical: benchmarks.virtual_processors


@dataclass(frozen=True, eq=False)
class ReferenceRun:
    """A measurement of one reference's spectrum, at the settings' accuracy and min_overlap.

    Each part is worked out when first needed, so a new run is cheap to send to a worker.

    Attributes:
        recorded: The keys that have counts already. The run takes the formula of the first that is
            its own, if that will do.
        like: A run in the same symmetry sector, whose formula this one takes.
        probe: Fixed circuits, in place of the estimator's.
        ideal: Whether the known noise of the gates is left out.
        notes: What a reader must know of this kind of circuit.
        gates_grow: Whether longer times take more gates, so that gate noise makes the signal decay.
        allowed_errors: The gate errors that the largest circuit may hold, on average.
    """

    space: ActiveSpace
    reference: Reference
    settings: Settings
    target: ExecutionTarget
    recorded: tuple[CircuitKey, ...] = ()
    like: "ReferenceRun | None" = None
    probe: Probe | None = None
    ideal: bool = False
    _tests: dict[float, HadamardTest] = field(default_factory=dict, init=False, repr=False)
    _errors: dict[float, GateError] = field(default_factory=dict, init=False, repr=False)

    notes: ClassVar[tuple[str, ...]] = ()
    gates_grow: ClassVar[bool] = True
    allowed_errors: ClassVar[float] = 1.0

    @cached_property
    def choice(self) -> FormulaChoice:
        """The product formula."""
        with one_thread():
            return self.like.choice if self.like else self._chooser.choose()

    @property
    def qubits(self) -> int:
        """Those of the circuits, without the control."""
        return self.choice.formula.hamiltonian.qubits

    @cached_property
    def couplings(self) -> Couplings:
        """H applied once to the reference."""
        return couplings(self._untapered, self.reference)

    @cached_property
    def window(self) -> tuple[float, float]:
        """The energies that a state of overlap A ≥ min_overlap can have: ⟨H⟩ ± σ/√A."""
        half_width = math.sqrt(self.couplings.variance / self.settings.min_overlap)
        half_width += max(WINDOW_MARGIN, WINDOW_MARGIN_ACCURACIES * self.settings.accuracy)
        return self.couplings.mean - half_width, self.couplings.mean + half_width

    @cached_property
    def hardware(self) -> Hardware | None:
        """What the circuits are compiled for, if they are."""
        return self.target.find_hardware(self.qubits + 1)

    @cached_property
    def noise(self) -> cirq.NoiseModel | None:
        """What is known to act on the elementary gates."""
        if self.ideal:
            return None
        return self.hardware.noise if self.hardware else self.target.find_gate_noise()

    @cached_property
    def key(self) -> CircuitKey:
        """What a record keeps of these circuits."""
        order, version = self.choice.formula.key
        return CircuitKey(
            hamiltonian=fingerprint(self.space),
            reference=spell_reference(self.reference, self.space.orbitals),
            energy=self.couplings.mean,
            formula=version,
            order=order,
            mapping=self.settings.mapping,
            taper=self.choice.taper,
            fit=self.choice.fit,
        )

    @cached_property
    def keys(self) -> list[CircuitKey]:
        """That key, and the recorded ones that differ from it only by rounding or spelling."""
        ours = self.key.formula, self.key.taper, self.key.fit
        own = self._chooser.recorded
        return [self.key, *(key for key in own if (key.formula, key.taper, key.fit) == ours)]

    @property
    def may_decay(self) -> bool:
        """Whether the signal may decay at a rate that is not known."""
        return self.target.is_hardware and self.gates_grow

    def select_counts(self, log: CountsLog) -> list[Batch]:
        """Give the batches that this run has taken, or can use."""
        return log.select(self.keys, probes=self.probe is not None)

    def check(self) -> None:
        """Refuse a run that its device or its sampler cannot take."""
        if overload := self.find_overload():
            raise InputError(overload, key="device")
        self._check_capacity()

    def find_overload(self) -> str | None:
        """Say why the run cannot converge within its device's gate budget, if it cannot."""
        if self.hardware is None:
            return None
        test = self.test(self.choose_steps().main)
        tapered, service = self._chooser.tapered.qubits, find_limits(self.target.sampler)
        return judge_steps(test, self.hardware, self.settings, tapered, service)

    def choose_steps(self, longest: float = math.inf, earlier: Sequence[Batch] = ()) -> Steps:
        """Give the user's step, or choose steps, if possible ones that have `earlier` counts."""
        if self.probe:
            return Steps(self.probe.step, self.settings.accuracy)
        if self.settings.trotter.step != "auto":
            return Steps(self.settings.trotter.step, self.settings.accuracy)
        return self.choice.rule.choose(longest, list_taken(earlier))

    def allow_for_bias(self) -> float:
        """Give the Trotter bias that the error bars may leave out, which a fixed step has."""
        step = self.settings.trotter.step
        return 0.0 if step == "auto" else self.choice.rule.allow_for_bias(step)

    def test(self, step: float) -> HadamardTest:
        """Give the circuits at one Trotter step."""
        if step not in self._tests:
            self._tests[step] = self._build_test(replace(self.choice.formula, step=step))
        return self._tests[step]

    def expect_decay(self, step: float) -> float:
        """Give the rate at which the known noise should make the signal decay."""
        # A signal that is gone within a cycle is seen to be gone at once.
        left = max(1 - self._cycle_error(step).rate, 1 / math.e)
        rate = -math.log(left) / self.test(step).formula.time_per_cycle
        return rate + 1 / (self.target.noise.decay_time or math.inf)

    def bound_coherent_shift(self, step: float, cost: Cost) -> float:
        """Bound an energy's shift by the known noise. It may turn the branches opposite ways."""
        return 2 * self._cycle_error(step).angle / self.test(step).formula.time_per_cycle

    def bound_false_peaks(self, cost: Cost) -> float:
        """Give the overlap below which a peak may be one that the gates' errors have made."""
        return 0.0

    def describe_circuit(self, step: float) -> Circuit:
        """Give the size of the circuits at one Trotter step."""
        gates, fit = self.test(step).gates_per_step, self.choice.fit
        strings = self._chooser.tapered if self.choice.taper else self._untapered
        return Circuit(
            qubits=self.qubits,
            pauli_strings=strings.strings,
            step=step,
            two_qubit_gates_per_step=gates.two_qubit,
            rotations_per_step=gates.rotations,
            formula="factorized" if fit else "pauli",
            layers=len(fit.rotations) if fit else None,
        )

    @cached_property
    def _untapered(self) -> QubitHamiltonian:
        return qubit_hamiltonian(self.space, self.settings.mapping)

    @cached_property
    def _chooser(self) -> FormulaChooser:
        (low, high), own = self.window, list(filter(self._matches, self.recorded))
        job = self.space, self.reference, self.settings, self.target
        return FormulaChooser(*job, self._untapered, self.couplings, high - low, own)

    def _matches(self, key: CircuitKey) -> bool:
        """Tell whether a key is of these circuits, in any formula, tapered or not."""
        settings = self.settings
        if (key.order, key.mapping) != (settings.trotter.order, settings.mapping):
            return False
        if not key.is_of(self.space, settings.accuracy):
            return False
        tolerance = SAME_SHARE * settings.accuracy
        if key.energy is not None and abs(key.energy - self.couplings.mean) > tolerance:
            return False
        theirs = recall_reference(self.space, key.reference)
        return theirs is not None and abs(overlap(theirs, self.reference)) > 1 - 1e-9

    def _check_capacity(self) -> None:
        """Refuse a Hamiltonian that tapering has left too large."""
        capacity, qubits = self.target.capacity, self.qubits
        if capacity and qubits > capacity.qubits:
            size = Size("this job", self.space.orbitals, *map(len, self.reference.determinants[0]))
            state = " when tapered" if self.choice.taper else ""
            excess = (
                f"{qubits} qubits{state}, and {capacity.holder} holds at most {capacity.qubits}"
            )
            tapers = self.settings.taper is not False and not self.choice.fit
            refuse_size(capacity, size, excess, taper=tapers)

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
            elif depolarizing := self.target.noise.depolarizing:
                error = GateError(1 - survival(test.cycle_counts, depolarizing))
            elif self.hardware and self.qubits > MAX_QUBITS["density-matrix"]:
                (rate, angle), gates = self.hardware.gate_error, test.cycle_counts.two_qubit
                error = GateError(1 - (1 - rate) ** gates, angle * gates)
            else:
                error = characterize(self.noise, test.program(test.formula.time_per_cycle, 0).cycle)
            self._errors[step] = error
        return self._errors[step]


class WholeCircuitRun(ReferenceRun):
    """Its Trotter steps cost no gates, and its gate noise lowers the signal without a decay."""

    notes = (
        "compile: whole does not scale. It multiplies the evolution into a matrix, which is as "
        "hard as solving the molecule, so the run tests the device and shows no speed-up.",
    )
    gates_grow = False
    allowed_errors = WHOLE_LOSS

    def find_overload(self) -> str | None:
        if self.hardware is None or not self.target.is_device:
            return None
        return judge_whole(self.test(self.choose_steps().main), self.hardware)

    def choose_steps(self, longest: float = math.inf, earlier: Sequence[Batch] = ()) -> Steps:
        """Take a step too short to bias the energies, if double precision allows one."""
        free = None
        if self.settings.trotter.step == "auto" and not self.probe:
            formula = self.test(1.0).formula
            assert isinstance(formula, PauliFormula)
            free = choose_free_step(formula.bound_bias, self.settings.accuracy, list_taken(earlier))
        return free or super().choose_steps(longest, earlier)

    def bound_coherent_shift(self, step: float, cost: Cost) -> float:
        """Bound it by the coherent error of the longest circuit."""
        if self.noise is None or not cost.longest_time:
            return 0.0
        gates = self.test(step).program(cost.longest_time, 0).closing[:-1]
        return 2 * characterize(self.noise, gates).angle / cost.longest_time

    def bound_false_peaks(self, cost: Cost) -> float:
        angle = self.hardware.gate_error.angle if self.hardware else 0.0
        return FALSE_PEAKS * angle * math.sqrt(cost.largest_two_qubit_gates)

    def _build_test(self, formula: ProductFormula) -> HadamardTest:
        self._check_capacity()
        assert self.hardware is not None
        return CompiledWhole(formula, self.reference, self.hardware)


def plan_run(
    space: ActiveSpace,
    reference: Reference,
    settings: Settings,
    target: ExecutionTarget,
    recorded: tuple[CircuitKey, ...],
) -> ReferenceRun:
    """Give the kind of run that the target takes."""
    kind = WholeCircuitRun if target.whole else ReferenceRun
    return kind(space, reference, settings, target, recorded)
