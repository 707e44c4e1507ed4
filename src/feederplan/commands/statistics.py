"""What the runs of several methods show: spread, convergence, rank tests and chosen buses."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.devices.device import Unit

_CHECKPOINTS = 50
_SAME_DIGITS = 9  # runs that agree so far count as tied


@dataclass(frozen=True, kw_only=True)
class SeededRun:
    """`history` holds the evaluations at which a better feasible objective was found, and that."""

    method: str
    seed: int
    feasible: bool
    objective: float | None  # None where no plan had a solution
    evaluations: int
    seconds: float
    units: tuple[Unit, ...]
    objective_acting: float | None = None  # with a model's controls acting, if it holds the limits
    history: tuple[tuple[int, float], ...]


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The figures are over the feasible runs, and None where there is none."""

    method: str
    runs: int
    feasible_share: float
    success_share: float
    best: float | None
    mean: float | None
    median: float | None
    std: float | None
    worst: float | None
    evaluations: float  # the mean, as is `seconds`
    seconds: float


@dataclass(frozen=True, kw_only=True)
class RankTest:
    """Mann and Whitney's, two-sided. `win_share` is how often `method` beats its rival."""

    method: str
    rival: str
    win_share: float
    p_value: float
    p_corrected: float  # by Holm's method, over all pairs


@dataclass(frozen=True, kw_only=True)
class BusChoice:
    method: str
    kind: str
    bus: str
    share: float  # of the feasible runs
    median_kw: float
    median_kvar: float


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """Of the best feasible objective so far in each run. None until that run has one."""

    method: str
    evaluations: int
    best: float | None
    median: float | None
    worst: float | None


def _objectives(runs: Sequence[SeededRun]) -> Floats:
    """An infeasible run ranks last."""
    return np.array([run.objective if run.feasible else np.inf for run in runs], dtype=float)


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def summary_of(runs: Sequence[SeededRun], goal: float) -> Summary:
    """A run succeeds where it is feasible and at or below `goal`."""
    every = _objectives(runs)
    values = every[np.isfinite(every)]
    measures = {"best": np.min, "mean": np.mean, "median": np.median, "worst": np.max}
    return Summary(
        method=runs[0].method,
        runs=len(runs),
        feasible_share=len(values) / len(runs),
        success_share=int((values <= goal).sum()) / len(runs),
        **{key: float(of(values)) if len(values) else None for key, of in measures.items()},  # type: ignore[operator]
        std=float(values.std(ddof=1)) if len(values) > 1 else None,
        evaluations=float(np.mean([run.evaluations for run in runs])),
        seconds=float(np.mean([run.seconds for run in runs])),
    )


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    stepped = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return [float(p) for p in np.minimum(stepped, 1.0)[np.argsort(order)]]


def rank_tests(by_method: Mapping[str, Sequence[SeededRun]]) -> tuple[RankTest, ...]:
    from scipy.stats import mannwhitneyu

    samples = {
        name: np.array([float(f"{value:.{_SAME_DIGITS}g}") for value in _objectives(runs)])
        for name, runs in by_method.items()
    }
    pairs, found = list(itertools.combinations(samples, 2)), []
    for one, other in pairs:
        ours, theirs = (np.minimum(samples[name], 1e300) for name in (one, other))
        all_tied = np.ptp(np.concatenate([ours, theirs])) == 0
        wins = float(np.mean(np.sign(theirs - ours[:, None]) + 1) / 2)
        found.append((wins, 1.0 if all_tied else float(mannwhitneyu(ours, theirs).pvalue)))
    corrected = holm([p_value for _, p_value in found])
    return tuple(
        RankTest(method=one, rival=other, win_share=wins, p_value=p_value, p_corrected=p_holm)
        for (one, other), (wins, p_value), p_holm in zip(pairs, found, corrected, strict=True)
    )


def bus_choices(runs: Sequence[SeededRun]) -> list[BusChoice]:
    """The most chosen first."""
    feasible = [run for run in runs if run.feasible]
    powers: dict[tuple[str, str], dict[int, complex]] = defaultdict(lambda: defaultdict(complex))
    for number, run in enumerate(feasible):
        for unit in run.units:
            powers[unit.kind, unit.bus][number] += complex(unit.p_kw, unit.q_kvar)
    return [
        BusChoice(
            method=runs[0].method,
            kind=kind,
            bus=bus,
            share=len(by_run) / len(feasible),
            median_kw=float(np.median([power.real for power in by_run.values()])),
            median_kvar=float(np.median([power.imag for power in by_run.values()])),
        )
        for (kind, bus), by_run in sorted(powers.items(), key=lambda item: -len(item[1]))
    ]


def convergence(runs: Sequence[SeededRun], last: int) -> list[Checkpoint]:
    at = np.unique(np.linspace(0, last, _CHECKPOINTS + 1)[1:].round().astype(int))
    curves = []
    for run in runs:
        counts, values = zip((0, np.inf), *run.history, strict=True)
        curves.append(np.take(values, np.searchsorted(counts, at, side="right") - 1))
    return [
        Checkpoint(
            method=runs[0].method,
            evaluations=count,
            best=_finite(values.min()),
            median=_finite(float(np.median(values))),
            worst=_finite(values.max()),
        )
        for count, values in zip(at.tolist(), np.transpose(curves), strict=True)
    ]
