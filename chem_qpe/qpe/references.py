"""From the `reference` key or a record to a start state, in the form of the fewest gates."""

from collections.abc import Callable

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.start_states import ci_vectors, given_states
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.given_states import GivenState
from chem_qpe.chemistry.start_states.matrix_product.state import (
    MAX_BOND,
    PURE,
    MatrixProductState,
    recall_mps,
)
from chem_qpe.chemistry.start_states.reference import Reference, ReferenceSpec
from chem_qpe.chemistry.start_states.reference_key import recall_determinants
from chem_qpe.chemistry.start_states.selected_ci import REFERENCE_SIZE
from chem_qpe.circuits.given_circuit import read_circuit, recall_circuit
from chem_qpe.circuits.preparation import count_cnots
from chem_qpe.errors import InputError

# A reference with counts stands in for a root's own if their overlap is this high. Its state
# then still passes the first min_overlap.
REUSED_OVERLAP = 0.9
# The bond dimensions on offer. Any between two of them takes the gates of the larger.
BONDS = tuple(2**bits for bits in range(MAX_BOND.bit_length()))
# A caller's state is prepared exactly if that takes at most this many CNOTs, which is about one
# shot's evolution. Otherwise it is truncated to the first share of its weight, or at the limit to
# the second.
EXACT_GATES, KEPT, LEAST_KEPT = 20_000, 0.999, 0.9


def build_given(space: ActiveSpace, given: GivenState) -> tuple[Reference, tuple[str, ...]]:
    """Give a caller's state in this space, and a note if it had to be truncated."""
    try:
        reference, kept = _read(space, given)
        (alpha, beta), wanted = reference.electrons, tuple(map(len, space.hartree_fock))
        if (alpha, beta) != wanted:
            raise InputError(
                f"this state has {alpha} alpha and {beta} beta electrons, and the active space has "
                f"{wanted[0]} and {wanted[1]}. Check the state, the charge and the multiplicity."
                + (given.form == "circuit")
                * _describe_qubits(space.orbitals)
            )
    except InputError as error:
        raise InputError(f"reference: {error}", key="reference") from None
    note = (
        f"To save gates, the reference was truncated to an MPS that holds {kept:.2%} of it. The "
        "overlaps are those of that MPS."
    )
    return reference, (note,) if kept < 1 - PURE else ()


def _describe_qubits(orbitals: int) -> str:
    return (
        f" Qubits 0 to {orbitals - 1} hold the alpha electrons and {orbitals} to "
        f"{2 * orbitals - 1} the beta ones. They do not alternate as in OpenFermion."
    )


def recall_reference(space: ActiveSpace, spec: ReferenceSpec) -> Reference | None:
    """Build a reference that a record names, of any size and spin, if it fits this space."""
    try:
        if isinstance(spec, dict) and "mps" in spec:
            state = recall_mps(spec["mps"])
            return state if state.orbitals == space.orbitals else None
        if isinstance(spec, dict) and "gates" in spec:
            circuit = recall_circuit(spec["gates"], space.orbitals)
            return circuit if sum(circuit.electrons) == space.electrons else None
        return recall_determinants(space, spec)
    except (ValueError, TypeError, LookupError, AttributeError):
        return None


def _read(space: ActiveSpace, given: GivenState) -> tuple[Reference, float]:
    """Give the state, and the share of it that is kept."""
    if given.content is None:
        raise InputError(
            "a result's settings hold only a digest of the state. Give the state itself."
        )
    if given.form == "circuit":
        return read_circuit(given.content, space.orbitals), 1.0
    if given.form == "mps":
        whole = given_states.read_mps(given.content, space)
        return _fit_gates(whole, whole.overlap)
    given_states.check_vector(given.content, space)
    masks = ci_vectors.list_masks(space.orbitals, tuple(map(len, space.hartree_fock))).ravel()  # type: ignore[arg-type]
    vector = given.content.ravel() / np.linalg.norm(given.content)
    masks, vector = (part[np.abs(vector) > PURE] for part in (masks, vector))
    whole = MatrixProductState.from_determinants(space.orbitals, masks, vector)
    state, kept = _fit_gates(whole, lambda cut: cut.find_amplitudes(masks) @ vector)
    if len(masks) <= REFERENCE_SIZE:
        listed = DeterminantList.from_vector(space.orbitals, masks, vector)
        if count_cnots(listed) <= count_cnots(state):
            return listed, 1.0
    return state, kept


def _fit_gates(
    whole: MatrixProductState, overlap: Callable[[MatrixProductState], float]
) -> tuple[Reference, float]:
    if whole.bond <= MAX_BOND and count_cnots(whole) <= EXACT_GATES:
        return whole, overlap(whole) ** 2
    for bond in BONDS:
        state = whole if whole.bond <= bond else whole.truncated(bond)
        if (kept := overlap(state) ** 2) > (KEPT if bond < MAX_BOND else LEAST_KEPT):
            return state, kept
    raise InputError(
        f"this state is too large to prepare: an MPS of bond dimension {MAX_BOND} holds only "
        f"{kept:.0%} of it. Give it in localized orbitals, with neighbours next to each other."
    )
