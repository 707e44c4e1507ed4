"""Runs any method on a placement study, and turns its plan into a result."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from feederplan.analysis.scan import rank_of, scan_sites
from feederplan.base.arrays import Floats
from feederplan.base.errors import NoSolutionError, OptionError, UnsupportedError
from feederplan.powerflow.batch import Solution
from feederplan.search.auto import AutoSearch, Progress
from feederplan.search.controlled import ControlledSearch, default_search
from feederplan.search.kernels.step import INFEASIBLE_MERIT
from feederplan.search.methods import FAST, Method
from feederplan.study.encoding import Encoding
from feederplan.study.plan import Unit
from feederplan.study.problem import Placement
from feederplan.study.study import Study
from feederplan.study.vector import Problem, Scores, run_optimiser


class Outcome(NamedTuple):
    by_group: list[list[Unit]]
    is_feasible: bool
    evaluations: int
    cut_short: bool  # by the time limit or Ctrl-C
    history: Sequence[tuple[int, float]] = ()
    search: AutoSearch | ControlledSearch | None = None  # the default one, which has its finalists

    @property
    def units(self) -> tuple[Unit, ...]:
        return tuple(unit for group in self.by_group for unit in group)


class Proof(NamedTuple):
    """`bound` is in the objective's unit. It and `gap` are None where no plan is feasible."""

    bound: float | None
    gap: float | None
    proven: bool  # the plan is optimal within the gap, or no plan holds the limits
    note: str | None


def seed_of(seed: int | None, study: Study) -> int:
    if seed is not None and (not isinstance(seed, int) or seed < 0):
        raise OptionError(f"--seed is {seed!r}. Give a whole number, 0 or more.")
    return study.search.seed if seed is None else seed


def watcher(problem: Problem, progress: Progress) -> Callable[[Floats, Scores], None]:
    def watch(*_: object) -> None:
        best = f"best {problem.best_objective:.6g}" if problem.history else "none feasible yet"
        progress(f"{problem.evaluations:,} evaluations, {best}")

    return watch


def search(
    problem: Placement,
    before: Sequence[Solution],
    method: Method,
    *,
    seed: int,
    deadline: float,
    progress: Progress | None = None,
    budget: int | None = None,
    earlier: Outcome | None = None,
) -> Outcome:
    """The budget binds only the methods that draw random numbers.

    `earlier` is the outcome for the same study, with fewer hours of its year.
    """
    outcome = None
    if method.is_random:
        box = Encoding(problem)
        box.budget = budget
        watch = watcher(box, progress) if progress else None
        cut_short = run_optimiser(method.optimiser(budget), box, seed, deadline, watch)
        if not box.evaluations:
            raise OptionError(f"{method.name} scored no plan. It must call problem.evaluate.")
        if box.best is not None:
            plan = box.units_by_group(box.best)
            outcome = Outcome(
                plan, box.best_violation == 0, box.evaluations, cut_short, box.history
            )
    elif method.name in FAST:
        holds_now = problem.conditions.worst_excess(before)[0] <= 0
        outcome = _best_site(problem, method.name, progress, holds_now)
    else:
        auto = default_search(problem, progress or (lambda _: None), deadline)
        last = earlier.search if earlier else None
        if isinstance(auto, ControlledSearch) and isinstance(last, ControlledSearch):
            auto.go_on_from(last)
        if best := auto.run():
            plan, holds = (
                problem.space.units(best.sites[0], best.x[0]),
                best.merit[0] < INFEASIBLE_MERIT,
            )
            outcome = Outcome(plan, bool(holds), problem.evaluations, auto.cut_short, search=auto)
    if outcome is None:
        raise NoSolutionError(
            f"{problem.conditions.feeder.name} has no power-flow solution with any plan tried. "
            "Check the sizes that the study demands: they are in kW and kvar."
        )
    return outcome


def _best_site(
    problem: Placement, method: str, progress: Progress | None, holds_now: bool
) -> Outcome:
    """By one of the fast methods, which heed no limit but that of the rule base on harmonics."""
    site = min(scan_sites(problem, method, 0, progress), key=lambda site: rank_of(site)[1])
    if site.status == "breaks_limit" and site.reading:
        other = "rule-base or auto" if site.reading.limit in ("thd", "harmonic_order") else "auto"
        raise UnsupportedError(
            f"{method} does not heed the limit {site.limit}, which its best size breaks at "
            f"{site.reading.place}. Use --method {other}, or lift that limit."
        )
    is_optional = not problem.space.groups[0].exact_count
    does_harm = holds_now and rank_of(site)[1] >= problem.objective(problem.base)
    if site.unit is None or (is_optional and does_harm):
        return Outcome([[]], is_optional, problem.evaluations, cut_short=False)
    return Outcome([[site.unit]], True, problem.evaluations, cut_short=False)
