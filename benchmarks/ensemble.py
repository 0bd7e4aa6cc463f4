"""Run one function over many seeds: here, in local processes, or on a Dask cluster."""

import argparse
from concurrent.futures import Executor
from contextlib import AbstractContextManager

from chem_qpe.workflow.executors import open_executor


def ensemble_parser(description: str | None) -> argparse.ArgumentParser:
    """Start a benchmark's arguments with the ones that say where it runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--workers", type=int, help="local processes to run on")
    parser.add_argument("--scheduler", help="address of a Dask scheduler to run on")
    return parser


def ensemble_executor(arguments: argparse.Namespace) -> AbstractContextManager[Executor]:
    """Open the executor that the arguments ask for. Use its `map` over the seeds."""
    return open_executor(workers=arguments.workers, scheduler=arguments.scheduler)
