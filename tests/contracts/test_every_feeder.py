"""Every device, metric, method and format on a radial, a meshed and a three-phase feeder.

Each pair agrees with a fresh flow, or is refused as `refusals` lists.
"""

from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from figures import ROOT, VALLEY
from refusals import KINDS, is_refused, table

import feederplan as fp
from feederplan.devices.device import DEVICES
from feederplan.formats.known import writers
from feederplan.metrics.metric import METRICS
from feederplan.search.methods import METHODS

on_each_kind = pytest.mark.parametrize("kind", KINDS)
HARMONICS = {"spectrum": "ideal_six_pulse", "nonlinear_load": 0.1, "thd_max": 50}
CLEAN = {"spectrum": "none", "load_spectrum": "ideal_six_pulse"}
FIGURE_OF = {
    "loss": lambda flow: flow.loss_kw,
    "cost": lambda flow: flow.yearly_loss_cost,
    "voltage": lambda flow: max(1 - flow.v_min_pu, flow.v_max_pu - 1),
    "voltage_sum": lambda flow: sum(
        abs(v_pu - 1) for bus in flow.buses for v_pu in (bus.phase_v_pu or {1: bus.v_pu}).values()
    ),
    "unbalance": lambda flow: max(bus.unbalance_pct or 0 for bus in flow.buses),
    "thd": lambda flow: max(bus.thd_pct for bus in flow.buses),
    "stability": lambda flow: 1 / flow.stability_index,
    "npv": lambda flow: flow.money.npv,
}
# By metric: the options that give a limit, and its name.
LIMIT_OF = {
    "voltage": ({"v_max": 0.95}, "v_max"),
    "current": ({"max_current_a": 1}, "current"),
    "unbalance": ({"max_unbalance_pct": 1e-3}, "unbalance"),
    "reverse_flow": ({"max_reverse_kw": -1e6}, "reverse_flow"),
    "thd": (HARMONICS | {"thd_max": 1e-3}, "thd"),
}


@cache
def feeder_of(kind):
    feeder = fp.load(VALLEY if kind == "three-phase" else "ieee33")
    if kind != "meshed":
        return feeder
    tie = fp.Branch(from_bus="18", to_bus="33", r_ohm=0.5, x_ohm=0.5)
    return replace(feeder, branches=(*feeder.branches, tie))


@contextmanager
def unless_refused(what, name, kind):
    if not is_refused(what, name, kind):
        yield
        return
    with pytest.raises(fp.InputError) as refusal:
        yield
    assert refusal.value.kind == "unsupported"


def read_back(result, kind, path):
    """The exported plan is plain elements, which reach the flow by another way than a batch."""
    fp.export(result, path)
    if path.suffix == ".dss":
        master = path.with_name("master.dss")
        master.write_text(f'redirect "{VALLEY}"\nredirect "{path}"\n')
        return fp.flow(master, controls="held")
    return fp.flow(path)


@on_each_kind
@pytest.mark.parametrize("name", DEVICES)
def test_a_device_does_what_its_plain_elements_do(name, kind, tmp_path):
    options = {DEVICES[name].count_option: 1, "controls": "held"}
    with unless_refused("device", name, kind):
        result = fp.place(feeder_of(kind), **options)
        assert [unit.kind for unit in result.units] == [name]
        assert result.after.loss_kw < result.before.loss_kw
        suffix = ".dss" if kind == "three-phase" else ".csv"
        fresh = read_back(result, kind, tmp_path / f"plan{suffix}")
        assert fresh.loss_kw == pytest.approx(result.objective, rel=1e-5)


