"""Whether a device can bear a job's circuits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.qpe.reference_run import Plan
from chem_qpe.qpe.target import WHOLE, Apparatus

# The shortest decay time × accuracy that is worth a run. Most runs fail below it, at a vast cost.
SHALLOWEST = 0.05
# The share of the signal that `compile: whole` may lose. The calibration sees only part of it.
WHOLE_LOSS = 0.3
# Far beyond any device, and seconds to write out. It holds where nothing is known of the noise.
MAX_TWO_QUBIT_GATES = 100_000
# A cycle with more two-qubit gates than this is judged before routing, which only adds to them.
ROUTED_GATES = 1000


class Load(NamedTuple):
    """The two-qubit gates that a circuit needs for some purpose, and those that a device bears."""

    needs: float
    bears: float
    cause: str


def find_overload(plan: Plan, apparatus: Apparatus) -> str | None:
    """Say why the job cannot converge on its device, if it cannot."""
    if plan.hardware is None or not apparatus.is_device(plan.settings):
        return None
    needs, bears, cause = max(_list_loads(plan, plan.hardware), key=lambda x: x.needs / x.bears)
    if needs <= bears:
        return None
    remedy = "a coarser accuracy, a smaller active_space, or no device"
    if plan.settings.compile == "whole":
        remedy = "less noise, or a smaller active_space"
    elif plan.hamiltonian.tapered(plan.reference).qubits <= WHOLE.qubits:
        remedy = "compile: whole, which suits so small a molecule"
    return (
        f"the job cannot converge on {plan.hardware.name}: it needs circuits of "
        f"{math.ceil(needs):,} two-qubit gates, and the device can bear about {int(bears):,} "
        f"before {cause}. Use {remedy}."
    )


def _list_loads(plan: Plan, hardware: Hardware) -> Iterator[Load]:
    flaw, settings = hardware.flaw, plan.settings
    test = plan.test(plan.steps().main)
    fading = f"its error rate of {flaw.rate:.1e} wipes out the signal"
    shifting = f"its coherent error of {flaw.angle:.1g} rad a gate outgrows the accuracy"
    if settings.compile == "whole":
        yield Load(test.gates(1.0).two_qubit, _divide(WHOLE_LOSS, flaw.infidelity), fading)
        yield Load(test.gates(1.0).two_qubit, _divide(1, flaw.angle), shifting)
        return
    formula = test.formula
    cycle = formula.counts.two_qubit
    if cycle <= ROUTED_GATES:
        cycle = test.cycle_counts.two_qubit
    deepest = min(1 / settings.accuracy, settings.max_time or math.inf)
    shallowest = max(min(SHALLOWEST / settings.accuracy, deepest), formula.tick)
    pace = cycle / formula.tick
    yield Load(pace * deepest, MAX_TWO_QUBIT_GATES, "a circuit is too long to send")
    yield Load(pace * shallowest, _divide(1, flaw.rate), fading)
    yield Load(pace / settings.accuracy, _divide(1, flaw.angle), shifting)


def _divide(allowed: float, error: float) -> float:
    return allowed / error if error else math.inf
