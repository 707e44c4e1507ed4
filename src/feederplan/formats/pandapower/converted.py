"""A net in pandapower's own conversion to MATPOWER's form, under the options saved in it.

So taps, tap tables, temperatures and the T model are as it has them. A bus's label is its index.
"""

import inspect
import itertools
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from feederplan.base.errors import FeederError, FeederplanError, some_of
from feederplan.formats.pandapower.declared import DECLARED, OPTIONS

KILO = 1e3
RANGES = {"min_kw": "min_p_mw", "max_kw": "max_p_mw"}
RANGES |= {"min_kvar": "min_q_mvar", "max_kvar": "max_q_mvar"}
NO_RATING_A = 1e7  # converted cases carry 99,999 kA for "none"
_ENDS: dict[str, list[tuple[str | None, str | None]]] = {
    "line": [("from_bus", "to_bus")],
    "impedance": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", None), (None, "mv_bus"), (None, "lv_bus")],
    "xward": [("bus", None)],
    "switch": [("bus", "element")],
}
_ISOLATED = 4


class Link(NamedTuple):
    """A row of the converted branches, and the row of the net that it came from."""

    kind: str
    number: int
    row: dict[str, Any]
    at: int
    ends: tuple[str | None, ...]  # the columns that name its buses; None for an internal one
    labels: list[str]
    bus_rows: list[int]
    joined: list[bool]  # pandapower hangs an end that is switched off on a bus of its own
    in_service: bool


def number(row: Any, column: str) -> float | None:
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def kilo(row: Any, column: str) -> float | None:
    value = number(row, column)
    return None if value is None or abs(value) >= 1e8 else value * KILO


def load_class(row: Any) -> str:
    return next((row[key] for key in ("profile", "type") if isinstance(row.get(key), str)), "")


def keep_modelled_options(net: Any) -> None:
    saved, modelled = net.get(OPTIONS) or {}, DECLARED[OPTIONS].modelled.split()
    net[OPTIONS] = {key: value for key, value in saved.items() if key in modelled}


@contextmanager
def its_faults(name: str, function: str) -> Iterator[None]:
    try:
        yield
    except FeederplanError:
        raise
    except Exception as error:
        said = " ".join(str(error).split()).rstrip(".")
        raise FeederError(
            f"{name}: pandapower says: {said}. Check that {function} works."
        ) from None


def convert(net: Any) -> Any:
    """As `runpp` does before it solves."""
    from pandapower import runpp
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    keywords = inspect.signature(runpp).parameters.values()
    usual = {one.name: one.default for one in keywords if one.default is not one.empty}
    usual |= {"init": "flat", "numba": False, "lightsim2grid": False}
    _init_runpp_options(net, passed_parameters={}, **usual)
    return _pd2ppc(net)[0]


def limited_power(net: Any, kind: str, power: str) -> Any:
    """The column `power` of gens or sgens within their limits."""
    limits = net[kind].reindex(columns=[f"min_{power}", f"max_{power}"]).astype(float)
    if power == "q_mvar":
        limits.update(capability_limits(net, kind))
    return net[kind][power].clip(limits[f"min_{power}"], limits[f"max_{power}"])


def capability_limits(net: Any, kind: str) -> Any:
    """min_q_mvar and max_q_mvar of those that follow a curve."""
    from pandapower.build_bus import _calculate_qmin_qmax_from_q_capability_characteristics as find

    found = find(net, kind) if "q_capability_characteristic" in net and len(net[kind]) else None
    return net[kind].iloc[:0, :0] if found is None else found[["min_q_mvar", "max_q_mvar"]]


