"""What the runs on one reference found, and what those on all of them add up to."""

from dataclasses import dataclass

import numpy as np

from chem_qpe.chemistry.active_space import Guess, Reference
from chem_qpe.estimation.types import Floats, PhaseEstimate
from chem_qpe.results import Circuit, Cost


@dataclass(frozen=True)
class Budget:
    """Energies and the two parts of their 95% half-widths, which add in quadrature.

    Attributes:
        trotter: None if the bias was not measured.
    """

    energies: Floats
    sampling: Floats
    trotter: Floats | None = None

    @property
    def errors(self) -> Floats:
        """The whole half-widths."""
        return self.sampling if self.trotter is None else np.hypot(self.sampling, self.trotter)


@dataclass(frozen=True)
class Reading:
    """The lines of one reference, in the order of `main.phases`.

    Attributes:
        main: The estimates at the main step, before the Trotter bias is subtracted.
        failure: Why the energies fall short of the request, or None.
        mean: ⟨ref|H|ref⟩.
        exact: The reference's full-CI energies and overlaps where they are cheap, for comparison.
        notes: What a reader must know of how its circuits were made and run.
        coherent_shift: The most that the gates' noise can move a line, if that noise is known.
    """

    reference: Reference
    main: PhaseEstimate
    budget: Budget
    failure: str | None
    mean: float
    cost: Cost
    circuit: Circuit
    exact: tuple[Floats, Floats] | None = None
    notes: tuple[str, ...] = ()
    coherent_shift: float | None = None


@dataclass(frozen=True, eq=False)
class Level:
    """One line of a reading, taken as a state. `guess` is the root that its reference came from."""

    reading: Reading
    index: int
    guess: Guess | None = None

    @property
    def energy(self) -> float:
        """Its energy, from the counts."""
        return float(self.reading.budget.energies[self.index])

    @property
    def error(self) -> float:
        """The 95% half-width."""
        return float(self.reading.budget.errors[self.index])

    @property
    def overlap(self) -> float:
        """Its measured share of the reference."""
        return float(self.reading.main.overlaps[self.index])


@dataclass(frozen=True)
class Findings:
    """The states to list, by rising energy, and the last reading of each reference that was run."""

    levels: list[Level]
    readings: list[Reading]
    failure: str | None


def list_levels(reading: Reading, guess: Guess | None = None) -> list[Level]:
    """Give every line of a reading, by rising energy."""
    return [Level(reading, index, guess) for index in reading.budget.energies.argsort().tolist()]
