import numpy as np
import pytest

from chem_qpe.backends.sector.pauli import PauliPropagator
from chem_qpe.circuits.formulas.trotter_suzuki import make_formula
from chem_qpe.circuits.hamiltonian import Couplings, couplings, qubit_hamiltonian
from chem_qpe.qpe.planning.couplings import bin_strings
from chem_qpe.qpe.planning.step_size import StepRule
from chem_qpe.qpe.resume import Taken, resume_steps
from tests.circuits import systems

VALENCE = Couplings(np.array([1.5]), np.array([0.2]))


def choose_steps(couplings, taken=(), *, order, **options):
    bias = make_formula(None, order, 1.0).bias
    return resume_steps(StepRule(bin_strings([couplings]), bias, **options), taken)


@pytest.mark.parametrize(("order", "power"), [(1, 2), (2, 2), (4, 4)])
def test_steps_follow_the_power_law_of_their_order(order, power):
    coarse, fine = (choose_steps(VALENCE, order=order, accuracy=a, width=1) for a in (1e-6, 1e-8))
    assert (coarse.main / fine.main) ** power == pytest.approx(100, rel=0.3)
    assert fine.weight == pytest.approx(1 / ((fine.coarse / fine.main) ** power - 1))


@pytest.mark.parametrize("core_gap", np.linspace(10, 200, 39))
def test_neither_step_lands_on_a_resonance(core_gap):
    couplings = Couplings(np.array([1.5, core_gap]), np.array([0.2, 0.05]))
    steps = choose_steps(couplings, order=2, accuracy=1.6e-3, width=2)
    for step in (steps.main, steps.coarse):
        poles = 2 * np.pi / step * np.arange(1, 50)
        assert np.abs(poles - core_gap).min() > 2
    assert steps.main > 0.01


@pytest.mark.parametrize("name", ["H2", "H3", "H4", "LiH", "water"])
@pytest.mark.parametrize("accuracy", [1.6e-3, 1e-4])
def test_the_exact_error_of_the_extrapolation_is_inside_its_budget(name, accuracy):
    space = systems.molecule(name)
    hamiltonian, reference = qubit_hamiltonian(space), systems.hartree_fock(space)
    mean = reference.find_moments(space).mean
    known = couplings(hamiltonian, reference, mean)
    steps = choose_steps(known, order=2, accuracy=accuracy, width=0.8)

    def energy(step):
        propagator = PauliPropagator(make_formula(hamiltonian, 2, step), reference)
        start = propagator.sector.reference
        turns, vectors = np.linalg.eig(propagator.advance(np.eye(len(start)) + 0j, 2 * step).T)
        guess = np.exp(2j * step * (mean - hamiltonian.constant))
        return np.angle(turns[np.abs(start @ vectors).argmax()] / guess) / (2 * step)

    exact, main, coarse = map(energy, (1e-4, steps.main, steps.coarse))
    bias = steps.weight * (coarse - main)
    systematic = np.hypot(steps.departure, steps.leftover * bias)
    assert abs(main - bias - exact) < systematic
    sampling = (1 + steps.weight) * steps.accuracy, steps.weight * steps.coarse_accuracy
    assert np.linalg.norm([systematic, *sampling]) < accuracy


def test_steps_that_have_counts_are_kept_while_they_will_do():
    def at(accuracy, *taken):
        steps = choose_steps(VALENCE, taken, order=2, accuracy=accuracy, width=1)
        return steps.main, steps.coarse

    main, coarse = old = at(1e-4)
    taken = Taken(main, True, 2e4), Taken(coarse, False, 5e3)
    assert at(1e-4, *taken) == at(0.65e-4, *taken) == at(1e-1, *taken) == old
    assert at(1e-5, *taken) == (at(1e-5)[0], main)
    assert at(1e-1, Taken(at(1e-7)[0], True, 1)) == at(1e-1)
