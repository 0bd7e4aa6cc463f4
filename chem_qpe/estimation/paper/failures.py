"""The ways in which the paper's methods can fail."""

from enum import Enum

_USE_DEFAULT = "The default method, likelihood, allows for weak lines and decay."


class Failure(Enum):
    """A failure mode. Its value says in plain words what was seen."""

    NO_LINES = "no line in the window stands out of the signal. Check the window and min_overlap."
    TOO_MANY_LINES = (
        f"the signal shows more than 1 / min_overlap lines. Lower min_overlap. {_USE_DEFAULT}"
    )
    LOST_LINE = f"a line of one order was not seen at the next. {_USE_DEFAULT}"
    UNMATCHED_LINE = f"a line appeared that the order before had not seen. {_USE_DEFAULT}"
    NEAR_CUT = "a line lies too far outside the window to be followed. Widen the window."
    NO_MULTIPLIER = f"every longer evolution would alias one line onto another. {_USE_DEFAULT}"
    DEPTH_LIMIT = (
        "the accuracy or resolution asked for needs a longer evolution than max_k allows. "
        "Raise the limit, or ask for less."
    )
    UNCONFIRMED = (
        "the lines found do not explain the counts at other times, so the signal has weak lines, "
        f"lines outside the window, or decay. {_USE_DEFAULT}"
    )
    NOT_ONE_LINE = (
        f"one line does not explain the counts, and single_phase needs it to. {_USE_DEFAULT}"
    )

    @property
    def reason(self) -> str:
        """The name and its explanation, as `PhaseEstimate.reason` gives them."""
        return f"{self.name.lower()}: {self.value}"
