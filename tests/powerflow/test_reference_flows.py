"""Flows against figures computed elsewhere."""

import pytest
from figures import MATPOWER_CASES, injections, reference_rows, row_id

import feederplan as fp


@pytest.mark.parametrize("row", reference_rows("flows"), ids=row_id)
def test_base_flows(row):
    result = fp.flow(
        row["feeder"], load_scale=float(row["load_scale"]), source_pu=float(row["source_pu"])
    )
    assert result.loss_kw == pytest.approx(float(row["loss_kw"]), abs=1e-4)
    assert result.loss_kvar == pytest.approx(float(row["loss_kvar"]), abs=1e-4)
    assert result.v_min_pu == pytest.approx(float(row["v_min_pu"]), abs=1e-5)
    assert result.v_min_bus == row["v_min_bus"]


@pytest.mark.parametrize("row", reference_rows("published-plans"), ids=row_id)
def test_published_plans(row):
    result = fp.flow(
        row["feeder"], add=injections(row["plan"]), load_scale=float(row["load_scale"])
    )
    assert result.loss_kw == pytest.approx(float(row["loss_kw"]), abs=1e-3)
    assert result.v_min_pu == pytest.approx(float(row["v_min_pu"]), abs=1e-5)


@pytest.mark.parametrize("row", reference_rows("matpower"), ids=row_id)
def test_matpower_cases(row):
    feeder = fp.load(MATPOWER_CASES / f"{row['case']}.m")
    result = fp.flow(feeder)
    assert len(feeder.buses) == int(row["buses"])
    for key in ("load_kw", "loss_kw", "v_min_pu"):
        assert getattr(result, key) == pytest.approx(float(row[key]), rel=1e-5)


def test_bundled_ieee30_is_the_matpower_case():
    ours, theirs = fp.flow("ieee30"), fp.flow(MATPOWER_CASES / "case_ieee30.m")
    assert ours.loss_kw == pytest.approx(17556.9, abs=0.1)
    assert ours.bus_table().to_numpy() == pytest.approx(theirs.bus_table().to_numpy(), abs=1e-9)


def test_tap_changers():
    lateral = fp.flow("ieee69", add_regulator=[("56", "57", 1.05)])
    assert lateral.loss_kw == pytest.approx(212.899, abs=1e-3)
    assert lateral.v_min_pu == pytest.approx(0.95642, abs=1e-5)
    assert fp.flow("ieee69", add_regulator="1:2:1.05").loss_kw == pytest.approx(200.627, abs=1e-3)


@pytest.mark.parametrize(("removal_of", "loss_kw"), [("results", 240.04), ("inputs", 201.19)])
def test_fuzzy_removal(removal_of, loss_kw):
    result = fp.flow("ieee69", fuzzy_load=(0.4, 1, 1.4), removal_of=removal_of)
    assert result.loss_kw == pytest.approx(loss_kw, abs=0.005)


def test_collapse_is_located():
    with pytest.raises(fp.NoSolutionError, match=r"1\.40 times.*near 1\.24, at bus 50") as caught:
        fp.flow("india52", load_scale=1.4)
    edge = caught.value.collapse_scale
    assert fp.flow("india52", load_scale=edge * 0.999).v_min_bus == caught.value.collapse_bus
    with pytest.raises(fp.NoSolutionError):
        fp.flow("india52", load_scale=edge * 1.001)
