"""The bound against exhaustive search. FEEDERPLAN_EXAMPLES sets on how many random feeders."""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from figures import reference_rows, row_id
from hypothesis import given
from hypothesis import strategies as st
from oracle import Network, Rules, catalogue_choices, exhaustive_loss_kw
from random_feeders import random_feeder

import feederplan as fp
from feederplan.search.proof.allotment import Allotment
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.screening import screened_placement

FEEDERS = int(os.environ.get("FEEDERPLAN_EXAMPLES", "30"))
LIGHT_LOAD = [{"load": 1}, {"load": 0.3, "weight": 0}]
KINDS = (
    "free",
    "v_min",
    "current",
    "existing",
    "heavy",
    "v_max",
    "reverse",
    "sizes",
    "total",
    "rich",
)


def smallest_devices(problem, _):
    problem.evaluate(problem.lower)


def random_study(seed):
    """A feeder, and options whose limits tend to bind."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    drop = 0.2 if kind == "heavy" else random.uniform(0.03, 0.1)
    feeder = random_feeder(seed, int(random.integers(5, 10)), rich=kind == "rich", drop=drop)
    if kind in ("existing", "v_max"):
        unit = fp.ExistingGenerator(bus=feeder.buses[-1], p_kw=random.uniform(500, 3500))
        feeder = replace(feeder, generators=[unit])
    options = {
        "units": int(random.integers(1, 4)),
        "pf": [1, 0.85, -0.95, "optimal"][random.integers(4)],
    }
    free = fp.place(feeder, v_min=0.5, v_max=1.5, **options)
    after, sizes_kw, tight = (
        free.after,
        [1.0, *(unit.p_kw for unit in free.units)],
        random.uniform(0.1, 0.5),
    )
    raised = min(after.v_min_pu + tight * (1 - after.v_min_pu), 0.999)
    return feeder, options | {
        "v_min": {"v_min": raised},
        "current": {"max_current_a": (1 - tight / 3) * max(b.current_a for b in after.branches)},
        "heavy": {"v_min": 0.7},
        "v_max": {"v_min": raised, "v_max": 1.0001 + (after.v_max_pu - 1) * (1 + tight)},
        "reverse": {"max_reverse_kw": -(1 + tight) * abs(after.supplies[0].p_kw)},
        "sizes": {"min_kw": 0.55 * max(sizes_kw), "max_kw": 0.6 * max(sizes_kw), "v_min": 0.8},
        "total": {"max_total_kw": (1 - tight) * sum(sizes_kw), "v_min": 0.8},
    }.get(kind, {})


def exhaustive(feeder, options):
    sizes = {key: options[key] for key in ("pf", "min_kw", "max_kw") if key in options}
    rules = Rules(**{k: v for k, v in options.items() if k not in sizes and k != "units"})
    return exhaustive_loss_kw(feeder, options["units"], rules, **sizes)


@pytest.mark.parametrize("seed", range(FEEDERS))
def test_the_bound_is_sound_and_a_poor_start_ends_at_the_optimum(seed):
    feeder, options = random_study(seed)
    best_kw = exhaustive(feeder, options)
    result = fp.place(feeder, method=smallest_devices, prove=True, **options)
    stopped = fp.place(feeder, prove=True, time_limit=1e-6, **options)
    if best_kw == np.inf:
        assert result.status == "infeasible"
        return
    for found in (result, stopped):
        assert found.status != "infeasible" or (found is stopped and not found.proven)
        assert (found.bound or 0) <= best_kw * (1 + 1e-7)
    assert result.objective == pytest.approx(best_kw, rel=1.1e-4)
    assert result.status == "optimal"
    assert result.gap <= 1e-4


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 0.8, -0.9, "optimal"]),
    st.sampled_from([None, 0, 1]),
    st.booleans(),
)
def test_the_quadratic_lies_below_the_loss_of_any_plan(seed, pf, light_weight, is_limited):
    """Each plan is put on the edge of the limits, and of the cutoff."""
    random, feeder = np.random.default_rng(seed), random_feeder(seed, 25, rich=seed % 2 == 0)
    scenarios = [{"load": 1.2, "generation": 0.7, "weight": 2}]
    scenarios += [] if light_weight is None else [{"load": 0.4, "weight": light_weight}]
    units = fp.Generators(count=3, pf=pf, max_kw=1500)
    study = fp.Study(generators=units, scenarios=scenarios, limits={"v_min_pu": 0.8})
    best = fp.place(feeder, study=study).units
    scales = [np.ones(3), *random.uniform(0.5, 1, (2, 3)), random.uniform(0, 1, 3)]
    for scale in scales:
        pairs = zip(best, scale, strict=False)
        plan = [replace(u, p_kw=u.p_kw * by, q_kvar=u.q_kvar * by) for u, by in pairs]
        flow = fp.flow(feeder, study=study, plan=plan)
        cases = flow.scenarios or [flow]
        limits = {
            "v_min_pu": min(case.v_min_pu for case in cases) - 0.1 * (not is_limited),
            "v_max_pu": max(case.v_max_pu for case in cases) + 0.1 * (not is_limited),
            "max_total_kw": sum(unit.p_kw for unit in plan) + 1e4 * (not is_limited) + 1e-6,
        }
        limited = fp.Study(generators=units, scenarios=scenarios, limits=limits)
        problem = screened_placement(feeder, limited)
        part = Subfeeder(problem, problem.model.grid.tree.order)
        bounds, cutoff_kw = Allotment(part, (3,), 1e-4).bounds, flow.loss_kw * (1 + 1e-7)
        least_kw = bounds.closest(cutoff_kw, False, lambda: False)
        model, sizes = bounds.quadratic(cutoff_kw), np.zeros(25, dtype=complex)
        for unit in plan:
            sizes[part.circuit.bus == feeder.position(unit.bus)] += complex(unit.p_kw, unit.q_kvar)
        channels = [sizes.real, sizes.imag] if pf == "optimal" else [abs(sizes)]
        totals = np.array([*map(part.tree.subtree_sums, channels)])
        totals *= scenarios[0]["generation"] if light_weight is None else 1
        below_kw = model.floor + (model.curvature * (totals - model.targets) ** 2).sum()
        assert max(least_kw, below_kw) <= flow.loss_kw


@pytest.mark.parametrize("pf", [1, 0.85, "optimal"])
@pytest.mark.parametrize("seed", range(4))
def test_oversized_units_raise_no_voltage_beyond_the_region(seed, pf):
    """The bound on a rise rests on how near a plan is to the best sizes for its sites."""
    feeder = random_feeder(seed, 80, rich=seed == 0)
    study = fp.Study(generators=fp.Generators(count=4, pf=pf), limits={"v_max_pu": 1.5})
    problem, best = screened_placement(feeder, study), fp.place(feeder, study=study).units
    part = Subfeeder(problem, problem.model.grid.tree.order)
    for by in ([1, 1, 1, 1], [1.1, 1.1, 1.1, 1.1], [1.4, 1, 1, 1], [1, 1, 0.7, 1.5]):
        pairs = zip(best, by, strict=False)
        plan = [replace(u, p_kw=u.p_kw * by, q_kvar=u.q_kvar * by) for u, by in pairs]
        flow, bounds = fp.flow(feeder, plan=plan), Allotment(part, (4,), 1e-4).bounds
        bounds.closest(flow.loss_kw * (1 + 1e-7), False, lambda: False)
        w = np.array([bus.v_pu for bus in flow.buses])[part.circuit.bus] ** 2 / part.circuit.w_scale
        region = bounds._rounds._region
        assert np.isfinite(region.distance).all()
        assert (region.low_w[0] - 1e-9 <= w).all()
        assert (w <= region.high_w[0] + 1e-9).all()


@pytest.mark.parametrize("row", reference_rows("optima"), ids=row_id)
def test_the_reference_optima_are_proven(row):
    result = fp.place(row["feeder"], units=int(row["units"]), pf=row["pf"], prove=True)
    assert result.status == "optimal"
    assert result.objective * (1 - 1e-4) <= result.bound <= float(row["loss_kw"]) + 5e-5


@pytest.mark.parametrize("v_max", [1.03, 1.1])
@pytest.mark.parametrize("seed", range(5))
def test_catalogues_and_true_capacitors_under_scenarios(seed, v_max):
    feeder, loads, rules = random_feeder(seed, 7), (0.5, 1.1), Rules(v_min=0.94, v_max=v_max)
    network, n = Network(feeder), 7
    kw, kvar = (
        catalogue_choices(network.free, (400, 1100), 2, n),
        catalogue_choices(network.free, (300, 600, 1200), 1, n),
    )
    injected, shunt = (
        np.repeat(kw, kvar.shape[1], axis=1).astype(complex),
        np.tile(kvar, kw.shape[1]),
    )
    flows = [network.solve(injected, shunt, load) for load in loads]
    holds = np.all([rules.room(network, v, injected).min(axis=0) >= 0 for v in flows], axis=0)
    best_kw = np.mean([network.loss_kw(v) for v in flows], axis=0)[holds].min()
    options = {"units": 2, "sizes_kw": (400, 1100), "capacitors": 1, "sizes_kvar": (300, 600, 1200)}
    options |= {"scenarios": [{"load": load} for load in loads], "v_min": 0.94, "v_max": v_max}
    result = fp.place(feeder, method=smallest_devices, prove=True, **options)
    assert result.status == "optimal"
    assert result.bound <= best_kw == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"capacitors": 2},
        {"capacitors": 2, "scenarios": [{"load": 0.4}, {"load": 1}]},
        {"units": 1, "dstatcoms": 1, "scenarios": [{"load": 0.4}, {"generation": 0.5}]},
        {"units": 2, "pf": "optimal", "min_pf": 0.9, "min_kw": 1300},
        {"units": 2, "objective": "cost", "v_min": 0.975},
        {"units": 2, "load_model": "impedance", "fuzzy_load": (0.5, 1, 1.2)},
        {"units": 2, "load_model": "current"},
        {"units": 3, "budget": 1e6},
        {"units": 3, "scenarios": LIGHT_LOAD, "max_reverse_kw": 0},
        {"units": 3, "scenarios": LIGHT_LOAD, "v_max": 1.015},
    ],
)
def test_from_a_poor_start_it_proves_what_auto_finds(options):
    result = fp.place("ieee33", method=smallest_devices, prove=True, **options)
    best = fp.place("ieee33", **options).objective
    assert result.status == "optimal"
    assert result.bound <= best == pytest.approx(result.objective, rel=1e-4)


def test_a_year_is_proven_over_all_its_hours():
    options = {"units": 1, "profile": "simbench", "resource": "solar", "v_max": 1.01}
    result = fp.place("ieee33", method=smallest_devices, prove=True, **options)
    assert result.status == "optimal"
    assert result.bound <= fp.place("ieee33", **options).objective * (1 + 1e-9)


@pytest.mark.parametrize("each", [1e5, 4e5, 2e6])
def test_a_cost_for_each_device_is_proven_over_every_count(each):
    money = {"budget": 1.5e6, "dispatchable": {"capital_each": each, "capital_per_kw": 500}}
    study = fp.Study(generators=fp.Generators(count=3), money=money)
    result = fp.place("ieee33", study=study, prove=True)
    losses_kw = [fp.flow("ieee33").loss_kw] + [
        fp.place("ieee33", units=count, max_total_kw=(1.5e6 - count * each) / 500).objective
        for count in (1, 2, 3)
        if count * each < 1.5e6
    ]
    assert result.status == "optimal"
    assert result.bound <= min(losses_kw) == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize("x_ohm", [1e-4, 0.3])
def test_a_line_with_no_resistance_leaves_the_bound_over_all_sites_close(x_ohm):
    feeder = random_feeder(3, 300)
    branches = list(feeder.branches)
    branches[40] = replace(branches[40], r_ohm=0.0, x_ohm=x_ohm)
    assert fp.place(replace(feeder, branches=branches), units=10, prove=True).gap < 0.01


@pytest.mark.parametrize(
    "name", ["create_cigre_network_mv", "create_kerber_dorfnetz", "create_dickert_lv_network"]
)
def test_nets_with_iron_and_open_cables_are_proven(name):
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    assert fp.place(fp.load(net), units=2, prove=True).status == "optimal"


def test_feeders_that_meet_only_at_the_source():
    for seed, units in itertools.product(range(2), (2, 3)):
        feeder = random_feeder(seed, 9)
        moved = [
            replace(b, from_bus="n0") if b.to_bus in ("n4", "n7") else b for b in feeder.branches
        ]
        feeder = replace(feeder, branches=moved)
        result = fp.place(feeder, units=units, method=smallest_devices, prove=True)
        best_kw = exhaustive_loss_kw(feeder, units, Rules())
        assert result.bound <= best_kw == pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("feeder", "options"),
    [
        ("ieee33", {"v_min": 0.97}),
        ("ieee33", {"units": 2, "max_current_a": 100}),
        ("india52", {"units": 3, "max_kw": 200}),
        ("ieee33", {"source_pu": 1.06, "v_max": 1.05}),
    ],
)
def test_infeasibility_is_proven(feeder, options):
    result = fp.place(feeder, prove=True, **options)
    assert (result.status, result.proven, result.bound) == ("infeasible", True, None)
    assert "as is proven" in fp.describe(result)


@pytest.mark.parametrize(
    ("feeder", "options", "words"),
    [
        ("ieee30", {}, "loops"),
        ("ieee33", {"regulators": 1}, "tap changers"),
        ("ieee33", {"objective": "voltage"}, "objectives"),
    ],
)
def test_outside_its_scope_it_says_so(feeder, options, words):
    result = fp.place(feeder, prove=True, **options)
    assert (result.status, result.bound) == ("feasible", None)
    assert words in result.proof_note


def test_with_harmonics_the_bound_is_that_without_them():
    result = fp.place("motling.toml", method="auto", prove=True)
    assert (result.status, result.objective) == ("feasible", pytest.approx(116.058, abs=1e-3))
    assert result.bound == pytest.approx(fp.place("ieee33", source_pu=1.02).objective, rel=2e-4)
    assert "harmonics" in result.proof_note


def test_ctrl_c_leaves_a_valid_bound_and_progress_shows_it():
    def interrupt(stage):
        if stage.startswith("Proof"):
            assert all(word in stage for word in ("plan", "bound", "gap"))
            raise KeyboardInterrupt

    result = fp.place("ieee69", units=3, prove=True, progress=interrupt)
    assert (result.status, result.cut_short) == ("feasible", True)
    assert 69 < result.bound < 69.42


def test_the_proof_covers_buses_that_screening_dropped():
    result = fp.place("ieee69", screen="sensitivity", screen_share=0.05, prove=True)
    assert (result.status, result.units[0].bus) == ("optimal", "61")
