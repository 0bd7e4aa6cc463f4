"""The warnings and notes that a reader needs beside the energies."""

import math
from collections.abc import Iterator
from dataclasses import replace

import cirq

from chem_qpe.backends.devices.gate_errors import gauge
from chem_qpe.backends.devices.virtual import find_noise
from chem_qpe.backends.simulators import is_simulator, is_too_coarse
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.estimation.types import DEFAULT_RESOLUTION
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.reference_run import Plan
from chem_qpe.qpe.spectrum import Findings, Reading
from chem_qpe.qpe.target import Apparatus

# Below this, the listed states leave most of the reference unexplained.
LITTLE_WEIGHT = 0.5
# A lowest line this strong is the state that Hartree-Fock describes, as a rule the ground state.
DOMINANT_OVERLAP = 0.75
# The share of the accuracy below which a coherent shift is not worth a word.
NEGLIGIBLE_SHIFT = 0.01
# Coherent errors add lines at sums of the energies. Their overlaps stay under this × the angle ×
# the square root of the number of gates.
FALSE_LINES = 0.4


def advise(problem: Problem, findings: Findings) -> Iterator[str]:
    """Yield each warning that applies to the readings."""
    settings = problem.settings
    for reading in [level.reading for level in findings.levels] or findings.readings:
        yield from reading.notes
    if not problem.wants:
        yield from _advise_on_reference(settings, findings.readings[0])
    elif not settings.states:
        yield f"The input targets the lowest {problem.target}. Give states or reference for others."
    if not (readings := [level.reading for level in findings.levels]):
        return
    shifts = [reading.coherent_shift for reading in readings if reading.coherent_shift is not None]
    if max(shifts, default=0) > NEGLIGIBLE_SHIFT * settings.accuracy:
        yield (
            "The error bars leave out the coherent error of the gates: the part of their noise "
            "that is the same in every shot. It can shift an energy by up to "
            f"{1e3 * max(shifts):.2g} mHa."
        )
    decay_times = [reading.main.decay_time for reading in readings if reading.main.decay_time]
    if decay_times and settings.noise == Noise() and not shifts:
        yield (
            f"The signal faded with a time constant of {min(decay_times):.3g} a.u. Unless the "
            "sampler is noisy, the reference is spread over dense bands of states, and each "
            "energy is the centre of a band."
        )
    if settings.trotter.step != "auto":
        yield (
            f"The error bars leave out the Trotter bias of the fixed step "
            f"{settings.trotter.step:g}. Use trotter: {{step: auto}} to measure it."
        )
    elif any(reading.budget.trotter is None for reading in readings):
        yield "The error bars leave out the Trotter bias, which was not measured."
    resolution = max(reading.main.resolution for reading in readings)
    if resolution > max(DEFAULT_RESOLUTION * settings.accuracy, settings.resolution or 0):
        yield (
            f"The useful depth was limited, so states closer than {1e3 * resolution:.3g} mHa "
            "may have merged, which can move an energy by more than its error bar. Set resolution "
            "to spend the shots that part them."
        )


def warn_of_lower(problem: Problem, energy: float, error: float) -> Iterator[str]:
    """Name the spins that the screen expects a state of, below the lowest that was measured."""
    floors, accuracy = problem.floors, problem.settings.accuracy
    lower = sorted(
        (m for m in floors if floors[m] < energy - error - accuracy), key=floors.__getitem__
    )
    if not lower:
        return
    counts = {want.multiplicities[0]: want.count for want in problem.wants}
    if problem.wants and not problem.settings.states:
        counts = {}
    counts = {lower[0]: 1} | counts
    key = ", ".join(f"{name_spin(m)}: {count}" for m, count in sorted(counts.items()))
    yield (
        f"The lowest state listed is not the ground state: a classical screen finds a "
        f"{' and a '.join(map(name_spin, lower))} below it, by about "
        f"{1e3 * (energy - floors[lower[0]]):.0f} mHa. Set states: {{{key}}} to measure it."
    )


