"""The harmonic flow against OpenDSS and a dense oracle, and searches under its limits."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opendss_peer import opendss_thd_pct
from oracle import Network, Rules, exhaustive_loss_kw, series_harmonics
from random_feeders import random_feeder

import feederplan as fp

SPECTRUM = [(5, 20, 180), (7, 14, 30), (11, 9, -60), (13, 7, 0), (17, 4, 90), (19, 3, 0)]
OWN = fp.OwnSpectrum(
    **dict(zip(("orders", "percent", "angles_deg"), zip(*SPECTRUM, strict=True), strict=True))
)
IDEAL = [(order, 100 / order, 0) for order in range(5, 38) if order % 6 in (1, 5)]
SERIES = {"spectrum": "ideal_six_pulse", "harmonic_model": "series"}


def with_cables(feeder):
    return replace(feeder, branches=[replace(branch, b_us=30) for branch in feeder.branches])


@pytest.mark.parametrize(
    ("feeder", "share", "inverters", "capacitors", "resonant"),
    [
        (fp.load("ieee33"), 0.2, [("6", 1500, 0)], [], False),
        (fp.load("ieee69"), 0.1, [("61", 800, 200), ("17", 300, 0)], [("61", 1450)], True),
        (with_cables(fp.load("zhang118")), 0.0, [("50", 2000, 0)], [("110", 300)], False),
    ],
    ids=["ieee33", "ieee69", "zhang118"],
)
def test_the_full_model_agrees_with_opendss(
    feeder, share, inverters, capacitors, resonant, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # OpenDSS changes the folder, and writes files there
    mva = feeder.load_kw / 60
    harmonics = fp.Harmonics(
        spectrum="own", spectra={"own": OWN}, loads=fp.NonlinearLoads(share=share), source_mva=mva
    )
    result = fp.flow(
        feeder, add=inverters, add_capacitor=capacitors, study=fp.Study(harmonics=harmonics)
    )
    theirs = opendss_thd_pct(feeder, SPECTRUM, share, inverters, capacitors, mva, tmp_path)
    assert [bus.thd_pct for bus in result.buses] == pytest.approx(theirs, rel=1e-5)
    assert any("injected order 5." in warning for warning in result.warnings) == resonant


@given(st.integers(0, 10**6), st.integers(4, 30), st.integers(0, 2), st.booleans())
def test_the_series_model_matches_the_oracle(seed, buses, loops, rich):
    feeder = random_feeder(seed, buses, loops=loops, rich=rich)
    harmonics = fp.Harmonics(
        model="series",
        spectrum="ideal_six_pulse",
        spectra={"own": OWN},
        loads=fp.NonlinearLoads(spectrum="own", share=0.3),
    )
    result = fp.flow(feeder, add=[("n3", 700, 100)], study=fp.Study(harmonics=harmonics))
    network, injected = Network(feeder), np.zeros((buses, 1), dtype=complex)
    injected[3] = 700 + 100j
    v = network.solve(injected)
    drawn = network.made - network.net_mva(v)
    sources = [(IDEAL, injected / 1e3), (SPECTRUM, -0.3 * drawn)]
    by_order, loss_kw = series_harmonics(feeder, v, sources)
    for bus, own in zip(result.buses, by_order[:, :, 0].T, strict=True):
        assert list(bus.harmonics_pct.values()) == pytest.approx(own, abs=1e-4)
        assert bus.thd_pct == pytest.approx(np.linalg.norm(own), abs=1e-4)
    assert result.harmonic_loss_kw == pytest.approx(loss_kw[0], rel=1e-4)
    assert result.loss_kw == pytest.approx(network.loss_kw(v)[0] + result.harmonic_loss_kw)
    assert sum(branch.loss_kw for branch in result.branches) == pytest.approx(result.loss_kw)


def test_current_distortion_beside_a_lone_inverter_is_its_spectrum():
    feeder = replace(random_feeder(1), loads=[])
    branches = fp.flow(feeder, add=[("n1", 500)], max_current_a=100, **SERIES).branches
    share = np.linalg.norm([percent for _, percent, _ in IDEAL])
    assert branches[0].current_thd_pct == pytest.approx(share, rel=1e-5)
    assert branches[0].harmonic_current_a / branches[0].loading_pct == pytest.approx(
        share / np.hypot(100, share), rel=1e-5
    )
    assert branches[-1].current_thd_pct is None


@pytest.mark.parametrize("model", ["series", "full"])
def test_a_batch_equals_single_flows(model):
    feeder, random = fp.load("ieee69"), np.random.default_rng(0)
    buses, p_kw = random.integers(0, 69, (3001, 2)), random.uniform(0, 900, (3001, 2))
    p_kw[7] = 1e9
    harmonics = fp.Harmonics(model=model, spectrum="six_pulse", loads=fp.NonlinearLoads(share=0.1))
    batch = fp.flow_many(feeder, buses, p_kw, threads=2, harmonics=harmonics)
    assert list(np.flatnonzero(~batch.converged)) == [7]
    assert batch.thd_max_pct[7] == np.inf
    for plan in (0, 6, 3000):
        add = [(feeder.buses[bus], kw) for bus, kw in zip(buses[plan], p_kw[plan], strict=True)]
        alone = fp.flow(feeder, add=add, study=fp.Study(harmonics=harmonics))
        assert batch.loss_kw[plan] == pytest.approx(alone.loss_kw)
        assert batch.thd_max_pct[plan] == pytest.approx(alone.thd_max_pct)


@pytest.mark.parametrize("model", ["series", "full"])
def test_an_existing_inverter_distorts_as_a_new_one_does(model):
    feeder = fp.load("ieee33")
    new = fp.flow(feeder, add=[(12, 600, 50)], spectrum="six_pulse", harmonic_model=model)
    owner = replace(feeder, generators=[fp.ExistingGenerator(bus="12", p_kw=600, q_kvar=50)])
    old = fp.flow(owner, existing_spectrum="six_pulse", harmonic_model=model)
    assert (old.thd_max_pct, old.loss_kw) == pytest.approx((new.thd_max_pct, new.loss_kw))


def test_dispatch_curtails_an_inverter_to_the_thd_limit():
    unit = fp.ExistingGenerator(bus="6", p_kw=300, max_kw=3000)
    options = {"existing_spectrum": "ideal_six_pulse", "harmonic_model": "series", "thd_max": 5}
    result = fp.dispatch(replace(fp.load("ieee33"), generators=[unit]), source_pu=1.02, **options)
    assert result.settings[0].after == pytest.approx(1574.6, abs=0.1)


@pytest.mark.parametrize(("kv", "thd", "single"), [(0.4, 8, 5), (11, 5, 3), (132, 2.5, 1.5)])
def test_ieee_519_by_voltage_level(kv, thd, single):
    feeder = random_feeder(1)
    scaled = [
        replace(b, r_ohm=b.r_ohm * (kv / 11) ** 2, x_ohm=b.x_ohm * (kv / 11) ** 2)
        for b in feeder.branches
    ]
    feeder, options = (
        replace(feeder, base_kv=kv, branches=scaled),
        {"nonlinear_load": 1, "spectrum": "six_pulse"},
    )

    def bounds(**limits):
        return {v.limit: v.bound for v in fp.flow(feeder, **options, **limits).violations}

    assert bounds() == {"thd": thd, "harmonic_order": single}
    assert bounds(thd_max=1) == {"thd": 1}
    assert bounds(thd_max=99, order_max=1) == {"harmonic_order": 1}


@pytest.mark.parametrize(("seed", "share"), [(1, 0.0), (2, 0.0), (3, 0.1), (4, 0.25)])
def test_three_units_under_a_thd_limit_equal_exhaustive_search(seed, share):
    feeder, rules = random_feeder(seed, 8), Rules(thd_max=5, spectrum=IDEAL, nonlinear_share=share)
    result = fp.place(feeder, units=3, thd_max=5, nonlinear_load=share, **SERIES)
    assert result.after.loss_kw == pytest.approx(exhaustive_loss_kw(feeder, 3, rules), rel=1e-5)
    assert 4.999 < result.after.thd_max_pct <= 5


def test_a_placed_capacitor_changes_the_network_for_its_plan():
    feeder, sizes = random_feeder(3, 7), range(300, 2101, 300)
    options = {"nonlinear_load": 0.25, "spectrum": "six_pulse", "source_mva": 80, "thd_max": 6}
    flows = [
        fp.flow(feeder, add_capacitor=[pair], **options)
        for pair in itertools.product(feeder.buses[1:], sizes)
    ]
    best_kw = min(flow.loss_kw for flow in flows if not flow.violations)
    assert min(flow.loss_kw for flow in flows) < best_kw
    result = fp.place(feeder, capacitors=1, sizes_kvar=sizes, **options)
    assert result.after.loss_kw == pytest.approx(best_kw)


def test_thd_as_an_objective():
    feeder, options = random_feeder(3), {"nonlinear_load": 0.2, **SERIES}
    buses, sizes = np.meshgrid(range(9), np.linspace(0, 1500, 3001))
    harmonics = fp.Harmonics(model="series", spectrum="ideal_six_pulse", loads={"share": 0.2})
    batch = fp.flow_many(feeder, buses.reshape(-1, 1), sizes.reshape(-1, 1), harmonics=harmonics)
    result = fp.place(feeder, objective="thd", **options)
    assert result.objective == pytest.approx(batch.thd_max_pct.min(), rel=2e-3)
    weighted = fp.place(feeder, weights={"loss": 1, "thd": 1}, **options)
    scanned = (batch.loss_kw / result.before.loss_kw + batch.thd_max_pct / 5).min()
    assert weighted.objective == pytest.approx(scanned, rel=1e-3)


def test_a_clean_group_beside_inverters():
    groups = [fp.Generators(spectrum="none", max_kw=500), fp.Generators(spectrum="six_pulse")]
    result = fp.place("ieee33", study=fp.Study(generators=groups))
    assert fp.flow("ieee33", plan=result).thd_max_pct == result.after.thd_max_pct
    assert fp.flow("ieee33", plan=result.units[:1]).thd_max_pct is None


def test_the_impedance_scan_finds_a_textbook_resonance():
    line = fp.Branch(from_bus="a", to_bus="b", r_ohm=0.01, x_ohm=1)
    feeder = fp.Feeder(
        buses="ab",
        base_kv=10,
        branches=[line],
        sources=[fp.Source(bus="a")],
        shunts=[fp.Shunt(bus="b", q_kvar=2000)],
    )
    result = fp.impedance(feeder, source_mva=100, source_x_r=1000)
    (peak,), (curve,) = result.resonances, result.curves
    assert (peak.bus, peak.order) == ("b", 5)  # the root of 50 ohm over 2 ohm
    orders = np.array(result.orders)
    expected = 1 / (1 / (0.011 + 2j * orders) + 1j * orders / 50)
    assert curve.impedance_ohm == pytest.approx(abs(expected), rel=1e-3)
    assert not fp.impedance("ieee33").resonances
    assert "resonates most at order 5.00" in fp.describe(result)


def test_a_spectrum_file_beside_its_study(write):
    rows = [f"{order};{percent};{angle + order * 10}" for order, percent, angle in SPECTRUM]
    write("\n".join(["# measured", "Order;Percent;Angle_deg", "1;100;10", *rows]), "mine.csv")
    study = write('[harmonics.loads]\nspectrum = "mine.csv"\nshare = 0.2\n', "s.toml")
    own = fp.Harmonics(spectra={"own": OWN}, loads=fp.NonlinearLoads(spectrum="own", share=0.2))
    expected = fp.flow("ieee33", study=fp.Study(harmonics=own)).thd_max_pct
    assert fp.flow("ieee33", study=study).thd_max_pct == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5,20", "whether it is in per cent"),
        ("order,magnitude\n5,20", "whether it is in per cent"),
        ("order,percent\n5,x", 'row 2: percent is "x"'),
        ("order,percent\n5.5,2", "not a whole number"),
        ("order,percent\n5,2\n5,3", "twice"),
        ("order,percent\n1,1\n5,0.2", "Give per cent"),
        ("order,percent\n5,0", "no harmonic above"),
    ],
)
def test_bad_spectra(write, text, words):
    with pytest.raises(fp.InputError, match=words):
        fp.flow("ieee33", spectrum=str(write(text, "spectrum.csv")))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"thd_max": 5}, "nothing in it distorts"),
        ({"nonlinear_load": 0.2}, "--load-spectrum"),
        ({"load_spectrum": "six_pulse"}, "--nonlinear-load"),
        ({"existing_spectrum": "six_pulse"}, "no generator"),
        ({"spectrum": "sixpulse"}, 'Did you mean "six_pulse"'),
        ({"spectrum": "six_pulse", "nonlinear_load": 20}, "--nonlinear-load is 20"),
    ],
)
def test_bad_harmonic_studies(options, words):
    with pytest.raises(fp.InputError, match=words):
        fp.flow("ieee33", **options)
