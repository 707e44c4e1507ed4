"""Turns points of the box into devices. See `Encoding` for what the genes mean."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.base.compiling import inlined, kernel

ONE_WAY, BY_KW, BY_KVA, BY_KVAR, BY_SCENARIO, TAP = range(6)


class Layout(NamedTuple):
    """One row a group. Sizes are in kW, kVA or kvar, or are ratios."""

    first_gene: Ints
    units: Ints
    has_count_gene: Bools
    form: Ints
    is_generator: Bools
    direction: Complexes  # of a ONE_WAY device: its output for each unit of size
    most_in_total: Floats
    most_kvar: Floats
    least_angle_rad: Floats
    site_start: Ints  # a group's sites are sites[site_start[g]:site_start[g + 1]]
    sites: Ints
    size_start: Ints  # the same, for its catalogue, which may be empty
    sizes: Floats
    most_total_kw: float
    base_kva: float


@inlined
def _pick(gene: float, choices: int) -> int:
    return min(int(gene), choices - 1)


@inlined
def _free_site(layout: Layout, group: int, gene: float, taken: Ints) -> int:
    """The site that the gene names or, if a device of the group has it, the next free one."""
    first = layout.site_start[group]
    choices = layout.site_start[group + 1] - layout.site_start[group]
    choice, other = _pick(gene, choices), 0
    while other < len(taken):
        other += 1
        if taken[other - 1] == layout.sites[first + choice]:
            choice, other = (choice + 1) % choices, 0
    return layout.sites[first + choice]  # type: ignore[no-any-return]


@kernel
def decode(layout: Layout, points: Floats, sites: Ints, outputs: Complexes, excess: Floats) -> None:
    """Fill `sites` (plans, units), -1 where empty, and `outputs` (cases, plans, units).

    An output is kW + j kvar, or a tap's ratio less 1. `excess` is over the devices' own limits.
    """
    cases = len(outputs)
    for plan in range(len(points)):
        genes, first_unit, total_kw, worst = points[plan], 0, 0.0, 0.0
        for group in range(len(layout.units)):
            count, form, at = layout.units[group], layout.form[group], layout.first_gene[group]
            placed = _pick(genes[at], count + 1) if layout.has_count_gene[group] else count
            at += layout.has_count_gene[group]
            choices, total = layout.size_start[group + 1] - layout.size_start[group], 0.0
            for device in range(count):
                unit, size, site = first_unit + device, 0.0, -1
                if device < placed:
                    site = _free_site(
                        layout, group, genes[at + device], sites[plan, first_unit:unit]
                    )
                    size = genes[at + count + device]
                    if choices:
                        size = layout.sizes[layout.size_start[group] + _pick(size, choices)]
                sites[plan, unit], output = site, size * layout.direction[group]
                total += size
                if form == TAP and device < placed:
                    output -= 1.0
                elif form == BY_KVAR and device < placed:
                    output = complex(size, genes[at + 2 * count + device])
                elif (form == BY_KW or form == BY_KVA) and size > 0.0:  # noqa: SIM109
                    angle, most = genes[at + 2 * count + device], layout.most_kvar[group]
                    q = size * (np.tan(angle) if form == BY_KW else np.sin(angle))
                    q = min(max(q, -most), most)
                    p = size if form == BY_KW else np.sqrt(max(size * size - q * q, 0.0))
                    output = complex(p, q)
                    worst = max(worst, layout.least_angle_rad[group] - np.arctan2(abs(q), p))
                total_kw += output.real if layout.is_generator[group] else 0.0
                for case in range(cases):
                    share = (
                        genes[at + 2 * count + device * cases + case]
                        if form == BY_SCENARIO
                        else 1.0
                    )
                    outputs[case, plan, unit] = output * share
            worst = max(worst, (total - layout.most_in_total[group]) / layout.base_kva)
            first_unit += count
        excess[plan] = max(worst, (total_kw - layout.most_total_kw) / layout.base_kva)
