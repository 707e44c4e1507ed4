"""The harmonic currents of a kind of device."""

from dataclasses import dataclass

from feederplan.base.errors import SpectrumError, is_number

HIGHEST_ORDER = 200


@dataclass(frozen=True, kw_only=True)
class Spectrum:
    """Per cent of the fundamental current at each order, and degrees from order times its angle."""

    orders: tuple[int, ...]
    percent: tuple[float, ...]
    angles_deg: tuple[float, ...]


def make_spectrum(place: str, rows: list[tuple[float, float, float]]) -> Spectrum:
    """From (order, per cent, degrees). A row of order 1 is the reference for the other angles."""
    faults = []
    for order, percent, angle_deg in rows:
        if not (is_number(order) and order == int(order) and 1 <= order <= HIGHEST_ORDER):
            faults.append(f"{place}: order {order:g} is not a whole number, 1 to {HIGHEST_ORDER}.")
        elif not (0 <= percent <= 1000 and is_number(angle_deg)):
            faults.append(f"{place}: order {order:g} has {percent:g}%. Give 0 to 1,000.")
        elif order == 1 and percent != 100:
            faults.append(f"{place}: order 1 has {percent:g}%. Give per cent, so that it is 100.")
    if len({row[0] for row in rows}) < len(rows):
        faults.append(f"{place}: an order is listed twice. Keep one.")
    kept = sorted(row for row in rows if row[0] > 1 and row[1])
    if faults or not kept:
        raise SpectrumError(*faults or [f"{place} has no harmonic above 0%. Add one."])
    first_deg = sum(angle_deg for order, _, angle_deg in rows if order == 1)
    return Spectrum(
        orders=tuple(int(order) for order, _, _ in kept),
        percent=tuple(percent for _, percent, _ in kept),
        angles_deg=tuple(angle_deg - order * first_deg for order, _, angle_deg in kept),
    )
