"""The manual, run as a reader would run it. Its jobs are loaded in test_job.py."""

import re
from pathlib import Path

import pytest

import chem_qpe
from benchmarks.__main__ import TABLE
from chem_qpe.estimation.types import Reason
from docs.refresh import BLOCK, PAGES, run_examples

TEXTS = {path.name: path.read_text(encoding="utf-8") for path in PAGES}
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@each_page
def test_examples_run_and_their_output_is_laid_out_as_shown(path):
    def words(text):
        return re.findall("[A-Za-z]{2,}", text)

    assert words(run_examples(TEXTS[path.name])) == words(TEXTS[path.name])


def test_the_readmes_job_runs():
    (job,) = (code for language, code in BLOCK.findall(TEXTS["README.md"]) if language == "yaml")
    Path("job.yaml").write_text(job, encoding="utf-8")
    assert chem_qpe.run("job.yaml").converged


def read_benchmark(command, row):
    """Give the cells of one row of the page of benchmarks, by their column."""
    (table,) = (old[0] for old in TABLE.finditer(TEXTS["benchmarks.md"]) if command in old[2])
    lines = re.findall(r"^\|(.*)\|$", table, re.MULTILINE)
    header, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    (cells,) = (cells for cells in rows if cells[0].strip("*").split(",")[0] == row)
    return dict(zip(header, cells, strict=True))


@pytest.mark.parametrize(
    ("command", "row", "phrase"),
    [
        ("random_hartree_fock", "all", "{converged} runs converged, and {coverage} error bars"),
        ("fock_cost", "H2.yaml", "takes {median two-qubit gates} two-qubit gates for both"),
        ("fock_cost", "LiH.yaml", "{median two-qubit gates} for LiH.yaml"),
        ("fock_cost", "H2O.yaml", "{median two-qubit gates} for H2O.yaml"),
        ("strong_correlation", "all", "{converged} runs converged, and {coverage} error bars"),
        ("strong_correlation", "all", "median state took {median two-qubit gates} gates"),
        ("answer_cost", "LiH", "takes {mean two-qubit gates} gates for LiH"),
        ("answer_cost", "water", "and {mean two-qubit gates} for water"),
        ("--formula factorized", "all", "six states, {coverage} error bars"),
        ("--formula pauli", "all", "six states, {coverage} error bars"),
        ("accuracy_scaling", "mean", "to the power {slope of the time},"),
        ("accuracy_scaling", "mean", "with the power {slope of the gates}."),
        ("excitation_energies", "all", "found {levels found} levels"),
        ("excitation_energies", "all", "is {mean error (eV)} eV, or {with NEVPT2} eV"),
        ("commands", "water", "take {seconds} seconds"),
    ],
)
def test_the_readmes_figures_are_those_of_the_benchmarks(command, row, phrase):
    assert phrase.format_map(read_benchmark(command, row)) in " ".join(TEXTS["README.md"].split())


@each_page
def test_links_within_the_project_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", TEXTS[path.name]):
        other = path.parent / (target or path.name)
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[other.name].lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_manual_lists_the_public_names_and_they_load():
    reference = (PAGES[-1].parent / "api.rst").read_text(encoding="utf-8")
    for name in chem_qpe.__all__:
        assert f"`{name}`" in TEXTS["python.md"].partition("## Jobs")[0]
        assert re.search(rf":: chem_qpe\.{name}\b", reference)
        assert getattr(chem_qpe, name).__doc__


@pytest.mark.parametrize("reason", Reason, ids=lambda reason: reason.name)
def test_each_reason_of_the_estimator_can_be_looked_up(reason):
    openings = re.findall(r"^\| (.+?) \|", TEXTS["troubleshooting.md"], re.MULTILINE)
    assert reason.value.startswith(tuple(openings))
