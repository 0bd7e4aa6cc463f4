"""The commands and their arguments. Each command imports only what it needs."""

import io
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from chem_qpe.errors import InputError

if TYPE_CHECKING:
    from chem_qpe.jobs.job import Job

CONVERGED, NOT_CONVERGED, BAD_INPUT, WAITING, INTERRUPTED = 0, 1, 2, 3, 130

_HELP = {"help_option_names": ["-h", "--help"]}
_PATH = click.Path(path_type=Path, readable=False)
_job = click.argument("job")
_set = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a job key, such as basis=6-31g or trotter.step=0.1. May be repeated.",
)
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
_plot = click.option(
    "--plot", "picture", type=_PATH, metavar="FILE", help="Draw a .png, .pdf or .svg."
)


@click.command(context_settings=_HELP)
@_job
@_json
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Make the run repeatable.")
@_set
@click.option(
    "--out", type=_PATH, metavar="DIR", help="Record counts and result; resume from them."
)
@_plot
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Run points and states on N processes.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run them on a Dask cluster.")
@click.version_option(package_name="chem-qpe")
def run(
    job: str,
    as_json: bool,
    seed: int | None,
    overrides: tuple[str, ...],
    out: Path | None,
    picture: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> int:
    """Find a molecule's ground and excited energies by quantum phase estimation.

    JOB is a YAML job, a geometry (.xyz, .sdf, .mol, .zmat), an FCIDUMP, an OpenFermion HDF5 file,
    or a bundled job such as H2.yaml. Files may be in gzip.
    The exit status is 0 if the run converged, 1 if not, 2 for bad input, and 3 while
    backend: files waits for counts.

    \b
    Other commands, each with its own --help:
      resources JOB                  qubits, gates and expected cost, without a run
      circuit JOB --time T -o FILE   one circuit, as OpenQASM 2 or Cirq JSON
      plot RESULT -o FILE            a picture of a saved result
      fit TABLE --window LOW HIGH    the peaks in counts that were measured elsewhere
    """
    loaded = _load(job, overrides if seed is None else (*overrides, f"seed={seed}"))
    from chem_qpe.cli.pictures import check_picture, save_picture
    from chem_qpe.cli.progress import show_progress
    from chem_qpe.cli.report import format_answer, list_warnings
    from chem_qpe.execution.executors import open_executor
    from chem_qpe.execution.job import run_job
    from chem_qpe.results import WaitingResult
    from chem_qpe.storage.result_files import to_json

    if picture:
        check_picture(picture, made_later=out)
    with open_executor(workers, scheduler) as executor, show_progress() as reporter:
        results = run_job(loaded, out=out, executor=executor, reporter=reporter)
    answer = results if loaded.is_scan else results[0]
    click.echo(to_json(answer) if as_json else format_answer(answer))
    for warning in list_warnings(results):
        click.echo(f"Note: {warning}", err=True)
    if any(isinstance(result, WaitingResult) for result in results):
        return WAITING
    if picture:
        save_picture(answer, picture)
    return CONVERGED if all(result.converged for result in results) else NOT_CONVERGED


@click.command(context_settings=_HELP)
@_job
@_json
@_set
def resources(job: str, as_json: bool, overrides: tuple[str, ...]) -> None:
    """Print a job's qubits, gates and expected cost, without running a circuit."""
    loaded = _load(job, overrides)
    from chem_qpe.cli.report import format_resources
    from chem_qpe.execution.dry_run import count_resources
    from chem_qpe.qpe.target import resolve_target
    from chem_qpe.storage.result_files import FORMAT

    needs = count_resources(loaded, resolve_target(loaded.settings, running=False))
    if as_json:
        click.echo(json.dumps({"format": FORMAT, **asdict(needs)}, indent=1))
    else:
        click.echo(format_resources(needs))
    for warning in needs.warnings:
        click.echo(f"Note: {warning}", err=True)


@click.command(context_settings=_HELP)
@_job
@click.option("--time", type=float, required=True, metavar="T", help="In atomic units; any sign.")
@click.option("--angle", default=0.0, metavar="A", help="In radians: 0 reads Re, pi/2 reads Im.")
@click.option("--state", default=0, metavar="N", help="With states: whose reference, from 0.")
@click.option("-o", "--output", type=_PATH, required=True, metavar="FILE", help=".qasm or .json")
@_set
def circuit(
    job: str, time: float, angle: float, state: int, output: Path, overrides: tuple[str, ...]
) -> None:
    """Write one circuit, as OpenQASM 2 or Cirq JSON.

    Its control qubit reads 0 with probability (1 + Re(exp(-iA) <ref|exp(+iHT)|ref>)) / 2.
    """
    loaded = _load(job, overrides)
    from chem_qpe.execution.dry_run import export_circuit

    size = export_circuit(loaded, time, angle, state, output)
    click.echo(f"Wrote {output}: {size.qubits + 1} qubits, Trotter step {size.step:.4g}.", err=True)


@click.command(context_settings=_HELP)
@click.argument("result", type=_PATH)
@click.option(
    "-o", "--output", type=_PATH, required=True, metavar="FILE", help=".png, .pdf or .svg"
)
def plot(result: Path, output: Path) -> None:
    """Draw a saved result: a folder of --out, or a file of what --json printed."""
    from chem_qpe.cli.pictures import check_picture, save_picture
    from chem_qpe.storage.result_files import load_result

    check_picture(output)
    save_picture(load_result(result), output)


@click.command(context_settings=_HELP)
@click.argument("table", type=_PATH)
@click.option(
    "--window",
    type=(float, float),
    required=True,
    metavar="LOW HIGH",
    help="The range of the phases.",
)
@click.option("--min-overlap", default=0.05, metavar="A", help="The weakest peak to list. [0.05]")
@_json
@_plot
def fit(
    table: Path,
    window: tuple[float, float],
    min_overlap: float,
    as_json: bool,
    picture: Path | None,
) -> int:
    """Fit Hadamard-test counts that were measured elsewhere.

    TABLE is a CSV, TSV or JSON file with the columns k (or time), angle, shots and zeros (or ones).
    The chance of a 0 is (1 + Re(exp(-i angle) g(k))) / 2, with g(k) = sum of A exp(+i k phase).
    The exit status is 0 if the fit converged, 1 if not, and 2 for bad input.
    """
    from chem_qpe.cli.pictures import check_picture, save_figure
    from chem_qpe.cli.table_fit import draw_fit, fit_to_json, format_fit
    from chem_qpe.execution.table_file import fit_file

    if picture:
        check_picture(picture)
    found = fit_file(table, window, min_overlap)
    click.echo(fit_to_json(found) if as_json else format_fit(table.name, found))
    for warning in found.warnings:
        click.echo(f"Note: {warning}", err=True)
    if picture:
        save_figure(lambda: draw_fit(found, window), picture)
    return CONVERGED if found.converged else NOT_CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal without ± should still get its table.
    command, name = run, "chem-qpe"
    for other in (resources, circuit, plot, fit):
        if arguments[:1] == [other.name]:
            command, name, arguments = other, f"{name} {other.name}", arguments[1:]
            break
    try:
        return int(command.main(arguments, prog_name=name, standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        if isinstance(error, click.NoSuchOption) and not error.possibilities and command is not fit:
            click.echo("A key of the job is given as --set KEY=VALUE.", err=True)
        elif command is run and "extra argument" in error.message:
            click.echo("Give one JOB, alone or after resources or circuit.", err=True)
        return BAD_INPUT
    except (InputError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        return BAD_INPUT
    except click.Abort:
        click.echo(
            "Stopped. With --out, the same command resumes from the counts so far.", err=True
        )
        return INTERRUPTED


def _load(job: str, overrides: Sequence[str]) -> "Job":
    from chem_qpe.jobs.job import load_job

    loaded = load_job(job, overrides)
    if loaded.bundled:
        click.echo(f"{job} is not in this folder: using the bundled {loaded.name}.", err=True)
    return loaded
