"""Run one function over many seeds: here, in local processes, or on a Dask cluster."""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from chem_qpe.execution.executors import open_executor


def ensemble_parser(description: str | None) -> argparse.ArgumentParser:
    """Start a benchmark's arguments with the ones that say where it runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--workers", type=int, help="local processes to run on")
    parser.add_argument("--scheduler", help="address of a Dask scheduler to run on")
    return parser


@contextmanager
def ensemble_executor(arguments: argparse.Namespace) -> Iterator[Executor]:
    """Open the executor that the arguments ask for. Use its `map` over the seeds."""
    with (
        open_executor(arguments.workers, arguments.scheduler) as chosen,
        ThreadPoolExecutor(1) as here,
    ):
        yield chosen or here
