"""A quadratic model of the problem around one plan, over every site at once.

Each variable of each site is a column. Nudging it on the exact flow gives the slopes of the
objective and of the limits. Loss is a sum of squared currents, so the slopes of the currents give
its curvature; on a radial feeder that is nearly the resistance that two buses share on their way
to the source, and it holds as well for loops, capacitors and taps.

A sum of distances is modelled by a parabola for each, which touches |d| where the plan has it and
is rounded near 0. Limits are tangents: at the plan, and at any others that are given.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats, Ints
from feederplan.powerflow.batch import WIDTH
from feederplan.problems.placement import Placement, Response
from feederplan.problems.space import EMPTY, GroupPlans, PlanSpace
from feederplan.search.kernels.step import NUDGE
from feederplan.search.sizing import LEAST_CURVATURE

_MOST_ROWS = 400
_VALUES_A_BATCH = 1_000_000
_TOUCHES = 1e-7
_LENT_LOSS_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class SiteModel:
    """An option is a site for a group. Values are totals of the columns, not changes."""

    group_start: Ints  # a group's options are group_start[g] to group_start[g + 1]
    option_site: Ints
    option_column: Ints  # the first of each option, and the end
    centre_options: Ints  # by unit
    centre_x: Floats
    centre_totals: Floats  # by column
    constant: float
    gradient: Floats
    hessian: Floats
    smooth_hessian: Floats  # for the sizing, which takes distances exactly
    row_slopes: Floats  # (columns, rows)
    row_limits: Floats
    row_slack: Ints
    row_source: Ints  # the problem's row that each stands for
    centre_values: Floats  # of all the problem's rows
    centre_maxima: Floats  # by slack

    def options_of(self, space: PlanSpace, sites: Ints) -> Ints:
        """For plans at its own sites."""
        options = np.full(sites.shape, EMPTY)
        for unit, group in enumerate(space.unit_group.tolist()):
            first, stop = self.group_start[group : group + 2]
            options[:, unit] = first + (
                sites[:, unit, None] == self.option_site[first:stop]
            ).argmax(1)
        return np.where(sites == EMPTY, EMPTY, options)

    def totals(self, space: PlanSpace, sites: Ints, x: Floats) -> Floats:
        """(plans, columns), for plans at its own sites."""
        totals, plans = np.zeros((len(x), len(self.gradient))), np.arange(len(x))[:, None]
        for unit, option in enumerate(np.maximum(self.options_of(space, sites), 0).T):
            own = np.arange(*space.unit_start[unit : unit + 2])
            columns = self.option_column[option, None] + own - own[0]
            totals[plans, columns] += x[:, own] * (sites[:, unit, None] != EMPTY)
        return totals

    def row_values(self, totals: Floats) -> Floats:
        """(rows, plans), as the problem has them."""
        centre = self.centre_maxima[self.row_slack]
        return np.asarray(totals @ self.row_slopes - self.row_limits + centre).T

    def within_reach(self, size: float, kept: Ints) -> "SiteModel":
        """With only these of the problem's rows, and any that a device of this size could bind."""
        room = self.row_limits - self.centre_totals @ self.row_slopes
        is_near = room <= size * np.abs(self.row_slopes).max(axis=0, initial=0.0)
        rows = np.flatnonzero(is_near | np.isin(self.row_source, kept))
        return replace(
            self,
            row_slopes=np.ascontiguousarray(self.row_slopes[:, rows]),
            row_limits=self.row_limits[rows],
            row_slack=self.row_slack[rows],
            row_source=self.row_source[rows],
        )


class Rounding(NamedTuple):
    """Of each distance |d|, as the root of d^2 + width^2."""

    width: float  # in multiples of their mean
    stays_above: bool  # the parabola is above that everywhere; else it has its curvature


ROUNDINGS = (Rounding(1.0, True), Rounding(0.5, False), Rounding(0.3, True), Rounding(3.0, True))
SHARP = Rounding(0.02, False)


