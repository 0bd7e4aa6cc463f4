"""Product formulas of order 1, 2 and 4 under one control qubit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chem_qpe.circuits.dense import Powers, apply_gates
from chem_qpe.circuits.gates import Gate, GateCounts, count_gates, scale_angles
from chem_qpe.circuits.hamiltonian import QubitHamiltonian
from chem_qpe.circuits.synthesis import synthesise
from chem_qpe.errors import InputError

# Records name the formula that their counts came from. A change to the groups, their order or the
# split of k into steps takes a new edition, and the old one must stay on hand for those counts.
EDITION = 1
# Suzuki's weight, which cancels the third-order error of five second-order steps.
_SUZUKI = 1 / (4 - 4 ** (1 / 3))

# For each order, the fractions of a step that its basic steps take.
FRACTIONS = {1: (1.0,), 2: (1.0,), 4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)}


@dataclass(frozen=True, eq=False)
class ProductFormula:
    """S(t) ≈ e^{+i(H − constant)t}, over the groups G_1 … G_L of the Hamiltonian's sweep.

        S_1(t) = e^{itG_L} … e^{itG_1}
        S_2(t) = S_1(t/2)ᵀ S_1(t/2)
        S_4(t) = S_2(pt)² S_2((1 − 4p)t) S_2(pt)²

    A symmetric formula has S(−t) = S(t)⁻¹. Its control chooses between S(t) and S(−t), which puts
    the two branches 2t apart for the price of t. At order 1 it chooses between S(t) and nothing.
    """

    hamiltonian: QubitHamiltonian
    order: int
    step: float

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
    def branches(self) -> int:
        """How many branches of the control evolve: a step adds branches × step to k."""
        return 2 if self.symmetric else 1

    def split(self, k: float) -> tuple[int, float]:
        """Return the number of whole steps that reach |k|, and the length of one shorter step.

        Holding the step fixed keeps the signal a sum of the same lines at every k.
        """
        whole, rest = divmod(abs(k) / self.branches, self.step)
        return int(whole), rest

    def gates(self, time: float) -> Iterator[Gate]:
        """Yield the gates of one controlled step S(time). The control is the last qubit."""
        for fraction in FRACTIONS[self.order]:
            yield from scale_angles(self._basic_step, fraction * time)

    @cached_property
    def counts(self) -> GateCounts:
        """The cost of one controlled step, of any length."""
        return count_gates(self._basic_step) * len(FRACTIONS[self.order])

    @cached_property
    def powers(self) -> Powers:
        """The matrix of a whole controlled step, made from its gates. For few qubits only."""
        identity = np.eye(2 << self.hamiltonian.qubits, dtype=np.complex128)
        return Powers(apply_gates(self.gates(self.step), identity))

    @cached_property
    def _basic_step(self) -> list[Gate]:
        """The gates of S_1(1) or S_2(1)."""
        *outer, last = self.hamiltonian.sweep
        if self.symmetric:
            half = [(group, 0.5) for group in outer]
            stages = [*half, (last, 1.0), *reversed(half)]
        else:
            stages = [(group, 1.0) for group in (*outer, last)]
        return synthesise(stages, self.hamiltonian.encoding, reversing=self.symmetric)
