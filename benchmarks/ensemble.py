"""Run one function over many seeds: here, in local processes, or on a Dask cluster."""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from chem_qpe.execution.executors import open_executor

# The page of benchmarks takes its seeds, and so its random molecules, from here on. No constant may
# be tuned on them. Tune with `--first 0`.
FIRST_SEED = 50_000


def ensemble_parser(description: str | None) -> argparse.ArgumentParser:
    """Start a benchmark's arguments with the ones that say where it runs, and on which seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--workers", type=int, help="local processes to run on")
    parser.add_argument("--scheduler", help="address of a Dask scheduler to run on")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="seed")
    return parser


def list_seeds(arguments: argparse.Namespace, count: int) -> range:
    """Give so many seeds, from the first that the arguments ask for."""
    return range(arguments.first, arguments.first + count)


@contextmanager
def ensemble_executor(arguments: argparse.Namespace) -> Iterator[Executor]:
    """Open the executor that the arguments ask for. Use its `map` over the seeds."""
    with (
        open_executor(arguments.workers, arguments.scheduler) as chosen,
        ThreadPoolExecutor(1) as here,
    ):
        yield chosen or here
