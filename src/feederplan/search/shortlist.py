"""On a large feeder, picks the few hundred sites that the next model covers, in linear time.

They are the plan's own sites and those near them; the sites that a shared-resistance estimate
favours; and sites spread over the whole feeder, which a binding limit may need.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from feederplan.base.arrays import Bools, Complexes, Floats, Ints
from feederplan.devices.group import Group
from feederplan.network.grid import Grid
from feederplan.powerflow.model import Ability
from feederplan.problems.placement import Placement, Response
from feederplan.problems.space import EMPTY, GroupPlans

_ALL_SITES_UP_TO = 640  # columns
_SHORTLIST_COLUMNS = 256
_SITES_A_DEVICE = 10


def covers_all_sites(problem: Placement) -> bool:
    columns = sum(len(group.sites) * group.width for group in problem.space.groups)
    currents = problem.grid.line_count * len(problem.cases)
    # Without the flows in its lines, a shortlist ranks a model's sites less well.
    most = _ALL_SITES_UP_TO * (1 if Ability.LINE_FLOWS in problem.model.abilities else 2.5)
    return columns <= most and columns * currents <= 10_000_000


def shortlists(
    problem: Placement,
    sites: Ints,
    x: Floats,
    centre: Response,
    turn: int,
    seed: Ints | None = None,
) -> list[Ints]:
    """One for each group, with any `seed`'s sites. Successive turns spread theirs differently."""
    space, grid = problem.space, problem.grid
    if covers_all_sites(problem):
        return [group.sites for group in space.groups]
    parts = space.parts(sites[None], x[None])
    # By bus, half the loss that one kW (real part) or kvar (imaginary) injected there saves.
    drops = by_fed_bus(grid, grid.lines.r) * flows_by_bus(problem, centre, parts)
    pull = grid.tree.path_sums(drops.real) + 1j * grid.tree.path_sums(drops.imag)
    sites_a_device = max(_SITES_A_DEVICE, _SHORTLIST_COLUMNS // space.variable_count)
    lists, fed_bus = [], grid.lines.receive[grid.line_of_branch]
    for index, part in enumerate(parts):
        group, wanted = part.group, sites_a_device * part.group.count
        if len(group.sites) <= wanted:
            lists.append(group.sites)
            continue
        bus_of = fed_bus if group.acts_as == "tap" else problem.model.sites.bus
        allowed = np.zeros(grid.bus_count, dtype=bool)
        allowed[bus_of[group.sites]] = True
        filled = sites[space.span_of(index)] != EMPTY
        own, outputs = bus_of[part.sites[0, filled]], part.output()[0, filled]
        chosen = set(own.tolist())
        for bus in own:
            chosen.update(_near(grid, allowed, bus, sites_a_device // 2))
        if group.acts_as != "tap":
            placed = list(zip(own.tolist(), outputs.tolist(), strict=True))
            chosen.update(_favoured(grid, group, allowed, pull, placed))
        if seed is not None:
            seeded = seed[space.span_of(index)]
            chosen.update(bus_of[seeded[seeded != EMPTY]].tolist())
        chosen.update(_spread(grid, allowed, max(wanted - len(chosen), 2 * group.count), turn))
        lists.append(group.sites[np.isin(bus_of[group.sites], list(chosen))])
    return lists


def by_fed_bus(grid: Grid, by_line: Floats) -> Floats:
    return np.where(grid.tree.parent_edge >= 0, by_line[grid.tree.parent_edge], 0.0)


def flows_by_bus(problem: Placement, centre: Response, parts: Sequence[GroupPlans]) -> Complexes:
    """About the kW + j kvar in the line that feeds each bus, as a mean over the cases."""
    grid, weights = problem.grid, problem.periods.weights
    if Ability.LINE_FLOWS not in problem.model.abilities:
        load = weights @ [case.load_scale for case in problem.cases]
        drawn = grid.demand.load * load - grid.demand.generation + grid.shunt
        for part in parts:
            np.subtract.at(drawn, problem.model.sites.bus[part.sites[0]], part.output()[0])
        return grid.tree.subtree_sums(drawn.real) + 1j * grid.tree.subtree_sums(drawn.imag)
    active = weights @ [solution.active_i_pu[:, 0] for solution in centre.solutions]
    reactive = weights @ [solution.reactive_i_pu[:, 0] for solution in centre.solutions]
    return by_fed_bus(grid, active) + 1j * by_fed_bus(grid, reactive)


def _favoured(
    grid: Grid, group: Group, allowed: Bools, pull: np.ndarray, placed: list[tuple[int, complex]]
) -> Iterator[int]:
    """The best place to move each device to, then the best places for many more, one by one."""
    tree, resistance = grid.tree, by_fed_bus(grid, grid.lines.r)
    to_source = tree.path_sums(resistance) + 1e-9 * resistance.max() + 1e-300
    effect = group.effect[0, int(group.has_settings)]
    largest, direction = abs(effect) * group.upper[0], effect / abs(effect)
    is_free = group.generates and group.width > 1

    def shared(bus: int) -> Floats:
        return tree.path_sums(resistance * tree.path_mask(bus))

    def best(pull: np.ndarray) -> tuple[int, complex]:
        along = np.abs(pull) if is_free else (pull / direction).real
        size = np.clip(along / to_source, -largest * group.has_settings, largest)
        bus = int(np.where(allowed, size * (2 * along - size * to_source), -np.inf).argmax())
        return bus, size[bus] * (np.exp(1j * np.angle(pull[bus])) if is_free else direction)

    for bus, output in placed:
        yield best(pull + output * shared(bus))[0]
    for _ in range(4 * group.count):
        bus, output = best(pull)
        yield bus
        # Half the best size leaves room for the next to fall on the same lateral, further out.
        pull = pull - 0.5 * output * shared(bus)


def _near(grid: Grid, allowed: Bools, bus: int, count: int) -> Iterator[int]:
    """Up towards the source and down the heaviest way, in growing strides; then the children."""
    tree = grid.tree
    above = tree.order[(tree.path_mask(bus) > 0)[tree.order] & allowed[tree.order]][::-1]
    below = tree.order[tree.first[bus] + 1 : tree.stop[bus]]
    below = below[allowed[below]]
    load = tree.subtree_sums(np.abs(grid.demand.load))
    heaviest_first = below[np.argsort(-load[below], kind="stable")]
    for line in (above[above != bus], heaviest_first):
        if len(line):
            strides = np.geomspace(1, min(len(line), 2 ** (count // 2)), max(count // 2, 2))
            yield from line[
                np.union1d(strides.astype(np.int64) - 1, [min(1, len(line) - 1)])
            ].tolist()


def _spread(grid: Grid, allowed: Bools, count: int, turn: int) -> Iterator[int]:
    """Cut the feeder into stretches of equal load; take a fork that feeds much of each."""
    tree = grid.tree
    buses = tree.order[allowed[tree.order]]
    load = np.abs(grid.demand.load)
    weight = np.cumsum(load[buses] + load.mean() + 1e-300)
    golden_shift = (turn * 0.618034) % 1
    stretch = (weight / weight[-1] * count + golden_shift).astype(np.int64)
    fed = tree.subtree_sums(load)
    to_source = tree.path_sums(by_fed_bus(grid, np.hypot(grid.lines.r, grid.lines.x)))
    # Alternately the bus that could save most loss, and the one that moves a voltage most.
    for number, members in enumerate(np.split(buses, np.flatnonzero(np.diff(stretch)) + 1)):
        score = to_source[members] * fed[members] ** (2 if (number + turn) % 3 else 0)
        yield int(members[score.argmax()])
