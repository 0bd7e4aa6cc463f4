"""Counts as evidence: each batch with the circuits that gave it, whichever run asked for them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.start_states.reference import ReferenceSpec
from chem_qpe.estimation.types import Counts

# Two Hamiltonians count as one if they agree to this share of the accuracy, which no error bar
# sees.
SAME_SHARE = 0.01
# As records name them: the run that gives the energies, the coarse run, and a probe.
Purpose = Literal["main", "trial", "probe"]


@dataclass(frozen=True)
class StoredFit:
    """A double factorisation in full, since rounding on another machine would lead to another.

    Attributes:
        rotations, couplings: U and J of each layer, in the order of the cycle.
        occupations: The orbital occupations at which the fit's mean field is exact.
        residual: The norm of what it leaves of the integrals.
    """

    rotations: list[list[list[float]]] = field(hash=False)
    couplings: list[list[list[float]]] = field(hash=False)
    occupations: list[int] = field(hash=False)
    residual: float

    def __post_init__(self) -> None:
        n, (rotations, _) = len(self.occupations), np.array([self.rotations, self.couplings])
        if rotations.shape[1:] != (n, n) or not np.allclose(rotations @ rotations.mT, np.eye(n)):
            raise ValueError("a layer's rotation is none")


@dataclass(frozen=True)
class PauliSpec:
    """A formula over Pauli strings. Its `version` fixes the groups and their order."""

    version: int
    order: int
    mapping: str
    taper: bool = False


@dataclass(frozen=True)
class FactorizedSpec:
    """The factorized formula of one fit."""

    version: int
    fit: StoredFit


FormulaSpec = PauliSpec | FactorizedSpec


@dataclass(frozen=True)
class StoredRoot:
    """A `CIRoot` from DMRG, with the tensors of its reference and the `Densities` of the whole."""

    multiplicity: int
    rank: int
    last: bool
    energy: float
    correction: float
    quality: float
    mps: list[list[list[list[float]]]]
    densities: tuple[list[float], list[float]] | None


@dataclass(frozen=True)
class StoredStart:
    """All that DMRG gave a job, since another machine would find other orbitals and roots.

    Attributes:
        question: What was asked of it.
        rotation: The localized orbitals, as columns over those of the active space.
    """

    question: str
    rotation: list[list[float]]
    roots: list[StoredRoot]


@dataclass(frozen=True)
class CircuitKey:
    """What defines a family of circuits, apart from the step, the time and the angle.

    Attributes:
        hamiltonian: A few sums of the integrals. None in format 1, which did not record them.
        reference: The start state, spelt as in a job.
        energy: ⟨ref|H|ref⟩, which also depends on the orbitals' signs. None in format 1.
        start: What the orbitals and the reference came from, if that was DMRG.
    """

    hamiltonian: tuple[float, ...] | None
    reference: ReferenceSpec
    energy: float | None
    formula: FormulaSpec
    start: StoredStart | None = field(default=None, compare=False)


def fingerprint(space: ActiveSpace) -> tuple[float, ...]:
    """Give sums of the integrals that feel the choice and order of orbitals, not their signs."""
    weights = 1 / np.arange(2, space.orbitals + 2)
    one_body = np.abs(space.one_body) @ weights @ weights
    two_body = np.abs(space.two_body) @ weights @ weights @ weights @ weights
    return space.constant, float(one_body), float(two_body)


def has_integrals(key: CircuitKey, space: ActiveSpace, accuracy: float) -> bool:
    """Tell whether a key is known to be of these integrals."""
    sums = key.hamiltonian
    return sums is not None and np.allclose(sums, fingerprint(space), 0, SAME_SHARE * accuracy)


@dataclass(frozen=True, eq=False)
class Batch:
    """The counts that one call of the sampler gave for one family of circuits.

    Attributes:
        round: Batches of one key and step that the estimator asked for together share it.
        versions: The versions of the software that took the counts, in the first batch of each log.
    """

    key: CircuitKey
    purpose: Purpose
    step: float
    round: int
    counts: Counts
    versions: dict[str, str] | None = None


@dataclass(frozen=True, eq=False)
class SentJob:
    """A vendor's job by its id, with its circuits in order, as batches with no zeros counted."""

    name: str
    batches: list[Batch]


class CountsLog:
    """One molecule's counts, in the order taken. New ones are passed to `store` at once.

    Attributes:
        jobs: The jobs that were sent and whose counts are not here yet.
        store_jobs: Is given those whenever they change, with the number of batches so far.
    """

    jobs: Sequence[SentJob] = ()
    store_jobs: Callable[[Sequence[SentJob], int], None] | None = None

    def __init__(
        self,
        earlier: Iterable[Batch] = (),
        store: Callable[[Sequence[Batch]], None] | None = None,
        versions: dict[str, str] | None = None,
    ) -> None:
        self.batches = list(earlier)
        self._store, self._versions = store, versions

    def add(self, batches: Sequence[Batch]) -> None:
        """Keep new batches."""
        if not batches:
            return
        first, *rest = batches
        new = [replace(first, versions=first.versions or self._versions), *rest]
        self._versions = None
        self.batches += new
        if self._store:
            self._store(new)

    def wait_for(self, jobs: Sequence[SentJob]) -> None:
        """Keep these jobs in place of the earlier ones."""
        if self.store_jobs and (jobs or self.jobs):
            self.store_jobs(jobs, len(self.batches))
        self.jobs = list(jobs)

    def select(self, keys: Collection[CircuitKey], probes: bool = False) -> list[Batch]:
        """Give the estimator's batches of some families of circuits, or those of their probes."""
        own = (batch for batch in self.batches if (batch.purpose == "probe") == probes)
        return [batch for batch in own if batch.key in keys]

    def list_keys(self) -> tuple[CircuitKey, ...]:
        """List the distinct keys, in the order of their first batches."""
        distinct: list[CircuitKey] = []
        for batch in self.batches:
            if batch.key not in distinct:
                distinct.append(batch.key)
        return tuple(distinct)


def count_shots(batches: Iterable[Batch]) -> int:
    """Add up the shots."""
    return sum(sum(batch.counts.shots.tolist()) for batch in batches)


def join_rounds(batches: Iterable[Batch]) -> dict[int, Counts]:
    """Put the batches of one step back into rounds, with a row for each circuit."""
    rounds: dict[int, list[list[float]]] = {}
    for batch in batches:
        rows = rounds.setdefault(batch.round, [])
        for *circuit, shots, zeros in zip(*batch.counts.columns, strict=True):
            if rows and rows[-1][:2] == circuit:  # One circuit's shots were sent in parts.
                rows[-1][2:] = rows[-1][2] + shots, rows[-1][3] + zeros
            else:
                rows.append([*circuit, shots, zeros])
    return {
        number: Counts(*map(np.array, zip(*rows, strict=True))) for number, rows in rounds.items()
    }
