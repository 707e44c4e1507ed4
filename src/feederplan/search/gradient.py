"""Sequential quadratic programming (SciPy's SLSQP), with all slopes from one batch of flows."""

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.run import Run
from feederplan.metrics.limits import TOLERANCE
from feederplan.problems.dispatch import DispatchProblem
from feederplan.problems.vector import run_optimiser
from feederplan.search.method import Method
from feederplan.search.population.method import BoxMethod

_NUDGE = 1e-5  # of a variable's range
_MARGIN = 1e-8  # aim this far inside each limit, so that rounding never crosses it
_MAX_STEPS = 400
_UNSOLVED = 1e3  # stands for any value where the flow has no solution


class GradientSearch:
    """`best` is the best point solved so far, also after an interrupt.

    Variables run from 0 to 1 over their ranges. A further one, the slack, is the excess allowed
    over every limit: 0, but for while a feasible point is being sought.
    """

    def __init__(self, problem: DispatchProblem, run: Run) -> None:
        self._problem, self._run = problem, run
        self._span = problem.upper - problem.lower
        self.best = problem.start
        self._best_score = (np.inf, np.inf)
        self._loss_scale = 0.0
        self._cached: tuple[bytes, Floats, Floats] | None = None

    @property
    def is_feasible(self) -> bool:
        return self._best_score[0] == 0

    def run(self) -> None:
        self._descend(seek_feasible=False)
        if not self.is_feasible:
            self._descend(seek_feasible=True)
        if self.is_feasible:
            self._descend(seek_feasible=False)  # a fresh curvature often gains a little more

    def _descend(self, *, seek_feasible: bool) -> None:
        from scipy.optimize import minimize

        size = len(self._span)
        start = (self.best - self._problem.lower) / np.where(self._span > 0, self._span, 1.0)
        limit_count = len(self._solve(start)[0]) - 1
        slack = min(self._best_score[0], _UNSOLVED) if seek_feasible else 0.0

        def objective(x: Floats) -> tuple[float, Floats]:
            if seek_feasible:
                return float(x[size]), np.eye(size + 1)[size]
            values, slopes = self._solve(x[:size])
            return float(values[0]), np.append(slopes[0], 0.0)

        def room(x: Floats) -> Floats:
            return np.asarray(x[size] - _MARGIN - self._solve(x[:size])[0][1:])

        def room_slopes(x: Floats) -> Floats:
            return np.hstack([-self._solve(x[:size])[1][1:], np.ones((limit_count, 1))])

        try:
            minimize(  # type: ignore[call-overload]
                objective,
                np.append(start, slack),
                jac=True,
                method="SLSQP",
                bounds=[(0.0, 1.0)] * size + [(0.0, _UNSOLVED if seek_feasible else 0.0)],
                constraints=[{"type": "ineq", "fun": room, "jac": room_slopes}],
                options={"maxiter": _MAX_STEPS, "ftol": 1e-11},
            )
        except TimeoutError:
            return

    def _solve(self, x: Floats) -> tuple[Floats, Floats]:
        """The loss and then each excess, and their slopes by central differences."""
        if self._cached is None or self._cached[0] != x.tobytes():
            if self._cached is not None and self._run.is_late:
                raise TimeoutError
            problem, size = self._problem, len(x)
            nudges = np.vstack([np.zeros(size), _NUDGE * np.eye(size), -_NUDGE * np.eye(size)])
            centre = np.clip(problem.lower + x * self._span, problem.lower, problem.upper)
            loss_kw, excesses = problem.respond(centre + nudges * self._span)
            excess = float(excesses[:, 0].max(initial=0.0)) if loss_kw[0] < np.inf else np.inf
            score = (excess if excess > TOLERANCE else 0.0, float(loss_kw[0]))
            if score < self._best_score:
                self.best, self._best_score = centre, score
            values = np.full((1 + len(excesses), len(nudges)), _UNSOLVED)
            if np.isfinite(loss_kw).all():
                self._loss_scale = self._loss_scale or 1 / (float(loss_kw[0]) or 1.0)
                values = np.vstack([loss_kw * self._loss_scale, excesses])
            slopes = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * _NUDGE)
            self._cached = x.tobytes(), values[:, 0].copy(), slopes
        return self._cached[1:]


def best_settings(problem: DispatchProblem, method: Method, run: Run) -> tuple[Floats, bool]:
    """The best point, and whether the clock or Ctrl-C ended the search."""
    if isinstance(method, BoxMethod):
        cut_short = run_optimiser(method.optimiser(run.budget), problem, run)
        return problem.start if problem.best is None else problem.best, cut_short
    search = GradientSearch(problem, run)
    try:
        search.run()
    except KeyboardInterrupt:
        return search.best, True
    return search.best, run.is_late
