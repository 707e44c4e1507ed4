"""Placement and hosting through a model's controls, judged in the OpenDSS engine."""

import itertools
from functools import cache

import numpy as np
import pytest
from figures import VALLEY, reference_rows, shared
from opendss_peer import EngineLimits, engine_loss_kw, engine_on, generator_commands

import feederplan as fp
from feederplan.search import planning, refining

BAND = {"v_min": 0.95, "v_max": 1.05}
load = cache(fp.load)
SMALL = """New Circuit.t basekv=12.47 bus1=s r1=0.1 x1=0.5 r0=0.2 x0=1
New Linecode.c r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km normamps=400
New Line.l1 bus1=s bus2=a linecode=c length=3
New Line.l2 bus1=a bus2=b linecode=c length=3
New Load.a bus1=a kv=12.47 kw=1000 kvar=400 vminpu=0.8
New Load.b bus1=b kv=12.47 kw=1500 kvar=600 vminpu=0.8
"""


def changed(write, change):
    return write(f'redirect "{VALLEY}"\n{change}\n', "changed.dss")


def in_engine(master, plan, *commands):
    return engine_on(master, *commands, "solve", *generator_commands(load(master), plan))


def words(result):
    return " ".join(fp.describe(result).split())


@pytest.mark.parametrize("row", reference_rows("regulated"), ids=lambda row: row["master_file"])
def test_the_best_known_plans_are_met(row):
    master, v_max = shared(f"opendss/{row['master_file']}"), float(row["v_max_pu"])
    result = fp.place(load(master), units=int(row["units"]), v_min=0.95, v_max=v_max)
    engine = in_engine(master, [(unit.bus, unit.p_kw) for unit in result.units])
    assert result.status == "feasible"
    assert EngineLimits(engine_on(master), 0.95, v_max).hold_in(engine)
    assert engine_loss_kw(engine) == pytest.approx(result.after.loss_kw, rel=1e-5)
    assert result.after.loss_kw <= 1.02 * float(row["best_kw"])


@pytest.mark.parametrize("row", reference_rows("hosting"), ids=lambda row: row["bus"])
def test_reference_hosting_capacities(row):
    feeder = load(shared(f"opendss/{row['master_file']}"))
    (found,) = fp.hosting(feeder, buses=[row["bus"]], v_max=1.058).buses
    assert found.capacity_kw == pytest.approx(float(row["capacity_kw"]), rel=0.01)


def test_hosting_says_where_a_regulator_takes_the_voltage_down():
    feeder = load(shared("opendss/ieee34/34Bus/ieee34Mod1.dss"))
    assert "as far as 0.908 p.u." in words(fp.hosting(feeder, buses=["840"], v_max=1.058))
    # In the engine a tap steps down between 10 and 20 kW, and bus 890 falls by 0.003 p.u.
    (found,) = fp.hosting(feeder, buses=["840"], v_max=1.058, v_min=0.95).buses
    assert (found.limit, found.place) == ("v_min", "bus 890.1")
    assert 10 < found.capacity_kw < 20


@pytest.mark.parametrize("v_max", [1.05, 1.042])
def test_no_plan_on_a_grid_beats_the_search(v_max):
    feeder, band = load(VALLEY), {"v_min": 0.95, "v_max": v_max}
    result, bare = fp.place(feeder, units=2, **band), fp.flow(feeder)
    sizes = np.array([*itertools.product(np.arange(0.0, 3000, 40), repeat=2)])
    least_kw = np.inf
    for pair in itertools.combinations(feeder.primary, 2):
        flows = fp.flow_many(feeder, np.tile(pair, (len(sizes), 1)), sizes, controls="acting")
        holds = (flows.v_min_pu >= 0.95) & (flows.v_max_pu <= min(v_max, 1.05))
        least_kw = min(least_kw, flows.loss_kw[holds].min(initial=np.inf))
    assert result.after.loss_kw <= least_kw * 1.002 < 0.5 * bare.loss_kw
    plan = [(unit.bus, unit.p_kw) for unit in result.units]
    assert EngineLimits(engine_on(VALLEY), 0.95, v_max).hold_in(in_engine(VALLEY, plan))
    assert min(other.cost for other in result.alternatives()) >= 0


