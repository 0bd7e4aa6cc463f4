"""Results as plain text."""

import math
from collections.abc import Iterator, Sequence

from chem_qpe.results import (
    BRIGHT_STATES,
    Circuit,
    Cost,
    Resources,
    Result,
    State,
    describe_point,
    describe_rounds,
    name_state_spin,
)
from chem_qpe.storage.result_files import Answer

_HEADINGS = (
    "state", "spin", "symmetry", "energy ± error (Ha)", "overlap", "excitation (eV)", "exact (Ha)*",
    "corrected (Ha)†", "corrected (eV)†", "oscillator strength",
)  # fmt: skip
_FOOTNOTE = "* Full CI in the active space, for comparison only. No estimate uses it."

_CORRECTED = "† With a classical NEVPT2 correction. The error bars do not cover it."


def format_answer(answer: Answer) -> str:
    """Lay out one molecule's result, or a scan's."""
    return "\n".join(_scan(answer) if isinstance(answer, list) else _molecule(answer))


def format_resources(needs: Resources) -> str:
    """Lay out what a job would take."""
    facts = [*_circuit_facts(needs.circuit), *_cost_facts(needs.expected_cost)]
    t_gates = (
        f"{needs.t_gates:.2g} in all, {needs.largest_t_gates:.2g} in the longest circuit, at "
        f"{needs.t_gates_per_rotation} for each rotation"
    )
    gate = "logical two-qubit" if needs.physical_qubits else "two-qubit"
    facts += [
        ("Two-qubit gates", f"{needs.expected_cost.two_qubit_gates:.2g} in all"),
        ("T gates", t_gates),
        ("With an ancilla", f"{needs.t_gates_with_ancilla:.2g} T gates in all"),
        ("Error rate", f"should be under {needs.two_qubit_error_rate:.1e} for each {gate} gate"),
    ]
    if needs.seconds and needs.largest_seconds:
        whole, largest = _duration(needs.seconds), _duration(needs.largest_seconds)
        facts += [
            ("Surface code", f"{needs.physical_qubits:,} physical qubits"),
            ("Time", f"{whole} in all, {largest} for the longest circuit"),
        ]
    grounds = [
        ("Overlap", f"{needs.overlap:.3g}, from {needs.overlap_source}"),
        ("Reference", f"{needs.reference_gates:,} two-qubit gates in every shot"),
    ]
    grounds += [("Fit's error", f"judged by {needs.fit_error_source}")] * bool(needs.circuit.layers)
    closing = "The cost is that of a typical run on a model spectrum. It rests on the following."
    return "\n".join(
        [printable(needs.name), "", *format_facts(facts), "", closing, *format_facts(grounds)]
    )


def _duration(seconds: float) -> str:
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{seconds / units.get(unit, 1):.3g} {unit}"


def list_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Yield each warning once, with the points of a scan that it concerns."""
    for warning in dict.fromkeys(warning for result in results for warning in result.warnings):
        places = [
            describe_point(result.parameters) for result in results if warning in result.warnings
        ]
        yield warning if len(places) == len(results) else f"At {'; '.join(places)}: {warning}"


def _molecule(result: Result) -> Iterator[str]:
    yield from (_title(result, result.seed), "")
    if result.states:
        yield from _table([], [([], result)])
        yield ""
    if result.states and result.target:
        yield from (*_references(result.states), "")
    if result.orbitals:
        yield from (*_orbitals(result, ""), "")
    facts = [("Converged", "yes" if result.converged else f"NO. {result.reason}")]
    if result.states:
        facts += _state_facts(result)
    if result.circuit:
        facts += _circuit_facts(result.circuit)
    yield from format_facts(facts + (_cost_facts(result.cost) if result.circuit else []))


def _scan(points: list[Result]) -> Iterator[str]:
    yield from (_title(points[0], points[0].settings["seed"]), "")
    rows = [([f"{value:.10g}" for value in point.parameters.values()], point) for point in points]
    yield from _table(list(points[0].parameters), rows)
    if described := [point for point in points if point.orbitals and point.states]:
        lowest = min(described, key=lambda point: point.states[0].energy)
        yield from ("", *_orbitals(lowest, f" at {describe_point(lowest.parameters)}"))
    failed = [point for point in points if not point.converged]
    facts = [("Converged", f"{len(points) - len(failed)} of {len(points)} points")]
    facts += [
        ("NOT converged", f"{describe_point(point.parameters)}: {point.reason}") for point in failed
    ]
    costs = [point.cost for point in points]
    total = (
        f"{sum(cost.total_time for cost in costs):.3g} a.u. in all, in "
        f"{sum(cost.shots for cost in costs):,} shots of "
        f"{sum(cost.circuits for cost in costs):,} circuits"
    )
    longest = f"{max(cost.longest_time for cost in costs):.4g} a.u."
    yield ""
    yield from format_facts([*facts, ("Quantum cost", total), ("Longest circuit", longest)])


def _title(result: Result, seed: int) -> str:
    settings = result.settings
    overlap = settings["min_overlap"]  # None beside states, even at a point that failed.
    wanted = result.target or (f"min_overlap {overlap:g}" if overlap else "states")
    device = f" for {printable(settings['device'])}" if settings.get("device") else ""
    return (
        f"{printable(result.name)}: accuracy {1e3 * settings['accuracy']:.3g} mHa, "
        f"{printable(wanted)}, {settings['estimator']} estimator, "
        f"{settings['backend']} backend{device}, seed {seed}"
    )


def _table(names: list[str], points: list[tuple[list[str], Result]]) -> Iterator[str]:
    """Give each state a row, which starts with its point's values of the parameters `names`."""
    states = [state for _, result in points for state in result.states]
    finest = min((state.error for state in states), default=1)
    digits = min(max(6, 1 - math.floor(math.log10(finest))), 14)
    compared = any(state.exact is not None for state in states)
    rows = [[*names, *_HEADINGS]]
    for values, result in points:
        mark = "" if result.converged else "?"
        cells = [_cells(f"{i}{mark}", state, digits) for i, state in enumerate(result.states)]
        rows += [values + row for row in cells or [["none"] + [""] * (len(_HEADINGS) - 1)]]
    yield from align_columns(rows)
    if compared:
        yield _FOOTNOTE
    if points[0][1].target == BRIGHT_STATES:
        yield "An excited state's overlap is its share of one component of the dipole's weight."
    if any(state.corrected_energy is not None for state in states):
        yield _CORRECTED
    if any(result.states and not result.converged for _, result in points):
        yield "? The run did not converge: do not rely on this value or its error bar."


