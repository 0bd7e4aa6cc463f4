"""From a forecast to the resources that are reported, and all that they rest on."""

import math
from collections.abc import Iterator
from dataclasses import replace

from chem_qpe.chemistry.start_states.roots import choose_lowest, list_close_spares
from chem_qpe.execution.forecast import CLEARANCE, LOWEST_MODEL, Forecast, scale_shots
from chem_qpe.execution.surface_code import FAILURE_RATE, lay_out
from chem_qpe.jobs.settings import SurfaceCode
from chem_qpe.qpe.diagnostics import describe_limits, warn_of_determinants, warn_of_rough_start
from chem_qpe.qpe.feasibility import WHOLE_LOSS, find_overload
from chem_qpe.qpe.resources import has_gate_noise, warn_of_depth
from chem_qpe.qpe.states.state_search import CORRECTIONS, MIN_OVERLAPS
from chem_qpe.results import Resources

# The share of the accuracy that the synthesis of rotations may take. The run makes room for it with
# that many more shots or cycles. Halving it adds only three T gates to a rotation.
SYNTHESIS_SHARE = 0.02
# A z-rotation takes about this × log₂(1 / its error) T gates, without ancillas (Ross and Selinger,
# arXiv:1403.2975).
T_GATES_PER_BIT = 3
# With one ancilla and a fallback it takes this × log₂(1 / its error) and so many more, on average
# (Beverland and co-authors, arXiv:2211.07629).
ANCILLA_PER_BIT, ANCILLA_EXTRA = 0.53, 5.3
# Perturbation theory that takes more than half of a state away supports no overlap.
SUPPORTED_OVERLAP = 0.5

_UNCONVERGED = (
    "The run on the model spectrum did not converge, so this is the cost of a failed attempt. Try "
    "another seed. A real run might end with this reason too: "
)


def summarize(name: str, forecast: Forecast) -> Resources:
    """Give the exact size of the first run's step, and the cost that the dry runs had."""
    (found, circuits), first = forecast.outcome, forecast.runs[0]
    cost, settings, circuit = found.cost, forecast.problem.settings, found.spectra[0].circuit
    # Errors ε in n rotations for each unit of time move an energy by at most nε.
    pace = max((rotations / time for time, rotations in circuits), default=0) or 1
    error = SYNTHESIS_SHARE * settings.accuracy / pace
    per_rotation = math.ceil(T_GATES_PER_BIT * math.log2(1 / error))
    with_ancilla = ANCILLA_PER_BIT * math.log2(1 / error) + ANCILLA_EXTRA
    rotations, largest = (
        cost.rotations / (1 - SYNTHESIS_SHARE),
        max((n for _, n in circuits), default=0),
    )
    errors = WHOLE_LOSS if first.task.target.whole else 1.0  # On average, in the largest circuit.
    overlap, source = _find_least_overlap(forecast)
    needs = Resources(
        name=name,
        circuit=circuit,
        expected_cost=cost,
        t_gates=round(per_rotation * rotations),
        largest_t_gates=per_rotation * largest,
        t_gates_per_rotation=per_rotation,
        synthesis_error=error,
        two_qubit_error_rate=errors / max(cost.largest_two_qubit_gates, 1),
        warnings=tuple(dict.fromkeys(_list_warnings(forecast))),
        overlap=overlap,
        overlap_source=source,
        reference_gates=max(run.family.test(run.step).gates(0).two_qubit for run in forecast.runs),
        fit_error_source=first.task.predictor.describe() if circuit.layers else None,
        t_gates_with_ancilla=round(with_ancilla * rotations),
    )
    if not settings.surface_code:
        return needs
    return _add_surface_code(needs, forecast, settings.surface_code, with_ancilla, max(largest, 1))


