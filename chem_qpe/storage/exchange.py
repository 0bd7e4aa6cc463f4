"""`backend: files`: circuits go out as OpenQASM files, and their counts come back as JSON.

A round is stored as it is handed out. Its counts are recorded before the estimator starts again,
so they count whatever circuits it would choose by then.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import cirq
import numpy as np

from chem_qpe.backends.base import Seed
from chem_qpe.backends.sampling import keep_shots
from chem_qpe.circuits.export import to_qasm
from chem_qpe.errors import CountsPending, InputError, SamplerError
from chem_qpe.estimation.experiment import Outcome
from chem_qpe.estimation.types import Counts
from chem_qpe.qpe.counts import Batch, CircuitKey, CountsLog
from chem_qpe.qpe.run import Task
from chem_qpe.storage.counts_file import StoredKey
from chem_qpe.storage.folder import disk_errors, replace_file
from chem_qpe.storage.identity import asks_the_same
from chem_qpe.storage.outcome_files import read_outcomes
from chem_qpe.storage.round_file import (
    CircuitFile,
    WaitingBatch,
    WaitingRound,
    load_round,
    save_round,
)
from chem_qpe.storage.round_recovery import digest, recover_round, round_angles
from chem_qpe.text import decode, read_bytes

PENDING_NAME, ANSWERED_NAME, ROUNDS_NAME = "pending", "answered", "rounds"
REQUESTS_NAME = "requests.json"
# In bytes: room for a list of every shot, which Braket's results have.
MAX_COUNTS_BYTES = 2**26
# A round has at most this many files, which is far more than any queue takes.
MAX_FILES = 20_000


class Exchange:
    """The files of a whole job.

    Attributes:
        rounds: The round that each point waits for, if any.
        unlisted: The shots, if known, of each circuit that is wanted or answered, and in no round.
    """

    def __init__(self, folder: Path, settings: dict[str, Any], points: int) -> None:
        self.folder, self.pending, self.settings = folder, folder / PENDING_NAME, settings
        self.rounds = [load_round(self.locate_round(point)) for point in range(points)]
        requested, listed = {}, {circuit.name for circuit in self._list_circuits()}
        with suppress(OSError, ValueError, LookupError, TypeError):
            requests = json.loads((self.pending / REQUESTS_NAME).read_bytes())
            requested = {Path(entry["circuit"]).stem: int(entry["shots"]) for entry in requests}
        self.unlisted: dict[Path, int | None] = {
            path: requested.get(path.stem)
            for path in sorted(self.pending.glob("*.qasm"))
            if path.stem not in listed and (path.stem in requested or self.is_answered(path.stem))
        }

    def locate_round(self, point: int) -> Path:
        """Give the file of a point's round."""
        return self.folder / ROUNDS_NAME / f"{point}.json"

    def is_answered(self, name: str) -> bool:
        """Tell whether a circuit has a file of counts."""
        return (self.pending / f"{name}.json").exists()

    def is_wanted(self, name: str) -> bool:
        """Tell whether a circuit has no counts yet. Deleting its file withdraws it."""
        return (self.pending / f"{name}.qasm").exists() and not self.is_answered(name)

    def finish(self) -> list[str]:
        """List what is still wanted. Give a note on any files of counts that were not asked for."""
        circuits, path = self._list_circuits(), self.pending / REQUESTS_NAME
        wanted = [
            {"circuit": f"{each.name}.qasm", "shots": each.shots, "counts": f"{each.name}.json"}
            for each in circuits
            if self.is_wanted(each.name)
        ]
        with disk_errors(self.pending):
            if wanted:
                replace_file(path, json.dumps(wanted, indent=1) + "\n")
            else:
                path.unlink(missing_ok=True)
        known = {path.stem, *(circuit.name for circuit in circuits)}
        others = sorted(p.name for p in self.pending.glob("*.json") if p.stem not in known)
        note = (
            f"{', '.join(others)} in {self.pending} is for no circuit that this job now asks for, "
            "and is left as it is. Check its name, and that the job is unchanged."
        )
        return [note] if others else []

    def _list_circuits(self) -> list[CircuitFile]:
        return [circuit for waiting in filter(None, self.rounds) for circuit in waiting.circuits]


