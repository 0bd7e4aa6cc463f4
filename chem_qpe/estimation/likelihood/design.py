"""The rule for a round: the cheapest times, angles and shots that meet its targets."""

import numpy as np

from chem_qpe.estimation.experiment import Round
from chem_qpe.estimation.likelihood import schedule
from chem_qpe.estimation.likelihood.hidden import BEAT, widen
from chem_qpe.estimation.likelihood.model_selection import FEW_PEAKS
from chem_qpe.estimation.likelihood.state import EstimatorState
from chem_qpe.estimation.likelihood.targets import SPREAD, Prediction, Target
from chem_qpe.estimation.types import Floats, Request

# A round's circuits are chosen in about this many passes, each for what the others leave unmet.
PASSES = 4
# A circuit tries this many angles, as many short times, and (1 + n²) times as many long ones for n
# peaks that it should suit at once.
CANDIDATES = 6  # Empirical: benchmarks.quantum_cost
# The long ones start at this share of the longest, and the short ones end at its square.
LOWEST_SHARE = 0.55  # Empirical: benchmarks.quantum_cost


def meet_targets(
    state: EstimatorState, targets: list[Target], k: float, rng: np.random.Generator
) -> Round | None:
    """Give the cheapest circuits up to about `k` that meet the targets, or None if none would help.

    A shot adds change² / variance to the deviance against a change, whose price is what it would
    cost alone. In each pass, every circuit takes the time and angle that serve the dearest changes
    best for their cost, and an equal share of the pass's cost.
    """
    if not (targets := [target for target in targets if np.any(target.deviance > 0)]):
        return None
    needed = np.maximum(np.concatenate([target.deviance for target in targets]), 0)
    sizes = [len(target.deviance) for target in targets]
    worth = np.repeat([target.worth for target in targets], sizes)
    shares = np.repeat([1 / np.count_nonzero(target.deviance > 0) for target in targets], sizes)
    left, spent, chosen = needed.copy(), 0.0, []
    count = schedule.count_circuits(state, 0) // PASSES
    for _ in range(3 * PASSES):
        times, angles, variances, gains = _try_circuits(state, targets, count, k, rng)
        costs = _count_gates(times, state.request)
        rates = gains / costs
        best = rates.max(axis=2).mean(axis=1) + 1e-200
        left[left > worth * best] = 0
        if not (prices := left / best).any():
            break
        values = np.tensordot(shares * (prices / prices.max()) ** 3 / best, rates, 1)
        # Rounding must not choose among equals.
        pick = np.arange(count), (values / (values.max() + 1e-300)).round(9).argmax(axis=1)
        whole = left[prices.argmax()] / (rates[prices.argmax()][pick].mean() + 1e-300)
        spend = min(whole, max((spent + prices.max()) / PASSES, costs[pick].sum()))
        shots = spend / count / costs[pick]
        more = schedule.count_circuits(state, PASSES * shots @ (1 / variances[pick])) // PASSES
        if more > 1.5 * count:
            count = more
            continue
        chosen.append((times[pick], angles[pick], shots))
        left, spent = left - gains[:, *pick] @ shots, spent + spend
        left[left < needed / 20] = 0
        if not (left := np.maximum(left, 0)).any():
            break
    if not chosen:
        return None
    times, angles, shots = np.hstack(chosen)
    return schedule.round_off(state, times, angles, shots, rng)


def _try_circuits(
    state: EstimatorState, targets: list[Target], count: int, k: float, rng: np.random.Generator
) -> tuple[Floats, ...]:
    """Give times, angles and variances as [circuit, candidate], and each change's gain at them."""
    times, find_variance = _draw_times(state, count, k, rng), state.fit.data.find_variance
    prediction = Prediction(state, times.ravel())
    sizes = np.abs(prediction.signal)[:, None]
    # One angle is near the crest, and the others go around. At the very crest no phase would show.
    near = rng.choice([-0.5, 0.5], sizes.shape) * np.sqrt(find_variance(sizes))
    turns = np.hstack(
        [near, np.pi * (np.arange(CANDIDATES) + rng.random(sizes.shape)) / CANDIDATES]
    )
    angles, variances = (
        np.angle(prediction.signal)[:, None] + turns,
        find_variance(sizes * np.cos(turns)),
    )
    # Faint peaks act as noise only over times as long as the survey's, so shorter ones count less.
    trust = np.minimum(prediction.k / min(schedule.survey_k(state.request), k / 2), 1)[:, None] ** 2
    axes = np.exp(-1j * angles)
    gains = [
        (target.change(prediction)[..., None] * axes).real ** 2
        * ((1 if target.short else trust) / widen(variances, target.overlap))
        for target in targets
    ]
    times = np.repeat(times, turns.shape[1], axis=1)
    shape = times.shape
    return (
        times,
        angles.reshape(shape),
        variances.reshape(shape),
        np.vstack(gains).reshape(-1, *shape),
    )


def _draw_times(state: EstimatorState, count: int, k: float, rng: np.random.Generator) -> Floats:
    """Draw each circuit's candidates: many near `k`, and a few down to two beats of the window."""
    request, peaks = state.request, min(len(state.posteriors), FEW_PEAKS)
    longest = np.minimum(k * schedule.stratify(count, 1 - SPREAD, 1 + SPREAD, rng), request.max_k)
    long = rng.uniform(LOWEST_SHARE, 1, (count, CANDIDATES * (1 + peaks**2)))
    top, places = LOWEST_SHARE**2, np.arange(CANDIDATES) + rng.random((count, CANDIDATES))
    short = top * min(2 * BEAT / (np.ptp(request.window) * k * top), 0.8) ** (places / CANDIDATES)
    times = longest[:, None] * np.hstack([long, short])
    return request.round_times(schedule.on_cycles(times, request.time_per_cycle))


def _count_gates(times: Floats, request: Request) -> Floats:
    """Give the gates of a shot, in units of those that one unit of time takes."""
    cycle = request.time_per_cycle
    return (np.ceil(times / cycle - 1e-9) * cycle if cycle else times) + request.time_per_shot
