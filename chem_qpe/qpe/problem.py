"""What is to be solved for one molecule, and the questions that it is split into."""

from dataclasses import dataclass, field

from chem_qpe.chemistry.active_space import ActiveSpace, Guess, Reference
from chem_qpe.chemistry.state_request import Want
from chem_qpe.jobs.settings import Settings


@dataclass(frozen=True)
class Problem:
    """One molecule's integrals, and either a reference or the states that are wanted.

    Attributes:
        guesses: The screen's roots that could serve the wants, by rising guessed energy.
        floors: For other spins, an energy that the screen expects a state under. For warnings.
    """

    space: ActiveSpace
    settings: Settings
    reference: Reference | None
    wants: tuple[Want, ...] = ()
    guesses: tuple[Guess, ...] = ()
    floors: dict[int, float] = field(default_factory=dict)

    @property
    def target(self) -> str | None:
        """The wanted states, in words."""
        return " and ".join(map(str, self.wants)) or None


@dataclass(frozen=True)
class Question:
    """A request for the lines of one reference, at the settings' accuracy and min_overlap."""

    space: ActiveSpace
    reference: Reference
    settings: Settings
