"""The adaptive multi-order algorithm (`alg:adaptive`), over either subroutine."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import Complexes, Unitary, mismatches, refine
from chem_qpe.estimation.paper.failures import Failure
from chem_qpe.estimation.paper.multipliers import choose_next_k
from chem_qpe.estimation.paper.parameters import Parameters, count_phases, signal_length
from chem_qpe.estimation.paper.stage import Stage
from chem_qpe.estimation.types import Floats

# Finds the phases of a unitary, in [−π, π], from its signal at 0, 1, …, K.
Subroutine = Callable[[Complexes], Floats]


def adaptive(
    experiment: Experiment, subroutine: Subroutine, parameters: Parameters
) -> tuple[Stage | None, Failure | None]:
    """Run orders of growing k until the error 2ε / k is small enough, or one fails.

    Returns:
        The last order that passed its checks, if any did, and the failure mode, if there was one.
    """
    signal = measure_order(experiment, parameters.unitary, 1.0, parameters)
    stage = Stage(parameters.unitary, 1.0, signal, subroutine(signal), 2 * parameters.epsilon)
    if failure := check_count(stage.phases, parameters.min_overlap):
        return None, failure
    stage = shift(stage, parameters.epsilon)
    stage.record(experiment)
    while stage.k < parameters.final_k:
        k = choose_next_k(stage.phases, stage.k, parameters)
        if isinstance(k, Failure):
            return stage, k
        signal = measure_order(experiment, stage.unitary, k, parameters)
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
) -> Complexes:
    """Estimate the signal of V = U^k at 0, 1, …, K, with confidence p_d (`step:exeQEEP`)."""
    powers = k * np.arange(signal_length(parameters.epsilon) + 1.0)
    return unitary.estimate_signal(experiment, powers, parameters.shots(k))


def check_count(phases: Floats, min_overlap: float) -> Failure | None:
    """Require from 1 to n_φ estimates (`step:order0`)."""
    if not len(phases):
        return Failure.NO_LINES
    return Failure.TOO_MANY_LINES if len(phases) > count_phases(min_overlap) else None


def shift(stage: Stage, epsilon: float) -> Stage:
    """Move the estimates of order 0 into (0, 2π), well away from the cut (`step:shift`).

    The cut goes in the gap outside the window, which is the largest gap while the lines lie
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
