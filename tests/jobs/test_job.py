import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given

from chem_qpe.errors import InputError
from chem_qpe.jobs.job import load_job
from chem_qpe.jobs.molecule import JobKeys
from chem_qpe.qpe.posing import pose
from tests.chemistry.support import FUZZ, lowest, mangled

ROOT = Path(__file__).parents[2]
MANUAL = "".join(page.read_text("utf-8") for page in sorted((ROOT / "docs").glob("*.md")))
JOB = "geometry: |\n  H 0 0 0\n  H 0 0 0.7414\nbasis: sto-3g\n"
XYZ = "2\n\nH 0 0 0\nH 0 0 0.7414\n"
FCIDUMP = "&FCI NORB=1,NELEC=2,MS2=0,\n&END\n0.5 1 1 1 1\n-1.0 1 1 0 0\n0.25 0 0 0 0\n"
ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text, *overrides, name="job.yaml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return load_job(name, overrides)


def build(job):
    with job.blame():
        problem = pose(job, lambda size: None)
    return problem.space


@pytest.mark.parametrize(
    "text",
    [
        JOB.upper(),
        JOB.replace("\n", "\r\n\r\n"),
        JOB.replace("  ", "\t").replace(" ", "\t"),
        JOB.replace("H 0 0 0.7414", "1 -0 0 7.414D-1 extra"),
        "basis: sto-3g\ngeometry: [[H1, 0, 0, 0], [1, [0, 0, 7414e-4]]]",
        "basis: sto-3g\ngeometry:\n- H 0 0 0\n- H 0 0 0.7414\ncharge:\nunit: Å",
        "basis: sto-3g\ngeometry: H 0 0 0; H 0 0 0.7414",
        "basis: sto-3g\ngeometry: [[&h H, &o 0, *o, *o], [*h, *o, *o, 0.7414]]",
        json.dumps({"basis": "sto-3g", "geometry": "H 0 0 0\nH 0 0 0.7414"}, indent="\t"),
    ],
)
def test_every_way_of_writing_gives_the_same_job(text):
    assert json.dumps(load(text, encoding="utf-16").describe()) == json.dumps(load(JOB).describe())


def test_a_mapping_is_a_job():
    job = load_job({"geometry": [("H", (0, 0, 0)), ["H", 0, 0, 0.7414]], "basis": "sto-3g"})
    assert (job.name, job.describe()) == ("H2/sto-3g", load(JOB).describe())


def test_yaml_guesses_no_types():
    job = load("geometry: [[No, 0, 0, 0]]\nbasis: x\nreference: {0022: 1, 2200: 1e-1}")
    assert job.describe()["atoms"][0][0] == "No"
    assert job.settings.reference == {"determinants": {"0022": 1, "2200": 0.1}}


def test_overrides_replace_only_their_key():
    job = load(
        JOB + "Trotter: {order: 4}\nseed: 1", "trotter.step=0.1", "seed=null", "basis=6-31g*"
    )
    assert (job.settings.trotter.order, job.settings.trotter.step) == (4, 0.1)
    assert (job.settings.seed, job.describe()["basis"]) == (None, "6-31g*")


