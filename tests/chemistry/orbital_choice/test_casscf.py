"""`active_space.optimize`, against PySCF's CASSCF as a chemist would set it up."""

import numpy as np
import pytest
from pyscf import fci, mcscf, scf

import chem_qpe
from chem_qpe.chemistry.orbital_choice import casscf
from tests.chemistry.support import LIH, N2, WATER, choose, lowest, mole, solve
from tests.examples import Paid


@pytest.mark.parametrize("space", [{"active_space": (6, 6)}, {"automatic": 6}])
def test_a_counted_or_an_automatic_space_reaches_the_valence_casscf_of_nitrogen(space):
    expected = mcscf.CASSCF(scf.RHF(mole(N2, "cc-pvdz")).run(), 6, 6).run().e_tot
    found = solve(mole(N2, "cc-pvdz"), optimize=True, **space)
    assert lowest(found) == pytest.approx(expected, abs=1e-6)


def test_the_mean_over_two_spins_is_pyscfs_and_the_object_is_unchanged():
    solver = scf.RHF(built := mole(WATER, "6-31g", symmetry=True)).run()
    parts = [
        fci.addons.fix_spin_(fci.direct_spin1_symm.FCI(built).set(spin=s, wfnsym=irrep), 1, s)
        for s, irrep in [(0, "A1"), (0, "B1"), (2, "B1")]
    ]
    cas = mcscf.addons.state_average_mix(mcscf.CASSCF(solver, 4, 4), parts, [1 / 3] * 3)
    space, before = {"electrons": 4, "orbitals": 4, "optimize": True}, solver.mo_coeff.copy()
    result = chem_qpe.estimate_energies(
        solver, active_space=space, states={"singlet": 2, "triplet": 1}, seed=1
    )
    assert np.array_equal(solver.mo_coeff, before)
    assert result.converged
    assert any("CASSCF" in warning and "3 states" in warning for warning in result.warnings)
    mean = np.mean([state.exact for state in result.states])
    assert mean == pytest.approx(cas.run(conv_tol=1e-10).e_tot, abs=1e-5)


@pytest.mark.parametrize(
    ("job", "members"),
    [
        ({"geometry": "O 0 0 0; H 0 0 0.97", "multiplicity": 2, "orbitals": (5, 4)}, 2),
        ({"geometry": "C 0 0 0", "multiplicity": 3, "orbitals": (4, 4)}, 3),
        ({"geometry": "Fe 0 0 0", "multiplicity": 5, "charge": 2, "orbitals": (6, 5)}, 5),
    ],
)
def test_a_degenerate_level_is_split_with_a_warning_whose_remedy_works(job, members):
    job = job | {"basis": "6-31g", "states": members, "seed": 1}
    space = dict(zip(("electrons", "orbitals"), job.pop("orbitals"), strict=True))
    split = chem_qpe.run(job | {"active_space": space})
    assert np.ptp([state.exact for state in split.states]) > 1e-3
    assert any("split. Set optimize: true" in warning for warning in split.warnings)
    whole = chem_qpe.run(job | {"active_space": space | {"optimize": True}})
    assert np.ptp([state.exact for state in whole.states]) < 1e-5
    assert not any("split" in warning for warning in whole.warnings)


def test_a_casscf_that_does_not_converge_takes_no_shot_and_leaves_the_folder_free(
    monkeypatch, tmp_path
):
    job = {"geometry": WATER, "basis": "6-31g", "active_space": {"orbitals": 4, "optimize": True}}
    with monkeypatch.context() as patch:
        patch.setattr(casscf, "MAX_CYCLES", 1)
        result = chem_qpe.run(job, sampler=(sampler := Paid()), out=tmp_path)
        with pytest.raises(chem_qpe.InputError, match="did not converge"):
            chem_qpe.estimate_resources(job)
    assert not (result.converged or result.states or sampler.shots)
    assert "CASSCF" in result.reason
    assert chem_qpe.run(job, out=tmp_path).converged


def test_a_space_of_every_orbital_is_already_optimal():
    whole = choose(mole(LIH), active_space=(4, 6), optimize=True)
    assert not whole.failure
    assert lowest(whole.space) == pytest.approx(
        fci.FCI(scf.RHF(mole(LIH)).run()).kernel()[0], abs=1e-8
    )
