"""The qubit Hamiltonian, as groups of commuting strings in the order of the product formula."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.active_space import ActiveSpace, Masks, Size
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.mapping import (
    NEGLIGIBLE_INTEGRAL,
    Encoding,
    build_encoding,
    check_qubits,
    jordan_wigner,
    parity_signs,
)

# Keeps a table of signs, determinants × strings, to some tens of megabytes.
_ELEMENTS_AT_ONCE = 4096
# The couplings of this many determinants stand for those of a whole reference.
LEADING_DETERMINANTS = 16  # Empirical: benchmarks.answer_cost


class EncodedHamiltonian(Protocol):
    """What a circuit needs to know of any form of H, beside its gates."""

    @property
    def orbitals(self) -> int:
        """The number of spatial orbitals."""

    @property
    def qubits(self) -> int:
        """The number of qubits, without the control."""

    @property
    def encoding(self) -> Encoding:
        """The mapping from determinants to qubit states."""

    @property
    def constant(self) -> float:
        """The energy that a formula's terms leave out."""

    @property
    def identity(self) -> float:
        """The weight of the identity on the qubits."""


@dataclass(frozen=True, eq=False)
class Group:
    """X^flip Σ_i weights[i] Z^z[i], in the occupation basis.

    Its strings commute, so it exponentiates exactly. It conserves the electron count of each
    spin, and every symmetry of H that is a product of Z's, as an Abelian point group is.
    """

    flip: int
    z: Masks
    weights: NDArray[np.float64]

    def elements(self, determinants: Masks) -> NDArray[np.float64]:
        """Return ⟨d ⊕ flip| group |d⟩ for each determinant d."""
        if len(determinants) <= _ELEMENTS_AT_ONCE:
            return parity_signs(determinants[:, None] & self.z) @ self.weights
        return np.concatenate([self.elements(half) for half in np.array_split(determinants, 2)])


@dataclass(frozen=True, eq=False)
class QubitHamiltonian:
    """H = constant + Σ mixed + Σ alpha + Σ beta + diagonal, and how qubits store it.

    The groups are held in the occupation basis, so every mapping runs the same product formula.

    Attributes:
        orbitals: The number of spatial orbitals.
        constant: The weight of the identity.
        mixed: The groups that move one electron of each spin, by rising flip.
        alpha: The groups that move alpha electrons only, by rising flip.
        beta: The groups that move beta electrons only, by rising flip.
        diagonal: The group that moves none.
        encoding: The mapping from determinants to qubit states.
    """

    orbitals: int
    constant: float
    mixed: tuple[Group, ...]
    alpha: tuple[Group, ...]
    beta: tuple[Group, ...]
    diagonal: Group
    encoding: Encoding

    @property
    def sweep(self) -> tuple[Group, ...]:
        """All groups, in the order that a product formula takes them.

        Neighbours differ in few qubits, and the largest group is last, where a symmetric formula
        turns round and so applies it only once. Taking the mixed groups first gives less Trotter
        error than taking them later.
        """
        return (*self.mixed, *self.alpha, *self.beta, self.diagonal)

    @property
    def qubits(self) -> int:
        """The number of qubits, without the control."""
        return len(self.encoding.rows)

    @property
    def strings(self) -> int:
        """The number of Pauli strings, with the identity."""
        return 1 + sum(len(self.encode(group)) for group in self.sweep)

    @cached_property
    def identity(self) -> float:
        """The weight of the identity on the qubits, to which tapering adds diagonal strings."""
        strings = self.encoding.encode_z(self.diagonal.z, self.diagonal.weights)
        return self.constant + strings.get(0, 0.0)

    def encode(self, group: Group) -> dict[int, float]:
        """Give the weight of each Z^mask in a group on the qubits, apart from the identity."""
        strings = self.encoding.encode_z(group.z, group.weights)
        return {mask: weight for mask, weight in strings.items() if mask or group.flip}

    def tapered(self, reference: Reference) -> "QubitHamiltonian":
        """Give H on one qubit less for each Z2 symmetry in which the reference has one value."""
        first = reference.list_leading(1)[0].item()
        return replace(self, encoding=self.encoding.tapered(first, self.list_flips(reference)))

    def list_flips(self, reference: Reference) -> list[int]:
        """List the flips whose sums lead from one determinant of a reference to all its sector."""
        return [group.flip for group in self.sweep] + reference.list_flips()


@dataclass(frozen=True, eq=False)
class Couplings:
    """How H acts on a reference.

    The Trotter error comes from single terms, which do not cancel as they do in (H − ⟨H⟩)|ref⟩. So
    each leading determinant d of the reference is listed with each other one e that it reaches.

    Attributes:
        gaps: ⟨e|H|e⟩ − ⟨ref|H|ref⟩.
        amplitudes: ⟨e|H|d⟩⟨d|ref⟩, scaled as if the reference had no other determinants.
    """

    gaps: NDArray[np.float64]
    amplitudes: NDArray[np.float64]


def qubit_hamiltonian(space: ActiveSpace, mapping: str = "jordan-wigner") -> QubitHamiltonian:
    """Map an active space to qubits: "jordan-wigner", "bravyi-kitaev" or "parity"."""
    n = space.orbitals
    check_qubits(Size("The active space", n, *map(len, space.hartree_fock)))
    encoding = build_encoding(mapping, 2 * n)
    x, z, weights = jordan_wigner(space)
    flips, starts, sizes = np.unique(x, return_index=True, return_counts=True)
    moving: dict[tuple[bool, bool], list[Group]] = defaultdict(list)
    for flip, start, size in zip(flips.tolist(), starts, sizes, strict=True):
        beta, alpha = divmod(flip, 1 << n)
        strings = slice(start, start + size)
        moving[alpha > 0, beta > 0].append(Group(flip, z[strings], weights[strings]))
    diagonal = (x == 0) & (z != 0)
    return QubitHamiltonian(
        orbitals=n,
        constant=float(weights[(x == 0) & (z == 0)].sum()),
        mixed=tuple(moving[True, True]),
        alpha=tuple(moving[True, False]),
        beta=tuple(moving[False, True]),
        diagonal=Group(0, z[diagonal], weights[diagonal]),
        encoding=encoding,
    )


def couplings(hamiltonian: QubitHamiltonian, reference: Reference, mean: float) -> Couplings:
    """Apply each group that moves electrons to a reference whose energy is `mean`."""
    sources, coefficients = reference.list_leading(LEADING_DETERMINANTS)
    *moving, diagonal = hamiltonian.sweep
    flips = np.array([group.flip for group in moving], dtype=np.uint64)
    terms = np.reshape([group.elements(sources) for group in moving], (-1, len(sources)))
    terms = terms * coefficients / np.linalg.norm(coefficients)
    reached = np.abs(terms) > NEGLIGIBLE_INTEGRAL
    levels = hamiltonian.constant + diagonal.elements((flips[:, None] ^ sources)[reached])
    return Couplings(levels - mean, terms[reached])
