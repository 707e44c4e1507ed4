"""Answers go to standard output; progress, warnings and errors to standard error."""

import json
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer

import feederplan as fp
from feederplan.base.errors import InputError, NoSolutionError, OptionError
from feederplan.report.words import printable

BAD_INPUT, NO_ANSWER = 2, 3
_QUIET_SECONDS = 2.0
_WRITERS = {
    "table": "write_tables",
    "export": "export",
    "figure": "write_figures",
    "report": "write_report",
}


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def errors_as_exits() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        say(str(error))
        raise typer.Exit(BAD_INPUT) from None
    except NoSolutionError as error:
        say(str(error))
        raise typer.Exit(NO_ANSWER) from None
    except MemoryError:
        say("This needs more memory than is free. Ask for fewer devices or scenarios.")
        raise typer.Exit(BAD_INPUT) from None


class ProgressLines:
    """Silent on short work; then a line every few seconds."""

    def __init__(self) -> None:
        self._started = self._last = time.perf_counter()

    def __call__(self, stage: str) -> None:
        now = time.perf_counter()
        if now - self._last >= _QUIET_SECONDS:
            self._last = now
            say(f"{now - self._started:4.0f} s  {stage}")


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def check_outputs(output: Mapping[str, Any]) -> None:
    """Before the work, not after it."""
    paths = [output[flag] for flag in _WRITERS if output[flag]]
    if len(set(paths)) < len(paths) or (output["figures"] and not output["figure"]):
        raise OptionError("Give each output a file of its own, and --figures a --figure.")
    for flag in (flag for flag in _WRITERS if output[flag]):
        from feederplan.formats.known import writers
        from feederplan.formats.writing import check_suffix

        home = sys.modules[getattr(fp, _WRITERS[flag]).__module__]
        check_suffix(output[flag], [*writers()] if flag == "export" else home.SUFFIXES)


def show(result: Any, output: Mapping[str, Any]) -> None:
    solved = getattr(result, "after", None) or getattr(result, "before", None)
    for warning in getattr(result, "warnings", None) or getattr(solved, "warnings", ()):
        say(f"Note: {warning}")
    if output["as_json"]:
        print_json(result.to_dict())
    else:
        print(fp.describe(result, details=bool(output["details"])), flush=True)
    for flag, function in _WRITERS.items():
        if output[flag]:
            more = [output["figures"]] if flag == "figure" else []
            written = getattr(fp, function)(result, output[flag], *more)
            say("Wrote " + ", ".join(map(str, written if isinstance(written, list) else [written])))
    if getattr(result, "status", None) == "infeasible":
        raise typer.Exit(NO_ANSWER)
