"""All that a net may say is used or refused by its own name, and each remedy mends it."""

import ast
import inspect
import math
from pathlib import Path

import pandapower as pp
import pytest
from pandapower import auxiliary, network_structure
from pandapower_peer import assert_agrees, solved
from random_nets import OPTIONS, empty_net

import feederplan as fp
from feederplan.formats.pandapower.declared import DECLARED

pytestmark = pytest.mark.filterwarnings("ignore")
ELEMENTS = [kind for kind in DECLARED if kind not in ("tables", "user_pf_options")]


def small_net(tap_pos=0):
    net = empty_net()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, 1.0)
    tap = {"side": "hv", "neutral": 0, "min": -9, "max": 9, "step_percent": 1.5, "pos": tap_pos}
    tap = {f"tap_{key}": value for key, value in (tap | {"changer_type": "Ratio"}).items()}
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.4, 10, 14, 0.3, **tap)
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 3, 0.16, 0.12, 270, 0.6)
    pp.create_loads(net, [2, 3], [5, 4], [1.5, 1])
    return net


def by_phase_net():
    net = small_net()
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 2000, 0.1, 1, 0.1
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.5, 0.4, 150
    zero = {"vk0_percent": 9, "vkr0_percent": 0.4, "mag0_percent": 100, "mag0_rx": 0}
    net.trafo = net.trafo.assign(vector_group="Dyn", si0_hv_partial=0.9, **zero)
    net.load["type"] = "wye"
    pp.create_asymmetric_load(net, 3, p_a_mw=0.8)
    return net


def test_every_table_of_the_installed_pandapower_is_listed():
    tables = {key for key in pp.create_empty_network() if not key.startswith(("_", "res_"))}
    assert tables - DECLARED["tables"].names == set()
    modelled = set(DECLARED["tables"].modelled.split())
    with_columns = {
        k for k, v in network_structure.get_structure_dict().items() if isinstance(v, dict)
    }
    assert modelled & with_columns == set(ELEMENTS)


@pytest.mark.parametrize("kind", ELEMENTS)
def test_every_column_of_the_installed_pandapower_is_listed(kind):
    columns = set(network_structure.get_structure_dict()[kind])
    word = kind.replace("trafo", "transformer")
    for name in (f"create_{word}", f"create_{word}_from_parameters"):
        columns |= set(inspect.signature(getattr(pp, name, lambda: None)).parameters)
    schema = Path(pp.__file__).parent / "network_schema" / f"{kind}.py"
    for statement in ast.parse(schema.read_text()).body if schema.exists() else ():
        if isinstance(statement, ast.Assign) and "res_" not in ast.unparse(statement.targets[0]):
            pairs = (
                p
                for d in ast.walk(statement)
                if isinstance(d, ast.Dict)
                for p in zip(d.keys, d.values, strict=True)
            )
            columns |= {key.value for key, value in pairs if key and "Column" in ast.unparse(value)}
    not_columns = {"net", "index", "kwargs", "geodata", "coords", "vk0_x", "vkr0_x"}
    assert columns - not_columns - DECLARED[kind].names == set()


def test_every_option_of_the_installed_pandapower_is_listed():
    net = small_net()
    solved(net)
    options = {*net._options, *inspect.signature(pp.runpp).parameters}
    options |= set(inspect.signature(pp.runpp_3ph).parameters)
    for node in ast.walk(ast.parse(inspect.getsource(auxiliary._init_runpp_options))):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "kwargs.get":
            options.add(node.args[0].value)
    for node in ast.walk(ast.parse(inspect.getsource(pp.set_user_pf_options))):
        options |= set(ast.literal_eval(node)) if isinstance(node, ast.List) else set()
    assert options - {"net", "kwargs"} - DECLARED["user_pf_options"].names == set()
    assert set(OPTIONS) == set(DECLARED["user_pf_options"].modelled.split())


def test_no_name_is_in_two_lists():
    for declared in DECLARED.values():
        listed = " ".join([declared.modelled, declared.without_effect, *declared.refused]).split()
        assert len(listed) == len(declared.names)


