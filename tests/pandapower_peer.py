"""What pandapower finds in a net, and whether a flow of ours agrees."""

from collections import defaultdict

import pandapower as pp
import pytest
from pandapower.pypower.idx_brch import PF, PT

_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}


def solved(net, by_phase=False):
    """Its loss in kW, under its saved options."""
    if by_phase:
        pp.runpp_3ph(net, numba=False, max_iteration=200)
        # It has no tables for impedances and switches, so this sums its cases of each sequence.
        cases = (net._ppc0, net._ppc1, net._ppc2)
        return 3e3 * sum(case["branch"][:, [PF, PT]].real.sum() for case in cases)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=40)
    kinds = ("line", "trafo", "trafo3w", "impedance")
    switches = net.res_switch.filter(regex="^p_").sum().sum() if (net.switch.z_ohm > 0).any() else 0
    return 1e3 * (sum(net[f"res_{kind}"].pl_mw.sum() for kind in kinds) + switches)


def assert_agrees(flow, net, by_phase=False):
    """Within 0.01% of loss, 0.1 point of loading and 0.00001 p.u."""
    assert flow.loss_kw == pytest.approx(solved(net, by_phase), rel=1e-4, abs=1e-4)
    for bus in (bus for bus in flow.buses if bus.bus.isdigit()):
        if by_phase:
            theirs = net.res_bus_3ph.filter(regex="^vm_").loc[int(bus.bus)].tolist()
            assert list(bus.phase_v_pu.values()) == pytest.approx(theirs, abs=1e-5)
        else:
            assert bus.v_pu == pytest.approx(net.res_bus.vm_pu[int(bus.bus)], abs=1e-5)
    ours = defaultdict(list)
    for branch in flow.branches:
        star = next((end for end in (branch.from_bus, branch.to_bus) if "trafo3w" in end), None)
        ours[star or (branch.from_bus, branch.to_bus)].append(branch.loading_pct or 0.0)
    for kind, ends in _ENDS.items():
        opened = net.switch.element[(net.switch.et == kind[0]) & ~net.switch.closed]
        for index, row in net[kind].drop(index=opened).iterrows():
            buses = [row[end] for end in ends]
            theirs = net[f"res_{kind}{'_3ph' * by_phase}"].loading_percent[index]
            if row.in_service and net.bus.in_service[buses].all() and theirs > 0.1:
                assert pytest.approx(theirs, abs=0.1) in ours[tuple(map(str, buses))], (kind, index)
    for index, theirs in net.res_trafo3w.loading_percent.dropna().items():
        assert max(ours[f"trafo3w {index}"]) == pytest.approx(theirs, abs=0.1)
