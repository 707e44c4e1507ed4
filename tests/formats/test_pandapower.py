"""pandapower nets against `runpp`, and feeders written in each balanced format."""

import json
from dataclasses import replace

import pandapower as pp
import pandapower.networks as nets
import pytest
import simbench
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import DiscreteTapControl
from pandapower_peer import assert_agrees, solved
from random_feeders import random_feeder

import feederplan as fp

pytestmark = pytest.mark.filterwarnings("ignore")


def one_of_everything():
    net = nets.create_cigre_network_mv(with_der="all")
    high, spare, low, lower, dark = (pp.create_bus(net, kv) for kv in (110, 20, 20, 10, 20))
    pp.create_switch(net, 0, high, et="b")
    pp.create_transformer3w(net, high, low, lower, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_switch(net, low, spare, et="b", z_ohm=0.05)
    pp.create_switch(net, spare, dark, et="b", closed=False)
    pp.create_loads(net, [spare, lower, dark], [4, 6, 1], [1, 2, 0], scaling=0.9)
    net.load.loc[net.load.bus == lower, ["const_z_p_percent", "const_i_q_percent"]] = 30, 60
    pp.create_shunt(net, 5, q_mvar=-0.2, p_mw=0.001, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 13, 0.1, 0.05, 0.02, 0.01)
    pp.create_gen(net, 14, 0.5, vm_pu=1.0)
    pp.create_impedance(net, 12, 14, rft_pu=0.3, xft_pu=0.5, sn_mva=10)
    net.line.loc[2, ["parallel", "g_us_per_km"]] = 2, 1.5
    net.trafo.loc[0, ["pfe_kw", "i0_percent"]] = 30, 0.3
    return net


NETS = {
    "case33bw": nets.case33bw,
    "cigre_mv": lambda: nets.create_cigre_network_mv(with_der="pv_wind"),
    "cigre_lv": nets.create_cigre_network_lv,
    "mv_oberrhein": nets.mv_oberrhein,
    "simbench_mv": lambda: simbench.get_simbench_net("1-MV-rural--0-sw"),
    "simbench_lv": lambda: simbench.get_simbench_net("1-LV-semiurb4--1-sw"),
    "everything": one_of_everything,
}


@pytest.mark.parametrize("name", NETS)
def test_nets_agree_with_runpp_before_and_after_a_plan(name, tmp_path):
    net = NETS[name]()
    net.pop("profiles", None)
    pp.to_json(net, str(tmp_path / "net.json"))
    options = {"units": 2, "capacitors": 1, "load_scale": 0.9, "broken_limits": "no-worse"}
    base, result = fp.flow(net), fp.place(tmp_path / "net.json", **options)
    assert_agrees(base, net)
    assert base.loss_kw == pytest.approx(solved(net), rel=1e-5)
    ours = {int(bus.bus): bus.v_pu for bus in base.buses if bus.bus.isdigit()}
    assert ours == pytest.approx(net.res_bus.vm_pu.dropna().to_dict(), abs=1e-6)
    assert result.status == "feasible"
    assert result.after.loss_kw < result.before.loss_kw

    planned = pp.from_json(str(fp.export(result, tmp_path / "planned.json")))
    assert result.after.loss_kw == pytest.approx(solved(planned), rel=1e-5)
    assert list(planned.line.name) == list(net.line.name)
    if name != "everything":
        table = fp.flow(fp.export(result, tmp_path / "planned.xlsx"))
        assert table.loss_kw == pytest.approx(result.after.loss_kw, rel=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        "example_multivoltage",
        "create_kerber_dorfnetz",
        "create_dickert_lv_network",
        "create_synthetic_voltage_control_lv_network",
        "simple_mv_open_ring_net",
    ],
)
def test_more_bundled_nets_agree_with_runpp(name):
    net = getattr(nets, name)()
    assert_agrees(fp.flow(net), net)


def test_the_european_lv_feeder_agrees_with_runpp_3ph(tmp_path):
    net = nets.ieee_european_lv_asymmetric()
    net.sn_mva = 1  # runpp_3ph's tolerance is per unit, and on 100 MVA it stops 0.02% short
    feeder = fp.load(net)
    assert_agrees(fp.flow(feeder), net, by_phase=True)
    placed = fp.place(feeder, units=1, phases=1, buses=["34", "562", "899"])
    assert placed.after.loss_kw < 0.7 * placed.before.loss_kw
    planned = pp.from_json(str(fp.export(placed, tmp_path / "planned.json")))
    assert_agrees(placed.after, planned, by_phase=True)
    with pytest.raises(fp.InputError, match=r"Export the plan as \.json"):
        fp.export(placed, tmp_path / "plan.dss")
    (found,) = fp.hosting(feeder, buses=["899"], v_max=1.1).buses
    pp.create_sgen(net, 899, found.capacity_kw / 1e3, type="wye")
    solved(net, by_phase=True)
    assert net.res_bus_3ph.filter(regex="^vm_").max(axis=None) == pytest.approx(1.1, abs=2e-4)