@pytest.mark.parametrize(("scale", "v_max"), [(1.0, 1.05), (0.3, 1.05), (0.3, 1.035)])
def test_hosting_ends_where_stepping_in_the_engine_first_breaks_a_limit(scale, v_max):
    at_load = f"set loadmult={scale}"
    limits = EngineLimits(engine_on(VALLEY, at_load), 0.0, v_max)
    for found in fp.hosting(
        load(VALLEY), buses=["b", "d", "f"], load_scale=scale, v_max=v_max
    ).buses:
        for share in (*np.linspace(0.04, 0.998, 25), 1.001):
            engine = in_engine(VALLEY, [(found.bus, share * found.capacity_kw)], at_load)
            # On the way, a voltage may graze the limit just before a tap steps.
            assert limits.hold_in(engine, 2e-4 * (share < 0.99)) == (share < 1)


def test_a_trip_is_judged_before_any_tap_moves():
    (found,) = fp.hosting(load(VALLEY), buses=["e"], max_step_pct=3).buses
    engine = in_engine(VALLEY, [("e", found.capacity_kw)])
    running = np.array(engine.Circuit.AllBusMagPu())
    for command in ("set controlmode=off", "edit generator.unit0 kw=0", "solve"):
        engine.Text.Command(command)
    assert found.limit == "voltage_step"
    assert np.abs(running - engine.Circuit.AllBusMagPu()).max() == pytest.approx(0.03, abs=2e-4)


def test_volt_var_makes_room_with_the_taps_acting():
    plain, curved = (
        fp.hosting(load(VALLEY), buses=["f", "g"], load_scale=0.3, volt_var=on).buses
        for on in (False, True)
    )
    for one, other in zip(plain, curved, strict=True):
        assert other.limit in ("v_max", "current")
        assert other.capacity_kw > 1.05 * one.capacity_kw


def test_scans_fronts_comparisons_and_stress_use_the_acting_controls():
    feeder = load(VALLEY)

    def engines_kw(units, *commands):
        return engine_loss_kw(in_engine(VALLEY, [(u.bus, u.p_kw) for u in units], *commands))

    sites = fp.scan(feeder, **BAND).buses
    assert not any(site.is_estimate for site in sites)
    assert [site.loss_kw for site in sites] == pytest.approx(
        [engines_kw([s.unit]) for s in sites], rel=1e-5
    )
    assert sites[0].loss_kw == pytest.approx(fp.place(feeder, **BAND).after.loss_kw, rel=2e-3)
    front = fp.pareto(feeder, units=2, points=6, **BAND).front
    assert [point.values["loss"] for point in front] == pytest.approx(
        [engines_kw(p.units) for p in front], rel=1e-5
    )
    assert front[0].values["loss"] == pytest.approx(
        fp.place(feeder, units=2, **BAND).objective, rel=5e-3
    )
    run = fp.compare(feeder, methods=["de"], runs=1, evaluations=800, units=2, **BAND).runs[0]
    assert run.objective == pytest.approx(engines_kw(run.units), rel=1e-5)
    points = fp.stress(feeder, plan=run.units, step=0.25).after.points[:3]
    grown = [engines_kw(run.units, f"set loadmult={point.load_scale}") for point in points]
    assert [point.loss_kw for point in points] == pytest.approx(grown, rel=1e-5)


def test_scan_finds_the_patches_in_which_the_limits_hold():
    feeder = load(shared("opendss/ieee34/34Bus/ieee34Mod1.dss"))
    sites = {site.bus: site for site in fp.scan(feeder, **BAND).buses}
    for bus in ("830", "844", "854"):
        assert sites[bus].loss_kw <= 1.01 * fp.place(feeder, buses=[bus], **BAND).after.loss_kw
        assert sites[bus].limit in ("v_min", "v_max")


def test_regulators_that_are_switched_off_are_not_said_to_act(write):
    assert "Regulators" not in words(fp.place(changed(write, "set controlmode=off")))


