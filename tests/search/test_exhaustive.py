"""`auto` against exhaustive search, on random feeders whose limits bind."""

import itertools

import numpy as np
import pytest
from oracle import Network, Rules, catalogue_choices, exhaustive_loss_kw
from random_feeders import random_feeder

import feederplan as fp

LIMITS = ("v_min", "v_max", "current", "total", "size", "reverse")


def tightened(feeder, units, pf, limit):
    """Options that the best plan without them breaks."""
    free = fp.place(feeder, units=units, pf=pf, v_min=0.5, v_max=1.5)
    after, sizes_kw = free.after, [unit.p_kw for unit in free.units]
    return {
        "v_min": {"v_min": after.v_min_pu + 0.25 * (1 - after.v_min_pu)},
        "v_max": {"v_min": after.v_min_pu + 0.2 * (1 - after.v_min_pu), "v_max": 1.0005},
        "current": {"max_current_a": 0.85 * max(branch.current_a for branch in after.branches)},
        "total": {"max_total_kw": 0.6 * sum(sizes_kw), "v_min": free.before.v_min_pu + 0.02},
        "size": {"min_kw": 0.55 * max(sizes_kw), "max_kw": 0.6 * max(sizes_kw)},
        "reverse": {"max_reverse_kw": -1.5 * abs(after.supplies[0].p_kw)},
    }[limit]


def compare(feeder, units, pf, limit):
    options = tightened(feeder, units, pf, limit)
    sizes = {key: options[key] for key in ("min_kw", "max_kw") if key in options}
    rules = Rules(**{key: value for key, value in options.items() if key not in sizes})
    best_kw = exhaustive_loss_kw(feeder, units, rules, pf=pf, **sizes)
    return fp.place(feeder, units=units, pf=pf, **options), best_kw


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize(
    ("seed", "units", "pf", "loops"),
    [(1, 2, 1, 0), (2, 3, 0.9, 0), (4, 2, "optimal", 0), (5, 2, 1, 2)],
)
def test_auto_equals_exhaustive_search(seed, units, pf, loops, limit):
    result, best_kw = compare(random_feeder(seed, loops=loops), units, pf, limit)
    assert (result.status == "feasible") == np.isfinite(best_kw)
    if result.status == "feasible":
        assert result.after.loss_kw == pytest.approx(best_kw, rel=1e-5)
        assert result.binding or limit in ("current", "size")  # another site may avoid these


def test_one_plan_holds_limits_in_every_scenario():
    feeder, loads = random_feeder(7), (0.3, 1.2)
    limits = {"v_min": 0.94, "v_max": 1.02}
    best_kw = exhaustive_loss_kw(feeder, 2, Rules(**limits), loads=loads)
    result = fp.place(feeder, units=2, scenarios=[{"load": load} for load in loads], **limits)
    assert result.after.loss_kw == pytest.approx(best_kw, rel=1e-5)
    assert result.binding


def enumerate_mixed(feeder, rules, sizes_kw, sizes_kvar, ratios, weights):
    """Every plan of at most two generators, a capacitor and a tap changer."""
    bare = Network(feeder)
    n, base = len(feeder.buses), bare.solve()
    kw, kvar = (
        catalogue_choices(bare.free, sizes_kw, 2, n),
        catalogue_choices(bare.free, sizes_kvar, 1, n),
    )
    injected = np.repeat(kw, kvar.shape[1], axis=1).astype(complex)
    shunt, best = np.tile(kvar, kw.shape[1]), np.inf
    for row, ratio in itertools.product(range(len(feeder.branches)), ratios):
        network = Network(feeder, {row: ratio})
        v = network.solve(injected, shunt)
        score = weights["loss"] * network.loss_kw(v) / bare.loss_kw(base)
        score += weights["voltage"] * abs(abs(v) - 1).max(axis=0) / abs(abs(base) - 1).max()
        allowed = rules.room(network, v, injected).min(axis=0) >= -1e-12
        best = min(best, score[allowed].min(initial=np.inf))
    return best


def compare_mixed(seed, buses, weights):
    feeder = random_feeder(seed, buses, drop=0.1)
    sizes_kw, sizes_kvar = (300, 700, 1200), (300, 900)
    rules = Rules(v_min=0.97, v_max=1.02, max_total_kw=1600)
    study = fp.Study(
        generators=fp.Generators(count=2, sizes_kw=sizes_kw),
        capacitors=fp.Capacitors(sizes_kvar=sizes_kvar),
        regulators=fp.Regulators(min_ratio=0.975, max_ratio=1.05, ratio_step=0.025),
        limits=fp.Limits(v_min_pu=0.97, v_max_pu=1.02, max_total_kw=1600),
        weights=weights,
    )
    best = enumerate_mixed(feeder, rules, sizes_kw, sizes_kvar, (0.975, 1, 1.025, 1.05), weights)
    return fp.place(feeder, study=study), best


@pytest.mark.parametrize("weights", [{"loss": 1, "voltage": 0}, {"loss": 0.5, "voltage": 0.5}])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_catalogues_and_stepped_taps_equal_enumeration(seed, weights):
    result, best = compare_mixed(seed, 6, weights)
    assert result.status == "feasible"
    assert result.objective == pytest.approx(best, rel=1e-8)
