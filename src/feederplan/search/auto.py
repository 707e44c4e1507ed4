"""The default search: deterministic, with nothing to tune.

Each round builds a quadratic model around the best plan so far, ranks site sets on it with the
limits included, and sizes the best of them on the exact flow. It ends when a round finds nothing
better. Where the site sets are few, every one is sized. Where limits bind or the objective has
kinks, an `Exploration` may follow.
"""

import numpy as np

from feederplan.base.run import Run
from feederplan.problems.placement import Placement
from feederplan.problems.space import EMPTY
from feederplan.search.catalogue import Catalogues
from feederplan.search.exploring import Exploration, has_phase_effects
from feederplan.search.finalists import distinct, finished
from feederplan.search.ranking import count_sets, rank
from feederplan.search.seeding import seed_sites
from feederplan.search.shortlist import covers_all_sites, shortlists
from feederplan.search.site_model import build_model
from feederplan.search.sizing import SiteSets, Sizer, join
from feederplan.search.standard_sizes import is_all_standard

_MAX_ROUNDS = 16
_FIRST_SETS = 16  # the model of the bare feeder is rough, so its round only finds a better centre
_USUAL_SETS = 256
_FEWEST_SETS = 8
_SEEDED_ROUNDS = (1,)  # once the flows are near those of a good plan
_MANY_SETS = 250_000
_MANY_UNITS = 10  # from so many, exploring for a kink alone takes many times the rounds
# Effort is counted in quantities computed, so that the result does not depend on the clock.
_USUAL_EFFORT = 3e6
_EXHAUSTIVE_EFFORT = 4e5
_MOST_EFFORT = 3e7
_CATALOGUE_EFFORT = 6e7


