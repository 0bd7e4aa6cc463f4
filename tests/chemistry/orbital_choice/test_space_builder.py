"""The orbitals that a molecule's job gets, where the obvious choice is wrong."""

import numpy as np
import pytest
from pyscf import mcscf, mp, scf
from pyscf.mcscf import avas
from pyscf.tools import fcidump

import chem_qpe
from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.molecules.shells import count_core, describe_characters
from tests.chemistry.support import WATER, choose, lowest, mole, molecule, solve


def casci(solver, electrons, orbitals, coefficients=None):
    return mcscf.CASCI(solver, orbitals, electrons).kernel(coefficients)[0]


def says(source, words):
    return any(words in warning for warning in source.warnings)


@pytest.mark.parametrize(
    ("geometry", "heavy", "labels", "pyscfs_labels"),
    [
        ("P 0 0 0; N 0 0 1.49", "P", ("P 3p", "N 2p"), ["P 4p", "N 2p"]),
        ("Br 0 0 0; H 0 0 1.41", "Br", ("Br 4p", "H 1s"), ["Br 6p", "H 1s"]),
    ],
)
def test_avas_takes_the_true_shells_under_a_core_potential(geometry, heavy, labels, pyscfs_labels):
    """PySCF's minimal basis has all electrons here, so it shifts the names by the core's shells."""
    solver = scf.RHF(mole(geometry, "lanl2dz", ecp={heavy: "lanl2dz"})).run(conv_tol=1e-11)
    orbitals, electrons, coefficients = avas.avas(solver, pyscfs_labels, canonicalize=False)
    space = solve(molecule(geometry, "lanl2dz"), automatic=labels)
    assert (space.electrons, space.orbitals) == (electrons, orbitals)
    assert lowest(space) == pytest.approx(
        casci(solver, electrons, orbitals, coefficients), abs=1e-5
    )


@pytest.mark.parametrize(("label", "electrons"), [("Cl", 8), ("Cl 3p", 6), ("Cl 2p", 6)])
def test_avas_takes_a_core_shell_only_by_its_number(label, electrons):
    space = solve(molecule("Cl 0 0 0; H 0 0 1.27", "6-31g"), automatic=(label,))
    kept = space.molecular_orbitals
    cores = [text for text in describe_characters(kept.mole, kept.active) if "Cl 2" in text]
    assert space.electrons == electrons
    assert len(cores) == 3 * (label == "Cl 2p")


def test_frozen_core_takes_potassiums_3p_though_oxygens_2s_lies_below():
    geometry = "K 0 0 0; O 0 0 2.2; H 0 0 3.16"
    solver = scf.RHF(built := mole(geometry, symmetry=True)).run(conv_tol=1e-11)
    weights = solver.mo_coeff * (solver.get_ovlp() @ solver.mo_coeff)
    active = [int(weights[built.search_ao_label("O 2s")[0], :14].argmax()), *range(11, built.nao)]
    assert active[0] < 10
    cas = mcscf.CASCI(solver, len(active), 8)
    expected = cas.kernel(cas.sort_mo(active, base=0))[0]
    assert lowest(solve(molecule(geometry), frozen_core=True)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("element", "basis", "core"),
    [("Au", "lanl2dz", 4), ("Ag", "lanl2dz", 4), ("W", "def2-svp", 4), ("Pb", "def2-svp", 4),
     ("I", "def2-svp", 4), ("I", "lanl2dz", 0)],
)  # fmt: skip
def test_the_core_is_what_a_potential_leaves_of_the_noble_gas(element, basis, core):
    assert count_core(mole(f"{element} 0 0 0", basis, ecp=basis, spin=None)) == core


def test_with_states_an_excited_hartree_fock_solution_is_left_for_the_lower_one():
    geometry = "Ti 0 0 0; O 0 0 1.62"
    solver = scf.RHF(mole(geometry, "6-31g", spin=2)).newton().run()
    for _ in range(6):
        orbitals, _, stable, _ = solver.stability(return_status=True)
        if not stable:
            solver.kernel(orbitals, solver.mo_occ)
    space = (
        chosen := choose(molecule(geometry, "6-31g", multiplicity=3), active_space=(4, 6), states=1)
    ).space
    assert says(chosen, "lower Hartree-Fock solution")
    assert hartree_fock_energy(space) == pytest.approx(solver.e_tot, abs=1e-3)


