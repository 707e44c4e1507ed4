"""Hosting capacity, against reference figures, plain flows and bisection in OpenDSS."""

import numpy as np
import pytest
from figures import VILLAGE, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from opendss_peer import engine_hosting_kw, engine_on
from random_feeders import random_feeder

import feederplan as fp


def by_bus(result):
    return {bus.bus: bus for bus in result.buses}


def test_the_reference_capacities():
    found = by_bus(fp.hosting("ieee33", load_scale=0.3))
    capacities = [found[bus].capacity_kw for bus in ("6", "18", "25", "33")]
    assert capacities == pytest.approx([5040, 1151, 3536, 1891], abs=1)
    assert (found["18"].limit, found["18"].place) == ("v_max", "bus 18")


LIMITS = {
    "v_max": {},
    "current": {"max_current_a": 180, "v_max": 1.5},
    "reverse_flow": {"max_reverse_kw": 100, "v_max": 1.5},
    "thd": {"spectrum": "ideal_six_pulse", "thd_max": 2, "v_max": 1.5},
}


@given(st.integers(0, 10_000), st.sampled_from(list(LIMITS)), st.sampled_from([1, -0.98, 0.9]))
@settings(max_examples=16)
def test_a_little_more_breaks_the_limit_that_is_named(seed, limit, pf):
    feeder = random_feeder(seed, loops=seed % 2)
    options = {"v_max": 1.05, "scenarios": [{"load": 0.4, "generation": 0.9}, {"load": 0.9}]}
    options |= LIMITS[limit]
    result = fp.hosting(feeder, pf=pf, max_kw=2e4, **options)
    for found in result.buses[::3]:
        flows = [
            fp.flow(feeder, add=[(found.bus, kw, kw * np.tan(np.arccos(pf)))], v_min=0, **options)
            for kw in found.capacity_kw * np.array([0.3, 1, 1.0001])
            if found.limit != "no_solution"
        ]
        assert not any(flow.violations for flow in flows[:2])
        if found.limit not in ("max_kw", "no_solution"):
            broken = [(v.limit, v.place, v.scenario) for v in flows[2].violations]
            assert (found.limit, found.place, found.when) in broken
    assert pf < 0 or limit in {found.limit for found in result.buses}


def test_the_voltage_step_is_that_between_two_flows():
    found = by_bus(fp.hosting("ieee69", max_step_pct=3))["61"]
    before, after = (fp.flow("ieee69", add=[("61", kw)]) for kw in (0, found.capacity_kw))
    step = max(new.v_pu - old.v_pu for old, new in zip(before.buses, after.buses, strict=True))
    assert (found.limit, step) == ("voltage_step", pytest.approx(0.03, rel=2e-5))


def test_at_the_limit_volt_var_absorbs_what_its_curve_says():
    found = by_bus(fp.hosting("ieee33", load_scale=0.3, volt_var=True))["18"]
    kvar = -0.44 * found.capacity_kw * (1.05 - 1.02) / (1.08 - 1.02)
    flow = fp.flow("ieee33", load_scale=0.3, add=[("18", found.capacity_kw, kvar)])
    assert flow.v_max_pu == pytest.approx(1.05, abs=2e-6)


@pytest.mark.parametrize("volt_var", [False, True])
def test_a_year_equals_its_hours_as_scenarios(write, volt_var):
    random = np.random.default_rng(3)
    load, solar = random.uniform(0.2, 1, 96), np.maximum(random.uniform(-0.5, 1, 96), 0)
    rows = "".join(f"{a},{b}\n" for a, b in zip(load, solar, strict=True))
    options = {"volt_var": volt_var, "max_step_pct": 7, "max_current_a": 200}
    feeder = random_feeder(5)
    year = fp.hosting(feeder, profile=write(f"load,solar\n{rows}", "day.csv"), **options)
    hours = [{"load": a, "generation": b} for a, b in zip(load, solar, strict=True)]
    each = fp.hosting(feeder, scenarios=hours, **options)
    assert [b.capacity_kw for b in year.buses] == pytest.approx(
        [b.capacity_kw for b in each.buses], rel=3e-5
    )
    step = int(each.buses[-1].when) - 1
    assert year.buses[-1].when == f"day 1 {step // 4:02}:{step % 4 * 15:02}"


@pytest.mark.parametrize(
    ("model", "scale", "buses", "volt_var"),
    [
        ("village", 0.5, ["a", "d", "farm"], False),
        *(("ieee123", 0.3, ["13", "27", "48", "66", "85", "114"], on) for on in (False, True)),
        *(("ieee123", 1.0, ["47", "96"], on) for on in (False, True)),
    ],
)
def test_three_phase_capacities_equal_bisection_in_the_engine(model, scale, buses, volt_var):
    master = VILLAGE if model == "village" else shared("opendss/ieee123/123Bus/IEEE123Master.dss")
    feeder, engine = (
        fp.load(master),
        engine_on(master, "set controlmode=off", f"set loadmult={scale}"),
    )
    engine.Text.Command("set controlmode=static" if volt_var else "solve")
    # The peer judges floating buses to ground, so on the village only ratings are compared.
    v_max = 1.3 if model == "village" else 1.05
    ours = by_bus(
        fp.hosting(feeder, load_scale=scale, v_max=v_max, volt_var=volt_var, controls="held")
    )
    assert len(ours) == len(feeder.primary)
    for bus in buses:
        theirs = engine_hosting_kw(engine, feeder, bus, volt_var, v_max, tolerance_kw=0.01)
        assert ours[bus].capacity_kw == pytest.approx(theirs, rel=2e-3, abs=0.02)
