"""Jobs and samplers that the tests of whole runs share."""

import cirq
import numpy as np

from chem_qpe.simulation.sector_sampler import SectorSampler

H2 = {"geometry": "H 0 0 0; H 0 0 0.7414", "basis": "sto-3g", "seed": 1}
H2_GROUND = -1.137270
STRETCHED = H2 | {"geometry": "H 0 0 0; H 0 0 2.0"}
STRETCHED_LINES = [-0.948641, -0.376432]
H2_SCAN = H2 | {"geometry": "H 0 0 0; H 0 0 {r}", "min_overlap": 0.2, "scan": {"r": [0.7, 2.5]}}


def energies(result):
    return [state.energy for state in result.states]


class CoinFlips(cirq.Sampler):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def run_sweep(self, program, params, repetitions=1):
        bits = self.rng.integers(2, size=(repetitions, 1))
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={"control": bits})]


class Paid(SectorSampler):
    """Counts its shots, and breaks down after so many circuits."""

    def __init__(self, circuits=np.inf):
        super().__init__()
        self.left, self.shots, self.circuits = circuits, 0, 0

    def run_sweep(self, program, params, repetitions=1):
        if self.circuits >= self.left:
            raise ConnectionError
        self.shots, self.circuits = self.shots + repetitions, self.circuits + 1
        return super().run_sweep(program, params, repetitions)
