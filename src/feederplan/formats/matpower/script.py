"""Follows the statements of a MATPOWER case file, without running it, to the data they leave."""

from dataclasses import dataclass, field

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import FeederError
from feederplan.formats.matlab_syntax import (
    BLOCK_ENDS,
    BLOCK_OPENERS,
    Token,
    find_equals,
    split_target,
    statements,
)
from feederplan.formats.matlab_values import Expression, NotUnderstood, with_part


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# Column numbers, in the order in which MATPOWER's idx_* functions return them.
BUS = _numbered("PQ PV REF NONE") | _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
BRANCH = (
    _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20)
)
GEN = (
    _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)
_INDEX_FUNCTIONS = {"idx_bus": BUS, "idx_brch": BRANCH, "idx_gen": GEN}
_DATA = ("baseMVA", "bus", "gen", "branch")
_HARMLESS_COMMANDS = {"clc", "close", "disp", "format", "fprintf", "warning"}
# These reach into the caller's variables or run text, so no result of theirs can be set aside.
_SIDE_EFFECTS = {"eval", "evalc", "evalin", "assignin", "feval", "run"}


@dataclass
class MatpowerCase:
    """`row_lines` holds the file's line for each row of a matrix, where that is known."""

    matrices: dict[str, Floats]
    row_lines: dict[str, list[int]]
    other_fields: dict[str, Floats | None]  # None for text, or what cannot be worked out


@dataclass
class _Reader:
    variables: dict[str, Floats | NotUnderstood] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    prefix: str = "mpc."
    started: bool = False
    open_ifs: int = 0
    skipping: int = 0  # depth of blocks inside a branch that is not taken
    may_take_else: bool = False

    def follow(self, tokens: list[Token]) -> bool:
        """Apply one statement. False once the case's function has ended."""
        word = tokens[0].text
        started, self.started = self.started, True
        if self.skipping:
            self._skip(tokens)
        elif word == "function" and not started:
            one_output = len(tokens) > 2 and tokens[2].text == "="
            names = [token.text for token in tokens[1:] if token.kind == "name"]
            self.prefix = "" if "baseMVA" in names and not one_output else f"{''.join(names[:1])}."
        elif word in ("return", "function") or (word in BLOCK_ENDS and not self.open_ifs):
            return False
        elif word in BLOCK_ENDS:
            self.open_ifs -= 1
        elif word == "if":
            self._enter_if(tokens)
        elif word in ("else", "elseif") and self.open_ifs:
            self.open_ifs, self.skipping, self.may_take_else = self.open_ifs - 1, 1, False
        elif word == "define_constants":
            for name, number in (BUS | BRANCH | GEN).items():
                self.variables[name] = np.array([[float(number)]])
        elif word in BLOCK_OPENERS or any(token.text in _SIDE_EFFECTS for token in tokens):
            raise NotUnderstood("it may change the data in ways that we do not follow", 0)
        elif (equals := find_equals(tokens)) is not None:
            self._assign(tokens[:equals], tokens[equals + 1 :])
        elif word not in _HARMLESS_COMMANDS and not (word == "clear" and not self.variables):
            raise NotUnderstood("it is not an assignment, and may change the data", 0)
        return True

    def _enter_if(self, tokens: list[Token]) -> None:
        condition = Expression(tokens[1:], self.variables).value()
        if condition.size and condition.all():
            self.open_ifs += 1
        else:
            self.skipping, self.may_take_else = 1, True

    def _skip(self, tokens: list[Token]) -> None:
        word = tokens[0].text
        self.skipping += (word in BLOCK_OPENERS) - (word in BLOCK_ENDS)
        if self.skipping == 1 and self.may_take_else and word in ("else", "elseif"):
            self.skipping = 0
            if word == "elseif":
                self._enter_if(tokens)
                return
            self.open_ifs += 1
            if len(tokens) > 1:
                self.follow(tokens[1:])

    def _is_data(self, name: str) -> bool:
        """True for a name that is, holds, or is part of something that the power flow needs."""
        data = [f"{self.prefix}{item}." for item in _DATA]
        return any(item.startswith(f"{name}.") or name.startswith(item) for item in data)

    def _assign(self, target: list[Token], source: list[Token]) -> None:
        if target[0].text == "[":
            self._assign_several(target, source)
            return
        name, subscripts = split_target(target)
        is_struct = [token.text for token in source] in (["struct"], ["struct", "(", ")"])
        if is_struct and name + "." == self.prefix:
            return
        try:
            expression = Expression(source, self.variables)
            value = expression.value()
            if subscripts:
                value = with_part(name, subscripts, value, self.variables)
            else:
                self.row_lines[name] = expression.row_lines
            self.variables[name] = value
        except NotUnderstood as reason:
            self._lose(name, reason)

    def _lose(self, name: str, reason: NotUnderstood) -> None:
        """A value that we cannot work out is a fault only once the data depends on it."""
        if self._is_data(name):
            raise reason
        for known in [known for known in self.variables if known.startswith(f"{name}.")]:
            self.variables[known] = reason
        self.variables[name] = reason

    def _assign_several(self, target: list[Token], source: list[Token]) -> None:
        spelled = "".join(" " * token.spaced + token.text for token in target[1:-1])
        function = "".join(token.text for token in source).removesuffix("()")
        numbers = list(_INDEX_FUNCTIONS.get(function, {}).values())
        for index, name in enumerate(spelled.replace(",", " ").split()):
            if index < len(numbers) and not self._is_data(name):
                self.variables[name] = np.array([[float(numbers[index])]])
            else:
                reason = f'we do not know what "{function[:30]}" gives'
                self._lose(name.partition("(")[0], NotUnderstood(reason, target[0].line))


def interpret(source: str, file_name: str) -> MatpowerCase:
    reader = _Reader()
    for tokens in statements(source):
        try:
            if not reader.follow(tokens):
                break
        except NotUnderstood as reason:
            line = reason.line or tokens[0].line
            text = " ".join("".join(source.split("\n")[line - 1 : line]).split())
            raise FeederError(
                f'{file_name}, line {line}: cannot follow "{text[:70]}": {reason}. Write the data '
                "as plain numbers; MATPOWER's savecase does that."
            ) from None
    matrices = {item: reader.variables.get(reader.prefix + item) for item in _DATA}
    if missing := [item for item, value in matrices.items() if not isinstance(value, np.ndarray)]:
        raise FeederError(
            f"{file_name} is not a whole MATPOWER case: it sets no "
            f"{' or '.join(reader.prefix + item for item in missing)}. "
            "Add that, or save the data as a table with from_bus, to_bus, r_ohm and x_ohm."
        )
    return MatpowerCase(
        matrices={item: value for item, value in matrices.items() if isinstance(value, np.ndarray)},
        row_lines={item: reader.row_lines.get(reader.prefix + item, []) for item in _DATA},
        other_fields={
            item: value if isinstance(value, np.ndarray) else None
            for name, value in reader.variables.items()
            if name.startswith(reader.prefix) and "." in name
            if (item := name.removeprefix(reader.prefix).partition(".")[0]) not in _DATA
        },
    )
