"""A weak peak beside strong ones. `benchmarks.weak_peaks` has more seeds."""

from functools import partial

import numpy as np
import pytest

from benchmarks.quantum_cost import Study
from benchmarks.signals import Signal
from benchmarks.weak_peaks import bound_cost, draw_neighbour, draw_pair
from chem_qpe.estimation.likelihood.fit import Data, Peaks, fit_peaks
from chem_qpe.estimation.likelihood.hidden import find_neighbours, fit_images
from chem_qpe.estimation.types import Z95, Counts


def score(draw, overlap, seeds):
    study = Study("", draw, overlap, seeds, accuracy=1.3e-3, steady=True)
    return [study.score(seed) for seed in range(seeds)]


def test_the_cost_grows_far_more_slowly_than_one_over_the_squared_overlap():
    strong, weak = (score(partial(draw_pair, overlap), overlap, 5) for overlap in (0.05, 0.005))
    assert not any(run.outlier or not run.converged for run in strong + weak)
    # The ratio is about 15, and would be 100 at random angles.
    assert np.median([run.cost for run in weak]) < 40 * np.median([run.cost for run in strong])


def test_a_peak_that_leaves_almost_room_for_another_always_converges():
    # Its overlap can first seem to leave none, which ends the survey. That happens 1 time in 18.
    def draw(rng):
        return Signal(np.append(1, rng.uniform(2, 5, 20)), np.append(0.955, np.full(20, 0.00225)))

    study = Study("", draw, 0.05, 50, accuracy=0.02, steady=True)
    assert all(study.score(seed).converged for seed in range(study.seeds))


def test_a_neighbour_of_min_overlap_is_found_on_its_own_side():
    runs = score(partial(draw_neighbour, 0.05, 0.03), 0.05, 10)
    # One run in 200 loses it, so two of these do once in 900 tries.
    assert sum(run.outlier or not run.converged for run in runs) <= 1


def count(signal, k, angle, shots):
    shots = np.full(len(k), shots)
    return Data(Counts(k, angle, shots, signal.sampler(np.random.default_rng(0))(k, angle, shots)))


@pytest.mark.parametrize(("turn", "images"), [(0, 1), (np.pi / 2, 0)])
def test_only_angles_off_the_crests_tell_a_peak_from_its_mirror_image(turn, images):
    truth = Signal(np.array([1.0, 1.4]), np.array([0.95, 0.05]))
    k = np.tile(np.linspace(1, 40, 100), 2)
    data = count(truth, k, k + np.repeat([0, turn], 100), 500)
    rivals = list(fit_images(fit_peaks(Peaks(truth.phases, truth.overlaps), data), [0, 1], np.inf))
    assert [rival.peaks.phases[1] for rival in rivals] == pytest.approx([0.6] * images, abs=0.01)


@pytest.mark.parametrize("distance", [0.02, -0.3])
def test_a_neighbour_that_the_fit_lacks_is_not_ruled_out(distance):
    def find_resolution(overlap):
        truth = Signal(np.array([1, 1 + distance]), np.array([0.98 - overlap, overlap]))
        k = np.geomspace(1, 300, 300)
        fit = fit_peaks(
            Peaks(np.ones(1), np.array([0.9])),
            count(truth, k, k + 0.2 * (-1) ** np.arange(300), 60),
        )
        return find_neighbours(fit, [0], 0.05, (0.02, 1)).resolution

    assert find_resolution(0) < 0.02 <= abs(distance) < find_resolution(0.05)


def test_the_bound_without_noise_is_that_of_the_rare_counts():
    assert bound_cost(0.01, 1) == pytest.approx(Z95**2 / (0.01 * 2), rel=0.02)
