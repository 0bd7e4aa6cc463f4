import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from chem_qpe.estimation.paper.adaptive import count_bins, signal_length
from chem_qpe.estimation.paper.circle import mismatches
from chem_qpe.estimation.paper.subroutines import bin_weights, extract_bins, qeep_phases

EPSILON = 0.05
BINS = count_bins(EPSILON)
SPACING = 2 * np.pi / BINS

quick = settings(derandomize=True, deadline=None, max_examples=60)
# Half of the spectra are clusters a few bins wide, astride the end of the circle.
spectra = st.one_of(
    st.lists(st.floats(0, 2 * np.pi), min_size=1, max_size=4),
    st.lists(st.floats(-3 * EPSILON, 3 * EPSILON), min_size=2, max_size=4),
).map(np.array)


def equal_peaks(phases, length):
    return np.exp(1j * np.outer(np.arange(length + 1), phases)).mean(axis=1)


def indicator(offset):
    """f^l of `eq:bump`, at `offset` bin spacings from its centre."""
    low, high = max(2 * offset - 1, -1), min(2 * offset + 1, 1)
    return 2.25228 * quad(lambda x: np.exp(-1 / (1 - x**2)), low, high)[0] if low < high else 0


@pytest.mark.parametrize("bins", [12, 13])
@pytest.mark.parametrize("position", [3.0, 3.2, 3.5, 3.9])
def test_the_fourier_series_gives_the_bump_functions(bins, position):
    weights = bin_weights(equal_peaks([2 * np.pi * position / bins], 40 * bins), bins)
    expected = [indicator(position - index) for index in range(bins)]
    np.testing.assert_allclose(weights, expected, atol=1e-5)


@quick
@given(spectra)
def test_the_bins_sum_to_one(phases):
    weights = bin_weights(equal_peaks(phases, signal_length(EPSILON)), BINS)
    assert weights.sum() == pytest.approx(1, abs=1e-12)


@quick
@given(spectra)
def test_the_papers_signal_length_solves_qeep(phases):
    """`eq:QEEP_bound`, against a signal ten times as long."""
    length = signal_length(EPSILON)
    exact = bin_weights(equal_peaks(phases, 10 * length), BINS)
    assert np.abs(bin_weights(equal_peaks(phases, length), BINS) - exact).sum() <= EPSILON


@quick
@given(spectra, st.integers(0, 2**32))
def test_extraction_keeps_its_three_promises(phases, seed):
    """`lem:phase_extraction_promises`, with the noise of 1 / ε⁴ shots."""
    signal = equal_peaks(phases, signal_length(EPSILON))
    noise = EPSILON**2 * np.random.default_rng(seed).standard_normal((len(signal), 2)) @ [1, 1j]
    estimates = qeep_phases(signal + noise, 1 / (3 * len(phases)), BINS)
    distances = mismatches(phases, estimates, 1)
    assert distances.min(axis=1).max() <= 2 * SPACING
    assert distances.min(axis=0).max() <= 2 * SPACING
    assert len(estimates) <= len(phases)


def test_a_run_of_bins_that_wraps_is_pruned_from_its_start():
    weights = np.array([1.0, 1, 0, 0, 1, 0, 0, 1])
    assert extract_bins(weights, 0.5).tolist() == [1, 4, 7]