class Tangents(NamedTuple):
    """Some rows at another plan, as their value with no device plus slopes on the columns."""

    rows: Ints
    offsets: Floats
    slopes: Floats  # (columns, rows)

    def are_below(self, totals: Floats, values: Floats) -> Bools:
        """At a plan whose rows have these values. One above is of no convex limit."""
        return np.asarray(self.offsets + totals @ self.slopes <= values[self.rows] + _TOUCHES)


def build_model(
    problem: Placement,
    sites: Ints,
    x: Floats,
    centre: Response,
    shortlists: Sequence[Ints],
    tangents: Sequence[Tangents] = (),
    rounding: Rounding = ROUNDINGS[0],
) -> SiteModel:
    """`centre` is the plan's response, with lines. Each shortlist holds the plan's own sites."""
    space, rows = problem.space, problem.rows
    group_start = np.cumsum([0, *map(len, shortlists)])
    widths = np.repeat([group.width for group in space.groups], np.diff(group_start))
    option_column = np.cumsum([0, *widths])

    values = problem.row_values(centre)[:, 0]
    maxima = np.array(
        [values[rows.slack == s].max(initial=-1) for s in range(len(rows.slack_weight))]
    )
    maxima[0] = 0.0
    room = maxima[rows.slack] - values
    watched = _watched_rows(room, rows.slack)
    gradient, smooth_hessian, hessian, row_slopes = _differentiate(
        problem, sites, x, centre, shortlists, watched, rounding
    )

    options = np.full(space.unit_count, EMPTY)
    at_centre = np.zeros(len(gradient))
    for unit in np.flatnonzero(sites != EMPTY):
        group = space.unit_group[unit]
        options[unit] = group_start[group] + np.flatnonzero(shortlists[group] == sites[unit])[0]
        columns = slice(*option_column[options[unit] : options[unit] + 2])
        at_centre[columns] = x[slice(*space.unit_start[unit : unit + 2])]
    pull = hessian @ at_centre
    least = LEAST_CURVATURE * np.eye(len(gradient))
    objective = centre.smooth[0] + rows.slack_weight @ maxima
    row_limits = room[watched] + at_centre @ row_slopes
    for own, offsets, slopes in tangents:
        is_below = Tangents(own, offsets, slopes).are_below(at_centre, values)
        slack, row_slopes = rows.slack[own[is_below]], np.hstack([row_slopes, slopes[:, is_below]])
        row_limits = np.append(row_limits, maxima[slack] - offsets[is_below])
        watched = np.append(watched, own[is_below])
    return SiteModel(
        group_start=group_start,
        option_site=np.concatenate(shortlists),
        option_column=option_column,
        centre_options=options,
        centre_x=x,
        centre_totals=at_centre,
        constant=objective - (gradient - 0.5 * (pull - LEAST_CURVATURE * at_centre)) @ at_centre,
        gradient=gradient - pull,
        hessian=hessian + least,
        smooth_hessian=smooth_hessian + least,
        row_slopes=np.ascontiguousarray(row_slopes),
        row_limits=row_limits,
        row_slack=rows.slack[watched],
        row_source=watched,
        centre_values=values,
        centre_maxima=maxima,
    )


def _watched_rows(room: Floats, slack: Ints) -> Ints:
    """All rows or, of many, the tightest of each stretch of the feeder."""
    if len(room) <= _MOST_ROWS:
        return np.arange(len(room))
    starts = np.linspace(0, len(room), _MOST_ROWS, endpoint=False).astype(np.int64)
    starts = np.union1d(starts, np.flatnonzero(np.diff(slack)) + 1)
    return starts + np.array([stretch.argmin() for stretch in np.split(room, starts[1:])])  # type: ignore[no-any-return]