def test_a_users_own_tables_and_columns_stop_nothing():
    net = small_net()
    net.line["year_built"], net["owners"] = 1987, net.bus[["name"]]
    pp.set_user_pf_options(net, tdpf=False, distributed_slack=False, algorithm="nr", init="dc")
    assert_agrees(fp.flow(net), net)


def test_what_only_a_later_pandapower_knows_is_refused(monkeypatch):
    net, later = small_net(), network_structure.get_structure_dict()
    later["line"]["skin_effect"] = "f8"
    monkeypatch.setattr(network_structure, "get_structure_dict", lambda: later)
    net.line["skin_effect"], net["heat_pump"] = 1.1, net.load.copy()
    with pytest.raises(fp.InputError, match=r"(?s)skin_effect of line 0, 1.*heat_pump 0, 1 cannot"):
        fp.load(net)
    del net["heat_pump"], net.line["skin_effect"]
    fp.load(net)


def cell(kind, column, value, row=0):
    def change(net):
        net[kind][column] = net[kind].get(column, math.nan)
        net[kind].loc[row, column] = value

    return change


def saved(**options):
    return lambda net: pp.set_user_pf_options(net, overwrite=True, **options)


def both(*changes):
    return lambda net: [change(net) for change in changes]


def off(kind):
    return cell(kind, "in_service", False)


def gen(net, bus=3, p_mw=0):
    pp.create_gen(net, bus, p_mw, 0.96)


def sgen_beside_shares(net):
    net.load["const_z_p_percent"] = 40.0
    pp.create_sgen(net, 3, 2)


def sgen_apart(net):
    net.sgen["bus"] = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 3, 4, 0.01, 0.1, 0.1, 0, 1)


def three_winding(net):
    lower = pp.create_buses(net, 2, [20, 10])
    ratings = (110, 20, 10, 40, 25, 15, 10, 10, 10, 0.3, 11, 0.3)
    pp.create_transformer3w_from_parameters(net, 0, *lower, *ratings, 0, 0)


