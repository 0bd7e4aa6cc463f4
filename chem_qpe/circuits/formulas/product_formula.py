"""What every product formula offers: its stages, its gates, and a model of its bias."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from chem_qpe.circuits.gates import Gate, GateCounts, Powers, apply_gates, count_gates, scale_angles
from chem_qpe.circuits.hamiltonian import QubitHamiltonian
from chem_qpe.circuits.synthesis import synthesise
from chem_qpe.errors import InputError

# A time this many cycles from a whole number of them is one: far above double rounding.
_WHOLE = 1e-9

# A sweep V(t) = e^{itG_L} … e^{itG_1} over the groups that move electrons, its transpose, or
# e^{itD} of the diagonal group.
Stage = Literal["sweep", "sweep back", "diagonal"]


class BiasModel(NamedTuple):
    """How a formula shifts an energy. It guides the choice of steps; the bias itself is measured.

    Attributes:
        power: The bias grows as this power of the step.
        constant: A coupling v across a gap Δ adds about constant × v² Δ^(power − 1) step^power.
        leftover: The share of a subtracted bias that stays in the error bar, for higher powers.
        response: Gives the bias of a unit coupling from the step and the gaps, with its resonances.
            None if they are not modelled.
    """

    power: int
    constant: float
    leftover: float
    response: Callable[[float, np.ndarray], np.ndarray] | None


class FormulaKey(NamedTuple):
    """What a record knows a formula by."""

    order: int
    version: int


class _UnitGates(NamedTuple):
    """A formula's gates for a time of 1, which any other time only scales."""

    basic_step: list[Gate]
    edge: list[Gate]
    cycle_counts: GateCounts
    edge_counts: GateCounts


# So the formulas of one Hamiltonian share them, whatever their steps.
_SYNTHESISED = WeakKeyDictionary[QubitHamiltonian, dict[FormulaKey, _UnitGates]]()


@dataclass(frozen=True, eq=False)
class ProductFormula:
    """A cycle S(t) ≈ e^{+i(H − constant)t}, which circuits repeat under one control qubit.

    A subclass is one formula, and gives the class variables.

    Attributes:
        step: The time that D acts for between sweeps, which most of the error comes from.
        stages: Those of a basic step, in turn. Its sweeps share its time equally, and so do its
            diagonal stages.
        fractions: The share of t that each basic step of a cycle takes.
        edge: The share of t for which D acts before the first cycle, and is undone after the last.
        steps_per_cycle: t over the step.
        symmetric: Whether S(−t) = S(t)⁻¹. The control then chooses between the two, which puts its
            branches 2t apart for the price of t. Otherwise it chooses between S(t) and nothing.
    """

    hamiltonian: QubitHamiltonian
    step: float
    key: FormulaKey

    stages: ClassVar[tuple[Stage, ...]]
    bias: ClassVar[BiasModel]
    fractions: ClassVar[tuple[float, ...]] = (1.0,)
    edge: ClassVar[float] = 0.0
    steps_per_cycle: ClassVar[int] = 1
    symmetric: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 < self.step < math.inf:
            raise InputError(
                f"the Trotter step must be a positive time, not {self.step!r}.", key="trotter.step"
            )

    @property
    def sweep_share(self) -> float:
        """The share of a basic step's time that each sweep takes."""
        return 1 / (len(self.stages) - self.stages.count("diagonal"))

    @property
    def diagonal_share(self) -> float:
        """The share that each diagonal stage takes."""
        return 1 / self.stages.count("diagonal")

    @property
    def cycle(self) -> float:
        """The time t of the S(t) that circuits repeat."""
        return self.step * self.steps_per_cycle

    @property
    def time_per_cycle(self) -> float:
        """What one cycle adds to the evolution time k."""
        return 2 * self.cycle if self.symmetric else self.cycle

    def split(self, k: float) -> tuple[int, float]:
        """Return the number of whole cycles that reach |k|, and the length of one shorter cycle.

        Holding the step fixed keeps the signal a sum of the same peaks at every k.
        """
        cycles = abs(k) / self.time_per_cycle
        if cycles > 0.5 and abs(cycles - round(cycles)) < _WHOLE:
            return round(cycles), 0.0
        whole, rest = divmod(abs(k), self.time_per_cycle)
        return int(whole), rest * self.cycle / self.time_per_cycle

    def gates(self, time: float) -> Iterator[Gate]:
        """Yield the gates of one controlled cycle. The control is the last qubit.

        n of them give S(time)ⁿ when they follow `edge_gates(time)` and precede `edge_gates(-time)`.
        """
        for fraction in self.fractions:
            yield from scale_angles(self._unit_gates.basic_step, fraction * time)

    def edge_gates(self, time: float) -> Iterator[Gate]:
        """Yield the controlled e^{i·edge·time·D}."""
        return scale_angles(self._unit_gates.edge, time)

    def bound_bias(self, step: float) -> float:
        """Give the most that this formula can move an energy at a short step, rounding included.

        S(t) and e^{iHt} agree to the order p, and the rest of either's Taylor series is at most
        (Λt)^(p+1) / (p+1)!, where Λ adds up the sizes of all the strings that S applies.
        """
        time, hamiltonian, order = step * self.steps_per_cycle, self.hamiltonian, self.key.order
        size = sum(
            abs(w) for group in hamiltonian.sweep for w in hamiltonian.encode(group).values()
        )
        size *= sum(map(abs, self.fractions))
        rest = (size * time) ** (order + 1) / math.factorial(order + 1)
        return (2 * rest + math.ulp(1) * (self.counts.depth + 1)) / time

    @property
    def counts(self) -> GateCounts:
        """The cost of one controlled cycle, of any length."""
        return self._unit_gates.cycle_counts

    @property
    def edge_counts(self) -> GateCounts:
        """The cost of one edge."""
        return self._unit_gates.edge_counts

    @cached_property
    def powers(self) -> Powers:
        """The matrix of a whole controlled cycle, made from its gates. For few qubits only."""
        identity = np.eye(2 << self.hamiltonian.qubits, dtype=np.complex128)
        return Powers(apply_gates(self.gates(self.cycle), identity))

    @cached_property
    def _unit_gates(self) -> _UnitGates:
        known = _SYNTHESISED.setdefault(self.hamiltonian, {})
        if self.key not in known:
            known[self.key] = self._synthesise()
        return known[self.key]

    def _synthesise(self) -> _UnitGates:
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
