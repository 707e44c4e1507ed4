"""Goes on from the default search's plan, where limits bind or the objective has kinks.

A model made at one plan is then wrong about distant ones, and its best plans lie in narrow valleys
that no single move joins. So each round:

1. makes the model at the best plan, or else at the best of another valley, which may be one of
   some plans at random;
2. ranks site sets on it from several fresh starts;
3. sizes those on the exact flow, and every plan that is one move from the best of that valley;
4. keeps, for all later models, a tangent of each limit that it misjudged in those plans.
"""

from collections.abc import Callable, Sequence

import numpy as np

from feederplan.base.arrays import Ints
from feederplan.problems.placement import Placement
from feederplan.search.catalogue import Catalogues
from feederplan.search.kept_tangents import KeptTangents
from feederplan.search.kernels.step import INFEASIBLE_MERIT
from feederplan.search.neighbours import (
    neighbours,
    scattered,
    with_other_sizes,
    with_standard_sizes_held,
)
from feederplan.search.ranking import Ranking, rank
from feederplan.search.shortlist import shortlists
from feederplan.search.site_model import (
    ROUNDINGS,
    SHARP,
    Rounding,
    build_model,
)
from feederplan.search.sizing import SiteSets, Sizer, join
from feederplan.search.standard_sizes import is_all_standard, rank_standard
from feederplan.search.trials import tried

_MOST_ROUNDS, _IDLE_ROUNDS, _IDLE_ROUNDS_LOST = 40, 5, 10
_SETS, _MOST_SETS, _RESTARTS = 128, 1024, 8
_SMALL = 2e4  # quantities computed for one step of one set
_NEIGHBOUR_EFFORT = 6e6  # quantities computed for one step of them all
_VALLEY_WITHIN = 0.15  # of the best merit
_GAIN = 1e-6
_REACH = 0.3  # of the mean size of a device
_MISLED = 2e-3  # of the best merit: a model that promises so much more has yet to be taught
_NODES = 600
_EFFORT = 3e8  # quantities computed
_MULTIPLICATIONS_A_QUANTITY = 15


def has_phase_effects(problem: Placement) -> bool:
    """Inverters' harmonics add or cancel as their power factors turn, which no slope shows."""
    return bool(problem.model.harmonics) and any(len(g.cone) for g in problem.space.groups)


