"""A task, which is cheap to send to a worker, and the run that is prepared from it there."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self

from chem_qpe.chemistry.start_states.reference import Moments, Reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.estimation.experiment import Outcome
from chem_qpe.estimation.types import Counts
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.circuit_family import CircuitFamily, WholeCircuitFamily
from chem_qpe.qpe.counts import CircuitKey, CountsLog, FormulaSpec, fingerprint
from chem_qpe.qpe.planning.formula_builder import FormulaBuilder
from chem_qpe.qpe.planning.predictors import Predictor, make_predictor
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.resume import list_recorded, match_keys
from chem_qpe.qpe.rounds import RoundRequest
from chem_qpe.qpe.target import ExecutionTarget

# Yields each round of circuits that it needs, is sent their counts, and returns its outcome.
Protocol = Generator[RoundRequest, Counts, Outcome]


@dataclass(frozen=True, eq=False)
class Task(ABC, Generic[Outcome]):
    """A measurement on one reference. Its `settings` may differ from those of the problem."""

    problem: Problem
    builder: FormulaBuilder
    target: ExecutionTarget
    reference: Reference
    settings: Settings

    @cached_property
    def moments(self) -> Moments:
        """The mean and the variance of the reference's energy."""
        return self.reference.find_moments(self.problem.space)

    @cached_property
    def predictor(self) -> Predictor:
        """The classical picture of the reference's states."""
        return make_predictor(self.problem.space, self.reference, self.settings.min_overlap)

    def with_min_overlap(self, min_overlap: float) -> Self:
        """Give the task for another min_overlap, which keeps the costly results in hand."""
        task = replace(self, settings=self.settings.model_copy(update={"min_overlap": min_overlap}))
        vars(task).update({k: v for k, v in vars(self).items() if k in ("moments", "predictor")})
        return task

    @abstractmethod
    def prepare(self, log: CountsLog) -> "Run[Outcome]":
        """Decide all that comes before the first shot, so that the log's counts can serve."""

    def list_keys(self, log: CountsLog, spec: FormulaSpec | None = None) -> list[CircuitKey]:
        """List the recorded keys of this reference, or those in one formula and a new one."""
        mean, recorded = self.moments.mean, list_recorded(self.problem, log)
        keys = match_keys(recorded, self.reference, mean, self.settings.accuracy)
        if spec is None:
            return keys
        sums = fingerprint(self.problem.space)
        new = CircuitKey(sums, self.reference.spell(), mean, spec, self.problem.start)
        keys = [*(key for key in keys if key.formula == spec), new]
        return sorted(keys, key=lambda key: key.hamiltonian is None)  # Format 1 says too little.

    def make_family(self, formula: ProductFormula) -> CircuitFamily:
        """Give the reference's circuits in a formula, as the target takes them."""
        target = self.target
        hardware = target.find_hardware(formula.hamiltonian.qubits + 1)
        noise = hardware.noise if hardware else target.find_gate_noise()
        kind = WholeCircuitFamily if target.whole else CircuitFamily
        return kind(formula, self.reference, hardware, noise, **target.noise.model_dump())


@dataclass(frozen=True, eq=False)
class Run(Generic[Outcome]):
    """A task's circuits, and the protocol that asks for them.

    Attributes:
        keys: The keys under which the circuits may have counts. New counts go under the first.
        step: The Trotter step that the protocol begins with.
        protocol: Starts it, from the run, its log and a seed.
    """

    task: Task[Outcome]
    family: CircuitFamily
    keys: list[CircuitKey]
    step: float
    protocol: Callable[["Run[Outcome]", CountsLog, int], Protocol[Outcome]]
