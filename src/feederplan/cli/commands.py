"""The commands. Each passes its flags to the function of the same name."""

from collections.abc import Callable
from functools import wraps
from textwrap import fill
from typing import Annotated, Any

import typer

import feederplan as fp
from feederplan.base.errors import require_extra
from feederplan.cli import flags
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
        help="A bundled name; a table, MATPOWER, OpenDSS or pandapower file; or a study file.",
    ),
]
Source = Annotated[
    str, typer.Argument(metavar="SOURCE", help="samajpati, jegadeesan, jamil, motling or ibrahim.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Command = Callable[..., Any]
_CURVE_POINTS = 25


def command(*panels: flags.Panel) -> Callable[[Command], Command]:
    """The function returns a result, which is shown as the output flags ask."""
    panels = (*panels, flags.OUTPUT)

    def register(function: Command) -> Command:
        @wraps(function)
        def run(**given: Any) -> None:
            with errors_as_exits():
                options = flags.keywords(given, panels)
                output = {name: options.pop(name, None) for name in (*flags.OUTPUT.flags, "export")}
                check_outputs(output)
                draws = output["report"] or output["figure"]
                if draws and function.__name__ == "scan":
                    options.setdefault("curve_points", _CURVE_POINTS)
                show(function(**options), output)

        flags.add_flags(run, panels)
        return app.command(cls=flags.PanelledCommand)(run)

    return register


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
        print_json(
            {
                "format": 1,
                "feeders": listing,
                "studies": studies,
                "spectra": fp.spectra(),
                "profiles": fp.profiles(),
            }
        )
        return
    rows = [(f.name, str(len(f.buses)), f"{f.load_kw:,.0f}", f.description) for f in bundled]
    described = table(("name", "buses", "load kW", "source"), rows, [0, 3])
    print(
        paragraphs(
            described,
            table(("example study", "file"), studies.items(), [0, 1]),
            "Harmonic spectra: " + ", ".join(fp.spectra()),
            "Profiles: " + ", ".join(fp.profiles()),
        )
    )


@command(flags.PLAN, flags.OF_A_PLAN, flags.YEAR, flags.MONEY, *flags.SHARED, flags.EXPORT)
def flow(feeder: Subject, **options: Any) -> Any:
    """Give the losses and voltages, as the feeder is or with a plan."""
    return fp.flow(feeder, **options)


@command(*flags.STUDY, flags.SEARCH, flags.PROOF, flags.EXPORT)
def place(feeder: Subject, **options: Any) -> Any:
    """Find where to connect devices, and how large."""
    return fp.place(feeder, progress=ProgressLines(), **options)


@command(*flags.STUDY, flags.SCAN)
def scan(feeder: Subject, **options: Any) -> Any:
    """Rank the buses by what the best size at each achieves."""
    return fp.scan(feeder, progress=ProgressLines(), **options)


@command(flags.FRONT, *flags.STUDY, flags.SEARCH, flags.EXPORT)
def pareto(feeder: Subject, **options: Any) -> Any:
    """Show the trade-off between two or three objectives."""
    return fp.pareto(feeder, progress=ProgressLines(), **options)


@command(flags.HOSTING, flags.YEAR, *flags.SHARED)
def hosting(feeder: Subject, **options: Any) -> Any:
    """Find the largest generator that each bus can take, and what stops it."""
    return fp.hosting(feeder, progress=ProgressLines(), **options)


@command(flags.WORKERS, *flags.STUDY, flags.SEARCH, flags.PROOF, flags.BATCH)
def batch(folder: Annotated[str, typer.Argument(metavar="FOLDER")], **options: Any) -> Any:
    """Run place on every feeder in a folder, and rank them. A stopped run resumes."""
    return fp.batch(folder, progress=ProgressLines(), **options)


@command(flags.PLAN, flags.STRESS, *flags.SHARED)
def stress(feeder: Subject, **options: Any) -> Any:
    """Show how much load growth a plan survives."""
    return fp.stress(feeder, **options)


@command(flags.IMPEDANCE, flags.PLAN, *flags.SHARED)
def impedance(feeder: Subject, **options: Any) -> Any:
    """Scan the harmonic impedance, and find resonances."""
    return fp.impedance(feeder, **options)


@command(flags.STRATEGIES, *flags.SHARED)
def strategies(feeder: Subject, **options: Any) -> Any:
    """Compare a load transfer, a reactive injection and a tap change."""
    return fp.strategies(feeder, **options)


@command(*flags.SHARED, flags.SEARCH)
def dispatch(feeder: Subject, **options: Any) -> Any:
    """Set existing generators and taps for least loss.

    Here --v-min and --v-max default to 0.95 and 1.05, and hold at buses with no set point.
    """
    return fp.dispatch(feeder, progress=ProgressLines(), **options)


def convert(
    feeder: Subject,
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .json, .m, .csv or .xlsx file.")],
    **options: Any,
) -> None:
    """Write a balanced feeder for pandapower, for MATPOWER, or as a table."""
    with errors_as_exits():
        say(f"Wrote {fp.convert(feeder, out, **flags.keywords(options, (flags.READING,)))}")


flags.add_flags(convert, (flags.READING,))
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


@command(flags.SCREEN, *flags.SHARED)
def screen(feeder: Subject, **options: Any) -> Any:
    """Rank the buses by fuzzy suitability or loss sensitivity."""
    return fp.screen(feeder, **options)


@command(flags.COMPARE, flags.WORKERS, *flags.STUDY)
def compare(feeder: Subject, **options: Any) -> Any:
    """Compare methods, or settings, over seeded runs at an equal budget."""
    return fp.compare(feeder, progress=ProgressLines(), **options)


@command(flags.REPRODUCE)
def reproduce(source: Source, **options: Any) -> Any:
    """Run a published study's experiments, beside its printed figures."""
    return fp.reproduce(source, progress=ProgressLines(), **options)
