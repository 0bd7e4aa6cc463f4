"""A limit on paid shots, for a job that has set none: a multiple of those that were announced."""

import logging

# A job on hardware is warned beyond the first of these × its expected shots, and stops at the
# second. Judged: noise that halves the signal takes four times the shots.
WARNING_FACTOR, STOP_FACTOR = 3, 30

RUNAWAY = (
    f"The next round would bring the shots to over {STOP_FACTOR} times those expected. The device "
    "may be too noisy for these circuits. To pay for more, set shots.total, and a record will go "
    "on from here."
)


def allow_round(total: int, expected: int, *, has_budget: bool) -> bool:
    """Tell whether a round may bring the job to so many shots, and warn if those are many."""
    if total > STOP_FACTOR * expected and not has_budget:
        return False
    if total > WARNING_FACTOR * expected:
        logging.getLogger("chem_qpe").warning(
            f"This round brings the job to {total:,} shots, which is {total / expected:.1f} times "
            f"the {expected:,} that were expected. shots.total sets a limit."
        )
    return True
