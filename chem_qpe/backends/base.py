"""Base classes of the simulators, which compute the control's probability once for all shots.

A run holds millions of Trotter steps in all, far too many to simulate one by one.
"""

import abc
import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import cirq
import numpy as np
from numpy.typing import NDArray

from chem_qpe.circuits.gates import Amplitudes, GateCounts, Powers, read_program
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, Contents, read_contents
from chem_qpe.errors import InputError

Seed = int | Sequence[int] | np.random.SeedSequence | None
Qubits = Sequence[cirq.Qid]


class CountedResult(cirq.ResultDict):
    """Readings of the control, held as a count. The single shots are made only if asked for."""

    def __init__(self, params: cirq.ParamResolver, zeros: int, shots: int, seed: int) -> None:
        super().__init__(params=params)
        self.zeros = zeros
        self._shots, self._seed = shots, seed

    @property
    def repetitions(self) -> int:
        return self._shots

    @cached_property
    def measurements(self) -> Mapping[str, NDArray[np.int8]]:
        bits = np.ones(self._shots, dtype=np.int8)
        bits[: self.zeros] = 0
        np.random.default_rng(self._seed).shuffle(bits)
        return {CONTROL_KEY: bits[:, None]}

    @property
    def records(self) -> Mapping[str, NDArray[np.int8]]:
        return {key: bits[:, None] for key, bits in self.measurements.items()}


class JobSampler(cirq.Sampler):
    """Sends the circuits of a call as one job, which a later run can fetch by its id."""

    @abc.abstractmethod
    def run_job(
        self, circuits: Sequence[cirq.AbstractCircuit], shots: int, sent: Callable[[str], None]
    ) -> list[tuple[int, int]]:
        """Give the shots and the zeros of each circuit. `sent` gets the id before the wait."""

    @abc.abstractmethod
    def fetch(self, name: str, circuits: int) -> list[tuple[int, int]]:
        """Give the same for an earlier job. A circuit that has failed has no shots."""

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[CountedResult]:
        """Run a Hadamard test, which has no symbols."""
        ((shots, zeros),) = self.run_job([program], repetitions, lambda _: None)
        return [CountedResult(cirq.ParamResolver(), zeros, shots, seed=0)]


class BinomialSampler(cirq.Sampler):
    """A simulator of Hadamard tests, whose cost does not depend on the number of shots."""

    def __init__(self, seed: Seed = None) -> None:
        self.reseed(seed)

    def reseed(self, seed: Seed) -> None:
        """Restart the random draws, keeping whatever has been computed."""
        self._rng = np.random.default_rng(seed)

    def probability(self, circuit: cirq.AbstractCircuit) -> float:
        """Return the probability that the control reads 0."""
        return min(max(self._simulate(circuit), 0.0), 1.0)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[CountedResult]:
        """Sample a Hadamard test. It has no symbols, so all parameters give the same odds."""
        probability = self.probability(program)
        return [
            CountedResult(
                resolver,
                zeros=int(self._rng.binomial(repetitions, probability)),
                shots=repetitions,
                seed=int(self._rng.integers(2**63)),
            )
            for resolver in cirq.to_resolvers(params)
        ]

    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
    ) -> list[list[CountedResult]]:
        """Sample the circuits in turn, without the event loop that would take most of the time."""
        params_list, repetitions = self._normalize_batch_args(programs, params_list, repetitions)
        return list(map(self.run_sweep, programs, params_list, repetitions))

    @abc.abstractmethod
    def _simulate(self, circuit: cirq.AbstractCircuit) -> float:
        """Return the probability of 0, up to rounding."""


class SignalSampler(BinomialSampler):
    """Samples g(k) × e^{−|k|/decay_time} × the share that `depolarizing` gates leave of it."""

    def __init__(
        self, seed: Seed = None, *, decay_time: float | None = None, depolarizing: float = 0.0
    ) -> None:
        super().__init__(seed)
        self._decay_time = math.inf if decay_time is None else decay_time
        self._depolarizing = depolarizing

    def _simulate(self, circuit: cirq.AbstractCircuit) -> float:
        contents = read_contents(circuit)
        if contents is None:
            raise InputError(
                f"{type(self).__name__} runs only the circuits of HadamardTest, unchanged. "
                "Use cirq.Simulator for any other."
            )
        left = math.exp(-abs(contents.k) / self._decay_time)
        if self._depolarizing:
            left *= survival(contents.counts(), self._depolarizing)
        return (1 + left * (cmath.exp(-1j * contents.angle) * self._signal(contents)).real) / 2

    @abc.abstractmethod
    def _signal(self, contents: Contents) -> complex:
        """Return g(k) without noise."""


def survival(counts: GateCounts, depolarizing: float) -> float:
    """Give the chance that no qubit of any gate has an error, which models what the signal keeps.

    An error costs 4/3 of its chance on the control, where it can turn the signal over, and from 2/3
    on another qubit, where a Z leaves a determinant as it is. Each has about half of the gates.
    """
    return (1 - depolarizing) ** (2 * counts.two_qubit + counts.one_qubit)


class ProgramSampler(BinomialSampler):
    """Runs the compact circuit of a `Program`. States are flat, with the first qubit leading."""

    def __init__(self, seed: Seed = None) -> None:
        super().__init__(seed)
        self._latest: tuple[tuple[cirq.FrozenCircuit, Qubits], Powers] | None = None

    def _simulate(self, circuit: cirq.AbstractCircuit) -> float:
        program, qubits = read_program(circuit), sorted(circuit.all_qubits())
        state = None
        if program.repeats:
            if self._latest is None or self._latest[0] != (program.cycle, qubits):
                self._latest = (program.cycle, qubits), Powers(self._matrix(program.cycle, qubits))
            state = self._latest[1].apply(program.repeats, self._apply(program.opening, qubits))
        return self._finish(program.closing, qubits, state)

    @abc.abstractmethod
    def _apply(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        """Return the state that a part makes of |0…0⟩."""

    @abc.abstractmethod
    def _matrix(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        """Return the matrix by which a part multiplies a state."""

    @abc.abstractmethod
    def _finish(self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None) -> float:
        """Return the probability that a part's measurement reads 0, from a state or |0…0⟩."""


def read_qubit(populations: np.ndarray, index: int) -> np.ndarray:
    """Return the probabilities that one qubit is 0 and 1, dividing out any drift of the norm."""
    weights = populations.reshape(1 << index, 2, -1).sum(axis=(0, 2), dtype=np.float64)
    return weights / weights.sum()
