"""The proof as a method: it bounds the loss of every plan, and may improve an earlier one."""

import math
from dataclasses import dataclass

from feederplan.base.errors import OptionError, is_number
from feederplan.base.run import Run
from feederplan.problems.placement import Placement
from feederplan.search.auto import AutoSearch
from feederplan.search.method import Auto, Method, Outcome, Proof
from feederplan.search.proof.allotment import FEW_SETS
from feederplan.search.proof.prover import Prover, held_loss_kw
from feederplan.search.proof.scope import obstacle
from feederplan.search.pruning import without_small_units

USUAL_GAP = 1e-4
_AS_SEARCHED = 1e-6  # a gap within which the proof's plan is as good as the search's
_NO_LOSS = 1e-9  # of the loss with no plan; a gap is not measured against less


@dataclass(frozen=True)
class ProofMethod(Method):
    name: str = "the proof"
    gap: float = USUAL_GAP

    def __post_init__(self) -> None:
        if not (is_number(self.gap) and 1e-7 <= self.gap < 1):
            raise OptionError(
                f"--gap is {self.gap!r}. Give a share from 0.0000001 to below 1, or per cent as "
                "in 0.1%."
            )

    def refuses(self, problem: Placement) -> str | None:
        return (reason := obstacle(problem)) and f"does not cover {reason}"

    def run(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome:
        start, gap = earlier or Auto("auto").outcome(problem, run), self.gap
        loss_kw = held_loss_kw(problem, start.units) if start.is_feasible else math.inf
        prover = Prover(problem, start.by_group, loss_kw, gap, run)
        prover.run()
        # A proof that stays open may have proposed no plan, so another method's may be poor.
        is_final = start.search or prover.cut_short or prover.bound_kw >= prover.loss_kw * (1 - gap)
        if not is_final and (found := AutoSearch(problem, Run(deadline=run.deadline)).run()):
            prover.offer(found.sites[0], found.x[0])
        return start._replace(
            by_group=prover.plan,
            is_feasible=prover.loss_kw < math.inf,
            evaluations=start.evaluations + prover.evaluations,
            cut_short=start.cut_short or prover.cut_short,
            proof=self.proof_of(problem, prover),
        )

    def proof_of(self, problem: Placement, prover: Prover) -> Proof:
        bound_kw, note = prover.bound_kw, None
        if prover.loss_kw == math.inf:
            if bound_kw < math.inf:
                note = "It is not proven that no plan holds the limits."
            return Proof(None, None, note is None, note)
        scale_kw = max(prover.loss_kw, _NO_LOSS * problem.base["loss"], 1e-300)
        gap = (prover.loss_kw - bound_kw) / scale_kw
        if gap > self.gap and not prover.cut_short:
            note = (
                "The bound leaves out harmonics, so it cannot close the gap."
                if problem.model.harmonics
                else "The proof can go no further: there are too many site sets to walk, "
                "or too many ranges of sizes to rule out."
            )
        return Proof(float(bound_kw * problem.per_loss_kw), float(gap), bool(gap <= self.gap), note)


@dataclass(frozen=True)
class ProvenAuto(Auto):
    """Where site sets are few, the proof finds the best plan sooner than the search would."""

    proof: ProofMethod = ProofMethod()

    def run(self, problem: Placement, run: Run, earlier: Outcome | None = None) -> Outcome | None:
        if run.deadline < math.inf or self.proof.gap > USUAL_GAP or not _is_small(problem):
            return super().run(problem, run, earlier)
        prover = Prover(problem, [[]], math.inf, min(self.proof.gap, _AS_SEARCHED), run)
        prover.run()
        plan, proof = prover.plan, self.proof.proof_of(problem, prover)
        is_final = prover.cut_short or (proof.proven and plan == without_small_units(problem, plan))
        if proof.bound is not None and is_final:
            evaluations = problem.evaluations + prover.evaluations
            return Outcome(plan, True, evaluations, prover.cut_short, proof=proof)
        found = super().run(problem, run, earlier)
        return found and found._replace(cut_short=found.cut_short or prover.cut_short)


def _is_small(problem: Placement) -> bool:
    group, *others = problem.space.groups
    if others or problem.hours or problem.model.harmonics or problem.has_cost_for_each:
        return False
    if len(problem.cases) > 1 or problem.study.limits.max_reverse_kw is not None:
        return False  # a ceiling or reverse flow may bind, and the proof then needs a plan
    rows = problem.model.grid.bus_count
    return math.comb(len(group.sites), group.count) * rows <= FEW_SETS and not obstacle(problem)
