"""Counts as evidence: each batch with the circuits that gave it, whatever question led to them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Reference
from chem_qpe.chemistry.references import ReferenceSpec, recall_reference
from chem_qpe.estimation.types import Counts
from chem_qpe.jobs.settings import Settings

# Two Hamiltonians count as one if they agree to this share of the accuracy.
SAME_SHARE = 0.01


@dataclass(frozen=True)
class Setup:
    """What defines a family of circuits, apart from the step, the time and the angle.

    Attributes:
        hamiltonian: A few sums of the integrals. None in format 1, which did not record them.
        reference: The start state, spelt as in a job.
        energy: ⟨ref|H|ref⟩, which also depends on the orbitals' signs. None in format 1.
        formula: The edition of the product formula: its groups, and their order.
    """

    hamiltonian: tuple[float, ...] | None
    reference: ReferenceSpec
    energy: float | None
    formula: int
    order: int
    mapping: str
    taper: bool = False


@dataclass(frozen=True)
class Batch:
    """One call of the sampler: circuit i read 0 in `zeros[i]` of `shots[i]` shots.

    Attributes:
        round: Batches of one setup and step that the estimator asked for together share it.
        versions: Of the software that took it, in the first batch of each task.
    """

    setup: Setup
    purpose: str
    step: float
    round: int
    k: list[float]
    angle: list[float]
    shots: list[int]
    zeros: list[int]
    versions: dict[str, str] | None = None

    def __post_init__(self) -> None:
        rows = zip(self.k, self.angle, self.shots, self.zeros, strict=True)
        if not self.k or not all(0 <= zeros <= shots > 0 for _, _, shots, zeros in rows):
            raise ValueError("a count is outside 0 to its shots")
        if not (np.isfinite([*self.k, *self.angle]).all() and 0 < self.step < np.inf):
            raise ValueError("a time, angle or step is impossible")


class Journal:
    """One molecule's batches in the order taken. New ones are passed to `keep` at once."""

    def __init__(
        self,
        earlier: Iterable[Batch] = (),
        keep: Callable[[Batch], object] | None = None,
        versions: dict[str, str] | None = None,
    ) -> None:
        self.batches = list(earlier)
        self._keep, self._versions = keep, versions

    def add(self, batch: Batch) -> None:
        """Keep a new batch."""
        batch, self._versions = replace(batch, versions=self._versions), None
        self.batches.append(batch)
        if self._keep:
            self._keep(batch)


def fingerprint(space: ActiveSpace) -> tuple[float, ...]:
    """Give sums of the integrals that feel the choice and order of orbitals, not their signs."""
    weights = 1 / np.arange(2, space.orbitals + 2)
    one_body = np.abs(space.one_body) @ weights @ weights
    two_body = np.abs(space.two_body) @ weights @ weights @ weights @ weights
    return space.constant, float(one_body), float(two_body)


def is_of(setup: Setup, space: ActiveSpace, settings: Settings) -> bool:
    """Tell whether a setup's circuits were made from these integrals."""
    if setup.hamiltonian is None:
        return not space.refitted
    tolerance = SAME_SHARE * settings.accuracy
    return np.allclose(setup.hamiltonian, fingerprint(space), rtol=0, atol=tolerance)


def list_references(
    batches: Iterable[Batch], space: ActiveSpace, settings: Settings
) -> list[Reference]:
    """List the references that have counts under these integrals."""
    specs = (setup.reference for setup in setups_of(batches) if is_of(setup, space, settings))
    return list(filter(None, (recall_reference(space, spec) for spec in specs)))


def setups_of(batches: Iterable[Batch]) -> list[Setup]:
    """List the distinct setups, in the order of their first batches."""
    distinct: list[Setup] = []
    for batch in batches:
        if batch.setup not in distinct:
            distinct.append(batch.setup)
    return distinct


def count_shots(batches: Iterable[Batch]) -> int:
    """Add up the shots."""
    return sum(sum(batch.shots) for batch in batches)


def join_rounds(batches: Iterable[Batch]) -> dict[int, Counts]:
    """Put the batches of one step back into rounds, with a row for each circuit."""
    rounds: dict[int, list[list]] = defaultdict(list)
    for batch in batches:
        rows = rounds[batch.round]
        new = list(map(list, zip(batch.k, batch.angle, batch.shots, batch.zeros, strict=True)))
        if rows and rows[-1][:2] == new[0][:2]:  # One circuit's shots took several calls.
            *_, shots, zeros = new.pop(0)
            rows[-1][2:] = rows[-1][2] + shots, rows[-1][3] + zeros
        rows += new
    return {
        number: Counts(*map(np.array, zip(*rows, strict=True))) for number, rows in rounds.items()
    }
