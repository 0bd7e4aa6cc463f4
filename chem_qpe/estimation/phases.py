"""The public entry to the estimators."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from chem_qpe.errors import InputError
from chem_qpe.estimation.experiment import (
    Estimation,
    Experiment,
    Outcome,
    OutOfShots,
    Round,
    advance,
)
from chem_qpe.estimation.likelihood.few_circuits import few_circuits
from chem_qpe.estimation.likelihood.search import conclude, likelihood
from chem_qpe.estimation.likelihood.table import fit_table
from chem_qpe.estimation.types import (
    SMALLEST_OVERLAP,
    Counts,
    Floats,
    Integers,
    Method,
    Multipliers,
    PhaseEstimate,
    Reason,
    Request,
    RoundEstimate,
)
from chem_qpe.threads import one_thread

# k·φ must keep about four good digits at the largest k, which is near 1 / accuracy.
FINEST_RELATIVE_ACCURACY = 1e-12
# A round is split into at most this many circuits, which is far more than any queue takes.
MAX_COPIES = 100_000
# A table has at least and at most so many rows. The most take about a minute and 2 GB.
FEWEST_ROWS, MAX_ROWS = 4, 200_000
# The most that its window's width × its longest time may be, which sets the size of its search.
MAX_TURNS = 5e6

Measure = Callable[[Floats, Floats, Integers], ArrayLike]


def estimate_phases(
    measure: Measure,
    *,
    window: tuple[float, float],
    accuracy: float,
    min_overlap: float,
    method: str = "likelihood",
    max_k: float | None = None,
    resolution: float | None = None,
    multipliers: str = "largest",
    seed: int | np.random.Generator | None = None,
    progress: Callable[[RoundEstimate], None] | None = None,
    shots: tuple[int | None, int | None] | None = None,
    steady: bool = False,
    k_step: float | None = None,
) -> PhaseEstimate:
    """Find the peaks of g(k) = Σ A_j e^{ikφ_j} from the counts of one control qubit.

    Args:
        measure: `measure(k, angle, shots)` takes three 1-D arrays of one length and returns how
            often each circuit's control read 0, which has chance (1 + Re(e^{−i·angle} g(k))) / 2.
        window: The real interval (low, high) that holds the wanted phases.
        accuracy: The largest 95% half-width wanted.
        min_overlap: Every peak with at least this A_j is found. Weaker ones may be present.
        method: "likelihood", or the paper's "pencil", "qeep", "single_phase" or "dense".
        max_k: No circuit has a larger |k|.
        resolution: Peaks further apart than this must come back apart. The default is
            8 × accuracy, or what can be had when decay or `max_k` limits k.
        multipliers: How "pencil" and "qeep" grow k: "largest" valid, or in the "proven" ranges.
        seed: Fixes the estimator's own random choices.
        progress: Called with the estimates after each round.
        shots: The least and the most for one circuit, either of which may be None. A least
            above 1 selects the plan of few circuits in few rounds.
        steady: Promises a signal without decay, which spares the shots that check for it.
        k_step: Every k is a whole multiple of this, for a unitary that has only whole powers.
            The window may then be at most 2π / k_step wide.

    Raises:
        InputError: An argument is out of range, or `measure` returned impossible counts.
    """
    if not callable(measure):
        raise InputError("measure must be a function of (k, angle, shots).")
    request = Request(
        window=_checked_window(window),
        accuracy=_positive("accuracy", accuracy),
        min_overlap=_positive("min_overlap", min_overlap),
        resolution=None if resolution is None else _positive("resolution", resolution),
        max_k=math.inf if max_k in (None, math.inf) else _positive("max_k", max_k),
        multipliers=_one_of("multipliers", multipliers, get_args(Multipliers)),
        method=_one_of("method", method, get_args(Method)),
        may_decay=not steady,
        shots=_checked_shots(shots),
        k_step=0.0 if k_step is None else _positive("k_step", k_step),
    )
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.") from error
    return answer_with(
        measure, find_phases(Experiment(progress=progress), request, rng), request.shots[1]
    )


def fit_phases(
    k: ArrayLike,
    angle: ArrayLike,
    shots: ArrayLike,
    zeros: ArrayLike,
    *,
    window: tuple[float, float],
    min_overlap: float = 0.05,
) -> PhaseEstimate:
    """Find the peaks of g(k) = Σ A_j e^{ikφ_j} in counts that have been measured already.

    It has converged if one model fits the counts and no rival does.

    Args:
        k: Each circuit's time, of either sign. Any rows at time 0 calibrate the device.
        angle: In radians. The control reads 0 with the chance (1 + Re(e^{−i·angle} g(k))) / 2.
        shots: How often each circuit ran. One number may stand for all rows, as for `angle`.
        zeros: How often its control read 0.
        window: The real interval (low, high) that holds the phases.
        min_overlap: Weaker peaks are fitted where they show, and are not listed.

    Raises:
        InputError: An argument is out of range, or a row is impossible.
    """
    counts, window = _checked_table(k, angle, shots, zeros), _checked_window(window)
    least, longest = _positive("min_overlap", min_overlap), np.abs(counts.k).max()
    _check_limits(Request(window, math.inf, least))
    if (window[1] - window[0]) * longest > MAX_TURNS or max(
        map(abs, window)
    ) * longest * FINEST_RELATIVE_ACCURACY > 1:
        raise InputError(
            f"the window is too wide, or too far from 0, for times up to {longest:g}. Its width × "
            f"the longest time may be at most {MAX_TURNS:.0e}. Narrow it, "
            "by a fit of the short times alone."
        )
    with one_thread("blas"):
        return fit_table(counts, window, least)


def answer_with(
    measure: Measure, estimation: Estimation[Outcome], most: float = math.inf
) -> Outcome:
    """Take an estimation to its end, with counts from `measure` of at most `most` shots each."""
    step = advance(estimation)
    while isinstance(step, Round):
        rows, shots = split_shots(step.shots, most)
        zeros = np.zeros_like(step.shots)
        np.add.at(
            zeros, rows, _checked(measure(step.k[rows], step.angle[rows], shots.copy()), shots)
        )
        step = advance(estimation, Counts(step.k, step.angle, step.shots, zeros))
    return step


def split_shots(shots: Integers, most: float) -> tuple[Integers, Integers]:
    """Repeat each circuit as often as `most` asks. Give each copy's circuit, and its shots."""
    copies = np.maximum(np.ceil(shots / most), 1)
    if copies.sum() > max(MAX_COPIES, len(shots)):
        raise InputError(
            f"one round needs {shots.sum(dtype=float):.2g} shots, which is too many circuits at "
            f"{most:,} each. Give a least number of shots too, or raise min_overlap.",
            "shots",
        )
    rows = np.repeat(np.arange(len(shots)), copies.astype(int))
    even, extra = np.divmod(shots, copies.astype(int))
    return rows, even[rows] + (np.arange(len(rows)) - np.searchsorted(rows, rows) < extra[rows])