@pytest.mark.parametrize("override", ["seed", "seed=x", "sed=1", "trotter.step=[", "basis=nope"])
def test_a_bad_override_is_blamed(override):
    with pytest.raises(InputError, match=f"^--set {re.escape(override)}"):
        build(load(JOB + "seed: 1", override))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JOB + "acuracy: 1", "5: unknown key 'acuracy'. Did you mean 'accuracy'"),
        (JOB + "basis: 6-31g", "5: duplicate key 'basis'"),
        (JOB + "unit: nm", "5: unit: unknown unit 'nm'"),
        (JOB + "trotter:\n  order: 2\n  stp: 1", "7: trotter: unknown key 'stp'"),
        (JOB + "trotter: {step: 0,1}", "5: .*decimal comma"),
        (JOB + "fcidump: f", "5: geometry and fcidump are both given"),
        (JOB + "charge: 1", "5: .*cannot have multiplicity 1"),
        (JOB + "charge: 0\nmultiplicity: 2", "6: .*cannot have multiplicity 2"),
        (JOB + "active_space: {electrons: 2, orbitals: 3}", "5: impossible active_space"),
        (JOB + "reference: 2200", "5: reference: .*must have 2 orbitals"),
        (JOB + "seed: [", "5: this is not valid YAML"),
        (JOB + "seed: !!python/name:print", "5: the YAML tag"),
        (JOB + "seed: &a [*a]", "5: the alias"),
        (JOB + "---\n" + JOB, "6: a second document"),
        (JOB + "seed: " + "[" * 5000, "5: the nesting is too deep"),
        (ALIASES, "13: too many values"),
        (JOB.replace("sto-3g", "sto-3q"), "4: unknown basis"),
        (JOB.replace("0.7414", "0"), "3: .*on top of each other"),
        (JOB.replace("0.7414", "0,7414"), "3: .*decimal comma"),
        (JOB.replace("0.7414", "1.4*0.529"), "3: .*expression"),
        (JOB.replace("H 0 0 0.7", "Hx 0 0 0.7"), "3: unknown element 'Hx'"),
        (JOB.replace("|", ""), "1: .*several atoms"),
        (JOB.replace("|", "").replace("H", "1"), "1: .*several atoms"),
        ("basis: x\ngeometry:\n- [H, 0, 0, 0]\n- [H, 0, 0, 0,74]", "4: .*decimal comma"),
        ("basis: x\ngeometry: gone.xyz", "2: geometry: there is no file"),
        ("fcidump: f\ncharge: 1", "2: charge does not apply"),
        ("", "1: this is not a job"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_name_file_line_and_cause(text, message):
    with pytest.raises(InputError, match=f"^job.yaml, line {message}"):
        build(load(text))


def test_an_oversized_job_is_refused():
    with pytest.raises(InputError, match="too large"):
        load(JOB + "#" * 2**20)


def test_blame_adds_the_place_once():
    job = load(JOB)
    with pytest.raises(InputError, match=r"^job.yaml: too big$"), job.blame(), job.blame():
        raise InputError("too big", key="active_space")


def test_an_xyz_file_is_a_job_once_it_has_a_basis():
    assert load(XYZ, "basis=sto-3g", name="h2.xyz").describe() == load(JOB).describe()
    with pytest.raises(InputError, match=r"h2\.xyz: .*--set basis="):
        load_job("h2.xyz")


def test_a_job_carries_the_files_that_it_names():
    Path("sub").mkdir()
    Path("sub/integrals").write_text(FCIDUMP)
    job = load("fcidump: integrals", name="sub/job.yaml")
    Path("sub/integrals").unlink()
    assert lowest(build(pickle.loads(pickle.dumps(job)))) == pytest.approx(-1.25)


def test_an_fcidump_is_known_and_described_by_its_content():
    account = load(FCIDUMP, name="INTDUMP").describe()
    assert load(FCIDUMP.lower().replace("\n", "\r\n"), encoding="utf-16").describe() == account
    assert load(FCIDUMP.replace("0.5", "0.6")).describe() != account


def test_an_hdf5_file_is_a_job_and_takes_another_multiplicity():
    with h5py.File("saved", "w") as file:
        file.update(n_electrons=2, multiplicity=1, nuclear_repulsion=0.5, protons=[1, 1])
        file.update(one_body_integrals=np.diag([-2, -1]), two_body_integrals=np.zeros((2,) * 4))
    assert lowest(build(load_job("saved"))) == pytest.approx(-3.5)
    assert lowest(build(load_job("saved", ["multiplicity=3"]))) == pytest.approx(-2.5)


def test_a_local_file_comes_before_a_bundled_one():
    assert load_job("H2.yaml").bundled
    assert not load(JOB, name="H2.yaml").bundled
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'LiH\.yaml'"):
        load_job("LiH.yml")


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "molecules").iterdir()))
def test_bundled_jobs_build_without_warnings(name):
    notes = pose(load_job(name).points()[0], lambda size: None).chosen.warnings
    assert all(
        note.startswith(("The active space is", "Classical CASSCF", "The start states"))
        for note in notes
    )


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL), ids=len)
def test_the_manuals_jobs_build(text):
    assert build(load(text).points()[-1]).orbitals >= 2


def test_the_manual_lists_every_key():
    page = (ROOT / "docs" / "job-file.md").read_text("utf-8")
    assert set(re.findall(r"(?m)^\| `(\w+)", page)) >= set(JobKeys.model_fields)


def test_loading_imports_nothing_slow():
    script = (
        "import sys; from chem_qpe.jobs.job import load_job; load_job('H2.yaml');"
        "print({'pyscf', 'cirq', 'openfermion', 'scipy', 'numba', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT).strip() == b"set()"


@FUZZ
@given(mangled(JOB.replace("0.7414", "{r}") + "scan: {r: [1, 2]}\ntrotter: {step: 0.1}\nseed: 3"))
def test_mangled_text_gives_a_whole_job_or_our_error(text):
    try:
        job = load(text)
    except InputError as error:
        assert str(error).startswith("job.yaml")
    else:
        for point in job.points():
            assert all(type(x) is float for atom in point.describe()["atoms"] for x in atom[1:])
