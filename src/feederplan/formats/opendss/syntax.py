"""The engine's words and tokens, as the engine itself gives them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from feederplan.base.errors import FeederError

Token = tuple[str, str]  # the name before an equals sign, if any, and the value

_PLAIN = re.compile(r"[\w.+%-]+", re.ASCII)
_QUOTES = ('""', "()", "[]", "''", "{}")


def quoted(value: str) -> str:
    """One token that the engine reads as exactly this text."""
    if _PLAIN.fullmatch(value):
        return value
    pair = next((pair for pair in _QUOTES if pair[1] not in value), None)
    if pair is None or not value.replace("\t", " ").isprintable() or value.startswith("@"):
        raise FeederError(f"{value[:40]!r} cannot be written as an OpenDSS value. Change it.")
    return pair[0] + value + pair[1]


def in_full(word: str, names: Sequence[str]) -> str | None:
    """The name itself or else, as the engine does, the first that starts so."""
    word = word.lower()
    return word if word in names else next((n for n in names if n.startswith(word)), None)


def engine_fault(error: Exception) -> FeederError:
    return FeederError("OpenDSS says: " + " ".join(str(error.args[1]).split()))


class Vocabulary:
    """All names are in lower case."""

    def __init__(self, dss: Any) -> None:
        self._probe = probe = dss.NewContext()
        executive = probe.Executive
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self.classes = [name.lower() for name in probe.Basic.Classes()]
        self._properties: dict[str, list[str]] = {}
        probe.Text.Command("new circuit.probe")

    def properties(self, kind: str) -> list[str]:
        if kind not in self._properties:
            with suppress(self._probe.DSSException):  # a control complains of having no element
                self._probe.Text.Command(f"new {kind}.probe")
            self._properties[kind] = [n.lower() for n in self._probe.Element.AllPropertyNames()]
        return self._properties[kind]

    def tokens(self, line: str) -> list[Token]:
        """Up to the first empty value, where the engine too stops reading."""
        found: list[Token] = []
        parser = self._probe.Parser
        # This parser has no variables, and crashes on one.
        parser.CmdString(line.replace("@", "\x01"))
        while True:
            name, value = parser.NextParam(), parser.StrValue()
            if not value:
                return found
            found.append((name.replace("\x01", "@"), value.replace("\x01", "@")))
