"""What a run says of itself while it works."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Progress:
    """How far a run or a scan has come.

    Attributes:
        stage: What is being measured.
        fraction: An estimate of the share of the work that is done.
        rounds: The number of finished rounds, or None for work that is done elsewhere.
        longest_time: The longest evolution so far.
        peaks: The number of peaks being followed.
        error: The widest of their error bars.
    """

    stage: str
    fraction: float
    rounds: int | None = None
    longest_time: float = 0.0
    peaks: int = 0
    error: float | None = None


Reporter = Callable[[Progress], None]


def report_part(reporter: Reporter | None, noun: str, index: int, parts: int) -> Reporter | None:
    """Give a reporter for one of several equal parts of the work."""
    if reporter is None or parts == 1:
        return reporter

    def report(progress: Progress) -> None:
        stage = f"{noun} {index + 1} of {parts}, {progress.stage}"
        reporter(replace(progress, stage=stage, fraction=(index + progress.fraction) / parts))

    return report
