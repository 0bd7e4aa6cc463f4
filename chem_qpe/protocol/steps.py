"""Choose the Trotter step, and the coarser one at which its bias is measured.

Only the reference's couplings are used, which take polynomial time. They give a first guess, and
the places of resonances; the bias itself is measured (see `budget`).
"""

from dataclasses import dataclass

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
_SHRINK = 0.98


@dataclass(frozen=True)
class Steps:
    """The Trotter steps of a run.

    Attributes:
        main: The step of the run that gives the energies.
        trial: A step with BIAS_RATIO times its bias, or None if the user fixed the step.
        departure: The error, in hartree, to allow for where the bias leaves its power law.
    """

    main: float
    trial: float | None = None
    departure: float = 0.0


def choose_steps(
    couplings: Couplings, *, order: int, accuracy: float, width: float, longest: float = np.inf
) -> Steps:
    """Take the longest steps, up to `longest`, whose bias is small and follows its power law.

    Args:
        width: The width of the energy window.
    """
    matters = np.abs(couplings.amplitudes) > NEGLIGIBLE_SHARE * accuracy
    sizes, gaps = np.abs(couplings.amplitudes[matters]), np.abs(couplings.gaps[matters])
    # The first-order formula's leading error has no diagonal part, so its bias is of second order.
    power = max(order, 2)
    ratio = BIAS_RATIO ** (1 / power)
    guess = _guess_bias(sizes, gaps + np.sqrt(couplings.variance), order)
    reach = max(width, gaps.max(initial=0)) if order == 4 else width
    step = min(longest, MAX_TURN / reach / ratio)
    if guess * step**power > BIAS_SHARE * accuracy:
        step = float(BIAS_SHARE * accuracy / guess) ** (1 / power)
    if order == 4:
        return Steps(step, ratio * step)
    shift = GAP_UNCERTAINTY + width / 2
    while True:
        main, trial = (_departure(sizes, gaps, shift, h) for h in (step, ratio * step))
        departure = (BIAS_RATIO * main + trial) / (BIAS_RATIO - 1)
        if departure <= DEPARTURE_SHARE * accuracy:
            return Steps(step, ratio * step, departure)
        step *= _SHRINK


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
