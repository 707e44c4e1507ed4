"""Profiles as meters export them."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan as fp
from feederplan.formats.profiles import read_profile

TIMES = [datetime(2024, 2, 27) + timedelta(hours=hour) for hour in range(120)]  # over a leap day
VALUES = np.random.default_rng(0).uniform(0.2, 1, len(TIMES)).round(3)


def read(path, **options):
    return read_profile(str(path), **options)


def table(times, spelling="%Y-%m-%d %H:%M", header="time,load"):
    values = np.resize(VALUES, len(times))
    rows = (f"{time.strftime(spelling)},{v}\n" for time, v in zip(times, values, strict=True))
    return header + "\n" + "".join(rows)


@pytest.mark.parametrize(
    ("spelling", "header"),
    [
        ("%Y-%m-%dT%H:%M:%SZ", "Timestamp,Load"),
        ("%Y-%m-%d %H:%M:%S.000+01:00", ",DEMAND"),
        ("%d/%m/%Y %H:%M", "Meter 4711\n\nDate,load (p.u.)"),
        ("%m/%d/%y %I:%M %p", "when,load\n,pu"),
        ("%d.%m.%Y,%H:%M", "Datum,Zeit,Last"),
        ("%d-%b-%Y %H:%M", "time,load"),
        ('"%a %B %d, %Y %H:%M"', "time,load"),
        ("%Y%m%d:%H%M", "time,load"),
        ("%Y%m%d%H%M", "time,load"),
        ("%Y,%m,%d,%H", "Year,Month,Day,Hour,load"),
        ("%Y/%m/%d,%H", "date,hour,load"),
        ("%Y-%m-%d %H:%M,2024-01-01 %H:59,OK", "from,to,status,load"),
    ],
)
def test_spellings_of_time(write, spelling, header):
    found = read(write(table(TIMES, spelling, header) + "Total,99\n"))
    (series,) = found.series.values()
    assert (found.step_h, series.values.tolist()) == (1, VALUES.tolist())
    assert found.minutes[0] == TIMES[0].toordinal() * 1440


def test_a_german_meter_in_kwh_a_quarter_newest_first(write):
    times = [TIMES[0] + timedelta(minutes=15 * step) for step in range(1, 97)]
    stamps = [time.strftime("%d.%m.%Y %H:%M") for time in times[:-1]] + ["27.02.2024 24:00"]
    rows = [f"{stamp};{at},5;3,0".replace(".", ".") for at, stamp in enumerate(stamps)]
    path = write(
        "Zeit;Wirkarbeit [kWh];Blind [kvarh]\r\n" + "\r\n".join(rows[::-1]), encoding="utf-16"
    )
    assert read(path).series["wirkarbeit"].values.tolist() == [4 * at + 2 for at in range(96)]
    flow = fp.flow("ieee33", profile=path)
    assert flow.year.load_kwh == pytest.approx(sum(range(96)) + 48)
    assert "peaks at 382.0 kW, where the feeder states 3,715.0" in " ".join(flow.warnings)


def test_a_workbook_with_its_own_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "load %", "PV (kW)"])
    for time, value in zip(TIMES, VALUES, strict=True):
        book.active.append([time, 100 * value, 5.0])
    book.save(tmp_path / "meter.xlsx")
    found = read(tmp_path / "meter.xlsx")
    assert found.series["load"].values == pytest.approx(VALUES)
    assert found.series["pv"].unit == "kW"


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize(
    ("step", "spelling"),
    [("h", "%m/%d/%Y %H:%M"), ("15min", "%Y-%m-%d %H:%M"), ("h", "%Y-%m-%d %H:%M%z")],
)
def test_clock_changes_in_a_leap_year(write, zone, step, spelling):
    times = pd.date_range("2024", "2025", freq=step, tz=zone, inclusive="left")
    found = read(write(table(times, spelling)))
    assert len(times) * found.step_h == 8784
    assert found.series["load"].values.tolist() == np.resize(VALUES, len(times)).tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(TIMES[:50] + TIMES[53:]), "row 52: there is a gap between 2024-02-29 01:00 and"),
        (table(TIMES[:50] + TIMES[49:]), "row 52: 2024-02-29 01:00 appears twice"),
        (table(TIMES[72:96], "%d/%m/%Y %H:%M"), "may give the day first, or the month"),
        (table(TIMES).replace("02-28 05:00", "02-30 05:00"), "row 31: .* cannot be read as a time"),
        (table(TIMES).replace(f"07:00,{VALUES[7]}", "07:00,n/a"), 'row 9: load is "n/a"'),
        (table(TIMES).replace(f"07:00,{VALUES[7]}", "07:00,"), 'row 9: load is ""'),
        (table(TIMES[::24]), "1,440 minutes apart"),
        ("load\n" + "0.5\n" * 8759, "neither a whole day nor a whole year"),
        ("load\n" + "0,5\n" * 24, "decimal comma"),
        ("time,load\n", "rows of figures"),
    ],
    ids=range(10),
)
def test_faults_are_named(write, text, words):
    with pytest.raises(fp.InputError, match=words):
        read(write(text))


def test_a_lone_missing_hour_in_spring_is_a_gap(write):
    times = pd.date_range("2024", "2025", freq="h", inclusive="left")
    with pytest.raises(fp.InputError, match="gap between 2024-03-31 01:00 and 2024-03-31 03:00"):
        read(write(table(times[times != "2024-03-31 02:00"])))


def test_the_options_that_settle_a_doubt(write):
    one_day = write(table(TIMES[72:96], "%d/%m/%Y %H:%M"))
    assert fp.flow("ieee33", profile=one_day, dates="dmy").year.peak_time.startswith("2024-03-01")
    found = read(write(table(TIMES[:50] + TIMES[51:])), fill_gaps=True)
    assert found.series["load"].values[50] == pytest.approx(VALUES[49:51].mean())
    assert "1 values" in found.notes[0]


@settings(max_examples=300)
@given(
    separator=st.sampled_from([",", ";", "\t", "|", ", "]),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")]),
    heading=st.sampled_from(["Load (kW)", "load_kw", "Demand [kW]", "kW consumed", "Last in kW"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    spelling=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]),
    title=st.sampled_from(["", "Z\xe4hler 4711\n\n", "# exported\n", "Site:{0}12\nPeak:{0}90\n"]),
    legend=st.sampled_from(["", "\n\n", "Total{0}9{0}9\n", "\nPV: the roof's share, 0 to 1\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.sampled_from([1, -1]),
)
def test_any_way_of_saving_a_profile(
    tmp_path_factory,
    separator,
    marks,
    heading,
    case,
    spelling,
    title,
    legend,
    encoding,
    line_end,
    order,
):
    def cell(text):
        return f'"{text}"' if separator.strip(" ") in text else text

    def figure(value):
        return cell(f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]}))

    load_kw, sun = (2000 * VALUES).round(2), VALUES[::-1].round(2)
    rows = zip(TIMES, load_kw, sun, strict=True)
    lines = [separator.join([f"{t:{spelling}}", figure(kw), figure(pv)]) for t, kw, pv in rows]
    header = case(separator.join(["Time", heading, "PV"]))
    text = title + "\n".join([header, *lines[::order], legend])
    path = tmp_path_factory.mktemp("profile") / "meter.csv"
    path.write_bytes(text.format(separator).replace("\n", line_end).encode(encoding))
    load, solar = read(path).series.values()
    assert (load.heading, load.unit, load.meaning.kind) == (case(heading), "kW", "load")
    assert (load.values.tolist(), solar.values.tolist()) == (load_kw.tolist(), sun.tolist())


def test_a_heading_is_no_total_and_an_empty_column_is_named(write):
    found = read(write("Total,solar\n" + "0.5,\n" * 24))
    assert [one.heading for one in found.series.values()] == ["Total"]
    assert '"solar"' in found.notes[0]
