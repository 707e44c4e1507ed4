"""Tangents of the limits and peaks that a site model has misjudged, for all later models."""

from collections.abc import Sequence

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.problems.placement import Placement
from feederplan.search.shortlist import covers_all_sites
from feederplan.search.site_model import SiteModel, Tangents, tangents_at
from feederplan.search.sizing import SiteSets

_NEW_PLANS, _ROWS_A_PLAN, _MOST_PLANS = 16, 3, 96
_SURPRISE = 1e-5  # by which a row must pass what the model said
_BINDS = 1e-4
_UNSEEN, _SLACK = -1e3, -1e9  # stand for a row that the model lacks, and one that does not bind


class KeptTangents:
    def __init__(self, problem: Placement) -> None:
        self._problem = problem
        self._points: list[tuple[Ints, Floats, Ints]] = []  # a plan, and its misjudged rows
        self._tangents: list[Tangents] = []

    @property
    def rows(self) -> Ints:
        return np.concatenate([np.arange(0), *(rows for _, _, rows in self._points)])

    def on(self, shortlists: Sequence[Ints]) -> list[Tangents]:
        if not covers_all_sites(self._problem):  # the columns have changed
            self._tangents, self._points = [], self._points[-_NEW_PLANS:]
        for point in self._points[len(self._tangents) :]:
            self._tangents.append(tangents_at(self._problem, *point, shortlists))
        return self._tangents[-_MOST_PLANS:]

    def learn(self, sets: SiteSets, model: SiteModel, shortlists: Sequence[Ints]) -> bool:
        """True where the model took a row that binds in any of these plans to be lower."""
        if not len(sets.x):
            return False
        problem, count, left = self._problem, len(self._points), _NEW_PLANS
        values, totals = self._binding(sets), model.totals(problem.space, sets.sites, sets.x)
        expected = np.full(values.shape, _UNSEEN)
        np.maximum.at(expected, model.row_source, model.row_values(totals))
        for at in range(len(sets.x)):
            surprise = values[:, at] - expected[:, at]
            rows = np.argsort(-surprise)[:_ROWS_A_PLAN]
            if not len(rows := rows[surprise[rows] > _SURPRISE]):
                continue
            new = tangents_at(problem, sets.sites[at], sets.x[at], rows, shortlists)
            foreseen = (new.offsets + totals @ new.slopes).T
            expected[new.rows] = np.maximum(expected[new.rows], foreseen)
            is_unseen = ~np.isin(new.rows, model.row_source)  # it will be there from now on
            if (new.are_below(model.centre_totals, model.centre_values) | is_unseen).any():
                self._points.append((sets.sites[at], sets.x[at], rows))
                self._tangents.append(new)
            if not (left := left - 1):
                break
        return len(self._points) > count

    def _binding(self, sets: SiteSets) -> Floats:
        """(rows, plans): the values of the limits that bind or break, and of the highest peaks."""
        problem, slack = self._problem, self._problem.rows.slack
        response = problem.respond(problem.space.parts(sets.sites, sets.x))
        values = np.where(np.isfinite(response.smooth), problem.row_values(response), _SLACK)
        bars = np.zeros((len(problem.rows.slack_weight), len(sets.x)))
        for peak in range(1, len(bars)):
            bars[peak] = values[slack == peak].max(axis=0)
        return np.where(values < bars[slack] - _BINDS, _SLACK, values)
