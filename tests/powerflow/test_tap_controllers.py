"""pandapower's tap controllers, against its own `run_control`."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl

import feederplan as fp

TAPS = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0, "tap_changer_type": "Ratio"}


def town(kind="discrete", tap_side="hv"):
    """A substation, a feeder with a booster, and a three-winding transformer beside them."""
    net = pp.create_empty_network()
    high, *buses = pp.create_buses(net, 9, [110, *[20] * 7, 10])
    pp.create_ext_grid(net, high, 1.0)
    how = {"tap_side": tap_side, "tap_step_percent": 1.5, **TAPS}
    pp.create_transformer_from_parameters(net, high, 1, 25, 110, 20, 0.4, 12, 20, 0.08, **how)
    pp.create_transformer_from_parameters(net, 3, 4, 8, 20, 20, 0.1, 5, 0, 0, **how)
    pp.create_transformer3w_from_parameters(
        net, high, 7, 8, 110, 20, 10, 30, 20, 10, 10, 10, 10, 0.3, 0.3, 0.3, 0, 0, **how
    )
    for one, other in ((1, 2), (2, 3), (4, 5), (5, 6)):
        pp.create_line_from_parameters(net, one, other, 6, 0.31, 0.35, 10, 0.35)
    for bus in buses[1:]:
        pp.create_load(net, bus, 1.4 if bus < 7 else 6, 0.5 if bus < 7 else 3)
    for element, index, side in (("trafo", 0, "lv"), ("trafo", 1, "lv"), ("trafo3w", 0, "lv")):
        if kind == "discrete":
            DiscreteTapControl(net, index, 1.02, 1.04, side=side, element=element)
        else:
            ContinuousTapControl(net, index, 1.03, side=side, element=element)
    return net


def settled(net, plan, scale=1.0):
    net = copy.deepcopy(net)
    net.load["scaling"] *= scale
    pp.runpp(net, run_control=True, numba=False)
    for bus, kw, kvar in plan:
        pp.create_sgen(net, int(bus), kw / 1e3, kvar / 1e3)
    pp.runpp(net, run_control=True, numba=False)
    return net


def loss_kw(net):
    return 1e3 * sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))


@pytest.mark.parametrize("tap_side", ["hv", "lv"])
@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_taps_settle_as_in_pandapower(kind, tap_side, tmp_path):
    net, random = town(kind, tap_side), np.random.default_rng(0)
    feeder = fp.load(net)
    for scale in (1.0, 0.3, 1.2):
        plan = [(str(bus), *random.uniform(0, 4000, 2)) for bus in random.choice(range(2, 9), 2)]
        ours = fp.flow(feeder, add=plan, load_scale=scale, controls="acting")
        theirs = settled(net, plan, scale)
        ratios = 1 + 0.015 * np.append(theirs.trafo.tap_pos, theirs.trafo3w.tap_pos)
        assert [one.value for one in ours.control_settings] == pytest.approx(ratios, abs=1e-5)
        assert [bus.v_pu for bus in ours.buses][:9] == pytest.approx(theirs.res_bus.vm_pu, abs=1e-5)
        assert ours.loss_kw == pytest.approx(loss_kw(theirs), rel=1e-4)
        booster = next(one for one in ours.branches if (one.from_bus, one.to_bus) == ("3", "4"))
        assert booster.current_a == pytest.approx(1e3 * theirs.res_trafo.i_lv_ka[1], rel=1e-4)
    exported = pp.from_json(fp.export(ours, tmp_path / "net.json"))
    pp.runpp(exported, numba=False)
    assert loss_kw(exported) == pytest.approx(ours.loss_kw, rel=1e-4)
    table = fp.flow(fp.export(ours, tmp_path / "net.csv"))
    assert table.v_min_pu == pytest.approx(ours.v_min_pu, abs=1e-5)


def test_they_act_only_when_asked():
    net = town()
    ConstControl(net, "load", "p_mw", [0])
    result = fp.flow(net)
    pp.runpp(net, numba=False)
    assert result.loss_kw == pytest.approx(loss_kw(net), rel=1e-4)
    assert "--controls acting runs" in result.warnings[0]
    assert (
        "controller 3 (a ConstControl) cannot be run" in fp.flow(net, controls="acting").warnings[0]
    )


def test_plans_and_hosting_hold_in_pandapower():
    net, asked = town(), {"controls": "acting", "v_max": 1.05}
    result = fp.place(net, units=2, v_min=0.95, **asked)
    theirs = settled(net, [(unit.bus, unit.p_kw, 0) for unit in result.units])
    assert result.status == "feasible"
    assert result.after.loss_kw == pytest.approx(loss_kw(theirs), rel=1e-4)
    assert result.after.loss_kw < 0.4 * result.before.loss_kw
    assert theirs.res_bus.vm_pu.between(0.95, 1.05).all()
    assert "tap changers that act" in fp.place(net, prove=True, **asked).proof_note
    for ask in (fp.dispatch, fp.strategies, fp.impedance):
        with pytest.raises(fp.InputError, match="needs the taps held"):
            ask(net, controls="acting")
    (found,) = fp.hosting(net, buses=[6], load_scale=0.3, **asked).buses
    for share in (0.25, 0.5, 0.75, 0.995, 1.005):
        theirs = settled(net, [("6", share * found.capacity_kw, 0)], 0.3)
        assert (theirs.res_bus.vm_pu.max() <= 1.05) == (share < 1)


def test_a_star_point_is_held_to_no_limit():
    net = town()
    net.trafo3w[["vk_hv_percent", "vk_lv_percent"]] = 14.0
    net.load.loc[net.load.bus > 6, "q_mvar"] = 6.0
    result, theirs = fp.flow(net, controls="acting"), settled(net, [])
    highest_pu = theirs.res_bus.vm_pu.max()
    assert result.buses[-1].v_pu > highest_pu + 0.002
    assert result.v_max_pu == pytest.approx(highest_pu, abs=1e-5)
    assert not fp.flow(net, controls="acting", v_max=highest_pu + 0.001).violations


def test_taps_that_follow_the_load_put_off_its_collapse():
    net = town()
    beyond = 1.05 * fp.stress(net).after.collapse_scale
    ours = fp.flow(net, load_scale=beyond, controls="acting")
    taps = [(one.value - 1) / 0.015 for one in ours.control_settings]
    net.trafo["tap_pos"], net.trafo3w["tap_pos"], net.load["scaling"] = taps[:2], taps[2], beyond
    pp.runpp(net, numba=False, max_iteration=50)
    assert ours.v_min_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-4)
