"""A net's tap controllers, with the meaning that `runpp(net, run_control=True)` gives them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from feederplan.network.controls import TapChanger

_KINDS = ("DiscreteTapControl", "ContinuousTapControl")
_SIDES = ("hv", "mv", "lv")


def read_controllers(
    net: Any, branch_at: Mapping[tuple[str, int, str], int]
) -> tuple[list[TapChanger], list[str]]:
    """Those that we can run, and a few words on each of the rest.

    `branch_at` gives the closed branch of each transformer's table, index and side.
    """
    found: dict[str, TapChanger] = {}
    unmodelled = []
    for number, row in net["controller"].iterrows() if len(net.get("controller", ())) else ():
        control, kind = row["object"], type(row["object"]).__name__
        if not row["in_service"]:
            continue
        if kind not in _KINDS:
            unmodelled.append(f"controller {number} (a {kind})")
            continue
        for at, index in enumerate(np.atleast_1d(control.element_index).tolist()):
            name = f"{control.element} {index}"
            if not any((control.element, index, side) in branch_at for side in _SIDES):
                continue  # out of service, or fed by no source
            taps = net[control.element].loc[index]
            reasons = [*_obstacles(taps), *["a second controller"] * (name in found)]
            if reasons:
                unmodelled.append(f"controller {number} ({name} has {reasons[0]})")
            elif (control.element, index, taps["tap_side"]) in branch_at:
                branch = branch_at[control.element, index, taps["tap_side"]]
                level = float(np.max(row["level"]))
                found[name] = _tap_changer(net, control, at, taps, name, branch, level)
    fixed = set(map(str, net.ext_grid.bus[net.ext_grid.in_service]))
    return [one for one in found.values() if one.bus not in fixed], unmodelled


def _is_set(value: Any) -> bool:
    return isinstance(value, bool | int | float | np.number | np.bool_) and abs(float(value)) > 0


def _obstacles(taps: Any) -> Iterator[str]:
    ends = [taps.get(key) for key in ("tap_min", "tap_max", "tap_neutral")]
    is_whole = all(isinstance(end, int | float | np.number) and math.isfinite(end) for end in ends)
    if not (is_whole and _is_set(taps.get("tap_step_percent")) and taps["tap_side"] in _SIDES):
        yield "no tap_side, tap_min, tap_max, tap_neutral or tap_step_percent"
    if str(taps.get("tap_changer_type")) not in ("Ratio", "Symmetrical"):
        yield 'no tap_changer_type "Ratio"'
    for key in ("tap_step_degree", "tap_dependency_table", "tap_at_star_point"):
        if _is_set(taps.get(key)):
            yield key


def ratio_of(taps: Any, position: float) -> float:
    return float(1 + (position - taps["tap_neutral"]) * taps["tap_step_percent"] / 100)


def position_of(taps: Any, ratio: float) -> float:
    return round(float(taps["tap_neutral"] + (ratio - 1) * 100 / taps["tap_step_percent"]), 8)


def _tap_changer(
    net: Any, control: Any, at: int, taps: Any, name: str, branch: int, level: float
) -> TapChanger:
    def own(key: str) -> Any:
        values = np.atleast_1d(getattr(control, key))
        return values[min(at, len(values) - 1)]

    side = str(own("side"))
    rise, set_pu = (-1.0 if taps["tap_side"] == "hv" else 1.0) * (-1 if side == "hv" else 1), None
    least, most = sorted(ratio_of(taps, taps[end]) for end in ("tap_min", "tap_max"))
    if type(control).__name__ == _KINDS[0]:
        low, high = float(own("vm_lower_pu")), float(own("vm_upper_pu"))
    else:
        set_pu, far = float(own("vm_set_pu")), "mv" if side == "mv" else "lv"
        low, high = set_pu / (1 + own("tol")), set_pu / (1 - own("tol"))
        rated_pu = {s: taps[f"vn_{s}_kv"] / net.bus.vn_kv[taps[f"{s}_bus"]] for s in ("hv", far)}
        rise *= float(rated_pu[far] / rated_pu["hv"])
        least, most = (least, most) if control.check_tap_bounds else (0.5, 2.0)
    position = taps["tap_pos"] if math.isfinite(taps["tap_pos"]) else taps["tap_neutral"]
    return TapChanger(
        name=name,
        branch=branch,
        is_at_to_bus=taps["tap_side"] != "hv",
        bus=str(taps[f"{side}_bus"]),
        low_pu=float(low),
        high_pu=float(high),
        set_pu=set_pu,
        rise_per_ratio=rise,
        level=level,
        tap=ratio_of(taps, position),
        least_tap=least,
        most_tap=most,
        tap_step=abs(float(taps["tap_step_percent"])) / 100,
    )
