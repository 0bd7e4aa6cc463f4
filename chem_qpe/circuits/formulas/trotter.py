"""Product formulas of order 1, 2 and 4 under one control qubit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chem_qpe.circuits.gates import Gate, GateCounts, Powers, apply_gates, count_gates, scale_angles
from chem_qpe.circuits.hamiltonian import QubitHamiltonian
from chem_qpe.circuits.synthesis import synthesise
from chem_qpe.errors import InputError

# Records name the formula that their counts came from. A change to the groups, their order or the
# split of k into steps takes a new edition, and the old one must stay on hand for those counts.
# Edition 1 does not alternate at order 2.
EDITION = 2
# A time this many cycles from a whole number of them is one, up to rounding.
_WHOLE = 1e-9
# Suzuki's weight, which cancels the third-order error of five second-order steps.
_SUZUKI = 1 / (4 - 4 ** (1 / 3))

# For each order, the fractions of a step that its basic steps take.
FRACTIONS = {1: (1.0,), 2: (1.0,), 4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)}


@dataclass(frozen=True, eq=False)
class ProductFormula:
    """S(t) ≈ e^{+i(H − constant)t}, from the groups G_1 … G_L and the diagonal group D.

        V(t) = e^{itG_L} … e^{itG_1}                         a sweep
        S_1(t) = e^{itD} V(t)
        B(t) = V(t/2)ᵀ e^{itD} V(t/2)
        S_2(t) = e^{itD/4} V(t/2)ᵀ e^{itD/2} V(t/2) e^{itD/4}   or B(t) in edition 1
        S_4(t) = B(pt)² B((1 − 4p)t) B(pt)²

    Most of the error comes from the time that D acts for between sweeps, which is the `step`. S_2
    alternates sweeps with D, so it takes one sweep for each step where B takes two.

    A symmetric formula has S(−t) = S(t)⁻¹. Its control chooses between S(t) and S(−t), which puts
    the two branches 2t apart for the price of t. At order 1 it chooses between S(t) and nothing.
    """

    hamiltonian: QubitHamiltonian
    order: int
    step: float
    edition: int = EDITION

    def __post_init__(self) -> None:
        if self.order not in FRACTIONS:
            raise InputError(
                f"there is no Trotter order {self.order!r}. Use 1, 2 or 4.", key="trotter.order"
            )
        if not 0 < self.step < math.inf:
            raise InputError(
                f"the Trotter step must be a positive time, not {self.step!r}.", key="trotter.step"
            )

    @property
    def symmetric(self) -> bool:
        """Whether the control chooses the direction of time."""
        return self.order > 1

    @property
    def alternates(self) -> bool:
        """Whether S spans two steps, and begins and ends with a quarter of D."""
        return self.order == 2 and self.edition > 1

    @property
    def cycle(self) -> float:
        """The time t of the S(t) that circuits repeat."""
        return self.step * (1 + self.alternates)

    @property
    def tick(self) -> float:
        """What one cycle adds to k."""
        return self.cycle * (1 + self.symmetric)

    def split(self, k: float) -> tuple[int, float]:
        """Return the number of whole cycles that reach |k|, and the length of one shorter cycle.

        Holding the step fixed keeps the signal a sum of the same lines at every k.
        """
        cycles = abs(k) / self.tick
        if cycles > 0.5 and abs(cycles - round(cycles)) < _WHOLE:
            return round(cycles), 0.0
        whole, rest = divmod(abs(k), self.tick)
        return int(whole), rest * self.cycle / self.tick

    def gates(self, time: float) -> Iterator[Gate]:
        """Yield the gates of one controlled cycle. The control is the last qubit.

        An alternating cycle ends with the next one's first quarter of D. So n of them give S(time)ⁿ
        when they follow `edge_gates(time)` and precede `edge_gates(-time)`.
        """
        for fraction in FRACTIONS[self.order]:
            yield from scale_angles(self._basic_step, fraction * time)

    def edge_gates(self, time: float) -> Iterator[Gate]:
        """Yield the controlled e^{i·time·D/4} of an alternating formula."""
        return scale_angles(self._edge, time)

    def bound_bias(self, step: float) -> float:
        """Give the most that this formula can move an energy at a short step, rounding included.

        S(t) and e^{iHt} agree to the order p, and the rest of either's Taylor series is at most
        (Λt)^(p+1) / (p+1)!, where Λ adds up the sizes of all the strings that S applies.
        """
        time, hamiltonian = step * self.cycle / self.step, self.hamiltonian
        size = sum(
            abs(w) for group in hamiltonian.sweep for w in hamiltonian.encode(group).values()
        )
        size *= sum(map(abs, FRACTIONS[self.order]))
        rest = (size * time) ** (self.order + 1) / math.factorial(self.order + 1)
        return (2 * rest + math.ulp(1) * (self.counts.depth + 1)) / time

    @cached_property
    def counts(self) -> GateCounts:
        """The cost of one controlled cycle, of any length."""
        return count_gates(self._basic_step) * len(FRACTIONS[self.order])

    @cached_property
    def edge_counts(self) -> GateCounts:
        """The cost of one edge."""
        return count_gates(self._edge)

    @cached_property
    def powers(self) -> Powers:
        """The matrix of a whole controlled cycle, made from its gates. For few qubits only."""
        identity = np.eye(2 << self.hamiltonian.qubits, dtype=np.complex128)
        return Powers(apply_gates(self.gates(self.cycle), identity))

    @cached_property
    def _basic_step(self) -> list[Gate]:
        """The gates of S_1(1), S_2(1) or B(1)."""
        *outer, diagonal = self.hamiltonian.sweep
        half = [(group, 0.5) for group in outer]
        if self.alternates:
            stages = [*half, (diagonal, 0.5), *reversed(half), (diagonal, 0.5)]
        elif self.symmetric:
            stages = [*half, (diagonal, 1.0), *reversed(half)]
        else:
            stages = [(group, 1.0) for group in (*outer, diagonal)]
        return synthesise(stages, self.hamiltonian, reversing=self.symmetric)

    @cached_property
    def _edge(self) -> list[Gate]:
        stages = [(self.hamiltonian.diagonal, 0.25)] * self.alternates
        return synthesise(stages, self.hamiltonian, reversing=True)
