"""The generators that the driver advances: extrapolated, fixed step and probe, and their tasks."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.estimation.experiment import Estimation, Experiment, OutOfShots, Round
from chem_qpe.estimation.phases import find_phases
from chem_qpe.estimation.types import (
    DEFAULT_RESOLUTION,
    SMALLEST_OVERLAP,
    Counts,
    PhaseEstimate,
    Reason,
    Request,
)
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import CountsLog, FormulaSpec, Purpose
from chem_qpe.qpe.diagnostics import judge_shift, qualify
from chem_qpe.qpe.planning.plan import Plan, Planner, find_window
from chem_qpe.qpe.planning.step_size import StepRule, Steps
from chem_qpe.qpe.resources import count_cost, describe_circuit
from chem_qpe.qpe.resume import (
    list_taken,
    resume_free_step,
    resume_plan,
    resume_probe,
    resume_steps,
)
from chem_qpe.qpe.rounds import Rounds
from chem_qpe.qpe.run import Protocol, Run, Task
from chem_qpe.qpe.spectrum import ErrorBudget, Probe, ProbeCounts, ReferenceSpectrum
from chem_qpe.qpe.trotter_extrapolation import choose_coarse_overlap, learn_bias, subtract_bias
from chem_qpe.threads import one_thread

# The last rounds stay near this time × accuracy. Longer ones reach the same error bar with as many
# gates in all, but a device must hold them, and a simulator run them, for longer.
LAST_TIME = 0.9  # Empirical: benchmarks.answer_cost
# The coarse run's stay near this. Its error counts for little, and such short circuits see a peak
# that the step has split as one, at the centre, which is where the power law puts it.
COARSE_TIME = 0.7  # Empirical: benchmarks.hartree_fock_cost
# The coarse run parts peaks that are this share of the main run's smallest gap apart.
APART = 0.8  # Judged: the two steps shift a pair by a little less than that apart.
# The coarse run has fewer gates, so its signal decays no faster than the main run's. A decay that
# seems so many times faster is a band of weak peaks that fall out of step.
FASTER_DECAY = 4.0  # Judged: the main run knows its own decay to within a factor of 2.
# A bias too large for the error bar is tried again this often, each time at half the step, which
# by then has cut it 16-fold.
MAX_ATTEMPTS = 3


class SpectrumTask(Task[ReferenceSpectrum]):
    """Find the peaks of a reference, at the settings' accuracy and min_overlap."""

    def plan(self, log: CountsLog) -> Plan:
        """Give the plan of the fewest gates, unless the log has counts of one that will do."""
        planner = Planner(
            self.builder, self.reference, self.moments, self.predictor, self.settings, self.target
        )
        with one_thread():
            return resume_plan(planner, self.list_keys(log))

    def prepare(self, log: CountsLog) -> Run[ReferenceSpectrum]:
        plan, accuracy, step = self.plan(log), self.settings.accuracy, self.settings.trotter.step
        keys, family = self.list_keys(log, plan.spec), self.make_family(plan.formula)
        taken, fixed, allowance = list_taken(log.select(keys)), None, 0.0
        if step != "auto":
            fixed, allowance = Steps(step, accuracy), plan.rule.allow_for_bias(step)
        elif isinstance(plan.formula, PauliFormula) and not family.gates_grow:
            fixed = resume_free_step(plan.formula, accuracy, taken)
        if fixed:
            return Run(self, family, keys, fixed.main, partial(measure_fixed, fixed, allowance))
        first = resume_steps(plan.rule, taken).main
        return Run(self, family, keys, first, partial(measure_extrapolated, plan.rule))


# Gives the task of a reference at some settings, for one problem and target.
TaskMaker = Callable[[Reference, Settings], SpectrumTask]


@dataclass(frozen=True, eq=False)
class ProbeTask(Task[ProbeCounts]):
    """Run circuits that are fixed in advance, in the formula that an energy was measured in."""

    formula: FormulaSpec
    probe: Probe

    def prepare(self, log: CountsLog) -> Run[ProbeCounts]:
        with one_thread():
            family = self.make_family(self.builder.build(self.formula, self.reference))
        keys = self.list_keys(log, self.formula)
        probe = resume_probe(self.probe, log.select(keys, probes=True))
        return Run(self, family, keys, probe.step, partial(measure_probe, probe))


def measure_extrapolated(
    rule: StepRule, run: Run, log: CountsLog, seed: int
) -> Protocol[ReferenceSpectrum]:
    """Make a main and a coarse run, with shorter steps until the Trotter error is small enough."""
    estimator, settings, longest = _Estimator(run, log, seed), run.task.settings, math.inf
    earlier = None
    for _ in range(MAX_ATTEMPTS):
        steps = resume_steps(rule, list_taken(log.select(run.keys)), longest)
        main = yield from estimator.run_main(steps)
        budget, failure = ErrorBudget(main.phases, main.errors), main.reason
        if failure:
            break
        coarse = yield from estimator.run_coarse(steps, main)
        if not coarse.converged:
            failure = f"The coarse run, which measures the Trotter error, failed. {coarse.reason}"
            break
        budget = subtract_bias(
            main, coarse, learn_bias(steps, main, *earlier) if earlier else steps
        )
        if budget.errors.max(initial=0) <= settings.accuracy:
            break
        longest, earlier = steps.main / 2, (steps, main)
    else:
        failure = (
            "The Trotter error stayed above the accuracy, though the step was halved twice. Ask "
            "for a coarser accuracy or a higher min_overlap."
        )
    return estimator.conclude(steps.main, main, budget, failure)


