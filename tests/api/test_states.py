"""Whole runs that ask for states, or whose objects target some. Energies are PySCF's."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import cirq
import numpy as np
import openfermion
import pytest
from pyscf import fci, mcscf, scf
from pyscf.tools import fcidump

import chem_qpe
from chem_qpe import InputError
from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.chemistry.start_states.roots import find_roots
from chem_qpe.circuits.hadamard_test import HadamardTest, read_contents
from chem_qpe.cli.main import main
from chem_qpe.cli.plots import draw_molecule, draw_scan
from tests.chemistry.support import LIH, WATER, mole
from tests.examples import H2, CoinFlips, Paid, energies

# Twice the accuracy, which is about four standard deviations.
NEAR = 3.2e-3
O2 = H2 | {"geometry": "O 0 0 0; O 0 0 1.2075", "active_space": {"electrons": 8, "orbitals": 6}}
HYDROGEN = H2 | {"states": {"singlet": 2, "triplet": 1}}


def rhf(geometry, basis="sto-3g", **options):
    return scf.RHF(mole(geometry, basis, **options)).run()


@pytest.mark.parametrize(
    ("job", "exact"),
    [
        (HYDROGEN, {(1, "Ag"): -1.137270, (3, "B1u"): -0.532479, (1, "B1u"): -0.169901}),
        (
            H2 | {"geometry": "O 0 0 0; H 0 0 0.97", "states": {"doublet": 3}},
            {(2, "B1"): -74.387185, (2, "B2"): -74.387185, (2, "A1"): -74.163612},
        ),
        (
            O2 | {"multiplicity": 3, "states": {"triplet": 1, "singlet": 2}},
            {(3, "B1g"): -147.723930, (1, "Ag"): -147.688231, (1, "B1g"): -147.688231},
        ),
        (
            H2 | {"geometry": "O 0 0 0; H 0 1.74 -1.35; H 0 -1.74 -1.35", "states": 3},
            {(1, "A1"): -74.748191, (1, "B1"): -74.740710, (1, "A2"): -74.736456},
        ),
    ],
    ids=["H2", "OH", "O2", "stretched water"],
)
def test_the_states_asked_for_are_listed_and_labelled(job, exact):
    result = chem_qpe.run(job)
    assert result.converged
    assert energies(result) == sorted(energies(result))
    assert len(result.states) == len(exact)
    found = {(state.multiplicity, state.symmetry): state.energy for state in result.states}
    assert found == pytest.approx(exact, abs=NEAR)
    assert [s.exact for s in result.states] == pytest.approx(sorted(exact.values()), abs=1e-6)
    assert not result.warnings


def test_a_degenerate_level_within_one_symmetry_counts_twice():
    tetrahedron = "H 0 0 0; H 1 1 0; H 1 0 1; H 0 1 1"
    result = chem_qpe.run(H2 | {"geometry": tetrahedron, "states": 2})
    exact = fci.addons.fix_spin_(fci.FCI(rhf(tetrahedron)), ss=0).kernel(nroots=2)[0]
    assert result.converged
    assert energies(result) == pytest.approx([exact[0]] * 2, abs=NEAR)


class Stuck(CoinFlips):
    def run_sweep(self, program, params, repetitions=1):
        bits = np.zeros((repetitions, 1), dtype=int)
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={"control": bits})]


@pytest.mark.parametrize("sampler", [CoinFlips(), Stuck()], ids=["coin flips", "stuck"])
def test_exact_ci_roots_do_not_make_up_for_useless_counts(sampler):
    assert not chem_qpe.run(H2 | {"states": 1}, sampler=sampler).converged


def test_more_states_keep_the_counts_and_a_broken_run_ends_as_a_whole_one(tmp_path):
    whole = chem_qpe.run(HYDROGEN, sampler=(once := Paid()))
    first = chem_qpe.run(H2 | {"states": 1}, sampler=(paid := Paid()), out=tmp_path)
    with pytest.raises(ConnectionError):
        chem_qpe.run(HYDROGEN, sampler=(broken := Paid(once.circuits // 3)), out=tmp_path)
    assert chem_qpe.run(HYDROGEN, sampler=(rest := Paid()), out=tmp_path) == whole
    assert paid.shots == first.cost.shots
    assert paid.shots + broken.shots + rest.shots == whole.cost.shots
    with (tmp_path / "result.csv").open() as file:
        rows = [(row["multiplicity"], row["symmetry"]) for row in csv.DictReader(file)]
    assert rows == [("1", "Ag"), ("3", "B1u"), ("1", "B1u")]


def test_each_state_is_a_task_and_the_executor_changes_no_number():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, work):
            self.tasks += 1
            return super().submit(work)

    with Counting(1) as executor:
        assert chem_qpe.run_scan(HYDROGEN, executor=executor) == [chem_qpe.run(HYDROGEN)]
    assert executor.tasks == 3


def test_curves_of_different_spin_may_cross():
    job = H2 | {"geometry": "Si 0 0 0; H 0 1.2 {z}; H 0 -1.2 {z}", "scan": {"z": [1.0, 0.2]}}
    keys = {"states": {"singlet": 1, "triplet": 1}, "active_space": {"electrons": 2, "orbitals": 2}}
    points = chem_qpe.run_scan(job | keys)
    assert [point.states[0].multiplicity for point in points] == [1, 3]
    axes = draw_scan(points).axes[0]
    curves = {c.get_label(): c.lines[0].get_ydata().tolist() for c in axes.containers}
    assert curves["1 singlet A1"] == [points[1].states[1].energy, points[0].states[0].energy]
    names = [label.get_text() for label in draw_molecule(points[0]).axes[0].get_xticklabels()]
    assert [name.split()[0] for name in names] == ["singlet", "triplet"]


@pytest.mark.parametrize(
    ("job", "advice"),
    [
        (O2, "states: {triplet: 1}"),
        (O2 | {"states": 1}, "states: {singlet: 1, triplet: 1}"),
        (
            H2
            | {"geometry": "Na 0 0 0; H 0 0 4.5", "min_overlap": 0.5, "accuracy": 0.01}
            | {"active_space": {"electrons": 2, "orbitals": 5}},
            "singlet: 1",
        ),
    ],
)
def test_a_lower_state_that_is_missed_is_named(job, advice):
    assert any(advice in warning for warning in chem_qpe.run(job).warnings)


def average_of_two_spins(cas):
    solvers = [fci.solver(cas.mol, singlet=False).set(spin=spin) for spin in (0, 2)]
    return mcscf.state_average_mix(mcscf.CASSCF(cas._scf, 4, 4), solvers, [0.5, 0.5])


@pytest.mark.parametrize(
    "aim",
    [
        lambda cas: cas.fix_spin_(ss=0).set(wfnsym="B1"),
        lambda cas: cas.set(fcisolver=cas.fcisolver.set(spin=2, wfnsym="B1")),
        lambda cas: cas.set(nelecas=(3, 1)).fix_spin_(ss=2).set(wfnsym="A2"),
        lambda cas: cas.set(fcisolver=cas.fcisolver.set(nroots=2)),
        average_of_two_spins,
    ],
    ids=["wfnsym", "spin", "fix_spin_", "nroots", "mixed average"],
)
def test_a_cas_object_gets_the_states_that_it_targets(aim):
    cas = aim(mcscf.CASCI(rhf(WATER, symmetry=True), 4, 4)).run()
    result = chem_qpe.estimate_energies(cas, seed=1)
    exact = np.sort(np.atleast_1d(getattr(cas, "e_states", cas.e_tot)))
    assert result.converged
    assert energies(result) == pytest.approx(exact, abs=NEAR)
    assert sorted(state.exact for state in result.states) == pytest.approx(exact, abs=1e-6)


def test_a_specific_root_is_listed_last_unless_a_reference_is_given():
    cas = mcscf.CASCI(rhf(LIH), 3, 2).fix_spin_(ss=0).state_specific_(1).run()
    assert energies(chem_qpe.estimate_energies(cas, seed=1))[1:] == pytest.approx(
        [cas.e_tot], abs=NEAR
    )
    assert chem_qpe.estimate_energies(cas, reference="hartree-fock", min_overlap=0.5).target is None


def test_a_linear_molecules_wfnsym_tells_sigma_from_delta():
    cas = mcscf.CASCI(rhf(O2["geometry"], spin=2, symmetry=True), 6, (4, 4)).fix_spin_(ss=0)
    result = chem_qpe.estimate_energies(cas.set(wfnsym="A1g").run(), seed=1)
    assert energies(result) == pytest.approx([cas.e_tot], abs=NEAR)
    assert cas.e_tot == pytest.approx(-147.660979, abs=1e-4)


def test_stretched_nitrogen_starts_from_the_scfs_own_determinant():
    cas = mcscf.CASCI(rhf("N 0 0 0; N 0 0 1.92", symmetry=True), 6, 6).fix_spin_(ss=0).run()
    result = chem_qpe.estimate_energies(cas, min_overlap=0.2, seed=1)
    assert result.states[0].energy == pytest.approx(cas.e_tot, abs=NEAR)


@pytest.mark.parametrize("molpro", [True, False])
def test_isym_counts_only_where_orbsym_agrees_with_the_integrals(tmp_path, molpro):
    solver, path = rhf(WATER, symmetry=True), tmp_path / "FCIDUMP"
    fcidump.from_scf(solver, str(path), molpro_orbsym=molpro)
    path.write_text(path.read_text().replace("ISYM=1", "ISYM=2"))
    result = chem_qpe.run({"fcidump": path, "min_overlap": 0.7, "seed": 1})
    assert energies(result) == pytest.approx([-74.554879 if molpro else -75.012578], abs=NEAR)
    assert any("ISYM=2 is left out" in warning for warning in result.warnings) != molpro


def test_sites_get_orbitals_fit_for_a_reference_unless_determinants_are_given():
    ring = openfermion.fermi_hubbard(6, 1, tunneling=1, coulomb=4)
    result = chem_qpe.estimate_energies(ring, electrons=6, min_overlap=0.5, seed=1)
    assert energies(result) == pytest.approx([-3.668706], abs=NEAR)
    pair = openfermion.fermi_hubbard(2, 1, tunneling=1, coulomb=4)
    keys = {"electrons": 2, "min_overlap": 0.5, "reference": {"ab": 1, "ba": 1}, "seed": 1}
    (state,) = (result := chem_qpe.estimate_energies(pair, **keys)).states
    assert (result.reference_energy, state.multiplicity) == (pytest.approx(0), 1)
    assert state.energy == pytest.approx(2 - np.sqrt(8), abs=NEAR)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": 4}, "have only 3"),
        ({"states": {"doublet": 1}}, "no doublet state"),
        ({"states": {"quintet": 1}}, "no quintet state"),
        ({"states": {"singet": 1}}, "singlet"),
        ({"states": 10**9}, "1 to 24"),
        ({"states": 0}, "1 to 24"),
        ({"states": 1, "reference": "hartree-fock"}, "both given"),
        ({"basis": "cc-pvqz"}, r"\{orbitals: \d+\}.*atomic"),
    ],
)
def test_an_impossible_request_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        chem_qpe.run(H2 | keys)


def test_each_state_has_a_circuit_and_counts_in_the_resources(tmp_path, capsys):
    (job := tmp_path / "job.json").write_text(json.dumps(HYDROGEN))
    export = ["circuit", str(job), "--time", "0.5", "-o", str(tmp_path / "circuit.json")]
    assert main([*export, "--state", "3"]) == 2
    assert main([*export, "--state", "1"]) == 0
    circuit = cirq.drop_terminal_measurements(cirq.read_json(tmp_path / "circuit.json"))
    zero = np.sum(np.abs(circuit.final_state_vector()[::2]) ** 2)
    assert zero == pytest.approx((1 + np.cos(0.5 * -0.532479)) / 2, abs=1e-4)
    costs = []
    for extra in ([], ["--set", "states=1"]):
        capsys.readouterr()
        main(["resources", str(job), "--json", *extra])
        costs.append(json.loads(capsys.readouterr().out)["expected_cost"]["total_time"])
    assert 2 < costs[0] / costs[1] < 4.5


class Lifting(cirq.Sampler):
    """A device whose coherent error adds the same amount to every energy."""

    def __init__(self, lift):
        self.lift, self.simulator = lift, SectorSampler(seed=0)

    def run_sweep(self, program, params, repetitions=1):
        contents = read_contents(program)
        test = HadamardTest(contents.evolution.formula, contents.preparation.reference)
        circuit = test.circuit(contents.k, contents.angle - self.lift * contents.k)
        return self.simulator.run_sweep(circuit, params, repetitions)


@pytest.mark.parametrize("keys", [{}, {"trotter": {"step": 0.3}}, {"states": 2}], ids=str)
@pytest.mark.parametrize("lift", [0.01, 0.05])
def test_energies_above_the_variational_bound_do_not_converge(keys, lift):
    result = chem_qpe.run(H2 | {"states": 1} | keys, sampler=Lifting(lift))
    assert not result.converged
    assert "above the variational bound" in result.reason
    assert result.states[0].energy - result.states[0].exact == pytest.approx(lift, abs=NEAR)


@pytest.mark.parametrize("step", [0.3, 1.0, 1.5])
@pytest.mark.parametrize("keys", [{"states": 1}, {"min_overlap": 0.5}], ids=str)
def test_the_bias_of_a_fixed_step_is_not_taken_for_a_missing_state(keys, step):
    job = H2 | keys | {"trotter": {"step": step}, "accuracy": 2e-4}
    result = chem_qpe.run(job)
    assert result.converged
    assert result.states[0].energy - result.states[0].exact > 2 * job["accuracy"] or step < 1
    (warning,) = result.warnings
    assert "leave out the Trotter bias" in warning


def test_settings_hold_only_what_was_in_force():
    result = chem_qpe.run(H2 | {"states": 1, "min_overlap": 0.99, "multipliers": "proven"})
    assert [result.settings[key] for key in ("min_overlap", "multipliers")] == [None, None]
    assert [warning.split()[0] for warning in result.warnings] == ["min_overlap", "multipliers"]
    assert chem_qpe.run(H2 | result.settings).states == result.states
    assert not chem_qpe.estimate_energies(rhf(H2["geometry"]), states=1).warnings
    assert chem_qpe.estimate_energies(rhf(H2["geometry"])).settings["min_overlap"] == 0.05


def test_the_exact_column_shows_a_skipped_state(monkeypatch):
    def skipping(*arguments):
        first, _, *others = find_roots(*arguments)
        return [first, *others]

    monkeypatch.setattr("chem_qpe.qpe.posing.find_roots", skipping)
    monkeypatch.setattr("chem_qpe.qpe.diagnostics.find_other_spins", lambda *_: {})
    _, second = chem_qpe.run(H2 | {"states": 2}).states
    assert second.energy == pytest.approx(0.479836, abs=NEAR)
    assert second.exact == pytest.approx(-0.169901, abs=1e-6)


class Batching(Paid):
    """Takes many circuits in one call, and notes how many references each call has."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.references = []

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.references.append(len({read_contents(p).preparation.reference for p in programs}))
        return [self.run_sweep(p, None, n) for p, n in zip(programs, repetitions, strict=True)]


def test_references_share_the_calls_of_a_sampler_and_a_broken_run_goes_on(tmp_path):
    whole = chem_qpe.run(HYDROGEN, sampler=(once := Batching()))
    assert np.median(once.references) == 3
    assert whole.states == chem_qpe.run(HYDROGEN, sampler=Paid()).states
    with pytest.raises(ConnectionError):
        chem_qpe.run(HYDROGEN, sampler=Batching(once.circuits - 1), out=tmp_path)
    assert chem_qpe.run(HYDROGEN, sampler=(rest := Batching()), out=tmp_path) == whole
    assert rest.shots < once.shots
