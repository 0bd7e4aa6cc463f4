"""What an estimator is asked, what it measures, and what it answers."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.inexact]
Integers = NDArray[np.int64]
Method = Literal["likelihood", "pencil", "qeep", "single_phase", "dense"]
Multipliers = Literal["largest", "proven"]

# Half-width of a 95% interval, in standard deviations.
Z95 = 1.959964
# With noise, shots grow as 1 / min_overlap², to hundreds of millions a round at this value.
SMALLEST_OVERLAP = 1e-3
# The resolution reached when none is asked for and nothing limits k, in accuracies.
DEFAULT_RESOLUTION = 8.0  # Empirical: benchmarks.quantum_cost


class Reason(Enum):
    """Why an estimator gives up. Each value is the sentence that a user is shown."""

    NO_PEAK = (
        "No state in the energy window has an overlap of min_overlap, or the counts are only "
        "noise. Lower min_overlap, or use a better reference. With your own measure, check the "
        "window and the sign of the phases."
    )
    NO_SIGNAL = (
        "The calibration at time zero shows no signal, so the counts are only noise. Check that "
        "they are the control qubit's and belong to these circuits, and that the device works."
    )
    MISFIT = (
        "The counts do not fit any sum of eigenvalues, with or without decay. Check whether the "
        "sampler drifts, or whether some counts belong to other circuits."
    )
    TOO_SHORT = (
        "The signal decays, or the longest allowed time is reached, before nearby energies can be "
        "told apart. Allow a longer time, or ask for a coarser accuracy."
    )
    BLURRED = (
        "The signal decays before two nearby energies can be told apart, so they may be a single "
        "one. Use a device with a longer coherence time, or a coarser resolution."
    )
    DROWNED = (
        "Other eigenvalues are so many or so strong that one of min_overlap could be hidden. Raise "
        "min_overlap, or widen the window to hold the strong ones."
    )
    NO_PROGRESS = (
        "Further rounds no longer narrowed the error bars. Ask for a coarser accuracy or "
        "resolution."
    )
    OUT_OF_SHOTS = (
        "The budget of shots is spent. Raise shots.total, and a record will go on from here."
    )


@dataclass(frozen=True)
class Request:
    """The checked arguments of `estimate_phases`, which documents them.

    Attributes:
        time_per_cycle: Circuits at whole multiples of this time are cheaper than others, unless it
            is 0.
        k_step: Every time must be a whole multiple of this, unless it is 0.
        time_per_shot: The evolution time that takes as many gates as a shot takes at any k.
        preferred_k: Rounds past this k are traded for more shots. Unlike `max_k`, it is no limit.
        decay: The rate at which the gates' noise should decay the signal, where that is known. The
            times and the error bars allow for it before the counts show it.
        may_decay: Whether the signal may decay faster than that, as on hardware. A run that has
            seen no decay then ends by showing that there is none.
        max_rate: No decay is fitted that is faster than this.
        total_error: An error bar of which `accuracy` is one part. It sets the default resolution.
        known: The phase and overlap of each peak of an earlier run, on a like signal. These are
            found again, and no others are looked for.
        shots: The least and the most for a circuit. A least above 1 takes the plan of few circuits.
    """

    window: tuple[float, float]
    accuracy: float
    min_overlap: float
    resolution: float | None = None
    max_k: float = np.inf
    multipliers: str = "largest"
    method: str = "likelihood"
    time_per_cycle: float = 0.0
    k_step: float = 0.0
    time_per_shot: float = 0.0
    preferred_k: float = np.inf
    decay: float = 0.0
    may_decay: bool = False
    max_rate: float = np.inf
    shots: tuple[int, float] = (1, np.inf)
    total_error: float = 0.0
    known: tuple[tuple[float, float], ...] = ()

    @property
    def period(self) -> float:
        """The distance at which phases give the same signal at every allowed time."""
        return 2 * np.pi / self.k_step if self.k_step else np.inf

    def round_times(self, k: Floats) -> Floats:
        """Give the nearest allowed times above 0."""
        if not self.k_step:
            return k
        most = np.floor(self.max_k / self.k_step + 1e-9)
        return np.clip(np.round(k / self.k_step), 1, most) * self.k_step

    @property
    def default_resolution(self) -> float:
        """The resolution that is reached when none is asked for and nothing limits k."""
        return DEFAULT_RESOLUTION * max(self.accuracy, self.total_error)


@dataclass(frozen=True)
class Counts:
    """Circuit i ran `shots[i]` times and its control qubit read 0 in `zeros[i]` of them.

    The chance of a 0 is (1 + Re(e^{−i·angle} g(k))) / 2, where g(k) = Σ A_j e^{ikφ_j}.
    """

    k: Floats
    angle: Floats
    shots: Integers
    zeros: Integers

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        """The four arrays, in the constructor's order."""
        return self.k, self.angle, self.shots, self.zeros

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(np.append, self.columns, other.columns))

    def only(self, rows: NDArray[np.bool_] | Integers) -> "Counts":
        """Keep these circuits."""
        return Counts(*(column[rows] for column in self.columns))

    @property
    def signal(self) -> Floats:
        """Each circuit's estimate of Re(e^{−i·angle} g(k))."""
        return 2 * (self.zeros / self.shots) - 1

    @property
    def cost(self) -> float:
        """The quantum cost Σ |k| × shots."""
        return float(np.abs(self.k) @ self.shots)


