"""The error budget: sampling error, and Trotter bias measured at a coarser step."""

from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.types import Floats, PhaseEstimate
from chem_qpe.protocol.steps import Steps

# Lines that the trial run merges share one measured bias, so each could be off by all of it.
MERGED = 1.0
# In resolutions of the trial run: a line that has moved further than this is another one.
SHARED_REACH = 4.0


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
    distances = _measure_distances(main, trial)
    partners = distances.argmin(axis=1)
    together = partners[:, None] == partners
    centres = together @ (main.overlaps * main.phases) / (together @ main.overlaps)
    biases = weight * (trial.phases[partners] - centres)
    # A line can only have merged into a partner that is within the resolution.
    beyond = np.maximum(distances.min(axis=1) - trial.resolution, 0)
    left = np.where(
        together.sum(axis=1) > 1,
        MERGED * np.abs(biases).max() + weight * beyond,
        steps.leftover * np.abs(biases),
    )
    trotter = np.sqrt((weight * trial.errors[partners]) ** 2 + left**2 + steps.departure**2)
    return Budget(main.phases - biases, (1 + weight) * main.errors, trotter)


def _measure_distances(main: PhaseEstimate, trial: PhaseEstimate) -> Floats:
    """Give the distance of each line to each of the trial run, less the bias that they share.

    That is the shift which brings the most lines near partners of about their strength.
    """
    shifts = trial.phases - main.phases[:, None]
    reach = SHARED_REACH * trial.resolution
    unlike = reach * (trial.overlaps < main.overlaps[:, None] / 2)
    choices = np.array(sorted([0.0, *shifts[np.abs(shifts) < reach]], key=abs))
    distances = np.abs(shifts - choices[:, None, None])
    misfits = (np.minimum((distances + unlike).min(axis=2), reach) ** 2).sum(axis=1)
    return distances[misfits.argmin()]