BALANCED = {
    "vkr_percent is 12 and vk_percent is 10": (
        cell("trafo", "vkr_percent", 12),
        cell("trafo", "vkr_percent", 1),
    ),
    "trafo3w 0: vkr_mv_percent is 11": (three_winding, cell("trafo3w", "vkr_mv_percent", 0.3)),
    "Correct vn_hv_kv and vn_lv_kv": (
        cell("trafo", "vn_lv_kv", 0.4),
        cell("trafo", "vn_lv_kv", 20),
    ),
    "trafo 0: sn_mva is 0": (cell("trafo", "sn_mva", 0), cell("trafo", "sn_mva", 10)),
    "trafo 0: its tap gives no ratio": (
        both(cell("trafo", "tap_changer_type", "Ideal"), cell("trafo", "tap_pos", math.nan)),
        cell("trafo", "tap_pos", 1),
    ),
    "leakage_reactance_ratio_hv of trafo 0": (
        cell("trafo", "leakage_reactance_ratio_hv", 0.2),
        cell("trafo", "leakage_reactance_ratio_hv", 0.5),
    ),
    "line 0: r_ohm_per_km is -0.1": (
        cell("line", "r_ohm_per_km", -0.1),
        cell("line", "r_ohm_per_km", 0.1),
    ),
    "line 0: length_km is empty": (
        cell("line", "length_km", math.nan),
        cell("line", "length_km", 1),
    ),
    "line 0: max_i_ka is -1": (cell("line", "max_i_ka", -1), cell("line", "max_i_ka", math.nan)),
    "line 0: to_bus is 9, which is no bus": (cell("line", "to_bus", 9), cell("line", "to_bus", 2)),
    "line 1: temperature_degree_celsius is empty": (
        both(saved(consider_line_temperature=True), cell("line", "temperature_degree_celsius", 80)),
        cell("line", "temperature_degree_celsius", 70, 1),
    ),
    "bus 0: vn_kv is 110000": (cell("bus", "vn_kv", 110e3), cell("bus", "vn_kv", 110)),
    "ext_grid 0: vm_pu is 110": (cell("ext_grid", "vm_pu", 110), cell("ext_grid", "vm_pu", 1)),
    "ext_grid 0: s_sc_max_mva is 0": (
        cell("ext_grid", "s_sc_max_mva", 0),
        cell("ext_grid", "s_sc_max_mva", math.nan),
    ),
    "add an ext_grid or a gen with slack": (
        off("ext_grid"),
        lambda net: pp.create_gen(net, 0, 0, slack=True),
    ),
    "load 0: q_mvar is empty": (cell("load", "q_mvar", math.nan), cell("load", "q_mvar", 0)),
    "const_z_p_percent is 80 and const_i_p_percent is 30": (
        both(cell("load", "const_z_p_percent", 80), cell("load", "const_i_p_percent", 30)),
        cell("load", "const_i_p_percent", 20),
    ),
    "gen 0: min_q_mvar is 2 and max_q_mvar is 1": (
        both(gen, cell("gen", "min_q_mvar", 2), cell("gen", "max_q_mvar", 1)),
        both(cell("gen", "min_q_mvar", 1), cell("gen", "max_q_mvar", 2)),
    ),
    "rft_pu is 0.1 and rtf_pu is 0.2": (
        lambda net: pp.create_impedance(net, 1, 3, 0.1, 0.1, 10, rtf_pu=0.2),
        cell("impedance", "rtf_pu", 0.1),
    ),
    "sgen 0: runpp makes.*a bus of its own": (sgen_beside_shares, sgen_apart),
    "sgen 0: runpp makes.*voltage_depend_loads=False": (
        sgen_beside_shares,
        saved(voltage_depend_loads=False),
    ),
    "svc 0 cannot": (lambda net: pp.create_svc(net, 3, 1, -10, 0.96, 90), both(off("svc"), gen)),
    "dcline 0 cannot": (
        lambda net: pp.create_dcline(net, 2, 3, 0.1, 1, 0, 1, 1),
        both(
            off("dcline"),
            gen,
            lambda net: gen(net, 2),
            lambda net: net.dcline.drop(0, inplace=True),
        ),
    ),
    "tcsc 0 cannot": (
        lambda net: pp.create_tcsc(net, 1, 3, 1, -10, 1, 140),
        both(off("tcsc"), lambda net: pp.create_impedance(net, 1, 3, 0, 0.1, 10)),
    ),
    "has distributed_slack True": (saved(distributed_slack=True), saved()),
    "has tdpf True": (saved(tdpf=True), saved()),
    "has my_option 3": (saved(my_option=3), saved()),
    'has trafo_loading "heat"': (saved(trafo_loading="heat"), saved(trafo_loading="power")),
}
BY_PHASE = {
    "leaves out sgen 0": (
        lambda net: pp.create_sgen(net, 2, 1, type="PV"),
        cell("sgen", "type", "wye"),
    ),
    "no full model of storage 0": (
        lambda net: pp.create_storage(net, 2, 1, 2),
        both(off("storage"), lambda net: pp.create_sgen(net, 2, -1, type="wye")),
    ),
    "vector_group of trafo 0": (
        cell("trafo", "vector_group", "Dyn5"),
        cell("trafo", "vector_group", "Dyn"),
    ),
    "Remove trafo_loading": (saved(trafo_loading="power"), saved()),
}


@pytest.mark.parametrize("words", [*BALANCED, *BY_PHASE])
def test_a_fault_is_named_as_the_net_names_it_and_its_remedy_mends_it(words):
    by_phase = words in BY_PHASE
    net, (spoil, mend) = by_phase_net() if by_phase else small_net(), (BALANCED | BY_PHASE)[words]
    spoil(net)
    with pytest.raises(fp.InputError, match=words):
        fp.load(net)
    mend(net)
    assert_agrees(fp.flow(net), net, by_phase)


def test_a_fault_out_of_service_stops_nothing():
    net, clean = small_net(), small_net()
    pp.create_line_from_parameters(net, 1, 3, math.nan, 0.1, 0.1, 0, 1, in_service=False)
    pp.create_switch(net, 1, 2, "l", closed=False)
    pp.create_dcline(net, 2, 3, 0.1, 1, 0, 1, 1, in_service=False)
    assert_agrees(fp.flow(net), clean)


