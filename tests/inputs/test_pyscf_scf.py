import io

import numpy as np
import pytest
from pyscf import dft, fci, gto, mcscf, scf
from pyscf.tools import molden

from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.errors import InputError
from tests.chemistry.support import H2, H4_SQUARE, LIH, LIH_GROUND, N2, choose, lowest, mole, solve


@pytest.fixture(scope="module")
def lih():
    return scf.RHF(mole(LIH)).run()


def snapshot(thing):
    return {key: (id(value), repr(value)) for key, value in vars(thing).items()}


@pytest.mark.parametrize(
    "make",
    [
        lambda m: m,
        lambda m: scf.RHF(m),
        lambda m: scf.RHF(m).run(),
        lambda m: scf.ROHF(m).run(),
        lambda m: scf.RHF(m).newton().run(),
        lambda m: scf.RHF(m).density_fit().run(),
        lambda m: mcscf.CASCI(scf.RHF(m).run(), 6, 4),
    ],
)
@pytest.mark.parametrize("symmetry", [False, True])
def test_objects_give_full_ci_and_are_left_alone(make, symmetry):
    molecule = gto.Mole(atom=LIH, basis="sto-3g", symmetry=symmetry, verbose=4)
    molecule.stdout = io.StringIO()
    system = make(molecule.build())
    before = snapshot(system), snapshot(molecule), molecule.stdout.getvalue()
    assert lowest(solve(system)) == pytest.approx(LIH_GROUND, abs=1e-6)
    assert (snapshot(system), snapshot(molecule), molecule.stdout.getvalue()) == before


def test_casscf_brings_its_own_orbitals_and_space(lih):
    cas = mcscf.CASSCF(lih, 2, 2).run()
    space = (chosen := choose(cas)).space
    assert (space.orbitals, chosen.warnings) == (2, ())
    assert lowest(space) == pytest.approx(cas.e_tot, abs=1e-8)
    assert cas.e_tot < lowest(solve(lih, active_space=(2, 2))) - 0.01


def test_casci_brings_its_own_spin(lih):
    cas = mcscf.CASCI(lih, 2, (2, 0)).run()
    assert lowest(solve(cas)) == pytest.approx(cas.e_tot, abs=1e-8)


def test_an_x2c_hamiltonian_is_kept():
    solver = scf.RHF(mole(LIH)).x2c().run()
    assert lowest(solve(solver)) == pytest.approx(fci.FCI(solver).kernel()[0], abs=1e-8)
    assert abs(lowest(solve(solver)) - LIH_GROUND) > 1e-4


def test_a_model_hamiltonian_is_kept():
    sites = gto.M(verbose=0)
    sites.nelectron, sites.incore_anyway = 2, True
    solver = scf.RHF(sites)
    solver.get_hcore = lambda *_: np.array([[0.0, -1.0], [-1.0, 0.0]])
    solver.get_ovlp = lambda *_: np.eye(2)
    solver._eri = np.array([3.0, 0, 0, 0, 0, 3.0])
    assert lowest(solve(solver.run())) == pytest.approx((3 - np.hypot(3, 4)) / 2)


@pytest.mark.parametrize("basis", ["lanl2dz", {"Na": "lanl2dz", "H": "lanl2dz"}])
def test_a_mole_gets_the_core_potential_of_its_basis(basis):
    space = (chosen := choose(mole("Na 0 0 0; H 0 0 1.887", basis))).space
    assert hartree_fock_energy(space) == pytest.approx(-0.708178, abs=1e-6)
    assert "core potential" in chosen.warnings[0]


def test_signs_and_degenerate_mixing_do_not_reach_the_integrals():
    solver = scf.RHF(mole(N2)).run(conv_tol=1e-12)
    expected = solve(solver)
    solver.mo_coeff = solver.mo_coeff * np.resize([1, -1, -1], 10)
    solver.mo_coeff[:, 7:9] = solver.mo_coeff[:, 7:9] @ [[0.6, 0.8], [-0.8, 0.6]]
    np.testing.assert_allclose(solve(solver).two_body, expected.two_body, atol=1e-10)
    assert np.mean(np.abs(expected.two_body) < 1e-9) > 0.8


@pytest.mark.parametrize(
    ("make", "warning"),
    [
        (lambda: scf.RHF(mole(LIH)).run(max_cycle=1), "did not converge"),
        (lambda: scf.RHF(mole(H4_SQUARE, symmetry=True)).run(), "unstable"),
        (lambda: scf.RHF(mole(H2)).density_fit().run(), "density fitting"),
        (lambda: scf.RHF(mole("Na 0 0 0; H 0 0 2", "lanl2dz")).run(), "needs a core potential"),
        (lambda: scf.RHF(mole(H2)).run().set(e_tot=-1.2), "SCF reported -1.2"),
        (lambda: mcscf.CASSCF(scf.RHF(mole(LIH)).run(), 2, 2), "has not converged"),
    ],
)
def test_doubtful_calculations_get_a_warning(make, warning):
    assert warning in " ".join(choose(make()).warnings)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: scf.GHF(m), "GHF has spin-unrestricted"),
        (lambda m: mcscf.UCASCI(scf.UHF(m).run(), 2, 2), "UCASCI is spin-unrestricted"),
        (lambda m: scf.RHF(m).PCM(), "solvent"),
        (lambda m: scf.addons.smearing(scf.RHF(m), sigma=0.5).run(), "fractional"),
        (lambda m: scf.RHF(m).run().set(mol=mole("H 0 0 0; H 0 0 2")), "not orthonormal"),
        (lambda m: gto.Mole(atom=H2), "build"),
    ],
)
def test_unsupported_objects_are_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        solve(make(mole(H2)))


