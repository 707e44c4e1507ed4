"""Doubts about a feeder that was read from a table: its units, and its loops."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from feederplan.base.errors import FeederError, InputError, some_of
from feederplan.network.elements import Branch
from feederplan.network.feeder import Feeder
from feederplan.network.topology import connected_groups, grow_tree

# A wrong prefix is a factor of a thousand, and takes a real feeder's drop outside these.
_LEAST_DROP_PU, _MOST_DROP_PU = 3e-4, 0.6
_LEAST_PEAK_KW = 0.1
_SLIPS = re.compile(r"(?<!\d)(0+(?=\d)|[-_.])|[.,]0+$|[\u0300-\u036f\u200b]")


def unit_doubts(feeder: Feeder, assumed: Sequence[str]) -> Iterator[str]:
    """Raises, where the doubt falls on a unit that was only assumed."""
    if feeder.load_kw < 0:
        yield f"{feeder.name}: the loads add up to less than 0. Power that is drawn is positive."
    if "--power-unit" in assumed and all(abs(x.p_kw) < _LEAST_PEAK_KW for x in feeder.loads):
        raise FeederError(
            f"{feeder.name}: no load would reach {_LEAST_PEAK_KW} kW, which suggests a wrong unit "
            "or the wrong columns. Give --power-unit, or name the columns with --columns."
        )
    drop_pu, is_radial = _largest_drop_pu(feeder)
    if 0 < drop_pu < _LEAST_DROP_PU or (drop_pu > _MOST_DROP_PU and is_radial):
        doubt = (
            f"{feeder.name}: {feeder.load_kw:,.6g} kW at {max(feeder.base_kv):g} kV would lower "
            f"the voltage by about {100 * drop_pu:,.2g}%, which suggests a wrong unit."
        ).replace("e+0", "e")
        if assumed:
            raise FeederError(
                f"{doubt} Check the voltage. The table does not give every unit, so give the "
                f"right ones with {' and '.join(assumed)}."
            )
        yield f"{doubt} Check those of the loads, the impedances and the voltage."


def _largest_drop_pu(feeder: Feeder) -> tuple[float, bool]:
    """By the linear formula, along a spanning tree."""
    closed = [branch for branch in feeder.branches if branch.closed]
    ends = [(feeder.position(b.from_bus), feeder.position(b.to_bus)) for b in closed]
    tree = grow_tree(len(feeder.buses), ends, [feeder.position(s.bus) for s in feeder.sources])
    kva = [0j] * len(feeder.buses)
    for load in feeder.loads:
        kva[feeder.position(load.bus)] += complex(abs(load.p_kw), abs(load.q_kvar))
    drops, parents, edges = np.zeros(len(kva)), tree.parent.tolist(), tree.parent_edge.tolist()
    for bus in reversed(tree.order.tolist()):
        if parents[bus] >= 0:
            kva[parents[bus]] += kva[bus]
            branch, kv = closed[edges[bus]], feeder.base_kv[ends[edges[bus]][1]]
            drops[bus] = (branch.r_ohm * kva[bus].real + branch.x_ohm * kva[bus].imag) / kv**2 / 1e3
    return float(tree.path_sums(drops).max()), not tree.loops


def loop_rows(branches: Sequence[Branch]) -> list[int]:
    """The closed rows whose ends the rows above them already join."""
    group: dict[str, str] = {}

    def root(bus: str) -> str:
        while (above := group.setdefault(bus, bus)) != bus:
            group[bus], bus = group[above], above
        return bus

    found = []
    for row, branch in enumerate(branches):
        if branch.closed:
            one, other = root(branch.from_bus), root(branch.to_bus)
            if one == other:
                found.append(row)
            group[other] = one
    return found


def look_alikes(branches: Sequence[Branch], *, are_apart: bool) -> Iterator[str]:
    """Labels that differ only in case or spaces; or, if no row joins them, in accents or zeros."""
    origins: dict[str, str] = {}
    for branch in branches:
        for bus in (branch.from_bus, branch.to_bus):
            origins.setdefault(bus, branch.origin)
    group_of: dict[str, int] = {}
    if are_apart:
        buses, position = list(origins), {bus: at for at, bus in enumerate(origins)}
        edges = [(position[b.from_bus], position[b.to_bus]) for b in branches if b.closed]
        groups = connected_groups(len(buses), edges)
        group_of = {buses[at]: number for number, group in enumerate(groups) for at in group}
    first_of: dict[str, str] = {}
    for bus, origin in origins.items():
        key = "".join(bus.casefold().split())
        if are_apart:
            key = _SLIPS.sub("", unicodedata.normalize("NFKD", key))
        first = first_of.setdefault(key, bus)
        if first != bus and (not are_apart or group_of[first] != group_of[bus]):
            effect = ", so they are not joined" if are_apart else ""
            yield (
                f'{origin}: "{bus}" and "{first}" ({origins[first]}) are read as two buses'
                f'{effect}. If they are one, write "{first}" for both.'
            )


def ask_about_ties(branches: Sequence[Branch], rows: Sequence[int], are_last: bool) -> InputError:
    """Among other rows, the one that closes a loop need not be its tie."""
    which = "the last rows" if are_last else "some rows"
    advice = (
        "whether they are open ties. Give --ties open or --ties closed"
        if are_last
        else "which branches are open. Add a column of status, or give --ties closed"
    )
    return FeederError(
        f"{branches[rows[0]].origin}: {which} close loops "
        f"({some_of(branches[row].name for row in rows)}), and nothing says {advice}."
    )
