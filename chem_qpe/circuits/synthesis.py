"""Exponentials of groups to CNOTs and rotations, with the control as the parity accumulator.

CNOTs from a pivot fold all the flips of a group onto that one qubit, and a Hadamard on it then
turns each string of the group into a parity Z^m. CNOTs from the qubits of m add that parity to
the control, where a single Rz gives e^{−iθ Z_control Z^m}. Nothing is undone until it is in the
way: the next string pays only for the qubits in which it differs, in this group or the next.
"""

from collections.abc import Iterable
from functools import cache, lru_cache

from chem_qpe.circuits.gates import Gate
from chem_qpe.circuits.hamiltonian import Group, QubitHamiltonian
from chem_qpe.circuits.mapping import bits_of


def synthesise(
    stages: Iterable[tuple[Group, float]], hamiltonian: QubitHamiltonian, *, reversing: bool
) -> list[Gate]:
    """Return gates that apply e^{+itG} for each stage (G, t) in turn when the control is 1.

    When the control is 0 they apply e^{−itG} if `reversing`, and nothing otherwise. The control is
    the qubit after those of H. All angles are proportional to the times.
    """
    builder = _GateWriter(control=hamiltonian.qubits)
    for group, time in stages:
        if not (strings := hamiltonian.encode(group)):
            continue
        pivot = builder.diagonalise(hamiltonian.encoding.encode_x(group.flip))
        phases = {z | pivot: weight * time for z, weight in strings.items()}
        if reversing:
            builder.rotate_with_control({mask: 2 * phase for mask, phase in phases.items()})
        else:
            # e^{iθP(1 − Z_control)/2} = e^{−iθ Z_control P/2} e^{+iθP/2}
            builder.rotate_with_control(phases)
            builder.rotate_without_control({mask: -phase for mask, phase in phases.items()}, pivot)
    builder.diagonalise(0)
    builder.accumulate(0)
    return builder.gates


class _GateWriter:
    """Collects gates, and tracks the change of basis that they have left in place.

    Attributes:
        flip: The qubits now folded onto the pivot, which is the highest of them.
        held: The qubits whose parity is now added to the control.
    """

    def __init__(self, control: int) -> None:
        self.control = control
        self.gates: list[Gate] = []
        self.flip = 0
        self.held = 0

    def diagonalise(self, flip: int) -> int:
        """Change to the basis in which X^flip is Z on a pivot. Return the pivot's mask, or 0."""
        old, new = _highest(self.flip), _highest(flip)
        self._hadamard(old)
        if old == new:
            self._fold(old, self.flip ^ flip)
        else:
            self._fold(old, self.flip ^ old)
            self._fold(new, flip ^ new)
        self._hadamard(new)
        self.flip = flip
        return new

    def accumulate(self, mask: int) -> None:
        """Make the control hold the parity of these qubits."""
        self._add_parity(self.held ^ mask, self.control)
        self.held = mask

    def rotate_with_control(self, angles: dict[int, float]) -> None:
        """Apply e^{−i·angle·Z_control Z^mask/2} for each mask."""
        for mask in _nearest_first(tuple(angles), self.held):
            self.accumulate(mask)
            self.gates.append(Gate("rz", (self.control,), angles[mask]))

    def rotate_without_control(self, angles: dict[int, float], pivot: int) -> None:
        """Apply e^{−i·angle·Z^mask/2} for each mask, on the pivot or else its highest qubit."""
        by_target: dict[int, list[int]] = {}
        for mask in angles:
            by_target.setdefault(pivot or _highest(mask), []).append(mask)
        for target, masks in by_target.items():
            qubit, held = target.bit_length() - 1, target
            for mask in _nearest_first(tuple(masks), held):
                self._add_parity(held ^ mask, qubit)
                self.gates.append(Gate("rz", (qubit,), angles[mask]))
                held = mask
            self._add_parity(held ^ target, qubit)

    def _hadamard(self, pivot: int) -> None:
        if pivot:
            # The control cannot hold the value of a qubit through a change of its basis.
            self.accumulate(self.held & ~pivot)
            self.gates.append(Gate("h", (pivot.bit_length() - 1,)))

    def _fold(self, pivot: int, targets: int) -> None:
        self.gates += [_cnot(pivot.bit_length() - 1, qubit) for qubit in bits_of(targets)]
        if (self.held & targets).bit_count() % 2:
            self.held ^= pivot

    def _add_parity(self, mask: int, target: int) -> None:
        self.gates += [_cnot(qubit, target) for qubit in bits_of(mask)]


@cache
def _cnot(control: int, target: int) -> Gate:
    """Give a CNOT. All those on one pair of qubits share one object."""
    return Gate("cx", (control, target))


def _highest(mask: int) -> int:
    """Keep only the highest bit of a mask."""
    return (1 << mask.bit_length()) >> 1


@lru_cache(2**13)  # The points of a scan and the states of a molecule have the same strings.
def _nearest_first(masks: tuple[int, ...], start: int) -> tuple[int, ...]:
    """Order masks so that each is the nearest left, in Hamming distance, to the one before."""
    left, path = list(masks), [start]
    while left:
        distances = [(mask ^ path[-1]).bit_count() for mask in left]
        path.append(left.pop(distances.index(min(distances))))
    return tuple(path[1:])
