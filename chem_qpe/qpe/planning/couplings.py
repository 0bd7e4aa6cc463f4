"""How strongly a formula's terms couple the expected states to others, and across which gaps.

The step rule predicts the Trotter bias from this. The error of a factorisation is judged here too.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.expected_states import ExpectedStates
from chem_qpe.chemistry.start_states.selected_ci import mix
from chem_qpe.circuits.formulas.factorized import FactorizedHamiltonian, list_visits
from chem_qpe.circuits.hamiltonian import Couplings

# In hartree: couplings whose gaps are this close are taken together.
_BIN = 0.25  # Empirical: benchmarks.answer_cost
# More layers than this keep their order, since the search grows as their fourth power.
_MAX_ORDERED = 40
# A fit may move an energy by this many times the predicted shift, and by this share of the size
# that the shift would have if its terms had random signs. The shift is the same in every run, so
# the margin must leave room for a Trotter error of the same sign.
SHIFT_MARGIN, SCATTER_SHARE = 2.0, 1.05  # Empirical: benchmarks.fit_error, benchmarks.state_bias


class CouplingSpectrum(NamedTuple):
    """Squared couplings, as [state, gap, lag].

    Attributes:
        strengths: Lag 0 has each term with itself. Any others have the terms so far apart in a
            cycle.
        spread: The norm of the strongest state's couplings.
    """

    gaps: Array
    strengths: Array
    spread: float


def bin_strings(states: Sequence[Couplings]) -> CouplingSpectrum:
    """Bin the couplings that a Pauli formula's groups have in each state."""
    gaps, sums = _bin(
        [each.gaps for each in states], [each.amplitudes[:, None] ** 2 for each in states]
    )
    return CouplingSpectrum(gaps, sums, float(np.sqrt(sums[0].sum())))


def couple_layers(hamiltonian: FactorizedHamiltonian, expected: ExpectedStates) -> Array:
    """Give ⟨d|V_l − ⟨V_l⟩|state⟩ as [state, d, layer], for the d of `expected.gaps`."""
    inside, vectors, parts = expected.around.inside, expected.solution.vectors, []
    for term in hamiltonian.list_terms():
        image = expected.around.represent(term) @ vectors
        image[inside] -= (image[inside] * vectors).sum(axis=0) * vectors
        image[inside] = expected.basis.T @ image[inside]
        parts.append(image.T)
    return np.stack(parts, axis=2)


def bin_layers(amplitudes: Array, gaps: Array) -> CouplingSpectrum:
    """Bin the couplings of `couple_layers`, by gap and by lag within a cycle."""
    layers, shares = map(list, zip(*list_visits(amplitudes.shape[2]), strict=True))
    powers = [np.abs(np.fft.rfft(each[:, layers] * shares)) ** 2 for each in amplitudes]
    gaps, sums = _bin(list(gaps), powers)
    spread = float(np.linalg.norm(amplitudes[0].sum(axis=1)))
    return CouplingSpectrum(gaps, np.fft.irfft(sums, len(layers)), spread)


def order_layers(amplitudes: Array, gaps: Array) -> list[int]:
    """Swap layers for as long as that lowers the bias of a short step."""
    weighted = amplitudes * np.abs(gaps)[..., None]
    moments = np.tensordot(weighted, amplitudes, ([0, 1], [0, 1]))
    places, shares = map(np.array, zip(*list_visits(len(moments)), strict=True))
    lags = np.abs(np.subtract.outer(*[np.arange(len(places))] * 2)) / len(places)
    kernel = np.outer(shares, shares) * (lags**2 - lags + 1 / 6)  # The response's first term.

    def bias(order: np.ndarray) -> float:
        return float(np.vdot(kernel, moments[np.ix_(order[places], order[places])]))

    order, improved = np.arange(len(moments)), len(moments) <= _MAX_ORDERED
    while improved:
        improved = False
        for pair in map(list, itertools.combinations(range(len(order)), 2)):
            swapped = order.copy()
            swapped[pair] = order[pair[::-1]]
            if bias(swapped) < 0.99 * bias(order):
                order, improved = swapped, True
    return order.tolist()


def predict_fit_error(residual: ActiveSpace, expected: ExpectedStates) -> tuple[Array, Array]:
    """Give how far leaving out the residual moves each state, and that shift's scatter.

    The shift is of second order in perturbation theory. The scatter is the root sum of squares of
    its terms, which stands for those that the small CI lacks. Density matrices from DMRG give the
    first order directly.
    """
    inside, vectors = expected.around.inside, expected.solution.vectors
    image = expected.around.represent(residual) @ vectors
    terms = 2 * expected.solution.leaks * image
    terms[inside] = image[inside] * vectors
    image[inside] -= terms[inside].sum(axis=0) * vectors
    # A fit need not keep the symmetry, and then mixes a degenerate level at first order.
    image[inside] = expected.basis.T @ image[inside]
    second = (mix(image, expected.gaps) * image).sum(axis=0)
    first = terms.sum(axis=0)
    if expected.densities:
        first[0] = expected.densities.expect(residual)
    return second - first, np.linalg.norm(terms, axis=0)


def allow_for_fit(residual: ActiveSpace, expected: ExpectedStates) -> float:
    """Give the error to allow for a factorisation, in any of the expected states."""
    shifts, scatters = predict_fit_error(residual, expected)
    return float(np.hypot(SHIFT_MARGIN * shifts, SCATTER_SHARE * scatters).max())


def _bin(gaps: list[Array], values: list[Array]) -> tuple[Array, Array]:
    """Add up each state's rows of values by the size of their gaps."""
    bins = [np.round(np.abs(each) / _BIN) for each in gaps]
    used, sums = np.unique(np.concatenate(bins)), []
    for own, rows in zip(bins, values, strict=True):
        places = np.searchsorted(used, own), np.arange(len(own))
        sums.append(sparse.coo_array((np.ones(len(own)), places), (len(used), len(own))) @ rows)
    return _BIN * used, np.array(sums)
