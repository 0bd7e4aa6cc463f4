"""Choose the Trotter step, and the coarser one at which its bias is measured.

Only the reference's couplings are used, which take polynomial time. They give a first guess, and
the places of resonances; the bias itself is measured (see `budget`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chem_qpe.circuits.hamiltonian import Couplings

# The trial step has this many times the bias. Its run can then be four times less accurate, at a
# quarter of the cost, and add under 4% to the error.
BIAS_RATIO = 16
# The shares of the accuracy given to the guessed bias, which is later subtracted, and to the
# guessed departure from the power law, which is not.
BIAS_SHARE = 0.25
DEPARTURE_SHARE = 0.1
# In hartree: how far a true excitation energy may lie from a difference of diagonal elements.
GAP_UNCERTAINTY = 1.0
# The largest step × energy for which a power law is assumed: over the window for any order, and
# over all excitations at order 4, whose resonances are not modelled.
MAX_TURN = 3.0
# Couplings under this share of the accuracy cannot matter even on a resonance.
NEGLIGIBLE_SHARE = 0.01
# Steps that have counts are kept while they pass those shares by at most this factor, stay within
# this turn, and have a ratio of biases in this range.
KEPT_SLACK = 2.5
KEPT_TURN = 4.5
KEPT_RATIOS = (6, 32)
# A needlessly short step is kept only if its counts reach this time × accuracy, near their end.
FINISHED_DEPTH = 0.5
_SHRINK = 0.98


@dataclass(frozen=True)
class Steps:
    """The Trotter steps of a run.

    Attributes:
        main: The step of the run that gives the energies.
        trial: A longer step, or None if the user fixed the step.
        departure: The error, in hartree, to allow for where the bias leaves its power law.
        weight: The main step's bias, as a share of the distance between the two runs' energies.
    """

    main: float
    trial: float | None = None
    departure: float = 0.0
    weight: float = 1 / (BIAS_RATIO - 1)


class Taken(NamedTuple):
    """A step that has counts already: whether as a main one, and up to which time."""

    step: float
    main: bool
    depth: float


class StepRule:
    """The steps whose bias is small and follows its power law, in a window of this `width`."""

    def __init__(self, couplings: Couplings, *, order: int, accuracy: float, width: float) -> None:
        matters = np.abs(couplings.amplitudes) > NEGLIGIBLE_SHARE * accuracy
        self._sizes = np.abs(couplings.amplitudes[matters])
        self._gaps = np.abs(couplings.gaps[matters])
        self._order, self._accuracy = order, accuracy
        # The first-order formula's leading error has no diagonal part, so its bias is of order 2.
        self._power = max(order, 2)
        self._ratio = BIAS_RATIO ** (1 / self._power)
        spread = float(np.linalg.norm(couplings.amplitudes))
        # A near-exact reference has a narrow window, yet each term of H moves it as much.
        width = max(width, 2 * spread)
        self._guess = _guess_bias(self._sizes, self._gaps + spread, order)
        self._reach = max(width, self._gaps.max(initial=0)) if order == 4 else width
        self._shift = GAP_UNCERTAINTY + width / 2

    def choose(self, longest: float = np.inf, taken: Sequence[Taken] = ()) -> Steps:
        """Take the first steps with counts that will do, or else the longest up to `longest`.

        A run adds its own steps to the end of `taken`, so a resumed run chooses them again.
        """
        fresh = self._longest_step(longest)
        mains = [
            step
            for step, main, depth in taken
            if main and step <= longest
            if step > fresh / KEPT_SLACK or depth * self._accuracy > FINISHED_DEPTH
        ]
        pairs = (
            self._pair(main, trial)
            for main in (*mains, fresh)
            for trial in (*_list_trials(main, taken), self._ratio * main)
            if KEPT_RATIOS[0] <= (trial / main) ** self._power <= KEPT_RATIOS[1]
        )
        return next(filter(self._will_do, pairs))

    def _longest_step(self, longest: float) -> float:
        step = min(longest, MAX_TURN / self._reach / self._ratio)
        if self._guess * step**self._power > BIAS_SHARE * self._accuracy:
            step = float(BIAS_SHARE * self._accuracy / self._guess) ** (1 / self._power)
        while self._pair(step, self._ratio * step).departure > DEPARTURE_SHARE * self._accuracy:
            step *= _SHRINK
        return float(step)

    def _pair(self, main: float, trial: float) -> Steps:
        weight = 1 / ((trial / main) ** self._power - 1)
        if self._order == 4:
            return Steps(main, trial, 0.0, weight)
        at_main, at_trial = (
            _departure(self._sizes, self._gaps, self._shift, step) for step in (main, trial)
        )
        return Steps(main, trial, (1 + weight) * at_main + weight * at_trial, weight)

    def _will_do(self, steps: Steps) -> bool:
        return (
            self._guess * steps.main**self._power <= KEPT_SLACK * BIAS_SHARE * self._accuracy
            and steps.departure <= KEPT_SLACK * DEPARTURE_SHARE * self._accuracy
            and (steps.trial or 0) * self._reach <= KEPT_TURN
        )


def _list_trials(main: float, taken: Sequence[Taken]) -> list[float]:
    """List the steps that had counts when this one was first taken, and its own trial."""
    steps = [entry.step for entry in taken]
    place = steps.index(main) if main in steps else len(steps)
    return steps[:place] + [step for step, is_main, _ in taken[place:][1:2] if not is_main]


def _guess_bias(sizes: np.ndarray, gaps: np.ndarray, order: int) -> float:
    """Guess bias / step^power from perturbation theory in the couplings."""
    if order == 4:
        return float(sizes**2 @ gaps**3) / 500  # Suzuki's error constants are near 1e-3.
    return float(sizes**2 @ gaps) / 12


def _departure(sizes: np.ndarray, gaps: np.ndarray, shift: float, step: float) -> float:
    """Bound the part of the bias that is not in step², for gaps that are known to ± `shift`.

    A coupling v across a gap Δ moves a level by v² (step/2) cot(step·Δ/2), in place of v² / Δ.
    That has a pole wherever step·Δ is a multiple of 2π, where the level moves by up to v.
    """
    low, high = (step * np.maximum(gaps + s, 1e-3) / 2 for s in (-shift, shift))
    excess = np.maximum(*(np.abs(1 / np.tan(x) - 1 / x + x / 3) for x in (low, high)))
    resonant = low // np.pi != high // np.pi
    return float(np.where(resonant, sizes, np.minimum(sizes**2 * step / 2 * excess, sizes)).sum())
