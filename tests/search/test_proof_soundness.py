"""No bound passes enumeration, with the prover given no plan. FEEDERPLAN_EXAMPLES sets how many."""

import math
import os

import numpy as np
import pytest
from awkward_studies import Enumeration, awkward_study

from feederplan.base.run import Run
from feederplan.search.proof.allotment import Allotment
from feederplan.search.proof.circuit import source_loss_kw
from feederplan.search.proof.prover import Prover
from feederplan.search.proof.scope import obstacle
from feederplan.search.proof.subfeeder import Subfeeder
from feederplan.search.screening import screened_placement

EXAMPLES = int(os.environ.get("FEEDERPLAN_EXAMPLES", "24"))
GAP, ROUNDING = 1e-4, 1 + 1e-8


def never():
    return False


def check_each_step(problem, best_by_sites):
    """The prover's own plans cap its bound, so each step is also asked for more than is true."""
    part, fixed_kw = Subfeeder(problem, problem.model.grid.tree.order), source_loss_kw(problem)
    rows, counts = np.argsort(part.circuit.bus), tuple(g.count for g in problem.space.groups)
    losses = {
        sites: loss_kw - fixed_kw
        for sites, (loss_kw, kva, _) in best_by_sites.items()
        # Under a cost for each device, an allotment holds only the plans that pay for them all.
        if loss_kw < math.inf
        and (not problem.has_cost_for_each or np.count_nonzero(kva) == counts[0])
    }
    for more in (1.0001, 1.02, 1.5) if losses else ():
        best_kw, bounds = min(losses.values()), Allotment(part, counts, GAP).bounds
        assert bounds.least(more * best_kw)[0] <= best_kw * ROUNDING
        assert bounds.closest(more * best_kw, True, never) <= best_kw * ROUNDING
        for sites, loss_kw in losses.items():
            leaves = Allotment(part, counts, 0.0 if more < 1.01 else GAP).leaves
            batches = iter(range(6, 0, -1))
            least_kw = leaves.settle(
                rows[None, list(sites)],
                np.zeros(1),
                more * loss_kw,
                problem.base["loss"],
                lambda batches=batches: not next(batches, 0),
            )
            assert least_kw <= loss_kw * ROUNDING


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_no_bound_passes_the_best_plan_enumerated(seed, tmp_path):
    study = awkward_study(seed)
    plain, problem = Enumeration(study), screened_placement(study.feeder, study.study(tmp_path))
    best_by_sites = {sites: plain.best_at(sites) for sites in plain.site_sets()}
    best_kw = min(loss_kw for loss_kw, *_ in best_by_sites.values())
    assert obstacle(problem) is None

    prover = Prover(problem, [[] for _ in problem.space.groups], math.inf, GAP, Run())
    prover.run()
    assert prover.bound_kw <= best_kw * ROUNDING
    check_each_step(problem, best_by_sites)

    if prover.loss_kw < math.inf:
        kva, kvar = np.zeros((2, len(study.feeder.buses), 1), dtype=complex)
        for unit in (unit for group in prover.plan for unit in group):
            own = kvar if unit.kind == "capacitor" else kva
            own[study.feeder.position(unit.bus)] += complex(unit.p_kw, unit.q_kvar)
        assert plain.loss_kw(kva, kvar.imag, 1e-7)[0] == pytest.approx(prover.loss_kw, rel=1e-7)
    is_rated = "max_current_a" in study.limits or any(b.rating_a for b in study.feeder.branches)
    if not is_rated:  # a rating is widened by what charging adds
        assert prover.bound_kw >= prover.loss_kw * (1 - GAP)
