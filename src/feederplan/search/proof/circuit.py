"""The branch-flow model that the proof is about, and the studies that it covers."""

from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.network.grid import real_buses
from feederplan.network.lines import line_ratings_pu
from feederplan.network.topology import Tree
from feederplan.powerflow.model import Ability
from feederplan.problems.placement import Placement


class RadialCircuit(NamedTuple):
    """Rows are buses, each followed by its subtree. A row also stands for the line into it.

    Ratios are taken out by referring everything to the source's side, and charging is a shunt.
    """

    bus: Ints
    parent: Ints  # -1 at a source
    stop: Ints  # a row's subtree is row to stop[row]
    z: Complexes
    source_w: Floats
    least_w: Floats
    most_w: Floats
    most_i2: Floats
    w_scale: Floats  # a bus's own squared voltage over the referred one
    weight: Floats  # by case
    drawn: Complexes  # (cases, rows): constant power
    shunt: Complexes  # (cases, rows): drawn for each unit of w
    generation: Floats  # (cases, rows): the share of its size that a new generator makes
    most_reverse_kw: float
    base_kva: float

    @property
    def tree(self) -> Tree:
        rows = np.arange(len(self.bus))
        return Tree(rows, self.parent, rows, rows, rows, self.stop, 0)

    @property
    def most_loss_kw(self) -> float:
        """No plan within the voltage limits loses more: a line has at most both ends' voltage."""
        z2 = np.maximum(np.abs(self.z) ** 2, 1e-300)
        across = np.sqrt(self.most_w) + np.sqrt(self.most_w[self.parent])
        return float((self.z.real * across**2 / z2).sum())


def obstacle(problem: Placement) -> str | None:
    """Why the proof does not apply, as the end of a sentence; None where it does."""
    space, grid = problem.space, problem.model.grid
    reasons = {
        problem.model.plural: Ability.LINE_FLOWS not in problem.model.abilities,
        "tap changers that act": problem.model.controls_act,
        "a zone": problem.model.zone is not None,
        "a year": problem.periods.hours is not None,
        "a budget": problem.ledger.money.budget is not None,
        "limits that are left broken": bool(problem.allowed),
        "loss in shunts, such as a transformer's iron": grid.lost_kw.any(),
        "transformers rated by power": grid.rates_power.any(),
        "a branch that stands for another network": grid.is_equivalent.any(),
        "a negative resistance": (grid.lines.r < 0).any(),
        "networks with loops": grid.tree.loops > 0,
        "voltage-controlling generators": len(grid.held.bus) > grid.held.source_count,
        "placed tap changers": any(group.acts_as == "tap" for group in space.groups),
        "objectives other than loss and its cost": not problem.is_loss_alone,
        "constant-current loads": any(case.demand.current.any() for case in problem.cases),
        "a free power factor with a rating in kVA": space.is_curved,
        "limits on a fuzzy removal": any(len(mix.shares) > 1 for mix in problem.periods.mixes),
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def circuit_of(problem: Placement, buses: Ints) -> RadialCircuit:
    """Of these buses, which are in the tree's order and hold the parent of each."""
    grid, limits, cases = problem.model.grid, problem.study.limits, problem.cases
    tree, lines, is_fed = grid.tree, grid.lines, grid.tree.parent >= 0
    line = tree.parent_edge
    steps = np.where(is_fed, np.log(lines.send_gain / lines.receive_gain)[line], 0.0)
    w_scale = np.exp(2 * tree.path_sums(steps))
    line_scale = (w_scale[lines.send] * lines.send_gain**2)[line]
    charging = np.where(is_fed, lines.half_b[line] * line_scale, 0.0)
    charging += np.bincount(tree.parent[is_fed], charging[is_fed], grid.bus_count)
    feeder = problem.model.feeder
    gains = np.where(grid.is_rated_at_terminals, [lines.send_gain, lines.receive_gain], 1.0)
    at_ends = line_ratings_pu(feeder, limits.max_current_a) / gains
    rating = at_ends.min(axis=0) * limits.max_loading_pct / 100
    # With charging, a rating is of the current at the line's ends. Leaving it out is safe.
    most_i2 = np.where(is_fed & (lines.half_b[line] == 0), rating[line] ** 2 * line_scale, np.inf)
    source_w = np.zeros(grid.bus_count)
    source_w[grid.held.bus] = grid.held.v_pu**2

    row_of = np.full(grid.bus_count + 1, -1)
    row_of[buses] = np.arange(len(buses))

    def by_case(values: list) -> np.ndarray:  # type: ignore[type-arg]
        return np.ascontiguousarray(np.array(values)[:, buses])

    # A star point has no limit, but cannot stray this far while the buses around it keep theirs.
    is_real = real_buses(feeder)
    return RadialCircuit(
        bus=buses,
        parent=row_of[tree.parent[buses]],
        stop=np.searchsorted(tree.first[buses], tree.stop[buses]),
        z=np.where(is_fed, (lines.r + 1j * lines.x)[line] / line_scale, 0j)[buses],
        source_w=source_w[buses],
        least_w=(np.where(is_real, limits.v_min_pu, 0.5 * limits.v_min_pu) ** 2 / w_scale)[buses],
        most_w=(np.where(is_real, limits.v_max_pu, 2 * limits.v_max_pu) ** 2 / w_scale)[buses],
        most_i2=most_i2[buses],
        w_scale=w_scale[buses],
        weight=problem.periods.weights,
        drawn=by_case([case.demand.power - case.demand.generation for case in cases]),
        shunt=by_case([(c.demand.impedance + grid.shunt) * w_scale - 1j * charging for c in cases]),
        generation=by_case([case.generation for case in cases]),
        most_reverse_kw=np.inf if limits.max_reverse_kw is None else limits.max_reverse_kw,
        base_kva=problem.space.base_kva,
    )


def independent_parts(problem: Placement) -> list[Ints]:
    """The feeders that leave the sources, each with its source, unless a limit ties them."""
    space, tree = problem.space, problem.model.grid.tree
    groups = space.groups
    tied = (
        problem.study.limits.max_reverse_kw is not None
        or min(space.most_total_kw, *(group.most_in_total for group in groups)) < np.inf
        or any((tree.parent[group.sites] < 0).any() for group in groups)
        or np.prod([group.count + 1.0 for group in groups]) > 64
    )
    heads = tree.order[tree.depth[tree.order] == 1]
    if tied or len(heads) > 100:
        return [tree.order]
    return [np.append(tree.parent[h], tree.order[tree.first[h] : tree.stop[h]]) for h in heads]
