"""The flags that commands share. Each is a keyword of the API, under the same name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from feederplan.cli import values


class Flag(NamedTuple):
    kind: Any
    metavar: str | None
    help: str
    read: Callable[[Any], Any] | None = None
    spelling: str | None = None  # where it is not the keyword with hyphens


class Panel(NamedTuple):
    title: str
    flags: Mapping[str, Flag]


READING = Panel(
    "What a table does not say itself",
    {
        "kv": Flag(float, "KV", "The voltage, line to line."),
        "base_mva": Flag(float, "MVA", "The base of per-unit impedances."),
        "loads": Flag(str, "FILE", "A second table, with the loads."),
        "source_bus": Flag(list[str], "BUS", "The bus that supplies it. Repeat for several."),
        "loads_at": Flag(str, "END", "Where a branch row's load is: to_bus or far_end."),
        "ties": Flag(str, "STATE", "Of the rows that close loops: open or closed."),
        "sheets": Flag(
            list[str],
            "NAME",
            "Read only this sheet or matrix. Repeat for several.",
            None,
            "--sheet",
        ),
        "columns": Flag(
            str, "NAME,...", "The branches' columns in order, or some as HEADING=NAME."
        ),
        "bus_columns": Flag(str, "NAME,...", "The same, for the table of buses or loads."),
        "impedance_unit": Flag(str, "UNIT", "Of R and X with none: ohm, ohm/km, pu..."),
        "power_unit": Flag(str, "UNIT", "Of loads with none: W, kW, MW or pu."),
    },
)
CONDITIONS = Panel(
    "Conditions",
    {
        "study": Flag(str, "FILE", "A study file, to apply to this feeder."),
        "load_scale": Flag(float, "X", "Multiply every load."),
        "source_pu": Flag(float, "V", "The source voltage. Default: the feeder's own, else 1."),
        "load_model": Flag(
            str,
            "MODEL",
            "power, current, impedance, or shares: current=0.3,impedance=0.2.",
            values.load_model,
        ),
        "scenarios": Flag(
            list[str],
            "LOAD[:GEN[:WEIGHT]]",
            "A level of load and generation. Repeat for several.",
            values.scenarios,
            "--scenario",
        ),
        "fuzzy_load": Flag(str, "A,B,C", "Triangular multiplier of load.", values.numbers),
        "fuzzy_generation": Flag(str, "A,B,C", "The same, of generation.", values.numbers),
        "alpha": Flag(float, "X", "The level, 0 to 1, at which fuzzy numbers are cut."),
        "removal_of": Flag(str, "WHAT", "results (default), or inputs for a single flow."),
        "reactive_limits": Flag(bool, None, "Enforce those of voltage-controlling generators."),
        "controls": Flag(str, "HOW", "Taps and capacitors: acting (default for OpenDSS), or held."),
    },
)
LIMITS = Panel(
    "Limits",
    {
        "v_min": Flag(float, "V", "Lowest voltage, p.u. Default 0.90."),
        "v_max": Flag(float, "V", "Highest voltage, p.u. Default 1.10."),
        "max_current_a": Flag(float, "A", "The rating of branches that have none."),
        "max_loading_pct": Flag(float, "PCT", "Of each branch's rating. Default 100."),
        "max_reverse_kw": Flag(float, "KW", "Most power fed back into a source."),
        "max_unbalance_pct": Flag(float, "PCT", "Negative over positive sequence. Default 3."),
        "broken_limits": Flag(
            str, "RULE", "Those broken with no plan: mend, or no-worse (default for OpenDSS)."
        ),
        "overload_rise_pct": Flag(
            float, "PCT", "The rise in a current, of its rating, that is no worse. Default 1."
        ),
        "voltage_allowance_pu": Flag(
            float, "V", "The change in a voltage that is no worse. Default 0.001."
        ),
    },
)
YEAR = Panel(
    "A whole year",
    {
        "profile": Flag(
            list[str],
            "FILE",
            "A meter's table, simbench, or model for its own shapes. Repeat to join.",
        ),
        "load_column": Flag(str, "NAME", "The column that all loads follow. Default: load."),
        "generation_column": Flag(str, "NAME", "The column that existing generators follow."),
        "dates": Flag(str, "ORDER", "dmy or mdy, where the dates do not show it."),
        "fill_gaps": Flag(bool, None, "Interpolate missing values, instead of stopping."),
    },
)
MONEY = Panel(
    "Money (every default is only an example)",
    {
        "energy_price": Flag(float, "X", "Of a kWh that is not bought."),
        "loss_price": Flag(float, "X", "Of a kWh lost."),
        "export_price": Flag(float, "X", "Of a kWh fed back to the source."),
        "discount_rate": Flag(str, "X", "A share, or as in 6%.", values.share),
        "life_years": Flag(int, "N", "Of the devices."),
    },
)
HARMONICS = Panel(
    "Harmonics",
    {
        "spectrum": Flag(str, "NAME", "Of new generators: a bundled name, or a file."),
        "harmonic_model": Flag(str, "MODEL", "full (default), or series."),
        "nonlinear_load": Flag(
            str,
            "SHARE",
            "The share of each load that distorts: 0.2, or by bus 6=0.1,8=0.15.",
            values.share_or_shares,
        ),
        "load_spectrum": Flag(str, "NAME", "Of those loads. Default: that of --spectrum."),
        "existing_spectrum": Flag(str, "NAME", "Of the generators already there."),
        "source_mva": Flag(float, "MVA", "Short-circuit level. Default: 20 times the load."),
        "source_x_r": Flag(float, "X", "The source's X/R. Default 10."),
        "thd_max": Flag(float, "PCT", "Highest THD, in place of IEEE 519's limits."),
        "order_max": Flag(float, "PCT", "Highest voltage of any one order."),
    },
)
DEVICES = Panel(
    "Devices",
    {
        "units": Flag(int, "N", "At most this many generators. With no count given, one."),
        "capacitors": Flag(int, "N", "At most this many capacitor banks."),
        "dstatcoms": Flag(int, "N", "At most this many DSTATCOMs."),
        "regulators": Flag(int, "N", "At most this many tap changers."),
        "pf": Flag(str, "PF", "1 (default), 0.9 supplying, -0.8 absorbing, or optimal."),
        "min_pf": Flag(float, "PF", "The lowest that an optimal power factor may be."),
        "phases": Flag(int, "N", "On a three-phase model: 3 (default), or 1."),
        "resource": Flag(
            str, "NAME", "In a year: solar, wind, dispatchable (default) or constant."
        ),
        "budget": Flag(float, "X", "The most capital that the plan may cost."),
        "min_kw": Flag(float, "KW", "The smallest generator. Default 0."),
        "max_kw": Flag(float, "KW", "The largest generator. Default: the total load."),
        "sizes_kw": Flag(str, "KW,...", "A catalogue of generator sizes.", values.numbers),
        "min_kvar": Flag(float, "KVAR", "The smallest capacitor or DSTATCOM."),
        "max_kvar": Flag(float, "KVAR", "The most reactive power of any device."),
        "sizes_kvar": Flag(str, "KVAR,...", "Capacitor or DSTATCOM sizes.", values.numbers),
        "max_total_kw": Flag(float, "KW", "Of all new generators together."),
        "max_penetration_pct": Flag(float, "PCT", "The same, as a share of the load."),
        "min_ratio": Flag(float, "X", "A tap changer's lowest ratio. Default 0.9."),
        "max_ratio": Flag(float, "X", "Its highest. Default 1.1."),
        "ratio_step": Flag(float, "X", "Its step. Default: continuous."),
        "buses": Flag(str, "BUS,...", "The only buses allowed.", values.labels),
        "forbidden_buses": Flag(str, "BUS,...", "Buses not allowed.", values.labels),
        "zone": Flag(
            str, "NAME", "Keep to the sites and loss behind this energy meter, or this bus."
        ),
        "screen": Flag(str, "NAME", "Keep only the buses that fuzzy or sensitivity ranks best."),
        "screen_share": Flag(float, "X", "The share of buses that it keeps. Default 0.33."),
    },
)
OBJECTIVE = Panel(
    "Objective",
    {
        "objective": Flag(
            str,
            "NAME",
            "loss (default), voltage, voltage_sum, cost, stability, thd, unbalance or npv.",
        ),
        "weights": Flag(
            str,
            "NAME=W,...",
            "Weigh objectives, each over its base value: loss=0.5,voltage=0.5.",
            values.named_numbers,
        ),
    },
)
SEARCH = Panel(
    "Search",
    {
        "method": Flag(str, "NAME", "auto (default), or another that the command methods lists."),
        "settings": Flag(
            list[str],
            "NAME=VALUE",
            "Change a setting of the method. Repeat for several.",
            values.settings,
            "--set",
        ),
        "seed": Flag(int, "N", "For methods that draw random numbers. Default 0."),
        "time_limit": Flag(float, "S", "Stop then, with the best so far."),
    },
)
PROOF = Panel(
    "Proof",
    {
        "prove": Flag(bool, None, "Bound the loss of every plan, and so prove this one."),
        "gap": Flag(
            str, "X", "Stop at this gap: a share, or as in 0.1%. Default 0.01%.", values.share
        ),
    },
)
SCAN = Panel(
    "Search",
    {
        "method": Flag(
            str, "NAME", "auto (default), bisection, rule-base, [refined-]b-coefficients."
        ),
        "curve_points": Flag(int, "N", "Add each site's loss and THD at N sizes to the JSON."),
        "time_limit": SEARCH.flags["time_limit"],
    },
)
SCREEN = Panel("Screening", {key: DEVICES.flags[key] for key in ("screen", "screen_share")})
FRONT = Panel(
    "Front",
    {
        "objectives": Flag(str, "NAME,...", "Two or three. Default: loss,voltage.", values.labels),
        "points": Flag(int, "N", "At most so many plans. Default 500."),
        "reference": Flag(
            str,
            "NAME=X,...",
            "Of the hypervolume. Default: the values with no plan.",
            values.named_numbers,
        ),
    },
)
HOSTING = Panel(
    "Generator (here --v-max defaults to 1.05, and --v-min holds only if given)",
    {
        "pf": Flag(float, "PF", "1 (default), 0.9 supplying, or -0.9 absorbing."),
        "volt_var": Flag(bool, None, "Follow IEEE 1547's volt-var curve instead."),
        "max_step_pct": Flag(float, "PCT", "The most that any voltage may change when it trips."),
        "resource": Flag(
            str, "NAME", "In a year: solar (default), wind, dispatchable or constant."
        ),
        "phases": Flag(int, "N", "3 or 1. Default: all that each bus has."),
        "max_kw": Flag(float, "KW", "The largest to try. Default: 100 times the load."),
        **{key: DEVICES.flags[key] for key in ("buses", "forbidden_buses", "zone")},
    },
)
WORKERS = Panel(
    "Workers",
    {
        "workers": Flag(int, "N", "Processes. Default: one for each core."),
        "scheduler": Flag(str, "ADDRESS", "Run on this Dask cluster instead."),
    },
)
BATCH = Panel("Output", {"out": Flag(str, "FOLDER", "For the plans. Default: FOLDER-results.")})
COMPARE = Panel(
    "Comparison",
    {
        "methods": Flag(
            str, "A,B,...", "Each may carry settings: de:scheme=best/1.", values.labels
        ),
        "grid": Flag(
            list[str],
            "NAME=A,B,...",
            "Try each value of a setting. Repeat for several.",
            values.grid,
        ),
        "runs": Flag(int, "N", "Seeds for each method. Default 20."),
        "evaluations": Flag(int, "N", "The budget of every run. Default 10,000."),
        "tolerance": Flag(float, "X", "Success is within this share of the best. Default 0.0001."),
        "dispatch": Flag(bool, None, "Compare on the dispatch problem, not on placement."),
        **{key: SEARCH.flags[key] for key in ("settings", "seed", "time_limit")},
    },
)
IMPEDANCE = Panel(
    "Scan",
    {
        "at": Flag(str, "BUS,...", "Where. Default: buses with capacitance.", values.labels),
        "max_order": Flag(float, "N", "Default 50."),
    },
)
PLAN = Panel(
    "Plan",
    {
        "add": Flag(list[str], "BUS:KW[:KVAR]", "Inject this. Repeat for several."),
        "add_regulator": Flag(list[str], "FROM:TO:RATIO", "A tap changer; above 1 raises."),
        "add_capacitor": Flag(list[str], "BUS:KVAR", "A capacitor bank, rated at 1 p.u."),
        "plan": Flag(str, "FILE", "What place --json printed."),
    },
)
STRATEGIES = Panel(
    "Strategies (of a kind not named, the best found is shown)",
    {
        "transfer": Flag(list[str], "FROM:TO:PCT", "Move this share of a bus's real load."),
        "inject": Flag(list[str], "BUS:KVAR", "Inject reactive power."),
        "tap": Flag(list[str], "FROM:TO:RATIO", "Replace a branch's ratio; above 1 lowers."),
        "transfer_pct": Flag(float, "PCT", "What the best transfer moves. Default 15."),
    },
)
SHARED = (CONDITIONS, LIMITS, HARMONICS, READING)
STUDY = (DEVICES, OBJECTIVE, YEAR, MONEY, *SHARED)
OF_A_PLAN = Panel("Plan", {"resource": DEVICES.flags["resource"]})
STRESS = Panel("Growth", {"step": Flag(float, "X", "Between the table's load levels.")})
REPRODUCE = Panel("Search", {"runs": Flag(int, "N", "Seeds for each method that draws any.")})
OUTPUT = Panel(
    "Output",
    {
        "as_json": Flag(bool, None, "Print JSON, and nothing else.", spelling="--json"),
        "details": Flag(bool, None, "Add the long tables."),
        "report": Flag(str, "FILE", "Write a report, as one .html file."),
        "figure": Flag(str, "FILE", "Write the result's figures as .png, .svg or .pdf."),
        "figures": Flag(str, "NAME,...", "Only these figures. Default: all.", values.labels),
        "table": Flag(str, "FILE", "Write the result's tables as .csv, .xlsx, .md or .tex."),
    },
)

EXPORT = Panel(
    "Output",
    {
        "export": Flag(
            str, "FILE", "Write the plan as .dss, or in its feeder as .json, .m, .csv, .xlsx."
        )
    },
)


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


def _spelling(name: str, flag: Flag) -> str:
    return flag.spelling or "--" + name.replace("_", "-")


def add_flags(command: Callable[..., Any], panels: tuple[Panel, ...]) -> None:
    """Show Typer these flags in place of the command's **options."""
    parameters = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.kind is not parameter.VAR_KEYWORD
    ]
    for title, flags in panels:
        for name, flag in flags.items():
            option = typer.Option(
                _spelling(name, flag),
                metavar=flag.metavar,
                help=flag.help,
                rich_help_panel=title,
                show_default=False,
            )
            parameters.append(
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None,
                    annotation=Annotated[flag.kind | None, option],
                )
            )
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


def keywords(given: Mapping[str, Any], panels: tuple[Panel, ...]) -> dict[str, Any]:
    """What the user gave, in the form that the API takes."""
    flags = {name: flag for panel in panels for name, flag in panel.flags.items()}
    found = {}
    for name, value in given.items():
        flag = flags.get(name)
        if value is not None:
            found[name] = values.read(flag.read, value, _spelling(name, flag)) if flag else value
    return found
