"""Which figures each kind of result has, and how they are saved."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feederplan.analysis.results import FlowResult, Result
from feederplan.base.errors import OptionError, near_miss
from feederplan.formats.loading import PathLike
from feederplan.formats.writing import check_suffix, write_whole
from feederplan.report.figures import of_flows, of_operation, of_searches
from feederplan.report.figures.of_flows import Flows
from feederplan.report.figures.one_line import Colouring, loading_by_bus, one_line
from feederplan.report.figures.style import Picture, styled

SUFFIXES = (".png", ".svg", ".pdf")


class Entry(NamedTuple):
    name: str
    caption: str
    draw: Callable[[], Picture]


def figures(result: Result, names: Sequence[str] | None = None) -> dict[str, Picture]:
    """A result's figures by name, the main one first, as Matplotlib figures."""
    known = {entry.name: entry for entry in entries(result)}
    wanted = list(known) if names is None else [names] if isinstance(names, str) else names
    for name in (name for name in wanted if name not in known):
        raise OptionError(
            f'This result has no figure "{name}".{near_miss(name, known)} '
            f"It has {', '.join(known) or 'none'}."
        )
    with styled():
        return {name: known[name].draw() for name in wanted}


def write_figures(result: Result, path: PathLike, names: Sequence[str] | None = None) -> list[Path]:
    """In the format of the suffix: the first to `path`, and each other to NAME-KEY beside it."""
    path = check_suffix(path, SUFFIXES)
    files = {
        path.with_stem(f"{path.stem}-{name}") if index else path: figure.as_bytes(
            path.suffix[1:].lower()
        )
        for index, (name, figure) in enumerate(figures(result, names).items())
    }
    if not files:
        raise OptionError("This result has nothing to draw. Leave out --figure.")
    write_whole(files)
    return list(files)


def entries(result: Result) -> list[Entry]:
    return list(_BY_KIND[type(result).__name__](result))


def _flows(before: FlowResult | None, after: FlowResult) -> Flows:
    assert after._conditions
    conditions = after._conditions
    return Flows(conditions.feeder, conditions.study.limits, before, after, after._units)


def _thd_limits(flow: FlowResult) -> set[float]:
    checks = flow._conditions.checks if flow._conditions else ()
    return {bound for check in checks if check.name == "thd" for bound in check.bound.tolist()}


def _of_flows(flows: Flows) -> Iterator[Entry]:
    feeder, limits, before, after, units = flows

    def drawn(values: Callable[[], Any], title: str, *lines: float, **how: bool) -> Any:
        return lambda: one_line(
            feeder, Colouring(np.array(values(), float), title, lines, **how), units
        )

    plan = " with the plan" * bool(before or units)
    lowest = "lowest phase" if after.solver == "multiphase" else "voltage"
    voltages = drawn(
        lambda: [b.v_pu or np.nan for b in after.buses],
        f"{lowest} (p.u.)",
        limits.v_min_pu,
        limits.v_max_pu,
    )
    yield Entry("feeder", f"Voltage along the feeder{plan}{flows.when}", voltages)
    if any(branch.loading_pct is not None for branch in after.branches):
        loading = drawn(
            partial(loading_by_bus, feeder, after),
            "current (% of rating)",
            limits.max_loading_pct,
            of_lines=True,
        )
        yield Entry("feeder-loading", f"Loading{plan}{flows.when}", loading)
    if after.thd_max_pct is not None:
        thd = drawn(lambda: [bus.thd_pct for bus in after.buses], "THD (%)", *_thd_limits(after))
        yield Entry("feeder-thd", f"Harmonic distortion{plan}{flows.when}", thd)
    yield Entry("voltage", "Voltage by bus", partial(of_flows.voltage_by_bus, flows))
    yield Entry("distance", "Voltage by distance", partial(of_flows.voltage_by_distance, flows))
    yield Entry("branches", "Loss and current by branch", partial(of_flows.branches, flows))
    if after.year:
        yield Entry("year", "The whole period", partial(of_flows.year, flows))


def _of_plan(result: Any) -> Iterator[Entry]:
    yield from _of_flows(_flows(result.before, result.after))
    if type(result).__name__ == "PlaceResult" and result.history:
        yield Entry("convergence", "The best plan so far", partial(of_searches.history, result))


def _of_scan(result: Any) -> Iterator[Entry]:
    if any(site.unit for site in result.buses):
        yield Entry("sites", "The best sites", partial(of_searches.sites, result))
    if any(site.curve for site in result.buses):
        curves = partial(of_searches.size_curves, result, _thd_limits(result.before))
        yield Entry("size", "The best sites, against size", curves)


def _of_hosting(result: Any) -> Iterator[Entry]:
    feeder = _flows(None, result.before).feeder
    values = np.full(len(feeder.buses), np.nan)
    np.fmax.at(
        values,
        [feeder.position(b.bus) for b in result.buses],
        [b.capacity_kw for b in result.buses],
    )
    colouring = Colouring(values, "hosting capacity (kW)", is_logarithmic=True)
    yield Entry(
        "feeder", "Hosting capacity of each bus alone", partial(one_line, feeder, colouring)
    )


def _of_comparison(result: Any) -> Iterator[Entry]:
    if any(run.feasible for run in result.runs):
        yield Entry("runs", "Every feasible run", partial(of_searches.runs, result))
        yield Entry("convergence", "Convergence", partial(of_searches.convergence, result))
    if result.buses:
        yield Entry(
            "buses", "How often each bus is chosen", partial(of_searches.bus_frequency, result)
        )


def _bars(name: str, title: str, pairs: Sequence[tuple[str, float]]) -> list[Entry]:
    draw = partial(of_operation.ranked, [key for key, _ in pairs], [v for _, v in pairs], title)
    return [Entry(name, title.partition(" (")[0].capitalize(), draw)] if pairs else []


def _of_batch(result: Any) -> list[Entry]:
    title = of_searches.AXES[result.objective_name]
    pairs = [(one.feeder, one.gain) for one in result.feeders if one.gain is not None]
    return _bars("feeders", "gain in " * (result.objective_name != "npv") + title, pairs)


_BY_KIND: dict[str, Callable[[Any], Any]] = {
    "FlowResult": lambda result: _of_flows(_flows(None, result)),
    "PlaceResult": _of_plan,
    "DispatchResult": _of_plan,
    "ScanResult": _of_scan,
    "HostingResult": _of_hosting,
    "CompareResult": _of_comparison,
    "BatchResult": _of_batch,
    "ParetoResult": lambda r: (
        [Entry("front", "The front", partial(of_searches.front, r))] * bool(r.front)
    ),
    "StressResult": lambda r: [
        Entry("stress", "As the load grows", partial(of_operation.stress, r, r.study.limits))
    ],
    "ImpedanceResult": lambda r: [
        Entry("impedance", "Impedance scan", partial(of_operation.impedance, r))
    ],
    "StrategiesResult": lambda r: _bars(
        "strategies", "loss saved (kW)", [(s.description, s.saved_kw) for s in r.strategies]
    ),
    "ScreenResult": lambda r: _bars(
        "buses", "suitability (score)", [(b.bus, b.score) for b in r.buses]
    ),
    "ReproduceResult": lambda _: [],
}
