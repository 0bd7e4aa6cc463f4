"""The adaptive multi-order algorithm (`alg:adaptive`), and its choice of k_{d+1} = κ·k_d."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import Complexes, Failure, Unitary, mismatches, refine, wrap
from chem_qpe.estimation.paper.parameters import Parameters, count_phases, signal_length
from chem_qpe.estimation.types import Estimation, Floats

# Finds the phases of a unitary, in [−π, π], from its signal at 0, 1, …, K.
Subroutine = Callable[[Complexes], Floats]
# The edges of the valid ranges grow in number with k_d, so a fixed grid is searched instead.
# This one has steps of at most 0.2%.
CANDIDATES = 4096
# From this k_1 on, phases on half the circle meet `eq:normscaling_condition` once shifted.
SMALLEST_FIRST_MULTIPLIER = 4.0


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
        experiment.end_round(self.unitary.to_window(self.phases), errors)


def adaptive(
    experiment: Experiment, subroutine: Subroutine, parameters: Parameters
) -> Estimation[tuple[Stage | None, Failure | None]]:
    """Run orders of growing k until the error 2ε / k is small enough, or one fails.

    Returns:
        The last order that passed its checks, if any did, and the failure mode, if there was one.
    """
    signal = yield from measure_order(experiment, parameters.unitary, 1.0, parameters)
    stage = Stage(parameters.unitary, 1.0, signal, subroutine(signal), 2 * parameters.epsilon)
    if failure := check_count(stage.phases, parameters.min_overlap):
        return None, failure
    stage = shift(stage, parameters.epsilon)
    stage.record(experiment)
    while stage.k < parameters.final_k:
        k = choose_next_k(stage.phases, stage.k, parameters)
        if isinstance(k, Failure):
            return stage, k
        signal = yield from measure_order(experiment, stage.unitary, k, parameters)
        measured = subroutine(signal)
        if failure := check_match(stage, measured, k, parameters):
            return stage, failure
        phases = refine(stage.phases, measured, k)
        if failure := check_cut(phases, k):
            return stage, failure
        stage = Stage(stage.unitary, k, signal, phases, 2 * parameters.epsilon / k)
        stage.record(experiment)
    return stage, None


def measure_order(
    experiment: Experiment, unitary: Unitary, k: float, parameters: Parameters
) -> Estimation[Complexes]:
    """Estimate the signal of V = U^k at 0, 1, …, K, with confidence p_d (`step:exeQEEP`)."""
    powers = k * np.arange(signal_length(parameters.epsilon) + 1.0)
    return (yield from unitary.estimate_signal(experiment, powers, parameters.shots(k)))


def check_count(phases: Floats, min_overlap: float) -> Failure | None:
    """Require from 1 to n_φ estimates (`step:order0`)."""
    if not len(phases):
        return Failure.NO_LINES
    return Failure.TOO_MANY_LINES if len(phases) > count_phases(min_overlap) else None


def shift(stage: Stage, epsilon: float) -> Stage:
    """Move the estimates of order 0 into (0, 2π), well away from the cut (`step:shift`).

    The cut goes in the gap outside the window, which is the largest gap while the peaks lie
    inside. In any other gap it would carry a phase round by 2π, which the signal does not follow.
    """
    half_gap = np.pi - np.ptp(stage.phases) / 2
    zeta = stage.phases.min() - half_gap
    chi = zeta + half_gap / 2 - 8 * epsilon
    return replace(
        stage,
        unitary=stage.unitary.shifted(chi),
        signal=stage.signal * np.exp(-1j * chi * np.arange(len(stage.signal))),
        phases=stage.phases - chi,
    )


def check_match(stage: Stage, measured: Floats, k: float, parameters: Parameters) -> Failure | None:
    """Require each old estimate to have a new one near it, and the reverse (`step:fail1`)."""
    tolerance = 2 * parameters.epsilon * (1 + k / stage.k)
    near = mismatches(stage.phases, measured, k) <= tolerance
    if not near.any(axis=1).all():
        return Failure.LOST_LINE
    if not near.any(axis=0).all():
        return Failure.UNMATCHED_LINE
    return check_count(measured, parameters.min_overlap)


def check_cut(phases: Floats, k: float) -> Failure | None:
    """Require every estimate to meet `eq:normscaling_condition` (`step:fail2`)."""
    clear = (np.pi / k <= phases) & (phases <= np.pi * (2 * math.floor(k) - 1) / k)
    return None if clear.all() else Failure.NEAR_CUT


def valid_multipliers(
    estimates: Floats, k: float, multipliers: Floats, epsilon: float
) -> NDArray[np.bool_]:
    """Tell which multipliers leave every pair of estimates safe to match at the next order.

    A pair must land apart (`eq:aliasing_bound`), or be so close that both give the same winding
    number (`eq:aliasing_lower_bound`).
    """
    first, second = np.triu_indices(len(estimates), 1)
    margin = 2 * epsilon * (1 + multipliers)
    valid = margin < np.pi
    for gap in np.abs(estimates[first] - estimates[second]):
        turned = gap * k * multipliers
        valid &= (np.abs(wrap(turned)) > 2 * margin) | (turned < np.pi - margin)
    return valid


def multiplier_range(k: float, peaks: int, parameters: Parameters) -> tuple[float, float]:
    """Give the range of `lem:phase_matching_solution`, or the wider one of `sec:numerics`."""
    if parameters.proven:
        return (3.0 * peaks, 3.0 * peaks + 1) if k == 1 else (2.0, 3.0)
    return (SMALLEST_FIRST_MULTIPLIER if k == 1 else 2.0), np.pi / (2 * parameters.epsilon) - 1


def choose_next_k(estimates: Floats, k: float, parameters: Parameters) -> float | Failure:
    """Take the largest valid multiplier, or the smallest that reaches the final error."""
    low, high = multiplier_range(k, len(estimates), parameters)
    lowest, highest = k * low, min(k * high, parameters.largest_k)
    if k > 1 and parameters.final_k <= highest < lowest:
        # max_k leaves room for a last order that is enough, though less than twice as long.
        lowest = parameters.final_k
    if highest < lowest:
        return Failure.DEPTH_LIMIT
    grid = np.geomspace(lowest, highest, CANDIDATES)
    candidates = np.append(grid, np.clip(parameters.final_k, lowest, highest))
    valid = candidates[valid_multipliers(estimates, k, candidates / k, parameters.epsilon)]
    if not len(valid):
        return Failure.DEPTH_LIMIT if highest < k * high else Failure.NO_MULTIPLIER
    enough = valid[valid >= parameters.final_k]
    return float(enough.min() if len(enough) else valid.max())