class FileSampler(cirq.Sampler):
    """Serves one point. It never answers a call: it writes the circuits, and the run waits."""

    def __init__(self, exchange: Exchange, point: int) -> None:
        self._exchange, self._point, self._call = exchange, point, ""
        self._written: list[tuple[str, int, int]] = []

    def reseed(self, seed: Seed) -> None:
        """Take the seed as the name of the next call, which no other call of the record has."""
        self._call = f"{np.random.default_rng(seed).integers(16**6):06x}"

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: Any, repetitions: int = 1
    ) -> NoReturn:
        """Write a Hadamard test, which has no symbols."""
        self.run_batch([program], repetitions=repetitions)

    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Any = None,
        repetitions: Any = 1,
    ) -> NoReturn:
        """Write the circuits, and raise `CountsPending`."""
        if len(programs) > MAX_FILES:
            raise SamplerError(
                f"one round needs {len(programs):,} files. Raise shots.max or min_overlap."
            )
        with disk_errors(pending := self._exchange.pending):
            pending.mkdir(exist_ok=True)
        self._written, (_, shots) = [], self._normalize_batch_args(programs, None, repetitions)
        for index, (program, count) in enumerate(zip(programs, shots, strict=True)):
            text = to_qasm(program)
            name = f"{self._call}_{index:03}_{digest(round_angles(text), count)}"
            replace_file(pending / f"{name}.qasm", text)
            self._written.append((name, count, len(program.all_qubits())))
        raise CountsPending

    def measure(
        self,
        run: Callable[[Sequence[Task[Outcome]]], list[Outcome]],
        log: CountsLog,
        tasks: Sequence[Task[Outcome]],
    ) -> list[Outcome]:
        """Run tasks until they need counts that have not come, and store that round."""
        if recovered := recover_round(self._exchange.unlisted, tasks, log):
            self._hand_out(recovered, log)
        while True:
            try:
                return run(tasks)
            except CountsPending as pending:
                self._hand_out(list(self._label(pending.batches)), log)

    def list_waiting(self) -> list[CircuitKey]:
        """List the keys of the stored round."""
        waiting = self._exchange.rounds[self._point]
        return [batch.key.to_key() for batch in waiting.batches] if waiting else []

    def collect(self, log: CountsLog) -> None:
        """Record the counts of the stored round, or raise `CountsPending` while some are wanted.

        A job whose settings have changed takes the counts that have come, and waits for no more.
        """
        exchange = self._exchange
        if (waiting := exchange.rounds[self._point]) is None:
            return
        batches = list(filter(None, map(self._read_batch, waiting.batches)))
        missing = sum(exchange.is_wanted(circuit.name) for circuit in waiting.circuits)
        if missing and asks_the_same(waiting.settings, exchange.settings):
            raise CountsPending(
                f"{missing} of this round's {len(waiting.circuits)} circuits have none yet. Run "
                f"each one that {exchange.pending / REQUESTS_NAME} lists, save its counts as "
                '{"0": n0, "1": n1} under the name given there, and repeat this command.'
            )
        if len(log.batches) <= waiting.earlier:  # Otherwise a run broke off after recording them.
            log.add(batches)
        with disk_errors(answered := exchange.folder / ANSWERED_NAME):
            for name in filter(exchange.is_answered, (each.name for each in waiting.circuits)):
                answered.mkdir(exist_ok=True)
                for path in list(exchange.pending.glob(f"{name}.*")):
                    path.replace(answered / path.name)
            exchange.locate_round(self._point).unlink()
        exchange.rounds[self._point] = None

    def _hand_out(self, batches: list[WaitingBatch], log: CountsLog) -> None:
        waiting = WaitingRound(self._exchange.settings, len(log.batches), batches)
        save_round(self._exchange.locate_round(self._point), waiting)
        self._exchange.rounds[self._point] = waiting
        self.collect(log)

    def _label(self, batches: Sequence[Batch]) -> Iterator[WaitingBatch]:
        """Pair the circuits of the last call with the files that it wrote, which are in order."""
        written = iter(self._written)
        for batch in batches:
            circuits = []
            for k, angle, kept, _ in zip(*(c.tolist() for c in batch.counts.columns), strict=True):
                name, shots, qubits = next(written)
                circuits.append(CircuitFile(name, k, angle, shots, kept))
            label = StoredKey.of(batch.key), batch.purpose, batch.step, batch.round
            yield WaitingBatch(*label, qubits, circuits)

    def _read_batch(self, batch: WaitingBatch) -> Batch | None:
        answered = (each for each in batch.circuits if self._exchange.is_answered(each.name))
        if not (rows := [(c.k, c.angle, c.kept, self._read(c, batch.qubits)) for c in answered]):
            return None
        counts = Counts(*map(np.array, zip(*rows, strict=True)))
        return Batch(batch.key.to_key(), batch.purpose, batch.step, batch.round, counts)

    def _read(self, circuit: CircuitFile, qubits: int) -> int:
        """Give the zeros among a random part of the shots, as large as the estimator asked for."""
        path = self._exchange.pending / f"{circuit.name}.json"
        try:
            text = decode(read_bytes(path, MAX_COUNTS_BYTES), "it")
            zeros = read_outcomes(text, circuit.name, circuit.shots, qubits)
        except InputError as error:
            raise SamplerError(
                f"{path}: {error} Mend or remove this file, and repeat the command. No other file "
                "has been touched."
            ) from None
        rng = np.random.default_rng(list(circuit.name.encode()))
        return keep_shots(circuit.shots, zeros, circuit.kept, rng)[1]
