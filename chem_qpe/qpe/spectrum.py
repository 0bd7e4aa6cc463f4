"""What the runs on one reference found, and what those on all of them add up to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.estimation.types import Counts, Floats, Integers, PhaseEstimate
from chem_qpe.qpe.counts import FormulaSpec
from chem_qpe.results import Circuit, Cost


@dataclass(frozen=True)
class ErrorBudget:
    """Energies and the two parts of their 95% half-widths, which add in quadrature.

    Attributes:
        trotter: None if the bias was not measured.
    """

    energies: Floats
    sampling: Floats
    trotter: Floats | None = None

    @property
    def errors(self) -> Floats:
        """The 95% half-widths, with sampling and Trotter errors together."""
        return self.sampling if self.trotter is None else np.hypot(self.sampling, self.trotter)


@dataclass(frozen=True)
class ReferenceSpectrum:
    """The peaks of one reference, in the order of `main.phases`.

    Attributes:
        main: The estimates at the main step, before the Trotter bias is subtracted.
        failure: Why the energies fall short of the request, or None.
        mean: ⟨ref|H|ref⟩.
        rounds: The step and the number of each round that served.
        out_of_shots: Whether the job's budget of shots ended the run.
        bias_allowance: The Trotter bias that the error bars may leave out, under a fixed step.
        notes: What a reader must know of how its circuits were made and run.
        coherent_shift: The most that the gates' noise can move a peak, if that noise is known.
    """

    reference: Reference
    formula: FormulaSpec
    main: PhaseEstimate
    budget: ErrorBudget
    failure: str | None
    mean: float
    cost: Cost
    circuit: Circuit
    rounds: frozenset[tuple[float, int]]
    out_of_shots: bool
    bias_allowance: float = 0.0
    notes: tuple[str, ...] = ()
    coherent_shift: float | None = None


class Strength(NamedTuple):
    """An oscillator strength, and its 95% half-width."""

    value: float
    error: float


class Probe(NamedTuple):
    """Circuits at one Trotter step, fixed in advance, and whether their signal may decay."""

    step: float
    decays: bool
    k: Floats
    angle: Floats
    shots: Integers


@dataclass(frozen=True)
class ProbeCounts:
    """The counts of a probe, their cost, and why they cannot be used, if they cannot."""

    counts: Counts
    cost: Cost
    failure: str | None


@dataclass(frozen=True, eq=False)
class MeasuredState:
    """One peak of a spectrum, taken as a state. `root` is the one that its reference came from."""

    spectrum: ReferenceSpectrum
    index: int
    root: CIRoot | None = None
    strength: Strength | None = None

    @property
    def energy(self) -> float:
        """The state's energy, from the counts."""
        return float(self.spectrum.budget.energies[self.index])

    @property
    def error(self) -> float:
        """The 95% half-width of the energy."""
        return float(self.spectrum.budget.errors[self.index])

    @property
    def lower_bound(self) -> float:
        """An energy that the state is unlikely to lie below, whatever the Trotter step."""
        return self.energy - self.error - self.spectrum.bias_allowance

    @property
    def overlap(self) -> float:
        """The state's measured share of the reference."""
        return float(self.spectrum.main.overlaps[self.index])

    @property
    def overlap_error(self) -> float:
        """The 95% half-width of the overlap."""
        return float(self.spectrum.main.overlap_errors[self.index])


@dataclass(frozen=True)
class SearchResult:
    """The states to list, by rising energy, and each reference's last spectrum.

    Attributes:
        cost: The cost of all runs, with their rounds as they followed each other.
        explained: For a search of bright states, their share of the dipole's weight.
        notes: What a reader must know of the oscillator strengths.
    """

    states: list[MeasuredState]
    spectra: list[ReferenceSpectrum]
    cost: Cost
    failure: str | None
    explained: float | None = None
    notes: tuple[str, ...] = ()


def list_peaks(spectrum: ReferenceSpectrum, root: CIRoot | None = None) -> list[MeasuredState]:
    """Give every peak of a spectrum, by rising energy."""
    rising = spectrum.budget.energies.argsort().tolist()
    return [MeasuredState(spectrum, index, root) for index in rising]
