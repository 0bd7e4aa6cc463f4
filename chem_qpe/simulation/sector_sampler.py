"""The default sampler: the circuit's own product formula, run on determinants."""

import cmath
import math

import cirq

from chem_qpe.chemistry.space import Reference
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.circuits.trotter import ProductFormula
from chem_qpe.simulation.binomial import BinomialSampler, Seed
from chem_qpe.simulation.propagation import Signal

# A run goes back and forth between at most a fine step and a coarse one.
SIGNALS_KEPT = 2


class SectorSampler(BinomialSampler):
    """Runs Hadamard tests in the symmetry sector of their reference.

    With a `decay_time` τ, the signal is g(k) e^{−|k|/τ}.
    """

    def __init__(self, seed: Seed = None, *, decay_time: float | None = None) -> None:
        super().__init__(seed)
        self._decay_time = math.inf if decay_time is None else decay_time
        self._signals: dict[tuple[ProductFormula, Reference], Signal] = {}

    def _simulate(self, circuit: cirq.AbstractCircuit, contents: Contents) -> float:
        signal = self._signal(contents.formula, contents.reference)(contents.k)
        decay = math.exp(-abs(contents.k) / self._decay_time)
        return (1 + decay * (cmath.exp(-1j * contents.angle) * signal).real) / 2

    def _signal(self, formula: ProductFormula, reference: Reference) -> Signal:
        key = formula, reference
        if key not in self._signals:
            if len(self._signals) == SIGNALS_KEPT:
                del self._signals[next(iter(self._signals))]
            self._signals[key] = Signal(formula, reference)
        return self._signals[key]
