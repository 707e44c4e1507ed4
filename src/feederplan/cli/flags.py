"""Shows Typer the table of options as flags."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from feederplan.base.options import Option, flag_of

_TITLES = {  # of the panels whose name is not their title
    "reading": "What a table does not say itself",
    "study": "Conditions",
    "year": "A whole year",
    "money": "Money (every default is only an example)",
    "resource": "Devices",
    "screen": "Sites",
    "hosting": "Generator (here --v-max defaults to 1.05, and --v-min holds only if given)",
    **dict.fromkeys(("method", "scan", "seeded", "time", "reproduce"), "Search"),
    **dict.fromkeys(("batch", "export"), "Output"),
    "compare": "Comparison",
    "impedance": "Scan",
    "strategies": "Strategies (of a kind not named, the best found is shown)",
    "stress": "Growth",
}


class PanelledCommand(TyperCommand):
    """Lists the flags under their panels' titles, as Typer does only through Rich."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or "General"
                panels.setdefault(title, []).append(record)
        for title, records in panels.items():
            with formatter.section(title):
                formatter.write_dl(records)


def add_flags(command: Callable[..., Any], options: Mapping[str, Option]) -> None:
    """In place of the command's **options."""
    own = inspect.signature(command).parameters.values()
    parameters = [parameter for parameter in own if parameter.kind is not parameter.VAR_KEYWORD]
    for name, option in options.items():
        title = _TITLES.get(option.panel, option.panel.capitalize())
        flag = typer.Option(
            flag_of(name),
            metavar=option.metavar or None,
            help=option.help,
            rich_help_panel=title,
            show_default=False,
        )
        kind: Any = list[str] if "repeats" in option.traits else option.typed
        typed = Annotated[kind | None, flag]
        only = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, only, default=None, annotation=typed))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def keywords(given: Mapping[str, Any], options: Mapping[str, Option]) -> dict[str, Any]:
    """What the user gave, in the form that the API takes."""
    found = {name: value for name, value in given.items() if value is not None}
    return {name: options[name].value(v) if name in options else v for name, v in found.items()}
