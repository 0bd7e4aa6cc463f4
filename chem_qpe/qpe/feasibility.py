"""Whether a job's circuits fit its sampler, and its device's gate budget."""

import math
from typing import NamedTuple

from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.simulators import refuse_size
from chem_qpe.backends.vendors import find_limits
from chem_qpe.chemistry.active_space import Size
from chem_qpe.errors import InputError
from chem_qpe.qpe.counts import PauliSpec
from chem_qpe.qpe.run import Run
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


def check_run(run: Run) -> None:
    """Refuse a run that its device or its sampler cannot take."""
    if run.task.target.whole:  # Larger circuits cannot even be compiled.
        check_capacity(run)
    if overload := find_overload(run):
        raise InputError(overload, key="device")
    check_capacity(run)


def check_capacity(run: Run) -> None:
    """Refuse a Hamiltonian that tapering has left too large."""
    task, spec, qubits = run.task, run.keys[0].formula, run.family.qubits
    if (capacity := task.target.capacity) and qubits > capacity.qubits:
        size = Size("this job", task.reference.orbitals, *task.reference.electrons)
        state = " when tapered" * (isinstance(spec, PauliSpec) and spec.taper)
        excess = f"{qubits} qubits{state}, and {capacity.holder} holds at most {capacity.qubits}"
        tapers = task.settings.taper is not False and isinstance(spec, PauliSpec)
        refuse_size(capacity, size, excess, taper=tapers)


def find_overload(run: Run) -> str | None:
    """Say why a run cannot converge within its device's gate budget, if it cannot."""
    hardware, target = run.family.hardware, run.task.target
    if hardware is None or not target.is_device:
        return None
    return (_judge_whole if target.whole else _judge_steps)(run, hardware)


def _judge_steps(run: Run, hardware: Hardware) -> str | None:
    task, test = run.task, run.family.test(run.step)
    formula, settings, service = test.formula, task.settings, find_limits(task.target.sampler)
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
    if task.builder.qubit_hamiltonian.tapered(task.reference).qubits <= WHOLE_CAPACITY.qubits:
        return _explain(budgets, hardware, "compile: whole, which suits so small a molecule")
    return _explain(budgets, hardware, "a coarser accuracy, a smaller active_space, or no device")


def _judge_whole(run: Run, hardware: Hardware) -> str | None:
    gates, loss = (
        run.family.test(run.step).gates(1.0).two_qubit,
        hardware.gate_error.infidelity / WHOLE_LOSS,
    )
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
