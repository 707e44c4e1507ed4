"""The process that holds the engine. It answers pickled requests, in a scratch folder.

A string that it sends is no answer, but the place in a script that it has come to.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from feederplan.base.errors import FeederError, FeederplanError, NoSolutionError, some_of
from feederplan.formats.files import FILES_READ
from feederplan.formats.opendss import circuit
from feederplan.formats.opendss.checking import check_at_other_points
from feederplan.formats.opendss.element import each
from feederplan.formats.opendss.gate import SOLVER_OPTIONS, Gate, run_command
from feederplan.formats.opendss.screening import screen, warnings
from feederplan.formats.opendss.syntax import quoted
from feederplan.formats.opendss.year import own_year
from feederplan.network.nodal import EngineState, Nodal, Script

_FRESH = ("clear", "set defaultbasefrequency=60")  # the frequency outlives Clear


class Opened(NamedTuple):
    nodal: Nodal
    script: Script
    coordinates: dict[str, tuple[float, float]]
    notes: list[str]
    files_read: set[Path]


class Worker:
    def __init__(self, tell: Callable[[object], None]) -> None:
        import opendssdirect

        self._tell = tell
        self._dss: Any = opendssdirect
        basic = self._dss.Basic
        for allow in (basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms, basic.AllowChangeDir):
            allow(False)
        self._script: Script | None = None

    def open(self, path: Path, root: Path | None, may_fork: bool = True) -> Opened:
        dss, gate = self._dss, Gate(self._dss, root, self._tell)
        gate.read(path)
        self._tell(path.name)
        try:
            if not dss.Basic.NumCircuits():
                raise FeederError("it builds no circuit. Name the master file, with New Circuit.")
            screen(dss)
            notes = [*warnings(dss), *circuit.set_missing_bases(dss, gate.run)]
            gate.run(f"{SOLVER_OPTIONS} Tolerance=1e-8")
            circuit.solve(dss)
            gate.commands.append("solve")
            nodal = circuit.nodal_of(dss)
        except FeederplanError as error:
            raise type(error)(f"{path.name}: {error}") from None
        coordinates = circuit.coordinates_of(dss)
        # A plan is not judged by what it would trip.
        last = [
            f"Disable {quoted(name)}" for kind in circuit.PROTECTION for name in each(dss, kind)
        ]
        for command in last:
            gate.run(command)
        if dss.Solution.DblHour():
            last.append(f"Set Hour={dss.Solution.Hour()} Sec={dss.Solution.Seconds()!r}")
        self._script = Script(tuple(gate.commands), gate.files, tuple(last))
        refusal = self._apart(partial(check_at_other_points, dss, nodal), may_fork)
        if isinstance(refusal, FeederplanError):
            raise type(refusal)(f"{path.name}: {refusal}")
        return Opened(nodal, self._script, coordinates, [*_notes(gate), *notes], FILES_READ)

    def rebuild(self, script: Script) -> None:
        self._script = script
        for name, content in script.files.items():
            Path(name).write_bytes(content)
        for command in (*_FRESH, *script.commands):
            run_command(self._dss, command)

    def settle(self, commands: Sequence[str], may_fork: bool) -> object:
        """Let the controls act after these commands."""

        def settled() -> EngineState:
            for command in commands:
                run_command(self._dss, command)
            circuit.solve(self._dss)
            return circuit.change_of(self._dss)

        return self._apart(settled, may_fork)

    def year(self, may_fork: bool) -> object:
        return self._apart(lambda: own_year(self._dss, circuit.nodal_of(self._dss)), may_fork)

    def _apart(self, work: Callable[[], object], may_fork: bool) -> object:
        """Its answer or its error. The circuit is left as it was."""
        if may_fork and hasattr(os, "fork"):
            return _in_a_copy(work)
        answer = _answer(work)
        assert self._script
        self.rebuild(self._script)
        return answer


def _notes(gate: Gate) -> Iterator[str]:
    def listed(found: dict[str, str]) -> str:
        return some_of(f"{what} ({place})" for what, place in found.items())

    if gate.skipped:
        yield f"Skipped, as they build no circuit: {listed(gate.skipped)}."
    if gate.unsolved_modes:
        yield (
            f"The script asks for {listed(gate.unsolved_modes)}, which is not run. A snapshot has "
            "every load and generator at its nameplate figure, and --profile model follows shapes."
        )
    if gate.missing:
        yield f"Not found, and not needed for a snapshot: {listed(gate.missing)}."
    if gate.redefined:
        yield f"Defined twice, the later overriding: {some_of(gate.redefined)}."


def _answer(work: Callable[[], object]) -> object:
    try:
        return work()
    except FeederplanError as error:
        return error
    except Exception as error:  # the engine's own, from any of its calls
        return FeederError(f"OpenDSS failed on this model ({error}). Check that it solves there.")


def _in_a_copy(work: Callable[[], object]) -> object:
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(_answer(work), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        content = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(content) if content else NoSolutionError("OpenDSS crashed on it.")


def serve() -> None:
    answers: BinaryIO = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the engine prints

    def tell(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    worker = Worker(tell)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, arguments = pickle.load(sys.stdin.buffer)
        tell(_answer(partial(getattr(worker, name), *arguments)))
