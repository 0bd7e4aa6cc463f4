"""Jobs and samplers that the tests of whole runs share."""

import cirq
import numpy as np

from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.circuits.hadamard_test import read_contents

H2 = {"geometry": "H 0 0 0; H 0 0 0.7414", "basis": "sto-3g", "seed": 1}
H2_GROUND = -1.137270
STRETCHED = H2 | {"geometry": "H 0 0 0; H 0 0 2.0"}
STRETCHED_PEAKS = [-0.948641, -0.376432]
H2_SCAN = H2 | {"geometry": "H 0 0 0; H 0 0 {r}", "min_overlap": 0.2, "scan": {"r": [0.7, 2.5]}}
# The plan for hardware, which spares a simulator that applies every gate most of its circuits.
FEW_CIRCUITS = {"shots": {"min": 100}}


def energies(result):
    return [state.energy for state in result.states]


class CoinFlips(cirq.Sampler):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def run_sweep(self, program, params, repetitions=1):
        bits = self.rng.integers(2, size=(repetitions, 1))
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={"control": bits})]


class Paid(cirq.Sampler):
    """A device that counts its shots, and breaks down after so many circuits.

    Its counts depend on the circuit and the shots alone.
    """

    def __init__(self, circuits=np.inf):
        self.left, self.shots, self.circuits, self.time = circuits, 0, 0, 0
        self._simulator = SectorSampler()

    def run_sweep(self, program, params, repetitions=1):
        if self.circuits >= self.left:
            raise ConnectionError
        k, angle = (contents := read_contents(program)).k, contents.angle
        self.shots, self.circuits = self.shots + repetitions, self.circuits + 1
        self.time += abs(k) * repetitions
        self._simulator.reseed([repetitions, int(1e6 * k), int(1e6 * abs(angle))])
        return self._simulator.run_sweep(program, params, repetitions)
