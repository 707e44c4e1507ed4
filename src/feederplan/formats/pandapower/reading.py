"""Builds a feeder from a pandapower net, with the meaning that `runpp` gives it.

Lines and transformers come from pandapower's own conversion to MATPOWER's form, so taps, tap
tables and the T model are as it has them. A bus's label is its index.
"""

import copy
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederplan.base.errors import FeederError, some_of
from feederplan.formats.pandapower.controllers import read_controllers
from feederplan.formats.pandapower.files import quiet_pandapower
from feederplan.network.elements import Branch, ExistingGenerator, Load, Shunt, Source
from feederplan.network.feeder import Feeder, TappedFeeder

_KILO = 1e3
_ENDS: dict[str, list[tuple[str | None, str | None]]] = {
    "line": [("from_bus", "to_bus")],
    "impedance": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", None), (None, "mv_bus"), (None, "lv_bus")],
    "switch": [("bus", "element")],
}
_MODELLED = {*_ENDS, "load", "sgen", "gen", "ext_grid", "storage", "shunt", "ward"}
RANGES = {"min_kw": "min_p_mw", "max_kw": "max_p_mw"}
RANGES |= {"min_kvar": "min_q_mvar", "max_kvar": "max_q_mvar"}
_ISOLATED = 4
_NO_RATING_A = 1e7  # converted cases carry 99,999 kA for "none"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class PandapowerFeeder(TappedFeeder):
    """It keeps a copy of its net, so that an export loses nothing."""

    net: Any = None


def read_pandapower(given: Any, *, name: str) -> Feeder:
    with quiet_pandapower():
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc

        kept, net = copy.deepcopy(given), copy.deepcopy(given)
        _refuse_unmodelled(net, name)
        try:
            to_ppc(net, init="flat", mode="pf")  # sets the options, but drops what is switched off
            ppc = _pd2ppc(net)[0]
        except Exception as error:
            raise FeederError(
                f"{name}: pandapower says: {error}. Check that runpp works."
            ) from None
        case = _Case(net, ppc, name)
        branches, shunts = case.branches_and_shunts()
        sources = list(case.sources())
        tap_changers, unmodelled = read_controllers(net, case.branch_at)
        return PandapowerFeeder(
            net=kept,
            tap_changers=tuple(tap_changers),
            unmodelled=tuple(unmodelled),
            name=name,
            buses=case.base_kv,
            base_kv=case.base_kv.values(),
            internal_buses=[bus for bus in case.base_kv if not bus.lstrip("-").isdigit()],
            branches=branches,
            shunts=shunts,
            sources=sources,
            loads=case.loads(),
            generators=case.generators({source.bus for source in sources}),
            coordinates=dict(case.coordinates()),
            notes=case.notes(),
        )


def _refuse_unmodelled(net: Any, name: str) -> None:
    faults = []
    for kind, table in net.items():
        columns = [str(column) for column in getattr(table, "columns", ())]
        is_element = "in_service" in columns and any("bus" in column for column in columns)
        if is_element and kind not in _MODELLED and len(on := table.index[table.in_service]):
            faults.append(
                f"{name}: {kind} {some_of(on)} cannot be modelled. Take it out of service, or "
                "put a load or an sgen in its place."
            )
    if faults:
        raise FeederError(*faults)


def _number(row: Any, column: str) -> float | None:
    value = row.get(column)
    return float(value) if value is not None and math.isfinite(value) else None


def _kilo(row: Any, column: str) -> float | None:
    value = _number(row, column)
    return None if value is None or abs(value) >= 1e8 else value * _KILO


