"""The point group of the nuclei: its Abelian part and axes, and its operations on the basis."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
from pyscf import gto, symm
from pyscf.lib.exceptions import PointGroupSymmetryError
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.mole import copy_mole
from chem_qpe.chemistry.symmetry import Frame, PointGroup

# PySCF's code for these groups forces equal orbitals on a shell, which fails if it is half full.
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
# In bohr: an operation is a symmetry if it moves no atom further from another of its kind. A
# geometry typed to four decimals passes.
_MISFIT = 1e-3
# Turns of a ninth tell apart every angular momentum about an axis, up to that of g functions.
_TURNS = 9


def add_symmetry(mole: gto.Mole, frame: Frame | None = None) -> gto.Mole:
    """Copy a molecule, with the group of a frame, or else the largest Abelian one that it has."""
    try:
        if frame is not None:
            return _impose(copy_mole(mole), frame)
        symmetric = copy_mole(mole, symmetry=True)
        if subgroup := _ABELIAN_SUBGROUPS.get(symmetric.groupname):
            return copy_mole(mole, symmetry=True, symmetry_subgroup=subgroup)
    except (PointGroupSymmetryError, IndexError):  # The geometry is at the edge of its tolerance.
        return copy_mole(mole)
    return symmetric


def find_own_frame(mole: gto.Mole, irreps: set[str]) -> Frame | None:
    """Give the Abelian group and the axes that a caller's molecule was built with.

    They decide which state is B1. Wanted `irreps` that only its largest group has select that one.
    """
    if not mole.symmetry or mole.groupname in _ABELIAN_SUBGROUPS:
        return None
    if not irreps <= set(name_irreps(mole).values()):
        largest = add_symmetry(mole)
        if irreps <= set(name_irreps(largest).values()):
            return None
    return Frame(mole.groupname, np.array(mole._symm_axes))


def name_irreps(symmetric: gto.Mole) -> dict[int, str]:
    """Give the name of each irrep of a molecule from `add_symmetry`, by its number."""
    numbers = symm.param.IRREP_ID_TABLE[symmetric.groupname] if symmetric.symmetry else {}
    return {label: name for name, label in numbers.items()}


def find_group(symmetric: gto.Mole, orbitals: Array) -> PointGroup | None:
    """Give the point group of a molecule, with the operator that labels these orbitals."""
    if not symmetric.symmetry:
        return None
    overlap = symmetric.intor_symmetric("int1e_ovlp")
    operator = np.zeros((orbitals.shape[1],) * 2)
    for label, functions in zip(symmetric.irrep_id, symmetric.symm_orb, strict=True):
        parts = functions.T @ overlap @ orbitals
        operator += label * parts.T @ np.linalg.lstsq(functions.T @ overlap @ functions, parts)[0]
    return PointGroup(name_irreps(symmetric), operator)


def share_frame(moles: Sequence[gto.Mole]) -> list[Frame] | None:
    """Give the geometries of a scan one group, in axes that turn with the molecule.

    It is that of the first geometry whose group all the others have too, if there is one.
    """
    tried = set()
    for own in map(add_symmetry, moles):
        if (group := own.groupname) not in tried:
            tried.add(group)
            axes = own._symm_axes if own.symmetry else np.eye(3)
            frames = [Frame(group, axes @ align(own, mole).T) for mole in moles]
            if all(map(_has_symmetry, moles, frames)):
                return frames
    return None


def align(source: gto.Mole, target: gto.Mole) -> Array:
    """Give the rotation that lays one geometry best on another (Kabsch), and else turns least."""
    covariance = _centre(target).T * _weigh(target) @ _centre(source)
    left, _, right = np.linalg.svd(covariance + 1e-9 * np.eye(3))
    return left * [1, 1, np.linalg.det(left @ right)] @ right


def list_operations(mole: gto.Mole) -> list[Array]:
    """Give the matrices by which the whole group acts on orbitals, if it has degenerate irreps.

    An atom or a linear molecule gets a finite subgroup that keeps its shells whole.
    """
    points = _centre(mole)
    _, sizes, axes = np.linalg.svd(points)
    if sizes[0] < _MISFIT:
        turns = Rotation.create_group("I").as_matrix()
    elif np.sum(sizes > _MISFIT) == 1:
        angles = 2 * np.pi * np.arange(_TURNS) / _TURNS
        turns = Rotation.from_rotvec(np.outer(angles, axes[0])).as_matrix()
    else:
        turns = _list_candidates(points)
    found = [(turn, image) for turn in turns if (image := _map_atoms(mole, turn)) is not None]
    if all(np.allclose(turn @ turn, np.eye(3), atol=0.01) for turn, _ in found):
        return []
    return [represent(mole, turn, image) for turn, image in found]


def represent(mole: gto.Mole, turn: Array, image: Sequence[int] | None = None) -> Array:
    """Give the matrix that turns orbitals in space, and moves each atom's part to its image."""
    momenta = set(map(mole.bas_angular, range(mole.nbas)))
    blocks = {momentum: _turn_shell(momentum, mole.cart, turn) for momentum in momenta}
    shells = (
        blocks[mole.bas_angular(s)] for s in range(mole.nbas) for _ in range(mole.bas_nctr(s))
    )
    matrix = block_diag(*shells)
    if image is not None:
        functions = [np.arange(start, stop) for *_, start, stop in mole.aoslice_by_atom()]
        matrix[np.concatenate([functions[atom] for atom in image])] = matrix.copy()
    return matrix


