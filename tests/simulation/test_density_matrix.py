import cirq
import numpy as np
import pytest

from chem_qpe.chemistry.space import Determinant, Reference
from chem_qpe.errors import InputError
from chem_qpe.simulation.density_matrix import DensityMatrixSampler
from tests.circuits import systems


def test_noise_is_that_of_a_channel_after_every_gate():
    singlet = Reference((Determinant((0,), (1,)), Determinant((1,), (0,))), (0.5**0.5,) * 2)
    test = systems.build_test(systems.molecule("H2"), reference=singlet)
    sampler = DensityMatrixSampler(depolarizing=0.002)
    for k in 0.0, 2.0, -1.3:
        *gates, _ = systems.decompose(test.circuit(k, 0.4)).all_operations()
        noisy = cirq.Circuit((op, cirq.depolarize(0.002).on_each(op.qubits)) for op in gates)
        result = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy)
        expected = result.final_density_matrix.diagonal()[::2].sum().real
        assert sampler.probability(test.circuit(k, 0.4)) == pytest.approx(expected, abs=1e-10)


def test_a_circuit_too_wide_for_its_superoperator_is_refused():
    with pytest.raises(InputError, match="7 qubits"):
        DensityMatrixSampler().run(systems.build_test(systems.molecule("H3")).circuit(1.0, 0.0))
