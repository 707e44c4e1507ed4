"""The errors that feederplan raises on purpose, and what counts as a number in its input."""

import re
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Real

_FAULTS_SHOWN = 20
_NAMES_SHOWN = 8
LARGEST_NUMBER = 1e15  # far above any real figure, and far below overflow when squared


class FeederplanError(Exception):
    """Base of all our errors. `code`, and the finer `kind`, are stable; the wording is not."""

    code = kind = "error"


class InputError(FeederplanError, ValueError):
    """Bad input. `faults` holds every fault found, each with its place and remedy."""

    code = kind = "bad_input"

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        lines = [f"{len(self.faults)} faults:"]
        lines += [f"  - {fault}" for fault in self.faults[:_FAULTS_SHOWN]]
        if len(self.faults) > _FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - _FAULTS_SHOWN} more.")
        return "\n".join(lines)


class FileError(InputError):
    kind = "unreadable_file"


class TooLargeError(InputError):
    kind = "too_large"


class FeederError(InputError):
    kind = "bad_feeder"


class ProfileError(InputError):
    kind = "bad_profile"


class SpectrumError(InputError):
    kind = "bad_spectrum"


class StudyError(InputError):
    kind = "bad_study"


class PlanError(InputError):
    kind = "bad_plan"


class OptionError(InputError):
    kind = "bad_option"


class UnknownPlaceError(InputError):
    kind = "unknown_place"


class UnsupportedError(InputError):
    kind = "unsupported"


class OutputError(InputError):
    kind = "unwritable_output"


class MissingExtraError(InputError):
    kind = "missing_extra"


class NoSolutionError(FeederplanError):
    """The power flow has no solution. The collapse point is None where no load level solves."""

    code = kind = "no_solution"

    def __init__(
        self, message: str, collapse_scale: float | None = None, collapse_bus: str | None = None
    ) -> None:
        super().__init__(message)
        self.collapse_scale = collapse_scale
        self.collapse_bus = collapse_bus


class HuntingError(NoSolutionError):
    """The controls never settle."""

    kind = "hunting"


def require_extra(module: str, extra: str, what: str) -> None:
    if find_spec(module) is None:
        raise MissingExtraError(
            f"{what} needs the extra feederplan[{extra}]. Run: {_installing(extra)}"
        )


def _installing(extra: str) -> str:
    """The extra's own packages, for this Python, however feederplan itself was installed."""
    from importlib.metadata import PackageNotFoundError, requires

    try:
        lines = [line.partition(";") for line in requires("feederplan") or ()]
    except PackageNotFoundError:
        lines = []
    needs = [need.strip() for need, _, marker in lines if extra in re.findall(r"\w+", marker)]
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    tool = f"{python} -m pip install" if find_spec("pip") else f"uv pip install --python {python}"
    return " ".join([tool, *(f'"{need}"' for need in needs or [f"feederplan[{extra}]"])])


def near_miss(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or nothing."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f' Did you mean "{by_lower_case[close[0]]}"?' if close else ""


def some_of(names: Iterable[object]) -> str:
    """The first few names, with a count of the rest."""
    words = [str(name) for name in names]
    hidden = len(words) - _NAMES_SHOWN
    return ", ".join(words[:_NAMES_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")


def is_number(value: object) -> bool:
    """True for a real number of usable size, so never for NaN."""
    is_real = type(value) is float or isinstance(value, Real)
    return is_real and -LARGEST_NUMBER < value < LARGEST_NUMBER  # type: ignore[operator]
