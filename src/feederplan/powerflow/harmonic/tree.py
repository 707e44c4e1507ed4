"""The series model on a tree without taps, in one pass up and one down for all orders together.

With B the summed fundamental currents of the devices of one spectrum beyond a line, and c that
spectrum's share at order h, the line carries c B, and a bus has the voltage

    c (sum of r B  +  j h  sum of x B)        summed along its way to the source.

So every order is a fixed mix of two sums for each spectrum. The total over orders is the norm of
a matrix times those sums, and the triangle of its QR factors gives the same norm in fewer rows.
"""

from typing import NamedTuple

from feederplan.base.arrays import Complexes, Floats
from feederplan.base.compiling import inlined, kernel
from feederplan.network.grid import Demand
from feederplan.powerflow.batch import WIDTH, Batch, Solution
from feederplan.powerflow.harmonic import currents
from feederplan.powerflow.harmonic.currents import Distorters, Distortion, Forest, add_phasor
from feederplan.powerflow.kernels.lanes import Lanes, spread, sqrt, store, store_at
from feederplan.powerflow.kernels.phasors import get_phasor, set_phasor, squared, times


class Mixes(NamedTuple):
    by_order: Complexes  # (orders, 2 * spectra)
    voltage: Complexes  # its triangle
    current: Complexes  # the triangle of the (orders, spectra) shares


class TreeState(NamedTuple):
    unit_v: Floats  # a phasor for each bus
    flow: Floats  # for each bus, one for each spectrum
    drop: Floats  # for each bus, two for each spectrum
    current: Floats  # one for each device
    levels: Floats


@inlined
def _mixed(mix: Complexes, row: int, sums: Floats, bus: int) -> Lanes:
    e = f = spread(0.0)
    for column in range(mix.shape[1]):
        part = times(get_phasor(sums, bus * mix.shape[1] + column), mix[row, column])
        e, f = e + part[0], f + part[1]
    return squared((e, f))


@inlined
def _total(mix: Complexes, sums: Floats, bus: int) -> Lanes:
    total = spread(0.0)
    for row in range(len(mix)):
        total += _mixed(mix, row, sums, bus)
    return total


@kernel
def tree_harmonics(
    forest: Forest,
    mixes: Mixes,
    devices: Distorters,
    demand: Demand,
    batch: Batch,
    solution: Solution,
    out: Distortion,
    state: TreeState,
    first_block: int,
    stop_block: int,
) -> None:
    """The batch fills whole blocks."""
    kinds, zero = mixes.current.shape[1], spread(0.0)
    flow, drop, current = state.flow, state.drop, state.current
    for first_plan in range(first_block * WIDTH, stop_block * WIDTH, WIDTH):
        currents.find_angles(forest, solution, first_plan, state.unit_v)
        currents.find_currents(
            devices, demand, batch, solution, first_plan, state.unit_v, current, state.levels
        )
        for row in range(len(flow)):
            store(flow, row, zero)
        for device in range(len(devices.bus)):
            item = devices.bus[device] * kinds + devices.spectrum[device]
            add_phasor(flow, item, get_phasor(current, device))
        for column in range(len(batch.roles)):
            own = 2 * (len(devices.bus) + column)
            for lane in range(WIDTH if batch.roles[column] >= 0 else 0):
                row = 2 * (batch.buses[first_plan + lane, column] * kinds + batch.roles[column])
                flow[row, lane] += current[own, lane]
                flow[row + 1, lane] += current[own + 1, lane]
        for position in range(len(forest.order) - 1, -1, -1):
            bus = forest.order[position]
            for kind in range(kinds if forest.parent[bus] >= 0 else 0):
                beyond = get_phasor(flow, bus * kinds + kind)
                add_phasor(flow, forest.parent[bus] * kinds + kind, beyond)

        loss_kw = worst = zero
        for bus in forest.order:
            parent, line = forest.parent[bus], forest.parent_line[bus]
            for item in range(2 * kinds):
                e = f = zero
                if parent >= 0:
                    part = forest.lines.x[line] if item >= kinds else forest.lines.r[line]
                    e, f = get_phasor(drop, 2 * parent * kinds + item)
                    beyond = get_phasor(flow, bus * kinds + item - kinds * (item >= kinds))
                    e, f = e + part * beyond[0], f + part * beyond[1]
                set_phasor(drop, 2 * bus * kinds + item, (e, f))
            square = _total(mixes.voltage, drop, bus)
            worst = currents.write_thd(solution, out, first_plan, bus, square, worst)
            for order in range(len(mixes.by_order) if len(out.order_pct) else 0):
                square = _mixed(mixes.by_order, order, drop, bus)
                currents.write_order(solution, out, first_plan, order, bus, square)
            if parent >= 0:
                square = _total(mixes.current, flow, bus)
                loss_kw += forest.lines.r[line] * square
                if len(out.current_pu):
                    store_at(out.current_pu, line, first_plan, sqrt(square))
        currents.write_distortion(solution, out, first_plan, loss_kw, worst)
