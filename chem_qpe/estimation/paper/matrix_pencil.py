"""The matrix pencil method (`alg:mps`), in time that grows as K log K.

The paper's shift matrix has K / 2 eigenvalues, and all but a few describe noise. Here it is built
on the leading singular vectors of the Hankel matrix only, which FFTs find without forming it.
"""

import numpy as np

from chem_qpe.estimation.paper.circle import Complexes, Spectrum
from chem_qpe.estimation.types import Floats

# The subspace starts with room for four lines and as many again of noise, and doubles from there.
FIRST_RANK = 8
# Bounds time and memory. A signal with more lines than this above the cut has no sparse answer.
LARGEST_RANK = 256
# The subspace grows until it reaches lines this far below the cut, so that those left out
# barely disturb those that count.
DEPTH_BELOW_CUT = 1 / 8
# The largest K·|ln |λ|| of a line: a width of one Fourier limit, 2π / K.
WIDEST_LINE = 2 * np.pi


def pencil_phases(signal: Complexes, cut: float) -> Floats:
    """Find the phases of g(0), …, g(K) whose overlap is at least `cut` (step 5)."""
    both_sides = np.concatenate([signal[:0:-1].conj(), signal])
    eigenvalues = shift_eigenvalues(both_sides, len(signal) // 2, cut)
    lines = fit_overlaps(signal, eigenvalues)
    return lines.phases[lines.overlaps >= cut]


def shift_eigenvalues(samples: Complexes, rows: int, cut: float) -> Complexes:
    """Give the eigenvalues of the T that minimises ‖T·G⁰ − G¹‖ (steps 1 to 3).

    The Hankel matrices G^a[i, j] = samples[i + j + a] have `rows` rows. A line of overlap A gives
    them a singular value of A·√(rows × columns).
    """
    faint = DEPTH_BELOW_CUT * cut * np.sqrt(rows * (len(samples) - rows))
    rank = FIRST_RANK
    while True:
        basis = _leading_subspace(samples[:-1], rows, min(rank, rows))
        projected = _hankel_product(samples, basis.conj())
        shift, _, _, singular_values = np.linalg.lstsq(projected[:-1], projected[1:])
        # Lines at the edge of the subspace are blurred, so its whole last quarter must be faint.
        if rank >= min(rows, LARGEST_RANK) or singular_values[3 * rank // 4] < faint:
            return np.linalg.eigvals(shift).astype(complex)
        rank *= 2


def fit_overlaps(signal: Complexes, eigenvalues: Complexes) -> Spectrum:
    """Fit g(k) = Σ A_j λ_j^k by least squares (step 4).

    Only the λ_j near the unit circle are lines. The others describe noise, and their columns are so
    alike that the fit would give them large overlaps that cancel.
    """
    band = np.exp(WIDEST_LINE / len(signal))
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