@dataclass(frozen=True)
class RoundEstimate:
    """What was known after one round of circuits.

    Attributes:
        longest: The largest |k| run so far.
        cost: The quantum cost so far.
        phases: The estimates, rising.
        errors: The 95% half-widths of the phases.
    """

    longest: float
    cost: float
    phases: Floats
    errors: Floats


class Model(Protocol):
    """A fitted signal, with any peaks that are too faint to list."""

    def signal(self, k: Floats) -> Complexes:
        """Give g(k)."""

    def expect(self, k: Floats, angle: Floats) -> Floats:
        """Give the mean of `Counts.signal`, with the device's offset and bias."""


@dataclass(frozen=True)
class PhaseEstimate:
    """The peaks of a signal g(k) = Σ A_j e^{ikφ_j}, which may decay with k.

    Attributes:
        phases: The φ_j, rising.
        errors: The 95% half-width of each phase.
        overlaps: The A_j, times the visibility.
        resolution: Peaks further apart than this come back apart; closer ones may merge.
        converged: Whether the data support the phases at the accuracy asked.
        reason: Why not, or None if they do.
        decay_time: The k at which the fitted signal falls to 1/e, or None if it showed no decay.
        orders: The estimates after each round of circuits.
        counts: Every circuit that was run.
        overlap_errors: The 95% half-width of each overlap. The paper's methods give infinity.
        visibility: The size of the signal at k = 0. The paper's methods take it to be 1.
        warnings: What else `fit_phases` has to say, such as that a weak peak could be unseen.
    """

    phases: Floats
    errors: Floats
    overlaps: Floats
    resolution: float
    converged: bool
    reason: str | None
    decay_time: float | None
    orders: tuple[RoundEstimate, ...] = field(repr=False)
    counts: Counts = field(repr=False)
    visibility: float = 1.0
    overlap_errors: Floats = field(default_factory=lambda: np.empty(0))
    warnings: tuple[str, ...] = ()
    model: Model | None = field(default=None, repr=False)

    def signal(self, k: ArrayLike) -> Complexes:
        """Give the fitted g(k) at any real times, with its decay and its faint peaks."""
        times = np.asarray(k, dtype=float)
        if self.model:
            return self.model.signal(times)
        return np.exp(1j * times[..., None] * self.phases) @ self.overlaps

    @property
    def cost(self) -> float:
        """The quantum cost Σ |k| × shots."""
        return self.counts.cost
