"""Choose a reference's product formula: Pauli strings, tapered or not, or so many layers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Reference
from chem_qpe.chemistry.mean_field import to_occupations
from chem_qpe.chemistry.start_states.expected_states import ExpectedStates, expect_states
from chem_qpe.circuits.formulas.factorization import Factorizer, Layers
from chem_qpe.circuits.formulas.factorized import (
    FACTORIZED_KEY,
    FactorizedFormula,
    FactorizedHamiltonian,
    count_cycle,
    factorize,
)
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import FORMULA_VERSION, make_formula
from chem_qpe.circuits.hamiltonian import (
    LEADING_DETERMINANTS,
    Couplings,
    QubitHamiltonian,
    couplings,
)
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import CircuitKey, StoredFit
from chem_qpe.qpe.planning.couplings import (
    CouplingSpectrum,
    allow_for_fit,
    bin_layers,
    bin_strings,
    couple_layers,
    order_layers,
)
from chem_qpe.qpe.planning.step_size import KEPT_SLACK, MAX_TURN, RATIOS, StepRule
from chem_qpe.qpe.target import ExecutionTarget

# Beyond this many orbitals, tapering lengthens the Pauli strings by more than it joins them.
TAPERED_ORBITALS = 8
# The share of the accuracy that the error of a factorisation may take.
FIT_SHARE = 0.46  # Empirical: benchmarks.answer_cost
# In atomic units: the mean time of a shot, over which a circuit's fixed gates are spread.
TYPICAL_TIME = 10.0  # Empirical: benchmarks.answer_cost
# In hartree: a stored fit is of these integrals if its residual has the stored norm to this much.
_SAME_RESIDUAL = 1e-5

# So the references of one space share its fits.
_FACTORIZERS = WeakKeyDictionary[ActiveSpace, Factorizer]()


class FormulaChoice(NamedTuple):
    """A formula at a step of 1, the rule for its steps, and what a record keeps of it."""

    formula: ProductFormula
    rule: StepRule
    taper: bool = False
    fit: StoredFit | None = None


@dataclass(frozen=True, eq=False)
class FormulaChooser:
    """What the choice depends on.

    Attributes:
        hamiltonian: H on qubits, not tapered.
        couplings: That H applied to the reference.
        width: That of the window.
        recorded: The keys of this reference that have counts, in any formula.
    """

    space: ActiveSpace
    reference: Reference
    settings: Settings
    target: ExecutionTarget
    hamiltonian: QubitHamiltonian
    couplings: Couplings
    width: float
    recorded: Sequence[CircuitKey]

    def choose(self) -> FormulaChoice:
        """Take the first formula with counts that will do, or else that of the fewest gates."""
        named = self.settings.trotter.formula
        may_factorize = self.settings.may_factorize and not (named == "auto" and self._must_taper)
        # A job's own `taper` stands, and so does a device's, which its qubits were chosen for.
        free = self.settings.taper is None and not self.target.compiles
        for key in self.recorded:
            if key.fit is None and named != "factorized" and key.formula <= FORMULA_VERSION:
                if free or key.taper == self._prefers_taper:
                    return self._use_strings(key.taper, key.formula)
            elif may_factorize and (recalled := self._recall(key)):
                return recalled
        if may_factorize and (factorized := self._find_layers(must=named == "factorized")):
            return factorized
        return self._strings

    @cached_property
    def tapered(self) -> QubitHamiltonian:
        """H with a qubit less for each symmetry."""
        return self.hamiltonian.tapered(self.reference)

    @cached_property
    def _expected(self) -> ExpectedStates:
        return expect_states(self.space, self.reference, self.settings.min_overlap)

    @property
    def _must_taper(self) -> bool:
        """Whether the job is noisy, or too large for all its qubits."""
        target, qubits = self.target, 2 * self.space.orbitals
        too_large = target.capacity is not None and qubits > target.capacity.qubits
        return too_large or target.compiles or target.noise_model is not None

    @cached_property
    def _prefers_taper(self) -> bool:
        """A job without `states` keeps its qubits if it can."""
        settings = self.settings
        if settings.taper is not None:
            return settings.taper
        if self._must_taper or not settings.states or self.space.orbitals > TAPERED_ORBITALS:
            return self._must_taper
        tapered, untapered = (
            make_formula(hamiltonian, settings.trotter.order, 1.0).counts.two_qubit
            for hamiltonian in (self.tapered, self.hamiltonian)
        )
        return tapered < untapered

    @cached_property
    def _strings(self) -> FormulaChoice:
        return self._use_strings(self._prefers_taper, FORMULA_VERSION)

    def _use_strings(self, taper: bool, version: int) -> FormulaChoice:
        """A weak peak's state has couplings of its own, which may be far stronger."""
        hamiltonian = self.tapered if taper else self.hamiltonian
        formula, states = make_formula(hamiltonian, self.settings.trotter.order, 1.0, version), []
        if self.settings.min_overlap <= 0.5:
            states = self._expected.list_leading(self.space.orbitals, LEADING_DETERMINANTS)
        spectrum = bin_strings([self.couplings, *(couplings(self.hamiltonian, s) for s in states)])
        return FormulaChoice(formula, self._make_rule(formula, spectrum), taper)

    def _find_layers(self, *, must: bool) -> FormulaChoice | None:
        """Take the first fit that is close enough, unless Pauli strings would take fewer gates."""
        leading = self.reference.determinants[np.abs(self.reference.coefficients).round(9).argmax()]
        occupations = to_occupations(leading, self.space.orbitals)
        if not must and not self._could_win(2):
            return None
        for layers in self._factorizer.list_fits():
            if not must and not self._could_win(len(layers.rotations)):
                return None
            fitted = factorize(self.space, self._factorizer, layers, occupations)
            if allow_for_fit(fitted.residual, self._expected) <= FIT_SHARE * self.settings.accuracy:
                break
        order = order_layers(couple_layers(fitted, self._expected), self._expected)
        rotations, couplings = (part[order].tolist() for part in layers)
        stored = StoredFit(rotations, couplings, occupations.tolist(), _measure_residual(fitted))
        choice = self._use_layers(stored, self._restore(stored))
        return choice if must or self._beats_strings(choice.rule.cost * _pace(choice)) else None

    def _recall(self, key: CircuitKey) -> FormulaChoice | None:
        """Go on with a stored fit, if it is one of these integrals, and still close enough."""
        stored, known = key.fit, key.formula == FACTORIZED_KEY.version
        if not (stored and known) or len(stored.occupations) != self.space.orbitals:
            return None
        fitted = self._restore(stored)
        if abs(_measure_residual(fitted) - stored.residual) > _SAME_RESIDUAL:
            return None
        choice = self._use_layers(stored, fitted)
        close = choice.rule.fit_error <= KEPT_SLACK * FIT_SHARE * self.settings.accuracy
        return choice if close else None

    def _restore(self, stored: StoredFit) -> FactorizedHamiltonian:
        layers = Layers(np.array(stored.rotations), np.array(stored.couplings))
        return factorize(self.space, self._factorizer, layers, np.array(stored.occupations))

    def _use_layers(self, stored: StoredFit, fitted: FactorizedHamiltonian) -> FormulaChoice:
        formula = FactorizedFormula(fitted, 1.0, FACTORIZED_KEY)
        spectrum = bin_layers(couple_layers(fitted, self._expected), self._expected)
        error = allow_for_fit(fitted.residual, self._expected)
        return FormulaChoice(formula, self._make_rule(formula, spectrum, error), fit=stored)

    def _could_win(self, layers: int) -> bool:
        """Tell whether so many layers would, at the longest step that the window allows."""
        step = MAX_TURN / max(self.width, 1) / math.sqrt(RATIOS[0])
        cycle = count_cycle(self.space.orbitals, layers)
        return self._beats_strings(cycle / 4 / step / self.settings.accuracy)

    def _beats_strings(self, gates: float) -> bool:
        """Large molecules are spared the synthesis, since each string takes over half a CNOT."""
        least = (
            sum(len(group.z) for group in self.hamiltonian.sweep) / 2 * (not self._strings.taper)
        )
        cost = self._strings.rule.cost
        return gates < least * cost or gates < _pace(self._strings) * cost

    def _make_rule(
        self, formula: ProductFormula, spectrum: CouplingSpectrum, fit_error: float = 0.0
    ) -> StepRule:
        accuracy = self.settings.accuracy
        return StepRule(
            spectrum, formula.bias, accuracy=accuracy, width=self.width, fit_error=fit_error
        )

    @property
    def _factorizer(self) -> Factorizer:
        if self.space not in _FACTORIZERS:
            _FACTORIZERS[self.space] = Factorizer(self.space)
        return _FACTORIZERS[self.space]


def _pace(choice: FormulaChoice) -> float:
    """Give the CNOTs that add one step to the time, with a share of a circuit's fixed ones."""
    formula = choice.formula
    cycle = formula.counts.two_qubit
    fixed = cycle / 2 + 3 * formula.edge_counts.two_qubit + formula.end_counts.two_qubit
    return cycle / formula.time_per_cycle + fixed * choice.rule.fresh.main / TYPICAL_TIME


def _measure_residual(fitted: FactorizedHamiltonian) -> float:
    return float(np.linalg.norm(fitted.residual.two_body))
