"""Oscillator strengths against PySCF's transition densities."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump
from scipy.spatial.transform import Rotation

import chem_qpe
from benchmarks.oscillator_strengths import exact_strengths, judge_list
from chem_qpe.cli.main import main
from chem_qpe.cli.spectrum_plot import draw_spectrum
from tests.examples import H2, Paid

LIH = "Li 0 0 0; H 0 0 1.6"
ION = np.array([[0, 0, 0], [0.9, 0, 0], [0.3, 1.1, 0]])
SPECTRUM = H2 | {"states": {"singlet": 3, "triplet": 1}, "spectrum": True}


def solve(atoms, **options):
    mole = gto.M(atom=atoms, basis="sto-3g", verbose=0, **options)
    return exact_strengths(mcscf.CASCI(scf.RHF(mole).run(), mole.nao, mole.nelec))[:2]


def check(result, energies, strengths):
    """Allow 1.5 error bars, which a sound one passes 997 times in 1,000."""
    assert result.converged
    for state in result.states[1:]:
        exact = strengths[np.abs(energies - state.energy).argmin()]
        assert (
            abs(state.oscillator_strength - exact) <= 1.5 * state.oscillator_strength_error + 1e-9
        )


@pytest.mark.parametrize("formula", ["pauli", "factorized"])
def test_listed_states_get_narrow_bars_and_a_level_shares_its_total(formula):
    keys = {"geometry": LIH, "states": 4, "trotter": {"formula": formula}}
    result = chem_qpe.run(SPECTRUM | keys)
    check(result, *solve(LIH))
    for state in result.states[1:]:
        assert 0 < state.oscillator_strength_error <= max(0.01, 0.1 * state.oscillator_strength)
    assert result.states[2].oscillator_strength == result.states[3].oscillator_strength > 0.2


def test_most_bars_of_random_molecules_contain_the_exact_strength():
    held = np.concatenate([judge_list(seed).held for seed in range(3)])
    assert len(held) == 6
    assert held.sum() >= 5


def test_a_dark_state_has_exactly_zero_and_takes_no_shots():
    first, triplet, bright, even = chem_qpe.run(SPECTRUM).states
    assert bright.oscillator_strength == pytest.approx(solve(H2["geometry"])[1][1], rel=0.1)
    for state in (first, triplet, even):
        assert (state.oscillator_strength, state.oscillator_strength_error) == (0, 0)
    dark = SPECTRUM | {"states": {"singlet": 1, "triplet": 1}}
    without = chem_qpe.run(dark | {"spectrum": False})
    assert chem_qpe.run(dark).cost == without.cost
    assert without.states[1].oscillator_strength is None


@pytest.mark.parametrize("states", [3, None])
def test_an_ions_strengths_depend_on_neither_origin_nor_axes(states):
    exact = solve([("H", place) for place in ION], charge=1)
    for places in (ION, Rotation.random(random_state=1).apply(ION) + np.array([30, -20, 10])):
        geometry = [["H", *place] for place in places.tolist()]
        keys = {"geometry": geometry, "charge": 1, "states": states}
        result = chem_qpe.run(SPECTRUM | keys | ({} if states else {"min_overlap": 0.2}))
        assert len(result.states) == 3
        check(result, *exact)


@cache
def search_lithium_hydride(seed):
    keys = {"geometry": LIH, "states": None, "min_overlap": 0.15, "accuracy": 3e-3, "seed": seed}
    return chem_qpe.run(SPECTRUM | keys)


def test_without_states_the_bright_ones_are_found():
    result, (energies, _) = search_lithium_hydride(1), solve(LIH)
    assert result.converged
    found = np.array([state.energy for state in result.states])
    assert np.abs(found - energies[:4, None]).min(axis=1).max() < 5e-3
    assert 0.7 < result.explained <= 1


def test_without_states_no_other_is_listed_and_the_strengths_are_right():
    energies, strengths = solve(LIH)
    for result in map(search_lithium_hydride, range(1, 5)):
        check(result, energies, strengths)
        found = [state.energy for state in result.states]
        assert found[:4] == pytest.approx(energies[:4], abs=5e-3)
        assert all(strengths[np.abs(energies - energy).argmin()] > 0.01 for energy in found[1:])


def test_the_start_states_count_in_the_cost_and_in_resources():
    job = SPECTRUM | {"geometry": LIH, "states": 2}
    expected, plain = (
        chem_qpe.estimate_resources(job, spectrum=wanted).expected_cost.two_qubit_gates
        for wanted in (True, False)
    )
    taken = [chem_qpe.run(job | {"seed": seed}).cost.two_qubit_gates for seed in range(3)]
    assert 2 * plain < expected == pytest.approx(np.median(taken), rel=0.3)


@pytest.mark.parametrize("states", [2, None])
def test_a_broken_run_goes_on_and_repeats_no_shot(states, tmp_path):
    job = SPECTRUM | {"states": states} | ({} if states else {"min_overlap": 0.5})
    whole = chem_qpe.run(job, sampler=(once := Paid()))
    with pytest.raises(ConnectionError):
        chem_qpe.run(job, sampler=(first := Paid(once.circuits - 5)), out=tmp_path)
    assert chem_qpe.run(job, sampler=(rest := Paid()), out=tmp_path).states == whole.states
    assert first.shots + rest.shots == once.shots == whole.cost.shots
    assert chem_qpe.run(job, sampler=Paid(0), out=tmp_path).states == whole.states


def test_a_record_of_energies_gains_its_strengths(tmp_path):
    plain = chem_qpe.run(SPECTRUM | {"spectrum": False}, out=tmp_path)
    result = chem_qpe.run(SPECTRUM, out=tmp_path)
    assert [state.energy for state in result.states] == [state.energy for state in plain.states]
    assert result.states[2].oscillator_strength > 0.5


@pytest.mark.parametrize("noise", [{"decay_time": 300}, {"depolarizing": 3e-5}], ids=str)
def test_noise_does_not_lower_a_strength(noise):
    check(chem_qpe.run(SPECTRUM | {"states": 2, "noise": noise}), *solve(H2["geometry"]))


def test_a_poor_selected_ci_gets_a_warning(monkeypatch):
    monkeypatch.setattr("chem_qpe.chemistry.start_states.dipoles.KEPT_WEIGHT", 0.5)
    result = chem_qpe.run(SPECTRUM | {"geometry": LIH, "states": 2})
    assert any("too poor for reliable oscillator strengths" in note for note in result.warnings)


def test_integrals_have_no_dipole(tmp_path):
    mean_field = scf.RHF(gto.M(atom=H2["geometry"], verbose=0)).run()
    fcidump.from_scf(mean_field, str(tmp_path / "FCIDUMP"))
    with pytest.raises(chem_qpe.InputError, match="spectrum needs"):
        chem_qpe.run({"fcidump": str(tmp_path / "FCIDUMP"), "spectrum": True}, sampler=Paid(0))


@pytest.mark.parametrize(
    "keys", [{"reference": "homo-lumo-singlet"}, {"estimator": "pencil"}], ids=str
)
def test_keys_that_a_spectrum_cannot_serve_are_named(keys):
    with pytest.raises(chem_qpe.InputError, match=f"Remove {next(iter(keys))}"):
        chem_qpe.run(H2 | {"spectrum": True} | keys)


@pytest.mark.parametrize("correction", ["null", "nevpt2"])
def test_the_command_prints_and_draws_it(correction, tmp_path, capsys):
    keys = "spectrum=true", "states=3", f"correction={correction}", "basis=6-31g"
    keys += ("active_space={electrons: 2, orbitals: 3}",)
    flags = [word for key in keys for word in ("--set", key)]
    assert main(["H2.yaml", *flags, "--seed", "1", "--plot", str(tmp_path / "s.svg")]) == 0
    assert "oscillator strength" in capsys.readouterr().out
    picture = (tmp_path / "s.svg").read_text(encoding="utf-8")
    assert "wavelength (nm)" in picture
    assert ("NEVPT2" in picture) == (correction == "nevpt2")


def test_a_list_that_ends_inside_a_bright_level_says_so():
    def notes(states):
        return " ".join(chem_qpe.run(SPECTRUM | {"geometry": LIH, "states": states}).warnings)

    assert "State 2 has a degenerate partner" in notes(3)
    assert "degenerate partner" not in notes(2)


def test_hardware_is_told_the_whole_cost_and_every_round(caplog):
    job = SPECTRUM | {"states": 2, "compile": "whole", "shots": {"min": 100}}
    cost = chem_qpe.estimate_resources(job).expected_cost
    assert cost.rounds == chem_qpe.estimate_resources(job, spectrum=False).expected_cost.rounds + 1
    with pytest.raises(ConnectionError):
        chem_qpe.run(job, sampler=Paid(0))
    assert f"{cost.rounds} rounds, {cost.circuits} circuits" in caplog.text


def test_a_search_in_few_orbitals_is_qualified_and_an_unsound_correction_withheld():
    ethylene = "C 0 0 .67; C 0 0 -.67; H 0 .93 1.23; H 0 -.93 1.23; H 0 .93 -1.23; H 0 -.93 -1.23"
    job = {"geometry": ethylene, "basis": "6-31g", "active_space": {"orbitals": 4}, "seed": 1}
    result = chem_qpe.run(job | {"spectrum": True, "correction": "nevpt2", "min_overlap": 0.2})
    notes = " ".join(result.warnings)
    assert "spectrum of the active space alone" in notes
    assert "intruder states" in notes
    kept = [state for state in result.states if state.corrected_energy is not None]
    assert 1 < len(kept) < len(result.states)
    assert all(abs(state.corrected_excitation_ev - state.excitation_ev) < 5 for state in kept)


def test_a_degenerate_level_is_one_stick_and_the_wavelengths_are_spread_out():
    result = chem_qpe.run(SPECTRUM | {"geometry": LIH, "states": 4})
    axes = draw_spectrum(result).axes[0]
    label = axes.texts[-1]
    assert sorted(label.get_text().split("+")) == ["B1", "B2"]
    assert label.xy[1] == pytest.approx(2 * result.states[-1].oscillator_strength, rel=0.1)
    energies = 1239.84 / axes.child_axes[0].get_xticks()
    assert np.abs(np.diff(energies)).min() > np.ptp(axes.get_xlim()) / 12


def test_a_stored_sample_with_probes_opens_and_goes_on(tmp_path):
    """Never regenerate it: every later release must open it."""
    sample = Path(__file__).parents[1] / "storage" / "format_3" / "spectrum"
    shutil.copytree(sample, tmp_path, dirs_exist_ok=True)
    job, stored = SPECTRUM | {"states": 2, "shots": {"min": 100}}, chem_qpe.load_result(tmp_path)
    assert chem_qpe.run(job | {"accuracy": 0.02}, out=tmp_path) == stored
    for result in (stored, chem_qpe.run(job | {"accuracy": 0.015}, out=tmp_path)):
        check(result, *solve(H2["geometry"]))
