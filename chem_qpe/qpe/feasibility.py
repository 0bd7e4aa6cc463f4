"""Whether a job's circuits fit within a device's gate budget."""

import math
from typing import NamedTuple

from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.vendors import Limits
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.target import WHOLE_CAPACITY

# The shortest decay time × accuracy that is worth a run. Most runs fail below it, at a vast cost.
SHORTEST_DECAY = 0.05  # Empirical: benchmarks.gate_noise
# The share of the signal that `compile: whole` may lose. The calibration sees only part of it.
WHOLE_LOSS = 0.3  # Empirical: benchmarks.virtual_processors
# Far beyond any device, and seconds to write out. It holds where nothing is known of the noise.
MAX_TWO_QUBIT_GATES = 100_000
# A cycle with more two-qubit gates than this is judged before routing, which only adds to them.
ROUTED_GATES = 1000


class GateBudget(NamedTuple):
    """The two-qubit gates that a circuit needs for some purpose, and those that a device allows."""

    needed: float
    allowed: float
    cause: str


def judge_steps(
    test: HadamardTest, hardware: Hardware, settings: Settings, tapered_qubits: int, service: Limits
) -> str | None:
    """Say why Trotter steps cannot converge on a device, if they cannot."""
    formula = test.formula
    cycle = formula.counts.two_qubit
    if cycle <= ROUTED_GATES:
        cycle = test.cycle_counts.two_qubit
    longest = min(1 / settings.accuracy, settings.max_time or math.inf)
    shortest = max(min(SHORTEST_DECAY / settings.accuracy, longest), formula.time_per_cycle)
    pace = cycle / formula.time_per_cycle
    budgets = [
        GateBudget(pace * longest, MAX_TWO_QUBIT_GATES, "a circuit is too long to send"),
        _random_budget(pace * shortest, hardware.gate_error.rate, hardware),
        _coherent_budget(pace / settings.accuracy, hardware),
    ]
    sizes = test.cycle_counts if cycle <= ROUTED_GATES else formula.counts
    for size, most in (
        (sizes.two_qubit + sizes.one_qubit, service.gates),
        (sizes.depth, service.depth),
    ):
        budgets.append(
            GateBudget(
                pace * longest,
                most * cycle / size if cycle else math.inf,
                "its service refuses a circuit",
            )
        )
    if tapered_qubits <= WHOLE_CAPACITY.qubits:
        return _explain(budgets, hardware, "compile: whole, which suits so small a molecule")
    return _explain(budgets, hardware, "a coarser accuracy, a smaller active_space, or no device")


def judge_whole(test: HadamardTest, hardware: Hardware) -> str | None:
    """Say why circuits that are compiled whole cannot converge on a device, if they cannot."""
    gates, loss = test.gates(1.0).two_qubit, hardware.gate_error.infidelity / WHOLE_LOSS
    budgets = [_random_budget(gates, loss, hardware), _coherent_budget(gates, hardware)]
    return _explain(budgets, hardware, "less noise, or a smaller active_space")


def _random_budget(gates: float, share_per_gate: float, hardware: Hardware) -> GateBudget:
    cause = f"its error rate of {hardware.gate_error.rate:.1e} wipes out the signal"
    return GateBudget(gates, 1 / share_per_gate if share_per_gate else math.inf, cause)


def _coherent_budget(gates: float, hardware: Hardware) -> GateBudget:
    angle = hardware.gate_error.angle
    cause = f"its coherent error of {angle:.1g} rad a gate outgrows the accuracy"
    return GateBudget(gates, 1 / angle if angle else math.inf, cause)


def _explain(budgets: list[GateBudget], hardware: Hardware, remedy: str) -> str | None:
    needed, allowed, cause = max(budgets, key=lambda budget: budget.needed / budget.allowed)
    if needed <= allowed:
        return None
    return (
        f"the job cannot converge on {hardware.name}: it needs circuits of {math.ceil(needed):,} "
        f"two-qubit gates, and the device's gate budget is about {int(allowed):,} before {cause}. "
        f"Use {remedy}."
    )
