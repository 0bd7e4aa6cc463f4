"""One reference's run: all that is decided before its first circuit, fitted to the target."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import cirq

from chem_qpe.backends.binomial import survival
from chem_qpe.backends.density_matrix import Depolarizing
from chem_qpe.backends.devices.compiler import CompiledSteps, CompiledWhole
from chem_qpe.backends.devices.gate_errors import Flaw, gauge
from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.devices.virtual import (
    Processor,
    find_calibration,
    find_noise,
    load_processor,
)
from chem_qpe.backends.simulators import (
    MAX_QUBITS,
    Capacity,
    is_too_coarse,
    make_sampler,
    refuse_size,
)
from chem_qpe.chemistry.active_space import Size
from chem_qpe.chemistry.references import overlap, recall_reference, spell_reference
from chem_qpe.circuits.formulas.trotter import EDITION, ProductFormula
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.circuits.hamiltonian import (
    Couplings,
    QubitHamiltonian,
    couplings,
    qubit_hamiltonian,
)
from chem_qpe.qpe.counts import SAME_SHARE, Batch, Setup, fingerprint, is_of
from chem_qpe.qpe.problem import Question
from chem_qpe.qpe.step_size import StepRule, Steps, Taken, choose_free_step
from chem_qpe.qpe.target import WHOLE, Apparatus
from chem_qpe.results import Circuit

# The window is widened by this many hartree or this many accuracies, which leaves room for the
# trial step's bias, and gives a reference that is an eigenstate a window at all.
WINDOW_MARGIN = 0.08
WINDOW_MARGIN_ACCURACIES = 50
# Beyond this many orbitals, tapering lengthens the Pauli strings by more than it joins them.
TAPERED_ORBITALS = 8


@dataclass(frozen=True)
class Plan(Question):
    """A question, with the circuits, the window and the steps that follow from it.

    Attributes:
        hardware: What the circuits are compiled for, if they are.
        noise: What is known to act on their elementary gates.
    """

    edition: int = EDITION
    taper: bool = False
    hardware: Hardware | None = None
    noise: cirq.NoiseModel | None = None
    _tests: dict[float, HadamardTest] = field(default_factory=dict, init=False, repr=False)
    _flaws: dict[float, Flaw] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def hamiltonian(self) -> QubitHamiltonian:
        """H on qubits."""
        hamiltonian = qubit_hamiltonian(self.space, self.settings.mapping)
        return hamiltonian.tapered(self.reference) if self.taper else hamiltonian

    @cached_property
    def couplings(self) -> Couplings:
        """H applied once to the reference."""
        return couplings(self.hamiltonian, self.reference)

    @cached_property
    def window(self) -> tuple[float, float]:
        """The energies that a line of overlap A ≥ min_overlap can have: ⟨H⟩ ± σ/√A."""
        reach = math.sqrt(self.couplings.variance / self.settings.min_overlap)
        reach += max(WINDOW_MARGIN, WINDOW_MARGIN_ACCURACIES * self.settings.accuracy)
        return self.couplings.mean - reach, self.couplings.mean + reach

    @cached_property
    def setup(self) -> Setup:
        """What a record keeps of these circuits."""
        return Setup(
            hamiltonian=fingerprint(self.space),
            reference=spell_reference(self.reference, self.space.orbitals),
            energy=self.couplings.mean,
            formula=self.edition,
            order=self.settings.trotter.order,
            mapping=self.settings.mapping,
            taper=self.taper,
        )

    def matches(self, setup: Setup) -> bool:
        """Tell whether counts of that setup are counts of these circuits.

        They may be of any edition, and tapered or not.
        """
        ours, tolerance = self.setup, SAME_SHARE * self.settings.accuracy
        if setup.formula > EDITION or (setup.order, setup.mapping) != (ours.order, ours.mapping):
            return False
        if not is_of(setup, self.space, self.settings):
            return False
        if setup.energy is not None and abs(setup.energy - self.couplings.mean) > tolerance:
            return False
        theirs = recall_reference(self.space, setup.reference)
        return theirs is not None and abs(overlap(theirs, self.reference)) > 1 - 1e-9

    def following(self, setups: Iterable[Setup]) -> "Plan":
        """Give this plan in the edition that has counts already, and tapered as those were.

        A job's own `taper` stands, and so does that of a device, which its qubits were chosen for.
        """
        free = self.settings.taper is None and self.hardware is None
        for setup in setups:
            if (free or setup.taper == self.taper) and self.matches(setup):
                same = (setup.formula, setup.taper) == (self.edition, self.taper)
                return self if same else replace(self, edition=setup.formula, taper=setup.taper)
        return self

    def steps(self, longest: float = math.inf, batches: Iterable[Batch] = ()) -> Steps:
        """Give the user's step, or choose steps, if possible ones that have counts in `batches`."""
        trotter, (low, high) = self.settings.trotter, self.window
        if trotter.step != "auto":
            return Steps(trotter.step, self.settings.accuracy)
        taken: dict[float, Taken] = {}
        for batch in batches:
            _, main, depth = taken.get(batch.step, (0, False, 0))
            depth = max(depth, *batch.k)
            taken[batch.step] = Taken(batch.step, main or batch.purpose == "main", depth)
        accuracy = self.settings.accuracy
        if self.settings.compile == "whole":
            formula = self.test(1.0).formula
            if free := choose_free_step(formula.bound_bias, accuracy, list(taken)):
                return free
        rule = StepRule(self.couplings, order=trotter.order, accuracy=accuracy, width=high - low)
        return rule.choose(longest, list(taken.values()))

    def test(self, step: float) -> HadamardTest:
        """Give the circuits at one Trotter step."""
        if step not in self._tests:
            order = self.settings.trotter.order
            formula = ProductFormula(self.hamiltonian, order, step, self.edition)
            if self.hardware is None:
                self._tests[step] = HadamardTest(formula, self.reference)
            else:
                kind = CompiledWhole if self.settings.compile == "whole" else CompiledSteps
                self._tests[step] = kind(formula, self.reference, self.hardware)
        return self._tests[step]

    def gauge_cycle(self, step: float) -> Flaw:
        """Give the errors that the known noise makes in one Trotter cycle."""
        if step not in self._flaws:
            test = self.test(step)
            if self.noise is None or self.settings.compile == "whole":
                flaw = Flaw()
            elif depolarizing := self.settings.noise.depolarizing:
                flaw = Flaw(1 - survival(test.cycle_counts, depolarizing))
            elif self.hardware and self.hamiltonian.qubits > MAX_QUBITS["density-matrix"]:
                (rate, angle), gates = self.hardware.flaw, test.cycle_counts.two_qubit
                flaw = Flaw(1 - (1 - rate) ** gates, angle * gates)
            else:
                flaw = gauge(self.noise, test.program(test.formula.tick, 0).cycle)
            self._flaws[step] = flaw
        return self._flaws[step]

    def expect_decay(self, step: float) -> float:
        """Give the rate at which the known noise should fade the signal."""
        # One that is gone within a cycle is seen at once.
        left = max(1 - self.gauge_cycle(step).rate, 1 / math.e)
        rate = -math.log(left) / self.test(step).formula.tick
        return rate + 1 / (self.settings.noise.decay_time or math.inf)

    def describe_circuit(self, step: float) -> Circuit:
        """Give the size of the circuits at one Trotter step."""
        gates = self.test(step).gates_per_step
        return Circuit(
            qubits=self.hamiltonian.qubits,
            pauli_strings=self.hamiltonian.strings,
            step=step,
            two_qubit_gates_per_step=gates.two_qubit,
            rotations_per_step=gates.rotations,
        )