def find_phases(
    experiment: Experiment, request: Request, rng: np.random.Generator
) -> Estimation[PhaseEstimate]:
    """Start the method that the request names."""
    _check_limits(request)
    if request.method == "likelihood":
        return (few_circuits if request.shots[0] > 1 else likelihood)(experiment, request, rng)
    if request.shots[0] > 1:
        raise InputError(
            f"the {request.method} estimator fixes its own shots. Remove the least number of "
            "shots, or use the likelihood estimator.",
            "shots",
        )
    return _run_paper_method(experiment, request)


def _run_paper_method(experiment: Experiment, request: Request) -> Estimation[PhaseEstimate]:
    # Imported here, since only the paper's methods need SciPy, which is slow to load.
    from chem_qpe.estimation.paper.methods import dense, pencil, qeep, single_phase

    methods = {"pencil": pencil, "qeep": qeep, "single_phase": single_phase, "dense": dense}
    try:
        return (yield from methods[request.method](experiment, request))
    except OutOfShots:
        return conclude(experiment, None, Reason.OUT_OF_SHOTS)


def _checked_shots(shots: object) -> tuple[int, float]:
    limits = (None, None) if shots is None else shots
    if isinstance(limits, tuple | list) and len(limits) == 2:
        whole = (x is None or (isinstance(x, Integral) and not isinstance(x, bool)) for x in limits)
        least, most = (
            default if x is None else x for x, default in zip(limits, (1, math.inf), strict=True)
        )
        if all(whole) and 1 <= least <= most:
            return int(least), most
    raise InputError(f"shots must be two whole numbers (least, most), from 1 up, not {shots!r}.")


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.", name)
    return float(value)


