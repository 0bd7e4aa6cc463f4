"""Run the examples of the manual, and renew the output and the pictures that it shows.

    python -m docs.refresh

The tests run the same examples through `run_examples`.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from chem_qpe.cli.main import main as run_command

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_examples(page: str) -> str:
    """Run a page's blocks in the current folder, and give the page with today's output.

    A `yaml` block whose first line is a comment with a file name is saved under that name. A `text`
    block shows the last command's output: all of it if the block has a blank line, and otherwise
    the table that follows the title.
    """
    namespace, printed = {}, ""

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "python":
            exec(code, namespace)
        elif language == "yaml" and (named := re.match(r"# (\w+\.yaml)\n", code)):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            printed = [_run_line(line) for line in code.splitlines()][-1]
        elif language == "text":
            code = printed if "\n\n" in code else printed.split("\n\n")[1] + "\n"
        return f"```{language}\n{code}```"

    return BLOCK.sub(run, page)


def _run_line(line: str) -> str:
    words = shlex.split(line, comments=True)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if words[:3] != ["python", "-m", "chem_qpe"] or run_command(words[3:]):
            raise RuntimeError(f"This example failed: {line}")
    return output.getvalue()


def main() -> None:
    """Rewrite each page, and keep the pictures that it links to."""
    for path in PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page = run_examples(path.read_text(encoding="utf-8"))
            path.write_text(page, encoding="utf-8")
            for picture in Path().glob("*.png"):
                if f"images/{picture.name}" in page:
                    shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    main()
