import numpy as np
import pytest

from benchmarks.signals import CIRCLE, Signal
from chem_qpe.estimation.likelihood.fit import Data, Fit, Peaks
from chem_qpe.estimation.likelihood.state import EstimatorState
from chem_qpe.estimation.types import Counts, Request


@pytest.mark.parametrize(("deep_shots", "doubtful"), [(6, True), (200, False)])
def test_a_peak_is_not_lost_to_a_split_that_could_be_a_fluke(deep_shots, doubtful):
    """Neither half reaches min_overlap, and only the deep circuits tell them apart."""
    pair, rng = Peaks(np.array([1.0, 1.01]), np.array([0.125, 0.125])), np.random.default_rng(0)
    k = np.append(rng.uniform(0, 10, 100), rng.uniform(300, 1000, 200))
    angle, shots = rng.uniform(*CIRCLE, 300), np.repeat([200, deep_shots], [100, 200])
    zeros = Signal(pair.phases, pair.overlaps).sampler(rng)(k, angle, shots)
    fit = Fit(pair, Data(Counts(k, angle, shots, zeros)))
    assert EstimatorState(Request(CIRCLE, 1e-3, 0.25), fit, {}, 0.0).doubtful == doubtful
