"""The paper's parameters, derived from what the caller asks for."""

import math
from dataclasses import dataclass

from chem_qpe.errors import InputError
from chem_qpe.estimation.paper.circle import Unitary
from chem_qpe.estimation.types import Request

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


def dense_shots(min_overlap: float) -> int:
    """Give the dense method's M, which puts each sample's noise at a tenth of the weakest peak."""
    return math.ceil((10 / min_overlap) ** 2)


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
