"""What each column of a profile does, and how files join, against a two-bus feeder by hand."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import feederplan as fp

FEEDER = "# base_kv: 11\nfrom_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\n1,{bus},2,1.5,1000,400\n"
HOURS = np.arange(24)
LOAD = (0.7 + 0.2 * np.sin(HOURS / 4)).round(3)
SUN = np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0).round(3)
WIND = (0.6 + 0.4 * np.cos(HOURS / 5)).round(3)
DAY = [datetime(2023, 6, 13) + timedelta(hours=int(hour)) for hour in HOURS]


def by_hand(load, output):
    """The loss in each step with 500 kW of generation, from the quadratic in the far voltage."""
    p, q = 1e3 * (1000 * np.asarray(load) - 500 * np.asarray(output)), 4e5 * np.asarray(load)
    half = 11e3**2 / 2 - (2 * p + 1.5 * q)
    return 2e-3 * (p**2 + q**2) / (half + np.sqrt(half**2 - 6.25 * (p**2 + q**2)))


def rows(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def table(header, *columns, times=DAY):
    return f"time,{header}\n" + rows(times, *columns)


@pytest.fixture
def flow(write):
    def solve(files, bus="2", **options):
        paths = [write(text, name) if text else name for name, text in files.items()]
        result = fp.flow(write(FEEDER.format(bus=bus)), add=[(bus, 500)], profile=paths, **options)
        return result.year.table().loss_kw.to_numpy(), " ".join(result.warnings)

    return solve


@pytest.mark.parametrize("heading", ["electricity", "P", "Power(kW)", "kW", "AC [W]", "Leistung"])
@pytest.mark.parametrize("output", [SUN, WIND], ids=["sun", "wind"])
def test_a_generators_only_column_leaves_the_loads_as_stated(flow, heading, output):
    loss_kw, notes = flow({"a.csv": table(heading, output)}, resource=heading)
    assert loss_kw == pytest.approx(by_hand(1, output))
    assert f'a.csv: new generators follow "{heading}"' in notes
    assert "loads stay as stated" in notes


@pytest.mark.parametrize(
    ("name", "heading", "values"),
    [
        ("a.csv", "electricity", SUN),
        ("a.csv", "Power (kW)", SUN),
        ("wind.csv", "Power (kW)", WIND),
        ("a.csv", "generation", WIND),
        ("a.csv", "Turbine 3", WIND),
        ("a.csv", "price", WIND),
        ("a.csv", "Spot (EUR/MWh)", WIND),
        ("a.csv", "Temperature (°C)", WIND),
        ("a.csv", "bus 9", WIND),
    ],
)
def test_what_is_no_load_never_drives_the_loads(flow, name, heading, values):
    loss_kw, notes = flow({name: table(heading, values)}, resource="constant")
    assert loss_kw == pytest.approx(by_hand(1, np.ones(24)))
    assert f'nothing follows "{heading}"' in notes


@pytest.mark.parametrize("heading", ["Demand", "Site load (p.u.)", "power", "Feeder 12"])
def test_a_meters_column_beside_a_price_is_the_load(flow, heading):
    loss_kw, notes = flow({"a.csv": table(f"price,{heading}", WIND, LOAD)}, resource="constant")
    assert loss_kw == pytest.approx(by_hand(LOAD, 1))
    assert f'the loads follow "{heading}"' in notes


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("of_load", "of_sun", "resource"),
    [
        ("load", "Power(kW)", "Power(kW)"),
        ("load", "Power(kW)", "power"),
        ("P (p.u.)", "P (kW)", "P (kW)"),
        ("power", "power", "b.csv: power"),
        ("power", "power", "b.csv"),
        ("power", "power", "solar"),
        ("demand", "PV output", "Solar"),
    ],
)
def test_of_joined_columns_none_vanishes(flow, order, of_load, of_sun, resource):
    files = [("a.csv", table(of_load, LOAD)), ("b.csv", table(of_sun, SUN))]
    assert flow(dict(files[::order]), resource=resource)[0] == pytest.approx(by_hand(LOAD, SUN))


def test_two_columns_for_one_role_stop_it_unless_they_agree(flow):
    with pytest.raises(fp.InputError, match=r'"a\.csv: load", "b\.csv: load" may each be the load'):
        flow({"a.csv": table("load", LOAD), "b.csv": table("load", WIND)})
    files = {"a.csv": table("load", LOAD), "b.csv": table("load,solar", LOAD, SUN)}
    assert flow(files, resource="solar")[0] == pytest.approx(by_hand(LOAD, SUN))


def test_the_users_column_comes_before_the_bundled_years(flow):
    files = {"simbench": None, "a.csv": table("load,PV", LOAD, SUN)}
    assert flow(files, resource="solar")[0] == pytest.approx(by_hand(LOAD, SUN))


def test_a_bus_called_solar_does_not_take_that_column(flow):
    files = {"a.csv": table("load,solar", LOAD, SUN)}
    assert flow(files, bus="solar", resource="constant")[0] == pytest.approx(by_hand(LOAD, 1))


def test_the_column_of_one_bus_drives_no_other(write):
    path = write(table("load 18", LOAD), "a.csv")
    load_kwh = fp.flow("ieee33", profile=path).year.load_kwh
    assert load_kwh == pytest.approx(24 * (3715 - 90) + 90 * LOAD.sum())


@pytest.mark.parametrize(
    "legend",
    [
        "\nsolar: output over the rating (p.u.)\n",
        "Source: our own meter, read on 2023-06-14\nPage 1 of 1\n",
        "\nExported,2023-06-14\nCapacity (kW),500\n",
        "* = estimated\n",
    ],
)
def test_a_legend_is_no_error(flow, legend):
    loss_kw, notes = flow({"a.csv": table("solar", SUN) + legend}, resource="solar")
    assert loss_kw == pytest.approx(by_hand(1, SUN))
    assert "legend" in notes


def test_a_legend_may_give_the_unit_but_a_broken_last_row_is_no_legend(flow):
    text = table("load", 800 * LOAD) + "\nload: the feeder's total, in kW\n"
    assert flow({"a.csv": text}, resource="constant")[0] == pytest.approx(by_hand(0.8 * LOAD, 1))
    with pytest.raises(fp.InputError, match=r"row 26: .* cannot be read as a time"):
        flow({"a.csv": table("load", LOAD) + "31 June 2023 00:00,0.5\n"})


def pvgis(header, *columns, times=DAY, longitude=0.2):
    stamps, weather = [f"{time:%Y%m%d:%H}10" for time in times], [[7.5] * len(times)] * 4
    return (
        f"Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t{longitude}\n\n\n"
        "Slope: 30 deg. \nNominal power of the PV system (c-Si) (kWp):\t2.5\n"
        f"time,{header},H_sun,T2m,WS10m,Int\n{rows(stamps, *columns, *weather)}\n"
        "P: power (W)\nT2m: 2-m temperature (degree Celsius)\nInt: 1 if filled in\n\n\n"
        "PVGIS (c) European Union, 2001-2024"
    )


def pvwatts(output, times=DAY):
    title = [
        ["PVWatts Hourly PV Performance Data"],
        ["Latitude (DD)", 41.65],
        ["Longitude (DD)", -91.54],
        ["Elevation (m)", 207.7],
        ["DC System Size (kW)", 4],
        *(["", month, 0] for month in ("Jan", "Feb", "Mar")),
        [],
        ["Month", "Day", "Hour", "Wind Speed (m/s)", "DC Array Output (W)", "AC System Output (W)"],
    ]
    pairs = zip(times, output, strict=True)
    body = [[t.month, t.day, t.hour, 5.8, 4200 * share, 4000 * share] for t, share in pairs]
    lines = [*title, *body, ["Totals", " ", " ", 139.2, 31000, 30000]]
    return "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines)


def ninja(kind, output, ahead_h=0):
    local = [time + timedelta(hours=ahead_h) for time in DAY]
    return (
        f"# Renewables.ninja {kind} (Point API) - 52.100, 4.300 - Version: 1.3\n"
        "# Units: time in UTC, local_time in Europe/Lisbon, electricity in kW\n"
        '# {"units": {"electricity": "kW"}, "params": {"lon": "4.3", "capacity": "20"}}\n'
        f"time,local_time,electricity,temperature\n{rows(DAY, local, 20 * output, LOAD)}"
    )


def nsrdb(output, zone=-7):
    parts = ([getattr(time, part) for time in DAY] for part in ("year", "month", "day", "hour"))
    return (
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Local Time Zone,GHI Units,Version\n"
        f"NSRDB,401182,-,40.53,-108.54,{zone},-7,w/m2,v3.2.2\n"
        "Year,Month,Day,Hour,Minute,DNI,GHI,Wind Speed,,\n"
        + rows(*parts, [30] * 24, 1100 * output, 1000 * output, LOAD, [","] * 24)
    )


MADE = 0.8 * SUN  # so that a share of the rating differs from a share of the peak
DOWNLOADS = {
    "PVGIS": (pvgis("P,G(i)", 2500 * MADE, 900 * SUN), "share of the 2.5 kW"),
    "PVGIS, sunlight": (pvgis("G(i)", 1000 * MADE), "sunlight, not power"),
    "PVGIS, in parts": (pvgis("Gb(i),Gd(i),Gr(i)", 700 * MADE, 250 * MADE, 50 * MADE), "sunlight"),
    "PVWatts": (pvwatts(MADE), "share of the 4 kW"),
    "ninja": (ninja("Solar PV", MADE), "share of the 20 kW"),
    "NSRDB": (nsrdb(MADE), "sunlight, not power"),
}


@pytest.mark.parametrize("service", DOWNLOADS)
def test_downloads_alone_and_with_a_meter(flow, service):
    text, assumed = DOWNLOADS[service]
    loss_kw, notes = flow({"d.csv": text}, resource="solar")
    assert loss_kw == pytest.approx(by_hand(1, MADE))
    assert assumed in notes
    files = {"d.csv": text, "a.csv": table("Feeder load", LOAD)}
    assert flow(files, resource="solar")[0] == pytest.approx(by_hand(LOAD, MADE))


def test_two_downloads_with_one_heading(flow):
    files = {"a.csv": ninja("Solar PV", MADE), "b.csv": ninja("Wind", WIND)}
    assert flow(files, resource="wind")[0] == pytest.approx(by_hand(1, WIND))
    with pytest.raises(fp.InputError, match="a speed, not a power"):
        flow({"a.csv": nsrdb(MADE)}, resource="Wind Speed")


@pytest.mark.parametrize(
    ("text", "spelling", "year"),
    [
        (pvgis("P", 2500 * np.roll(MADE, 7), longitude=-105), "", {}),
        (pvgis("P", 2500 * np.roll(MADE, -1)), "", {"utc_offset_h": 1}),
        (pvgis("P", 2500 * np.roll(MADE, -2)), "+02:00", {}),
        (pvgis("P", 2500 * MADE, longitude=-105), "Z", {}),
        (ninja("Solar PV", np.roll(MADE, -9), ahead_h=9), "", {}),
        (nsrdb(np.roll(MADE, 7), zone=0), "", {}),
    ],
    ids=range(6),
)
def test_utc_is_moved_to_the_meters_clock(flow, text, spelling, year):
    files = {"d.csv": text, "a.csv": table("load", LOAD, times=[f"{t}{spelling}" for t in DAY])}
    loss_kw, _ = flow(files, resource="solar", study=fp.Study(year=year))
    assert loss_kw == pytest.approx(by_hand(LOAD, MADE))


def of_the_date(times):
    return np.array([(t.month + t.day / 32) / 13 * SUN[t.hour] for t in times]).round(5)


@pytest.mark.parametrize("layout", ["no year", "another year", "a year to each month"])
def test_a_meter_from_july_over_a_leap_day_joins_a_year_by_its_dates(flow, layout):
    year = pd.date_range("2019", "2020", freq="h", inclusive="left")
    mixed = [time.replace(year=2005 + time.month * 7 % 12) for time in year]
    times = {"another year": year, "a year to each month": mixed}.get(layout)
    made = of_the_date(year)
    text = pvwatts(made, year) if times is None else pvgis("P", 2500 * made, times=times)
    meter = pd.date_range("2023-07", "2024-07", freq="h", inclusive="left")
    load = np.resize(LOAD, len(meter))
    loss_kw, _ = flow({"d.csv": text, "a.csv": table("load", load, times=meter)}, resource="solar")
    as_dated = [t.replace(day=28) if (t.month, t.day) == (2, 29) else t for t in meter]
    assert loss_kw == pytest.approx(by_hand(load, of_the_date(as_dated)))


def test_stamps_at_the_ends_of_finer_steps_join_those_at_the_starts(flow):
    ends = [DAY[0] + timedelta(minutes=15 * step) for step in range(1, 97)]
    files = {"a.csv": table("load", LOAD.repeat(4), times=ends), "b.csv": table("solar", SUN)}
    assert flow(files, resource="solar")[0] == pytest.approx(by_hand(LOAD, SUN).repeat(4))


def test_periods_that_only_overlap_are_refused(flow):
    later = [time + timedelta(hours=5) for time in DAY]
    with pytest.raises(fp.InputError, match="different periods"):
        flow({"a.csv": table("load", LOAD), "b.csv": table("solar", SUN, times=later)})
