"""The error budget: sampling error, and Trotter bias measured at a coarser step."""

from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.types import Floats, PhaseEstimate
from chem_qpe.protocol.steps import Steps

# The shares of the accuracy that the sampling errors of the main and trial runs may take up, once
# extrapolated. With the shares in `steps` they leave room for about four times the guessed bias.
MAIN_SHARE = 0.896
TRIAL_SHARE = 0.267
# The share of a subtracted bias that stays in the error bar, for the higher orders in the step.
HIGHER_ORDERS = 0.3
# Lines that the trial run merges share one measured bias, so each could be off by all of it.
MERGED = 1.0


@dataclass(frozen=True)
class Budget:
    """Energies and the two parts of their 95% half-widths, which add in quadrature.

    Attributes:
        trotter: None if the bias was not measured.
    """

    energies: Floats
    sampling: Floats
    trotter: Floats | None = None

    @property
    def errors(self) -> Floats:
        """The whole half-widths."""
        return self.sampling if self.trotter is None else np.hypot(self.sampling, self.trotter)


def trial_overlap(main: PhaseEstimate, min_overlap: float) -> float:
    """Give the min_overlap at which the trial run finds the main run's lines again.

    Where all are strong it need not look as hard as the user asked.
    """
    weakest = float(min(main.overlaps.min(), 1))
    return min(0.9 * weakest, max(min_overlap, weakest / 4))


def subtract_bias(main: PhaseEstimate, trial: PhaseEstimate, steps: Steps) -> Budget:
    """Extrapolate each line to step zero, from its energies at the two steps.

    A line that the trial run lost is paired with a far one, which gives it a wide error bar.
    """
    weight = steps.weight
    partners = np.abs(main.phases[:, None] - trial.phases).argmin(axis=1)
    together = partners[:, None] == partners
    centres = together @ (main.overlaps * main.phases) / (together @ main.overlaps)
    biases = weight * (trial.phases[partners] - centres)
    # A line can only have merged into a partner that is within the resolution.
    beyond = np.maximum(np.abs(main.phases - trial.phases[partners]) - trial.resolution, 0)
    left = np.where(
        together.sum(axis=1) > 1,
        MERGED * np.abs(biases).max() + weight * beyond,
        HIGHER_ORDERS * np.abs(biases),
    )
    trotter = np.sqrt((weight * trial.errors[partners]) ** 2 + left**2 + steps.departure**2)
    return Budget(main.phases - biases, (1 + weight) * main.errors, trotter)
