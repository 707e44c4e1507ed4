"""The commands. Each passes its flags to the function of the same name."""

import inspect
from textwrap import fill
from typing import Annotated, Any

import typer

import feederplan as fp
from feederplan.base.errors import require_extra
from feederplan.base.options import FLOW, PLACE, SNAPSHOT, options_of
from feederplan.cli import flags
from feederplan.cli.advice import keys_as_flags
from feederplan.cli.output import (
    ProgressLines,
    check_outputs,
    errors_as_exits,
    print_json,
    say,
    show,
)
from feederplan.report.words import paragraphs, table

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,  # loading Rich would take most of the time of --help
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

Subject = Annotated[
    str,
    typer.Argument(
        metavar="FEEDER",
        help="A bundled name; a table, MATPOWER, OpenDSS, zip or pandapower file; or a study file.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
_CURVE_POINTS = 25
_SEARCH = "method seeded time"
_ARGUMENTS = {
    "batch": Annotated[str, typer.Argument(metavar="FOLDER")],
    "reproduce": Annotated[
        str,
        typer.Argument(metavar="SOURCE", help="samajpati, jegadeesan, jamil, motling or ibrahim."),
    ],
}


def _add(name: str, about: str, panels: str) -> None:
    """A command that shows the result of the function of this name, as the output flags ask."""
    known = options_of(panels + " study" * (SNAPSHOT in panels) + " output")

    def ask(subject: str, **given: Any) -> None:
        with errors_as_exits():
            options, function = flags.keywords(given, known), getattr(fp, name)
            output = {key: options.pop(key, None) for key in options_of("output export")}
            check_outputs(output)
            if name == "scan" and (output["report"] or output["figure"]):
                options.setdefault("curve_points", _CURVE_POINTS)
            if "progress" in inspect.signature(function).parameters:
                options["progress"] = ProgressLines()
            has_study = "study" in options or subject.lower().endswith(".toml")
            with keys_as_flags({} if has_study else known):
                result = function(subject, **options)
            show(result, output)

    ask.__annotations__["subject"] = _ARGUMENTS.get(name, Subject)
    flags.add_flags(ask, known)
    app.command(name, cls=flags.PanelledCommand, help=about)(ask)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"feederplan {fp.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Where on a feeder to connect generators and reactive support, and how large.

    Try: feederplan place ieee69 --units 3
    """


@app.command()
def feeders(as_json: AsJson = False) -> None:
    """List the bundled feeders, example studies, spectra and profiles."""
    bundled = [fp.load(name) for name in fp.feeders()]
    studies = {name: str(path) for name, path in fp.example_studies().items()}
    if as_json:
        listing = [
            {"name": f.name, "buses": len(f.buses), "load_kw": f.load_kw, "source": f.description}
            for f in bundled
        ]
        others = {"studies": studies, "spectra": fp.spectra(), "profiles": fp.profiles()}
        print_json({"format": 1, "feeders": listing, **others})
        return
    rows = [(f.name, str(len(f.buses)), f"{f.load_kw:,.0f}", f.description) for f in bundled]
    described = table(("name", "buses", "load kW", "source"), rows, [0, 3])
    examples = table(("example study", "file"), studies.items(), [0, 1])
    spectra, profiles = ", ".join(fp.spectra()), ", ".join(fp.profiles())
    print(paragraphs(described, examples, f"Harmonic spectra: {spectra}", f"Profiles: {profiles}"))


_add(
    "flow",
    "Give the losses and voltages, as the feeder is or with a plan.",
    f"plan resource {FLOW} export",
)
_add("place", "Find where to connect devices, and how large.", f"{PLACE} {_SEARCH} proof export")
_add("scan", "Rank the buses by what the best size at each achieves.", f"{PLACE} scan time")
_add(
    "pareto",
    "Show the trade-off between two or three objectives.",
    f"front {PLACE} {_SEARCH} export",
)
_add(
    "hosting",
    "Find the largest generator that each bus can take, and what stops it.",
    f"hosting sites year {SNAPSHOT}",
)
_add(
    "batch",
    "Run place on every feeder in a folder, and rank them. A stopped run resumes.",
    f"workers {PLACE} {_SEARCH} proof batch",
)
_add("stress", "Show how much load growth a plan survives.", f"plan stress {SNAPSHOT}")
_add("impedance", "Scan the harmonic impedance, and find resonances.", f"impedance plan {SNAPSHOT}")
_add(
    "strategies",
    "Compare a load transfer, a reactive injection and a tap change.",
    f"strategies {SNAPSHOT}",
)
_add(
    "dispatch",
    "Set existing generators and taps for least loss.\n\n"
    "Here --v-min and --v-max default to 0.95 and 1.05, and hold at buses with no set point.",
    f"{SNAPSHOT} {_SEARCH}",
)
_add("screen", "Rank the buses by fuzzy suitability or loss sensitivity.", f"screen {SNAPSHOT}")
_add(
    "compare",
    "Compare methods, or settings, over seeded runs at an equal budget.",
    f"compare seeded time workers {PLACE}",
)
_add("reproduce", "Run a published study's experiments, beside its printed figures.", "reproduce")


def convert(
    feeder: Subject,
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .json, .m, .csv or .xlsx file.")],
    **options: Any,
) -> None:
    """Write a balanced feeder for pandapower, for MATPOWER, or as a table."""
    with errors_as_exits():
        reading = flags.keywords(options, options_of("reading"))
        say(f"Wrote {fp.convert(feeder, out, **reading)}")


flags.add_flags(convert, options_of("reading"))
app.command(cls=flags.PanelledCommand)(convert)


@app.command()
def serve(
    port: Annotated[int, typer.Option(metavar="N", help="0 takes any that is free.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
) -> None:
    """Serve a web page for planning, to this computer alone."""
    with errors_as_exits():
        require_extra("fastapi", "web", "serve")
        require_extra("uvicorn", "web", "serve")
        from feederplan.web.server import serve_page

        serve_page(port, say, open_browser=browser)


@app.command()
def methods(as_json: AsJson = False) -> None:
    """List the search methods and their settings."""
    known = fp.methods()
    if as_json:
        print_json({"format": 1, "methods": known})
        return
    for name, settings in known.items():
        listing = " ".join(f"{key}={value}" for key, value in settings.items()) or "no settings"
        print(fill(f"{name:24}{listing}", 100, subsequent_indent=" " * 24, break_on_hyphens=False))
