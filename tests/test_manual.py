"""The manual's examples, run as a reader would run them. Its jobs are loaded in test_job.py."""

import re
import shlex
from pathlib import Path

import pytest

import chem_qpe
from chem_qpe.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: (path, path.read_text(encoding="utf-8"))
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page][1], re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page):
    exec("\n".join(blocks(page, "python")), {})


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_commands_succeed(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        assert words[:3] == ["python", "-m", "chem_qpe"]
        assert main(words[3:]) == 0, line


def test_the_readmes_job_runs():
    Path("job.yaml").write_text(*blocks("README.md", "yaml"), encoding="utf-8")
    assert chem_qpe.run("job.yaml").converged


def test_the_readme_shows_the_output_as_it_is_laid_out_today(capsys):
    def words(text):
        return " ".join(re.findall("[A-Za-z]{2,}", text))

    for job, shown in zip(["H2O_states", "H2"], blocks("README.md", "text"), strict=True):
        main([f"{job}.yaml", "--seed", "1"])
        assert words(shown) in words(capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES)
def test_links_within_the_project_lead_somewhere(page):
    path, text = PAGES[page]
    for target in re.findall(r"\]\((?!https://)([^)#]+)[^)]*\)", text):
        assert (path.parent / target).exists(), target


def test_the_manual_lists_the_public_names_and_they_load():
    table = PAGES["python.md"][1].partition("## Jobs")[0]
    for name in chem_qpe.__all__:
        assert f"`{name}" in table
        assert getattr(chem_qpe, name).__doc__
