"""The records that the public functions return. Energies are in hartree, times in atomic units."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from chem_qpe.chemistry.state_request import name_spin

# The stored value of `Result.target` for `spectrum` without `states`.
BRIGHT_STATES = "the lowest state and the bright ones"


@dataclass(frozen=True)
class Cost:
    """What was spent, over all circuits, coarse runs included.

    Attributes:
        total_time: The quantum cost, which is the sum of every shot's evolution time.
        trial_time: The part of it at other steps than the main one, to measure the Trotter bias.
        longest_time: The longest evolution in one circuit.
        shots: The number of shots.
        circuits: The number of circuits that they were spread over.
        two_qubit_gates: CNOTs, or a device's own two-qubit gates, summed over all shots.
        rotations: One-qubit rotations by other angles than multiples of π/4, summed over all shots.
        largest_two_qubit_gates: The two-qubit gates in the largest circuit.
        largest_depth: An upper bound on that circuit's layers of gates.
        rounds: The rounds of circuits that waited for each other. References that are measured
            together share theirs.
    """

    total_time: float = 0.0
    trial_time: float = 0.0
    longest_time: float = 0.0
    shots: int = 0
    circuits: int = 0
    two_qubit_gates: int = 0
    rotations: int = 0
    largest_two_qubit_gates: int = 0
    largest_depth: int = 0
    rounds: int = 0


@dataclass(frozen=True)
class Circuit:
    """The size of the circuits. Gates are counted for one `step` of evolution time.

    Attributes:
        qubits: The qubits that hold the molecule. The control is one more.
        pauli_strings: The terms of the qubit Hamiltonian, with the identity.
        step: The Trotter step.
        two_qubit_gates_per_step: The two-qubit gates that add one step to the evolution time.
        rotations_per_step: The one-qubit rotations that add one step.
        formula: "pauli" or "factorized".
        layers: The number of layers of the factorized formula.
    """

    qubits: int
    pauli_strings: int
    step: float
    two_qubit_gates_per_step: int
    rotations_per_step: int
    formula: str = "pauli"
    layers: int | None = None


@dataclass(frozen=True)
class Resources:
    """The exact size of a job's Trotter step, and the cost that its run can be expected to have.

    Attributes:
        name: The job's file name, the molecule's formula and basis, or the class of the object.
        circuit: The size of a Trotter step.
        expected_cost: The cost of a whole run on a model spectrum.
        t_gates: The T gates of all shots, with each rotation made of Clifford and T gates.
        largest_t_gates: The T gates in the largest circuit.
        t_gates_per_rotation: The T gates that one rotation needs to reach `synthesis_error`.
        synthesis_error: The error that each rotation may have, in the operator norm.
        two_qubit_error_rate: The job converges at about the expected cost up to this chance of an
            error for each two-qubit gate.
        warnings: What else a planner should know, such as that the job exceeds the device's gate
            budget.
        overlap: The least squared overlap of a listed state with its reference that the cost
            rests on.
        overlap_source: Where that comes from, in words.
        reference_gates: The two-qubit gates that prepare the dearest reference, in every shot.
        fit_error_source: How the error of a factorization was judged, or None without one.
        t_gates_with_ancilla: The T gates of all shots, with one ancilla and a fallback.
        physical_qubits: With `surface_code`, the qubits of the code and its factories.
        seconds: With `surface_code`, the time of all shots, one after another.
        largest_seconds: With `surface_code`, the time of the largest circuit.
    """

    name: str
    circuit: Circuit
    expected_cost: Cost
    t_gates: int
    largest_t_gates: int
    t_gates_per_rotation: int
    synthesis_error: float
    two_qubit_error_rate: float
    warnings: tuple[str, ...]
    overlap: float | None = None
    overlap_source: str | None = None
    reference_gates: int | None = None
    fit_error_source: str | None = None
    t_gates_with_ancilla: int | None = None
    physical_qubits: int | None = None
    seconds: float | None = None
    largest_seconds: float | None = None


def add_costs(costs: Iterable[Cost]) -> Cost:
    """Give the cost of several runs together."""
    rows = [asdict(cost) for cost in costs]
    totals: dict[str, Any] = {
        name: (max if name.startswith(("longest", "largest", "rounds")) else sum)(
            row[name] for row in rows
        )
        for name in rows[0]
    }
    return Cost(**totals)


@dataclass(frozen=True)
class State:
    """One eigenstate.

    Attributes:
        energy: The total energy.
        error: The 95% half-width: √(sampling_error² + trotter_error²).
        overlap: The state's squared overlap with its reference.
        sampling_error: The part of the error that comes from the finite number of shots.
        trotter_error: The part that comes from the Trotter step, or None if `error` leaves it out.
        excitation_ev: The energy above the lowest listed state, in electronvolts.
        exact: The full-CI energy where that is cheap. A comparison only: no estimate uses it.
        multiplicity: 2S + 1, or None where it is not certain.
        symmetry: PySCF's name of its irrep in the largest Abelian group, or None likewise.
        reference: The leading determinant of the state that its circuits start from.
        guess: The energy of its CI root with a second-order correction. No estimate uses it.
        excitation_error_ev: The 95% half-width of `excitation_ev`.
        corrected_energy: `energy` plus the job's classical `correction`, which has no error bar.
        corrected_excitation_ev: `corrected_energy` less the first listed state's, in electronvolts.
        oscillator_strength: The strength of the transition from the first listed state.
        oscillator_strength_error: The 95% half-width of `oscillator_strength`.
        overlap_error: The 95% half-width of `overlap`, or None if the estimator gives none.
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
    excitation_error_ev: float | None = None
    corrected_energy: float | None = None
    corrected_excitation_ev: float | None = None
    oscillator_strength: float | None = None
    oscillator_strength_error: float | None = None
    overlap_error: float | None = None


