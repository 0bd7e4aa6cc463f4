"""From the measured spectra to the result, which is built here, once and whole."""

import math
from dataclasses import replace

import numpy as np

from chem_qpe.analysis.comparison import compare_with_fci
from chem_qpe.analysis.correction import correct, warn_of_correction
from chem_qpe.analysis.orbitals import describe_orbitals
from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.estimation.types import Counts
from chem_qpe.jobs.settings import EV_PER_HARTREE
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import MeasuredState, SearchResult
from chem_qpe.results import Result, RoundEnergies, SignalSample, State, add_warnings

# A result keeps the signal at this many times, for plots. A record keeps every count.
SIGNAL_SAMPLES = 100


def assemble(blank: Result, problem: Problem, found: SearchResult) -> Result:
    """Fill in the result of a molecule that was measured, which so far says only what was run."""
    measured = found.states
    pairs = zip(measured, compare_with_fci(problem, measured), strict=True)
    states = tuple(_state(problem.space, *pair, measured[0]) for pair in pairs)
    if problem.settings.correction and states:
        states = _correct(states, correct(problem.space, measured))
        blank = add_warnings(blank, warn_of_correction(states))
    listed = [state.spectrum for state in measured] or found.spectra
    first, decay_times = listed[0], filter(None, (spectrum.main.decay_time for spectrum in listed))
    explained = sum(state.overlap for state in states) / (len(listed) if problem.requests else 1)
    return replace(
        blank,
        converged=found.failure is None,
        states=states,
        reason=found.failure,
        target=problem.wanted,
        explained=min(explained if found.explained is None else found.explained, 1.0),
        resolution=max((state.spectrum.main.resolution for state in measured), default=None),
        decay_time=min(decay_times, default=None),
        reference_energy=first.mean,
        cost=found.cost,
        circuit=first.circuit,
        orbitals=describe_orbitals(problem.space, first.reference),
        orders=tuple(
            RoundEnergies(o.longest, o.cost, tuple(o.phases.tolist()), tuple(o.errors.tolist()))
            for o in first.main.orders
        ),
        signal=_signal(first.main.counts),
    )


def _state(
    space: ActiveSpace, state: MeasuredState, exact: float | None, first: MeasuredState
) -> State:
    """Build a listed state, with the spin and symmetry of its reference if that has any."""
    budget, reference = state.spectrum.budget, state.spectrum.reference
    gap_error = 0.0 if state is first else math.hypot(state.error, first.error)
    return State(
        energy=state.energy,
        error=state.error,
        overlap=min(state.overlap, 1.0),
        overlap_error=state.overlap_error if math.isfinite(state.overlap_error) else None,
        sampling_error=float(budget.sampling[state.index]),
        trotter_error=None if budget.trotter is None else float(budget.trotter[state.index]),
        excitation_ev=(state.energy - first.energy) * EV_PER_HARTREE,
        excitation_error_ev=gap_error * EV_PER_HARTREE,
        exact=exact,
        multiplicity=reference.multiplicity,
        symmetry=reference.name_symmetry(space.group),
        reference=reference.describe(),
        oscillator_strength=state.strength.value if state.strength else None,
        oscillator_strength_error=state.strength.error if state.strength else None,
        guess=state.root.corrected_energy if state.root else None,
    )


def _correct(states: tuple[State, ...], corrections: list[float | None]) -> tuple[State, ...]:
    """Fill in the fields of the classical correction, and no others."""
    pairs = zip(states, corrections, strict=True)
    energies = [None if shift is None else state.energy + shift for state, shift in pairs]
    first = energies[0]
    heights = [
        None if e is None or first is None else (e - first) * EV_PER_HARTREE for e in energies
    ]
    return tuple(
        replace(state, corrected_energy=energy, corrected_excitation_ev=height)
        for state, energy, height in zip(states, energies, heights, strict=True)
    )


def _signal(counts: Counts) -> tuple[SignalSample, ...]:
    """Give g(t) at the shortest times at which both its parts were measured."""
    samples = []
    for time in np.unique(counts.k):
        rows = counts.k == time
        weights = np.sqrt(counts.shots[rows])
        axes = weights * [np.cos(counts.angle[rows]), np.sin(counts.angle[rows])]
        (real, imag), _, _, strengths = np.linalg.lstsq(axes.T, weights * counts.signal[rows])
        if len(strengths) == 2 and strengths[1] > strengths[0] / 2:
            samples.append(SignalSample(*map(float, (time, real, imag, 1 / strengths[1]))))
        if len(samples) == SIGNAL_SAMPLES:
            break
    return tuple(samples)
