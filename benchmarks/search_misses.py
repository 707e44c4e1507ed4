"""How often the default search misses the best plan that anything else finds.

    search_misses.py [COUNT [FIRST]]

Its rivals are the same search on five random halves of the buses, a search among the sites that any
of those chose and their neighbours, and the proof where that applies.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from hard_studies import hard_study

import feederplan as fp
from feederplan.base.run import Run
from feederplan.search.auto import AutoSearch
from feederplan.search.pruning import flat
from feederplan.search.screening import screened_placement
from feederplan.search.standard_sizes import is_all_standard

_HALVES, _PROOF_SECONDS = 5, 0.5


def shortfall(result: fp.PlaceResult, study: fp.Study) -> float:
    """The objective, as it is minimised."""
    return -result.objective if study.objective == "npv" else result.objective


def at_buses(study: fp.Study, buses: set[str]) -> fp.Study:
    groups = {key: getattr(study, key) for key in ("generators", "capacitors")}
    update = {"buses": tuple(sorted(buses))}
    narrowed = {key: tuple(g.model_copy(update=update) for g in own) for key, own in groups.items()}
    return study.model_copy(update=narrowed)


def rivals(feeder: fp.Feeder, study: fp.Study, seed: int) -> Iterator[fp.PlaceResult]:
    random, found = np.random.default_rng(seed), []
    for _ in range(_HALVES):
        half = set(random.choice(feeder.buses[1:], len(feeder.buses) // 2, replace=False).tolist())
        problem = screened_placement(feeder, at_buses(study, half), None)
        if best := AutoSearch(problem, Run(), explores=is_all_standard(problem.space)).run():
            units = flat(problem.space.units(best.sites[0], best.x[0]))
            found.append((best.merit[0], {unit.bus for unit in units}))
    found.sort(key=lambda pair: pair[0])
    chosen = set().union(*(buses for _, buses in found))
    near_best = found[0][1] | found[1][1]
    for branch in feeder.branches:
        if {branch.from_bus, branch.to_bus} & near_best:
            chosen |= {branch.from_bus, branch.to_bus} - {feeder.buses[0]}
    yield fp.place(feeder, study=at_buses(study, chosen | {feeder.buses[1]}))
    if study.objective == "loss" and not study.weights:
        yield fp.place(feeder, study=study, prove=True, time_limit=_PROOF_SECONDS)


def main(count: int = 300, first: int = 0) -> None:
    misses, seconds, false_infeasible = [], [], 0
    for seed in range(first, first + count):
        kind, feeder, study = hard_study(seed)
        start = time.process_time()
        ours = fp.place(feeder, study=study)
        seconds.append(time.process_time() - start)
        theirs = [
            shortfall(one, study)
            for one in rivals(feeder, study, seed)
            if one.status != "infeasible"
        ]
        best = min(theirs, default=np.inf)
        false_infeasible += ours.status == "infeasible"  # every study has a witness
        misses.append(
            max(shortfall(ours, study) - best, 0.0) / abs(best) if theirs and best else 0.0
        )
        figures = f"{shortfall(ours, study):16.8g}{best:16.8g}{misses[-1]:9.3%}{seconds[-1]:7.2f} s"
        print(f"{seed:4} {kind:36}{ours.status:11}{figures}", flush=True)
    share = np.array(misses)
    print(
        f"\nOf {count} studies, {(share > 1e-4).sum()} miss by over 0.01% and "
        f"{(share > 5e-3).sum()} by over 0.5%; the worst by {share.max():.3%}. "
        f"{false_infeasible} are called infeasible. "
        f"The search took a median of {np.median(seconds):.2f} s, and {max(seconds):.1f} s at most."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
