"""Measure a signal in step with one known energy, where every other peak averages out."""

import math
from collections.abc import Sequence

import numpy as np

from chem_qpe.estimation.likelihood.fit import calibrate
from chem_qpe.estimation.likelihood.schedule import on_cycles
from chem_qpe.estimation.types import Counts
from chem_qpe.qpe.run import Task
from chem_qpe.qpe.spectrum import MeasuredState, Probe

# The times of a probe. Their scatter gives its error bar, which is then good to a tenth.
TIMES = 48
# Student's t for a 95% interval from that many.
SCATTER_95 = 2.01
# Its longest time × accuracy, where the error of the energy takes under 1% of the signal. It is
# at most the second number of atomic units, which parts all but close neighbours.
LONGEST_TURN, LONGEST_TIME = 0.16, 150.0
# Its longest time × the rate of a decay. A straight line then follows that to under 1%.
LONGEST_DECAY = 0.25
# The variance of a straight line's intercept, over that of the mean, for these times.
INTERCEPT_VARIANCE = 5.5
# In shots: the fewest of a circuit, and how many times as many measure the visibility.
FEWEST_SHOTS, VISIBILITY_FACTOR = 20, 10  # Judged: neither adds much to the error or the gates.


def plan_probe(own: Task, state: MeasuredState, shots: float) -> Probe:
    """Plan for a state that its `own` task has measured, at half the step, which mixes less."""
    spectrum, settings = state.spectrum, own.settings
    family = own.make_family(own.builder.build(spectrum.formula, own.reference))
    step, energy = spectrum.circuit.step, float(spectrum.main.phases[state.index])
    if settings.trotter.step == "auto" and family.gates_grow:
        bias = (energy - state.energy) / 2**family.formula.bias.power
        step, energy = step / 2, state.energy + bias
    seen = spectrum.circuit.step / step / (spectrum.main.decay_time or math.inf)
    rate = max(family.expect_decay(step), seen)
    limits = LONGEST_TURN / settings.accuracy, settings.max_time, rate and LONGEST_DECAY / rate
    longest = min(LONGEST_TIME, *filter(None, limits))
    places = (np.arange(TIMES) + np.random.default_rng(0).random(TIMES)) / TIMES
    times = on_cycles(longest * (0.1 + 0.9 * places), family.test(step).formula.time_per_cycle)
    # Opposite angles cancel a bias of the readout, and the time 0 gives the visibility.
    k = np.repeat(np.append(0, times), 2)
    angle = calibrate(spectrum.main.counts).offset + energy * k + np.resize([0, np.pi], len(k))
    if decays := rate > 0 or (own.target.is_hardware and family.gates_grow):
        shots *= INTERCEPT_VARIANCE
    each = math.ceil(shots / spectrum.main.visibility**2 / (2 * TIMES))
    each = max(each, own.target.shots[0], FEWEST_SHOTS)
    return Probe(step, decays, k, angle % (2 * np.pi), each * np.where(k > 0, 1, VISIBILITY_FACTOR))


def read_probes(probe: Probe, parts: Sequence[tuple[float, Counts]]) -> tuple[float, float]:
    """Give the peak's weight in a weighted sum of probes' signals, and its 95% half-width.

    That is the mean over the times, or where they may decay, the intercept of a straight line.
    """
    total, visibility_error = np.zeros(TIMES), 0.0
    for factor, counts in parts:
        signals = (counts.signal[::2] - counts.signal[1::2]) / 2
        visibility = max(float(signals[0]), 0.01)
        total += (part := factor * signals[1:] / visibility)
        spread = math.sqrt(max(1 - visibility**2, 0) / counts.shots[:2].sum()) / visibility
        visibility_error += abs(part.mean()) * spread
    design = np.vander(probe.k[2::2], 1 + probe.decays, increasing=True)
    weights = np.linalg.pinv(design)
    residuals = total - design @ weights @ total
    variance = residuals @ residuals / (TIMES - len(weights)) * weights[0] @ weights[0]
    return float(weights[0] @ total), SCATTER_95 * math.hypot(math.sqrt(variance), visibility_error)