class _Case:
    def __init__(self, net: Any, ppc: Any, name: str) -> None:
        from pandapower.pypower import idx_brch, idx_bus

        self._net, self._name, self._column, self._of_bus = net, name, idx_brch, idx_bus
        self._buses, self._mva = ppc["bus"].real, float(ppc["baseMVA"])
        self._branches = ppc["branch"].real
        self._row_of = {bus: int(net._pd2ppc_lookups["bus"][bus]) for bus in net.bus.index}
        self._is_live = self._buses[:, idx_bus.BUS_TYPE] != _ISOLATED
        self.branch_at: dict[tuple[str, int, str], int] = {}  # by a transformer's index and side
        self.base_kv = {
            str(bus): float(row.vn_kv)
            for bus, row in net.bus.sort_index().iterrows()
            if row.in_service and self._is_live[self._row_of[bus]]
        }

    def _rows(self, kind: str) -> Iterator[tuple[str, str, Any]]:
        """Each element in service at a live bus: its origin, its bus and its columns."""
        for index, row in self._net[kind].to_dict("index").items():
            if row["in_service"] and str(row["bus"]) in self.base_kv:
                yield f"{self._name}, {kind} {index}", str(row["bus"]), row

    def sources(self) -> Iterator[Source]:
        slack = (found for found in self._rows("gen") if found[2].get("slack"))
        for origin, bus, row in {f[1]: f for f in (*slack, *self._rows("ext_grid"))}.values():
            yield Source(
                bus=bus,
                v_pu=row["vm_pu"],
                angle_deg=_number(row, "va_degree") or 0.0,
                min_kw=_kilo(row, "min_p_mw"),
                max_kw=_kilo(row, "max_p_mw"),
                origin=origin,
            )

    def loads(self) -> Iterator[Load]:
        for origin, bus, row in self._rows("load"):
            drawn = complex(row["p_mw"], row["q_mvar"]) * row["scaling"] * _KILO
            real, reactive = (
                tuple((_number(row, f"const_{kind}_{part}_percent") or 0) / 100 for kind in "iz")
                for part in "pq"
            )
            classes = [row[key] for key in ("profile", "type") if isinstance(row.get(key), str)]
            parts = [(drawn.real, real), (1j * drawn.imag, reactive)]
            for power, (current, impedance) in [(drawn, real)] if real == reactive else parts:
                yield Load(
                    bus=bus,
                    p_kw=power.real,
                    q_kvar=power.imag,
                    current_share=current,
                    impedance_share=impedance,
                    load_class=classes[0] if classes else "",
                    origin=origin,
                )
        for origin, bus, row in self._rows("ward"):
            p_kw, q_kvar = row["ps_mw"] * _KILO, row["qs_mvar"] * _KILO
            yield Load(bus=bus, p_kw=p_kw, q_kvar=q_kvar, origin=origin)

    def generators(self, sources: set[str]) -> Iterator[ExistingGenerator]:
        for kind, sign in (("sgen", 1), ("storage", -1), ("gen", 1)):
            for origin, bus, row in self._rows(kind):
                scale, holds = sign * row["scaling"] * _KILO, kind == "gen"
                if not (holds and row.get("slack")):
                    yield ExistingGenerator(
                        bus=bus,
                        p_kw=row["p_mw"] * scale,
                        q_kvar=0.0 if holds else row["q_mvar"] * scale,
                        v_pu=row["vm_pu"] if holds and bus not in sources else None,
                        origin=origin,
                        **{key: _kilo(row, end) for key, end in RANGES.items() if sign > 0},
                    )

    def branches_and_shunts(self) -> tuple[list[Branch], list[Shunt]]:
        net, branches, shunts = self._net, list(self._couplers()), list[Shunt]()
        for kind, (first, stop) in net._pd2ppc_lookups["branch"].items():
            table = net[kind][net._impedance_bb_switches] if kind == "switch" else net[kind]
            sides = itertools.product(_ENDS.get(kind, ()), table.to_dict("index").items())
            converted = self._branches[first:stop]
            for values, (ends, (index, row)) in zip(converted, sides, strict=False):
                for element in self._branch(kind, index, row, ends, values):
                    if isinstance(element, Branch):
                        for end in filter(None, ends if element.closed else ()):
                            self.branch_at[kind, index, end[:2]] = len(branches)
                        branches.append(element)
                    else:
                        shunts.append(element)
        one_bus_of = {self._row_of[int(bus)]: bus for bus in self.base_kv if bus.isdigit()}
        for at, bus in one_bus_of.items():
            drawn_kw, q_kvar = self._buses[at, [self._of_bus.GS, self._of_bus.BS]] * _KILO
            if drawn_kw or q_kvar:
                shunts.append(Shunt(bus=bus, q_kvar=float(q_kvar), drawn_kw=float(drawn_kw)))
        return branches, shunts

    def _couplers(self) -> Iterator[Branch]:
        """Bus-to-bus switches with no impedance. One that closes a ring of them counts as open."""
        group = {bus: {bus} for bus in self.base_kv}
        for index, row in self._net.switch.to_dict("index").items():
            one, other = str(row["bus"]), str(row["element"])
            is_ideal = not (row["closed"] and (_number(row, "z_ohm") or 0) > 0)
            if row["et"] == "b" and is_ideal and one != other and {one, other} <= group.keys():
                closed = bool(row["closed"]) and group[one] is not group[other]
                if closed:
                    group[one].update(group[other])
                    group.update(dict.fromkeys(group[other], group[one]))
                origin = f"{self._name}, switch {index}"
                yield Branch(
                    from_bus=one, to_bus=other, r_ohm=0, x_ohm=0, closed=closed, origin=origin
                )

    def _branch(
        self, kind: str, index: int, row: Any, ends: tuple[str | None, ...], values: Any
    ) -> Iterator[Branch | Shunt]:
        at, origin = self._column, f"{self._name}, {kind} {index}"
        rows = values[[at.F_BUS, at.T_BUS]].astype(int).tolist()
        labels = [str(row[end]) if end else f"{kind} {index}" for end in ends]
        in_service = bool(values[at.BR_STATUS]) and self._is_live[rows].all()
        if None in ends and in_service:
            star = ends.index(None)
            self.base_kv[labels[star]] = float(self._buses[rows[star], self._of_bus.BASE_KV])
        # pandapower hangs an end that is switched off on a bus of its own.
        joined = [not end or self._row_of[row[end]] == r for end, r in zip(ends, rows, strict=True)]
        if in_service and values[[at.BR_R_ASYM, at.BR_X_ASYM, at.BR_G_ASYM, at.BR_B_ASYM]].any():
            raise FeederError(f"{origin} is not the same from both ends. Make it symmetric.")
        z, y = complex(*values[[at.BR_R, at.BR_X]]), complex(*values[[at.BR_G, at.BR_B]])
        ratio, gains = float(values[at.TAP]) or 1.0, (1 / (float(values[at.TAP]) or 1.0) ** 2, 1.0)
        is_closed = in_service and all(joined)
        if in_service and any(joined) and y:
            # Iron loss, or all that an open-ended line draws through its own charging.
            drawn = complex(y.real / 2) if is_closed else y / 2 + 1 / (z + 2 / y)
            for label, gain, is_joined in zip(labels, gains, joined, strict=True):
                if is_joined and drawn:
                    kva = drawn * gain * self._mva * _KILO
                    yield Shunt(bus=label, lost_kw=kva.real, q_kvar=kva.imag, origin=origin)
        if set(labels) <= self.base_kv.keys() and labels[0] != labels[1]:
            kv = self.base_kv[labels[1]]
            base_ohm = kv**2 / self._mva
            yield Branch(
                from_bus=labels[0],
                to_bus=labels[1],
                r_ohm=z.real * base_ohm,
                x_ohm=z.imag * base_ohm,
                b_us=y.imag / base_ohm * 1e6,
                ratio=ratio if kind.startswith("trafo") else None,
                shift_deg=float(values[at.SHIFT]),
                rating_a=_rating_a(kind, row, ends, kv),
                closed=bool(is_closed),
                length_km=_number(row, "length_km"),
                origin=origin,
            )

    def coordinates(self) -> Iterator[tuple[str, tuple[float, float]]]:
        for bus, geo in self._net.bus.get("geo", {}).items():
            try:
                x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
                if str(bus) in self.base_kv and np.isfinite([x, y]).all():
                    yield str(bus), (float(x), float(y))
            except (TypeError, ValueError, KeyError):
                continue

    def notes(self) -> Iterator[str]:
        buses = self._net.bus
        if dead := [bus for bus in buses.index[buses.in_service] if str(bus) not in self.base_kv]:
            yield f"{self._name}: no source reaches buses {some_of(dead)}. They are left out."


def _rating_a(kind: str, row: Any, ends: tuple[str | None, ...], kv: float) -> float | None:
    rating_a, count = 0.0, (_number(row, "parallel") or 1) * (_number(row, "df") or 1)
    if kind in ("line", "switch"):
        rating_a = _KILO * (_number(row, "max_i_ka") or _number(row, "in_ka") or 0)
    elif kind == "trafo":
        rating_a = _KILO * row["sn_mva"] / (math.sqrt(3) * row["vn_lv_kv"])
    elif kind == "trafo3w":
        rating_a = _KILO * row[f"sn_{str(ends[0] or ends[1])[:2]}_mva"] / (math.sqrt(3) * kv)
    return rating_a * count if 0 < rating_a < _NO_RATING_A else None
