"""What a job would take, and its circuits, without running any."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chem_qpe.circuits.export import write_circuit
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.circuits.paulis import check_qubits
from chem_qpe.estimation.records import Floats, Integers
from chem_qpe.workflow.job import Job
from chem_qpe.workflow.meter import Meter
from chem_qpe.workflow.plan import Plan
from chem_qpe.workflow.protocol import measure_energies
from chem_qpe.workflow.result import Circuit, Cost
from chem_qpe.workflow.system import build_space


@dataclass(frozen=True)
class Resources:
    """The exact size of a job's Trotter step, and the cost that its run can be expected to have."""

    name: str
    circuit: Circuit
    expected_cost: Cost


def estimate_resources(job: Job) -> Resources:
    """Rehearse the whole protocol on a stand-in spectrum, and count the gates that it asks for.

    The stand-in has a line at the reference's energy and one of min_overlap, which is what sets
    the cost. A real spectrum with close or crowded lines costs a few times more.
    """
    plan = _plan(job)
    settings, mean = plan.settings, plan.couplings.mean
    weak = settings.min_overlap if settings.min_overlap <= 0.5 else 0.0
    energies, overlaps = np.array([mean, (mean + plan.window[1]) / 2]), np.array([1 - weak, weak])

    def stand_in(
        test: HadamardTest,
        k: Floats,
        angle: Floats,
        shots: Integers,
        seed: np.random.SeedSequence,
        progress: Callable[[float], None],
    ) -> Integers:
        signal = np.cos(np.outer(k, energies) - angle[:, None]) @ overlaps
        signal *= np.exp(-np.abs(k) / (settings.noise.decay_time or np.inf))
        return np.random.default_rng(seed).binomial(shots, np.clip((1 + signal) / 2, 0, 1))

    meter = Meter(stand_in, settings, settings.seed or 0)
    with job.blame():
        outcome = measure_energies(plan, meter)
    return Resources(job.name, plan.describe_circuit(outcome.steps.main), meter.cost())


def export_circuit(job: Job, time: float, angle: float, path: str | os.PathLike[str]) -> Circuit:
    """Write the circuit that the job's main run would use for one time and angle."""
    plan = _plan(job)
    with job.blame():
        step = plan.steps().main
        write_circuit(plan.test(step), time, angle, os.fspath(path))
    return plan.describe_circuit(step)


def _plan(job: Job) -> Plan:
    with job.blame():
        return Plan(build_space(job, check_qubits), job.settings)