def test_pandapowers_workbook_is_read_as_its_json_is(tmp_path):
    net = one_of_everything()
    pp.set_user_pf_options(net, trafo_model="pi", enforce_q_lims=True, switch_rx_ratio=0.5)
    net.trafo[["tap_min", "tap_max", "tap_neutral", "tap_pos", "tap_step_percent"]] = -9, 9, 0, 0, 1
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    DiscreteTapControl(net, 0, 1.03, 1.05)
    solved(net)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    ours, theirs = fp.load(tmp_path / "net.xlsx"), fp.load(net)
    assert_agrees(fp.flow(ours), net)
    assert ours.tap_changers == theirs.tap_changers != ()
    assert ours.coordinates == theirs.coordinates != {}


def test_options_of_a_workbook_survive_its_export(tmp_path):
    net = nets.simple_four_bus_system()
    pp.set_user_pf_options(net, voltage_depend_loads=False, enforce_p_lims=True)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    written = pp.from_json(str(fp.convert(tmp_path / "net.xlsx", tmp_path / "net.json")))
    assert written.user_pf_options == net.user_pf_options


@pytest.mark.parametrize(
    ("sheet", "column", "cell", "words"),
    [
        ("bus", "geo", '{"_module": "this", "_class": "s", "_object": "{}"}', "is not loaded"),
        ("bus", "geo", "here", "sheet bus, row 3: geo is not valid JSON"),
        ("load", "p_mw", "0,5", 'load 1: p_mw is "0,5". Give a finite number'),
        ("load", "p_mw", "=1+1", "a formula with no result"),
        ("line", "in_service", "no", 'line 1: in_service is "no". Give True or False'),
        ("line", "parallel", -1.5, "line 1: parallel is -1.5"),
    ],
)
def test_a_workbooks_cells_are_checked(tmp_path, sheet, column, cell, words):
    import openpyxl

    pp.to_excel(nets.simple_four_bus_system(), str(path := tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(path)
    book[sheet].cell(3, [one.value for one in book[sheet][1]].index(column) + 1, cell)
    book.save(path)
    with pytest.raises(fp.InputError, match=words):
        fp.load(path)


@pytest.mark.parametrize(
    "foreign",
    [
        {"_module": "this", "_class": "s", "_object": "{}"},
        {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": "/other.json"},
        {"_module": "builtins", "_class": "function", "_object": "print"},
    ],
)
def test_a_file_cannot_name_code_to_load(write, foreign):
    content = json.loads(pp.to_json(nets.case33bw()))
    content["_object"]["extra"] = foreign
    with pytest.raises(fp.InputError, match="is not loaded from a file"):
        fp.load(write(json.dumps(content), "net.json"))


@given(st.integers(0, 10_000), st.sampled_from([".csv", ".xlsx", ".m", ".json"]), st.booleans())
@settings(max_examples=20)
def test_an_exported_plan_reads_back_as_the_same_flow(tmp_path_factory, seed, suffix, meshed):
    feeder, path = random_feeder(seed, rich=True, loops=meshed), tmp_path_factory.mktemp("out")
    branch = feeder.branches[seed % 8]
    tap = fp.Unit(
        kind="regulator", from_bus=branch.from_bus, bus=branch.to_bus, ratio=1.03, circuit=1
    )
    plan = {"add": ["n4:700:100"], "add_capacitor": ["n6:300"], "plan": [tap]}
    model = "power" if suffix == ".m" else None  # MATPOWER has no mixed loads
    ours = fp.flow(feeder, **plan, load_scale=0.8, source_pu=1.01, load_model=model)
    written = fp.export(ours, path / f"out{suffix}")
    again = fp.flow(written)
    close = 1e-5 if suffix == ".json" else 1e-8  # a generator may get a bus of its own
    assert again.loss_kw == pytest.approx(ours.loss_kw, rel=close)
    v_pu = [b.v_pu for b in ours.buses]
    assert [b.v_pu for b in again.buses][: len(v_pu)] == pytest.approx(v_pu, abs=close)
    if suffix == ".json":
        assert solved(pp.from_json(str(written))) == pytest.approx(ours.loss_kw, rel=close)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".m", ".json"])
def test_convert_keeps_a_meshed_network_with_generators(tmp_path, suffix):
    converted = fp.convert("ieee30", tmp_path / f"2 cases{suffix}")
    assert fp.flow(converted).loss_kw == pytest.approx(17556.9, abs=0.05)
    with pytest.raises(fp.InputError, match="one of the inputs"):
        fp.convert(converted, converted)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".m", ".json"])
def test_labels_stay_text_in_exports(tmp_path, suffix):
    import openpyxl

    labels = ["=1+1", "{=1+1}", 'a"b', "it's; %x", "# 4", "<script>", "'-2", "$x_$", "a,b"]
    feeder = random_feeder(1)
    new = dict(zip(feeder.buses, labels, strict=True))
    feeder = replace(
        feeder,
        buses=labels,
        sources=[fp.Source(bus=labels[0])],
        branches=[
            replace(b, from_bus=new[b.from_bus], to_bus=new[b.to_bus]) for b in feeder.branches
        ],
        loads=[replace(load, bus=new[load.bus]) for load in feeder.loads],
    )
    path = fp.convert(feeder, tmp_path / f"out{suffix}")
    assert fp.flow(path).loss_kw == pytest.approx(fp.flow(feeder).loss_kw)
    if suffix in (".csv", ".xlsx"):
        assert set(fp.load(path).buses) == set(labels)
    if suffix == ".csv":
        assert "\n=" not in path.read_text()
    if suffix == ".xlsx":
        cells = (cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row)
        assert "f" not in {cell.data_type for cell in cells}
