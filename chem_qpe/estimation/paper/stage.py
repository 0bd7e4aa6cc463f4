"""What one order of a dense-signal method knows."""

from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import Complexes, Unitary
from chem_qpe.estimation.types import Floats


@dataclass(frozen=True)
class Stage:
    """The estimates after one order, and the signal that they came from.

    Attributes:
        unitary: U.
        k: The order measured V = U^k.
        signal: The estimates of ⟨V⁰⟩, ⟨V¹⟩, …, ⟨V^K⟩.
        phases: The estimates of the phases of U.
        error: The bound on the error of each.
    """

    unitary: Unitary
    k: float
    signal: Complexes
    phases: Floats
    error: float

    def record(self, experiment: Experiment) -> None:
        """End the experiment's order with these estimates, in the caller's units."""
        errors = np.full(len(self.phases), self.error / self.unitary.time)
        experiment.end_order(self.unitary.to_window(self.phases), errors)
