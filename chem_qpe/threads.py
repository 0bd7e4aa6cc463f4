"""Hold numerical libraries to one thread.

Threaded sums round differently from run to run, which a seeded result must not see.
"""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def one_thread(api: str | None = None) -> AbstractContextManager[object]:
    """Limit BLAS and OpenMP within a `with` block. With "blas", a simulator keeps its threads."""
    return _find_libraries(len(sys.modules)).limit(limits=1, user_api=api)


@lru_cache(1)
def _find_libraries(modules: int) -> ThreadpoolController:
    """Find the thread pools. That takes milliseconds, so only new modules repeat the search."""
    return ThreadpoolController()
