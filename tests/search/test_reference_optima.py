"""Plans against the best known."""

import math
import random
from dataclasses import replace

import pytest
from figures import injections, reference_rows, row_id

import feederplan as fp

SAMAJPATI = [row for row in reference_rows("published-plans") if row["source"] == "samajpati"]
EQUAL_WEIGHTS = {"loss": 0.5, "voltage": 0.5}
NO_VOLTAGE_LIMIT = fp.Limits(v_min_pu=0, v_max_pu=10)


def disguised(feeder, seed):
    """Other labels, and buses, rows and ends in another order."""
    chance = random.Random(seed)

    def shuffled(items):
        return chance.sample(list(items), len(items))

    name = {bus: f"pole {number}" for number, bus in enumerate(shuffled(feeder.buses))}

    def renamed(branch):
        one, other = shuffled([branch.from_bus, branch.to_bus])
        return replace(branch, from_bus=name[one], to_bus=name[other])

    return replace(
        feeder,
        buses=shuffled(name.values()),
        branches=map(renamed, shuffled(feeder.branches)),
        loads=[replace(load, bus=name[load.bus]) for load in shuffled(feeder.loads)],
        sources=[replace(source, bus=name[source.bus]) for source in feeder.sources],
    )


@pytest.mark.parametrize("seed", [None, 1, 2])
@pytest.mark.parametrize("row", reference_rows("optima"), ids=row_id)
def test_least_loss_plans(row, seed):
    feeder = fp.load(row["feeder"])
    feeder = disguised(feeder, seed) if seed else feeder
    result = fp.place(feeder, units=int(row["units"]), pf=row["pf"])
    assert result.status == "feasible"
    assert len(result.units) <= int(row["units"])
    assert result.after.loss_kw <= float(row["loss_kw"]) * 1.0001
    assert fp.flow(feeder, plan=result).loss_kw == result.after.loss_kw == result.objective


@pytest.mark.parametrize("row", reference_rows("weighted"), ids=row_id)
def test_weighted_objective(row):
    study = fp.Study(
        load_scale=float(row["load_scale"]),
        generators=[fp.Generators(max_kw=2500)] * ("dg" in row["kinds"]),
        dstatcoms=[fp.Dstatcoms(max_kvar=2500)] * ("dstatcom" in row["kinds"]),
        weights={"loss": 0.5, "voltage": 0.4, "cost": 0.1},
        limits=NO_VOLTAGE_LIMIT,
    )
    result = fp.place("ieee33-211", study=study)
    assert result.objective == pytest.approx(float(row["best_known"]), abs=1e-4)


def samajpati_devices(case, total=None):
    if case in "34":
        limits = {"min_kvar": 50, "max_kvar": 600, "max_total_kvar": total}
        return {"capacitors": fp.Capacitors(count=10, constant_kvar=True, **limits)}
    if case == "5":
        return {}
    pf = {"a": 1, "b": 0.8, "c": -0.8}[case[1]]
    return {
        "generators": fp.Generators(count=10, pf=pf, min_kva=50, max_kva=600, max_total_kva=total)
    }


def equation_4_3(before, after):
    return 0.5 * after.loss_kw / before.loss_kw + 0.5 * (1 - after.v_min_pu) / (1 - before.v_min_pu)


@pytest.mark.parametrize("row", SAMAJPATI, ids=row_id)
def test_better_than_samajpati_under_the_same_limits(row):
    published = injections(row["plan"])
    total = sum(math.hypot(p, q) for _, p, q in published)
    devices = samajpati_devices(row["table"].split()[-1], total)
    study = fp.Study(**devices, weights=EQUAL_WEIGHTS, limits=NO_VOLTAGE_LIMIT)
    result = fp.place(row["feeder"], study=study)
    sizes = [math.hypot(unit.p_kw, unit.q_kvar) for unit in result.units]
    assert all(50 - 1e-6 <= size <= 600 + 1e-6 for size in sizes)
    assert sum(sizes) <= total + 1e-5
    theirs = fp.flow(row["feeder"], add=published)
    assert equation_4_3(result.before, result.after) < equation_4_3(result.before, theirs)


@pytest.mark.parametrize(("feeder", "taps", "reach"), [("ieee69", 10, 0.06), ("india52", 20, 0.1)])
def test_all_nine_device_mixes(feeder, taps, reach):
    regulators = fp.Regulators(count=taps, min_ratio=1 - reach, max_ratio=1 + reach)
    scores = {}
    for case in ("1a", "1b", "1c", "2a", "2b", "2c", "3", "4", "5"):
        devices = samajpati_devices(case) | ({"regulators": regulators} if case[0] in "245" else {})
        study = fp.Study(**devices, weights=EQUAL_WEIGHTS, limits=NO_VOLTAGE_LIMIT)
        result = fp.place(feeder, study=study)
        assert result.status == "feasible"
        scores[case] = result.objective
    assert max(scores.values()) < 1
    for with_taps, without in (("2a", "1a"), ("2b", "1b"), ("2c", "1c"), ("4", "3")):
        assert scores[with_taps] < min(scores[without], scores["5"])
