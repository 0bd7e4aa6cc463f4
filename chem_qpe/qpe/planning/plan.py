"""One reference's plan: its window, its formula and layers, and the rule for its steps.

A plan is a function of the Hamiltonian, the reference and the job. It sees no counts.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chem_qpe.backends.devices.compiler import CompiledSteps
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS
from chem_qpe.chemistry.start_states.reference import Moments, Reference
from chem_qpe.circuits.formulas.factorization import FEWEST_LAYERS
from chem_qpe.circuits.formulas.factorized import (
    FACTORIZED_VERSION,
    FactorizedFormula,
    count_cycle,
    factorize,
)
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import FORMULA_VERSION
from chem_qpe.circuits.hamiltonian import Couplings, couplings
from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import FactorizedSpec, FormulaSpec, PauliSpec, StoredFit
from chem_qpe.qpe.planning.couplings import (
    bin_layers,
    bin_strings,
    order_layers,
)
from chem_qpe.qpe.planning.formula_builder import FormulaBuilder
from chem_qpe.qpe.planning.predictors import Predictor
from chem_qpe.qpe.planning.step_size import MAX_TURN, RATIOS, StepRule
from chem_qpe.qpe.target import ExecutionTarget

# The window is widened by this many hartree or this many accuracies, which leaves room for the
# coarse step's bias, and gives a reference that is an eigenstate a window at all.
WINDOW_MARGIN = 0.08  # Empirical: benchmarks.error_bars
WINDOW_MARGIN_ACCURACIES = 50  # Empirical: benchmarks.error_bars
# Beyond this many orbitals, tapering lengthens the Pauli strings by more than it joins them.
TAPERED_ORBITALS = 8
# The share of the accuracy that the error of a factorisation may take.
FIT_SHARE = 0.46  # Empirical: benchmarks.answer_cost
# In atomic units: the mean time of a shot, over which a circuit's fixed gates are spread.
TYPICAL_TIME = 10.0  # Empirical: benchmarks.answer_cost


class Plan(NamedTuple):
    """A formula as a record names it, that formula at a step of 1, and the rule for its steps."""

    spec: FormulaSpec
    formula: ProductFormula
    rule: StepRule

    @property
    def gates_per_step(self) -> float:
        """The CNOTs that add one step to the time, with a share of a circuit's fixed ones."""
        formula, cycle = self.formula, self.formula.counts.two_qubit
        fixed = cycle / 2 + 3 * formula.edge_counts.two_qubit + formula.end_counts.two_qubit
        return cycle / formula.time_per_cycle + fixed * self.rule.fresh.main / TYPICAL_TIME


def find_window(moments: Moments, settings: Settings) -> tuple[float, float]:
    """Give the energies that a state of overlap A ≥ min_overlap can have: ⟨H⟩ ± σ/√A."""
    half_width = math.sqrt(moments.variance / settings.min_overlap)
    half_width += max(WINDOW_MARGIN, WINDOW_MARGIN_ACCURACIES * settings.accuracy)
    return moments.mean - half_width, moments.mean + half_width


