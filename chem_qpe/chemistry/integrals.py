"""A Hamiltonian given directly by its integrals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chem_qpe.chemistry.state_request import Irrep, list_multiplicities
from chem_qpe.errors import InputError
from chem_qpe.text import as_integer, as_number

# Two-electron integrals are held in full: 134 MB at this size, which is 128 qubits.
MAX_ORBITALS = 64
# Copies of one integral may differ by this much, as they do in files with few digits.
SYMMETRY_TOLERANCE = 1e-6
# In hartree. No molecule comes near it, and sums of such numbers cannot overflow.
MAX_INTEGRAL = 1e9


@dataclass(frozen=True, eq=False, init=False)
class Integrals:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, in hartree.

    The orbitals are real, orthonormal and the same for both spins. They may come in any order:
    the Hartree-Fock occupation is found from the integrals. The arrays are copied.

    Attributes:
        one_body: h[p, q].
        two_body: (pq|rs) as [p, q, r, s], in chemists' order. PySCF's packed forms are taken too.
        electrons: The number of electrons in these orbitals.
        constant: Nuclear repulsion, plus the energy of any electrons left out.
        multiplicity: 2S + 1. By default the lowest that the electrons allow.
    """

    one_body: NDArray[np.float64]
    two_body: NDArray[np.float64]
    electrons: int
    constant: float
    multiplicity: int

    def __init__(
        self,
        one_body: ArrayLike,
        two_body: ArrayLike,
        electrons: int,
        constant: float = 0.0,
        multiplicity: int | None = None,
    ) -> None:
        one_body = _check_one_body(as_real_array(one_body, "one_body"))
        two_body = _check_two_body(as_real_array(two_body, "two_body"), len(one_body))
        try:
            electrons = as_integer(electrons)
            multiplicity = 1 + electrons % 2 if multiplicity is None else as_integer(multiplicity)
        except InputError as error:
            raise InputError(f"electrons and multiplicity are counts: {error}") from None
        split_electrons(electrons, multiplicity, len(one_body))
        if (offset := as_real_array(constant, "constant")).ndim:
            raise InputError("constant must be one number.")
        object.__setattr__(self, "one_body", one_body)
        object.__setattr__(self, "two_body", two_body)
        object.__setattr__(self, "electrons", electrons)
        object.__setattr__(self, "constant", as_number(offset))
        object.__setattr__(self, "multiplicity", multiplicity)


@dataclass(frozen=True)
class StoredIntegrals:
    """Integrals from a file or another program's record, with what else it tells.

    Attributes:
        label: What to call them in messages.
        core_orbitals: How many orbitals `frozen_core` freezes, if the atoms are known.
        irrep: The symmetry of the state that the file asks for, if it asks for one.
        energy: The Hartree-Fock energy that was stored with them, to check them against.
    """

    integrals: Integrals
    label: str
    core_orbitals: int | None = None
    warnings: tuple[str, ...] = ()
    irrep: Irrep | None = None
    energy: float | None = None


def split_electrons(electrons: int, multiplicity: int, orbitals: int) -> tuple[int, int]:
    """Count the alpha and beta electrons of the state with S_z = S."""
    if not 1 <= electrons <= 2 * orbitals:
        raise InputError(
            f"there are {electrons} electrons, and {orbitals} orbitals hold from 1 to "
            f"{2 * orbitals}. Check the charge or the electron count.",
            key="charge",
        )
    if multiplicity not in (allowed := list_multiplicities(orbitals, electrons)):
        raise InputError(
            f"{electrons} electrons in {orbitals} orbitals cannot have multiplicity "
            f"{multiplicity}. Set multiplicity to {' or '.join(map(str, allowed[:2]))}, "
            "or check the charge.",
            key="multiplicity",
        )
    beta = (electrons - multiplicity + 1) // 2
    return electrons - beta, beta


def check_orbital_count(orbitals: int, label: str) -> None:
    """Refuse more orbitals than we hold integrals for."""
    if orbitals > MAX_ORBITALS:
        raise InputError(
            f"{label} has {orbitals} orbitals, and the limit is {MAX_ORBITALS}. "
            "Choose a smaller active space.",
            key="active_space",
        )


