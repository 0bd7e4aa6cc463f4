"""One active space and one frame of axes along a scan."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pyscf import mcscf, scf

import chem_qpe
from chem_qpe.execution.job import run_job
from chem_qpe.jobs.job import load_job
from chem_qpe.qpe.scan import prepare_points
from chem_qpe.qpe.selection import space_of
from tests.chemistry.support import lowest, mole

WATER = "O\nH 1 {r}\nH 1 {r} 2 104.5"
STRETCH = {"geometry": WATER, "basis": "6-31g", "scan": {"r": [1.5, 1.55]}, "seed": 1, "states": 1}
SPACE = {"electrons": 4, "orbitals": 4}


def exact(points, state=0):
    assert all(point.converged for point in points)
    return np.array([point.states[state].exact for point in points])


def notes(points):
    return " ".join(warning for point in points for warning in point.warnings)


def test_a_count_keeps_its_orbitals_where_another_crosses_them():
    solvers = [
        scf.RHF(mole(WATER.format(r=r), "6-31g", symmetry=True)).run(conv_tol=1e-11)
        for r in STRETCH["scan"]["r"]
    ]
    labels = list(solvers[0].get_orbsym())
    kept, own = [], [mcscf.CASCI(solver, 4, 4).kernel()[0] for solver in solvers]
    for solver in solvers:
        order = [
            np.flatnonzero(solver.get_orbsym() == label)[labels[:p].count(label)]
            for p, label in enumerate(labels)
        ]
        kept.append(mcscf.CASCI(solver, 4, 4).kernel(np.array(solver.mo_coeff)[:, order])[0])
    assert abs(kept[1] - own[1]) > 0.01
    for follow, expected in [(True, kept), (False, own)]:
        points = chem_qpe.run_scan(STRETCH | {"active_space": SPACE | {"follow": follow}})
        assert exact(points) == pytest.approx(expected, abs=1e-6)


def test_neither_the_order_of_the_points_nor_workers_change_a_followed_result():
    job = STRETCH | {"active_space": SPACE | {"optimize": True}, "correction": "nevpt2"}
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        backwards = chem_qpe.run_scan(job | {"scan": {"r": [1.55, 1.5]}}, executor=executor)
    assert chem_qpe.run_scan(job) == backwards[::-1]


def test_the_automatic_space_of_nitrogen_has_its_minimum_at_the_bond_length():
    job = {"geometry": "N 0 0 0; N 0 0 {r}", "basis": "cc-pvdz", "frozen_core": True, "states": 1}
    keys = {"active_space": {"orbitals": 6}, "scan": {"r": [1.0, 1.1, 1.2, 1.3]}}
    keys |= {"accuracy": 0.02, "seed": 1}
    assert exact(chem_qpe.run_scan(job | keys)).argmin() == 1


def test_the_bundled_curve_of_nitrogen_is_pyscfs_casscf():
    points = run_job(load_job("N2_dissociation.yaml", ["seed=1", "accuracy=0.02"]))
    for point, energy in list(zip(points, exact(points), strict=True))[::3]:
        built = mole(f"N 0 0 0; N 0 0 {point.parameters['r']}", "cc-pvdz", symmetry="d2h")
        solver = scf.RHF(built).run(irrep_nelec={"Ag": 6, "B1u": 4, "B2u": 2, "B3u": 2})
        cas = mcscf.CASSCF(solver, 6, 6).fix_spin_(ss=0)
        valence = dict.fromkeys(["Ag", "B1u", "B2u", "B3u", "B2g", "B3g"], 1)
        cas.kernel(mcscf.sort_mo_by_irrep(cas, solver.mo_coeff, valence, {"Ag": 2, "B1u": 2}))
        assert energy == pytest.approx(cas.e_tot, abs=1e-5)
    assert "could not be followed" not in notes(points)


def test_lithium_fluorides_false_barrier_is_named_and_optimize_removes_it():
    job = {"geometry": "Li 0 0 0; F 0 0 {r}", "basis": "6-31g", "states": 4, "seed": 1}
    job |= {"scan": {"r": [1.6, 3.0, 5.0, 7.0]}, "accuracy": 3e-3, "trotter": {"formula": "pauli"}}
    assert "false barrier" in notes(chem_qpe.run_scan(job | {"active_space": {"orbitals": 6}}))
    points = chem_qpe.run_scan(job | {"active_space": {"orbitals": 6, "optimize": True}})
    assert "false barrier" not in notes(points)
    assert np.ptp(exact(points)[2:]) < 1e-3


def test_labels_change_places_where_the_triplets_of_a_rectangle_cross():
    job = {"geometry": "H 0 0 0; H 1.2 0 0; H 0 {d} 0; H 1.2 {d} 0", "basis": "sto-3g"}
    points = chem_qpe.run_scan(job | {"states": {"triplet": 3}, "scan": {"d": [1.15, 1.25]}})
    short, long = ([state.symmetry for state in point.states[1:]] for point in points)
    assert short == long[::-1] != long


def test_a_linear_point_of_a_bend_keeps_the_bent_points_irreps():
    job = {"geometry": "Be\nH 1 1.33\nH 1 1.33 2 {a}", "basis": "sto-3g", "frozen_core": True}
    states = {"singlet": {"A1": 1, "B1": 1}}
    points = chem_qpe.run_scan(job | {"states": states, "scan": {"a": [170, 180]}})
    assert [[state.symmetry for state in point.states] for point in points] == [["A1", "B1"]] * 2
    assert np.ptp(exact(points, 1)) < 0.01


def test_a_point_that_cannot_be_built_leaves_the_others_their_space():
    job = STRETCH | {"active_space": SPACE}
    broken, *sound = chem_qpe.run_scan(job | {"scan": {"r": [0.001, 1.5, 1.55]}})
    assert not broken.converged
    assert sound == chem_qpe.run_scan(job)


def test_a_step_too_long_to_follow_is_named():
    """The orbitals of one of two molecules spread over both where their bonds are equal."""
    job = {"geometry": "H 0 0 0; H 0 0 {a}; H 0 3 0; H 0 3 {b}", "basis": "6-31g"}
    keys = {"active_space": {"electrons": 2, "orbitals": 2}, "scan": {"a": [0.6, 0.9], "b": [0.9]}}
    assert "could not be followed from a = " in notes(chem_qpe.run_scan(job | keys))


def test_a_twist_through_a_crossing_of_configurations_ends_where_it_began():
    ethylene = """C; C 1 1.34; H 1 1.08 2 121; H 1 1.08 2 121 3 180
    H 2 1.08 1 121 3 {t}; H 2 1.08 1 121 5 180"""
    job = {"geometry": ethylene, "basis": "6-31g", "scan": {"t": [0, 40, 75, 105, 140, 180]}}
    points = chem_qpe.run_scan(job | {"active_space": {"electrons": 2, "orbitals": 2}, "states": 1})
    assert exact(points) == pytest.approx(exact(points)[::-1], abs=1e-6)
    assert not notes(points)


@pytest.mark.parametrize("failing", [1.45, 1.5])
@pytest.mark.parametrize("fault", [chem_qpe.InputError, np.linalg.LinAlgError])
def test_a_point_whose_orbitals_fail_is_named_and_later_ones_still_follow(
    failing, fault, monkeypatch
):
    def breaking(system, *arguments):
        if system.atoms[1].position[0] == failing:
            raise fault("no orbitals")
        return space_of(system, *arguments)

    def prepare():
        job = load_job(STRETCH | {"active_space": SPACE, "scan": {"r": [1.45, 1.5, 1.52, 1.55]}})
        return {p.parameters["r"]: p for p in prepare_points(job.points(), lambda size: None, None)}

    followed = prepare()[1.55].space.space
    monkeypatch.setattr("chem_qpe.qpe.scan.space_of", breaking)
    points = prepare()
    assert "no orbitals" in points.pop(failing).notes[0]
    assert not any(point.notes for point in points.values())
    assert lowest(points[1.55].space.space) == pytest.approx(lowest(followed), abs=1e-6)
