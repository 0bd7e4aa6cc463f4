"""Progress on standard error: a live bar on a terminal, and now and then a line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from chem_qpe.qpe.progress import Progress, Reporter

# In seconds. A run shorter than this leaves nothing in a log.
LOG_INTERVAL = 15.0
# The time left is estimated once the pace has been watched this long, and over this share of the
# work. The first circuits also pay for compiling the simulator.
PACE_SECONDS, PACE_SHARE = 2.0, 0.15


@contextmanager
def show_progress() -> Iterator[Reporter]:
    """Give a reporter that shows the round reached and the time left."""
    clock = _Clock()
    if not sys.stderr.isatty():
        yield clock.log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=12),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("preparing", total=1)
        yield lambda now: bar.update(task, completed=now.fraction, description=clock.describe(now))


class _Clock:
    """Estimates the time left from the pace since the first report, which follows the set-up."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._logged = time.monotonic()

    def describe(self, now: Progress) -> str:
        self._first = self._first or (time.monotonic(), now.fraction)
        elapsed, gained = time.monotonic() - self._first[0], now.fraction - self._first[1]
        text = now.stage
        if now.rounds is not None:
            text += f": round {now.rounds}, t = {now.longest_time:.0f}"
        if now.error is not None:
            text += f", {now.peaks} found to ± {1e3 * now.error:.2g} mHa"
        if gained > PACE_SHARE and elapsed > PACE_SECONDS:
            minutes, seconds = divmod(round(elapsed * (1 - now.fraction) / gained), 60)
            text += f", about {minutes}:{seconds:02} left"
        return text

    def log(self, now: Progress) -> None:
        text = self.describe(now)
        if time.monotonic() - self._logged > LOG_INTERVAL:
            self._logged = time.monotonic()
            print(text, file=sys.stderr)
