"""What a run would cost, from a rehearsal of the whole protocol on a stand-in spectrum."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from chem_qpe.backends.binomial import SignalSampler
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.qpe.counts import Journal
from chem_qpe.qpe.diagnostics import describe_limits
from chem_qpe.qpe.feasibility import WHOLE_LOSS, find_overload
from chem_qpe.qpe.reference_run import Plan
from chem_qpe.qpe.shot_collector import Meter
from chem_qpe.qpe.target import Apparatus
from chem_qpe.qpe.trotter_extrapolation import read_lines
from chem_qpe.results import Resources, add_costs

# The share of the accuracy that the synthesis of rotations may take. The run makes room for it with
# that many more shots or cycles. Halving it adds only three T gates to a rotation.
SYNTHESIS_SHARE = 0.02
# A z-rotation takes about this × log₂(1 / its error) T gates, without ancillas (Ross and Selinger,
# arXiv:1403.2975).
T_GATES_PER_BIT = 3


class StandIn(SignalSampler):
    """Shows a line at the reference's energy and one of min_overlap, which is what sets the cost.

    A real spectrum with close or crowded lines costs a few times more.
    """

    def __init__(self, plan: Plan) -> None:
        settings, mean = plan.settings, plan.couplings.mean
        super().__init__(**({} if plan.hardware else settings.noise.model_dump()))
        weak = settings.min_overlap if settings.min_overlap <= 0.5 else 0.0
        self._energies = np.array([mean, (mean + plan.window[1]) / 2])
        self._overlaps = np.array([1 - weak, weak])

    def _signal(self, contents: Contents) -> complex:
        return np.exp(1j * contents.k * self._energies) @ self._overlaps


def rehearse(name: str, plans: list[Plan], apparatus: Apparatus) -> Resources:
    """Give the exact size of the first plan's step, and the cost that all of them should have."""
    settings = plans[0].settings
    # A stand-in has no gates for a device's noise, or a noise model, to act on.
    left_out = bool(plans[0].noise and (plans[0].hardware or apparatus.noise_model is not None))
    staged = [replace(plan, noise=None) if left_out else plan for plan in plans]
    meters = [Meter(plan, StandIn(plan), settings.seed or 0, Journal()) for plan in staged]
    readings = [read_lines(meter) for meter in meters]
    cost = add_costs(reading.cost for reading in readings)
    deepest = [entry for meter in meters for entry in _count_deepest(meter)]
    # Errors ε in n rotations for each unit of time move an energy by at most nε.
    pace = max((rotations / time for time, rotations in deepest), default=1)
    error = SYNTHESIS_SHARE * settings.accuracy / pace
    per_rotation = math.ceil(T_GATES_PER_BIT * math.log2(1 / error))
    errors_borne = WHOLE_LOSS if settings.compile == "whole" else 1
    overloads = (
        f"A run would be refused: {why}" for p in plans if (why := find_overload(p, apparatus))
    )
    failures = (f"The rehearsal did not converge: {r.failure}." for r in readings if r.failure)
    notes = *describe_limits(plans[0], apparatus), *overloads, *failures
    if left_out:
        notes += ("The expected cost leaves out the noise of the device or of noise_model.",)
    return Resources(
        name=name,
        circuit=readings[0].circuit,
        expected_cost=cost,
        t_gates=round(per_rotation * cost.rotations / (1 - SYNTHESIS_SHARE)),
        largest_t_gates=per_rotation * max((rotations for _, rotations in deepest), default=0),
        t_gates_per_rotation=per_rotation,
        synthesis_error=error,
        two_qubit_error_rate=errors_borne / max(cost.largest_two_qubit_gates, 1),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _count_deepest(meter: Meter) -> Iterator[tuple[float, int]]:
    """Yield the time and the rotations of the longest circuit at each step."""
    for step in {batch.step for batch in meter.batches}:
        if time := max(max(batch.k) for batch in meter.batches if batch.step == step):
            yield time, meter.plan.test(step).gates(time).rotations