def _references(states: Sequence[State]) -> Iterator[str]:
    rows = [
        [str(i), f"{s.reference}", f"{s.guess:.4f}"]
        for i, s in enumerate(states)
        if s.guess is not None
    ]
    yield from align_columns([["state", "reference", "CI root (Ha)"], *rows])
    yield "Each orbital below is doubly occupied (2), alpha (a), beta (b) or empty (0)."
    yield "These roots are classical. They choose the references, and enter no estimate."


def _orbitals(result: Result, place: str) -> Iterator[str]:
    rows = [
        [str(number), orbital.symmetry or "", f"{orbital.occupation:.2f}", orbital.character]
        for number, orbital in enumerate(result.orbitals, start=1)
    ]
    yield from align_columns([["orbital", "symmetry", "occupation", "character"], *rows])
    yield f"These are the active orbitals{place}, with their occupations in state 0's reference."


def align_columns(rows: list[list[str]]) -> Iterator[str]:
    """Set cells to the right of their columns, and leave out a column that has only its heading."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield printable("   ".join(map(str.rjust, row, widths)).rstrip())


def _number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def _round_up(error: float) -> str:
    return f"{math.ceil(1e3 * error) / 1e3:.3f}"


def _cells(label: str, state: State, digits: int) -> list[str]:
    gap_error = state.excitation_error_ev
    return [
        label,
        name_state_spin(state),
        state.symmetry or "",
        f"{state.energy:.{digits}f} ± {state.error:.{digits}f}",
        f"{state.overlap:.3f}"
        + (f" ± {_round_up(state.overlap_error)}" if state.overlap_error else ""),
        f"{state.excitation_ev:.{digits - 3}f}"
        + (f" ± {gap_error:.{digits - 3}f}" if gap_error else ""),
        _number(state.exact, digits),
        _number(state.corrected_energy, digits),
        _number(state.corrected_excitation_ev, digits - 3),
        _number(state.oscillator_strength, 4)
        + (f" ± {state.oscillator_strength_error:.4f}" if state.oscillator_strength_error else ""),
    ]


def _state_facts(result: Result) -> list[tuple[str, str]]:
    widest = max(result.states, key=lambda state: state.error)
    trotter = (
        "left out" if widest.trotter_error is None else f"{1e3 * widest.trotter_error:.2g} mHa"
    )
    parts = f"sampling {1e3 * widest.sampling_error:.2g} mHa, Trotter {trotter}"
    whose = "a reference's weight, on average" if result.target else "the reference's weight"
    if result.target == BRIGHT_STATES:
        whose = "the dipole's weight"
    facts = [
        ("Error bars", f"95%; the widest has {parts}"),
        ("Explained", f"{result.explained:.1%} of {whose}"),
        ("Resolution", f"{1e3 * (result.resolution or 0):.3g} mHa; closer states may merge"),
    ]
    if result.decay_time:
        facts.append(("Decay time", f"{result.decay_time:.3g} a.u., fitted"))
    return facts


def _circuit_facts(circuit: Circuit) -> list[tuple[str, str]]:
    gates = (
        f", in {circuit.two_qubit_gates_per_step:,} two-qubit gates and "
        f"{circuit.rotations_per_step:,} rotation{'s' * (circuit.rotations_per_step != 1)}"
    )
    return [
        ("Qubits", f"{circuit.qubits} + 1 control, with {circuit.pauli_strings:,} Pauli strings"),
        (
            "Product formula",
            f"factorized, in {circuit.layers} layers" if circuit.layers else "Pauli strings",
        ),
        ("Trotter step", f"{circuit.step:.3g} a.u.{gates if circuit.rotations_per_step else ''}"),
    ]


def _cost_facts(cost: Cost) -> list[tuple[str, str]]:
    size = f"{cost.largest_two_qubit_gates:,} two-qubit gates, depth {cost.largest_depth:,}"
    coarse = f"{cost.trial_time / (cost.total_time or 1):.0%} in coarse runs"
    return [
        ("Quantum cost", f"{cost.total_time:.3g} a.u. of evolution in all, {coarse}"),
        ("Longest circuit", f"{cost.longest_time:.4g} a.u., {size}"),
        (
            "Shots",
            f"{cost.shots:,}, of {cost.circuits:,} circuits"
            + f" in {describe_rounds(cost)}" * bool(cost.rounds),
        ),
    ]


def format_facts(facts: list[tuple[str, str]]) -> Iterator[str]:
    """Give a line for each name and its text."""
    return (f"{name:<17}{text}" for name, text in facts)


def printable(text: str) -> str:
    """Keep control characters in a file's name from reaching the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