class AutoSearch:
    def __init__(self, problem: Placement, run: Run, *, explores: bool = False) -> None:
        self._problem, self._run, self._explores = problem, run, explores
        space = problem.space
        self._best = (np.full(space.unit_count, EMPTY), np.zeros(space.variable_count), np.inf)
        self._winner: SiteSets | None = None
        self._sizer, self._catalogues = Sizer(problem), Catalogues(space)
        self._sized: set[bytes] = set()
        self._leaders: list[SiteSets] = []
        self._effort_a_set = problem.quantity_count * (space.variable_count + 1)
        has_kinks = len(problem.rows.slack_weight) > 1 or len(problem.rows.term_gain) > 0
        self._explores_kinks = has_kinks and space.unit_count < _MANY_UNITS
        self._may_round_better = False  # a set that was not sized, to its catalogue
        self.cut_short = False  # by the time limit or Ctrl-C

    def run(self) -> SiteSets | None:
        """The best plan. None where no plan tried has a power-flow solution."""
        try:
            if not self._run_rounds() and self._explores:
                self._explore()
        except KeyboardInterrupt:
            if self._winner is None:
                raise
            self.cut_short = True
        if self.cut_short and self._catalogues and self._winner:
            # Rounding was broken off, so a runner-up may yet be the better.
            self._leaders = [finished(self._problem, self.finalists(_FEWEST_SETS))]
            self._winner = join(self._winner, *self._leaders).best()
        return self._winner

    def runners_up(self, count: int) -> SiteSets:
        """The best sets sized, with any sizes allowed. Those that lost were left unfinished."""
        return join(*self._leaders).best(count)

    def finalists(self, count: int) -> SiteSets:
        """The winner's sites, then the next best."""
        assert self._winner
        sets = join(self._winner, self.runners_up(4 * count))
        return distinct(self._problem, sets).take(slice(count))

    def _run_rounds(self) -> bool:
        """True where every site set has been sized."""
        space = self._problem.space
        every_set = count_sets(space, [len(group.sites) for group in space.groups])
        usual = max(
            min(self._sets_for(_USUAL_EFFORT), _USUAL_SETS),
            every_set if every_set <= self._sets_for(_EXHAUSTIVE_EFFORT) else 0,
        )
        most = min(self._sets_for(_MOST_EFFORT), 32 * _USUAL_SETS)
        # A shortlist changes from round to round, so one idle round shows little.
        patience, enough = (1, 1e-9) if covers_all_sites(self._problem) else (2, 1e-5)

        self._round(0, min(usual, _FIRST_SETS))
        is_standard = self._explores and is_all_standard(space)
        is_many = self._explores and every_set > _MANY_SETS
        if self._winner and is_standard + self._explores_kinks + is_many >= 2:
            return False  # these rounds would cost more than the exploration's, and find less
        wanted, idle = usual, 0
        for number in range(1, _MAX_ROUNDS):
            if self._out_of_time():
                return False
            before = self._best[2]
            horizon = self._round(number, wanted)
            merit = self._best[2]
            if is_standard and horizon < merit:
                return False
            if self._catalogues and horizon < merit and wanted < most:
                wanted = min(4 * wanted, most)  # sets left out could still beat the rounded plan
                continue
            idle = 0 if merit < before - enough * abs(merit) else idle + 1
            if idle >= patience or wanted >= every_set:
                break
        return wanted >= every_set

    def _explore(self) -> None:
        problem, best = self._problem, self._winner
        if not best or self._out_of_time():
            return
        is_rough = self._explores_kinks or self._may_round_better or has_phase_effects(problem)
        if is_rough or problem.is_held_back(best.sites, best.x):
            exploration = Exploration(problem, best, self._out_of_time)
            try:
                exploration.run(self._run.tell)
            finally:
                self._winner, self._leaders = exploration.best, self._leaders + exploration.leaders

    def _sets_for(self, effort: float) -> int:
        return max(_FEWEST_SETS, int(effort // self._effort_a_set))

    def _out_of_time(self) -> bool:
        self.cut_short = self._best[2] < np.inf and self._run.is_late
        return self.cut_short

    def _round(self, number: int, wanted: int) -> float:
        problem, (sites, x, merit) = self._problem, self._best
        self._run.tell(f"Round {number + 1}: ranking sites")
        centre = problem.respond(problem.space.parts(sites[None], x[None]), with_lines=True)
        rival = seed_sites(problem, sites, x, centre) if number in _SEEDED_ROUNDS else None
        lists = shortlists(problem, sites, x, centre, number, rival)
        model = build_model(problem, sites, x, centre, lists)
        ranking = rank(problem, model, wanted, seed=number, thorough=number > 0, rival=rival)
        sets = self._unsized(ranking.sets, remember=number > 0)
        if len(sets.x):
            self._run.tell(f"Round {number + 1}: sizing {len(sets.x)} site sets")
            self._size(sets, merit, effort=_CATALOGUE_EFFORT * (1 if number else 0.05))
        is_closed = ranking.is_whole and ranking.horizon >= self._best[2]
        self._may_round_better = bool(self._catalogues) and not is_closed
        return ranking.horizon

    def _unsized(self, sets: SiteSets, *, remember: bool) -> SiteSets:
        keys = [row.tobytes() for row in self._problem.space.set_keys(sets.sites)]
        fresh = np.flatnonzero([key not in self._sized for key in keys])
        if remember:
            self._sized.update(keys)
        return sets.take(fresh)

    def _size(self, sets: SiteSets, cutoff: float, effort: float) -> None:
        sized = self._sizer.size(sets, cutoff, race=not self._catalogues)
        best: SiteSets | None = sized.best()
        self._leaders.append(sized.best(_FIRST_SETS))
        if self._catalogues:
            most_nodes = min(self._sets_for(effort), 20_000)
            best = self._catalogues.settle(
                self._sizer, sized, cutoff, lambda n: n < most_nodes and not self._out_of_time()
            )
        if best is not None and best.merit[0] < cutoff:
            self._best, self._winner = (best.sites[0], best.x[0], float(best.merit[0])), best
