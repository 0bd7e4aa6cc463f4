"""The plan for hardware. `benchmarks.few_circuits` has the long statistics."""

import numpy as np
import pytest

from benchmarks.few_circuits import judge, studies
from benchmarks.signals import CIRCLE, Signal
from chem_qpe import InputError, estimate_phases

STUDIES = {study.label: study for study in studies()}
PAIR = Signal(np.array([1.0, 3.3]), np.array([0.7, 0.3]))


@pytest.mark.parametrize(
    ("label", "seeds", "circuits"),
    [
        ("1", 60, 30),
        ("2", 15, 100),
        ("4", 8, 130),
        ("1, offset 0.2, visibility 0.8", 40, 40),
        ("1, τ = 0.3 / accuracy", 40, 40),
    ],
)
def test_few_circuits_give_error_bars_that_hold(label, seeds, circuits):
    """At a true coverage of 95%, under 85% of 30 peaks or more has a chance of at most 2%."""
    converged, held, worst, rounds, sizes, _ = np.transpose(
        [judge(STUDIES[label], seed) for seed in range(seeds)]
    )
    assert converged.all()
    assert held.mean() > 0.85
    assert worst.max() < 2
    assert np.median(rounds) <= 2
    assert np.median(sizes) <= circuits


def test_coin_flips_never_converge():
    assert not any(judge(STUDIES["1, coin flips"], seed)[0] for seed in range(200))


@pytest.mark.parametrize("shots", [(100, 150), (500, None), (None, 40)])
def test_every_circuit_is_within_the_limits(shots):
    sample, asked = PAIR.sampler(np.random.default_rng(0)), []

    def measure(k, angle, counts):
        asked.extend(counts.tolist())
        return sample(k, angle, counts)

    found = estimate_phases(
        measure, window=CIRCLE, accuracy=1e-2, min_overlap=0.2, seed=0, shots=shots
    )
    assert found.converged
    assert found.phases == pytest.approx(PAIR.phases, abs=1.5e-2)
    assert (shots[0] or 1) <= min(asked) <= max(asked) <= (shots[1] or np.inf)
    assert sum(asked) == found.counts.shots.sum()


@pytest.mark.parametrize(
    "options",
    [{"shots": s} for s in (100, (5, 4), (0, 5), (1.5, 9), (True, 9), (1, 2, 3))]
    + [{"shots": (100, 200), "method": "pencil"}],
    ids=str,
)
def test_impossible_limits_are_refused(options):
    with pytest.raises(InputError, match="shots"):
        estimate_phases(print, window=CIRCLE, accuracy=1e-2, min_overlap=0.2, **options)