def _nudged(
    problem: Placement, sites: Ints, x: Floats, shortlists: Sequence[Ints], values: int, lines: bool
) -> Iterator[Response]:
    """The plan with each column nudged in turn, in batches that hold so many values a plan."""
    space, step = problem.space, WIDTH * max(2, _VALUES_A_BATCH // (WIDTH * values))
    for group, shortlist in zip(space.groups, shortlists, strict=True):
        probed_sites = np.repeat(shortlist, group.width)[:, None]
        nudges = np.tile(NUDGE * np.eye(group.width), (len(shortlist), 1))[:, None]
        for first in range(0, len(nudges), step):
            some = slice(first, first + step)
            copies = (len(nudges[some]), 1)
            plan = space.parts(np.tile(sites, copies), np.tile(x, copies))
            probe = GroupPlans(group, probed_sites[some], nudges[some])
            yield problem.respond([*plan, probe], with_lines=lines)


def tangents_at(
    problem: Placement, sites: Ints, x: Floats, rows: Ints, shortlists: Sequence[Ints]
) -> Tangents:
    """The plan's sites need be in no shortlist."""
    both = problem.space.parts(np.tile(sites, (2, 1)), np.outer([1, 1 + NUDGE], x))
    here, grown = problem.row_values(problem.respond(both), rows).T
    responses = _nudged(problem, sites, x, shortlists, problem.quantity_count, False)
    with np.errstate(all="ignore"):
        slopes = (np.hstack([problem.row_values(one, rows) for one in responses]).T - here) / NUDGE
        offsets = here - (grown - here) / NUDGE
    known = np.isfinite(slopes.sum(axis=0) + offsets)
    return Tangents(rows[known], offsets[known], slopes[:, known])


def _differentiate(
    problem: Placement,
    sites: Ints,
    x: Floats,
    centre: Response,
    shortlists: Sequence[Ints],
    watched: Ints,
    rounding: Rounding,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The gradient, the curvature without and with that of any distances, and the rows' slopes."""
    distances = np.abs(problem.terms(centre))
    mean = distances.sum() / max(len(distances), 1)
    width = rounding.width * np.maximum(mean, problem.rows.term_scale[:, None])
    gains = 0.5 * max(1.0, rounding.width) / np.hypot(distances, width)
    roots = np.sqrt(gains) * (1.0 if rounding.stays_above else width / np.hypot(distances, width))

    def measured(response: Response) -> tuple[Floats, ...]:
        terms = problem.terms(response)
        smooth = response.smooth + (gains * terms**2 - np.abs(terms)).sum(axis=0)
        return (
            smooth,
            problem.row_values(response, watched),
            problem.residuals(response),
            roots * terms,
        )

    at_centre = measured(centre)
    stores: list[list[Floats]] = [[] for _ in at_centre]
    for response in _nudged(problem, sites, x, shortlists, len(at_centre[2]), True):
        solved = np.isfinite(response.smooth)
        with np.errstate(all="ignore"):
            for store, change, before in zip(stores, measured(response), at_centre, strict=True):
                store.append(change - before)
                store[-1][..., ~solved] = 0.0
    whole = smooth = _curvature(stores[2])
    if len(distances):  # these curve enough, and what the loss lends would only hold plans back
        needed = problem.residuals(centre, _LENT_LOSS_SHARE)
        share = (needed**2).sum() / ((at_centre[2] ** 2).sum() or 1.0)
        whole = share * smooth + _curvature(stores[3])
    slopes = np.ascontiguousarray(np.hstack(stores[1]).T)
    return np.concatenate(stores[0]) / NUDGE, smooth, whole, slopes / NUDGE


def _curvature(changes: Sequence[Floats]) -> Floats:
    """Of a sum of squares, from how each of its terms changes as each column is nudged."""
    total = np.zeros((sum(part.shape[1] for part in changes),) * 2)
    for first in range(0, len(changes[0]), 8192):  # in strips, so as not to hold them all twice
        strip = np.hstack([part[first : first + 8192] for part in changes])
        total += strip.T @ strip
    return total * (2 / NUDGE**2)