def make_plan(question: Question, apparatus: Apparatus) -> Plan:
    """Give the plan of a question on an apparatus."""
    settings = question.settings
    plan = _choose_taper(Plan(**vars(question)), apparatus)
    noise = _find_gate_noise(plan, apparatus)
    if not (apparatus.is_device(settings) or settings.compile == "whole"):
        return replace(plan, noise=noise) if noise else plan
    if settings.compile == "whole":
        check_capacity(plan, WHOLE)
    size, noise = plan.hamiltonian.qubits + 1, noise or find_noise(apparatus.sampler)
    if (device := apparatus.device) is not None:
        noise = noise or find_calibration(apparatus.sampler, device)
        hardware = Hardware(type(device).__name__, device, noise, size)
    elif settings.device is None:
        hardware = Hardware("any device", cirq.UNCONSTRAINED_DEVICE, noise, size)
    else:
        hardware = _load_hardware(settings.device, size)
        hardware = replace(hardware, noise=noise) if noise else hardware
    return replace(plan, hardware=hardware, noise=hardware.noise)


def check_capacity(plan: Plan, capacity: Capacity | None) -> None:
    """Refuse a Hamiltonian that tapering has left too large."""
    if capacity and (qubits := plan.hamiltonian.qubits) > capacity.qubits:
        size = Size("this job", plan.space.orbitals, *map(len, plan.reference.determinants[0]))
        state = " when tapered" if plan.taper else ""
        excess = f"{qubits} qubits{state}, and {capacity.holder} holds at most {capacity.qubits}"
        refuse_size(capacity, size, excess, taper=plan.settings.taper is not False)


def choose_sampler(plan: Plan, apparatus: Apparatus, seed: int) -> cirq.Sampler:
    """Give the caller's sampler, or make the backend."""
    if apparatus.sampler is not None:
        return apparatus.sampler
    settings, backend = plan.settings, apparatus.backend(plan.settings)
    if is_too_coarse(backend, settings.accuracy):
        backend = "cirq"
    return make_sampler(backend, seed=seed, noise_model=plan.noise, **settings.noise.model_dump())


def _find_gate_noise(plan: Plan, apparatus: Apparatus) -> cirq.NoiseModel | None:
    """Give the noise on the gates that the caller has set for a sampler of ours."""
    if apparatus.noise_model is not None:
        return cirq.NoiseModel.from_noise_model_like(apparatus.noise_model)
    if depolarizing := plan.settings.noise.depolarizing:
        return Depolarizing(depolarizing)
    return None


def _choose_taper(plan: Plan, apparatus: Apparatus) -> Plan:
    """Taper where that is needed or saves gates. A job without `states` keeps its qubits."""
    settings, orbitals = plan.settings, plan.space.orbitals
    if settings.taper is not None:
        return replace(plan, taper=settings.taper)
    tapered, capacity = replace(plan, taper=True), apparatus.capacity(settings)
    noisy = apparatus.is_device(settings) or apparatus.noise_model is not None
    if noisy or settings.compile == "whole" or (capacity and 2 * orbitals > capacity.qubits):
        return tapered
    if settings.states and orbitals <= TAPERED_ORBITALS:
        return min(plan, tapered, key=lambda each: each.test(1.0).formula.counts.two_qubit)
    return plan


@cache
def _load_hardware(name: Processor, size: int) -> Hardware:
    return Hardware(name, *load_processor(name), size)