@dataclass(frozen=True, eq=False)
class Planner:
    """Gives the plan of the fewest gates, or that of a given formula."""

    builder: FormulaBuilder
    reference: Reference
    moments: Moments
    predictor: Predictor
    settings: Settings
    target: ExecutionTarget

    def choose(self) -> Plan:
        """Take the formula that the job names, or else that of the fewest gates."""
        must = self.settings.trotter.formula == "factorized" or self._is_large
        return (self._may_factorize and self._find_layers(must=must)) or self._strings

    def allows(self, spec: FormulaSpec) -> bool:
        """Tell whether the job may use a formula, though it may not be the cheapest."""
        settings = self.settings
        if isinstance(spec, FactorizedSpec):
            return self._may_factorize and spec.version == FACTORIZED_VERSION
        # A job's own `taper` stands, and so does a device's, which its qubits were chosen for.
        free = settings.taper is None and not self.target.compiles
        return (
            (spec.order, spec.mapping) == (settings.trotter.order, settings.mapping)
            and settings.trotter.formula != "factorized"
            and spec.version <= FORMULA_VERSION
            and (free or spec.taper == self._prefers_taper)
        )

    def plan(self, spec: FormulaSpec) -> Plan:
        """Predict the bias of a formula, in every state that the run is expected to list."""
        formula, error = self.builder.build(spec, self.reference), 0.0
        if isinstance(formula, FactorizedFormula):
            fitted = formula.hamiltonian
            spectrum = bin_layers(*self.predictor.couple_layers(fitted))
            error = self.predictor.allow_for_fit(fitted.residual)
        else:
            spectrum = bin_strings(list(self._couple_strings()))
        accuracy, width = self.settings.accuracy, self._width
        rule = StepRule(spectrum, formula.bias, accuracy=accuracy, width=width, fit_error=error)
        return Plan(spec, formula, rule)

    def _couple_strings(self) -> Iterator[Couplings]:
        """Give the Pauli strings' couplings, which may be far stronger for a weak peak's state."""
        hamiltonian = self.builder.qubit_hamiltonian
        yield couplings(hamiltonian, self.reference, self.moments.mean)
        if self.settings.min_overlap <= 0.5:
            for state in self.predictor.list_leading():
                yield couplings(hamiltonian, state, state.find_moments(self.builder.space).mean)

    @property
    def _width(self) -> float:
        return float(np.ptp(find_window(self.moments, self.settings)))

    @property
    def _is_large(self) -> bool:
        return self.reference.orbitals > MAX_MASK_ORBITALS

    @property
    def _may_factorize(self) -> bool:
        automatic = self.settings.trotter.formula == "auto"
        return self.settings.may_factorize and (
            self._is_routed or not (automatic and self._must_taper)
        )

    @property
    def _is_routed(self) -> bool:
        """Whether Trotter steps are compiled for a device, and either formula could run there."""
        target, qubits = self.target, 2 * self.reference.orbitals
        fits = target.is_hardware or target.capacity is None or qubits <= target.capacity.qubits
        return target.is_device and not target.whole and fits

    @property
    def _must_taper(self) -> bool:
        return self.target.must_taper(self.reference.orbitals)

    @cached_property
    def _prefers_taper(self) -> bool:
        """Whether the job says so, or must, or the Pauli formula has fewer CNOTs that way."""
        settings = self.settings
        if settings.taper is not None:
            return settings.taper
        reference = self.reference
        if self._must_taper or reference.orbitals > TAPERED_ORBITALS or not reference.tapers:
            return self._must_taper
        tapered, untapered = (
            self.builder.build(self._name_strings(taper), self.reference).counts.two_qubit
            for taper in (True, False)
        )
        return tapered < untapered

    def _name_strings(self, taper: bool) -> PauliSpec:
        return PauliSpec(FORMULA_VERSION, self.settings.trotter.order, self.settings.mapping, taper)

    @cached_property
    def _strings(self) -> Plan:
        return self.plan(self._name_strings(self._prefers_taper))

    def _find_layers(self, *, must: bool) -> Plan | None:
        """Take the first fit that is close enough, unless Pauli strings would take fewer gates."""
        builder, occupations = self.builder, self.predictor.occupations
        if not must and not self._could_win(FEWEST_LAYERS):
            return None
        for layers in builder.factorizer.list_fits():
            if not must and not self._could_win(len(layers.rotations)):
                return None
            fitted = factorize(builder.space, builder.factorizer, layers, occupations)
            error, most = (
                self.predictor.allow_for_fit(fitted.residual),
                FIT_SHARE * self.settings.accuracy,
            )
            if self._is_large:
                logging.getLogger("chem_qpe").warning(
                    f"With {len(layers.rotations)} layers the factorization's error is "
                    f"{1e3 * error:.2g} mHa, and {1e3 * most:.2g} mHa is allowed."
                )
            if error <= most:
                break
        order = order_layers(*self.predictor.couple_layers(fitted))
        rotations, strengths = (part[order].tolist() for part in layers)
        fit = StoredFit(rotations, strengths, occupations.tolist(), fitted.misfit)
        plan = self.plan(FactorizedSpec(FACTORIZED_VERSION, fit))
        return plan if must or self._beats_strings(self._count_gates(plan)) else None

    def _count_gates(self, plan: Plan) -> float:
        """Give what a run's gates are proportional to. A device's are counted once compiled."""
        gates, cycle = plan.rule.fresh.cost * plan.gates_per_step, plan.formula.counts.two_qubit
        if not (self._is_routed and cycle):
            return gates
        try:
            hardware = self.target.find_hardware(plan.formula.hamiltonian.qubits + 1)
            assert hardware is not None
            test = CompiledSteps(
                plan.formula.at_step(plan.rule.fresh.main), self.reference, hardware
            )
            return gates * test.cycle_counts.two_qubit / cycle
        except InputError:  # The device has too few qubits, or the cycle is too long to route.
            return math.inf

    @cached_property
    def _strings_gates(self) -> float:
        return self._count_gates(self._strings)

    def _could_win(self, layers: int) -> bool:
        """Tell whether so many layers beat Pauli strings at the longest step of this window."""
        cycle = count_cycle(self.reference.orbitals, layers)
        return self._beats_strings(cycle / 4 * self._least_cost)

    @property
    def _least_cost(self) -> float:
        """The `Steps.cost` that no formula falls below."""
        return max(self._width, 1) * math.sqrt(RATIOS[0]) / MAX_TURN / self.settings.accuracy

    def _beats_strings(self, gates: float) -> bool:
        """Large molecules are spared the strings and their gates, since each takes half a CNOT."""
        least = self.builder.strings / 2 * (not self._prefers_taper)
        return (
            gates < least * self._least_cost
            or gates < least * self._strings.rule.fresh.cost
            or gates < self._strings_gates
        )
