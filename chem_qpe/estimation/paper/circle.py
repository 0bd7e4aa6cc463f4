"""What the paper's methods share: phases on the circle, the unitary, and the ways to fail."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.experiment import Estimation, Experiment, Round
from chem_qpe.estimation.types import Floats

_USE_DEFAULT = "The default method, likelihood, allows for weak peaks and decay."
Complexes = NDArray[np.complex128]


class Failure(Enum):
    """A failure mode. Its name, which callers may test for, is fixed. Its value is plain words."""

    NO_LINES = "No peak in the window stands out of the signal. Check the window and min_overlap."
    TOO_MANY_LINES = (
        f"The signal shows more than 1 / min_overlap peaks. Lower min_overlap. {_USE_DEFAULT}"
    )
    LOST_LINE = f"A peak of one order was not seen at the next. {_USE_DEFAULT}"
    UNMATCHED_LINE = f"A peak appeared that the order before had not seen. {_USE_DEFAULT}"
    NEAR_CUT = "A peak lies too far outside the window to be followed. Widen the window."
    NO_MULTIPLIER = f"Every longer evolution would alias one peak onto another. {_USE_DEFAULT}"
    DEPTH_LIMIT = (
        "The accuracy or resolution asked for needs a longer evolution than max_k allows. "
        "Raise the limit, or ask for less."
    )
    UNCONFIRMED = (
        "The peaks found do not explain the counts at other times, so the signal has weak peaks, "
        f"peaks outside the window, or decay. {_USE_DEFAULT}"
    )
    NOT_ONE_LINE = (
        f"One peak does not explain the counts, and single_phase needs it to. {_USE_DEFAULT}"
    )

    @property
    def reason(self) -> str:
        """The name and its explanation, as `PhaseEstimate.reason` gives them."""
        return f"{self.name.lower()}: {self.value}"


def wrap(angles: Floats) -> Floats:
    """Reduce angles to [−π, π). The size of the result is the paper's distance |x|_T."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def mismatches(estimates: Floats, measured: Floats, k: float) -> Floats:
    """Give |k·φ_j − θ_l|_T, with a row for each phase φ_j of U and a column for each θ_l of U^k."""
    return np.abs(wrap(measured - k * estimates[:, None]))


def refine(estimates: Floats, measured: Floats, k: float) -> Floats:
    """Lift each phase of U^k to the phase of U nearest an earlier estimate (`step:update`).

    The winding number n minimises |estimate − (θ + 2πn) / k|, so wrapping finds it.
    """
    nearest = estimates[mismatches(estimates, measured, k).argmin(axis=0)]
    return nearest + wrap(measured - k * nearest) / k


@dataclass(frozen=True)
class Spectrum:
    """The peaks of a signal Σ overlaps[j] e^{ik·phases[j]}."""

    phases: Floats
    overlaps: Floats

    def __len__(self) -> int:
        return len(self.phases)

    def where(self, keep: NDArray[np.bool_]) -> "Spectrum":
        """Select some of the peaks."""
        return Spectrum(self.phases[keep], self.overlaps[keep])


NO_PEAKS = Spectrum(np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Unitary:
    """U = e^{i·time·(H − origin)}, where the caller's signal is ⟨e^{ikH}⟩."""

    time: float
    origin: float

    @classmethod
    def for_window(cls, window: tuple[float, float], longest_time: float) -> "Unitary":
        """Put the window on [−π/2, π/2], or on less if that takes more than `longest_time`.

        For real k, phases 2π apart give different signals. The empty half of the circle keeps
        every phase on its own side of the cut, through order 0 and through the shift.
        """
        low, high = window
        return cls(min(np.pi / (high - low), longest_time), (low + high) / 2)

    def shifted(self, shift: float) -> "Unitary":
        """Give U·e^{−i·shift}."""
        return replace(self, origin=self.origin + shift / self.time)

    def to_window(self, phases: Floats) -> Floats:
        """Turn phases of U into the caller's."""
        return self.origin + phases / self.time

    def estimate_signal(
        self, experiment: Experiment, k: Floats, shots: int
    ) -> Estimation[Complexes]:
        """Estimate ⟨U^k⟩ from X and Y circuits (`def:phase_function_estimation_problem`)."""
        times = self.time * k
        angles = np.tile([0, np.pi / 2], len(k))
        circuits = Round(np.repeat(times, 2), angles, np.full(len(angles), shots))
        signal = (yield from experiment.run(circuits)).signal
        return (signal[::2] + 1j * signal[1::2]) * np.exp(-1j * times * self.origin)