def as_real_array(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """Copy real, finite numbers into an array."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "iufc" or not np.all(np.abs(array) < MAX_INTEGRAL):
        raise InputError(f"{name} must hold finite numbers, in hartree.")
    if array.dtype.kind == "c" and np.any(np.abs(array.imag) > SYMMETRY_TOLERANCE):
        raise InputError(f"{name} is complex. Only real orbitals are supported.")
    return np.array(array.real, dtype=float)


def symmetrize(two_body: NDArray[np.float64]) -> NDArray[np.float64]:
    """Average (pq|rs) over its eight equal forms, so that they agree to the last bit."""
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two_body = (two_body + two_body.transpose(axes)) / 2
    return np.ascontiguousarray(two_body)


def pair_index(p: NDArray[np.intp], q: NDArray[np.intp]) -> NDArray[np.intp]:
    """Give the position of the unordered pair (p, q) in a packed lower triangle."""
    high, low = np.maximum(p, q), np.minimum(p, q)
    return high * (high + 1) // 2 + low


def _check_one_body(one_body: NDArray[np.float64]) -> NDArray[np.float64]:
    if one_body.ndim != 2 or one_body.shape[0] != one_body.shape[1] or not one_body.size:
        raise InputError(f"one_body must be a square matrix, and its shape is {one_body.shape}.")
    check_orbital_count(len(one_body), "one_body")
    if not _agree(one_body, one_body.T):
        raise InputError("one_body is not symmetric. Give h[p, q] in real orbitals.")
    return (one_body + one_body.T) / 2


def _check_two_body(two_body: NDArray[np.float64], orbitals: int) -> NDArray[np.float64]:
    pairs = orbitals * (orbitals + 1) // 2
    if two_body.shape == (pairs * (pairs + 1) // 2,):
        two_body = two_body[pair_index(*np.indices((pairs, pairs)))]
    if two_body.shape == (pairs, pairs):
        index = pair_index(*np.indices((orbitals, orbitals)))
        two_body = two_body[index][:, :, index]
    if two_body.shape != (orbitals,) * 4:
        raise InputError(
            f"two_body must have shape {(orbitals,) * 4} to match one_body, not {two_body.shape}."
        )
    if _agree(two_body, symmetric := symmetrize(two_body)):
        return symmetric
    # Ordinary integrals in another order have fourfold symmetry too, so those are tried first.
    for order, axes in (("physicists'", (0, 2, 1, 3)), ("OpenFermion's", (0, 3, 1, 2))):
        if _agree(moved := two_body.transpose(axes), symmetrize(moved)):
            advice = (
                f"two_body is in {order} order, and chemists' order (pq|rs) is needed. "
                f"Pass two_body.transpose{axes}."
            )
            # A model can fit both readings. Only a molecule's 0 < (pq|pq) < (pp|qq) settles it.
            apart = ~np.eye(orbitals, dtype=bool)
            exchange, coulomb = (np.einsum(f"{i}->pq", moved)[apart] for i in ("pqpq", "ppqq"))
            if np.all((exchange > 0) & (exchange < coulomb)):
                raise InputError(advice)
            raise InputError(f"Either {advice} Or else {refuse_fourfold('these integrals')}")
    if has_only_fourfold_symmetry(two_body):
        raise refuse_fourfold("the integrals in two_body")
    raise InputError(
        "two_body lacks the symmetry (pq|rs) = (qp|rs) = (rs|pq). "
        "Give the integrals over real spatial orbitals, in chemists' order."
    )


def has_only_fourfold_symmetry(two_body: NDArray[np.float64]) -> bool:
    """Tell whether (pq|rs) equals (rs|pq) and (qp|sr), but not (qp|rs)."""
    kept = all(_agree(two_body, two_body.transpose(axes)) for axes in ((2, 3, 0, 1), (1, 0, 3, 2)))
    return kept and not _agree(two_body, symmetrize(two_body))


def refuse_fourfold(subject: str) -> InputError:
    """Give the error for integrals that have only fourfold symmetry."""
    return InputError(
        f"{subject} have only fourfold symmetry, as downfolded Hamiltonians do: (pq|rs) equals "
        "(rs|pq) and (qp|sr), but not (qp|rs). They are not supported. Give the bare integrals of "
        "the active space, or average (pq|rs) with (qp|rs) yourself, which changes the energies."
    )


def _agree(a: NDArray[np.float64], b: NDArray[np.float64]) -> bool:
    return bool(np.abs(a - b).max() <= SYMMETRY_TOLERANCE)
