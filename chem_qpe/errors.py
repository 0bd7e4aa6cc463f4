"""The exceptions: bad input, and a run that waits."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the likely fix.

    Attributes:
        key: The dotted job key at fault, if there is one, so that a job file can add its line.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class RecordError(InputError):
    """A fault of the `--out` folder. Unlike a fault of one point, it ends a whole scan."""


class SamplerError(InputError):
    """A fault of the caller's sampler, which ends a whole scan too."""


class CountsPending(Exception):
    """`backend: files` has written a round's circuits, and their counts have yet to come.

    Attributes:
        batches: The round's circuits, as batches of the record with no zeros counted.
    """

    batches: Sequence[Any] = ()
