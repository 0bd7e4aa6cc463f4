"""The warnings and notes that a reader needs beside the energies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from chem_qpe.backends.simulators import find_noise
from chem_qpe.chemistry.start_states.broken_symmetry import FAR_ABOVE
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.estimation.types import DEFAULT_RESOLUTION
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.qpe.problem import Problem, find_other_spins
from chem_qpe.qpe.spectrum import ReferenceSpectrum, SearchResult, list_peaks
from chem_qpe.qpe.states.missing_states import warn_of_foreign_orbitals, warn_of_missing
from chem_qpe.results import Cost

if TYPE_CHECKING:  # A stored result gets its warnings without loading Cirq.
    from chem_qpe.qpe.run import Run

# Below this, the listed states leave most of the reference unexplained.
LITTLE_WEIGHT = 0.5
# A lowest peak this strong is the state that Hartree-Fock describes, as a rule the ground state.
DOMINANT_OVERLAP = 0.75  # Judged: three times all the others together.
# In hartree: a DMRG whose last stage lowers the energy by more than this is in doubt.
ROUGH_START = 0.01  # Judged: the spacing of the low states of a metal cluster.
# The share of the accuracy below which a coherent shift is not worth a word.
NEGLIGIBLE_SHIFT = 0.01


def list_warnings(problem: Problem, found: SearchResult) -> Iterator[str]:
    """Yield each warning that applies to the spectra."""
    settings = problem.settings
    yield from (*problem.chosen.warnings, *found.notes, *warn_of_rough_start(problem))
    for key, reason in settings.list_unused(bool(problem.requests)).items():
        if getattr(settings, key) != getattr(Settings(), key):
            yield f"{key} has no effect here, since {reason}. Remove it."
    lower = []
    if found.states and not found.failure:
        lowest = found.states[0]
        yield from (lower := [*warn_of_lower_spins(problem, lowest.energy, lowest.lower_bound)])
        yield from warn_of_missing(problem, found.states)
        yield from warn_of_foreign_orbitals(problem, lowest)
    for spectrum in [state.spectrum for state in found.states] or found.spectra:
        yield from spectrum.notes
    if not problem.requests:
        yield from _warn_of_reference(settings, found.spectra[0], has_lower=bool(lower))
    elif not (settings.states or problem.seeks_bright):
        yield f"The input targets the lowest {problem.wanted}. Give states or reference for others."
    if not (spectra := [state.spectrum for state in found.states]):
        return
    shifts = [each.coherent_shift for each in spectra if each.coherent_shift is not None]
    if max(shifts, default=0) > NEGLIGIBLE_SHIFT * settings.accuracy:
        yield (
            "The error bars leave out the coherent error of the gates: the part of their noise "
            "that is the same in every shot. It can shift an energy by up to "
            f"{1e3 * max(shifts):.2g} mHa."
        )
    decay_times = [spectrum.main.decay_time for spectrum in spectra if spectrum.main.decay_time]
    if decay_times and settings.noise == Noise() and not shifts:
        yield (
            f"The fit found a decay of the signal, with a time constant of {min(decay_times):.3g} "
            "a.u. The sampler may be noisy, or the reference may be spread over dense bands of "
            "states, whose centres the energies then are. If the decay is only chance, a run with "
            "another seed will not show it."
        )
    if settings.trotter.step != "auto":
        fitted = any(spectrum.circuit.layers for spectrum in spectra)
        yield (
            f"The error bars leave out the Trotter bias of the fixed step {settings.trotter.step:g}"
            f"{', and the error of the factorization' * fitted}. Use trotter: {{step: auto}} to "
            f"{'allow for both' if fitted else 'measure it'}."
        )
    elif any(spectrum.budget.trotter is None for spectrum in spectra):
        yield "The error bars leave out the Trotter bias, which was not measured."
    resolution = max(spectrum.main.resolution for spectrum in spectra)
    if resolution > max(DEFAULT_RESOLUTION * settings.accuracy, settings.resolution or 0):
        yield (
            f"The evolution time was limited, so states closer than {1e3 * resolution:.3g} mHa "
            "may have merged, which can move an energy by more than its error bar. Set resolution "
            "to spend the shots that part them."
        )


def warn_of_lower_spins(problem: Problem, energy: float, lower_bound: float) -> Iterator[str]:
    """Name any spin or determinant that a classical calculation finds below the lowest state."""
    lowest, limit = find_other_spins(problem, energy), lower_bound - problem.settings.accuracy
    lower = [m for m in sorted(lowest, key=lowest.__getitem__) if lowest[m] < limit]
    if not lower or min(lowest.values()) > problem.ground_bound + FAR_ABOVE:
        yield from warn_of_determinants(problem, lower_bound, "The lowest state listed")
    if not lower:
        return
    counts = {request.multiplicities[0]: request.count for request in problem.requests}
    if problem.requests and not problem.settings.states:
        counts = {}
    counts = {lower[0]: 1} | counts
    key = ", ".join(f"{name_spin(m)}: {count}" for m, count in sorted(counts.items()))
    spins = " and a ".join(", a ".join(map(name_spin, lower)).rsplit(", a ", 1))
    yield (
        f"The lowest state listed is not the ground state: a classical "
        f"{'DMRG' if problem.start else 'selected CI'} finds a "
        f"{spins} below it, by about "
        f"{1e3 * (energy - lowest[lower[0]]):.0f} mHa. Set states: {{{key}}} to measure it."
    )


def warn_of_determinants(problem: Problem, energy: float, subject: str) -> Iterator[str]:
    """Warn of an energy that is meant to be the lowest, and that one determinant lies far below."""
    if (excess := energy - problem.ground_bound) < FAR_ABOVE:
        return
    remedy = "Set states: 1, which makes its own start state"
    if problem.requests:
        remedy = (
            "Ask for the other spins in states, or set reference: dmrg for a better start state"
        )
    if problem.settings.uses_block2 or problem.space.orbitals > MAX_MASK_ORBITALS:
        remedy = "Ask for the other spins in states"
    yield (
        f"{subject} lies {1e3 * excess:.0f} mHa above a high-spin or broken-symmetry determinant "
        f"in the same orbitals, so it is not the ground state. {remedy}."
    )


def warn_of_rough_start(problem: Problem) -> Iterator[str]:
    """Warn if DMRG's lowest state is far from converged, so that it may be the wrong one."""
    root = min(problem.start.roots, key=lambda root: root.energy) if problem.start else None
    if root and -2 * root.correction > ROUGH_START:
        remedy = "" if problem.settings.uses_block2 else " Set reference: dmrg for a larger one."
        yield (
            f"DMRG has not converged: its energy fell by {-2e3 * root.correction:.0f} mHa in its "
            "last stage. So the start states may overlap their states far less than expected, and "
            f"a lower state may be missing.{remedy}"
        )


