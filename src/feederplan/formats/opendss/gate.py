"""Hands the engine a script one command at a time, and only what builds a circuit.

The engine's own tokeniser splits each line. Every command, class and property is then written out
in full, so the engine cannot read an abbreviation otherwise than we did. The engine opens none of
the user's files: we follow redirects ourselves, and copy data files into its scratch folder.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from feederplan.base.errors import FeederError, FileError, InputError, UnsupportedError, near_miss
from feederplan.formats.declared import Declared
from feederplan.formats.files import read_bytes, read_text
from feederplan.formats.limits import DEEPEST_REDIRECT, MOST_SCRIPT_LINES, check_count
from feederplan.formats.opendss import allowed, declared
from feederplan.formats.opendss.paths import find_path
from feederplan.formats.opendss.syntax import Token, Vocabulary, engine_fault, in_full, quoted

SOLVER_OPTIONS = "Set MaxIterations=300 MaxControlIter=200"  # the engine's own 15 are too few
_ARRAY_FILES = ("file", "dblfile", "sngfile")
_REDEFINED, _CONTROLS_UNSETTLED = 266, 485


def run_command(dss: Any, command: str) -> bool:
    """False where the engine only warned."""
    try:
        dss.Text.Command(command)
    except dss.DSSException as error:
        if error.args[0] not in (_REDEFINED, _CONTROLS_UNSETTLED):
            raise engine_fault(error) from None
        return False
    return True


class Gate:
    def __init__(self, dss: Any, root: Path | None, tell: Callable[[str], None]) -> None:
        self._tell = tell  # of each place, so that a crash can be traced to one
        self._dss, self._root, self._words = dss, root, Vocabulary(dss)
        self.commands: list[str] = []
        self.files: dict[str, bytes] = {}
        self.skipped: dict[str, str] = {}  # what, and where it was first met
        self.missing: dict[str, str] = {}
        self.redefined: list[str] = []
        self.unsolved_modes: dict[str, str] = {}
        self._variables: dict[str, str] = {}
        self._open: list[Path] = []
        self._place, self._folder, self._count = "", Path(), 0
        self._kind = ""  # the class that a line starting with ~ goes on with
        self._in_time_mode = False

    def read(self, path: Path, *, stay: bool = False) -> None:
        """With `stay`, later names count from this file's folder, as after Compile."""
        if path.resolve() in self._open or len(self._open) >= DEEPEST_REDIRECT:
            raise FeederError(
                f"{self._place}: {path.name} redirects to itself, or redirects go over "
                f"{DEEPEST_REDIRECT} deep. Remove this one."
            )
        before, self._folder = self._folder, path.parent
        self._open.append(path.resolve())
        text = read_text(path)
        self._count += text.count("\n") + 1
        check_count(f"With {path.name}, the model", self._count, MOST_SCRIPT_LINES, "lines")
        for number, line in _lines(text):
            self._place = place = f"{path.name}, line {number}"
            self._tell(place)
            try:
                redirect = self._command(line)
            except InputError as error:
                raise type(error)(f"{place}: {error}") from None
            if redirect:
                self.read(redirect[0], stay=redirect[1])
        self._open.pop()
        self._folder = path.parent if stay else before

    def run(self, command: str) -> bool:
        self.commands.append(command)
        return run_command(self._dss, command)

    def _skip(self, what: str) -> None:
        self.skipped.setdefault(what, self._place)

    def _command(self, line: str) -> tuple[Path, bool] | None:
        """Gives the file to read next, if it names one."""
        tokens = self._words.tokens(line)
        if not tokens:
            return None
        (name, word), rest = tokens[0], [(k, self._expanded(v)) for k, v in tokens[1:]]
        if name:  # Class.name.property=value, or property=value for the last element
            target, _, key = name.rpartition(".")
            tokens = [(key, self._expanded(word)), *rest]
            self._element("edit", [("", target), *tokens]) if target else self._more(tokens)
            return None
        verb = in_full(self._expanded(word), self._words.commands)
        if verb is None:
            hint = near_miss(word, self._words.commands) or " Correct it, or put ! before it."
            raise FeederError(f'"{word[:40]}" is not an OpenDSS command.{hint}')
        _require(declared.COMMANDS, verb, f"the command {verb}")
        if verb in ("redirect", "compile"):
            return (self._script(rest[0][1]), verb == "compile") if rest else None
        self._other(verb, rest)
        return None

    def _other(self, verb: str, rest: list[Token]) -> None:
        if verb in ("new", "edit", "batchedit", "select"):
            self._element(verb, rest)
        elif verb in ("more", "m", "~"):
            self._more(rest)
        elif verb in ("set", "solve"):
            self._set(rest)
            if verb == "solve" and not self._in_time_mode:
                self.run("solve")
        elif verb == "var":
            self._variables |= {name.lower(): value for name, value in rest if name}
        elif verb == "cd" and rest:
            self._change_folder(rest[0][1])
        elif verb in allowed.COORDINATE_COMMANDS:
            if rest and (copy := self._copy(rest[0][1], is_text=True)):
                self.run("makebuslist")  # else the engine may know no bus yet
                self.run(f"{verb} {copy}")
        elif verb in declared.PLAIN_COMMANDS.split():
            self.run(" ".join([verb, *(_written(*token) for token in rest)]))
        else:
            self._skip(verb)

    def _expanded(self, value: str) -> str:
        if "@" not in value:
            return value
        return re.sub(r"@\w+", lambda at: self._variables.get(at[0].lower(), at[0]), value)

    def _script(self, name: str) -> Path:
        for spelling in (name, f"{name}.dss"):
            if (path := find_path(spelling, self._folder, self._root)) and path.is_file():
                return path
        raise FileError(f'"{name}" is not found. Put it beside this file, or correct the name.')

    def _change_folder(self, name: str) -> None:
        path = find_path(name, self._folder, self._root)
        if path and path.is_dir():
            self._folder = path
        else:
            self._skip("a change to a folder that is not there")

    def _copy(self, name: str, *, is_text: bool) -> str | None:
        """The name of the file's copy in the scratch folder; None where it is missing."""
        path = find_path(name, self._folder, self._root)
        if not (path and path.is_file()):
            self.missing.setdefault(name, self._place)
            return None
        copy = f"data{len(self.files)}"
        self.files[copy] = read_text(path).encode() if is_text else read_bytes(path)
        Path(copy).write_bytes(self.files[copy])
        return copy

    def _set(self, tokens: Sequence[Token]) -> None:
        for option, value in _named(tokens, self._words.options, "Set"):
            _require(declared.OPTIONS, option, f"Set {option}")
            if option == "datapath":
                self._change_folder(value)
            elif option == "mode":
                self._in_time_mode = not "snapshot".startswith(value.lower()[:4] or "-")
                if self._in_time_mode:
                    self.unsolved_modes.setdefault(f"mode={value[:20]}", self._place)
            elif option == "controlmode":
                self.run(f"set controlmode={'off' if value.lower()[:1] == 'o' else 'static'}")
            elif option in ("cktmodel", "seasonrating"):
                if value.lower().startswith(("p", "y", "t")):
                    said = "cktmodel=positive" if option == "cktmodel" else "seasonrating=yes"
                    raise UnsupportedError(
                        f"{said} is not modelled. {declared.REFUSED_VALUES[said]}"
                    )
            elif option in allowed.CLOCK_OPTIONS and self._in_time_mode:
                self._skip(f"set {option}")
            elif option in declared.OPTIONS.modelled.split():
                for token in self._with_copies(option, value):
                    self.run(f"set {token}")
                if option in allowed.ELEMENT_OPTIONS:
                    self._kind = self._dss.ActiveClass.ActiveClassName().lower()
            elif option not in allowed.UNREMARKED_OPTIONS:
                self._skip(f"set {option}")

    def _element(self, verb: str, tokens: Sequence[Token]) -> None:
        if not tokens or not "object".startswith(tokens[0][0].lower()[:6]):
            raise FeederError(f"{verb} needs an element first, as in Line.name. Add it.")
        kind, dot, name = tokens[0][1].partition(".")
        kind, name = (kind.lower(), name) if dot else (self._kind, kind)
        if kind not in ("circuit", *self._words.classes):
            hint = near_miss(kind, self._words.classes) or " Write it as Class.name."
            raise FeederError(f'"{tokens[0][1]}" is of no class that OpenDSS has.{hint}')
        self._kind = "vsource" if kind == "circuit" else kind
        if kind in allowed.IGNORED_CLASSES:
            return
        properties = [] if verb == "select" else self._properties(tokens[1:])
        is_new = self.run(" ".join([verb, quoted(f"{kind}.{name}"), *properties]))
        if verb == "new" and not is_new:
            self.redefined.append(f"{kind}.{name}")
            self.run(" ".join(["edit", quoted(f"{kind}.{name}"), *properties]))
        if kind == "circuit":
            self.run(SOLVER_OPTIONS)

    def _more(self, tokens: Sequence[Token]) -> None:
        if not self._kind:
            raise FeederError("no element comes before this line. Start it with New or Edit.")
        if self._kind in allowed.IGNORED_CLASSES:
            return
        # Commands between, such as Open, change the element that the engine would go on with.
        self._kind = self._dss.ActiveClass.ActiveClassName().lower()
        if properties := self._properties(tokens):
            self.run(" ".join(["more", *properties]))

    def _properties(self, tokens: Sequence[Token]) -> list[str]:
        written: list[str] = []
        for key, value in _named(tokens, self._words.properties(self._kind), self._kind):
            if self._kind in declared.PROPERTIES:  # one of another class is refused if enabled
                _require(declared.PROPERTIES[self._kind], key, f"{key} of a {self._kind}")
            if key in allowed.DATA_FILES:
                copy = self._copy(value, is_text="csv" in key)
                written += [f"{key}={copy}"] if copy else []
            elif key == "action" and self._kind in allowed.SHAPES and value.lower()[:1] == "n":
                written.append("action=normalize")
            elif allowed.builds_circuit(self._kind, key):
                written += self._with_copies(key, value)
            elif key != "memorymapping":
                self._skip(f"{self._kind} {key}")
        return written

    def _with_copies(self, key: str, value: str) -> Iterator[str]:
        """Any array can be given as (file=name). Nothing comes of one whose file is missing."""
        inner = self._words.tokens(value) if "=" in value else []
        start = inner[0][0].lower() if inner else ""
        kinds = [k for k in _ARRAY_FILES if start and (k.startswith(start) or start.startswith(k))]
        if not kinds:
            yield _written(key, value)
        elif copy := self._copy(inner[0][1], is_text=kinds[0] == "file"):
            options = " ".join(_written(*token) for token in inner[1:])
            yield _written(key, f"{kinds[0]}={copy} {options}")


def _require(lists: Declared, name: str, what: str) -> None:
    if remedy := lists.remedy(name):
        raise UnsupportedError(f"{what} is not modelled. {remedy}")


def _written(key: str, value: str) -> str:
    if key and not re.fullmatch(r"[\w%.+-]+", key):
        raise FeederError(f'"{key[:40]}" is not the name of a property. Correct it.')
    return f"{key}={quoted(value)}" if key else quoted(value)


def _named(tokens: Sequence[Token], names: Sequence[str], owner: str) -> Iterator[Token]:
    """A value with no name belongs to the property after the last."""
    index = -1
    for key, value in tokens:
        name = in_full(key, names) if key else None
        if key and name is None:
            hint = near_miss(key, names) or " Remove it."
            raise FeederError(f'{owner} has no "{key[:40]}" in this OpenDSS.{hint}')
        index = names.index(name) if name else index + 1
        if index >= len(names):
            raise FeederError(f'"{value[:40]}" follows the last property of {owner}. Remove it.')
        yield names[index], value


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Outside block comments, which take whole lines."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        in_comment |= line.startswith("/*")
        if not in_comment and line.strip():
            yield number, line
        in_comment &= "*/" not in line
