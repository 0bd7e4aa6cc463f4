"""Phases from a dense signal: the matrix pencil (`alg:mps`) and QEEP (`thm:QEEP_oracle`).

The paper's shift matrix has K / 2 eigenvalues, and all but a few describe noise. Here it is built
on the leading singular vectors of the Hankel matrix only, which FFTs find without forming it.
"""

import numpy as np

from chem_qpe.estimation.paper.circle import Complexes, Spectrum, wrap
from chem_qpe.estimation.types import Floats, Integers

# The subspace starts with room for four peaks and as many again of noise, and doubles from there.
FIRST_RANK = 8
# Bounds time and memory. A signal with more peaks than this above the cut has no sparse answer.
LARGEST_RANK = 256
# The subspace grows until it reaches peaks this far below the cut, so that those left out
# barely disturb those that count.
DEPTH_BELOW_CUT = 1 / 8
# The largest K·|ln |λ|| of a peak: a width of one Fourier limit, 2π / K.
WIDEST_PEAK = 2 * np.pi
# The bump vanishes at its ends with all its derivatives, so this many midpoints integrate it
# to about 1e-10.
BUMP_POINTS = 200


def pencil_phases(signal: Complexes, cut: float) -> Floats:
    """Find the phases of g(0), …, g(K) whose overlap is at least `cut` (step 5)."""
    both_sides = np.concatenate([signal[:0:-1].conj(), signal])
    eigenvalues = shift_eigenvalues(both_sides, len(signal) // 2, cut)
    peaks = fit_overlaps(signal, eigenvalues)
    return peaks.phases[peaks.overlaps >= cut]


def shift_eigenvalues(samples: Complexes, rows: int, cut: float) -> Complexes:
    """Give the eigenvalues of the T that minimises ‖T·G⁰ − G¹‖ (steps 1 to 3).

    The Hankel matrices G^a[i, j] = samples[i + j + a] have `rows` rows. A peak of overlap A gives
    them a singular value of A·√(rows × columns).
    """
    faint = DEPTH_BELOW_CUT * cut * np.sqrt(rows * (len(samples) - rows))
    rank = FIRST_RANK
    while True:
        basis = _leading_subspace(samples[:-1], rows, min(rank, rows))
        projected = _hankel_product(samples, basis.conj())
        shift, _, _, singular_values = np.linalg.lstsq(projected[:-1], projected[1:])
        # Peaks at the edge of the subspace are blurred, so its whole last quarter must be faint.
        if rank >= min(rows, LARGEST_RANK) or singular_values[3 * rank // 4] < faint:
            return np.linalg.eigvals(shift).astype(complex)
        rank *= 2


def fit_overlaps(signal: Complexes, eigenvalues: Complexes) -> Spectrum:
    """Fit g(k) = Σ A_j λ_j^k by least squares (step 4).

    Only the λ_j near the unit circle are peaks. The others describe noise, and their columns are so
    alike that the fit would give them large overlaps that cancel.
    """
    band = np.exp(WIDEST_PEAK / len(signal))
    eigenvalues = eigenvalues[(1 / band < np.abs(eigenvalues)) & (np.abs(eigenvalues) < band)]
    powers = np.exp(np.outer(np.arange(len(signal)), np.log(eigenvalues)))
    overlaps = np.linalg.lstsq(powers, signal)[0]
    return Spectrum(np.angle(eigenvalues), overlaps.real.astype(float))


def _leading_subspace(samples: Complexes, rows: int, rank: int) -> Complexes:
    """Span a Hankel matrix's leading left singular vectors, by randomised subspace iteration."""
    # Any generic start will do. A fixed one makes the answer a function of the counts alone.
    start = np.random.default_rng(0).standard_normal((len(samples) - rows + 1, rank))
    left = np.linalg.qr(_hankel_product(samples, start.astype(complex))).Q
    right = np.linalg.qr(_hankel_product(samples.conj(), left)).Q
    return np.linalg.qr(_hankel_product(samples, right)).Q


def _hankel_product(samples: Complexes, vectors: Complexes) -> Complexes:
    """Give Σ_j samples[i + j]·vectors[j] for every i that fits, as a convolution."""
    size = 1 << (len(samples) - 1).bit_length()
    spectra = np.fft.fft(samples, size) * np.fft.fft(vectors[::-1].T, size)
    return np.fft.ifft(spectra)[:, len(vectors) - 1 : len(samples)].T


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