def measure_fixed(
    steps: Steps, allowance: float, run: Run, log: CountsLog, seed: int
) -> Protocol[ReferenceSpectrum]:
    """Make one run. Its bias is bounded, or else left out and likely to be within `allowance`."""
    estimator = _Estimator(run, log, seed)
    main = yield from estimator.run_main(steps)
    bound = np.full(len(main.phases), steps.departure) if steps.departure else None
    budget = ErrorBudget(main.phases, main.errors, bound)
    spectrum = estimator.conclude(steps.main, main, budget, main.reason)
    return replace(spectrum, bias_allowance=allowance)


def measure_probe(probe: Probe, run: Run, log: CountsLog, seed: int) -> Protocol[ProbeCounts]:
    """Take the one round of a probe."""

    def take(experiment: Experiment) -> Estimation[Counts]:
        with suppress(OutOfShots):
            yield from experiment.run(Round(probe.k, probe.angle, probe.shots))
        return experiment.counts

    rounds = Rounds(run.family, run.keys, log)
    counts = yield from rounds.relay(take, probe.step, "probe", probe.k.max())
    cost = count_cost(run.family, log.select(run.keys, probes=True), probe.step)
    failure = Reason.OUT_OF_SHOTS.value if rounds.out_of_shots else None
    return ProbeCounts(counts, cost, failure or judge_shift(run, probe.step, cost)[1])


class _Estimator:
    """Runs the estimator on one reference, at any Trotter step."""

    def __init__(self, run: Run, log: CountsLog, seed: int) -> None:
        self._run, self._log, self._settings = run, log, run.task.settings
        self._rounds, self._seeds = Rounds(run.family, run.keys, log), np.random.SeedSequence(seed)

    def run_main(self, steps: Steps) -> Protocol[PhaseEstimate]:
        """Find the peaks as the job asks."""
        settings = self._settings
        request = self._ask(steps.main, steps.accuracy, settings.min_overlap, settings.resolution)
        request = replace(request, multipliers=settings.multipliers, method=settings.estimator)
        return self._estimate(steps.main, "main", request)

    def run_coarse(self, steps: Steps, main: PhaseEstimate) -> Protocol[PhaseEstimate]:
        """Find the main run's peaks again, at the longer step."""
        assert steps.coarse is not None
        overlap = max(choose_coarse_overlap(main, self._settings.min_overlap), SMALLEST_OVERLAP)
        request = self._ask(steps.coarse, steps.coarse_accuracy, overlap)
        # A pair counts as two states only if both steps show it.
        gap = max(APART * np.diff(main.phases).min(initial=np.inf), 3 / main.counts.k.max())
        request = replace(
            request,
            known=tuple(zip(main.phases.tolist(), main.overlaps.tolist(), strict=True)),
            resolution=gap if gap < DEFAULT_RESOLUTION * request.accuracy else None,
            max_rate=FASTER_DECAY / min(main.decay_time or math.inf, main.counts.k.max()),
            preferred_k=max(COARSE_TIME / request.accuracy, 3 / gap),
        )
        return self._estimate(steps.coarse, "trial", request)

    def conclude(
        self, step: float, main: PhaseEstimate, budget: ErrorBudget, failure: str | None
    ) -> ReferenceSpectrum:
        """Give the spectrum, with its cost and its notes."""
        run = self._run
        spectrum = ReferenceSpectrum(
            reference=run.task.reference,
            formula=run.keys[0].formula,
            main=main,
            budget=budget,
            failure=failure,
            mean=run.task.moments.mean,
            cost=count_cost(run.family, self._log.select(run.keys), step),
            circuit=describe_circuit(run, step),
            rounds=frozenset(self._rounds.used),
            out_of_shots=self._rounds.out_of_shots,
        )
        return qualify(spectrum, run)

    def _ask(
        self, step: float, accuracy: float, min_overlap: float, resolution: float | None = None
    ) -> Request:
        task, family = self._run.task, self._run.family
        test = family.test(step)
        return Request(
            window=find_window(task.moments, task.settings),
            accuracy=accuracy,
            min_overlap=min_overlap,
            resolution=resolution,
            max_k=task.settings.max_time or math.inf,
            time_per_cycle=test.formula.time_per_cycle,
            preferred_k=LAST_TIME / min(accuracy, resolution or math.inf),
            decay=family.expect_decay(step),
            may_decay=task.target.is_hardware and family.gates_grow,
            shots=task.target.shots,
            total_error=task.settings.accuracy,
            time_per_shot=test.time_per_shot,
        )

    def _estimate(self, step: float, purpose: Purpose, request: Request) -> Protocol[PhaseEstimate]:
        """Give the peaks at one step, with their overlaps as shares of the reference."""
        rng = np.random.default_rng(*self._seeds.spawn(1))
        start = partial(find_phases, request=request, rng=rng)
        found = yield from self._rounds.relay(
            start, step, purpose, min(request.preferred_k, request.max_k)
        )
        overlaps, errors = (x / found.visibility for x in (found.overlaps, found.overlap_errors))
        return replace(found, overlaps=overlaps, overlap_errors=errors)
