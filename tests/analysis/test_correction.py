"""`correction: nevpt2`, against PySCF's own CASCI and NEVPT2."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import mcscf, mrpt, scf

import chem_qpe
from chem_qpe.analysis import correction
from chem_qpe.analysis.correction import warn_of_correction
from chem_qpe.cli.main import main
from chem_qpe.jobs.settings import EV_PER_HARTREE
from tests.chemistry.support import H2, LIH, N2, WATER, mole, pyscf_integrals
from tests.examples import Paid

CORRECTED = {"correction": "nevpt2", "seed": 1}


def shifts(result):
    assert result.converged
    return [state.corrected_energy - state.energy for state in result.states]


def solve_casci(solver, electrons, orbitals, spin, roots=1):
    cas = mcscf.CASCI(solver, orbitals, ((electrons + spin) // 2, (electrons - spin) // 2))
    cas.fix_spin_(shift=1, ss=spin * (spin + 2) / 4).fcisolver.set(nroots=roots, conv_tol=1e-12)
    return cas.run()


@pytest.mark.parametrize(
    ("geometry", "basis", "spin", "electrons", "orbitals"),
    [
        (WATER, "6-31g", 0, 4, 4),
        (H2, "cc-pvdz", 0, 2, 2),  # No core.
        (LIH, "sto-3g", 0, 2, 5),  # No empty orbitals.
        ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", "6-31g", 1, 5, 5),
        ("O 0 0 0; O 0 0 1.21", "6-31g", 2, 8, 6),
        ("Li 0 0 0", "6-31g", 1, 1, 4),  # No β electron.
    ],
)
def test_the_correction_is_pyscfs(geometry, basis, spin, electrons, orbitals):
    solver = scf.RHF(mole(geometry, basis, spin=spin)).run(conv_tol=1e-12)
    expected = mrpt.NEVPT(solve_casci(solver, electrons, orbitals, spin)).kernel()
    job = {"geometry": geometry, "basis": basis, "multiplicity": spin + 1, "states": 1}
    space = {"electrons": electrons, "orbitals": orbitals}
    result = chem_qpe.run(job | CORRECTED | {"active_space": space})
    assert shifts(result) == pytest.approx([expected], abs=2e-5)


def test_each_state_gets_its_own_and_nothing_measured_changes():
    solver = scf.RHF(mole(WATER, "6-31g")).x2c().run(conv_tol=1e-12)
    keys = {"states": {"singlet": 2, "triplet": 2}, "active_space": {"electrons": 4, "orbitals": 4}}
    result = chem_qpe.estimate_energies(solver, **keys, **CORRECTED)
    for spin in (0, 2):
        cas = solve_casci(solver, 4, 4, spin, roots=2)
        states = tuple(state for state in result.states if state.multiplicity == spin + 1)
        expected = [mrpt.NEVPT(cas, root=root).kernel() for root in range(2)]
        assert shifts(replace(result, states=states)) == pytest.approx(expected, abs=2e-5)
    for state in result.states:
        height = (state.corrected_energy - result.states[0].corrected_energy) * EV_PER_HARTREE
        assert state.corrected_excitation_ev == pytest.approx(height)
    bare = (replace(s, corrected_energy=None, corrected_excitation_ev=None) for s in result.states)
    assert tuple(bare) == chem_qpe.estimate_energies(solver, **keys, seed=1).states


def test_the_peaks_of_one_reference_are_corrected_in_a_callers_orbitals():
    solver = scf.RHF(mole("H 0 0 0; H 0 0 2.0", "6-31g")).run(conv_tol=1e-12)
    optimized = mcscf.CASSCF(solver, 2, 2).run(conv_tol=1e-11)
    solver.mo_coeff = optimized.mo_coeff
    cas = solve_casci(solver, 2, 2, 0, roots=3)
    result = chem_qpe.estimate_energies(optimized, **CORRECTED)
    roots = [abs(cas.e_tot - state.energy).argmin() for state in result.states]
    assert len(roots) == 2
    expected = [mrpt.NEVPT(cas, root=int(root)).kernel() for root in roots]
    assert shifts(result) == pytest.approx(expected, abs=2e-5)


def test_a_space_of_every_orbital_has_nothing_to_correct():
    assert shifts(chem_qpe.run({"geometry": H2, "basis": "sto-3g"} | CORRECTED)) == [0]


def test_a_peak_that_is_no_eigenvalue_gets_no_correction(monkeypatch):
    monkeypatch.setattr(correction, "_ERROR_BARS", 0)
    result = chem_qpe.run({"geometry": LIH, "basis": "sto-3g", "frozen_core": True} | CORRECTED)
    assert result.states[0].corrected_energy is None
    assert any("no corrected energy" in warning for warning in result.warnings)


@pytest.mark.parametrize("key", ["correction", "optimize"])
def test_too_large_a_space_is_refused_before_any_shot(key):
    sampler, job = Paid(), {"geometry": N2, "basis": "cc-pvdz"}
    for space in ({"electrons": 10, "orbitals": 11}, {"orbitals": 15}):
        keys = CORRECTED if key == "correction" else {}
        keys = keys | {"active_space": space | {"optimize": key == "optimize"}}
        with pytest.raises(chem_qpe.InputError, match=f"{key} solves .* its limit is 14 orbitals"):
            chem_qpe.run(job | keys, sampler=sampler)
    assert not sampler.shots


@pytest.mark.parametrize(
    "keys",
    [
        {"correction": "nevpt2"},
        {"relativistic": "x2c"},
        {"active_space": {"orbitals": 2, "optimize": True}},
        {"states": {"singlet": {"Ag": 1}}},
    ],
)
def test_a_key_that_needs_a_molecule_refuses_bare_integrals(keys):
    one_body, two_body, constant = pyscf_integrals(H2)
    with pytest.raises(chem_qpe.InputError, match=r"only integrals|integrals and no molecule"):
        chem_qpe.estimate_energies(chem_qpe.Integrals(one_body, two_body, 2, constant), **keys)


def test_formaldehyde_is_within_a_fifth_of_an_electronvolt_of_quest(tmp_path, capsys):
    assert main(["formaldehyde.yaml", "--seed", "1", "--out", str(tmp_path)]) == 0
    assert "† With a classical NEVPT2 correction" in capsys.readouterr().out
    states = chem_qpe.load_result(tmp_path).states[1:]
    best = {(3, "A2"): 3.572, (1, "A2"): 3.966, (3, "A1"): 6.062, (3, "B2"): 7.077}
    found = {(s.multiplicity, s.symmetry): s.corrected_excitation_ev for s in states}
    assert found == pytest.approx(best | {(1, "B2"): 7.221}, abs=0.2)


def test_methylenes_gap_is_that_of_the_full_valence_space():
    """Experiment gives 0.37 to 0.40 eV. A triplet with outer p orbitals has 0.47, by luck."""
    gaps = []
    for r, angle, spin in [(1.107, 102.4, 0), (1.075, 133.9, 2)]:
        built = mole(f"C\nH 1 {r}\nH 1 {r} 2 {angle}", "cc-pvtz", spin=spin, symmetry=True)
        cas = mcscf.CASSCF(scf.RHF(built).run(), 6, 6)
        cas.kernel(mcscf.sort_mo_by_irrep(cas, cas.mo_coeff, {"A1": 3, "B1": 1, "B2": 2}))
        keys = {"active_space": {"orbitals": 6, "optimize": True}, "states": 1, "accuracy": 3e-4}
        (state,) = chem_qpe.estimate_energies(built, **keys, **CORRECTED).states
        gaps.append([state.corrected_energy, cas.e_tot + mrpt.NEVPT(cas).kernel()])
    assert np.subtract(*gaps) * EV_PER_HARTREE == pytest.approx([0.538] * 2, abs=0.02)


@pytest.mark.parametrize(("symmetry", "warned"), [("Ag", True), ("B1u", False)])
def test_a_reversed_order_within_one_symmetry_is_called_an_artefact(symmetry, warned):
    first = chem_qpe.run(
        {"geometry": "H 0 0 0; H 0 0 0.74", "basis": "sto-3g", "states": 1, "seed": 1}
    )
    low = replace(first.states[0], energy=-1.0, corrected_energy=-1.1)
    high = replace(low, energy=-0.99, corrected_energy=-1.12, symmetry=symmetry)
    assert ("artefact" in " ".join(warn_of_correction([low, high]))) == warned
