import cmath
import json
import subprocess
import sys
from pathlib import Path

import cirq
import pytest

import chem_qpe
from chem_qpe.cli.main import main

H2 = "geometry: |\n  H 0 0 0\n  H 0 0 0.7414\nbasis: sto-3g\n"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, job=None):
        if job:
            Path("job.yaml").write_text(job)
        return main(arguments), *capsys.readouterr()

    return call


def test_the_bundled_job_prints_both_states_and_leaves_no_file(cli, tmp_path):
    status, out, err = cli("H2.yaml", "--seed", "1")
    rows = [line.split() for line in out.splitlines()[3:5]]
    assert status == 0
    assert [float(row[3]) for row in rows] == pytest.approx([-1.137270, 0.479836], abs=1.6e-3)
    assert [row[1:3] for row in rows] == [["singlet", "Ag"]] * 2
    assert "comparison only" in out
    assert "bundled" in err
    assert not list(tmp_path.iterdir())
    assert cli("H2.yaml", "--seed", "1") == (status, out, err)


def test_json_is_one_object_that_loads_back(cli):
    status, out, _ = cli("job.yaml", "--json", "--set", "accuracy=1 kcal/mol", job=H2)
    printed = json.loads(out)
    assert (status, printed["format"], printed["converged"]) == (0, 1, True)
    assert printed["settings"]["accuracy"] == pytest.approx(1.5936e-3, rel=1e-4)
    assert printed["cost"]["two_qubit_gates"] > printed["cost"]["shots"]
    Path("saved.json").write_text(out)
    assert chem_qpe.load_result("saved.json").seed == printed["seed"]


@pytest.mark.parametrize("seed", "0123")
def test_no_state_is_status_1_with_advice(cli, seed):
    """The strongest overlap is 0.49, too far below 0.95 for few shots to mistake it."""
    status, out, err = cli("H4.yaml", "--set", "min_overlap=0.95", "--seed", seed)
    assert status == 1
    assert "NO. No state in the energy window has an overlap of min_overlap" in out
    assert "Try a min_overlap below 0.95" in err


def test_a_scan_with_a_failed_point_prints_the_rest(cli):
    job = H2.replace("0.7414", "{r}") + "scan: {r: [0, 0.7414]}\n"
    status, out, _ = cli("job.yaml", job=job)
    assert status == 1
    assert "-1.137270" in out
    assert "1 of 2 points" in out
    printed = json.loads(cli("job.yaml", "--json")[1])
    assert [point["parameters"] for point in printed["points"]] == [{"r": 0}, {"r": 0.7414}]


@pytest.mark.parametrize(
    ("arguments", "job", "message"),
    [
        (["nothing.yaml"], None, "no such file"),
        (["job.yaml"], H2 + "acuracy: 1e-3", "line 5: unknown key 'acuracy'"),
        (["job.yaml"], H2 + "multiplicity: 2", "job.yaml, line 5"),
        (["job.yaml"], H2.replace("0.7414", "0"), "on top of each other"),
        (["job.yaml"], H2 + "reference: {singlet: [1, 9]}", "job.yaml, line 5"),
        (["N2.yaml", "--set", "basis=cc-pvtz", "--set", "active_space=null"], None, "120 qubits"),
        (["H2.yaml", "--set", "accuracy=1e-12"], None, "double precision"),
        (["H2.yaml", "--plot", "h2.bmp"], None, ".png"),
        (["H2.yaml", "--plot", "nowhere/h2.png"], None, "does not exist"),
        (["H2.yaml", "--seed", "x"], None, "--seed"),
        (["H2.yaml", "--workers", "2", "--scheduler", "x"], None, "not both"),
        ([], None, "JOB"),
        (["run", "H2.yaml"], None, "Give one JOB"),
        (["H2.yaml", "--accuracy", "1e-3"], None, "--set KEY=VALUE"),
        (["job.yaml"], H2 + "spin: 2", "Use multiplicity"),
        (["plot", "nothing.json", "-o", "a.png"], None, "nothing.json"),
        (["resources", "H2_dissociation.yaml"], None, "scan"),
        (["circuit", "H2.yaml", "--time", "1e9", "-o", "a.qasm"], None, "two-qubit gates"),
        (["circuit", "H2.yaml", "--time", "nan", "-o", "a.qasm"], None, "finite"),
    ],
)
def test_bad_input_is_status_2_and_names_the_cause(cli, arguments, job, message):
    status, out, err = cli(*arguments, job=job)
    assert (status, out) == (2, "")
    assert message in err


def test_a_written_circuit_gives_the_probability_of_the_exact_signal(cli):
    assert cli("circuit", "H2.yaml", "--time", "-1.5", "--angle", "0.4", "-o", "h2.json")[0] == 0
    circuit = cirq.drop_terminal_measurements(cirq.read_json("h2.json"))
    zero = sum(abs(circuit.final_state_vector()[::2]) ** 2)
    signal = 0.98727 * cmath.exp(1.5j * 1.137270) + 0.01273 * cmath.exp(-1.5j * 0.479836)
    assert zero == pytest.approx((1 + (cmath.exp(-0.4j) * signal).real) / 2, abs=1e-3)


def test_resources_foretell_the_run_without_a_sampler(cli, monkeypatch):
    ran = json.loads(cli("H2.yaml", "--json", "--seed", "1")[1])
    monkeypatch.delattr("chem_qpe.backends.sector.sampler.Signal")
    foretold = json.loads(cli("resources", "H2.yaml", "--json")[1])
    assert foretold["circuit"] == ran["circuit"]
    assert 1 / 3 < foretold["expected_cost"]["total_time"] / ran["cost"]["total_time"] < 3
    assert "15 Pauli strings" in cli("resources", "H2.yaml", "--set", "taper=false")[1]


def test_a_long_run_logs_its_progress(cli, monkeypatch):
    monkeypatch.setattr("chem_qpe.cli.progress.LOG_INTERVAL", 0)
    monkeypatch.setattr("chem_qpe.cli.progress.PACE_SECONDS", 0)
    err = cli("H2.yaml")[2]
    assert "energies: round 2" in err
    assert " left" in err


@pytest.mark.parametrize(
    ("arguments", "needed"),
    [
        (["--help"], set()),
        (["H2.yaml", "--set", "acuracy=1"], set()),
        (["H2.yaml", "--set", "basis=cc-pv5z"], {"pyscf", "scipy"}),
    ],
)
def test_help_and_a_refused_job_load_nothing_slow_that_they_do_not_need(arguments, needed):
    script = (
        f"import sys; from chem_qpe.cli.main import main; main({arguments}); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "click" in loaded
    assert {"cirq", "matplotlib", "numba", "openfermion", "pyscf", "scipy"} & set(loaded) == needed
