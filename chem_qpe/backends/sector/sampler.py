"""The default sampler: the circuit's own product formula, run on the reference's sector."""

import cmath
from functools import cached_property

import numpy as np

from chem_qpe.backends.base import SignalSampler
from chem_qpe.backends.sector.factorized import FactorizedPropagator
from chem_qpe.backends.sector.pauli import PauliPropagator
from chem_qpe.backends.sector.propagator import Propagator
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.factorized import FactorizedFormula
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.circuits.gates import Amplitudes, Powers
from chem_qpe.circuits.hadamard_test import Contents

# Up to here, squaring the matrix of a step costs less than the few thousand steps of one run.
MAX_MATRIX_DETERMINANTS = 400
# Holds some 40 states of H12, or 500 of H10.
CHECKPOINT_BYTES = 256 * 2**20
# A run goes back and forth between at most a fine step and a coarse one.
SIGNALS_KEPT = 2


def make_propagator(
    formula: ProductFormula, reference: Reference, like: Propagator | None = None
) -> Propagator:
    """Give the simulation that suits a formula. `like` is one that differs only in its step."""
    if isinstance(formula, FactorizedFormula):
        return FactorizedPropagator(formula, reference)
    assert isinstance(formula, PauliFormula)
    return PauliPropagator(formula, reference, like if isinstance(like, PauliPropagator) else None)


class Signal:
    """g(k), as the gates of the Hadamard test would give it."""

    def __init__(
        self, formula: ProductFormula, reference: Reference, like: Propagator | None = None
    ) -> None:
        self.propagator = make_propagator(formula, reference, like)
        small = len(self.propagator.start) <= MAX_MATRIX_DETERMINANTS
        starts = self.propagator.list_starts()
        self._parts = [(_Squaring if small else _Stepping)(self.propagator, x) for x in starts]
        self._latest = 0.0, 1.0 + 0.0j

    def __call__(self, k: float) -> complex:
        """Return g(k). A large sector is quickest at whole cycles, or else by rising |k|."""
        if abs(k) != self._latest[0]:
            self._latest = abs(k), self._evaluate(abs(k))
        return self._latest[1] if k >= 0 else self._latest[1].conjugate()

    def _evaluate(self, k: float) -> complex:
        propagator, formula = self.propagator, self.propagator.formula
        whole, rest = formula.split(k)
        overlap = sum(
            propagator.overlap(propagator.advance(part.state_after(whole), rest), part.start)
            if rest
            else part.overlap_after(whole)
            for part in self._parts
        )
        return cmath.exp(1j * formula.hamiltonian.constant * k) * overlap


class _Squaring:
    """Reaches any number of whole cycles at once, by powers of the matrix of one."""

    def __init__(self, propagator: Propagator, start: Amplitudes) -> None:
        self._propagator, self.start = propagator, start
        identity = np.eye(len(propagator.start), dtype=np.complex128)
        self._powers = Powers(propagator.advance(identity, propagator.formula.cycle).T)

    def state_after(self, cycles: int) -> Amplitudes:
        return self._powers.apply(cycles, self.start)

    def overlap_after(self, cycles: int) -> complex:
        return self._propagator.overlap(self.state_after(cycles), self.start)


class _Stepping:
    """Takes whole cycles one by one. It keeps each overlap, and checkpoints to start again from."""

    def __init__(self, propagator: Propagator, start: Amplitudes) -> None:
        self._propagator, self.start = propagator, start
        self._capacity = max(2, CHECKPOINT_BYTES // start.nbytes)
        self._checkpoints = [start]  # The states after 0, spacing, 2 × spacing, … cycles.
        self._spacing = 8
        self._overlaps = [propagator.overlap(start, start)]
        self._latest = 0, start

    def state_after(self, cycles: int) -> Amplitudes:
        index = min(cycles // self._spacing, len(self._checkpoints) - 1)
        done, state = index * self._spacing, self._checkpoints[index]
        if done < self._latest[0] <= cycles:
            done, state = self._latest
        while done < cycles:
            done, state = done + 1, self._propagator.advance(state, self._propagator.formula.cycle)
            if done == len(self._overlaps):
                self._keep(done, state)
        self._latest = done, state
        return state

    def overlap_after(self, cycles: int) -> complex:
        if cycles >= len(self._overlaps):
            self.state_after(cycles)
        return self._overlaps[cycles]

    def _keep(self, done: int, state: Amplitudes) -> None:
        self._overlaps.append(self._propagator.overlap(state, self.start))
        if done % self._spacing == 0:
            self._checkpoints.append(state)
        if len(self._checkpoints) > self._capacity:
            self._checkpoints = self._checkpoints[::2]
            self._spacing *= 2


class SectorSampler(SignalSampler):
    """Runs Hadamard tests in the symmetry sector of their reference."""

    def _signal(self, contents: Contents) -> complex:
        formula, reference = key = contents.evolution.formula, contents.preparation.reference
        if key not in self._signals:
            alike = [
                signal.propagator
                for (other, start), signal in self._signals.items()
                if start == reference and other.origin is (formula.origin or formula)
            ]
            if len(self._signals) == SIGNALS_KEPT:
                del self._signals[next(iter(self._signals))]
            self._signals[key] = Signal(formula, reference, *alike[:1])
        return self._signals[key](contents.k)

    @cached_property
    def _signals(self) -> dict[tuple[ProductFormula, Reference], Signal]:
        return {}