@pytest.mark.parametrize(
    ("geometry", "multiplicity", "orbitals", "members"),
    [("O 0 0 0; H 0 0 0.97", 2, 5, 2), ("N 0 0 0; O 0 0 1.15", 2, 6, 2), ("O 0 0 0", 3, 6, 3)],
)
def test_an_automatic_space_keeps_a_level_degenerate(geometry, multiplicity, orbitals, members):
    job = {"geometry": geometry, "basis": "cc-pvdz", "multiplicity": multiplicity, "seed": 1}
    result = chem_qpe.run(job | {"active_space": {"orbitals": orbitals}, "states": members})
    assert np.ptp([state.exact for state in result.states]) < 1e-5
    assert not says(result, "split")


def test_the_automatic_space_puts_methylenes_triplet_below_its_singlet():
    singlet, triplet = (
        solve(molecule(f"C\nH 1 {r}\nH 1 {r} 2 {angle}", "cc-pvdz", multiplicity=m), automatic=6)
        for r, angle, m in [(1.107, 102.4, 1), (1.075, 133.9, 3)]
    )
    assert 0.01 < lowest(singlet) - lowest(triplet) < 0.03


HBR = "H 0 0 0; Br 0 0 1.41"


def test_x2c_is_pyscfs():
    expected = casci(scf.RHF(mole(HBR, "cc-pvdz-dk")).x2c().run(conv_tol=1e-11), 6, 4)
    for system in (molecule(HBR, "cc-pvdz-dk"), mole(HBR, "cc-pvdz-dk")):
        space = (chosen := choose(system, active_space=(6, 4), relativistic=True)).space
        assert lowest(space) == pytest.approx(expected, abs=1e-6)
        assert not chosen.warnings


def test_a_basis_for_the_other_hamiltonian_gets_a_warning_by_its_name_or_its_numbers():
    numbers = mole(HBR, "cc-pvdz-dk")._basis
    for basis in ("cc-pvdz-dk", numbers):
        assert says(choose(mole(HBR, basis), active_space=(6, 4)), "relativistic: x2c")
    assert not choose(mole(HBR, "cc-pvdz"), active_space=(6, 4)).warnings
    assert says(choose(mole(HBR, "cc-pvdz"), active_space=(6, 4), relativistic=True), "cc-pvdz-dk")
    with pytest.raises(chem_qpe.InputError, match="core potential"):
        solve(molecule(HBR, "lanl2dz"), relativistic=True)


def test_a_count_in_a_file_of_natural_orbitals_is_pyscfs(tmp_path):
    solver = scf.RHF(mole(WATER, "6-31g")).run(conv_tol=1e-11)
    natural = mcscf.addons.make_natural_orbitals(mp.MP2(solver).run())[1]
    fcidump.from_mo(solver.mol, str(path := tmp_path / "natural.fcidump"), natural)
    result = chem_qpe.run({"fcidump": path, "active_space": {"electrons": 8, "orbitals": 7}})
    assert result.states[0].exact == pytest.approx(casci(solver, 8, 7, natural), abs=1e-7)
    assert says(result, "file's own order")


def test_a_list_of_localised_orbitals_keeps_the_ligand_full():
    one_body = np.array([[-0.5, -0.04, -0.01], [-0.04, -0.36, -0.04], [-0.01, -0.04, -0.5]])
    two_body = np.zeros((3,) * 4)
    two_body[(np.arange(3),) * 4] = 0.39, 0.15, 0.39
    given, space = chem_qpe.Integrals(one_body, two_body, 4), {"electrons": 2, "orbitals": [1, 3]}
    result = chem_qpe.estimate_energies(given, active_space=space, states=1, seed=1)
    dimer = 2 * -0.5 + (0.39 - np.hypot(0.39, 4 * 0.01)) / 2  # Two Hubbard sites.
    assert result.states[0].exact == pytest.approx(2 * -0.36 + 0.15 + dimer, abs=1e-9)
