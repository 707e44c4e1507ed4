"""The elements of a balanced feeder, from a converted net."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederplan.base.errors import FeederError, some_of
from feederplan.formats.pandapower.controllers import read_controllers
from feederplan.formats.pandapower.converted import (
    KILO,
    RANGES,
    Converted,
    Link,
    capability_limits,
    convert,
    its_faults,
    kilo,
    limited_power,
    load_class,
    number,
)
from feederplan.network.elements import Branch, ExistingGenerator, Load, Shunt, Source
from feederplan.network.feeder import Feeder, TappedFeeder
from feederplan.network.validation import RATIO_RANGE

_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_SHARES = ("const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class PandapowerFeeder(TappedFeeder):
    """It keeps a copy of its net, so that an export loses nothing."""

    net: Any = None

    @property
    def stays_at_reactive_limits(self) -> bool:
        """Its own option means what it does in runpp, which never lets a generator off a limit."""
        return bool(self.net.user_pf_options.get("enforce_q_lims"))


def balanced_feeder_of(net: Any, name: str, kept: Any, notes: Sequence[str]) -> Feeder:
    """`net` is spent."""
    with its_faults(name, "runpp"):
        case = _Case(net, convert(net), name)
        case.apply_limits()
    branches, shunts = case.branches_and_shunts()
    sources = list(case.sources())
    loads, generators = list(case.loads()), list(case.generators(sources))
    if case.faults:
        raise FeederError(*dict.fromkeys(case.faults))
    with its_faults(name, "run_control"):
        tap_changers, unmodelled = read_controllers(net, case.branch_at)
    return PandapowerFeeder(
        net=kept,
        tap_changers=tuple(tap_changers),
        unmodelled=tuple(unmodelled),
        name=name,
        buses=case.base_kv,
        base_kv=case.base_kv.values(),
        internal_buses=case.internal_row,
        branches=branches,
        shunts=shunts,
        sources=sources,
        loads=loads,
        generators=generators,
        reactive_limits=bool(case.options["enforce_q_lims"]),
        coordinates=dict(case.coordinates()),
        notes=[*notes, *case.notes()],
    )


def drawn_kva(kind: str, row: Any) -> complex:
    """Of any element with a set power, in the direction that its table counts."""
    if kind == "motor":
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        p_kw = p_mw * row["scaling"] * KILO
        return complex(p_kw, abs(p_kw) * math.tan(math.acos(row["cos_phi"])))
    if kind.endswith("ward"):
        return complex(row["ps_mw"], row["qs_mvar"]) * KILO
    phases = ("_a", "_b", "_c") if kind.startswith("asymmetric") else ("",)
    powers = (
        complex(row[f"p{at}_mw"], row[f"q{at}_mvar"] if kind != "gen" else 0) for at in phases
    )
    return complex(sum(powers) * row["scaling"] * KILO)


class _Case(Converted):
    def __init__(self, net: Any, ppc: Any, name: str) -> None:
        super().__init__(net, ppc, name)
        self.branch_at: dict[tuple[str, int, str], int] = {}  # by a transformer's index and side
        self.internal_row: dict[str, int] = {}
        self.faults: list[str] = []
        self._averaged: list[str] = []

    def apply_limits(self) -> None:
        net, options = self.net, self.options
        for kind in ("gen", "sgen"):
            net[kind] = net[kind].reindex(columns=net[kind].columns.union([*RANGES.values()]))
            if kind == "sgen" and options["enforce_q_lims"]:
                net.sgen["q_mvar"] = limited_power(net, kind, "q_mvar")
            net[kind].update(capability_limits(net, kind))
            if options["enforce_p_lims"]:
                net[kind]["p_mw"] = limited_power(net, kind, "p_mw")

    def sources(self) -> Iterator[Source]:
        slack = (found for found in self.rows("gen") if found[2]["slack"])
        by_row = {self.row_of[found[1]]: found for found in (*slack, *self.rows("ext_grid"))}
        has_angles = self.options["calculate_voltage_angles"]
        for element, bus, row in by_row.values():
            yield Source(
                bus=bus,
                v_pu=row["vm_pu"],
                angle_deg=row["va_degree"] if has_angles and "ext_grid" in element else 0.0,
                min_kw=kilo(row, "min_p_mw"),
                max_kw=kilo(row, "max_p_mw"),
                origin=f"{self.name}, {element}",
                **self.fault_level(bus),
            )

    def _shares(self, bus: str) -> list[float]:
        """In the order of `_SHARES`. All power at a bus follows the plain mean of its loads."""
        at = self.of_bus
        row = self.buses[self.row_of[bus], [at.CID_P, at.CZD_P, at.CID_Q, at.CZD_Q]]
        return [float(share) for share in row]

    def loads(self) -> Iterator[Load]:
        follows_voltage = self.options["voltage_depend_loads"]
        for kind in _LOADS:
            for element, bus, row in self.rows(kind):
                drawn, shares = drawn_kva(kind, row), self._shares(bus)
                own = [row[key] / 100 if kind == "load" else 0.0 for key in _SHARES]
                if follows_voltage and drawn and not np.allclose(own, shares):
                    self._averaged.append(bus)
                real, reactive = shares[:2], shares[2:]
                parts = [(drawn.real, real), (1j * drawn.imag, reactive)]
                for power, (current, impedance) in [(drawn, real)] if real == reactive else parts:
                    yield Load(
                        bus=bus,
                        p_kw=power.real,
                        q_kvar=power.imag,
                        current_share=current,
                        impedance_share=impedance,
                        load_class=load_class(row) if kind == "load" else "",
                        origin=f"{self.name}, {element}",
                    )

    def generators(self, sources: Sequence[Source]) -> Iterator[ExistingGenerator]:
        supplied = {self.row_of[source.bus] for source in sources}
        holder: dict[int, str] = {}  # buses that a switch joins cannot hold a voltage each
        for kind in ("sgen", "asymmetric_sgen", "storage", "gen"):
            for element, bus, row in self.rows(kind):
                if kind == "gen" and row["slack"]:
                    continue
                made, at = drawn_kva(kind, row) * (-1 if kind == "storage" else 1), self.row_of[bus]
                holds = kind == "gen" and at not in supplied
                if at not in supplied and (self.options["enforce_q_lims"] if holds else made):
                    self._refuse_beside_shares(element, bus)
                yield ExistingGenerator(
                    bus=holder.setdefault(at, bus) if holds else bus,
                    p_kw=made.real,
                    q_kvar=made.imag,
                    v_pu=row["vm_pu"] if holds else None,
                    origin=f"{self.name}, {element}",
                    **{
                        key: kilo(row, end)
                        for key, end in RANGES.items()
                        if kind in ("gen", "sgen")
                    },
                )
        for element, _, row in self.rows("xward"):
            origin = f"{self.name}, {element}"
            yield ExistingGenerator(bus=element, p_kw=0.0, v_pu=row["vm_pu"], origin=origin)

    def _refuse_beside_shares(self, element: str, bus: str) -> None:
        if any(self._shares(bus)):
            self.faults.append(
                f"{self.name}, {element}: runpp makes its power follow the const_z and const_i "
                f"shares of the loads at bus {bus}, which cannot be modelled. Move it to a bus of "
                "its own, behind a short line, or save the option voltage_depend_loads=False."
            )

    def branches_and_shunts(self) -> tuple[list[Branch], list[Shunt]]:
        branches, shunts = list[Branch](), list[Shunt]()
        for index, one, other, closed, rating_a in self.couplers():
            ideal: dict[str, Any] = {"r_ohm": 0, "x_ohm": 0, "closed": closed, "rating_a": rating_a}
            origin = f"{self.name}, switch {index}"
            branches.append(Branch(from_bus=one, to_bus=other, origin=origin, **ideal))
        for link in self.links():
            if None in link.ends and link.in_service:
                label, at = link.labels[link.ends.index(None)], link.bus_rows[link.ends.index(None)]
                self.base_kv[label] = float(self.buses[at, self.of_bus.BASE_KV])
                self.internal_row[label] = at
            if fault := self._fault_of(link):
                self.faults += [
                    f"{self.name}, {link.kind} {link.number}: {fault}"
                ] * link.in_service
                continue
            for element in self._elements(link):
                if isinstance(element, Shunt):
                    shunts.append(element)
                    continue
                for end in filter(None, link.ends if element.closed else ()):
                    self.branch_at[link.kind, link.number, end[:2]] = len(branches)
                branches.append(element)
        for at, bus in (
            self.first_bus | {at: bus for bus, at in self.internal_row.items()}
        ).items():
            kw, q_kvar = (self.buses[at, [self.of_bus.GS, self.of_bus.BS]] * KILO).tolist()
            if not math.isfinite(kw + q_kvar):
                self.faults.append(
                    f"{self.name}: a shunt at bus {bus} has no power. Give its step a row in "
                    "shunt_characteristic_table."
                )
            elif kw or q_kvar:
                real = {"lost_kw" if bus in self.internal_row else "drawn_kw": kw}
                shunts.append(Shunt(bus=bus, q_kvar=q_kvar, origin=self.name, **real))
        return branches, shunts

    def _fault_of(self, link: Link) -> str | None:
        at, values = self.of_branch, self.branches[link.at]
        if not np.isfinite(values[[at.BR_R, at.BR_X, at.BR_G, at.BR_B, at.TAP, at.SHIFT]]).all():
            if link.kind == "line":
                return "temperature_degree_celsius is empty. Give one, as the saved options use it."
            return (
                "its tap gives no ratio or impedance. Give tap_pos, tap_neutral and the tap's "
                "step, or correct its rows in trafo_characteristic_table."
            )
        if not RATIO_RANGE[0] <= (values[at.TAP] or 1.0) <= RATIO_RANGE[1]:
            rated = " and ".join(f"vn_{end[:2]}_kv" for end in link.ends if end)
            return (
                f"with its tap, its ratio is {values[at.TAP]:.3g} times that of its buses' vn_kv. "
                f"Correct {rated} or tap_pos, or swap its buses."
            )
        if values[at.BR_R] < 0 and link.kind == "line":
            return "its resistance is negative. Correct alpha or temperature_degree_celsius."
        return None

    def _elements(self, link: Link) -> Iterator[Branch | Shunt]:
        at, values, labels = self.of_branch, self.branches[link.at], link.labels
        origin = f"{self.name}, {link.kind} {link.number}"
        z, y = complex(*values[[at.BR_R, at.BR_X]]), complex(*values[[at.BR_G, at.BR_B]])
        near, far = y / 2, (y + complex(*values[[at.BR_G_ASYM, at.BR_B_ASYM]])) / 2
        ratio, is_closed = float(values[at.TAP]) or 1.0, link.in_service and all(link.joined)
        is_branch = set(labels) <= self.base_kv.keys() and labels[0] != labels[1]
        if is_closed:
            beside = [0j, far - near] if is_branch else [near, far]
        else:  # all that an open-ended branch draws through its own charging
            beside = [near + far / (1 + z * far), far + near / (1 + z * near)]
        for label, drawn, gain, is_joined in zip(
            labels, beside, (ratio**-2, 1.0), link.joined, strict=True
        ):
            if link.in_service and is_joined and abs(drawn) > 1e-9 * abs(y):
                kva = drawn * gain * self.base_mva * KILO
                yield Shunt(bus=label, lost_kw=kva.real, q_kvar=kva.imag, origin=origin)
        if is_branch:
            kv, is_transformer = self.base_kv[labels[1]], link.kind.startswith("trafo")
            base_ohm, (from_rating_a, rating_a) = kv**2 / self.base_mva, self.ratings_a(link)
            has_two_sides = is_transformer or kv != self.base_kv[labels[0]]
            yield Branch(
                from_bus=labels[0],
                to_bus=labels[1],
                r_ohm=z.real * base_ohm,
                x_ohm=z.imag * base_ohm,
                g_us=y.real / base_ohm * 1e6,
                b_us=y.imag / base_ohm * 1e6,
                ratio=ratio if is_transformer else None,
                shift_deg=float(values[at.SHIFT]),
                rating_a=rating_a,
                from_rating_a=from_rating_a if has_two_sides else None,
                rates_power=is_transformer and self.options["trafo_loading"] == "power",
                is_equivalent=link.kind == "xward",
                closed=is_closed,
                length_km=number(link.row, "length_km") if link.kind == "line" else None,
                origin=origin,
            )

    def notes(self) -> Iterator[str]:
        yield from super().notes()
        if self._averaged:
            yield (
                f"{self.name}: as in runpp, all the loads at bus "
                f"{some_of(dict.fromkeys(self._averaged))} take the same const_z and const_i "
                "shares, whatever their own."
            )