@dataclass(frozen=True)
class Orbital:
    """One active orbital, which is one letter of a state's `reference`.

    Attributes:
        symmetry: The orbital's irrep, or None if it has none.
        occupation: The orbital's electrons in the reference of the first listed state.
        character: The orbital's main atomic shells, as in "O 2p 62%, C 2p 37%".
    """

    symmetry: str | None
    occupation: float
    character: str


def name_state_spin(state: State) -> str:
    """Give the word for a state's spin, or nothing."""
    return name_spin(state.multiplicity) if state.multiplicity else ""


@dataclass(frozen=True)
class RoundEnergies:
    """The estimates after one round, before the Trotter bias is subtracted.

    Attributes:
        total_time: The quantum cost of the main run so far.
    """

    longest_time: float
    total_time: float
    energies: tuple[float, ...]
    errors: tuple[float, ...]


@dataclass(frozen=True)
class SignalSample:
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
        target: The states that were asked for, in words, or None for the peaks of one reference.
        explained: The sum of the states' overlaps. With a target, their mean. For a search of
            bright states, their share of the dipole's weight.
        resolution: States further apart than this come back apart; closer ones may merge.
        decay_time: The fitted τ of a signal that decays as e^{−t/τ}, or None.
        reference_energy: The reference's mean energy, which is the Hartree-Fock energy by default.
        cost: The time, shots and gates of all its circuits.
        circuit: The size of a Trotter step, or None if no circuit was run.
        orbitals: The active orbitals, if the molecule is known.
        name: The job's file name, the molecule's formula and basis, or the class of the object.
        parameters: For a point of a scan, the values of the placeholders.
        system: The molecule as the job gave it, or a fingerprint of the integrals.
        settings: Every option under its job key, or None for one that had no effect.
        seed: With the settings, it repeats the run.
        versions: The versions of this package and of its main dependencies.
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
    orbitals: tuple[Orbital, ...] = field(default=(), repr=False)
    name: str
    parameters: dict[str, float] = field(default_factory=dict)
    system: dict[str, Any]
    settings: dict[str, Any]
    seed: int
    versions: dict[str, str]
    orders: tuple[RoundEnergies, ...] = field(default=(), repr=False)
    signal: tuple[SignalSample, ...] = field(default=(), repr=False)


class WaitingResult(Result):
    """The result of a run that `backend: files` has stopped until its counts come."""


def add_warnings(result: Result, warnings: Iterable[str]) -> Result:
    """Give the result with these warnings after its own, each only once."""
    return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *warnings])))


def describe_point(parameters: dict[str, float]) -> str:
    """Give the values of a scan's point in words."""
    return ", ".join(f"{name} = {value:.10g}" for name, value in parameters.items())


def describe_rounds(cost: Cost) -> str:
    """Give the rounds in words."""
    return f"{cost.rounds} round{'s' * (cost.rounds != 1)}"
