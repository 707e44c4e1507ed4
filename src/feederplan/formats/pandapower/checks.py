"""Finds what is wrong with a net, or beyond us, and says so in the net's own names."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feederplan.base.errors import LARGEST_NUMBER, FeederError, is_number, some_of
from feederplan.formats.pandapower.declared import DECLARED, HARMLESS, OPTIONS, TABLES
from feederplan.network.validation import KV_RANGE, SETPOINT_RANGE_PU


class _Rule(NamedTuple):
    holds: Callable[[Any], Any]
    wanted: str
    may_be_empty: bool = False


def _between(least: float, most: float) -> _Rule:
    return _Rule(lambda v: v.between(least, most), f"a number from {least:g} to {most:g}")


def _or_empty(rule: _Rule) -> _Rule:
    return _Rule(rule.holds, f"{rule.wanted}, or none", may_be_empty=True)


_ANY = _Rule(lambda v: v.abs() < LARGEST_NUMBER, "a finite number")
_POSITIVE = _Rule(lambda v: (v > 0) & (v < LARGEST_NUMBER), "a number above 0")
_FROM_0 = _Rule(lambda v: (v >= 0) & (v < LARGEST_NUMBER), "a number of 0 or more")
_NOT_0 = _Rule(lambda v: (v != 0) & (v.abs() < LARGEST_NUMBER), "a number other than 0")
_LIMIT = _or_empty(_Rule(lambda v: v.notna(), "a number"))
_RATING = _or_empty(_Rule(lambda v: v >= 0, "a number above 0"))
_SET_POINT = _between(*SETPOINT_RANGE_PU)
_RANGES = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_TAPS = {"tap_pos tap_neutral tap_step_percent tap_step_degree": _or_empty(_ANY)}
_PHASES = {"p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar scaling": _ANY}
_RULES: dict[str, dict[str, _Rule]] = {
    "bus": {"vn_kv": _between(*KV_RANGE)},
    "line": {
        "length_km r_ohm_per_km": _FROM_0,
        "x_ohm_per_km c_nf_per_km g_us_per_km": _ANY,
        "parallel": _POSITIVE,
        "df": _or_empty(_POSITIVE),
        "max_i_ka": _RATING,
    },
    "trafo": {
        "sn_mva vn_hv_kv vn_lv_kv parallel": _POSITIVE,
        "df": _or_empty(_POSITIVE),
        "vk_percent": _NOT_0,
        "vkr_percent pfe_kw i0_percent shift_degree": _ANY,
        **_TAPS,
    },
    "trafo3w": {
        "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv": _POSITIVE,
        "vk_hv_percent vk_mv_percent vk_lv_percent": _NOT_0,
        "vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent": _ANY,
        "shift_mv_degree shift_lv_degree": _ANY,
        **_TAPS,
    },
    "impedance": {
        "rft_pu rtf_pu": _FROM_0,
        "xft_pu xtf_pu gf_pu bf_pu gt_pu bt_pu": _ANY,
        "sn_mva": _POSITIVE,
    },
    "switch": {"z_ohm": _or_empty(_ANY), "in_ka": _RATING},
    "ext_grid": {
        "vm_pu": _SET_POINT,
        "va_degree": _ANY,
        "s_sc_max_mva": _or_empty(_Rule(lambda v: v > 0, "a number above 0")),
        "rx_max": _or_empty(_FROM_0),
        _RANGES: _LIMIT,
    },
    "gen": {"p_mw scaling": _ANY, "vm_pu": _SET_POINT, _RANGES: _LIMIT},
    "sgen": {"p_mw q_mvar scaling": _ANY, _RANGES: _LIMIT},
    "storage": {"p_mw q_mvar scaling": _ANY},
    "load": {
        "p_mw q_mvar scaling": _ANY,
        "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent": _between(0, 100),
    },
    "motor": {
        "pn_mech_mw loading_percent scaling": _ANY,
        "efficiency_percent": _POSITIVE,
        "cos_phi": _between(0.01, 1),
    },
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "shunt": {"p_mw q_mvar step": _ANY, "vn_kv": _or_empty(_POSITIVE)},
    "ward": {"ps_mw qs_mvar pz_mw qz_mvar": _ANY},
    "xward": {"ps_mw qs_mvar pz_mw qz_mvar x_ohm": _ANY, "r_ohm": _FROM_0, "vm_pu": _SET_POINT},
}
_ENDS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}
_Fault = tuple[Any, str]  # with its row's index


def check_net(net: Any, name: str) -> None:
    """Also drops from the net what is out of service and could not be converted."""
    faults = [f"{name}: {fault}" for fault in (*_setting_faults(net), *_undeclared(net))]
    for kind in _RULES:
        if lacking := _lacking_columns(net, kind):
            faults.append(f"{name}: {kind} has no column {some_of(lacking)}. Add it.")
    if faults:
        raise FeederError(*faults)
    for kind in _RULES:
        found = list(_cell_faults(net, kind)) or list(_row_faults(net[kind], kind))
        is_on = net[kind].get("in_service", pd.Series(True, net[kind].index))
        unused = {at for at, _ in found if is_on[at] in (False,) and kind != "bus"}
        faults += [f"{name}, {kind} {at}: {fault}" for at, fault in found if at not in unused]
        net[kind] = net[kind].drop(index=list(unused))
        of_unused = net.switch.et.map(_SWITCHED).eq(kind) & net.switch.element.isin(unused)
        net.switch = net.switch[~of_unused].copy()
    if faults:
        raise FeederError(*faults)
    for kind in DECLARED[TABLES].names - DECLARED[TABLES].accepted | {"bus_dc"}:
        net[kind] = net[kind].iloc[:0]


def _setting_faults(net: Any) -> Iterator[str]:
    for key in ("f_hz", "sn_mva"):
        if not (is_number(net.get(key)) and net[key] > 0):
            yield f"its {key} is {net.get(key)}. Give a number above 0."
    for key, value in (net.get(OPTIONS) or {}).items():
        remedy = DECLARED[OPTIONS].remedy(key)
        if key in _CHOICES and value not in _CHOICES[key]:
            yield f'{OPTIONS} has {key} "{value}". Give {" or ".join(_CHOICES[key])}.'
        elif key == "switch_rx_ratio" and not (is_number(value) and value >= 0):
            yield f"{OPTIONS} has {key} {value}. Give {_FROM_0.wanted}."
        elif remedy and not (key in HARMLESS and value == HARMLESS[key]):
            yield f"{OPTIONS} has {key} {value}, which cannot be modelled. {remedy}"


def _undeclared(net: Any) -> Iterator[str]:
    """A later pandapower may know tables and columns that are in none of our lists."""
    from pandapower.network_structure import get_structure_dict

    known = get_structure_dict()
    for kind, table in net.items():
        if not isinstance(table, pd.DataFrame) or kind.startswith(("res_", "_")):
            continue
        on = table[table.in_service.astype(bool)] if "in_service" in table else table
        is_element = "in_service" in table and any("bus" in str(column) for column in table)
        if (remedy := DECLARED[TABLES].remedy(kind)) and len(on) and (kind in known or is_element):
            yield f"{kind} {some_of(on.index)} cannot be modelled. {remedy}"
        for column in list[Any](table) if kind in DECLARED else ():
            remedy = DECLARED[kind].remedy(column)
            if remedy and (column in known[kind] or column in DECLARED[kind].names):
                stated = on[column].dropna()
                if len(rows := stated.index[stated != HARMLESS.get(column)]):
                    yield f"the {column} of {kind} {some_of(rows)} cannot be modelled. {remedy}"


def _lacking_columns(net: Any, kind: str) -> list[str]:
    rules, modelled = _RULES[kind].items(), DECLARED[kind].modelled.split()
    needed = [key for keys, rule in rules if not rule.may_be_empty for key in keys.split()]
    needed += [key for key in (*_ENDS, "in_service", "et", "element", "closed") if key in modelled]
    table = net.get(kind)
    is_table = isinstance(table, pd.DataFrame)
    return [key for key in needed if not is_table or (key not in table and len(table))]


def _cell_faults(net: Any, kind: str) -> Iterator[_Fault]:
    table = net[kind]
    if not table.index.is_unique:
        twice = some_of(table.index[table.index.duplicated()])
        raise FeederError(f"The net has two rows {twice} in {kind}. Give each its own index.")
    for keys, rule in _RULES[kind].items():
        for key in (key for key in keys.split() if key in table):
            numbers = pd.to_numeric(table[key], errors="coerce").astype(float)
            is_fine = rule.holds(numbers) | (table[key].isna() & rule.may_be_empty)
            for at, value in table[key][~is_fine].items():
                yield at, f"{key} is {_shown(value)}. Give {rule.wanted}."
            table[key] = numbers
    for key in (key for key in ("in_service", "closed", "slack") if key in table):
        is_fine = table[key].isin([True, False])
        for at, value in table[key][~is_fine].items():
            yield at, f"{key} is {_shown(value)}. Give True or False."
        table[key] = table[key].where(is_fine, True).astype(bool)
    for key in (key for key in _ENDS if key in DECLARED[kind].accepted and key in table):
        for at, bus in table[key][~table[key].isin(net.bus.index)].items():
            yield at, f"{key} is {_shown(bus)}, which is no bus. Give the index of one."
    for at, row in table.to_dict("index").items() if kind == "switch" else ():
        if row["et"] not in _SWITCHED:
            yield at, f"et is {_shown(row['et'])}. Give {' or '.join(_SWITCHED)}."
        elif row["element"] not in net[other := _SWITCHED[row["et"]]].index:
            yield at, f"element is {row['element']}, which is no {other}. Give the index of one."


def _shown(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else "empty" if pd.isna(value) else str(value)


def _row_faults(table: Any, kind: str) -> Iterator[_Fault]:
    def pairs(one: str, other: str, fails: Callable[[Any, Any], Any], fault: str) -> list[_Fault]:
        if not {one, other} <= DECLARED[kind].accepted.intersection(table):
            return []
        rows = table.loc[fails(table[one], table[other]), [one, other]].itertuples()
        return [(at, f"{one} is {a:g} and {other} is {b:g}. {fault}") for at, a, b in rows]

    for side in ("", "_hv", "_mv", "_lv"):
        fault = f"The resistance is part of the impedance, so lower vkr{side}_percent below it."
        yield from pairs(f"vkr{side}_percent", f"vk{side}_percent", _is_larger, fault)
    for power in ("p_mw", "q_mvar") if kind in ("gen", "sgen", "ext_grid") else ():
        yield from pairs(f"min_{power}", f"max_{power}", np.greater, "Swap them.")
    for part in "pq":
        shares = f"const_z_{part}_percent", f"const_i_{part}_percent"
        yield from pairs(*shares, lambda z, i: z + i > 100, "Make them add up to 100 or less.")
    for part in "rx":
        fault = "Only a symmetric impedance can be modelled, so make them equal."
        yield from pairs(f"{part}ft_pu", f"{part}tf_pu", np.not_equal, fault)
    yield from pairs("r_ohm", "x_ohm", lambda r, x: (r == 0) & (x == 0), "Give it an x_ohm.")


def _is_larger(one: Any, other: Any) -> Any:
    return one.abs() > other.abs()
