"""Runs a method at every bus at once, and counts the flows that each bus needed.

A method is a generator function for one bus: it yields a size and is sent that size's flow. So it
reads like the thesis, while the flows that all buses are waiting for are solved as one batch.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from feederplan.base.arrays import Floats, Ints
from feederplan.metrics.thd import Thd
from feederplan.problems.placement import Placement

_VALUES_A_BATCH = 2_000_000
_Result = TypeVar("_Result")


class Probe(NamedTuple):
    """Infinite throughout where the flow has no solution."""

    loss_kw: float
    distortion: float  # the worst harmonic reading over its limit, so 1 at the limit
    supplied_kw: float


Steps = Generator[float, Probe, _Result]


class Sized(NamedTuple):
    size: float | None  # None where no size holds the harmonic limits
    rule: str | None = None


class Site(NamedTuple):
    """Sizes are those of the problem's variable; `kw` turns one into kW."""

    least: float
    most: float
    kw: float
    load_kw: float


def run_at_each_site(
    problem: Placement, sites: Ints, methods: list[Steps[Sized]], base: Probe
) -> tuple[list[Sized], list[int]]:
    """What each method found, and its count of flows. A size of 0 is the known base case."""
    known: list[dict[float, Probe]] = [{0.0: base} for _ in methods]
    found: dict[int, Sized] = {}
    waiting: dict[int, float] = {}

    def resume(index: int, step: Callable[[], float]) -> None:
        try:
            size = step()
            while size in known[index]:
                size = methods[index].send(known[index][size])
            waiting[index] = size
        except StopIteration as end:
            found[index] = end.value

    for index, method in enumerate(methods):
        resume(index, method.__next__)
    while waiting:
        asked = dict(list(waiting.items())[: max(16, _VALUES_A_BATCH // problem.quantity_count)])
        probes = probe(problem, sites[list(asked)], np.array(list(asked.values())))
        for (index, size), answer in zip(asked.items(), probes, strict=True):
            known[index][size] = answer
            resume(index, lambda index=index: waiting.pop(index))  # type: ignore[misc]
    return [found[index] for index in range(len(methods))], [len(sizes) - 1 for sizes in known]


def probe(problem: Placement, sites: Ints, sizes: Floats) -> list[Probe]:
    solutions = problem.respond(problem.space.parts(sites[:, None], sizes[:, None])).solutions
    with np.errstate(all="ignore"):
        loss_kw = problem.periods.weights @ [solution.loss_kw for solution in solutions]
        excesses = [
            check.excess(mix.of(check.quantity, solutions)).max(axis=0)
            for check in problem.checks
            if check.name in Thd.limit_words
            for mix in problem.periods.mixes
        ]
        distortion = 1 + np.max([np.full(len(sites), -1.0), *excesses], axis=0)
        supplied_kw = solutions[0].supply_kw.sum(axis=0)
    figures = np.where(np.isfinite(loss_kw), [loss_kw, distortion, supplied_kw], np.inf)
    return [Probe(*column) for column in figures.T.tolist()]


def nearest_standard(found: Sized, catalogue: Floats, *, limited: bool) -> Steps[Sized]:
    """The better of the standard sizes on either side. If `limited`, it must hold the limits."""
    if found.size is None:
        return found
    above = int(np.searchsorted(catalogue, found.size))
    allowed = []
    for size in catalogue[max(above - 1, 0) : above + 1].tolist():
        flow = yield size
        if flow.distortion <= 1 or not limited:
            allowed.append((flow.loss_kw, size))
    return Sized(min(allowed)[1] if allowed else None, found.rule)
