"""How large the errors of gates are, read from what a noise model does to them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import cirq
import numpy as np
from scipy.linalg import eigh, polar

from chem_qpe.backends.cirq_simulators import add_noise, apply_channels
from chem_qpe.errors import InputError

Writer = Callable[[Iterable[cirq.Operation]], cirq.FrozenCircuit]


class GateError(NamedTuple):
    """The errors of some gates.

    Attributes:
        rate: The chance of a random error. These make the signal decay.
        angle: In radians, the most by which the error that is always the same turns a state's
            phase, one way or the other.
    """

    rate: float = 0.0
    angle: float = 0.0

    @property
    def infidelity(self) -> float:
        """About the chance of either."""
        return self.rate + self.angle**2


def characterize_pair(
    noise: cirq.NoiseModel, pair: Sequence[cirq.Qid], write: Writer = cirq.FrozenCircuit
) -> GateError:
    """Characterize the two-qubit gate that `write` uses, with the one-qubit gates before it."""
    probe = write(_list_probe(*pair))
    # A second such gate could echo away the error of the first.
    first = min(index for index, _ in probe.findall_operations(lambda op: len(op.qubits) > 1))
    return characterize(noise, probe[: first + 1])


def characterize(noise: cirq.NoiseModel, part: cirq.AbstractCircuit) -> GateError:
    """Characterize gates on a few qubits, by the leading Kraus operator of their noisy channel."""
    qubits = sorted(part.all_qubits())
    size = 1 << len(qubits)
    channel = apply_channels(add_noise(part, noise, qubits), qubits, np.eye(size**2, dtype=complex))
    bits = np.arange(4 * len(qubits))
    choi = channel.reshape((2,) * len(bits)).transpose(*bits[::2], *bits[1::2])
    top = [size**2 - 1] * 2
    (weight,), operator = eigh(choi.reshape(channel.shape) / size, subset_by_index=top)
    unitary, _ = polar(operator.reshape(size, size))
    turns = np.linalg.eigvals(unitary @ part.unitary(qubits).conj().T)
    angle = np.abs(np.angle(turns / turns[:, None])).max() / 2
    # Rounded, so that equal qubits tie on every machine.
    return GateError(*(round(float(error), 10) for error in (max(1 - weight, 0), angle)))


def characterize_readout(noise: cirq.NoiseModel, qubit: cirq.Qid) -> float:
    """Give the mean chance that a 0 or a 1 is misread."""
    *before, _ = add_noise(cirq.Circuit(cirq.measure(qubit)), noise, [qubit])
    channel = apply_channels(before, [qubit], np.eye(4, dtype=complex)).real
    return round(float(channel[3, 0] + channel[0, 3]) / 2, 10)


def describe_effect(noise: cirq.NOISE_MODEL_LIKE) -> str | None:
    """Give a number that changes with what a noise model does, which its attributes may not show.

    There is none for a model that draws at random, or that knows only other qubits.
    """
    qubits = cirq.LineQubit.range(3)
    probe = cirq.Circuit(_list_probe(*qubits[:2]), _list_probe(*qubits[1:]), cirq.X(qubits[0]))
    model, weights = cirq.NoiseModel.from_noise_model_like(noise), np.cos(np.arange(64)) + 0j
    effects = set()
    for _ in range(2):
        try:
            effect = apply_channels(add_noise(probe, model, qubits), qubits, weights) @ weights
        except InputError:
            return None
        effects.add(f"{effect.real + effect.imag:.10f}")
    return effects.pop() if len(effects) == 1 else None


def _list_probe(first: cirq.Qid, second: cirq.Qid) -> list[cirq.Operation]:
    return [cirq.H(first), cirq.rz(np.e / 3).on(second), cirq.CNOT(first, second)]
