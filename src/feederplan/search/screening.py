"""Ranks buses from the base flow alone, as Jegadeesan and Babulal do in section 3.1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.devices.settings import BusDevices, GroupSettings
from feederplan.network.feeder import Feeder
from feederplan.powerflow.model import Ability
from feederplan.problems.placement import Placement, placement_of
from feederplan.problems.posing import problem_of
from feederplan.problems.problem import StudyProblem
from feederplan.problems.verifying import solve_plan, with_tap_noise
from feederplan.study.study import Study, with_groups

_HIGHEST_V_PU = 0.98 * 1.02  # step 8: a bus above this is no candidate
_FAR = 1e9
# Triangles as (left foot, peak, right foot). The outer ones are shoulders.
_LOSS_SETS = ((-_FAR, 0, 0.25), (0, 0.25, 0.5), (0.25, 0.5, 0.75), (0.5, 0.75, 1), (0.75, 1, _FAR))
_VOLTAGE_SETS = (
    *((-_FAR, 0.9, 0.92), (0.9, 0.92, 0.94), (0.92, 0.95, 0.98)),
    *((0.96, 0.98, 1), (0.98, 1, _FAR)),
)
_SUITABILITY_SETS = {"L": (-_FAR, 0, 0.5), "M": (0, 0.5, 1), "H": (0.5, 1, _FAR)}
# Table 3. Rows run from very low loss to very high, and columns from low voltage to high.
_RULES = np.array([list(row) for row in ("LLLLL", "MMMLL", "HMMLL", "HMMLL", "HHMML")])
_OUTPUT = np.linspace(0, 1, 501)


def _grades(values: Floats, sets: Sequence[Sequence[float]]) -> Floats:
    return np.array([np.interp(values, triangle, (0, 1, 0)) for triangle in sets])


def fuzzy_suitability(loss_index: Floats, v_pu: Floats) -> Floats:
    """Mamdani's inference: a rule fires at the lesser grade, and the answer is the centroid."""
    fired = np.minimum(_grades(loss_index, _LOSS_SETS)[:, None], _grades(v_pu, _VOLTAGE_SETS))
    shape = np.zeros((len(v_pu), len(_OUTPUT)))
    for name, triangle in _SUITABILITY_SETS.items():
        clipped = np.minimum(
            fired[name == _RULES].max(axis=0)[:, None], _grades(_OUTPUT, [triangle])
        )
        shape = np.maximum(shape, clipped)
    return np.asarray(np.trapezoid(shape * _OUTPUT) / np.trapezoid(shape))


def ranked_buses(problem: StudyProblem, by: str) -> tuple[Ints, Floats]:
    """Every bus but the sources, the most suitable first, and their scores.

    A bus is scored by the line that feeds it. Over several scenarios, the flows are their means.
    Of equal scores, the one with more loss comes first.
    """
    problem.model.require(Ability.LINE_FLOWS, "Screening")
    base = solve_plan(problem, ())
    grid, weights = problem.grid, problem.periods.weights
    buses = np.flatnonzero(grid.tree.parent >= 0)
    lines = grid.tree.parent_edge[buses]
    v_pu = (weights @ [solution.v_pu[:, 0] for solution in base])[buses]
    squared = weights @ [(s.active_i_pu**2 + s.reactive_i_pu**2)[:, 0] for s in base]
    loss = (grid.lines.r * squared)[lines]
    if by == "fuzzy":
        scores = fuzzy_suitability((loss - loss.min()) / (np.ptp(loss) or 1.0), v_pu)
    else:  # the slope of the line's loss in the real power that it delivers: 2 P R / V^2
        slopes = weights @ [(s.active_i_pu / s.end_v_pu)[:, 0] for s in base]
        scores = 2 * (grid.lines.r * slopes)[lines]
    order = np.lexsort((-loss, -scores.round(9), v_pu >= _HIGHEST_V_PU))
    return buses[order], scores[order]


def screened(problem: StudyProblem, by: str) -> StudyProblem:
    """With each group of devices kept to its best buses."""
    feeder, ranked = problem.feeder, ranked_buses(problem, by)[0].tolist()

    def narrowed(group: GroupSettings) -> GroupSettings:
        if not isinstance(group, BusDevices):
            return group
        allowed = set(ranked if group.buses is None else map(feeder.position, group.buses))
        allowed -= set(map(feeder.position, group.forbidden_buses))
        kept = [feeder.buses[bus] for bus in ranked if bus in allowed]
        count = max(group.count, round(problem.study.search.screen_share * len(kept)))
        return group.model_copy(update={"buses": tuple(kept[:count])})

    return replace(problem, study=with_groups(problem.study, narrowed))


def screened_placement(feeder: Feeder, study: Study, by: str | None = None) -> Placement:
    """The problem that a search is given. The study's screening, or else `by`, applies."""
    problem, by = with_tap_noise(problem_of(feeder, study)), study.search.screen or by
    return placement_of(screened(problem, by) if by else problem)