def _one_of(name: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def _checked_window(window: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, window)
    except (TypeError, ValueError) as error:
        raise InputError(f"window must be two numbers (low, high), not {window!r}.") from error
    if not math.isfinite(high - low):
        raise InputError(f"window must be finite, not {window!r}.")
    if low >= high:
        raise InputError(f"window {window!r} is empty. Give (low, high) with low < high.")
    return low, high


def _checked_table(*columns: ArrayLike) -> Counts:
    try:
        given = [np.asarray(column) for column in columns]
        if any(column.dtype.kind not in "biuf" for column in given):
            raise InputError("k, angle, shots and zeros must hold real numbers.")
        k, angle, shots, zeros = np.broadcast_arrays(*given)
    except InputError:
        raise
    except ValueError:
        raise InputError(
            "k, angle, shots and zeros must have one entry for each circuit."
        ) from None
    if k.ndim != 1 or given[0].shape != given[3].shape or len(k) > MAX_ROWS:
        raise InputError(
            f"k and zeros must be flat arrays of one length, with at most {MAX_ROWS:,} rows. They "
            f"have the shapes {given[0].shape} and {given[3].shape}. The order of the arguments is "
            "k, angle, shots, zeros."
        )
    whole = (shots == np.round(shots)) & (zeros == np.round(zeros)) & (shots < 2**53)
    if not (
        sound := np.isfinite(k) & np.isfinite(angle) & whole & (zeros >= 0) & (zeros <= shots)
    ).all():
        row = int(sound.argmin())
        raise InputError(
            f"the row at index {row} is impossible: {zeros[row]} zeros in {shots[row]} shots, at "
            f"k = {k[row]} and the angle {angle[row]}. All must be finite, and counts must be "
            "whole numbers."
        )
    counts = Counts(
        k.astype(float), angle.astype(float), shots.astype(np.int64), zeros.astype(np.int64)
    ).only(shots > 0)
    if np.count_nonzero(counts.k) < FEWEST_ROWS:
        raise InputError(
            f"a fit needs at least {FEWEST_ROWS} rows with shots at other times than 0."
        )
    return counts


def _check_step(request: Request) -> None:
    if request.method != "likelihood":
        raise InputError(
            f"the {request.method} method chooses real times, so it cannot keep to k_step. Use the "
            "likelihood method.",
        )
    if (width := request.window[1] - request.window[0]) > request.period * (1 + 1e-9):
        raise InputError(
            f"the window is {width:.6g} wide, and whole multiples of k_step cannot tell phases "
            f"apart that differ by 2π / k_step = {request.period:.6g}. Narrow it, or lower k_step."
        )
    if request.k_step > request.max_k:
        raise InputError("k_step is above max_k, so no circuit could run.")


def _check_limits(request: Request) -> None:
    if request.k_step:
        _check_step(request)
    if not SMALLEST_OVERLAP <= request.min_overlap <= 1:
        raise InputError(
            f"min_overlap must lie from {SMALLEST_OVERLAP:g} to 1, not {request.min_overlap:g}.",
            "min_overlap",
        )
    finest = FINEST_RELATIVE_ACCURACY * max(map(abs, request.window))
    for name, value in (("accuracy", request.accuracy), ("resolution", request.resolution)):
        if value is not None and value < finest:
            raise InputError(
                f"this {name} is beyond double precision for values of this size. "
                f"Ask for {2 * finest:.1e} or more.",
                name,
            )


def _checked(answer: ArrayLike, shots: Integers) -> Integers:
    try:
        zeros = np.asarray(answer)
    except ValueError as error:
        raise InputError("measure must return a 1-D array with one count per circuit.") from error
    if zeros.shape != shots.shape:
        raise InputError(
            f"measure returned shape {zeros.shape} for {len(shots)} circuits. "
            "Return a 1-D array with one count per circuit."
        )
    if zeros.dtype.kind not in "biuf":
        raise InputError(f"measure returned values of type {zeros.dtype}. Return whole counts.")
    possible = (zeros >= 0) & (zeros <= shots) & (zeros == np.round(zeros))
    if not possible.all():
        first = int(np.argmin(possible))
        raise InputError(
            f"measure returned an impossible count: {zeros[first]} of {shots[first]} shots. "
            "Return how often the control read 0, a whole number from 0 to shots."
        )
    return zeros.astype(np.int64)