class Exploration:
    """`leaders` gathers the best sets sized, with any sizes allowed."""

    def __init__(self, problem: Placement, best: SiteSets, stops: Callable[[], bool]) -> None:
        self._problem, self.best, self._stops = problem, best, stops
        self._sizer, self._catalogues = Sizer(problem), Catalogues(problem.space)
        self._is_standard = is_all_standard(problem.space)
        self.leaders: list[SiteSets] = []
        self._valleys = best
        self._centres: list[Ints] = []
        self._sized: set[bytes] = set()
        self._tangents = KeptTangents(problem)
        self._is_model_poor = has_phase_effects(problem)
        self._ranking_effort, self._wanted, self._polished = 0.0, _SETS, np.inf

    def run(self, tell: Callable[[str], None]) -> None:
        problem, idle, stays, is_misled = self._problem, 0, True, False
        before, promised, sharpened = problem.evaluations, -np.inf, np.inf
        if (problem.space.variable_count + 1) * problem.quantity_count < _SMALL:
            far = self._keep(scattered(problem.space, self.best), np.inf)
            self._valleys = join(self._valleys, far.take(np.flatnonzero(far.merit < np.inf)))
        for number in range(_MOST_ROUNDS):
            spent = (problem.evaluations - before) * problem.quantity_count + self._ranking_effort
            merit = self.best.merit[0]
            is_lost = merit >= INFEASIBLE_MERIT or self._is_model_poor
            patience = _IDLE_ROUNDS_LOST if is_lost else _IDLE_ROUNDS
            if idle >= patience or spent > _EFFORT or self._stops():
                return
            tell(f"Looking further, round {number + 1}")
            centre = self.best if stays or is_misled else self._next_valley()
            if centre is self.best and not (stays or is_misled) and idle >= patience // 2:
                return  # no other valley is left
            rounding = ROUNDINGS[number % len(ROUNDINGS)]
            restarts = 1 if is_misled else _RESTARTS
            ranking, has_learnt = self._round(number, centre, restarts, rounding)
            if len(problem.rows.term_gain) and sharpened != self.best.merit[0] == merit:
                sharpened = merit  # rounding tilts the slopes, so once they are taken as they are
                self._round(number, self.best, _RESTARTS, SHARP)
            stays = self.best.merit[0] < merit * (1 - _GAIN)
            if ranking.is_whole and not (stays or has_learnt or len(problem.rows.term_gain)):
                return
            earlier, promised = promised, ranking.sets.merit.min(initial=np.inf)
            # A promise that new tangents have not moved is beyond their reach.
            is_taught = has_learnt and not self._is_model_poor and abs(promised - earlier) > _GAIN
            was_misled = is_misled
            is_misled = is_taught and promised < self.best.merit[0] * (1 - _MISLED)
            idle = 0 if stays else idle + (not (is_misled or was_misled))

    def _next_valley(self) -> SiteSets:
        """The best local optimum that shares few sites with any centre so far."""
        valleys = self._valleys.best(len(self._valleys.x))
        keys, centres = self._problem.space.set_keys(valleys.sites), np.array(self._centres)
        shared = (keys[:, None, :, None] == centres[:, None]).any(axis=3).sum(axis=2).max(axis=1)
        is_good = valleys.merit < self.best.merit[0] * (1 + _VALLEY_WITHIN)
        is_good |= (self.best.merit[0] >= INFEASIBLE_MERIT) & (valleys.merit < np.inf)
        most_shared = keys.shape[1] - 2 if self._is_model_poor else keys.shape[1] // 2
        far = np.flatnonzero((shared <= most_shared) & is_good)
        return valleys.take(far[:1]) if len(far) else self.best

    def _round(
        self, number: int, centre: SiteSets, restarts: int, rounding: Rounding
    ) -> tuple[Ranking, bool]:
        problem, sites, x, seed = self._problem, centre.sites[0], centre.x[0], 100 + number
        self._centres.append(self._problem.space.set_keys(sites))
        response = problem.respond(problem.space.parts(centre.sites, centre.x), with_lines=True)
        lists = shortlists(problem, sites, x, response, seed)
        model = build_model(problem, sites, x, response, lists, self._tangents.on(lists), rounding)
        model = model.within_reach(_REACH * np.abs(x).sum() / len(sites), self._tangents.rows)
        if self._is_standard:
            ranking = rank_standard(problem, model, 4 * self._wanted, seed=seed, restarts=restarts)
        else:
            # In turn, standard sizes are free, and are held at those of the centre.
            holds = self._catalogues and number % 2
            held = with_standard_sizes_held(problem.space, centre) if holds else None
            ranking = rank(
                problem, model, self._wanted, seed=seed, thorough=True, restarts=restarts, held=held
            )
        self._ranking_effort += ranking.effort / _MULTIPLICATIONS_A_QUANTITY
        if not len(ranking.sets.x):
            return ranking, False
        is_first = np.arange(len(ranking.sets.x)) == 0
        is_better = ranking.sets.merit < self.best.merit[0]
        promising = np.flatnonzero((ranking.is_optimum | is_first) & is_better)
        sized = self._size(ranking)
        if self.best.merit[0] < self._polished * (1 - _GAIN):
            self._polish(self.best, lists)
            self._polished = self.best.merit[0]
        elif centre is not self.best:
            # What the model made of this valley may be better than the plan that stood for it.
            starts = with_standard_sizes_held(problem.space, join(centre, ranking.sets.best(3)))
            self._polish(self._keep(starts, np.inf).best(), lists)
        elif self._is_model_poor:
            self._keep(with_other_sizes(problem.space, centre, seed), np.inf)
        favourites = join(ranking.sets.take(promising[:4]), sized.take(promising))
        has_learnt = self._tangents.learn(favourites, model, lists)
        if not has_learnt and ranking.horizon < self.best.merit[0]:
            self._wanted = min(2 * self._wanted, _MOST_SETS)  # false promises have filled the list
        return ranking, has_learnt

    def _polish(self, plan: SiteSets, lists: Sequence[Ints]) -> None:
        """Move one unit at a time, on the exact flow, while that helps this plan."""
        problem, space, before = self._problem, self._problem.space, np.inf
        each = problem.quantity_count * (1 if self._is_standard else space.variable_count + 1)
        while plan.merit[0] < before * (1 - _GAIN) and not self._stops():
            before = plan.merit[0]
            sets = neighbours(space, plan, lists)
            if not 0 < len(sets.x) * each <= _NEIGHBOUR_EFFORT:
                return
            plan = join(plan, self._keep(sets, before)).best()
            if not self._is_standard:
                others = with_other_sizes(space, plan, seed=len(self.leaders))
                plan = join(plan, self._keep(others, np.inf)).best()

    def _size(self, ranking: Ranking) -> SiteSets:
        """Gives all the sets. Those that an earlier round sized are as the model has them."""
        sets = ranking.sets
        keys = [
            row.tobytes()
            for row in np.hstack([self._problem.space.set_keys(sets.sites), sets.lower])
        ]
        fresh = np.flatnonzero([self._is_standard or key not in self._sized for key in keys])
        self._sized.update(keys)
        if not len(fresh):
            return sets
        sized, x = self._keep(sets.take(fresh), self.best.merit[0]), sets.x.copy()
        optima = sized.take(np.flatnonzero(ranking.is_optimum[fresh]))
        self._valleys, x[fresh] = join(self._valleys, optima, sized.best()), sized.x
        return sets._replace(x=x)

    def _keep(self, sets: SiteSets, bar: float) -> SiteSets:
        """Size those that may beat the `bar`, and take any that is the best so far."""
        cutoff = float(self.best.merit[0])
        if self._is_standard:
            lower, upper = self._problem.space.bounds(sets.sites)
            sized = tried(self._problem, sets).sets._replace(lower=lower, upper=upper)
        else:
            sized = self._sizer.size(sets, bar, race=not self._catalogues and bar < np.inf)
        best: SiteSets | None = sized.best()
        if self._catalogues and not self._is_standard:
            best = self._catalogues.settle(
                self._sizer, sized, cutoff, lambda nodes: nodes < _NODES and not self._stops()
            )
        leaders = sized.best(16)
        lower, upper = self._problem.space.bounds(leaders.sites)
        self.leaders.append(leaders._replace(lower=lower, upper=upper))
        if best is not None and best.merit[0] < cutoff:
            self.best = best
        return sized
