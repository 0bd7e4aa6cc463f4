"""The counts of one molecule in the order taken, so that a second run can replay them."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from chem_qpe.errors import RecordError
from chem_qpe.estimation.types import Floats, Integers

# Rounding on another machine moves the estimator's choices by far less than this: relatively for
# times, and in radians for angles. The phase kE − angle is then right to well under shot noise.
TIME_TOLERANCE = 1e-7
ANGLE_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Batch:
    """One call of the sampler: circuit i read 0 in `zeros[i]` of `shots[i]` shots."""

    purpose: str
    step: float
    k: list[float]
    angle: list[float]
    shots: list[int]
    zeros: list[int]

    def __post_init__(self) -> None:
        rows = zip(self.k, self.angle, self.shots, self.zeros, strict=True)
        if not all(0 <= zeros <= shots for _, _, shots, zeros in rows):
            raise ValueError("a count is outside 0 to its shots")


class Journal:
    """Hands out earlier batches, and passes new ones to `keep`.

    The estimator is deterministic given its seed and the counts, so it asks for the same circuits.
    """

    def __init__(
        self, earlier: Iterable[Batch] = (), keep: Callable[[Batch], None] | None = None
    ) -> None:
        self._earlier = deque(earlier)
        self._keep = keep

    def replay(self, k: Floats, angle: Floats, shots: Integers) -> Batch | None:
        """Give the next earlier batch, which must be of these circuits. None if all are used."""
        if not self._earlier:
            return None
        batch = self._earlier.popleft()
        if (
            batch.shots != shots.tolist()
            or not np.allclose(batch.k, k, rtol=TIME_TOLERANCE, atol=0)
            or np.abs(np.exp(1j * (angle - batch.angle)) - 1).max() > ANGLE_TOLERANCE
        ):
            raise RecordError(
                "the recorded counts are of other circuits than this run asks for: they were "
                "edited, or made by other versions of the software. They are left as they are. "
                "Resume with the versions named in the first line of counts.jsonl, or choose "
                "another folder."
            )
        return batch

    def add(self, batch: Batch) -> None:
        """Keep a new batch."""
        if self._keep:
            self._keep(batch)