class Converted:
    def __init__(self, net: Any, ppc: Any, name: str) -> None:
        from pandapower.pypower import idx_brch, idx_bus

        self.net, self.name, self.of_branch, self.of_bus = net, name, idx_brch, idx_bus
        self.buses, self.branches = ppc["bus"].real, ppc["branch"].real
        self.base_mva, self.options = float(ppc["baseMVA"]), net._options
        self.row_of = {str(bus): int(net._pd2ppc_lookups["bus"][bus]) for bus in net.bus.index}
        self._is_live = self.buses[:, idx_bus.BUS_TYPE] != _ISOLATED
        self.base_kv = {
            str(bus): float(row["vn_kv"])
            for bus, row in net.bus.sort_index().to_dict("index").items()
            if row["in_service"] and self._is_live[self.row_of[str(bus)]]
        }
        # Closed switches join buses into one row, which the first of them stands for.
        self.first_bus = {self.row_of[bus]: bus for bus in reversed(self.base_kv)}

    def rows(self, kind: str) -> Iterator[tuple[str, str, Any]]:
        """Each element in service at a live bus: its name, its bus and its columns."""
        for index, row in self.net[kind].to_dict("index").items():
            if row["in_service"] and (bus := str(int(row["bus"]))) in self.base_kv:
                yield f"{kind} {index}", bus, row

    def links(self) -> Iterator[Link]:
        net, column = self.net, self.of_branch
        for kind, (first, stop) in net._pd2ppc_lookups["branch"].items():
            table = net[kind][net._impedance_bb_switches] if kind == "switch" else net[kind]
            sides = itertools.product(_ENDS[kind], table.to_dict("index").items())
            for at, (ends, (index, row)) in zip(range(first, stop), sides, strict=True):
                rows = self.branches[at, [column.F_BUS, column.T_BUS]].astype(int).tolist()
                labels = [str(int(row[end])) if end else f"{kind} {index}" for end in ends]
                joined = [self.row_of.get(bus, r) == r for bus, r in zip(labels, rows, strict=True)]
                is_on = bool(self.branches[at, column.BR_STATUS] and self._is_live[rows].all())
                yield Link(kind, index, row, at, ends, labels, rows, joined, is_on)

    def couplers(self) -> Iterator[tuple[int, str, str, bool, float | None]]:
        """Bus-to-bus switches with no impedance: index, buses, whether closed, and rating.

        One that closes a ring of them counts as open.
        """
        group = {bus: {bus} for bus in self.base_kv}
        for index, row in self.net.switch.to_dict("index").items():
            one, other = str(int(row["bus"])), str(int(row["element"]))
            is_ideal = not (row["closed"] and (number(row, "z_ohm") or 0) > 0)
            if row["et"] == "b" and is_ideal and one != other and {one, other} <= group.keys():
                closed = bool(row["closed"]) and group[one] is not group[other]
                if closed:
                    group[one].update(group[other])
                    group.update(dict.fromkeys(group[other], group[one]))
                yield index, one, other, closed, _real_rating(kilo(row, "in_ka"))

    def ratings_a(self, link: Link) -> tuple[float | None, float | None]:
        """At each end."""
        row, count = link.row, (number(link.row, "parallel") or 1) * (number(link.row, "df") or 1)
        if not link.kind.startswith("trafo"):
            stated = kilo(row, {"line": "max_i_ka", "switch": "in_ka"}.get(link.kind, ""))
            return (_real_rating(stated and stated * count),) * 2
        by_power, found = self.options["trafo_loading"] == "power", []
        for end, at in zip(link.ends, link.bus_rows, strict=True):
            side = str(end or next(filter(None, link.ends)))[:2]
            kva = KILO * count * row["sn_mva" if link.kind == "trafo" else f"sn_{side}_mva"]
            kv = (
                row[f"vn_{side}_kv"]
                if end and not by_power
                else self.buses[at, self.of_bus.BASE_KV]
            )
            # A winding is judged at its terminal, so the star point gets a rating that never binds.
            found.append(float(kva / (math.sqrt(3) * kv)) * (1 if end else 3))
        return (found[0], found[1]) if min(found) < NO_RATING_A else (None, None)

    def fault_level(self, bus: str) -> dict[str, float | None]:
        """The keywords of a `Source`. External grids at one bus act in parallel."""
        grids = [row for _, at, row in self.rows("ext_grid") if self.row_of[at] == self.row_of[bus]]
        levels = [(number(row, "s_sc_max_mva"), number(row, "rx_max")) for row in grids]
        stated = [(mva, ratio) for mva, ratio in levels if mva]
        if len(stated) < 2 or any(ratio is None for _, ratio in stated):
            ratios = (ratio for _, ratio in levels if ratio is not None)
            total_mva = sum(mva for mva, _ in stated)
            return {"short_circuit_mva": total_mva or None, "r_over_x": next(ratios, None)}
        total = sum(
            mva * complex(ratio or 0, 1) / math.hypot(ratio or 0, 1) for mva, ratio in stated
        )
        return {"short_circuit_mva": abs(total), "r_over_x": total.real / total.imag}

    def coordinates(self) -> Iterator[tuple[str, tuple[float, float]]]:
        for bus, geo in self.net.bus.get("geo", {}).items():
            try:
                x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
                if str(bus) in self.base_kv and np.isfinite([x, y]).all():
                    yield str(bus), (float(x), float(y))
            except (TypeError, ValueError, KeyError):
                continue

    def notes(self) -> Iterator[str]:
        net, name = self.net, self.name
        on = net.bus.index[net.bus.in_service]
        if dead := [bus for bus in on if str(bus) not in self.base_kv]:
            yield f"{name}: no source reaches buses {some_of(dead)}. They are left out."
        for kind in ("trafo", "trafo3w"):
            taps = net[kind].reindex(columns=["tap_pos", "tap_neutral", "tap_changer_type"])
            is_moved = ((taps.tap_pos - taps.tap_neutral).abs() > 0) & net[kind].in_service
            is_moved &= ~net[kind].reindex(columns=["tap_dependency_table"]).isin([True]).any(
                axis=1
            )
            has_type = taps.tap_changer_type.isin(["Ratio", "Symmetrical", "Ideal"])
            if len(idle := taps.index[is_moved & ~has_type]):
                yield (
                    f"{name}: as in pandapower, the tap_pos of {kind} {some_of(idle)} has no "
                    'effect. Set its tap_changer_type to "Ratio" if it should.'
                )
        if weak := list(self._weak_switches()):
            yield (
                f"{name}: switch {some_of(weak)} has an in_ka below its line's rating, and only "
                "the line's is a limit. Lower its max_i_ka to hold both."
            )

    def _weak_switches(self) -> Iterator[int]:
        lines = self.net.line
        for index, row in self.net.switch.to_dict("index").items():
            if row["et"] == "l" and row["closed"] and (in_ka := number(row, "in_ka")):
                line = lines.loc[row["element"]]
                if (
                    line.in_service
                    and in_ka < (number(line, "max_i_ka") or 0) * line.df * line.parallel
                ):
                    yield index


def _real_rating(rating_a: float | None) -> float | None:
    return rating_a if rating_a and rating_a < NO_RATING_A else None
