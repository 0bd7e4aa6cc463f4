"""A caller's own start state: a CI vector, an MPS or a Cirq circuit."""

import hashlib
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import ci_vectors
from chem_qpe.chemistry.start_states.matrix_product.state import MAX_BOND, MatrixProductState
from chem_qpe.errors import InputError

FORMS = ("ci", "mps", "circuit")
# An MPS may come this large, and is then truncated. Its tensors take 32 MB each.
MAX_GIVEN_BOND = 4 * MAX_BOND
_DIGEST = re.compile(r"sha256:[0-9a-f]{16}")


@dataclass(frozen=True)
class GivenState:
    """A state in one of `FORMS`. A result's settings keep only its digest, without the content."""

    form: str
    digest: str
    content: Any = field(default=None, compare=False, repr=False)


def parse_given(form: str, value: Any) -> GivenState:
    """Copy a state, and check all that can be checked without its active space."""
    if isinstance(value, str) and _DIGEST.fullmatch(value):
        return GivenState(form, value)
    content: Any
    if form == "circuit":
        if not hasattr(value, "all_operations"):
            raise InputError("circuit takes a cirq.Circuit, which only Python can give.")
        content = value.freeze()
        text = re.sub(r" at 0x\w+", "", repr(content)).encode()
    else:
        content = _read_vector(value) if form == "ci" else _read_tensors(value)
        text = b"".join((np.round(part, 9) + 0.0).astype("<f8").tobytes() for part in content)
    return GivenState(form, f"sha256:{hashlib.sha256(text).hexdigest()[:16]}", content)


def check_vector(vector: Array, space: ActiveSpace) -> None:
    """Refuse a CI vector that is not one of this space."""
    alpha, beta = map(len, space.hartree_fock)
    shape = math.comb(space.orbitals, alpha), math.comb(space.orbitals, beta)
    if vector.shape not in (shape, (math.prod(shape),)):
        raise InputError(
            f"the CI vector has the shape {vector.shape}, and {alpha} alpha and {beta} beta "
            f"electrons in {space.orbitals} active orbitals need {shape}. Give one root, in the "
            "active space of this job."
        )


def read_mps(tensors: list[Array], space: ActiveSpace) -> MatrixProductState:
    """Give a caller's MPS, if it has this space's orbitals."""
    if len(tensors) != space.orbitals:
        raise InputError(
            f"the MPS has {len(tensors)} tensors, and there are {space.orbitals} active orbitals. "
            "Give one tensor for each."
        )
    return MatrixProductState.from_tensors(tensors)


def _read_vector(value: Any) -> Array:
    vector = _read_array(value, "the CI vector")
    if vector.ndim not in (1, 2):
        raise InputError(
            f"the CI vector has the shape {vector.shape}. Give one root, as PySCF's matrix of "
            "alpha strings by beta strings."
        )
    if vector.size > ci_vectors.MAX_DETERMINANTS:
        raise InputError(
            f"the CI vector has {vector.size:,} determinants, which is too large to hold. The "
            f"limit is {ci_vectors.MAX_DETERMINANTS:,}. Give the state as an MPS."
        )
    return vector


def _read_tensors(value: Any) -> list[Array]:
    if (
        not isinstance(value, list | tuple | np.ndarray)
        or np.isscalar(value)
        or not np.size(value[:1])
    ):
        raise InputError("mps takes a list with one tensor for each active orbital.")
    tensors = [_read_array(tensor, f"the MPS's tensor {p}") for p, tensor in enumerate(value)]
    for p, tensor in enumerate(tensors):
        left = tensors[p - 1].shape[2] if p else 1
        right = tensor.shape[-1:] if p < len(tensors) - 1 else (1,)
        if tensor.shape != (left, 4, *right):
            raise InputError(
                f"the MPS's tensor {p} has the shape {tensor.shape}, and needs the axes (left, "
                f"occupation, right), as in {(left, 4, *right)}. The outer bonds have size 1."
            )
        if left > MAX_GIVEN_BOND:
            raise InputError(
                f"the MPS has a bond dimension of {left:,}, which is too large to hold. The limit "
                f"is {MAX_GIVEN_BOND:,}. Truncate it."
            )
    return tensors


def _read_array(value: Any, name: str) -> Array:
    """Copy real numbers, scaled so that the largest is 1."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers.")
    if not array.any():
        raise InputError(f"{name} is zero.")
    array = array / np.abs(array).max()
    if np.abs(array.imag).max() > 1e-9:
        raise InputError(
            f"{name} is complex. Give real numbers, or prepare the state by a circuit."
        )
    return np.array(array.real, dtype=float)
