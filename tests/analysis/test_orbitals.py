"""The table of orbitals and the Molden files, read back by PySCF."""

import numpy as np
import pytest
from pyscf import mcscf, scf
from pyscf.tools import molden

import chem_qpe
from chem_qpe.cli.report import format_answer
from tests.chemistry.support import LIH, WATER, mole, pyscf_integrals
from tests.examples import H2, H2_SCAN

WATER_JOB = {"geometry": WATER, "basis": "6-31g", "seed": 1, "states": 2}


@pytest.mark.parametrize(
    ("keys", "system"),
    [
        ({"active_space": {"orbitals": 4}}, mole(WATER, "6-31g")),
        ({"active_space": {"orbitals": 4, "optimize": True}}, mole(WATER, "6-31g*", cart=True)),
        ({"frozen_core": True}, mole(LIH)),
        (
            {"active_space": {"atomic": ["I 5p"]}},
            mole("H 0 0 0; I 0 0 1.6", "lanl2dz", ecp={"I": "lanl2dz"}),
        ),
    ],
)
def test_the_files_orbitals_give_the_energy_and_the_leading_determinant(keys, system, tmp_path):
    result = chem_qpe.estimate_energies(system, out=tmp_path, seed=1, **keys)
    _, _, orbitals, occupations, _, _ = molden.load(str(tmp_path / "orbitals.molden"))
    overlap = orbitals.T @ system.intor("int1e_ovlp") @ orbitals
    assert overlap == pytest.approx(np.eye(system.nao), abs=1e-9)
    assert occupations.sum() == pytest.approx(system.nelectron, abs=1e-4)
    electrons = round(sum(orbital.occupation for orbital in result.orbitals))
    cas = mcscf.CASCI(scf.RHF(system), len(result.orbitals), electrons)
    assert cas.kernel(orbitals)[0] == pytest.approx(result.states[0].exact, abs=1e-7)
    filled = [2] * cas.ncore + [int(letter) for letter in result.states[0].reference]
    density = orbitals[:, : len(filled)] * filled @ orbitals[:, : len(filled)].T
    assert scf.RHF(system).energy_tot(density) == pytest.approx(result.reference_energy, abs=1e-7)


def test_the_table_names_waters_lone_pair_which_the_first_excitation_empties():
    result = chem_qpe.run(WATER_JOB | {"active_space": {"electrons": 4, "orbitals": 4}})
    assert [orbital.symmetry for orbital in result.orbitals] == ["A1", "B1", "A1", "B2"]
    lone_pair = result.orbitals[1]
    assert lone_pair.character.startswith("O 2p")
    assert lone_pair.occupation == pytest.approx(2, abs=0.05)
    assert result.states[1].reference[:4] in ("2ab0", "2ba0")
    assert lone_pair.character in format_answer(result)


def test_a_scan_has_a_file_for_each_point(tmp_path):
    chem_qpe.run_scan(H2_SCAN, out=tmp_path)
    for index, length in enumerate(H2_SCAN["scan"]["r"]):
        built = molden.load(str(tmp_path / f"orbitals_{index}.molden"))[0]
        assert built.atom_coords(unit="angstrom")[1, 2] == pytest.approx(length)


def test_integrals_have_neither(tmp_path):
    one_body, two_body, _ = pyscf_integrals(H2["geometry"])
    result = chem_qpe.estimate_energies(chem_qpe.Integrals(one_body, two_body, 2), out=tmp_path)
    assert not result.orbitals
    assert not list(tmp_path.glob("*.molden"))


def test_another_programs_file_of_that_name_is_kept(tmp_path, caplog):
    (path := tmp_path / "orbitals.molden").write_text("[Molden Format]\nmine\n")
    assert chem_qpe.run(H2, out=tmp_path).converged
    assert path.read_text() == "[Molden Format]\nmine\n"
    assert "another program's file" in caplog.text
