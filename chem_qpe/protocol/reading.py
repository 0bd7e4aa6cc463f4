"""What the runs on one reference found."""

from dataclasses import dataclass

from chem_qpe.estimation.types import Floats, PhaseEstimate
from chem_qpe.protocol.budget import Budget
from chem_qpe.protocol.cost import Circuit, Cost


@dataclass(frozen=True)
class Reading:
    """The lines of one reference, in the order of `main.phases`.

    Attributes:
        main: The estimates at the main step, before the Trotter bias is subtracted.
        failure: Why the energies fall short of the request, or None.
        mean: ⟨ref|H|ref⟩.
        exact: The reference's full-CI energies and overlaps where they are cheap, for comparison.
    """

    main: PhaseEstimate
    budget: Budget
    failure: str | None
    mean: float
    cost: Cost
    circuit: Circuit
    exact: tuple[Floats, Floats] | None = None
