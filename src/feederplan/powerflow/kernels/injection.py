"""Current injection on an admittance matrix that was factorised once, for every plan.

    v <- v_no_load - Y^-1 conj(S(|v|) / v)

A pass costs a small part of a Newton step, and at ordinary loads few are needed. It applies where
only sources hold a voltage and no plan changes a tap. Rows are buses in elimination order.
"""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.base.compiling import helper, inlined
from feederplan.network.grid import Demand
from feederplan.powerflow.kernels.block import Block
from feederplan.powerflow.kernels.block_lu import Pattern
from feederplan.powerflow.kernels.lanes import (
    Mask,
    absolute,
    any_lane,
    larger,
    load,
    spread,
    sqrt,
    where,
)
from feederplan.powerflow.kernels.phasors import get_phasor, less, set_phasor, times

_MAX_PASSES = 40  # beyond this Newton is the quicker


class Factors(NamedTuple):
    """Empty where the method does not apply."""

    bus: Ints  # by row
    no_load_v: Complexes  # by row
    # One number for each block of a `Pattern`: inverse pivots (0 at a source), then links.
    entries: Complexes


@helper
def inject_currents(
    factors: Factors,
    pattern: Pattern,
    demand: Demand,
    block: Block,
    v: Floats,
    drop: Floats,
    tolerance: float,
) -> Mask:
    """Improve `v`, two rows a bus. Gives the lanes that converged."""
    n, entries = len(factors.bus), factors.entries
    running = spread(1.0) > 0.0
    converged = ~running
    for _ in range(_MAX_PASSES):
        _draw_currents(factors, demand, block, v, drop)
        for row in range(n):
            solved = times(get_phasor(drop, row), entries[row])
            set_phasor(drop, row, solved)
            for link in range(pattern.link_start[row], pattern.link_start[row + 1]):
                later = pattern.link_bus[link]
                part = times(solved, entries[n + 2 * link + 1])
                set_phasor(drop, later, less(get_phasor(drop, later), part))
        change = spread(0.0)
        for row in range(n - 1, -1, -1):
            solved = get_phasor(drop, row)
            for link in range(pattern.link_start[row], pattern.link_start[row + 1]):
                part = times(get_phasor(drop, pattern.link_bus[link]), entries[n + 2 * link])
                solved = less(solved, part)
            set_phasor(drop, row, solved)
            e, f = factors.no_load_v[row].real - solved[0], factors.no_load_v[row].imag - solved[1]
            old_e, old_f = get_phasor(v, row)
            set_phasor(v, row, (where(running, e, old_e), where(running, f, old_f)))
            change = larger(change, absolute(e - old_e) + absolute(f - old_f))
        running &= change < np.inf
        converged |= running & (change < tolerance)
        running &= ~converged
        if not any_lane(running):
            break
    return converged


@inlined
def _draw_currents(
    factors: Factors, demand: Demand, block: Block, v: Floats, drawn: Floats
) -> None:
    for row in range(len(factors.bus)):
        e, f = get_phasor(v, row)
        w = e * e + f * f
        inverse = 1.0 / w
        # The load as an admittance g - jb at its present voltage.
        g = load(block.p_kw, row) * inverse
        b = load(block.q_kvar, row) * inverse - load(block.shunt_kvar, row)
        impedance, current = demand.impedance[factors.bus[row]], demand.current[factors.bus[row]]
        if impedance != 0 or current != 0:
            inverse, scale = sqrt(inverse), load(block.levels, demand.load_level[factors.bus[row]])
            g += scale * (impedance.real + current.real * inverse)
            b += scale * (impedance.imag + current.imag * inverse)
        set_phasor(drawn, row, (g * e + b * f, g * f - b * e))
