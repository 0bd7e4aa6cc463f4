"""Gates applied to plain arrays, so that a few-qubit step can be turned into its matrix.

The first axis of an array runs over basis states, with qubit 0 the most significant as in Cirq.
"""

import cmath
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from chem_qpe.circuits.gates import Gate

Amplitudes = NDArray[np.complex128]


def apply_gates(gates: Iterable[Gate], states: Amplitudes) -> Amplitudes:
    """Return the states after the gates of a Trotter step: "h", "cx" and "rz"."""
    states = np.array(states, dtype=np.complex128, order="C")
    for name, qubits, angle in gates:
        if name == "cx":
            _apply_cnot(states, *qubits)
            continue
        halves = states.reshape(1 << qubits[0], 2, -1)
        zero, one = halves[:, 0], halves[:, 1]
        if name == "rz":
            zero *= cmath.exp(-0.5j * angle)
            one *= cmath.exp(0.5j * angle)
        else:
            zero[...], one[...] = zero + one, zero - one
            halves *= math.sqrt(0.5)
    return states


def _apply_cnot(states: Amplitudes, control: int, target: int) -> None:
    view = states.reshape(1 << min(control, target), 2, 1 << (abs(control - target) - 1), 2, -1)
    if control < target:
        view[:, 1] = view[:, 1, :, ::-1]
    else:
        view[:, :, :, 1] = view[:, ::-1, :, 1]


class Powers:
    """Applies any power of a matrix in logarithmic time, from its repeated squares."""

    def __init__(self, matrix: Amplitudes) -> None:
        self._squares = {0: matrix}

    def apply(self, exponent: int, states: Amplitudes) -> Amplitudes:
        """Return matrix^exponent @ states."""
        for bit in range(exponent.bit_length()):
            if bit not in self._squares:
                self._squares[bit] = self._squares[bit - 1] @ self._squares[bit - 1]
            if exponent >> bit & 1:
                states = self._squares[bit] @ states
        return states
