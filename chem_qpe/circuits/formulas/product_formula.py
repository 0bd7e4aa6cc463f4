"""What every product formula offers: its gates, their counts, and a model of its bias."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from chem_qpe.circuits.gates import Gate, GateCounts, Powers, apply_gates
from chem_qpe.circuits.hamiltonian import EncodedHamiltonian
from chem_qpe.errors import InputError

# A time this many cycles from a whole number of them is one: far above double rounding.
_WHOLE = 1e-9


class BiasModel(NamedTuple):
    """How a formula shifts an energy. It guides the choice of steps; the bias itself is measured.

    Attributes:
        power: The bias grows as this power of the step.
        leftover: The share of a subtracted bias that stays in the error bar, for higher powers.
        response: Gives the bias [state, gap, shift] from the step, complex gaps [gap, shift] and
            squared couplings [state, gap, lag], by the lag between the two in a cycle.
        resonant: Whether that includes the resonances.
        deviations: The standard deviations of their sum to allow for, over doubtful gaps. None
            allows for every coupling at its worst gap.
    """

    power: int
    leftover: float
    response: Callable[[float, np.ndarray, np.ndarray], np.ndarray]
    resonant: bool = True
    deviations: float | None = None


@dataclass(frozen=True, eq=False)
class ProductFormula(ABC):
    """A cycle S(t) ≈ e^{+i(H − constant)t}, which circuits repeat under one control qubit.

    Attributes:
        step: The time between two turns of a typical term, which sets the error.
        origin: The same formula at another step, which holds what does not depend on the step.
        steps_per_cycle: t over the step.
        symmetric: Whether S(−t) = S(t)⁻¹. The control then chooses between the two, which puts its
            branches 2t apart for the price of t. Otherwise it chooses between S(t) and nothing.
    """

    hamiltonian: EncodedHamiltonian
    step: float
    origin: "ProductFormula | None" = None

    bias: ClassVar[BiasModel]
    steps_per_cycle: ClassVar[int] = 1
    symmetric: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 < self.step < math.inf:
            raise InputError(
                f"the Trotter step must be a positive time, not {self.step!r}.", key="trotter.step"
            )

    def at_step(self, step: float) -> Self:
        """Give the formula at another step, without working out its gates again."""
        return replace(self, step=step, origin=self.origin or self)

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

    @abstractmethod
    def gates(self, time: float) -> Iterator[Gate]:
        """Yield the gates of one controlled cycle. The control is the last qubit.

        n of them give S(time)ⁿ when they follow `edge_gates(time)` and precede `edge_gates(-time)`.
        """

    @abstractmethod
    def edge_gates(self, time: float) -> Iterator[Gate]:
        """Yield the part of a cycle's last term that belongs at its start."""

    def entry_gates(self) -> Iterator[Gate]:
        """Yield any gates that must precede all others of an evolution."""
        return iter(())

    def exit_gates(self) -> Iterator[Gate]:
        """Yield any that must follow them."""
        return iter(())

    @property
    @abstractmethod
    def counts(self) -> GateCounts:
        """The cost of one controlled cycle, of any length."""

    @property
    @abstractmethod
    def edge_counts(self) -> GateCounts:
        """The cost of one edge."""

    @property
    def end_counts(self) -> GateCounts:
        """The cost of the entry and the exit."""
        return GateCounts()

    @cached_property
    def powers(self) -> Powers:
        """The matrix of a whole controlled cycle, made from its gates. For few qubits only."""
        identity = np.eye(2 << self.hamiltonian.qubits, dtype=np.complex128)
        return Powers(apply_gates(self.gates(self.cycle), identity))
