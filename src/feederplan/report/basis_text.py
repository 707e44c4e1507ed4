"""The lines under an answer that say what it rests on."""

from collections.abc import Sequence

from feederplan.base.errors import some_of
from feederplan.report.basis import Basis, ControlMove
from feederplan.report.flow_result import FlowResult
from feederplan.report.result import Result
from feederplan.report.words import counted, listed


def band_text(basis: Basis) -> str:
    if basis.v_min_pu is None:
        return f"up to {basis.v_max_pu:g}"
    return f"{basis.v_min_pu:g} to {basis.v_max_pu:g}"


def voltage_text(before: FlowResult, after: FlowResult, basis: Basis) -> str:
    old, new = (f"{flow.v_min_pu:.3f} to {flow.v_max_pu:.3f}" for flow in (before, after))
    return f"{new} p.u. (was {old}; allowed {band_text(basis)})"


def regulators_text(flow: FlowResult, moves: Sequence[ControlMove]) -> str:
    settings = flow.control_settings or next((s.control_settings for s in flow.scenarios), ())
    if flow.controls == "held":
        return "and capacitors are held as the model settles" if settings else ""
    if not flow.controls or not any(setting.quantity == "tap" for setting in settings):
        return ""
    taps = [move for move in moves if move.quantity == "tap"]
    most = max((abs(move.steps) for move in taps), default=0)
    ends = [move.element for move in taps if move.at_end]
    said = f"move by up to {counted(most, 'tap')}" if most else "act, and none moves"
    said += " in the hours that stand for the year" * bool(flow.year)
    return f"{said}; " + (f"at the last tap: {some_of(ends)}" if ends else "none is at its end")


def capacitors_text(moves: Sequence[ControlMove]) -> str:
    banks = [move for move in moves if move.quantity == "steps"]
    ways = {"on": [m for m in banks if m.steps > 0], "off": [m for m in banks if m.steps < 0]}
    return "; ".join(
        f"switched {way}: {some_of(move.element for move in own)}"
        for way, own in ways.items()
        if own
    )


def bands_text(basis: Basis) -> str:
    if not (bands := basis.bands_past_limit):
        return ""
    low, high = min(band.low_pu for band in bands), max(band.high_pu for band in bands)
    names, their = some_of(band.regulator for band in bands), "its" if len(bands) == 1 else "their"
    return (
        f"{names} may leave {their} own output anywhere from {low:.3f} to {high:.3f} p.u., which "
        "reaches past the limit"
    )


def ratings_text(basis: Basis) -> str:
    if not (basis.rated_branches or basis.assumed_branches):
        return "no line is rated, so no current is limited (see --max-current-a)"
    said = []
    if count := basis.assumed_branches:
        lines = f"{counted(count, 'line')} that {'states' if count == 1 else 'state'}"
        said.append(f"{basis.assumed_rating_a:,g} A for the {lines} no rating")
    if count := basis.unrated_branches:
        said.append(f"no limit on the {counted(count, 'branch', 'branches')} with no rating")
    return listed(said)


def zone_text(result: Result) -> str:
    zone = result.study and result.study.zone
    return f"Only the sites and the loss behind {zone} count." if zone else ""
