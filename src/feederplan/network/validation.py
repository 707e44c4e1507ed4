"""Finds every fault of a feeder in one pass."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache

from feederplan.base.errors import is_number, some_of
from feederplan.network.elements import Branch, Element, ExistingGenerator, Load, Shunt, Source
from feederplan.network.topology import connected_groups

SETPOINT_RANGE_PU = (0.5, 1.5)
RATIO_RANGE = (0.5, 2.0)
KV_RANGE = (0.01, 1500.0)
_NOT_NUMBERS = {"origin", "bus", "from_bus", "to_bus", "closed", "load_class", "conductor"}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Elements:
    """What a feeder is made of, before it is known to be valid."""

    name: str
    buses: tuple[str, ...]
    base_kv: tuple[float, ...]
    branches: tuple[Branch, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...]
    shunts: tuple[Shunt, ...]
    generators: tuple[ExistingGenerator, ...]


def find_faults(feeder: Elements) -> list[str]:
    """One sentence for each fault, naming the place and the remedy."""
    faults = list(_bus_faults(feeder))
    known = set(feeder.buses)
    at_buses = (*feeder.loads, *feeder.shunts, *feeder.generators, *feeder.sources)
    for element in (*feeder.branches, *at_buses):
        found = list(_number_faults(element)) or list(_value_faults(element))
        found += [
            f"bus {bus!r} is not one of the feeder's buses. Correct the label, or add the bus."
            for bus in _buses_of(element)
            if bus not in known
        ]
        faults += [f"{_place(element, feeder.name)}: {fault}" for fault in found]
    return [*faults, *_setpoint_faults(feeder), *_connection_faults(feeder)]


def _buses_of(element: Element) -> list[str]:
    return [getattr(element, end) for end in ("bus", "from_bus", "to_bus") if hasattr(element, end)]


def _place(element: Element, feeder_name: str) -> str:
    kind = type(element).__name__.lower().removeprefix("existing")
    what = f"branch {element.name}" if isinstance(element, Branch) else None
    return f"{element.origin or feeder_name}, {what or f'{kind} at bus {_buses_of(element)[0]}'}"


def _bus_faults(feeder: Elements) -> Iterator[str]:
    for label, count in Counter(feeder.buses).items():
        if not isinstance(label, str) or not label.strip():
            yield f"{feeder.name}: {label!r} cannot be a bus label. Use text that is not empty."
        if count > 1:
            yield f"{feeder.name}: bus {label} is listed {count} times. Give each its own label."
    if len(feeder.base_kv) != len(feeder.buses):
        yield f"{feeder.name}: give base_kv as one number, or as one for each bus."
    low, high = KV_RANGE
    for kv in set(feeder.base_kv):
        if not (is_number(kv) and low <= kv <= high):
            yield (
                f"{feeder.name}: the base voltage is {kv} kV. "
                f"Give it line to line, in kV, between {low:g} and {high:g}."
            )


@cache
def _number_fields(kind: type) -> list[tuple[str, bool]]:
    """Each numeric field's name, and whether it may be None."""
    return [(f.name, f.default is None) for f in fields(kind) if f.name not in _NOT_NUMBERS]


def _number_faults(element: Element) -> Iterator[str]:
    kind: type = type(element)
    for name, optional in _number_fields(kind):
        value = getattr(element, name)
        if not (is_number(value) or (optional and value is None)):
            yield f"{name} is {value!r}. Give a finite number."


def _value_faults(element: Element) -> Iterator[str]:
    if isinstance(element, Branch):
        # The equivalent circuit of a transformer may need a negative one, and a line never does.
        if element.r_ohm < 0 and element.ratio is None:
            yield f"the resistance is negative ({element.r_ohm:g} ohm). Correct its sign."
        if element.from_bus == element.to_bus:
            yield "both ends are the same bus. Correct one end, or delete the branch."
        for key in ("rating_a", "from_rating_a"):
            if (rating_a := getattr(element, key)) is not None and rating_a <= 0:
                yield f"{key} is {rating_a:g}. Give a positive rating, or none."
        if element.from_rating_a and not element.rating_a:
            yield "from_rating_a rates only one side. Give rating_a too."
        if element.ratio is not None and not RATIO_RANGE[0] <= element.ratio <= RATIO_RANGE[1]:
            yield (
                f"ratio is {element.ratio:g}. Give the off-nominal ratio, near 1; "
                "the buses' base voltages set the nominal one."
            )
    elif isinstance(element, Load):
        shares = (element.current_share, element.impedance_share)
        if min(shares) < 0 or sum(shares) > 1 + 1e-9:
            yield "current_share and impedance_share must be 0 or more, and add up to at most 1."
    elif isinstance(element, Source | ExistingGenerator):
        low, high = SETPOINT_RANGE_PU
        if element.v_pu is not None and not low <= element.v_pu <= high:
            yield f"the voltage is {element.v_pu:g} p.u. Give it per unit, from {low} to {high}."
        for unit in ("kw", "kvar"):
            least, most = (getattr(element, f"{end}_{unit}", None) for end in ("min", "max"))
            if least is not None and most is not None and least > most:
                yield f"min_{unit} is above max_{unit}. Swap them."
    if isinstance(element, Source):
        if element.short_circuit_mva is not None and element.short_circuit_mva <= 0:
            yield f"its short-circuit level is {element.short_circuit_mva:g} MVA. Give one above 0."
        if (element.r_over_x or 0) < 0:
            yield "its R/X is negative. Correct its sign."


def _setpoint_faults(feeder: Elements) -> Iterator[str]:
    for bus, count in Counter(source.bus for source in feeder.sources).items():
        if count > 1:
            yield f"{feeder.name}: bus {bus} is named as a source {count} times. Name it once."
    held = {source.bus: source.v_pu for source in feeder.sources}
    sources = set(held)
    for unit in feeder.generators:
        if unit.v_pu is not None and (
            unit.bus in sources or held.setdefault(unit.bus, unit.v_pu) != unit.v_pu
        ):
            yield (
                f"{_place(unit, feeder.name)}: that bus is already held at "
                f"{held[unit.bus]} p.u. Give each bus one voltage set point."
            )


def _connection_faults(feeder: Elements) -> Iterator[str]:
    if not any(branch.closed for branch in feeder.branches):
        yield f"{feeder.name} has no closed branch. Add the lines that join its buses."
        return
    labels = list(dict.fromkeys(feeder.buses))
    position = {label: index for index, label in enumerate(labels)}
    edges = [
        (position[branch.from_bus], position[branch.to_bus])
        for branch in feeder.branches
        if branch.closed and branch.from_bus in position and branch.to_bus in position
    ]
    groups = connected_groups(len(labels), edges)
    sources = {position[source.bus] for source in feeder.sources if source.bus in position}
    if not feeder.sources:
        yield f"{feeder.name} has no source. Name the bus that supplies it (--source-bus)."
    islands = [group for group in groups if sources.isdisjoint(group)]
    if not sources:
        islands = sorted(islands, key=len)[:-1]
    for island in islands:
        names = some_of(labels[bus] for bus in island)
        if len(island) == 1:
            yield (
                f"{feeder.name}: no closed branch reaches bus {names}. "
                "Connect it, correct its label, or delete it."
            )
        else:
            yield (
                f"{feeder.name}: buses {names} form an island with no source. "
                "Correct a misspelt label, add or close the branch that feeds them, "
                "or name their source too (--source-bus)."
            )