def test_solar_is_placed_over_a_year_with_the_taps_acting():
    result = fp.place(load(VALLEY), units=2, resource="solar", **BAND)
    held = fp.place(load(VALLEY), units=2, resource="solar", controls="held", **BAND)
    assert result.status == "feasible"
    assert result.after.year.hours_with_violations <= result.before.year.hours_with_violations
    assert result.after_held.v_max_pu > result.after.v_max_pu + 0.01
    assert sum(u.p_kw for u in result.units) > 3 * sum(u.p_kw for u in held.units)


def test_a_feeder_that_is_already_too_low_in_some_hours_still_takes_solar():
    feeder = load(shared("opendss/ieee34/34Bus/ieee34Mod1.dss"))
    result = fp.place(feeder, units=2, resource="solar", v_min=0.95, v_max=1.058)
    assert result.status == "feasible"
    assert result.after.loss_kw < 0.9 * result.before.loss_kw
    worst = {(one.limit, one.place): one.value for one in result.before.violations}
    for one in result.after.violations:
        further = one.value - worst.get((one.limit, one.place), one.bound)
        assert further * (-1 if one.limit == "v_min" else 1) <= (1 if one.unit == "%" else 1e-3)


def test_a_plan_that_still_breaks_some_hour_is_scaled_down(monkeypatch):
    feeder, stages = load(shared("opendss/ieee13/13Bus/IEEE13Nodeckt.dss")), []
    monkeypatch.setattr(refining, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(planning, "_RIVALS", 0)
    result = fp.place(feeder, units=2, resource="solar", progress=stages.append, **BAND)
    assert stages.count("Checking the plan in every hour") > 1
    assert result.status == "feasible"
    assert result.after.loss_kw < 0.8 * result.before.loss_kw


@pytest.mark.parametrize("rating_a", [9.9, 9.95, 9.991, 10.03, 10.08])
def test_a_line_near_its_rating_is_no_cliff(rating_a, write):
    service = f"New Line.svc bus1=a bus2=c linecode=c length=0.03 normamps={rating_a}\n"
    master = write(f"{SMALL}{service}New Load.c bus1=c kv=12.47 kw=200 kvar=100 model=2", "m.dss")
    result = fp.place(master)
    assert 10 < result.after.loss_kw < 23
    (used,) = {(one.limit, one.place[:15]) for one in result.allowance_used}
    assert used == ("current", "branch Line.svc")
    assert result.allowance_used[0].value == pytest.approx(
        result.allowance_used[0].value_before + 1, abs=1e-3
    )
    assert "Allowance used at 3 places" in words(result)
    assert fp.place(master, overload_rise_pct=3).after.loss_kw < result.after.loss_kw


def test_a_regulator_whose_band_passes_the_limit_is_named(write):
    feeder = fp.load(changed(write, "edit regcontrol.sub vreg=126.5 R=0 X=0"))
    result = fp.hosting(feeder, buses=["a", "g"], v_max=1.055)
    band = result.basis.bands_past_limit[0]
    assert band.regulator == "RegControl.sub"
    # It senses phase 1 and moves all three, so the highest is carried further.
    (head,) = (bus.phase_v_pu for bus in result.before.buses if bus.bus == "head")
    expected = np.array([125.5, 127.5]) / 120 * max(head.values()) / head["1"]
    assert [band.low_pu, band.high_pu] == pytest.approx(expected, abs=1e-4)
    assert result.buses[0].cause == "RegControl.sub"
    assert "the cause is the band of RegControl.sub" in words(result)
    assert not fp.hosting(load(VALLEY), buses=["a"], v_max=1.06).basis.bands_past_limit


def test_every_primary_level_has_sites(write):
    lines = "".join(
        f"New Line.{b} bus1={a} bus2={b} r1=.3 x1=.6 length=2\n" for a, b in ("sa", "ab", "de")
    )
    master = write(
        f"New Circuit.t basekv=34.5 bus1=s\n{lines}New Line.c bus1=b bus2=c\n"
        "New Transformer.t buses=[c d] kvs=[34.5 13.2] kvas=[5000 5000] xhl=5\n"
        "New Load.e bus1=e kv=13.2 kw=3000 kvar=500 vminpu=0.8",
        "m.dss",
    )
    (unit,) = fp.place(master).units
    assert (unit.bus, unit.p_kw) == ("e", pytest.approx(3000, rel=0.01))


def test_a_unit_that_cancels_the_other_feeders_is_warned_of_and_a_zone_avoids_it(write):
    master = changed(
        write,
        "edit transformer.sub kvas=[30000 30000] xhl=12\nedit regcontrol.sub R=0 X=0\n"
        "new load.others bus1=head kv=12.47 kw=18000 pf=0.99",
    )
    whole = fp.place(master, units=3, **BAND)
    assert any("one load of 18,000 kW at bus head" in note for note in whole.after.warnings)

    def losses_kw(units):
        engine = in_engine(master, [(u.bus, u.p_kw) for u in units])
        engine.Circuit.SetActiveElement("transformer.sub")
        return np.array([engine.CktElement.Losses()[0] / 1e3, engine_loss_kw(engine)])

    assert whole.substation_saving_kw == pytest.approx(
        (losses_kw([]) - losses_kw(whole.units))[0], rel=1e-4
    )
    own = fp.place(master, units=3, zone="Feeder", **BAND)
    there_kw, all_kw = losses_kw(own.units)
    assert (own.objective, own.after.loss_kw) == pytest.approx(
        (all_kw - there_kw, all_kw), rel=1e-4
    )
    assert sum(unit.p_kw for unit in own.units) < 4300
    assert not any("one load" in note for note in own.after.warnings)
    with pytest.raises(fp.InputError, match=r'no zone "feder".*energy meters \(feeder\)'):
        fp.place(master, zone="feder")


def test_a_zone_on_a_balanced_feeder_counts_its_own_branches():
    result, lateral = fp.place("ieee33", zone=26), [str(bus) for bus in range(26, 34)]
    assert result.units[0].bus in lateral
    own_kw = sum(branch.loss_kw for branch in result.after.branches if branch.to_bus in lateral)
    assert result.objective == pytest.approx(own_kw)
    for ask in (fp.scan, fp.pareto):
        assert "behind 26" in words(ask("ieee33", zone=26))
    assert [bus.bus for bus in fp.hosting("ieee33", zone="26").buses] == lateral


def test_an_answer_says_what_it_rests_on():
    result = fp.place(load(VALLEY), units=2, **BAND)
    taps = zip(result.before.control_settings[:5], result.after.control_settings, strict=False)
    most = max(round(abs(old.value - new.value) / 0.00625) for old, new in taps)
    assert f"move by up to {most} taps; none is at its end" in words(result)
    assert "allowed 0.95 to 1.05" in words(result)
    assert "400 A for the 3 lines that state no rating" in words(result)
    assert "which is usually the peak" in words(fp.hosting(load(VALLEY)))
    assert words(fp.hosting("ieee33")).startswith("No line is rated")


def test_a_given_rating_replaces_only_the_engines_default(write):
    feeder = fp.load(changed(write, "edit line.l6 normamps=400"))
    flow = fp.flow(feeder, max_current_a=50)
    ratings = {b.name: round(100 * b.current_a / b.loading_pct) for b in flow.branches}
    assert [ratings[f"Line.l{n}"] for n in (1, 5, 6, 7)] == [380, 50, 400, 50]


def test_a_unit_too_small_to_matter_is_left_out(write):
    table = "from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\n1,2,1,1,2000,500\n1,3,1,1,3,1\n"
    assert [unit.bus for unit in fp.place(write(table), kv=11, units=2).units] == ["2"]
    exact = fp.Study(generators=[{"count": 2, "exact_count": True}])
    assert len(fp.place(write(table), kv=11, study=exact).units) == 2


@pytest.mark.parametrize(
    "options",
    [{"units": 7}, {"units": 4, "sizes_kw": [500, 1500, 2500]}, {"units": 3, "resource": "solar"}],
)
def test_no_next_best_plan_beats_an_answer_that_was_cut_short(options):
    result = fp.place("zhang118", time_limit=1e-4, v_min=0.8, **options)
    assert result.cut_short
    assert min(other.cost for other in result.alternatives()) > -1e-6 * result.objective
