"""The commands. Each passes its flags to the function of the same name."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

import feederplan as fp
from feederplan.cli import flags
from feederplan.cli.output import Progress, errors_as_exits, print_json, show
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
        help="A bundled name, a table, a MATPOWER case, or a study file that names one.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Details = Annotated[bool, typer.Option("--details", help="Add the long tables.")]
Command = Callable[..., None]


def command(*panels: flags.Panel) -> Callable[[Command], Command]:
    def register(function: Command) -> Command:
        @wraps(function)
        def run(**given: Any) -> None:
            with errors_as_exits():
                function(**flags.keywords(given, panels))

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


@command()
def feeders(as_json: AsJson = False) -> None:
    """List the bundled feeders, example studies and spectra."""
    bundled = [fp.load(name) for name in fp.feeders()]
    studies = {name: str(path) for name, path in fp.example_studies().items()}
    if as_json:
        listing = [
            {"name": f.name, "buses": len(f.buses), "load_kw": f.load_kw, "source": f.description}
            for f in bundled
        ]
        print_json({"format": 1, "feeders": listing, "studies": studies, "spectra": fp.spectra()})
        return
    rows = [(f.name, str(len(f.buses)), f"{f.load_kw:,.0f}", f.description) for f in bundled]
    described = table(("name", "buses", "load kW", "source"), rows, [0, 3])
    print(
        paragraphs(
            described,
            table(("example study", "file"), studies.items(), [0, 1]),
            "Harmonic spectra: " + ", ".join(fp.spectra()),
        )
    )


@command(flags.PLAN, *flags.SHARED)
def flow(
    feeder: Subject, as_json: AsJson = False, details: Details = False, **options: Any
) -> None:
    """Give the losses and voltages, as the feeder is or with a plan."""
    show(fp.flow(feeder, **options), as_json=as_json, details=details)


@command(flags.DEVICES, flags.OBJECTIVE, *flags.SHARED, flags.SEARCH)
def place(
    feeder: Subject, as_json: AsJson = False, details: Details = False, **options: Any
) -> None:
    """Find where to connect devices, and how large."""
    show(fp.place(feeder, progress=Progress(), **options), as_json=as_json, details=details)


@command(flags.DEVICES, flags.OBJECTIVE, *flags.SHARED, flags.SCAN)
def scan(
    feeder: Subject, as_json: AsJson = False, details: Details = False, **options: Any
) -> None:
    """Rank the buses by what the best size at each achieves."""
    show(fp.scan(feeder, progress=Progress(), **options), as_json=as_json, details=details)


@command(flags.IMPEDANCE, flags.PLAN, *flags.SHARED)
def impedance(
    feeder: Subject, as_json: AsJson = False, details: Details = False, **options: Any
) -> None:
    """Scan the harmonic impedance, and find resonances."""
    show(fp.impedance(feeder, **options), as_json=as_json, details=details)


@command(flags.PLAN, *flags.SHARED)
def stress(
    feeder: Subject,
    step: Annotated[
        float | None, typer.Option(metavar="X", help="Between the table's load levels.")
    ] = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Show how much load growth a plan survives."""
    show(fp.stress(feeder, step=step, **options), as_json=as_json)


@command(flags.STRATEGIES, *flags.SHARED)
def strategies(feeder: Subject, as_json: AsJson = False, **options: Any) -> None:
    """Compare what a load transfer, a reactive injection and a tap change save."""
    show(fp.strategies(feeder, **options), as_json=as_json)


@command(*flags.SHARED, flags.SEARCH)
def dispatch(
    feeder: Subject, as_json: AsJson = False, details: Details = False, **options: Any
) -> None:
    """Set existing generators and taps for least loss.

    Here --v-min and --v-max default to 0.95 and 1.05, and hold at buses with no set point.
    """
    show(fp.dispatch(feeder, **options), as_json=as_json, details=details)
