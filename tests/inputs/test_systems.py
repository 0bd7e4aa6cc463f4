"""Molecules with known answers. Each stands for a way in which such programs go wrong."""

import tempfile

import numpy as np
import pytest

from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.molecules.mole import build_mole
from chem_qpe.chemistry.orbital_choice import space_builder
from chem_qpe.errors import InputError
from tests.chemistry.support import H2, H4_SQUARE, LIH, N2, WATER, choose, lines, molecule, solve

CASES = {
    "constant term": (molecule(H2), {}, -1.116684, -1.137270),
    "core electrons": (molecule(WATER), {}, -74.963023, -75.012578),
    "bohr": (molecule("H 0 0 0; H 0 0 1.401", unit="bohr"), {}, -1.116686, -1.137270),
    "cation": (
        molecule("H 0 0 0; H 0.9 0 0; H 0.45 0.779423 0", charge=1),
        {},
        -1.242331,
        -1.267587,
    ),
    "frozen core of an ion": (
        molecule("O 0 0 0; H 0 0 0.97", charge=-1),
        {"frozen_core": True},
        -74.057399,
        -74.081683,
    ),
    "open shell": (
        molecule("O 0 0 0; O 0 0 1.2075", multiplicity=3),
        {"active_space": (8, 6)},
        -147.632167,
        -147.723930,
    ),
    "core potential": (molecule("Na 0 0 0; H 0 0 1.887", "lanl2dz"), {}, -0.708178, -0.729666),
    "unstable SCF": (molecule(H4_SQUARE), {}, -1.761075, -1.915107),
    "stalled SCF": (molecule("Li 0 0 0; H 0 0 6"), {}, -7.566710, -7.782429),
    "one electron": (molecule("H 0 0 0", multiplicity=2), {}, -0.466582, -0.466582),
}


@pytest.mark.parametrize("case", CASES)
def test_hartree_fock_and_ground_energies(case):
    system, options, hartree_fock, ground = CASES[case]
    space = (chosen := choose(system, **options)).space
    assert hartree_fock_energy(space) == pytest.approx(hartree_fock, abs=1e-6)
    assert lines(space, min_overlap=0.4)[0][0] == pytest.approx(ground, abs=1e-6)
    assert options or not chosen.warnings


def test_an_active_space_keeps_the_symmetric_solution_and_warns():
    stretched = molecule("N 0 0 0; N 0 0 2")
    space = (chosen := choose(stretched, active_space=(6, 6))).space
    assert hartree_fock_energy(space) == pytest.approx(-106.871504, abs=1e-6)
    assert "unstable" in chosen.warnings[0]
    assert hartree_fock_energy(solve(stretched)) < -107


def test_a_stalled_scf_leaves_its_saddle_point_even_for_an_active_space():
    space = solve(molecule("Li 0 0 0; H 0 0 6"), active_space=(2, 2))
    assert hartree_fock_energy(space) == pytest.approx(-7.566710, abs=1e-6)


def test_only_a_cut_shell_gets_a_warning():
    assert "degenerate shell" in choose(molecule(N2), active_space=(4, 3)).warnings[0]
    assert not choose(molecule(N2), active_space=(6, 6)).warnings


@pytest.mark.parametrize(
    ("system", "orbitals", "alpha"),
    [(molecule(LIH), 5, 1), (molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz"), 10, 1)],
)
def test_frozen_core_freezes_lithium_and_allows_for_a_potential(system, orbitals, alpha):
    space = solve(system, frozen_core=True)
    assert (space.orbitals, len(space.hartree_fock.alpha)) == (orbitals, alpha)


@pytest.mark.parametrize(("geometry", "fraction"), [(WATER, 0.65), (H4_SQUARE, 0.75), (N2, 0.8)])
def test_integrals_that_symmetry_forbids_vanish(geometry, fraction):
    assert np.mean(np.abs(solve(molecule(geometry)).two_body) < 1e-9) >= fraction


@pytest.mark.parametrize(
    ("system", "options", "key", "message"),
    [
        (molecule(H2, "sto3gg"), {}, "basis", "Did you mean 'sto-3g'"),
        (molecule(H2, "H S\n1+1 1.0"), {}, "basis", "unknown basis"),
        (molecule("U 0 0 0"), {}, "basis", "no functions for U"),
        (molecule("I 0 0 0; H 0 0 1.6", "pob-tzvp-rev2"), {}, "basis", "core potential"),
        (molecule(H2, charge=1), {}, "multiplicity", "Set multiplicity to 2"),
        (molecule(H2, multiplicity=5), {}, "multiplicity", "Set multiplicity to 1 or 3"),
        (molecule(H2, charge=2), {}, "charge", "0 electrons"),
        (molecule("H 0 0 0; H 0 0 0"), {}, None, "on top of each other"),
        (molecule(N2, "cc-pvqz"), {}, "active_space", "limit is 64"),
        (molecule("Li 0 0 0", charge=1), {"frozen_core": True}, "frozen_core", "no valence"),
        (molecule(LIH), {"active_space": (6, 4)}, "active_space", "has only 4"),
        (molecule(LIH), {"active_space": (3, 4)}, "active_space", "unpaired"),
        (molecule(LIH), {"active_space": (4, 1)}, "active_space", "at least 2"),
        (molecule(LIH), {"active_space": (2, 6)}, "active_space", "only 5"),
        (molecule(LIH), {"active_space": (2, [2, 7])}, "active_space", "from 1 to 6"),
        (molecule(LIH), {"active_space": (2, [3, 4])}, "active_space", "hold 0 electrons"),
        (molecule(LIH), {"active_space": (4, 4), "frozen_core": True}, "active_space", "core"),
        (molecule(H2), {"electrons": 2}, None, "FermionOperator only"),
        ("H2.yaml", {}, None, "use chem_qpe.run"),
    ],
)
def test_impossible_systems_are_refused_with_their_key(system, options, key, message):
    with pytest.raises(InputError, match=message) as refusal:
        solve(system, **options)
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("symbol", "basis", "valence"),
    [
        ("Ne", "ccecp-cc-pvdz", 8),
        ("Ne", "bfd-vdz", 8),
        ("Xe", "def2-mtzvp", 26),
        ("Ne", "6-31g(d)", 10),
    ],
)
def test_a_core_potential_filed_under_another_name_is_found(symbol, basis, valence):
    assert build_mole(molecule(f"{symbol} 0 0 0", basis))[0].nelectron == valence


def test_a_file_is_never_read_as_a_basis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, message in [("mine.nw", "unknown basis"), ("sto3g", "Rename that file")]:
        (tmp_path / name).write_text("H S\n1.0 1.0\n")
        with pytest.raises(InputError, match=message):
            solve(molecule(H2, name))


def test_the_size_is_checked_before_the_scf(monkeypatch):
    def refuse(size):
        raise InputError(str(tuple(size)))

    monkeypatch.delattr(space_builder, "solve_hartree_fock")
    with pytest.raises(InputError, match="'N2/cc-pVTZ', 58, 5, 5"):
        solve(molecule(N2, "cc-pVTZ"), frozen_core=True, check=refuse)


def test_nothing_is_printed_or_written(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("pyscf.lib.param.TMPDIR", str(tmp_path))
    solve(molecule(H4_SQUARE))
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
