"""What a reader must be told beside the energies."""

from collections.abc import Iterator

from chem_qpe.estimation.types import DEFAULT_RESOLUTION
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.protocol.reading import Reading

# Below this, the listed states leave most of the reference unexplained.
LITTLE_WEIGHT = 0.5
# A lowest line this strong is the state that Hartree-Fock describes, as a rule the ground state.
DOMINANT_OVERLAP = 0.75


def advise(settings: Settings, reading: Reading) -> Iterator[str]:
    """Yield each warning that applies."""
    main = reading.main
    remedy = (
        f"Try a min_overlap below {settings.min_overlap:g}, another reference, or better orbitals "
        "(Hartree-Fock or CASSCF ones)."
    )
    if main.decay_time and settings.noise == Noise():
        yield (
            f"The signal faded with a time constant of {main.decay_time:.3g} a.u. Unless the "
            "sampler is noisy, the reference is spread over dense bands of states, and each "
            "energy is the centre of a band."
        )
    if not len(main.phases):
        if settings.estimator != "likelihood":
            yield "The paper's methods assume a few strong lines. Try estimator: likelihood."
        yield f"No state was found. Barring noise, the reference is a poor start state. {remedy}"
        return
    if (explained := main.overlaps.sum()) < LITTLE_WEIGHT:
        yield f"The reference is a poor start state: these states explain {explained:.0%}. {remedy}"
    if main.phases[0] - main.errors[0] > reading.mean + settings.accuracy:
        yield (
            "The lowest line lies above the reference's own energy, so it is not the ground "
            "state. Lower min_overlap to reach the states below it."
        )
    elif main.overlaps[0] < DOMINANT_OVERLAP or settings.reference != "hartree-fock":
        yield (
            "The lowest line is the lowest state that the reference overlaps by min_overlap. One "
            "of another symmetry or spin, or with less overlap, could lie below it."
        )
    if settings.trotter.step != "auto":
        yield (
            f"The error bars leave out the Trotter bias of the fixed step "
            f"{settings.trotter.step:g}. Use trotter: {{step: auto}} to measure it."
        )
    elif reading.budget.trotter is None:
        yield "The error bars leave out the Trotter bias, which was not measured."
    if main.resolution > max(DEFAULT_RESOLUTION * settings.accuracy, settings.resolution or 0):
        yield (
            f"The useful depth was limited, so states closer than {1e3 * main.resolution:.3g} mHa "
            "may have merged, which can move an energy by more than its error bar. Set resolution "
            "to spend the shots that part them."
        )
