"""What one order of a dense-signal method knows."""

from dataclasses import dataclass, replace

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import NO_LINES, Complexes, Lines, Unitary


@dataclass(frozen=True)
class Stage:
    """The estimates after one order, and the signal that they came from.

    Attributes:
        unitary: U.
        k: The order measured V = U^k.
        signal: The estimates of ⟨V⁰⟩, ⟨V¹⟩, …, ⟨V^K⟩.
        lines: The lines of U.
        error: The bound on the error of each of their phases.
    """

    unitary: Unitary
    k: float
    signal: Complexes
    lines: Lines
    error: float

    def without_lines(self) -> "Stage":
        """Withdraw the estimates."""
        return replace(self, lines=NO_LINES)

    def record(self, experiment: Experiment) -> None:
        """End the experiment's order with these estimates, in the caller's units."""
        errors = np.full(len(self.lines), self.error / self.unitary.time)
        experiment.end_order(self.unitary.to_window(self.lines.phases), errors)
