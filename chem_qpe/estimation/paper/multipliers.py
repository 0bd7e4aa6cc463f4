"""The choice of k_{d+1} = κ·k_d against aliasing (`step:k1` and `step:krest`)."""

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.paper.circle import wrap
from chem_qpe.estimation.paper.failures import Failure
from chem_qpe.estimation.paper.parameters import Parameters
from chem_qpe.estimation.types import Floats

# The edges of the valid ranges grow in number with k_d, so a fixed grid is searched instead.
# This one has steps of at most 0.2%.
CANDIDATES = 4096
# From this k_1 on, phases on half the circle meet `eq:normscaling_condition` once shifted.
SMALLEST_FIRST_MULTIPLIER = 4.0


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


def multiplier_range(k: float, lines: int, parameters: Parameters) -> tuple[float, float]:
    """Give the range of `lem:phase_matching_solution`, or the wider one of `sec:numerics`."""
    if parameters.proven:
        return (3.0 * lines, 3.0 * lines + 1) if k == 1 else (2.0, 3.0)
    return (SMALLEST_FIRST_MULTIPLIER if k == 1 else 2.0), np.pi / (2 * parameters.epsilon) - 1


def choose_next_k(estimates: Floats, k: float, parameters: Parameters) -> float | Failure:
    """Take the largest valid multiplier, or the smallest that reaches the final error."""
    low, high = multiplier_range(k, len(estimates), parameters)
    lowest, highest = k * low, min(k * high, parameters.largest_k)
    if k > 1 and parameters.final_k <= highest < lowest:
        # max_k leaves room for a last order that is enough, though less than twice as deep.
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
