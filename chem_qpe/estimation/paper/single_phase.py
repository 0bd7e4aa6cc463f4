"""The Heisenberg-limited algorithm for one phase (`alg:single_phase_Heisenberg_limit`)."""

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import Unitary, refine, scattered_times
from chem_qpe.estimation.paper.parameters import count_phases
from chem_qpe.estimation.types import Estimation, Floats, Round

# The paper's α and γ, in M_d = α + γ·(d_f + 1 − d). They suit an eigenstate.
BASE_SHOTS = 3
SHOTS_PER_ORDER = 2
# With one shot at each, this many times tell one peak from two equal ones at over 3σ.
CHECK_TIMES = 100
# Other peaks that weigh this much can turn an order's phase by 15°, which the shots allow for.
LARGEST_IMPURITY = 0.2
# Seen through the check, a second peak takes at least 0.87 of its overlap from the first. The
# rest of the way down to this share is room for shot noise.
IMPURITY_SHARE = 0.6


def zoom_in(
    experiment: Experiment, unitary: Unitary, last_order: int, min_overlap: float
) -> Estimation[Floats]:
    """Estimate the one phase of U from U^k at k = 1, 2, 4, …, to within π / k.

    The shots grow with n_φ, so that the phase is sharp enough to rule out a second peak of
    `min_overlap` afterwards.
    """
    estimate = np.zeros(1)
    for order in range(last_order + 1):
        k = 2.0**order
        shots = BASE_SHOTS + SHOTS_PER_ORDER * (last_order + 1 - order)
        signal = yield from unitary.estimate_signal(
            experiment, np.array([k]), shots * count_phases(min_overlap)
        )
        estimate = refine(estimate, np.angle(signal), k)
        experiment.end_round(unitary.to_window(estimate), np.array([np.pi / (k * unitary.time)]))
    return estimate


def measure_overlap(
    experiment: Experiment, phase: float, error: float, min_overlap: float
) -> Estimation[float]:
    """Measure the weight within about `error` of a phase, both in the caller's units.

    At the angle k·phase, a lone peak at that phase makes the control read 0 every time.
    """
    k = scattered_times(CHECK_TIMES, np.pi / (2 * error))
    shots = np.full(CHECK_TIMES, count_phases(min_overlap) ** 2)
    counts = yield from experiment.run(Round(k, (k * phase) % (2 * np.pi), shots))
    return float(counts.signal.mean())


def is_alone(overlap: float, min_overlap: float) -> bool:
    """Tell whether a peak is strong enough to be trusted, and to leave room for no other."""
    return 1 - overlap < min(LARGEST_IMPURITY, IMPURITY_SHARE * min_overlap)