def _warn_of_reference(
    settings: Settings, spectrum: ReferenceSpectrum, *, has_lower: bool
) -> Iterator[str]:
    main = spectrum.main
    remedy = (
        f"Try a min_overlap below {settings.min_overlap:g}, another reference, or states: 1, which "
        "makes its own."
    )
    if not len(main.phases):
        if settings.estimator != "likelihood":
            yield "The paper's methods assume a few strong peaks. Try estimator: likelihood."
        yield f"No state was found. Barring noise, the reference is a poor start state. {remedy}"
        return
    if (explained := main.overlaps.sum()) < LITTLE_WEIGHT:
        yield f"The reference is a poor start state: these states explain {explained:.0%}. {remedy}"
    if list_peaks(spectrum)[0].lower_bound > spectrum.mean + settings.accuracy:
        yield (
            "The lowest peak lies above the reference's own energy, so it is not the ground "
            "state. Lower min_overlap to reach the states below it."
        )
    elif not has_lower and (main.overlaps[0] < DOMINANT_OVERLAP or not settings.seeks_lowest):
        yield (
            "The first state listed may not be the ground state. A lower one could have another "
            "symmetry or spin, or an overlap below min_overlap. Use states to look for it."
        )


def describe_limits(run: "Run") -> Iterator[str]:
    """Yield what a reader must know of how the circuits are made and run."""
    target = run.task.target
    yield from run.family.notes
    if target.backend == "sector" and target.noise.depolarizing:
        yield (
            "noise.depolarizing is a model here: the signal decays by the chance that no gate has "
            "an error. backend: density-matrix applies each error, on a few qubits."
        )
    if target.needs_doubles:
        yield "qsim's single precision is too coarse for this accuracy, so cirq.Simulator is used."
    if not target.compiles and find_noise(target.sampler):
        yield (
            "The sampler's noise is not applied to the elementary gates, unless it decomposes the "
            "circuit itself: it sees the whole evolution as one gate, so the result is far too "
            "good. Pass the noise as noise_model in place of the sampler, or give a device."
        )


def judge_shift(run: "Run", step: float, cost: Cost) -> tuple[float, str | None]:
    """Bound the shift of an energy by the gates' coherent error, and say if that is too much."""
    shift = run.family.bound_coherent_shift(step, cost)
    failure = (
        "The coherent error of the gates can shift an energy by more than the accuracy. Ask for a "
        "coarser accuracy, or use better gates."
    )
    return shift, failure if shift > run.task.settings.accuracy else None


def qualify(spectrum: ReferenceSpectrum, run: "Run") -> ReferenceSpectrum:
    """Add to a spectrum its notes, and any doubt that the gates' coherent error casts on a peak."""
    notes, failure = list(describe_limits(run)), spectrum.failure
    if run.family.noise is None:
        if run.task.target.compiles and run.task.target.is_hardware:
            notes.append(
                "Nothing is known of this device's noise. The error bars leave out any coherent "
                "error of its gates, which would shift the energies."
            )
        return replace(spectrum, notes=tuple(notes))
    shift, too_large = judge_shift(run, spectrum.circuit.step, spectrum.cost)
    failure = failure or too_large
    if spectrum.main.overlaps.min(initial=1) < run.family.bound_false_peaks(spectrum.cost):
        failure = failure or (
            "One peak is so weak that the errors of the gates could have made it. Raise "
            "min_overlap, or ask for states."
        )
    if failure and not too_large:
        notes.append(
            "The gates' noise distorts the peaks and adds weak false ones, which many shots "
            "resolve. Try states, a higher min_overlap, a coarser accuracy or less noise."
        )
    return replace(spectrum, failure=failure, notes=tuple(notes), coherent_shift=shift)