def test_asymmetric_loads_without_zero_sequence_data_are_spread_evenly():
    net = by_phase_net()
    del net.line["r0_ohm_per_km"]
    result = fp.flow(net)
    assert_agrees(result, net)
    assert "give each line its r0_ohm_per_km" in result.warnings[0]
    net.line["r0_ohm_per_km"] = 0.5
    assert_agrees(fp.flow(net), net, by_phase=True)


def test_a_tap_that_pandapower_ignores_is_noted():
    net = small_net(tap_pos=-3)
    net.trafo["tap_changer_type"] = None
    assert "tap_pos of trafo 0 has no effect" in fp.flow(net).warnings[0]


@pytest.mark.parametrize(("side", "tap_pos"), [("hv", -5), ("hv", 3), ("lv", 5), ("lv", -3)])
def test_a_transformer_is_as_loaded_as_its_worse_side(tmp_path, side, tap_pos):
    net = small_net(tap_pos)
    net.trafo["tap_side"] = side
    solved(net)
    theirs, table = net.res_trafo.loading_percent[0], fp.convert(net, tmp_path / "net.csv")
    others = [fp.convert(table, tmp_path / name) for name in ("new.json", "net.m")]
    for feeder in (net, table, *others):
        result = fp.flow(feeder, v_min=0.8)
        assert max(b.loading_pct for b in result.branches) == pytest.approx(theirs, abs=0.1)
        assert bool(result.violations) == (theirs > 100)


def test_searches_hold_a_transformers_worse_side():
    net = small_net(tap_pos=-5)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    net.line["c_nf_per_km"], net.load["scaling"] = 0.0, 0.2
    (found,) = fp.hosting(net, buses=[1], v_max=1.2).buses
    pp.create_sgen(net, 1, found.capacity_kw / 1e3)
    solved(net)
    assert net.res_trafo.loading_percent[0] == pytest.approx(100, abs=0.1)

    net.sgen["p_mw"], net.load["scaling"] = 0.0, 1.1
    assert fp.flow(net).violations
    asked = {"units": 1, "buses": [3], "max_loading_pct": 32}
    for how in ({}, {"prove": True}):
        placed = fp.place(net, **asked, **how)
        assert placed.status == ("optimal" if how else "feasible")
        net.sgen[["bus", "p_mw"]] = 3, placed.units[0].p_kw / 1e3
        solved(net)
        net.sgen["p_mw"] = 0.0
        assert net.res_trafo.loading_percent[0] == pytest.approx(32, abs=0.1)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx", ".m"])
def test_a_stated_fault_level_is_used_and_kept(tmp_path, suffix):
    net, asked = small_net(), {"add": ["3:1000"], "spectrum": "ideal_six_pulse"}
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    given = fp.flow(net, **asked, source_mva=300, source_x_r=2.5).thd_max_pct
    other = fp.flow(net, **asked, source_mva=90, source_x_r=8).thd_max_pct
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 300, 0.4
    written = fp.convert(fp.convert(net, tmp_path / "first.csv"), tmp_path / f"net{suffix}")
    for feeder in map(fp.load, (net, written)):
        stated = fp.flow(feeder, **asked | {"add": [f"{feeder.buses[-1]}:1000"]})
        assert stated.thd_max_pct == pytest.approx(given)
        assert "--source-mva" not in " ".join(stated.warnings)
    assert fp.flow(net, **asked, source_mva=90, source_x_r=8).thd_max_pct == pytest.approx(other)


def test_saved_reactive_limits_hold_unless_a_study_says_otherwise(tmp_path):
    net = small_net()
    pp.create_gen(net, 3, 1, 1.02, min_q_mvar=-0.5, max_q_mvar=0.5)
    free = fp.flow(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    for feeder in (net, fp.convert(net, tmp_path / "net.xlsx")):
        assert_agrees(fp.flow(feeder), net)
    assert fp.flow(net, reactive_limits=False).v_max_pu == free.v_max_pu > net.res_bus.vm_pu.max()
