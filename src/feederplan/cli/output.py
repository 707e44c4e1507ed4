"""Answers go to standard output; progress, warnings and errors to standard error."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

import feederplan as fp
from feederplan.errors import InputError, NoSolutionError
from feederplan.report.words import printable

BAD_INPUT, NO_ANSWER = 2, 3
_QUIET_SECONDS = 2.0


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


class Progress:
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


def show(
    result: Any, *, as_json: bool, details: bool, table: str | None, export: str | None
) -> None:
    solved = getattr(result, "after", None) or getattr(result, "before", None)
    for warning in getattr(result, "warnings", None) or getattr(solved, "warnings", ()):
        say(f"Note: {warning}")
    if as_json:
        print_json(result.to_dict())
    else:
        print(fp.describe(result, details=details))
    if table:
        say("Wrote " + ", ".join(map(str, fp.write_tables(result, table))))
    if export:
        say(f"Wrote {fp.export(result, export)}")
    if getattr(result, "status", None) == "infeasible":
        raise typer.Exit(NO_ANSWER)
