"""The adaptive multi-order algorithm (`alg:adaptive`): its parameters, orders and multipliers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from chem_qpe.errors import InputError
from chem_qpe.estimation.experiment import Estimation, Experiment
from chem_qpe.estimation.paper.circle import Complexes, Failure, Unitary, mismatches, refine, wrap
from chem_qpe.estimation.types import Floats, Request

# The confidence schedule of `sec:numerics`.
ALPHA = 2.0
GAMMA = 2.1
# ε by number of phases: the authors' values for two and four, and one between them for three.
# It falls no further with more, as 1 / min_overlap then far exceeds the peaks really present.
EPSILONS = {1: 0.05, 2: 0.05, 3: 0.02, 4: 0.01}
# The longest signal of one order. It takes 100,000 circuits, and seconds of linear algebra.
LONGEST_SIGNAL = 50_000
# A limit on k is met with this to spare, so that rounding cannot carry a circuit past it.
ROUNDING = 1e-12
# Finds the phases of a unitary, in [−π, π], from its signal at 0, 1, …, K.
Subroutine = Callable[[Complexes], Floats]
# The edges of the valid ranges grow in number with k_d, so a fixed grid is searched instead.
# This one has steps of at most 0.2%.
CANDIDATES = 4096
# From this k_1 on, phases on half the circle meet `eq:normscaling_condition` once shifted.
SMALLEST_FIRST_MULTIPLIER = 4.0


def count_phases(min_overlap: float) -> int:
    """Give n_φ = ⌊1 / A⌋, also where A is 1 / n rounded up."""
    return math.floor((1 + ROUNDING) / min_overlap)


def overlap_cut(min_overlap: float) -> float:
    """Give the weight from which a peak or a bin counts, A / 3 (`step:Sconstruct`)."""
    return min_overlap / 3


def final_error(request: Request) -> float:
    """Give the error bar to reach. Peaks further apart than two bars cannot share an estimate."""
    return min(request.accuracy, (request.resolution or math.inf) / 2)


def usable_k(request: Request) -> float:
    """Give the largest |k| to plan for."""
    return request.max_k * (1 - ROUNDING)


def count_bins(epsilon: float) -> int:
    """Give L, the number of bins on the circle (`def:QEEP`)."""
    return math.ceil(2 * math.pi / epsilon)


def signal_length(epsilon: float) -> int:
    """Give K: one order measures its unitary's signal at 0, 1, …, K (`sec:numerics`)."""
    bins = count_bins(epsilon)
    return math.ceil(0.1 * bins * math.log(bins) ** 2)


def single_order_error(request: Request) -> float:
    """Choose ε = ε_0, which `alg:phase_extraction` needs to be at most A / 3."""
    phases = min(count_phases(request.min_overlap), max(EPSILONS))
    epsilon = min(EPSILONS[phases], overlap_cut(request.min_overlap))
    if request.multipliers == "proven":
        # k_1 has a range of only 1, which must be wider than the 8ε(1 + k_1) / Δ that a pair
        # Δ = 2π / k_1 apart rules out.
        k = 3 * phases + 1
        return min(epsilon, math.pi / (4 * k * (k + 1)))
    return epsilon


@dataclass(frozen=True)
class Parameters:
    """The inputs of `alg:adaptive`.

    Attributes:
        unitary: U.
        min_overlap: A.
        epsilon: ε, the error of one order.
        final_error: δ_c, as a phase of U.
        largest_k: The largest k_d whose circuits respect `max_k`.
        proven: Whether multipliers keep to the ranges of `lem:phase_matching_solution`.
    """

    unitary: Unitary
    min_overlap: float
    epsilon: float
    final_error: float
    largest_k: float
    proven: bool

    @classmethod
    def from_request(cls, request: Request) -> "Parameters":
        """Derive the parameters, or refuse a request whose signal would be too long."""
        epsilon = single_order_error(request)
        length = signal_length(epsilon)
        if length > LONGEST_SIGNAL:
            raise InputError(
                f"With min_overlap {request.min_overlap:g}, the paper's methods need "
                f"{2 * length:,} circuits an order, and the limit is {2 * LONGEST_SIGNAL:,}. "
                "Raise min_overlap, or use the default method, likelihood.",
                "min_overlap",
            )
        longest_time = usable_k(request) / length
        unitary = Unitary.for_window(request.window, longest_time)
        return cls(
            unitary=unitary,
            min_overlap=request.min_overlap,
            epsilon=epsilon,
            final_error=min(final_error(request) * unitary.time * (1 - ROUNDING), 2 * epsilon),
            largest_k=longest_time / unitary.time,
            proven=request.multipliers == "proven",
        )

    @property
    def final_k(self) -> float:
        """The k_d at which the error 2ε / k_d comes down to δ_c (`step:loop`)."""
        return 2 * self.epsilon / self.final_error

    def shots(self, k: float) -> int:
        """Give M_d = |ln(1 − p_d)| / ε⁴, from `eq:defpd` in logarithms, as p_d rounds to 1."""
        log_failure = -ALPHA + GAMMA * math.log(k * self.final_error / math.pi)
        return math.ceil(-log_failure / self.epsilon**4)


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


def run_orders(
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
