"""Cramér-Rao bounds on the RMS error of one phase, at a quantum cost T = Σ k × shots.

One shot at k carries Fisher information k² (`eq:Fisher_info_single_eigenstate`). The first three
bounds are those of `thm:heisenberg_limit`.
"""

import numpy as np

from chem_qpe.estimation.types import Floats


def heisenberg_limit(cost: Floats) -> Floats:
    """Bound any choice of circuits. The best is a single shot at k = T."""
    return 1 / cost


def dense_limit(cost: Floats, shots: int) -> Floats:
    """Bound M = `shots` X and Y shots at each of k = 1, …, K, to leading order in K."""
    return np.sqrt(3 / 2) * shots**0.25 * cost**-0.75


def sampling_limit(cost: Floats) -> Floats:
    """Bound circuits that all have k = 1."""
    return cost**-0.5


def depolarising_limit(cost: Floats, decay_time: float) -> Floats:
    """Bound any choice of circuits when the signal decays as e^{−k/τ} (`lem:depol_channel`).

    Information per cost, k·e^{−2k/τ}, peaks at τ / 2e, so δ ≥ √(2e / τT). The lemma states
    1 / (2e·√(τT)), which is weaker than what its own proof gives.
    """
    return np.sqrt(2 * np.e / (decay_time * cost))
