"""The matrix pencil method (`alg:mps`), in time that grows as K log K.

The paper's shift matrix has K / 2 eigenvalues, and all but a few describe noise. Here it is built
on the leading singular vectors of the Hankel matrix only, which FFTs find without forming it.
"""

import numpy as np

from chem_qpe.estimation.paper.circle import Complexes, Lines

# The subspace starts with room for four lines and as many again of noise, and doubles from there.
FIRST_RANK = 8
# Bounds time and memory. A signal with more lines than this above the cut has no sparse answer.
LARGEST_RANK = 256
# The subspace grows until it reaches lines this far below the cut, so that those left out
# barely disturb those that count.
DEPTH_BELOW_CUT = 1 / 8


def pencil_lines(signal: Complexes, cut: float) -> Lines:
    """Find the lines of g(0), …, g(K) whose overlap is at least `cut`."""
    both_sides = np.concatenate([signal[:0:-1].conj(), signal])
    eigenvalues = shift_eigenvalues(both_sides, len(signal) // 2, cut)
    lines = fit_overlaps(signal, eigenvalues)
    return lines.where(lines.overlaps >= cut)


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


def fit_overlaps(signal: Complexes, eigenvalues: Complexes) -> Lines:
    """Fit g(k) = Σ A_j λ_j^k by least squares (step 4).

    Each λ^k is scaled to a mean square of 1. That changes nothing on the unit circle, and keeps a
    λ well inside it, which fits only the first few samples, from passing for a line.
    """
    eigenvalues = eigenvalues[eigenvalues != 0]
    exponents = np.outer(np.arange(len(signal)), np.log(eigenvalues))
    powers = np.exp(exponents - exponents.real.max(axis=0))
    powers /= np.sqrt(np.mean(np.abs(powers) ** 2, axis=0))
    return Lines(np.angle(eigenvalues), np.linalg.lstsq(powers, signal)[0].real)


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