def _impose(mole: gto.Mole, frame: Frame) -> gto.Mole:
    """Do what PySCF's `build` does for a group, which there always chooses its own axes."""
    origin = np.average(mole.atom_coords(), axis=0, weights=_weigh(mole))
    mole.symm_orb, mole.irrep_id = symm.symm_adapted_basis(mole, frame.group, origin, frame.axes)
    mole.irrep_name = [symm.irrep_id2name(frame.group, label) for label in mole.irrep_id]
    mole._symm_orig, mole._symm_axes = origin, frame.axes
    return mole.set(symmetry=frame.group, groupname=frame.group, topgroup=frame.group)


def _has_symmetry(mole: gto.Mole, frame: Frame) -> bool:
    matrices = symm.geom.symm_ops(frame.group)
    turns = (np.dot(np.eye(3), matrices[n]) for n in symm.param.OPERATOR_TABLE[frame.group])
    images = (_map_atoms(mole, frame.axes.T @ turn @ frame.axes, symm.TOLERANCE) for turn in turns)
    return all(image is not None for image in images)


def _weigh(mole: gto.Mole) -> Array:
    return np.maximum(mole.atom_charges(), 1.0)


def _centre(mole: gto.Mole) -> Array:
    return mole.atom_coords() - np.average(mole.atom_coords(), axis=0, weights=_weigh(mole))


def _list_candidates(points: Array) -> list[Array]:
    """List the orthogonal maps that take two atoms, far from collinear, to a pair like them."""
    first = points[np.linalg.norm(points, axis=1).argmax()]
    second = points[np.linalg.norm(np.cross(first, points), axis=1).argmax()]
    source = np.array([first, second, np.cross(first, second)])
    lengths = np.linalg.norm(points, axis=1)
    alike = (points[abs(lengths - np.linalg.norm(own)) < _MISFIT] for own in (first, second))
    turns = []
    for a, b in itertools.product(*alike):
        if abs(np.linalg.norm(a - b) - np.linalg.norm(first - second)) < 2 * _MISFIT:
            for normal in (np.cross(a, b), np.cross(b, a)):
                left, _, right = np.linalg.svd(np.linalg.solve(source, [a, b, normal]).T)
                turns.append(left @ right)
    return turns


def _map_atoms(mole: gto.Mole, turn: Array, misfit: float = _MISFIT) -> list[int] | None:
    """Give the atom that each one lands on, if that is always of its element and basis size."""
    points = _centre(mole)
    distances = np.linalg.norm((points @ turn.T)[:, None] - points, axis=2)
    image = distances.argmin(axis=1)
    kinds = np.column_stack([mole.atom_charges(), np.diff(mole.aoslice_by_atom()[:, 2:])])
    fits = distances.min(axis=1).max() < misfit and np.array_equal(kinds[image], kinds)
    return image.tolist() if fits else None


def _turn_shell(momentum: int, cartesian: bool, turn: Array) -> Array:
    """Fit the turned functions of one shell to the unturned ones, at scattered points."""
    probe, points = _make_probe(momentum, cartesian)
    return np.linalg.lstsq(
        probe.eval_gto("GTOval", points), probe.eval_gto("GTOval", points @ turn)
    )[0]


@cache
def _make_probe(momentum: int, cartesian: bool) -> tuple[gto.Mole, Array]:
    basis = {"He": [[momentum, [0.3, 1.0]]]}
    probe = gto.M(atom="He", basis=basis, cart=cartesian, verbose=0, parse_arg=False)
    return probe, np.random.default_rng(0).normal(size=(4 * probe.nao, 3))
