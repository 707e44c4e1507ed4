"""Standard sizes and tap steps: branch and bound over the continuous sizing, a batch at a time."""

from collections.abc import Callable

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.problems.space import EMPTY, PlanSpace
from feederplan.search.sizing import SiteSets, Sizer, join

_NODES_A_BATCH = 32
_ON_A_STEP = 1e-9
_WORTH_BRANCHING = 1e-9


class Catalogues:
    def __init__(self, space: PlanSpace) -> None:
        self._units = [
            (unit, space.unit_start[unit], catalogue)
            for unit, group in enumerate(space.unit_group)
            if (catalogue := space.groups[group].catalogue) is not None
        ]

    def __bool__(self) -> bool:
        return bool(self._units)

    def _brackets(self, sets: SiteSets) -> tuple[Floats, Floats]:
        """The allowed values next below and above each variable; its own where any is allowed."""
        below, above = sets.x.copy(), sets.x.copy()
        for unit, variable, steps in self._units:
            filled = sets.sites[:, unit] != EMPTY
            value = sets.x[filled, variable]
            below[filled, variable] = steps[np.searchsorted(steps, value + _ON_A_STEP) - 1]
            above[filled, variable] = steps[np.searchsorted(steps, value - _ON_A_STEP)]
        return below, above

    def settle(
        self, sizer: Sizer, relaxed: SiteSets, cutoff: float, go_on: Callable[[int], bool]
    ) -> SiteSets | None:
        """The best plan below `cutoff` with allowed values only, from sets sized without them.

        `go_on` takes the number of nodes sized so far. The search ends when it says no, but not
        before there is a plan.
        """
        best, waiting, sized, nodes = None, relaxed.take(np.arange(0)), relaxed, 0
        while True:
            below, above = self._brackets(sized)
            whole = (below == above).all(axis=1)
            merit = np.where(whole, sized.merit, np.inf)
            if len(merit) and merit.min() < cutoff:
                cutoff, best = merit.min(), sized._replace(x=below, merit=merit).best()
            waiting = join(waiting, sized.take(np.flatnonzero(~whole)))
            order = np.argsort(waiting.merit, kind="stable")
            order = order[waiting.merit[order] < cutoff * (1 - _WORTH_BRANCHING)]
            if not len(order) or (cutoff < np.inf and not go_on(nodes)):
                return best
            children = self._children(waiting.take(order[:_NODES_A_BATCH]))
            waiting = waiting.take(order[_NODES_A_BATCH:])
            sized = sizer.size(children, cutoff, race=False)
            nodes += len(children.x)

    def _children(self, parents: SiteSets) -> SiteSets:
        """Split each parent at its costliest variable, and round it too for an early plan."""
        below, above = self._brackets(parents)
        to_below, to_above = parents.x - below, above - parents.x
        curvature = np.einsum("sii->si", parents.hessian)
        cost = np.where(below < above, curvature * to_below * to_above, -1.0)
        split = np.arange(parents.x.shape[1]) == cost.argmax(axis=1)[:, None]
        discrete = np.zeros(parents.x.shape[1], dtype=bool)
        discrete[[variable for _, variable, _ in self._units]] = True

        def fixed_at(values: Floats) -> SiteSets:
            return parents._replace(
                lower=np.where(discrete, values, parents.lower),
                upper=np.where(discrete, values, parents.upper),
            )

        few = np.arange(min(len(parents.x), _NODES_A_BATCH // 4))
        return join(
            parents._replace(upper=np.where(split, below, parents.upper)),
            parents._replace(lower=np.where(split, above, parents.lower)),
            fixed_at(np.where(to_below <= to_above, below, above)),
            # Rounding down keeps a limit on the total; rounding up tends to keep the voltage.
            fixed_at(below).take(few),
            fixed_at(above).take(few),
        )
