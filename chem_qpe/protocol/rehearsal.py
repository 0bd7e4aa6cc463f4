"""What a run would cost, from a rehearsal of the whole protocol on a stand-in spectrum."""

import cirq
import numpy as np

from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.protocol.cost import Circuit, Cost, add_costs
from chem_qpe.protocol.extrapolation import read_lines
from chem_qpe.protocol.inquiry import first_questions
from chem_qpe.protocol.journal import Journal
from chem_qpe.protocol.meter import Meter
from chem_qpe.protocol.plan import Plan
from chem_qpe.protocol.problem import Problem
from chem_qpe.simulation.binomial import BinomialSampler


class StandIn(BinomialSampler):
    """Shows a line at the reference's energy and one of min_overlap, which is what sets the cost.

    A real spectrum with close or crowded lines costs a few times more.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        settings, mean = plan.settings, plan.couplings.mean
        weak = settings.min_overlap if settings.min_overlap <= 0.5 else 0.0
        self._energies = np.array([mean, (mean + plan.window[1]) / 2])
        self._overlaps = np.array([1 - weak, weak])
        self._decay_time = settings.noise.decay_time or np.inf

    def _simulate(self, circuit: cirq.AbstractCircuit, contents: Contents) -> float:
        signal = np.cos(contents.k * self._energies - contents.angle) @ self._overlaps
        return (1 + signal * np.exp(-abs(contents.k) / self._decay_time)) / 2


def rehearse(problem: Problem) -> tuple[Circuit, Cost]:
    """Give the exact size of the lowest state's step, and the cost that the run should have."""
    plans = (Plan(**vars(question)) for question in first_questions(problem))
    seed = problem.settings.seed or 0
    readings = [read_lines(Meter(plan, StandIn(plan), seed, Journal())) for plan in plans]
    return readings[0].circuit, add_costs(reading.cost for reading in readings)
