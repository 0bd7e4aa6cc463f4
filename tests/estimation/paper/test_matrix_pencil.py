import numpy as np
import pytest
from scipy.linalg import hankel

from chem_qpe.estimation.paper.subroutines import pencil_phases


def literal_pencil(signal, cut):
    """The five steps of `alg:mps`, with dense matrices."""
    rows = len(signal) // 2
    samples = np.concatenate([signal[:0:-1].conj(), signal])
    both = hankel(samples[:rows], samples[rows - 1 :])
    eigenvalues = np.linalg.eigvals(both[:, 1:] @ np.linalg.pinv(both[:, :-1]))
    overlaps = np.linalg.lstsq(np.vander(eigenvalues, len(signal), increasing=True).T, signal)[0]
    return np.angle(eigenvalues[overlaps.real >= cut])


def noisy_signal(phases, overlaps, length, noise, rng):
    clean = np.exp(1j * np.outer(np.arange(length + 1), phases)) @ overlaps
    return clean + noise * rng.standard_normal((length + 1, 2)) @ [1, 1j]


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_fast_pencil_is_as_good_as_the_literal_one(count):
    """Over 30 signals their RMS errors agree to 20%, and they differ by less than either errs."""
    rng = np.random.default_rng(count)
    truth, fast, literal = [], [], []
    for _ in range(30):
        phases = np.linspace(-2, 2, count) + rng.uniform(-0.5, 0.5, count)
        signal = noisy_signal(phases, np.full(count, 1 / count), 60, 1e-3, rng)
        truth.append(phases)
        fast.append(np.sort(pencil_phases(signal, 1 / (3 * count))))
        literal.append(np.sort(literal_pencil(signal, 1 / (3 * count))))
    literal_error = np.linalg.norm(np.subtract(literal, truth))
    assert np.linalg.norm(np.subtract(fast, truth)) < 1.2 * literal_error
    assert np.linalg.norm(np.subtract(fast, literal)) < literal_error


def test_the_subspace_grows_to_hold_many_peaks():
    phases = np.linspace(-3, 3, 40)
    signal = noisy_signal(phases, np.full(40, 1 / 40), 400, 1e-5, np.random.default_rng(0))
    np.testing.assert_allclose(np.sort(pencil_phases(signal, 0.01)), phases, atol=1e-5)


def test_peaks_closer_than_the_fourier_limit_come_apart_without_noise():
    phases = np.array([1.0, 1.001])
    signal = noisy_signal(phases, np.array([0.6, 0.4]), 100, 0, np.random.default_rng(0))
    np.testing.assert_allclose(np.sort(pencil_phases(signal, 0.1)), phases, atol=1e-8)


def test_noise_has_no_lines():
    rng = np.random.default_rng(0)
    for _ in range(50):
        assert not len(pencil_phases(noisy_signal([], [], 300, 0.05, rng), 0.1))
