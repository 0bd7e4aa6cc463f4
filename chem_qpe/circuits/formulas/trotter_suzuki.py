"""The Trotter-Suzuki formulas of order 1, 2 and 4 over groups of Pauli strings, and their biases.

V(t) is a sweep over the groups that move electrons, and D is the diagonal group.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from chem_qpe.circuits.formulas.product_formula import BiasModel, ProductFormula
from chem_qpe.circuits.gates import Gate, GateCounts, count_gates, scale_angles
from chem_qpe.circuits.hamiltonian import QubitHamiltonian
from chem_qpe.circuits.synthesis import synthesise
from chem_qpe.errors import InputError

# Records name the formula that their counts came from. A change to the groups, their order or the
# split of k into steps takes a new version, and the old one must stay on hand for those counts.
FORMULA_VERSION = 2
# The groups of a sweep do not commute. That adds resonances halfway between the others, with about
# this share of their strength.
SWEEP_RESONANCE = 0.05  # Empirical: benchmarks.error_bars
# Suzuki's weight p, which cancels the third-order error of five second-order steps.
_SUZUKI = 1 / (4 - 4 ** (1 / 3))


# A sweep V(t) = e^{itG_L} … e^{itG_1} over the groups that move electrons, its transpose, or
# e^{itD} of the diagonal group.
Stage = Literal["sweep", "sweep back", "diagonal"]


def _respond(step: float, gaps: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Give the bias when D and the sweeps take turns.

    A coupling v across a gap Δ moves a level by v² (step/2) cot(step·Δ/2), in place of v² / Δ.
    That has a pole wherever step·Δ is a multiple of 2π.
    """
    tangent = np.tan(angle := step * gaps / 2)
    between = SWEEP_RESONANCE * (tangent - angle)
    return strengths * (1 / gaps - step / 2 * (1 / tangent - between)).real


def _respond_at_fourth_order(step: float, gaps: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Estimate the bias of the fourth-order formula, whose error constants are near 1e-3."""
    return strengths * gaps.real**3 * step**4 / 500


# The leftover is empirical, and `benchmarks.error_bars` judges it.
_QUADRATIC = BiasModel(power=2, leftover=0.08, response=_respond)


class _UnitGates(NamedTuple):
    """A formula's gates for a time of 1, which any other time only scales."""

    basic_step: list[Gate]
    edge: list[Gate]
    cycle_counts: GateCounts
    edge_counts: GateCounts


class PauliFormula(ProductFormula):
    """A formula of sweeps and of D. A subclass is one order, and gives the class variables.

    Attributes:
        stages: The parts of a basic step, in turn. The sweeps share its time equally, as do the
            diagonal stages.
        fractions: The share of t that each basic step of a cycle takes.
        edge: The share of t for which D acts before the first cycle, and is undone after the last.
    """

    hamiltonian: QubitHamiltonian
    order: ClassVar[int] = 2
    stages: ClassVar[tuple[Stage, ...]]
    fractions: ClassVar[tuple[float, ...]] = (1.0,)
    edge: ClassVar[float] = 0.0

    @property
    def sweep_share(self) -> float:
        """The share of a basic step's time that each sweep takes."""
        return 1 / (len(self.stages) - self.stages.count("diagonal"))

    @property
    def diagonal_share(self) -> float:
        """The share that each diagonal stage takes."""
        return 1 / self.stages.count("diagonal")

    def gates(self, time: float) -> Iterator[Gate]:
        for fraction in self.fractions:
            yield from scale_angles(self._unit_gates.basic_step, fraction * time)

    def edge_gates(self, time: float) -> Iterator[Gate]:
        return scale_angles(self._unit_gates.edge, time)

    @property
    def counts(self) -> GateCounts:
        return self._unit_gates.cycle_counts

    @property
    def edge_counts(self) -> GateCounts:
        return self._unit_gates.edge_counts

    def bound_bias(self, step: float) -> float:
        """Give the most that this formula can move an energy at a short step, rounding included.

        S(t) and e^{iHt} agree to the order p, and the rest of either's Taylor series is at most
        (Λt)^(p+1) / (p+1)!, where Λ adds up the sizes of all the strings that S applies.
        """
        time, hamiltonian, order = step * self.steps_per_cycle, self.hamiltonian, self.order
        size = sum(
            abs(w) for group in hamiltonian.sweep for w in hamiltonian.encode(group).values()
        )
        size *= sum(map(abs, self.fractions))
        rest = (size * time) ** (order + 1) / math.factorial(order + 1)
        return (2 * rest + math.ulp(1) * (self.counts.depth + 1)) / time

    @cached_property
    def _unit_gates(self) -> _UnitGates:
        if isinstance(self.origin, PauliFormula):
            return self.origin._unit_gates
        *moving, diagonal = self.hamiltonian.sweep
        sweep = [(group, self.sweep_share) for group in moving]
        factors = {
            "sweep": sweep,
            "sweep back": sweep[::-1],
            "diagonal": [(diagonal, self.diagonal_share)],
        }
        product = [factor for stage in self.stages for factor in factors[stage]]
        basic_step = synthesise(product, self.hamiltonian, reversing=self.symmetric)
        ends = [(diagonal, self.edge)] if self.edge else []
        edge = synthesise(ends, self.hamiltonian, reversing=True)
        cycle_counts = count_gates(basic_step) * len(self.fractions)
        return _UnitGates(basic_step, edge, cycle_counts, count_gates(edge))


class FirstOrder(PauliFormula):
    """S(t) = e^{itD} V(t). Its leading error has no diagonal part, so its bias is quadratic."""

    stages = ("sweep", "diagonal")
    order = 1
    symmetric = False
    bias = _QUADRATIC


class Strang(PauliFormula):
    """B(t) = V(t/2)ᵀ e^{itD} V(t/2), which is order 2 in the records of version 1."""

    stages = ("sweep", "diagonal", "sweep back")
    bias = _QUADRATIC


class SecondOrder(PauliFormula):
    """S(t) = e^{itD/4} V(t/2)ᵀ e^{itD/2} V(t/2) e^{itD/4}.

    It alternates sweeps with D, so it takes one sweep for each step where B takes two. A cycle ends
    with the next one's first quarter of D.
    """

    stages = ("sweep", "diagonal", "sweep back", "diagonal")
    edge = 0.25
    steps_per_cycle = 2
    bias = _QUADRATIC


class FourthOrder(Strang):
    """S(t) = B(pt)² B((1 − 4p)t) B(pt)²."""

    order = 4
    fractions = (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)
    # With no model of its resonances, more is left over.
    bias = BiasModel(power=4, leftover=0.3, response=_respond_at_fourth_order, resonant=False)


_FORMULAS: dict[int, type[PauliFormula]] = {1: FirstOrder, 2: SecondOrder, 4: FourthOrder}


def make_formula(
    hamiltonian: QubitHamiltonian, order: int, step: float, version: int = FORMULA_VERSION
) -> PauliFormula:
    """Give the formula that a job or a record names."""
    if order not in _FORMULAS:
        raise InputError(f"there is no Trotter order {order!r}. Use 1, 2 or 4.", "trotter.order")
    formula = Strang if (order, version) == (2, 1) else _FORMULAS[order]
    return formula(hamiltonian, step)
