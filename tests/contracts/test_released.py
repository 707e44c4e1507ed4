"""A program written against a release keeps working. released/ lists what each offered."""

import inspect
import typing
from functools import cache

import pytest
import typer
from figures import TESTS

import feederplan as fp
from feederplan.cli.commands import app

COMMANDS = typer.main.get_command(app).commands
RESULTS = {
    "flow-harmonics": ("flow", {"add": ["6:900"], "spectrum": "ideal_six_pulse"}),
    "flow": ("flow", {"add": ["6:900"]}),
    "place": ("place", {"units": 2, "capacitors": 1}),
    "place-proven": ("place", {"prove": True}),
    "place-year": ("place", {"resource": "solar", "objective": "npv"}),
}


@cache
def printed(name):
    function, options = RESULTS.get(name, (name, {}))
    return getattr(fp, function)(
        "ieee30" if name == "strategies" else "ieee33", **options
    ).to_dict()


def has_key(content, path):
    """A key may itself hold dots. Of a list, the first item is looked in."""
    content = content[0] if isinstance(content, list) and content else content
    return isinstance(content, dict) and any(
        path == key or (path.startswith(f"{key}.") and has_key(inner, path[len(key) + 1 :]))
        for key, inner in content.items()
    )


def has_member(name):
    owner, member = name.split(".")
    kind = getattr(fp, owner)
    fields = (*getattr(kind, "model_fields", ()), *getattr(kind, "__dataclass_fields__", ()))
    return member in fields or hasattr(kind, member)


def has_parameter(function, name, _=None, position=None):
    parameters = inspect.signature(getattr(fp, function)).parameters
    if position:
        one = list(parameters.values())[int(position)]
        return one.name == name and one.kind is one.POSITIONAL_OR_KEYWORD
    keywords = typing.get_args(parameters["options"].annotation) if "options" in parameters else ()
    return name in parameters or any(name in table.__annotations__ for table in keywords)


IS_KEPT = {
    "name": lambda name: name in fp.__all__,
    "member": has_member,
    "parameter": has_parameter,
    "command": lambda name: name in COMMANDS,
    "flag": lambda command, flag: any(flag in one.opts for one in COMMANDS[command].params),
    "json": lambda result, *path: has_key(printed(result), " ".join(path)),
}


@pytest.mark.parametrize(
    "path", sorted(TESTS.glob("contracts/released/*.txt")), ids=lambda p: p.stem
)
def test_nothing_that_was_released_is_gone(path):
    items = [line.split() for line in path.read_text().splitlines()]
    assert len(items) > 3000
    assert [item for item in items if not IS_KEPT[item[0]](*item[1:])] == []


def test_the_check_sees_what_is_missing():
    gone = ["name plan", "member Unit.mw", "parameter place mw", "parameter flow study at 0"]
    gone += ["command fly", "flag place --mw", "json flow buses.mw"]
    assert not any(IS_KEPT[kind](*words) for kind, *words in map(str.split, gone))
