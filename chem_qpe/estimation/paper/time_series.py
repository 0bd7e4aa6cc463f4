"""Time-series QEEP (`thm:QEEP_oracle`) and conservative extraction (`alg:phase_extraction`)."""

import numpy as np

from chem_qpe.estimation.paper.circle import Complexes, wrap
from chem_qpe.estimation.types import Floats, Integers

# The bump vanishes at its ends with all its derivatives, so this many midpoints integrate it
# to about 1e-10.
BUMP_POINTS = 200


def qeep_phases(signal: Complexes, cut: float, bins: int) -> Floats:
    """Find the phases of g(0), …, g(K), each to within two of the circle's `bins` bin spacings."""
    return wrap(2 * np.pi * extract_bins(bin_weights(signal, bins), cut) / bins)


def bump_coefficients(k: Integers, bins: int) -> Floats:
    """Give the Fourier coefficients of f⁰ (`eq:bump`), for a bin spacing ε = 2π / bins.

    f⁰ is a box of width ε convolved with a bump of width ε and area 1. So its coefficient is
    sinc(k / bins) / bins, from the box, times the mean of cos(kεx / 2) under the bump
    exp(−1 / (1 − x²)).
    """
    x = (2 * np.arange(BUMP_POINTS) + 1) / BUMP_POINTS - 1
    bump = np.exp(-1 / (1 - x**2))
    return np.sinc(k / bins) / bins * (np.cos(np.pi * np.outer(k, x) / bins) @ bump) / bump.sum()


def bin_weights(signal: Complexes, bins: int) -> Floats:
    """Estimate b_l = Σ_j A_j f^l(θ_j) (`eq:sf_amplitudes_def`), for bins centred on 2πl / bins."""
    k = np.arange(len(signal))
    # The term of −k is the conjugate of that of k.
    terms = np.where(k == 0, 1, 2) * bump_coefficients(k, bins) * signal
    folded = np.zeros(bins, complex)
    np.add.at(folded, k % bins, terms)
    return np.fft.fft(folded).real


def extract_bins(weights: Floats, cut: float) -> Integers:
    """Keep the bins that reach the cut, less every second one of each run (steps 2 to 4)."""
    kept = weights >= cut
    first_gap = int(np.argmin(kept))
    for index in np.roll(np.arange(len(weights)), -first_gap):
        if kept[index - 1]:
            kept[index] = False
    return np.flatnonzero(kept)
