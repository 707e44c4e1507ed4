"""Results as the page takes them."""

from dataclasses import asdict
from typing import Any

import feederplan as fp
from feederplan.report.words import Table, parts_of


def feeder_view(feeder: fp.Feeder) -> dict[str, Any]:
    levels = ", ".join(f"{kv:g}" for kv in sorted({round(kv, 3) for kv in feeder.base_kv})[::-1])
    sources = ", ".join(source.bus for source in feeder.sources[:5])
    return {
        "name": feeder.name,
        "summary": f"{feeder.name}: {len(feeder.buses):,} buses"
        + f" at {levels} kV" * feeder.kv_known
        + f", {feeder.load_kw:,.0f} kW of load, supplied at bus {sources}.",
        "notes": feeder.notes,
        "load_kw": feeder.load_kw,
        "diagram": asdict(fp.diagram(feeder)),
    }


def flow_view(flow: fp.FlowResult) -> dict[str, Any]:
    loadings = [(b.from_bus, b.to_bus, b.loading_pct) for b in flow.branches if b.loading_pct]
    return {
        "loss_kw": flow.loss_kw,
        "loss_kwh": flow.year and flow.year.loss_kwh,
        "v_min_pu": flow.v_min_pu,
        "v_max_pu": flow.v_max_pu,
        "thd_max_pct": flow.thd_max_pct,
        "broken": len({(one.limit, one.place) for one in flow.violations}),
        "v_pu": [round(bus.v_pu, 5) for bus in flow.buses],
        "thd_pct": None if flow.thd_max_pct is None else [bus.thd_pct for bus in flow.buses],
        "loading_pct": loadings or None,
    }


def _as_sentence(part: str) -> str:
    text = " ".join(part.split("\n"))
    return f"{text[:-1]}." if text.endswith(":") else text


def result_view(result: Any) -> dict[str, Any]:
    """The words are those of the command line, without its tables."""
    parts = parts_of(fp.describe(result))
    facts = [part.rows for part in parts if isinstance(part, Table) and not part.has_header]
    view = {
        "words": [_as_sentence(part) for part in parts if not isinstance(part, Table)],
        "facts": [row for rows in facts for row in rows],
        "notes": getattr(result, "after", result.before).warnings,
        "before": flow_view(result.before),
    }
    if isinstance(result, fp.HostingResult):
        return view | {"capacities": [asdict(bus) for bus in result.buses]}
    view["units"] = [unit.to_dict() for unit in result.units]
    if isinstance(result, fp.PlaceResult):
        return view | {"after": flow_view(result.after)}
    front = [
        {"values": point.values, "units": [unit.to_dict() for unit in point.units]}
        for point in result.front
    ]
    return view | {"front": front, "choice": result.choice and result.front.index(result.choice)}
