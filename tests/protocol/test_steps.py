import numpy as np
import pytest

from chem_qpe.circuits.hamiltonian import Couplings
from chem_qpe.protocol.steps import BIAS_RATIO, StepRule, Taken

VALENCE = Couplings(0.0, 0.04, np.array([1.5]), np.array([0.2]))


def choose_steps(couplings, taken=(), **options):
    return StepRule(couplings, **options).choose(taken=taken)


@pytest.mark.parametrize(("order", "power"), [(1, 2), (2, 2), (4, 4)])
def test_steps_follow_the_power_law_of_their_order(order, power):
    coarse, fine = (choose_steps(VALENCE, order=order, accuracy=a, width=1) for a in (1e-6, 1e-8))
    assert (coarse.main / fine.main) ** power == pytest.approx(100, rel=0.1)
    assert (fine.trial / fine.main) ** power == pytest.approx(BIAS_RATIO)


@pytest.mark.parametrize("core_gap", np.linspace(10, 200, 39))
def test_neither_step_lands_on_a_resonance(core_gap):
    couplings = Couplings(0.0, 0.04, np.array([1.5, core_gap]), np.array([0.2, 0.02]))
    steps = choose_steps(couplings, order=2, accuracy=1.6e-3, width=2)
    for step in (steps.main, steps.trial):
        poles = 2 * np.pi / step * np.arange(1, 50)
        assert np.abs(poles - core_gap).min() > 2
    assert steps.main > 0.01


def test_steps_that_have_counts_are_kept_while_they_will_do():
    def at(accuracy, *taken):
        return choose_steps(VALENCE, taken, order=2, accuracy=accuracy, width=1)

    old = at(1e-4)
    taken = Taken(old.main, True, 2e4), Taken(old.trial, False, 5e3)
    assert at(0.6e-4, *taken) == at(1e-2, *taken) == old
    finer = at(1e-5, *taken)
    assert (finer.main, finer.trial) == (at(1e-5).main, old.main)
    assert finer.weight == pytest.approx(1 / 9)
    assert at(1e-2, Taken(old.main, True, 10)) == at(1e-2)
