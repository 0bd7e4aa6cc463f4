"""Fermion-to-qubit mappings, as binary matrices."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.space import Masks
from chem_qpe.errors import InputError

Mapping = Literal["jordan-wigner", "bravyi-kitaev", "parity"]


@dataclass(frozen=True, eq=False)
class Encoding:
    """Stores the determinant d as the qubit state |Bd⟩, so that X^x Z^z becomes X^Bx Z^(B⁻ᵀz).

    Attributes:
        rows: The rows of the binary matrix B, as masks.
        dual_rows: The rows of B⁻ᵀ.
    """

    rows: Masks
    dual_rows: Masks

    def encode_x(self, x: int) -> int:
        """Return Bx, for a flip or a determinant."""
        return int(_multiply(self.rows, np.array([x], dtype=np.uint64))[0])

    def encode_z(self, z: Masks) -> Masks:
        """Return B⁻ᵀz for each z."""
        return _multiply(self.dual_rows, z)


def build_encoding(mapping: str, qubits: int) -> Encoding:
    """Return the encoding of this name."""
    matrix = _encoder_matrix(mapping, qubits)
    # B is triangular with a unit diagonal, so its inverse has integer entries.
    inverse = np.rint(np.linalg.inv(matrix)) % 2
    return Encoding(_pack(matrix), _pack(inverse.T))


def _encoder_matrix(mapping: str, qubits: int) -> NDArray[np.float64]:
    if mapping not in get_args(Mapping):
        known = ", ".join(get_args(Mapping))
        raise InputError(f"unknown mapping {mapping!r}. Use one of: {known}.", key="mapping")
    if mapping == "jordan-wigner":
        return np.eye(qubits)

    import openfermion  # Slow to import, and the default mapping does without it.

    code = openfermion.parity_code if mapping == "parity" else openfermion.bravyi_kitaev_code
    return code(qubits).encoder.toarray()


def _pack(bits: NDArray[np.generic]) -> Masks:
    """Turn each row of zeros and ones into a mask."""
    return bits.astype(np.uint64) @ (np.uint64(1) << np.arange(bits.shape[1], dtype=np.uint64))


def _multiply(rows: Masks, vectors: Masks) -> Masks:
    return _pack(np.bitwise_count(vectors[:, None] & rows) & 1)