def test_a_cas_object_takes_no_second_active_space(lih):
    with pytest.raises(InputError, match="its own active space"):
        solve(mcscf.CASCI(lih, 2, 2), frozen_core=True)


def change_eri(solver):
    solver._eri = 0.5 * solver.mol.intor("int2e", aosym="s8")


def change_constant(solver):
    solver.energy_nuc = lambda *_: 1.5


def change_field(solver):
    with_field = solver.get_hcore() + 0.01 * solver.mol.intor("int1e_r")[2]
    solver.get_hcore = lambda *_: with_field


def change_nuclear_energy(solver):
    solver.mol.enuc = 1.5


def change_nucleus(solver):
    solver.mol._atm[0, gto.CHARGE_OF] = 4
    solver.mol.nelectron, solver.mol.enuc, solver.init_guess = 4, None, "1e"


@pytest.mark.parametrize(
    "change", [change_eri, change_constant, change_field, change_nuclear_energy, change_nucleus]
)
@pytest.mark.parametrize("kind", [scf.RHF, scf.UHF])
def test_changes_to_an_scf_that_has_not_run_are_kept(change, kind):
    given, twin = kind(mole(LIH)), scf.RHF(mole(LIH))
    change(given), change(twin)
    before = snapshot(given)
    expected = mcscf.CASCI(twin.run(), 6, 4).run().e_tot
    assert lowest(solve(given)) == pytest.approx(expected, abs=1e-7)
    assert abs(expected - LIH_GROUND) > 1e-3 and snapshot(given) == before


@pytest.mark.parametrize("symmetry", [False, True])
@pytest.mark.parametrize(
    ("kind", "note"),
    [(scf.UHF, "natural"), (dft.UKS, "natural"), (dft.ROKS, "Kohn-Sham"), (dft.RKS, "Kohn-Sham")],
)
def test_other_orbitals_give_full_ci_and_are_named(kind, note, symmetry):
    spin = int(kind is not dft.RKS)
    solver = kind(mole(LIH, charge=spin, spin=spin, symmetry=symmetry))
    if hasattr(solver, "grids"):
        solver.grids.level = 0
    before = snapshot(solver.run())
    space = (chosen := choose(solver)).space
    assert lowest(space) == pytest.approx(fci.FCI(scf.RHF(solver.mol).run()).kernel()[0], abs=1e-7)
    assert len(chosen.warnings) == 1 and note in chosen.warnings[0]
    assert snapshot(solver) == before


def test_an_active_space_takes_the_most_fractional_natural_orbitals():
    solver = scf.UHF(mole("Li 0 0 0; H 0 0 4", "6-31g"))
    solver.run().run(solver.make_rdm1(solver.stability()[0], solver.mo_occ))
    occupations, natural = mcscf.addons.make_natural_orbitals(solver)
    assert occupations[2] > 0.5
    expected = mcscf.CASCI(solver.mol, 2, 2).fix_spin_(ss=0).run(natural).e_tot
    assert lowest(solve(solver, active_space=(2, 2))) == pytest.approx(expected, abs=1e-7)


def test_a_frozen_core_of_natural_orbitals_is_the_core():
    radical = mole("O 0 0 0; H 0 0 0.97", spin=1)
    frozen = lowest(solve(scf.UHF(radical).run(), frozen_core=True))
    assert frozen == pytest.approx(lowest(solve(radical, frozen_core=True)), abs=1e-5)


@pytest.mark.parametrize("spin", [0, 2])
def test_loaded_orbitals_are_judged_by_their_gradient(spin, tmp_path):
    first, path = scf.RHF(mole(LIH, spin=spin)).run(), str(tmp_path / "saved")
    expected = lowest(solve(first, active_space=(2, 2)))
    first.dump_chk(path)
    stored, fields = scf.chkfile.load_scf(path)
    molden.from_scf(first, path)
    loaded, energies, orbitals, occupations, *_ = molden.load(path)
    for solver in (
        scf.RHF(stored).set(**fields),
        scf.RHF(loaded).set(mo_coeff=orbitals, mo_energy=energies, mo_occ=occupations),
        scf.RHF(stored).set(mo_coeff=first.mo_coeff),
    ):
        space = (chosen := choose(solver, active_space=(2, 2))).space
        assert (lowest(space), chosen.warnings) == (pytest.approx(expected, abs=1e-7), ())
    first.mo_coeff = first.mo_coeff[:, ::-1]
    assert "did not converge" in choose(first).warnings[0]


@pytest.mark.parametrize("automatic", [4, ("O 2p",)])
def test_natural_orbitals_serve_an_automatic_active_space(automatic):
    radical = mole("O 0 0 0; H 0 0 0.97", spin=1)
    expected = lowest(solve(radical, automatic=automatic))
    found = lowest(solve(scf.UHF(radical).run(), automatic=automatic))
    assert found == pytest.approx(expected, abs=1e-3)
