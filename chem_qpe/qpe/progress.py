"""What a run says of itself while it works."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """How far a run or a scan has come.

    Attributes:
        stage: What is being measured.
        fraction: A guess at the share of the work that is done.
        order: The number of finished orders, or None for a scan.
        longest_time: The longest evolution so far.
        lines: The number of lines being followed.
        error: The widest of their error bars.
    """

    stage: str
    fraction: float
    order: int | None = None
    longest_time: float = 0.0
    lines: int = 0
    error: float | None = None


Reporter = Callable[[Progress], None]
