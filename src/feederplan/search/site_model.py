"""A quadratic model of the problem around one plan, over every site at once.

Each variable of each site is a column. Nudging it on the exact flow gives the slopes of the
objective and of the limits. Loss is a sum of squared currents, so the slopes of the currents give
its curvature; on a radial feeder that is nearly the resistance that two buses share on their way
to the source, and it holds as well for loops, capacitors and taps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.powerflow.batch import WIDTH
from feederplan.problems.placement import Placement, Response
from feederplan.problems.space import EMPTY, GroupPlans
from feederplan.search.kernels.step import NUDGE
from feederplan.search.sizing import LEAST_CURVATURE

_MOST_ROWS = 400
_VALUES_A_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class SiteModel:
    """An option is a site for a group. Values are totals of the columns, not changes."""

    group_start: Ints  # a group's options are group_start[g] to group_start[g + 1]
    option_site: Ints
    option_column: Ints  # the first of each option, and the end
    centre_options: Ints  # by unit
    constant: float
    gradient: Floats
    hessian: Floats
    row_slopes: Floats  # (columns, rows)
    row_limits: Floats
    row_slack: Ints


def build_model(
    problem: Placement, sites: Ints, x: Floats, centre: Response, shortlists: Sequence[Ints]
) -> SiteModel:
    """`centre` is the plan's response, with lines. Each shortlist holds the plan's own sites."""
    space, rows = problem.space, problem.rows
    group_start = np.cumsum([0, *map(len, shortlists)])
    widths = np.repeat([group.width for group in space.groups], np.diff(group_start))
    option_column = np.cumsum([0, *widths])

    values = rows.gain * centre.quantities[rows.quantity, 0] - rows.offset
    maxima = np.array(
        [values[rows.slack == s].max(initial=-1) for s in range(len(rows.slack_weight))]
    )
    maxima[0] = 0.0
    room = maxima[rows.slack] - values
    watched = _watched_rows(room, rows.slack)
    gradient, hessian, row_slopes = _differentiate(problem, sites, x, centre, shortlists, watched)

    options = np.full(space.unit_count, EMPTY)
    at_centre = np.zeros(len(gradient))
    for unit in np.flatnonzero(sites != EMPTY):
        group = space.unit_group[unit]
        options[unit] = group_start[group] + np.flatnonzero(shortlists[group] == sites[unit])[0]
        columns = slice(*option_column[options[unit] : options[unit] + 2])
        at_centre[columns] = x[slice(*space.unit_start[unit : unit + 2])]
    pull = hessian @ at_centre
    hessian[np.diag_indices_from(hessian)] += LEAST_CURVATURE
    objective = centre.smooth[0] + rows.slack_weight @ maxima
    return SiteModel(
        group_start=group_start,
        option_site=np.concatenate(shortlists),
        option_column=option_column,
        centre_options=options,
        constant=objective - (gradient - 0.5 * (pull - LEAST_CURVATURE * at_centre)) @ at_centre,
        gradient=gradient - pull,
        hessian=hessian,
        row_slopes=row_slopes,
        row_limits=room[watched] + at_centre @ row_slopes,
        row_slack=rows.slack[watched],
    )


def _watched_rows(room: Floats, slack: Ints) -> Ints:
    """All rows or, of many, the tightest of each stretch of the feeder."""
    if len(room) <= _MOST_ROWS:
        return np.arange(len(room))
    starts = np.linspace(0, len(room), _MOST_ROWS, endpoint=False).astype(np.int64)
    starts = np.union1d(starts, np.flatnonzero(np.diff(slack)) + 1)
    return starts + np.array([stretch.argmin() for stretch in np.split(room, starts[1:])])  # type: ignore[no-any-return]


def _differentiate(
    problem: Placement,
    sites: Ints,
    x: Floats,
    centre: Response,
    shortlists: Sequence[Ints],
    watched: Ints,
) -> tuple[Floats, Floats, Floats]:
    space, rows = problem.space, problem.rows
    quantities, gain = rows.quantity[watched], rows.gain[watched, None]
    residuals = problem.residuals(centre)
    step = WIDTH * max(2, _VALUES_A_BATCH // (WIDTH * len(residuals)))
    gradient: list[Floats] = []
    row_slopes: list[Floats] = []
    hessian_parts: list[Floats] = []
    for group, shortlist in zip(space.groups, shortlists, strict=True):
        probed_sites = np.repeat(shortlist, group.width)[:, None]
        nudges = np.tile(NUDGE * np.eye(group.width), (len(shortlist), 1))[:, None]
        for first in range(0, len(nudges), step):
            probe = GroupPlans(
                group, probed_sites[first : first + step], nudges[first : first + step]
            )
            copies = (len(probe.sites), 1)
            plan = space.parts(np.tile(sites, copies), np.tile(x, copies))
            response = problem.respond([*plan, probe], with_lines=True)
            solved = np.isfinite(response.smooth)
            with np.errstate(all="ignore"):
                changes = (
                    response.smooth - centre.smooth,
                    gain * (response.quantities[quantities] - centre.quantities[quantities]),
                    problem.residuals(response) - residuals,
                )
            for store, change in zip((gradient, row_slopes, hessian_parts), changes, strict=True):
                change[..., ~solved] = 0.0
                store.append(change)
    hessian = np.zeros((sum(map(len, gradient)),) * 2)
    for first in range(0, len(residuals), 8192):  # in strips, so as not to hold them all twice
        strip = np.hstack([part[first : first + 8192] for part in hessian_parts])
        hessian += strip.T @ strip
    slopes = np.ascontiguousarray(np.hstack(row_slopes).T)
    return np.concatenate(gradient) / NUDGE, hessian * (2 / NUDGE**2), slopes / NUDGE
