"""The answer for one molecule. Energies are in hartree, times in atomic units."""

from dataclasses import dataclass, field
from typing import Any

from chem_qpe.chemistry.wanted import name_spin
from chem_qpe.protocol.cost import Circuit, Cost


@dataclass(frozen=True)
class State:
    """One eigenstate.

    Attributes:
        energy: Its total energy.
        error: The 95% half-width: √(sampling_error² + trotter_error²).
        overlap: Its squared overlap with its reference.
        sampling_error: The part of the error that comes from the finite number of shots.
        trotter_error: The part that comes from the Trotter step, or None if `error` leaves it out.
        excitation_ev: Its height above the lowest listed state, in electronvolts.
        exact: The full-CI energy where that is cheap. A comparison only: no estimate uses it.
        multiplicity: 2S + 1, or None where it is not certain.
        symmetry: PySCF's name of its irrep in the largest Abelian group, or None likewise.
        reference: The leading determinant of the state that its circuits start from.
        guess: The classical screen's energy for that reference's root. No estimate uses it.
    """

    energy: float
    error: float
    overlap: float
    sampling_error: float
    trotter_error: float | None
    excitation_ev: float
    exact: float | None
    multiplicity: int | None = None
    symmetry: str | None = None
    reference: str | None = None
    guess: float | None = None


def name_state_spin(state: State) -> str:
    """Give the word for a state's spin, or nothing."""
    return name_spin(state.multiplicity) if state.multiplicity else ""


@dataclass(frozen=True)
class Narrowing:
    """The estimates after one order, before the Trotter bias is subtracted.

    Attributes:
        total_time: The quantum cost of the main run so far.
    """

    longest_time: float
    total_time: float
    energies: tuple[float, ...]
    errors: tuple[float, ...]


@dataclass(frozen=True)
class Sample:
    """⟨ref|e^{iHt}|ref⟩ as measured at one time, with the standard deviation of each part."""

    time: float
    real: float
    imag: float
    spread: float


@dataclass(frozen=True, kw_only=True)
class Result:
    """The energies of one molecule, and all that is needed to judge and repeat them.

    With a target, `reference_energy`, `circuit`, `orders` and `signal` are the lowest state's.

    Attributes:
        converged: Whether the counts support the states at the accuracy asked.
        states: By rising energy.
        reason: Why the run did not converge, or None.
        warnings: What else the reader should know.
        target: The states that were asked for, in words, or None for the lines of one reference.
        explained: The sum of the states' overlaps. With a target, their mean.
        resolution: States further apart than this come back apart; closer ones may merge.
        decay_time: The fitted τ of a signal that decays as e^{−t/τ}, or None.
        reference_energy: ⟨ref|H|ref⟩, which is the Hartree-Fock energy by default.
        circuit: None for a point of a scan that could not be built.
        name: The job's file name, or the molecule's formula.
        parameters: For a point of a scan, the values of the placeholders.
        system: The molecule as the job gave it, or a fingerprint of the integrals.
        settings: Every option in force, under its job key.
        seed: With the settings, it repeats the run.
        versions: Of this package and the ones that it leans on.
        orders: How the estimates narrowed.
        signal: The measured signal at the shortest times.
    """

    converged: bool
    states: tuple[State, ...] = ()
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    target: str | None = None
    explained: float = 0.0
    resolution: float | None = None
    decay_time: float | None = None
    reference_energy: float | None = None
    cost: Cost = field(default_factory=Cost)
    circuit: Circuit | None = None
    name: str
    parameters: dict[str, float] = field(default_factory=dict)
    system: dict[str, Any]
    settings: dict[str, Any]
    seed: int
    versions: dict[str, str]
    orders: tuple[Narrowing, ...] = field(default=(), repr=False)
    signal: tuple[Sample, ...] = field(default=(), repr=False)
