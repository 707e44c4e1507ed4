"""A feeder as a MATPOWER case, per unit."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from feederplan.base.errors import OutputError, some_of
from feederplan.formats.format import note_other_loss, numbered_buses
from feederplan.formats.matpower.declared import FAULT_LEVEL
from feederplan.network.elements import Branch, ExistingGenerator, Source
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of

_log = logging.getLogger("feederplan")
_KILO, _BASE_MVA = 1e3, 10.0
_LEAST_PU = 1e-8  # MATPOWER divides by each impedance
_PQ, _PV, _REF = 1, 2, 3
_HEADS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}


def matpower_text(feeder: Feeder, path: Path) -> str:
    if odd := [load.bus for load in feeder.loads if load.current_share or load.impedance_share]:
        raise OutputError(
            f"A MATPOWER case cannot hold the voltage-dependent loads at buses {some_of(odd)}. "
            "Write a table or pandapower's JSON."
        )
    number_of = numbered_buses(feeder, path, 1)
    note_other_loss(path, float(grid_of(feeder).lost_kw.sum()), feeder)
    if feeder.reactive_limits:
        _log.warning("Note: solve %s with pf.enforce_q_lims, or with --reactive-limits.", path)
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    rows = {
        "bus": _bus_rows(feeder, number_of),
        "gen": _generator_rows(feeder, number_of),
        "branch": (_branch_row(feeder, branch, number_of) for branch in feeder.branches),
    }
    lines = [f"function mpc = {name if name[:1].isalpha() else 'case_' + name}"]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {_BASE_MVA:g};"]
    for matrix, head in _HEADS.items():
        comment = "%\t" + head.replace(" ", "\t")
        lines += ["", comment, f"mpc.{matrix} = [", *map(_line, rows[matrix]), "];"]
    levels = [(number_of[s.bus], s.short_circuit_mva, s.r_over_x) for s in feeder.sources]
    if stated := [
        [math.nan if x is None else x for x in row] for row in levels if row[1:] != (None, None)
    ]:
        lines += ["", "%\tbus\tMVA\tR/X", f"mpc.{FAULT_LEVEL} = [", *map(_line, stated), "];"]
    if any(str(number) != bus for bus, number in number_of.items()):
        names = (" ".join(bus.split()).replace("'", "''") for bus in feeder.buses)
        lines += ["", "mpc.bus_name = {", *(f"\t'{name}';" for name in names), "};"]
    return "\n".join([*lines, ""])


def _line(row: Sequence[float]) -> str:
    text = "".join(f"\t{value + 0.0:.15g}" for value in row)
    return text.replace("inf", "Inf").replace("nan", "NaN") + ";"


def _bus_rows(feeder: Feeder, number_of: dict[str, int]) -> Iterator[Sequence[float]]:
    grid, sources = grid_of(feeder), {source.bus: source for source in feeder.sources}
    held = {unit.bus: unit.v_pu for unit in feeder.generators if unit.v_pu}
    # At a bus that holds its voltage, any other generator's kvar would be lost.
    beside = dict.fromkeys([*held, *sources], 0j)
    for unit in feeder.generators:
        if unit.v_pu is None and unit.bus in beside:
            beside[unit.bus] += complex(unit.p_kw, unit.q_kvar)
    by_bus = zip(feeder.buses, feeder.base_kv, grid.demand.load, grid.shunt, strict=True)
    for bus, kv, load, shunt in by_bus:
        source, drawn = sources.get(bus), (load - beside.get(bus, 0)) / _KILO
        kind = _REF if source else _PV if bus in held else _PQ
        v_pu, angle_deg = (source.v_pu, source.angle_deg) if source else (held.get(bus, 1.0), 0.0)
        powers = (drawn.real, drawn.imag, shunt.real / _KILO, -shunt.imag / _KILO)
        yield (number_of[bus], kind, *powers, 1, v_pu, angle_deg, kv * feeder.kv_known, 1, 1.1, 0.9)


def _generator_rows(feeder: Feeder, number_of: dict[str, int]) -> Iterator[Sequence[float]]:
    units: list[Source | ExistingGenerator] = [*feeder.sources, *feeder.generators]
    held = {unit.bus for unit in units if unit.v_pu}
    for unit in (unit for unit in units if unit.v_pu or unit.bus not in held):

        def mega(name: str, otherwise: float, unit: object = unit) -> float:
            value = getattr(unit, name, None)
            return otherwise if value is None else value / _KILO

        reactive = mega("q_kvar", 0), mega("max_kvar", math.inf), mega("min_kvar", -math.inf)
        real = mega("max_kw", math.inf), mega("min_kw", -math.inf)
        yield (number_of[unit.bus], mega("p_kw", 0), *reactive, unit.v_pu or 1, _BASE_MVA, 1, *real)


def _branch_row(feeder: Feeder, branch: Branch, number_of: dict[str, int]) -> Sequence[float]:
    kv = feeder.base_kv[feeder.position(branch.to_bus)]
    base_ohm = kv**2 / _BASE_MVA
    x_pu = branch.x_ohm / base_ohm if branch.r_ohm or branch.x_ohm else _LEAST_PU
    rating_mva = math.sqrt(3) * kv * (branch.rating_a or 0) / _KILO
    if branch.from_rating_a:
        # A case has one rating for both sides: that which allows the same current in the windings.
        from_kv, ratio = feeder.base_kv[feeder.position(branch.from_bus)], branch.ratio or 1.0
        from_mva = math.sqrt(3) * from_kv * branch.from_rating_a / _KILO
        rating_mva = min(from_mva * ratio, rating_mva) / min(ratio, 1.0)
    return (
        *(number_of[branch.from_bus], number_of[branch.to_bus]),
        *(branch.r_ohm / base_ohm, x_pu, branch.b_us * 1e-6 * base_ohm, rating_mva, 0, 0),
        *(branch.ratio or 0, branch.shift_deg, branch.closed, -360, 360),
    )
