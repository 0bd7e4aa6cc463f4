"""Hold numerical libraries to one thread.

Threaded sums round differently from run to run, which a seeded result must not see.
"""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS and OpenMP for the length of a `with` block."""
    return _find_libraries(len(sys.modules)).limit(limits=1)


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS alone, so that a simulator keeps its own threads."""
    return _find_libraries(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(1)
def _find_libraries(modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only after further modules have loaded."""
    return ThreadpoolController()
