"""What a job would take, and its circuits, without running any."""

import os
from dataclasses import dataclass

import numpy as np

from chem_qpe.circuits.export import write_circuit
from chem_qpe.circuits.paulis import check_qubits
from chem_qpe.estimation.types import Integers
from chem_qpe.jobs.job import Job
from chem_qpe.protocol.cost import Circuit, Cost
from chem_qpe.protocol.extrapolation import measure_energies
from chem_qpe.protocol.meter import Call, Meter
from chem_qpe.protocol.plan import Plan
from chem_qpe.protocol.problem import build_space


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

    def stand_in(call: Call) -> Integers:
        signal = np.cos(np.outer(call.k, energies) - call.angle[:, None]) @ overlaps
        signal *= np.exp(-np.abs(call.k) / (settings.noise.decay_time or np.inf))
        chances = np.clip((1 + signal) / 2, 0, 1)
        return np.random.default_rng(call.seed).binomial(call.shots, chances)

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
