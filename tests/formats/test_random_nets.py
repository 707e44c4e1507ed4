"""Random nets and their exports, against pandapower. FEEDERPLAN_EXAMPLES sets how many."""

import copy
import math
import os
from dataclasses import fields

import pandapower as pp
import pytest
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st
from pandapower_peer import assert_agrees, solved
from random_nets import random_net

import feederplan as fp

pytestmark = pytest.mark.filterwarnings("ignore")
EXAMPLES = int(os.environ.get("FEEDERPLAN_EXAMPLES", "4"))
STUCK = "runpp leaves a gen at a limit that no longer binds"
SEEDS = st.integers(0, 2**32)


def solvable(seed, by_phase=False):
    net = random_net(seed, by_phase)
    try:
        return net if math.isfinite(solved(copy.deepcopy(net), by_phase)) else None
    except pp.LoadflowNotConverged:
        return None


def is_stuck_at_a_limit(net):
    """runpp never releases a gen, even one at its most kvar and above its set voltage."""
    if not (net.user_pf_options.get("enforce_q_lims") and len(net.gen) > 1):
        return False
    solved(net)
    return ((net.res_gen.vm_pu - net.gen.vm_pu) * net.res_gen.q_mvar > 1e-6).any()


def check_balanced(net, seed, folder):
    given = net
    if seed % 3:
        given = str(folder / ("net.json" if seed % 3 == 1 else "net.xlsx"))
        (pp.to_json if seed % 3 == 1 else pp.to_excel)(net, given)
    try:
        feeder = fp.load(given)
    except fp.InputError as error:
        if "runpp makes its power follow" not in str(error):
            raise
        return "refused"
    assert_agrees(fp.flow(feeder), net)

    bus = [bus for bus in feeder.buses if bus.isdigit()][1:][seed % 2 - 1]
    plan = {"add": [(bus, 150, 30)], "add_capacitor": [f"{bus}:50"], "load_scale": 0.8}
    planned = fp.flow(feeder, **plan, reactive_limits=[None, None, True, False][seed % 4])
    written = pp.from_json(str(fp.export(planned, folder / "own.json")))
    if not feeder.reactive_limits and is_stuck_at_a_limit(written):
        return STUCK
    assert_agrees(planned, written)
    if is_stuck_at_a_limit(written):  # only a net says that a gen is never let off its limit
        return "agrees"
    plain = fp.Feeder(**{one.name: getattr(feeder, one.name) for one in fields(fp.Feeder)})
    planned = fp.flow(plain, **plan)
    assert_same_supply(planned, pp.from_json(str(fp.export(planned, folder / "new.json"))))
    if any(load.current_share or load.impedance_share for load in feeder.loads):
        return "agrees"
    for suffix in (".csv", ".m"):
        limits = {"reactive_limits": feeder.reactive_limits} if suffix == ".m" else {}
        again = fp.flow(fp.export(planned, folder / f"plan{suffix}"), **limits)
        assert supply_kw(again) == pytest.approx(supply_kw(planned), abs=1e-4 * planned.loss_kw)
        if suffix == ".csv":
            assert again.loss_kw == pytest.approx(planned.loss_kw, rel=1e-6)
            assert loadings(again) == pytest.approx(loadings(planned), abs=0.01)
    return "agrees"


def supply_kw(flow):
    return sum(one.p_kw for one in flow.supplies if one.is_source)


def loadings(flow):
    return sorted(branch.loading_pct or 0.0 for branch in flow.branches)


def assert_same_supply(flow, net):
    """A new net has other numbers for its buses, and counts what shunts lose as load."""
    solved(net)
    theirs_kw = 1e3 * net.res_ext_grid.p_mw.sum()
    assert supply_kw(flow) == pytest.approx(theirs_kw, abs=1e-4 * flow.loss_kw)
    v_pu = dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))
    assert [b.v_pu for b in flow.buses] == pytest.approx(
        [v_pu[b.bus] for b in flow.buses], abs=1e-5
    )
    if net.user_pf_options.get("trafo_loading") and "trafo3w" in " ".join(net.bus.name):
        return  # as three transformers, it is judged by the power at its star point too
    for theirs in (*net.res_line.loading_percent, *net.res_trafo.loading_percent):
        assert not theirs > 0.1 or pytest.approx(theirs, abs=0.1) in loadings(flow)


def check_by_phase(net, seed, folder):
    feeder = fp.load(net)
    assert_agrees(fp.flow(feeder), net, by_phase=True)
    add = [f"{feeder.buses[-1]}.{1 + seed % 3}:20:5", f"{feeder.buses[1]}:200"]
    plan = {"add": add, "add_capacitor": [f"{feeder.buses[1]}:100"]}
    planned = fp.flow(feeder, **plan, scenarios=[{"load": 0.8, "generation": 0.5}], source_pu=1.01)
    written = pp.from_json(str(fp.export(planned, folder / "own.json")))
    assert_agrees(planned, written, by_phase=True)
    return "agrees"


@given(SEEDS)
@settings(max_examples=EXAMPLES)
def test_nets_and_their_exports_agree_with_runpp(tmp_path_factory, seed):
    assume(net := solvable(seed))
    event(check_balanced(net, seed, tmp_path_factory.mktemp("net")))


@given(SEEDS)
@settings(max_examples=max(EXAMPLES // 4, 3))
def test_asymmetric_nets_and_their_exports_agree_with_runpp_3ph(tmp_path_factory, seed):
    assume(net := solvable(seed, by_phase=True))
    event(check_by_phase(net, seed, tmp_path_factory.mktemp("net")))
