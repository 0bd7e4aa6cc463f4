import numpy as np
import pytest
from pyscf.fci import direct_spin1

from chem_qpe.chemistry import fci as exact
from chem_qpe.chemistry.active_space import Determinant
from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.reference_key import build_reference
from tests.chemistry.support import lines, molecule, solve


def chain(atoms, spacing):
    return solve(molecule(";".join(f"H 0 0 {n * spacing}" for n in range(atoms))))


def test_the_levels_of_stretched_h4():
    space = chain(4, 2.0)
    energies, overlaps = lines(space, min_overlap=0.1)
    np.testing.assert_allclose(energies, [-1.897781, -1.368871, -1.354169, -1.324635], atol=1e-6)
    np.testing.assert_allclose(overlaps, [0.482, 0.138, 0.172, 0.109], atol=1e-3)
    assert np.dot(*lines(space)) == pytest.approx(hartree_fock_energy(space))


def test_degenerate_states_are_one_level():
    energies, overlaps = lines(solve(molecule("C 0 0 0")))
    assert np.diff(energies).min() > 1e-3
    assert overlaps.sum() == pytest.approx(1)


def test_lanczos_gives_only_true_levels_and_all_the_strong_ones(monkeypatch):
    space = chain(6, 1.5)
    energies, overlaps = lines(space)
    monkeypatch.setattr(exact, "_MAX_DENSE", 0)
    monkeypatch.setattr(exact, "_MAX_STEPS", 70)
    found, weights = lines(space, min_overlap=1e-6)
    nearest = np.abs(found[:, None] - energies).argmin(axis=1)
    np.testing.assert_allclose([found, weights], [energies[nearest], overlaps[nearest]], atol=1e-5)
    assert set(np.flatnonzero(overlaps > 0.05)) <= set(nearest)
    assert len(found) < np.count_nonzero(overlaps > 1e-6)


def test_a_large_space_gives_nothing():
    space = chain(12, 1.0)
    assert exact.exact_spectrum(space, build_reference(space, "hartree-fock")) is None


@pytest.mark.parametrize("spacing", [1.0, 2.0, 4.0])
@pytest.mark.parametrize("multiplicity", [1, 3])
def test_levels_of_one_spin_are_found_from_poor_starts(monkeypatch, spacing, multiplicity):
    space, beta = chain(6, spacing), 3 - multiplicity // 2

    def spectrum(alpha, beta):
        _, matrix = direct_spin1.pspace(space.one_body, space.two_body, 6, (alpha, beta), np=400)
        return list(np.linalg.eigvalsh(matrix) + space.constant)

    # The levels of spin S are those at S_z = S, less those at S_z = S + 1.
    levels = spectrum(6 - beta, beta)
    for higher in spectrum(7 - beta, beta - 1):
        levels.pop(np.abs(np.array(levels) - higher).argmin())
    monkeypatch.setattr(exact, "_START_DETERMINANTS", 100)
    start = DeterminantList(6, (Determinant(tuple(range(6 - beta)), tuple(range(beta))),), (1.0,))
    found = exact.exact_levels(space, multiplicity, None, [start] * 4)
    np.testing.assert_allclose(found, levels[:4], atol=1e-6)
