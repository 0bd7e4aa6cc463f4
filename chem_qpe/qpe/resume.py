"""Match a run to a record: its references, formulas and steps are kept while they will do."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.qpe.counts import (
    SAME_SHARE,
    Batch,
    CircuitKey,
    CountsLog,
    PauliSpec,
    StoredFit,
    has_integrals,
    join_rounds,
)
from chem_qpe.qpe.planning.plan import FIT_SHARE, Plan, Planner
from chem_qpe.qpe.planning.step_size import StepRule, Steps, choose_free_step
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.references import REUSED_OVERLAP, recall_reference
from chem_qpe.qpe.spectrum import Probe

# Steps and fits that have counts are kept while they pass their limits by at most this factor.
KEPT_SLACK = 1.7  # Judged: it trades a wider bar against repeating the counts.
# A step is needlessly short at this share of a fresh one. It is then kept only if its counts reach
# this time × accuracy, near their end.
SHORT_SHARE = 0.2  # Judged: five times the gates of a fresh step.
FINISHED_TIME = 0.5  # About half of LAST_TIME.
# A step that costs no gates is kept while its bias is at most this share of the accuracy.
KEPT_FREE_SHARE = 0.1  # It does not show in an error bar.
# In hartree: a stored fit is of these integrals if its residual has the stored norm to this much.
_SAME_RESIDUAL = 1e-5
# Two references are one if their overlap is this close to 1.
_SAME_STATE = 1e-9


class Taken(NamedTuple):
    """A step that has counts already: whether as a main one, and up to which time."""

    step: float
    main: bool
    longest_time: float


def list_taken(batches: Iterable[Batch]) -> list[Taken]:
    """List the steps that have counts, in the order of their first batches."""
    taken: dict[float, Taken] = {}
    for batch in batches:
        _, main, longest = taken.get(batch.step, (0, False, 0))
        longest = max(longest, float(batch.counts.k.max()))
        taken[batch.step] = Taken(batch.step, main or batch.purpose == "main", longest)
    return list(taken.values())


def is_of(key: CircuitKey, problem: Problem) -> bool:
    """Tell whether a key's circuits were made from this problem's integrals."""
    if key.hamiltonian is None:
        return not problem.chosen.refitted
    return has_integrals(key, problem.space, problem.settings.accuracy)


def list_recorded(problem: Problem, log: CountsLog) -> list[tuple[CircuitKey, Reference]]:
    """List the keys that have counts under this problem's integrals, each with its reference."""
    keys = (key for key in log.list_keys() if is_of(key, problem))
    pairs = ((key, recall_reference(problem.space, key.reference)) for key in keys)
    return [(key, reference) for key, reference in pairs if reference]


def resume_reference(
    own: Reference, recorded: Iterable[Reference], group: PointGroup | None
) -> Reference:
    """Give a root's own reference, or one much like it that has counts already."""
    for other in recorded:
        if (shared := other.overlap(own) ** 2) > REUSED_OVERLAP and (
            other.multiplicity == own.multiplicity
            and other.name_symmetry(group) == own.name_symmetry(group)
        ):
            return own if shared > 1 - _SAME_STATE else other
    return own


def match_keys(
    recorded: Iterable[tuple[CircuitKey, Reference]],
    reference: Reference,
    mean: float,
    accuracy: float,
) -> list[CircuitKey]:
    """List the keys of a reference whose energy is `mean`, in any formula, however it is spelt."""
    return [
        key
        for key, other in recorded
        if key.energy is None or abs(key.energy - mean) <= SAME_SHARE * accuracy
        if abs(other.overlap(reference)) > 1 - _SAME_STATE
    ]


def resume_plan(planner: Planner, keys: Iterable[CircuitKey]) -> Plan:
    """Take the first formula with counts that will do, or else that of the fewest gates."""
    for spec in filter(planner.allows, (key.formula for key in keys)):
        if isinstance(spec, PauliSpec) or _fits(spec.fit, planner):
            plan = planner.plan(spec)
            if plan.rule.fit_error <= KEPT_SLACK * FIT_SHARE * planner.settings.accuracy:
                return plan
    return planner.choose()


def _fits(fit: StoredFit, planner: Planner) -> bool:
    """Tell whether a stored fit is one of these integrals."""
    if len(fit.occupations) != planner.reference.orbitals:
        return False
    return abs(planner.builder.restore(fit).misfit - fit.residual) <= _SAME_RESIDUAL


def resume_steps(rule: StepRule, taken: Sequence[Taken], longest: float = np.inf) -> Steps:
    """Take the first steps with counts that will do, or else the cheapest up to `longest`.

    A run adds its own steps to the end of `taken`, so a resumed run chooses them again.
    """
    fresh = rule.fresh if rule.fresh.main <= longest else rule.choose(longest)
    mains = [
        step
        for step, main, longest_time in taken
        if main and step <= longest
        if step > SHORT_SHARE * fresh.main or longest_time * rule.accuracy > FINISHED_TIME
    ]
    for main in (*mains, fresh.main):
        kept = (rule.pair(main, coarse, KEPT_SLACK) for coarse in _list_coarse(main, taken))
        steps = next(filter(None, kept), None) or rule.choose_coarse(main)
        if steps := steps or rule.choose_coarse(main, KEPT_SLACK):
            return steps
    return fresh


def resume_free_step(
    formula: PauliFormula, accuracy: float, taken: Sequence[Taken]
) -> Steps | None:
    """Take a step whose bias needs no extrapolation, if possible one that has counts."""
    steps, bound = [entry.step for entry in taken], formula.bound_bias
    kept = choose_free_step(bound, accuracy, steps, KEPT_FREE_SHARE)
    return kept or choose_free_step(bound, accuracy)


def _list_coarse(main: float, taken: Sequence[Taken]) -> list[float]:
    """List the steps that had counts when this one was first taken, and its own coarse step."""
    steps = [entry.step for entry in taken]
    place = steps.index(main) if main in steps else len(steps)
    return steps[:place] + [step for step, is_main, _ in taken[place:][1:2] if not is_main]


def resume_probe(probe: Probe, batches: Iterable[Batch]) -> Probe:
    """Keep the angles of a round at these times, which followed an earlier estimate."""
    for counts in join_rounds(batch for batch in batches if batch.step == probe.step).values():
        if counts.k.shape == probe.k.shape and np.allclose(counts.k, probe.k):
            return probe._replace(angle=counts.angle)
    return probe