def _add_surface_code(
    needs: Resources, forecast: Forecast, code: SurfaceCode, per_rotation: float, largest: int
) -> Resources:
    """Lay out the largest circuit, and give every shot its share of that one's time."""
    qubits = max(run.family.qubits for run in forecast.runs) + 2  # The control and the ancilla.
    layout, cost = lay_out(qubits, math.ceil(per_rotation * largest), code), forecast.cost
    decaying = forecast.with_decay(max(cost.longest_time, 1) / FAILURE_RATE).cost
    # Chance may make that run the cheaper, though its shots have less signal.
    rotations = max(decaying.rotations, cost.rotations * math.exp(FAILURE_RATE))
    seconds = layout.seconds * max(rotations / (1 - SYNTHESIS_SHARE) / largest, 1)
    return replace(
        needs, physical_qubits=layout.qubits, largest_seconds=layout.seconds, seconds=seconds
    )


def _find_least_overlap(forecast: Forecast) -> tuple[float, str]:
    """Give the overlap of the weakest peak that a run is expected to list, and its source."""
    least = []
    for run, peaks in zip(forecast.runs, forecast.peaks, strict=True):
        listed = peaks.overlaps[peaks.overlaps >= run.task.settings.min_overlap]
        least.append((min(float(listed.min(initial=peaks.overlaps.max())), 1.0), peaks.source))
    return min(least)


def _list_warnings(forecast: Forecast) -> Iterator[str]:
    problem, first, (found, _) = forecast.problem, forecast.runs[0], forecast.outcome
    yield from (*describe_limits(first), *warn_of_depth(first, found.cost))
    yield from (
        f"A run would be refused: {why}" for run in forecast.runs if (why := find_overload(run))
    )
    yield from (_UNCONVERGED + spectrum.failure for spectrum in found.spectra if spectrum.failure)
    if has_gate_noise(first):
        yield "The expected cost leaves out the noise of the device or of noise_model."
    yield from problem.chosen.warnings
    lowest = min((root.energy for root in problem.roots), default=-math.inf)
    yield from (
        doubts := [
            *warn_of_rough_start(problem),
            *warn_of_determinants(problem, lowest, "The start state"),
        ]
    )
    if problem.settings.assume_overlap:
        return
    if (
        not problem.requests
        and forecast.peaks[0].overlaps.max() < CLEARANCE * problem.settings.min_overlap
    ):
        yield (
            "No state is expected to reach min_overlap, so a run may find none. Ask for states, or "
            "lower min_overlap."
        )
    least = CLEARANCE * MIN_OVERLAPS[0] if problem.requests else SUPPORTED_OVERLAP
    if doubts or any(not peaks.exact and peaks.overlaps.max() < least for peaks in forecast.peaks):
        yield _describe_range(forecast)
    elif _has_close_spares(forecast):
        yield (
            "Other states may lie as low as the listed ones. A run measures those too, so this "
            "cost may be too low by more than a factor of 2."
        )


def _describe_range(forecast: Forecast) -> str:
    weakest = forecast.cost_at(LOWEST_MODEL)
    costs = {0.9: forecast.cost_at(0.9), LOWEST_MODEL: weakest}
    costs |= {
        overlap: scale_shots(weakest, (LOWEST_MODEL / overlap) ** 2) for overlap in (0.05, 0.01)
    }
    listed = ", ".join(
        f"{cost.two_qubit_gates:.1e} at {overlap:g}" for overlap, cost in costs.items()
    )
    return (
        "Nothing supports a high overlap of the reference, so this cost may be out by far more "
        f"than a factor of 2. For one state, the two-qubit gates by overlap are {listed}. Set "
        "assume_overlap if you know it."
    )


def _has_close_spares(forecast: Forecast) -> bool:
    """Tell whether a root that is not in the list could belong there."""
    problem = forecast.problem
    chosen = choose_lowest(problem.roots, problem.requests)
    margin = problem.settings.accuracy / 2
    spares = list_close_spares(
        problem.roots, chosen, CORRECTIONS, lambda root: root.corrected_energy - margin
    )
    return bool(spares)