def _advise_on_reference(settings: Settings, reading: Reading) -> Iterator[str]:
    main = reading.main
    remedy = (
        f"Try a min_overlap below {settings.min_overlap:g}, another reference, or states: 1, which "
        "makes its own."
    )
    if not len(main.phases):
        if settings.estimator != "likelihood":
            yield "The paper's methods assume a few strong lines. Try estimator: likelihood."
        yield f"No state was found. Barring noise, the reference is a poor start state. {remedy}"
        return
    if (explained := main.overlaps.sum()) < LITTLE_WEIGHT:
        yield f"The reference is a poor start state: these states explain {explained:.0%}. {remedy}"
    if main.phases[0] - main.errors[0] > reading.mean + settings.accuracy:
        yield (
            "The lowest line lies above the reference's own energy, so it is not the ground "
            "state. Lower min_overlap to reach the states below it."
        )
    elif main.overlaps[0] < DOMINANT_OVERLAP or settings.reference not in (None, "hartree-fock"):
        yield (
            "The lowest line is the lowest state that the reference overlaps by min_overlap. One "
            "of another symmetry or spin, or with less overlap, could lie below it."
        )


def describe_limits(plan: Plan, apparatus: Apparatus) -> Iterator[str]:
    """Yield what a reader must know of how the circuits are made and run."""
    settings = plan.settings
    if settings.compile == "whole":
        yield (
            "compile: whole does not scale. It multiplies the evolution into a matrix, which is as "
            "hard as solving the molecule, so the run tests the device and shows no speed-up."
        )
    if apparatus.backend(settings) == "sector" and settings.noise.depolarizing:
        yield (
            "noise.depolarizing is a model here: the signal fades by the chance that no gate has "
            "an error. backend: density-matrix applies each error, on a few qubits."
        )
    if is_too_coarse(settings.backend, settings.accuracy):
        yield "qsim's single precision is too coarse for this accuracy, so cirq.Simulator is used."
    if plan.hardware is None and find_noise(apparatus.sampler):
        yield (
            "The sampler's noise is not applied to the elementary gates, unless it decomposes the "
            "circuit itself: it sees the whole evolution as one gate, so the result is far too "
            "good. Pass the noise as noise_model in place of the sampler, or give a device."
        )


def qualify(reading: Reading, plan: Plan, apparatus: Apparatus) -> Reading:
    """Add to a reading its notes, and any doubt that the gates' coherent error casts on a line."""
    notes, failure = list(describe_limits(plan, apparatus)), reading.failure
    if (noise := plan.noise) is None:
        if plan.hardware and apparatus.sampler is not None and not is_simulator(apparatus.sampler):
            notes.append(
                "Nothing is known of this device's noise. The error bars leave out any coherent "
                "error of its gates, which would shift the energies."
            )
        return replace(reading, notes=tuple(notes))
    shift = _bound_shift(reading, plan, noise)
    if shift > plan.settings.accuracy:
        failure = failure or "the gates' coherent error can shift an energy beyond the accuracy"
    if plan.hardware and plan.settings.compile == "whole" and (angle := plan.hardware.flaw.angle):
        false = FALSE_LINES * angle * math.sqrt(reading.cost.largest_two_qubit_gates)
        if reading.main.overlaps.min(initial=1) < false:
            failure = failure or "a line is as weak as the false ones that the gates' errors make"
    if failure and not shift > plan.settings.accuracy:
        notes.append(
            "The gates' noise bends the lines and adds weak false ones, which many shots resolve. "
            "Try states, a higher min_overlap, a coarser accuracy or less noise."
        )
    return replace(reading, failure=failure, notes=tuple(notes), coherent_shift=shift)


def _bound_shift(reading: Reading, plan: Plan, noise: cirq.NoiseModel) -> float:
    """Bound a line's shift, by the coherent error of a cycle or else of the longest circuit.

    The two branches of the control may be turned opposite ways.
    """
    test, time = plan.test(reading.circuit.step), reading.cost.longest_time
    if plan.settings.compile == "whole" and time:
        return 2 * gauge(noise, test.program(time, 0).closing[:-1]).angle / time
    return 2 * plan.gauge_cycle(reading.circuit.step).angle / test.formula.tick
