"""What a file from PVGIS, PVWatts, renewables.ninja or the NSRDB means by its columns and times."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from feederplan.formats.profile_headings import folded, name_and_unit
from feederplan.formats.tables.cells import Row

_NUMBER = r"[\s:\"]*(-?\d+(?:[.,]\d+)?)"
_PVGIS_IRRADIANCES = ("g i", "g h", "gb i", "gd i", "gr i", "gb n", "gd h")
_NINJA_UNITS = {
    "electricity": "kw",
    **dict.fromkeys(("irradiance direct", "irradiance diffuse"), "kw/m2"),
    **dict.fromkeys(("irradiance surface", "radiation surface", "swgdn"), "w/m2"),
}


class Download(NamedTuple):
    """Columns go by their folded names. Offsets are in hours ahead of UTC."""

    service: str
    output: tuple[str, ...]  # the columns whose sum a generator follows
    units: Mapping[str, str]  # that the headings leave out
    kind: str = "solar"  # or wind; empty where the file does not say
    rating_kw: float | None = None
    stamps_offset_h: float | None = None  # None for the site's standard time
    site_offset_h: float | None = None


def download_of(above: Sequence[Row], headings: Sequence[str]) -> Download | None:
    """From the rows above the header, which a user may have cut off, and the header."""
    names = [name_and_unit(heading)[0] for heading in headings]
    text = "\n".join(row.text for row in above)
    if "ac system output" in names:
        size_kw = _stated(text, r"DC System Size \(kW\)")
        site_h = _by_longitude(text)
        return Download("PVWatts", ("ac system output",), {}, "solar", size_kw, None, site_h)
    if {"h sun", "t2m", "ws10m"} & {*names} and {"p", *_PVGIS_IRRADIANCES} & {*names}:
        output = _first_among(names, ("p",), ("g i",), ("gb i", "gd i", "gr i"), ("g h",))
        units = {"p": "w", **dict.fromkeys(_PVGIS_IRRADIANCES, "w/m2")}
        size_kw = _stated(text, r"Nominal power.*\(kWp\)")
        return Download("PVGIS", output, units, "solar", size_kw, 0.0, _by_longitude(text))
    if "renewables.ninja" in text.lower() or {"local time", "electricity"} <= {*names}:
        return _ninja(text, names)
    if "ghi" in names and (site := _nsrdb_site(above)):
        units = {name: "w/m2" for name in names if name.endswith(("ghi", "dni", "dhi"))}
        stamps_h = site["time zone"]
        site_h = site.get("local time zone", stamps_h)
        return Download("the NSRDB", ("ghi",), units, "solar", None, stamps_h, site_h)
    return None


def _ninja(text: str, names: Sequence[str]) -> Download | None:
    title = re.search(r"(?i)renewables\.ninja[\s(]+(solar|pv|wind|weather|demand)", text)
    kind = title[1].lower() if title else "wind" * ("wind speed" in names)
    choices = ("electricity", "national", "irradiance surface", "radiation surface", "swgdn")
    if not (output := _first_among(names, *((name,) for name in choices))):
        return None
    size_kw = _stated(text, r"\bcapacity")
    site_h = _by_longitude(text)
    kind = "solar" if kind in ("pv", "weather") else kind
    return Download("renewables.ninja", output, _NINJA_UNITS, kind, size_kw, 0.0, site_h)


def _nsrdb_site(above: Sequence[Row]) -> dict[str, float]:
    """A row of names stands over a row of values. TMY3 has only values: the fourth is the zone."""
    cells = [row.cells for row in above[-2:]]
    if len(cells) == 1 and len(cells[0]) >= 7 and re.fullmatch(r"\d{6}", cells[0][0]):
        cells = [["time zone"], cells[0][3:4]]
    site = {
        folded(name): value
        for name, cell in (zip(*cells, strict=False) if len(cells) == 2 else ())
        if (value := _stated(cell, "^")) is not None
    }
    return site if "time zone" in site else {}


def _first_among(names: Sequence[str], *choices: tuple[str, ...]) -> tuple[str, ...]:
    return next((choice for choice in choices if {*choice} <= {*names}), ())


def _stated(text: str, label: str) -> float | None:
    found = re.search(label + _NUMBER, text, re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def _by_longitude(text: str) -> float | None:
    west = _stated(text, r"Long \(deg W\)")
    east = _stated(text, r"\blon(?:g|gitude)?(?: \([^)]*\))?") if west is None else -west
    return None if east is None else float(round(east / 15))