@on_each_kind
@pytest.mark.parametrize("name", DEVICES)
def test_a_devices_box_scores_what_its_units_give(name, kind):
    options = {"scenarios": [{"load": 1}, {"load": 0.5, "generation": 0.6}], "controls": "held"}
    with unless_refused("device", name, kind):
        box = fp.problem(feeder_of(kind), **{DEVICES[name].count_option: 2}, **options)
        shares = np.random.default_rng(0).uniform(0.05, 0.4, (3, len(box.lower)))
        points = box.lower + shares * (box.upper - box.lower)
        fresh = [fp.flow(feeder_of(kind), plan=box.decode(x), **options).loss_kw for x in points]
        assert box.evaluate(points).objective == pytest.approx(fresh, rel=1e-6)


@on_each_kind
@pytest.mark.parametrize("name", [name for name, metric in METRICS.items() if metric.words])
def test_an_objective_is_the_figure_of_a_fresh_flow(name, kind):
    options = {"thd": HARMONICS | CLEAN, "npv": {"energy_price": 0.2}}.get(name, {})
    phases = 1 if (name, kind) == ("unbalance", "three-phase") else 3
    with unless_refused("metric", name, kind):
        result = fp.place(feeder_of(kind), objective=name, phases=phases, **options)
        fresh = fp.flow(feeder_of(kind), plan=result, **options)
        assert result.objective == pytest.approx(FIGURE_OF[name](fresh), rel=1e-7)
        gain = result.objective_before - result.objective
        assert (-gain if METRICS[name].is_money else gain) > 0


@on_each_kind
@pytest.mark.parametrize(
    "name", [n for n, m in METRICS.items() if m.limit_words and n != "hunting"]
)
def test_a_limit_that_no_plan_holds_is_reported_as_a_fresh_flow_has_it(name, kind):
    """Hunting takes no setting. tests/search/test_regulated_planning.py covers it."""
    options, limit = LIMIT_OF[name]
    with unless_refused("metric", name, kind):
        result = fp.place(feeder_of(kind), broken_limits="mend", **options)
        fresh = fp.flow(feeder_of(kind), plan=result, **options)
        assert result.status == "infeasible"
        assert limit in {one.limit for one in fresh.violations}
        assert fresh.violations == result.after.violations


@on_each_kind
@pytest.mark.parametrize("name", METHODS)
def test_a_method_finds_a_plan_that_a_fresh_flow_bears_out(name, kind):
    settings = {"population": 20, "generations": 5} if METHODS[name].is_random else None
    with unless_refused("method", name, kind):
        result = fp.place(feeder_of(kind), method=name, settings=settings)
        assert result.status == "feasible"
        assert result.objective < result.objective_before
        claimed = result.history[-1][1] if result.history else result.objective
        assert claimed == pytest.approx(fp.flow(feeder_of(kind), plan=result).loss_kw, rel=1e-6)


@on_each_kind
def test_the_proof_bounds_a_fresh_flow_or_says_why_not(kind):
    result = fp.place(feeder_of(kind), prove=True)
    if is_refused("method", "--prove", kind):
        assert result.proof_note.startswith("No proof: it does not cover")
    else:
        loss_kw = fp.flow(feeder_of(kind), plan=result).loss_kw
        assert 0.9999 * loss_kw <= result.bound <= loss_kw


@on_each_kind
@pytest.mark.parametrize("suffix", writers())
def test_a_format_gives_back_the_figures_of_the_plan(suffix, kind, tmp_path):
    feeder, path = feeder_of(kind), tmp_path / f"plan{suffix}"
    result = fp.place(feeder, units=1, capacitors=1, controls="held")
    with unless_refused("format", suffix, kind):
        if suffix == ".dss" and kind != "three-phase":  # a script, for the user's own model
            script = fp.export(result, path).read_text()
            assert all(f"Bus1={unit.bus} " in script for unit in result.units)
            assert f"kW={result.units[0].p_kw:.12g} " in script
        else:
            assert read_back(result, kind, path).loss_kw == pytest.approx(result.objective, 1e-5)


def test_the_manual_lists_the_refusals():
    assert table() in (ROOT / "docs" / "utility.md").read_text(encoding="utf-8")
