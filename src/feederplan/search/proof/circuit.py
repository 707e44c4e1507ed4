"""Turns a problem into the branch-flow model that the proof is about."""

from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.devices.device import DEVICES
from feederplan.network.grid import Demand, real_buses
from feederplan.network.lines import line_ratings_pu
from feederplan.network.topology import Tree
from feederplan.problems.placement import Placement
from feederplan.search.proof.kernels.circuit import RadialCircuit

ALLOWANCE = 3e-9  # on every limit: more than a result's own tolerance, and than rounding


def tree_of(circuit: RadialCircuit) -> Tree:
    rows = np.arange(len(circuit.bus))
    return Tree(rows, circuit.parent, rows, rows, rows, circuit.stop, 0)


def most_loss_kw(circuit: RadialCircuit) -> float:
    """No plan within the voltage limits loses more: a line has at most both ends' voltage."""
    z2 = np.maximum(np.abs(circuit.z) ** 2, 1e-300)
    across = np.sqrt(circuit.most_w) + np.sqrt(circuit.most_w[circuit.parent])
    return float((circuit.r * across**2 / z2).sum() + circuit.lost @ circuit.most_w)


def source_loss_kw(problem: Placement) -> float:
    """That of shunts at the sources. No plan changes it, and circuits leave it out."""
    grid = problem.model.grid
    return float(grid.lost_kw[grid.held.bus] @ grid.held.v_pu**2)


def one_case(circuit: RadialCircuit, case: int) -> RadialCircuit:
    own = {name: getattr(circuit, name)[[case]] for name in ("drawn", "current", "shunt")}
    return circuit._replace(weight=np.ones(1), share=circuit.share[:, [case]].copy(), **own)


def circuit_of(problem: Placement, buses: Ints) -> RadialCircuit:
    """Of these buses, which are in the tree's order and hold the parent of each."""
    grid, limits = problem.model.grid, problem.study.limits
    tree, lines, is_fed = grid.tree, grid.lines, grid.tree.parent >= 0
    line = tree.parent_edge
    steps = np.where(is_fed, np.log(lines.send_gain / lines.receive_gain)[line], 0.0)
    w_scale = np.exp(2 * tree.path_sums(steps))
    line_scale = (w_scale[lines.send] * lines.send_gain**2)[line]
    charging = np.where(is_fed, lines.half_b[line] * line_scale, 0.0)
    charging += np.bincount(tree.parent[is_fed], charging[is_fed], grid.bus_count)
    z = np.where(is_fed, (lines.r + 1j * lines.x)[line] / line_scale, 0j)
    source_w = np.zeros(grid.bus_count)
    source_w[grid.held.bus] = grid.held.v_pu**2
    # A star point has no limit, but cannot stray this far while the buses around it keep theirs.
    is_real = real_buses(problem.model.feeder)
    least_v = np.maximum(np.where(is_real, 1.0, 0.5) * limits.v_min_pu - ALLOWANCE, 0.0)
    most_v = np.where(is_real, 1.0, 2.0) * limits.v_max_pu + ALLOWANCE
    most_i2 = np.where(is_fed, _most_currents(problem, least_v, most_v)[line] ** 2, np.inf)
    reverse_kw = np.inf if limits.max_reverse_kw is None else limits.max_reverse_kw

    row_of = np.full(grid.bus_count + 1, -1)
    row_of[buses] = np.arange(len(buses))
    weight, demand, share = _cases(problem, buses)
    scale, fixed_shunt = w_scale[buses], (grid.shunt * w_scale - 1j * charging)[buses]
    return RadialCircuit(
        bus=buses,
        parent=row_of[tree.parent[buses]],
        stop=np.searchsorted(tree.first[buses], tree.stop[buses]),
        z=z[buses],
        r=(z.real * ~grid.is_equivalent[line])[buses],
        lost=(grid.lost_kw * w_scale * is_fed)[buses],
        source_w=source_w[buses],
        least_w=least_v[buses] ** 2 / scale,
        most_w=most_v[buses] ** 2 / scale,
        most_i2=(most_i2 * line_scale)[buses],
        w_scale=scale,
        weight=weight,
        drawn=np.ascontiguousarray(demand.power - demand.generation),
        current=np.ascontiguousarray(demand.current * np.sqrt(scale)),
        shunt=np.ascontiguousarray(demand.impedance * scale + fixed_shunt),
        share=share,
        most_reverse_kw=reverse_kw + ALLOWANCE * grid.size_kva,
        base_kva=problem.space.base_kva,
    )


def _most_currents(problem: Placement, least_v: Floats, most_v: Floats) -> Floats:
    """By line, the most in its series impedance. Each end's rating, and what its shunt adds."""
    grid, limits = problem.model.grid, problem.study.limits
    ends = np.array([grid.lines.send, grid.lines.receive])
    gains = np.array([grid.lines.send_gain, grid.lines.receive_gain])
    rating = line_ratings_pu(problem.model.feeder, limits.max_current_a)
    own = rating / gains / np.where(grid.rates_power, np.maximum(least_v[ends], 1e-9), 1.0)
    rating = np.where(grid.is_rated_at_terminals, own, rating.min(axis=0))
    in_shunt = np.hypot(grid.half_g, grid.lines.half_b) * gains * most_v[ends]
    return np.asarray((rating * limits.max_loading_pct / 100 * (1 + ALLOWANCE) + in_shunt).min(0))


def _cases(problem: Placement, buses: Ints) -> tuple[Floats, Demand, Floats]:
    """Weights, the demand by (case, row), and each group's share. In a year, every hour is one."""
    groups, cases, hours = problem.space.groups, problem.cases, problem.hours
    if hours is None:
        weight = problem.periods.weights
        demand = Demand.of(
            *np.array([case.demand[:4] for case in cases])[..., buses].swapaxes(0, 1)
        )
    else:
        weight, own = (
            np.full(len(hours), 1 / len(hours)),
            Demand._make(p[buses] for p in hours.demand),
        )
        demand = own.scaled(hours.levels[:, own.load_level], hours.levels[:, own.generation_level])
        outputs = {name: values[:, None] for name, values in hours.outputs.items()}
        cases = [replace(cases[0], outputs=outputs)]
    share = np.empty((len(groups), len(weight), len(buses)))
    for of_group, group in zip(share, groups, strict=True):
        for of_case, case in zip(np.split(of_group, len(cases)), cases, strict=True):
            of_case[:] = DEVICES[group.kind].share(case, group.resource, buses)
    return weight, demand, share
