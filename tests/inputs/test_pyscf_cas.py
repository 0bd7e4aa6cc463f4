import numpy as np
import pytest
from pyscf import ao2mo, mcscf, scf

from chem_qpe.errors import InputError
from tests.chemistry.support import LIH, choose, lowest, mole, solve


@pytest.fixture(scope="module")
def lih():
    return scf.RHF(mole(LIH)).run()


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("get_hcore", lambda cas, h: h + 0.01 * cas.mol.intor("int1e_r")[2]),
        ("get_h1eff", lambda _, pair: (pair[0] + 0.01, pair[1] - 0.2)),
        ("get_h2eff", lambda _, eri: 0.5 * eri),
        ("get_h2eff", lambda _, eri: 0.5 * ao2mo.restore(1, eri, 4).reshape(16, 16)),
        ("get_h2eff", lambda _, eri: 0.5 * ao2mo.restore(8, eri, 4)),
        ("get_veff", lambda _, field: 0.9 * field),
        ("energy_nuc", lambda _, energy: energy + 0.1),
    ],
)
def test_the_hamiltonian_comes_from_the_objects_own_methods(lih, method, change):
    cas = mcscf.CASCI(lih, 4, 2)
    plain, changed = lowest(solve(cas)), change(cas, getattr(cas, method)())
    setattr(cas, method, lambda *_, **__: changed)
    before, after = solve(cas), choose(cas.run())
    assert [lowest(before), lowest(after.space)] == pytest.approx([cas.e_tot] * 2, abs=1e-7)
    assert abs(cas.e_tot - plain) > 1e-3 and not after.warnings


@pytest.mark.parametrize(
    "make",
    [
        lambda solver: mcscf.CASCI(solver, 3, 2),
        lambda solver: mcscf.CASCI(solver, 3, 2).state_specific_(1),
        lambda solver: mcscf.CASCI(solver, 3, 2).state_average_([0.5, 0.5]),
        lambda solver: mcscf.CASSCF(solver, 2, 2).set(natorb=True),
    ],
)
def test_an_energy_that_the_hamiltonian_does_not_give_is_reported(lih, make):
    cas = make(lih).run()
    assert not choose(cas).warnings
    cas.energy_nuc = lambda: 0.0
    assert "changed after its run" in choose(cas).warnings[0]


def test_loaded_casscf_orbitals_are_judged_by_their_gradient(lih):
    orbitals = mcscf.CASSCF(lih, 2, 2).run().mo_coeff
    for kind, symmetry in [(mcscf.CASCI, False), (mcscf.CASSCF, False), (mcscf.CASSCF, True)]:
        solver = scf.RHF(mole(LIH, symmetry=symmetry)).run() if symmetry else mole(LIH)
        assert not choose(kind(solver, 2, 2).set(mo_coeff=orbitals)).warnings


def test_only_an_scf_that_gave_up_is_reported_for_a_casci():
    assert not choose(mcscf.CASCI(scf.UHF(mole(LIH, spin=2)).run(), 3, 2)).warnings
    stopped = scf.RHF(mole(LIH)).run(max_cycle=1)
    assert "did not converge" in choose(mcscf.CASCI(stopped, 3, 2)).warnings[0]


def test_density_fitting_leaves_the_integrals_exact():
    fitted = mcscf.CASCI(scf.RHF(mole(LIH)).density_fit().run(), 2, 2).run()
    space = (chosen := choose(fitted)).space
    exact = mcscf.CASCI(mole(LIH), 2, 2).run(fitted.mo_coeff)
    assert lowest(space) == pytest.approx(exact.e_tot, abs=1e-9)
    assert fitted.with_df and len(chosen.warnings) == 1


def test_a_hamiltonian_that_is_not_symmetric_is_refused(lih):
    cas = mcscf.CASCI(lih, 2, 2)
    cas.get_h1eff = lambda *_: (np.array([[0.0, 1], [0, 0]]), 0)
    with pytest.raises(InputError, match="not symmetric"):
        solve(cas)
