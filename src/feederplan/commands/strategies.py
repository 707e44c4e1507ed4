"""What do a load transfer, a reactive injection and a tap change each save?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack, get_args

import numpy as np

from feederplan.base.errors import OptionError, is_number
from feederplan.base.keywords import FlowOptions
from feederplan.base.options import FLOW, PathLike
from feederplan.commands.question import Subject, question, resolve
from feederplan.devices import IDEAL_KVAR
from feederplan.devices.device import Unit
from feederplan.network.feeder import Feeder
from feederplan.network.lines import (
    branch_of,
    one_line_between,
    retapped_branches,
    transformer_lines,
)
from feederplan.problems.posing import held_problem, problem_of
from feederplan.problems.problem import StudyProblem
from feederplan.problems.verifying import solve_plan
from feederplan.report.flow_result import FlowResult
from feederplan.report.result import Result
from feederplan.report.summary import summarise
from feederplan.report.view import Entry, View, bars
from feederplan.report.words import change_text, figure, paragraphs, sentences, table
from feederplan.search.one_change import OneChangeSearch
from feederplan.study.plan_file import ShortForm, short_forms, split_short_form
from feederplan.study.study import Study

StrategyKind = Literal["transfer", "injection", "tap"]


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """One change, alone. `amount` is in `unit`: per cent of the load moved, kvar, or a ratio."""

    kind: StrategyKind
    named: bool  # by the user; else the best found
    description: str
    from_bus: str | None
    bus: str
    amount: float
    unit: str
    loss_kw: float
    saved_kw: float
    after: FlowResult


@dataclass(frozen=True, kw_only=True)
class StrategiesResult(Result):
    """A kind is missing from `strategies` where none was named and none saves loss."""

    strategies: tuple[Strategy, ...]
    before: FlowResult


@question(FLOW)
def strategies(
    feeder: Subject,
    *,
    transfer: Iterable[ShortForm] = (),
    inject: Iterable[ShortForm] = (),
    tap: Iterable[ShortForm] = (),
    transfer_pct: float = 15.0,
    study: Study | PathLike | None = None,
    **options: Unpack[FlowOptions],
) -> StrategiesResult:
    """Solve each change alone. Of a kind that is not named, the best found is given.

    `transfer` takes (from, to, per cent of the real load), `inject` (bus, kvar), and `tap`
    (from, to, ratio), where the ratio replaces the branch's own. The best found makes no limit
    worse, and as a transfer moves `transfer_pct`.
    """
    problem = held_problem(*resolve(feeder, study, options, FLOW), "strategies")
    _check_share(transfer_pct, "--transfer-pct")
    trial = _Trial(problem)
    search = OneChangeSearch(problem)
    return StrategiesResult(
        feeder=problem.feeder.name,
        strategies=(
            *trial.transfers(short_forms(transfer), search, transfer_pct),
            *trial.injections(short_forms(inject), search),
            *trial.taps(short_forms(tap), search),
        ),
        before=trial.before,
        _view=View(_text, _figures),
    )


def _check_share(per_cent: float, place: str) -> None:
    if not (is_number(per_cent) and 0 < per_cent <= 100):
        raise OptionError(f"{place}: {per_cent!r} is no share of a load. Give 0 to 100 per cent.")


class _Trial:
    """Every figure comes from a flow of the changed feeder."""

    def __init__(self, problem: StudyProblem) -> None:
        self._feeder, self._problem = problem.feeder, problem
        self.before = summarise(problem, solve_plan(problem, ()))

    def transfers(
        self, named: list[ShortForm], search: OneChangeSearch, per_cent: float
    ) -> Iterator[Strategy]:
        feeder = self._feeder
        moves = [
            split_short_form(feeder, item, "FROM:TO:PERCENT", buses=2, numbers=(1,))
            for item in named
        ]
        if not named and (best := search.transfer(per_cent / 100)):
            moves = [([feeder.buses[bus] for bus in best], [per_cent])]
        for (giver, taker), (amount,) in moves:
            _check_share(amount, f"--transfer {giver}:{taker}")
            given = [load for load in feeder.loads if load.bus == giver and load.p_kw]
            if not given:
                raise OptionError(f"Bus {giver} has no real load to move. Name one that has.")
            moved = [
                replace(load, bus=bus, p_kw=sign * load.p_kw * amount / 100, q_kvar=0.0)
                for load in given
                for bus, sign in ((giver, -1), (taker, 1))
            ]
            words = f"move {amount:g}% of the real load of bus {giver} to bus {taker}"
            after = self._flow(replace(feeder, loads=(*feeder.loads, *moved)))
            change = {"from_bus": giver, "bus": taker, "amount": amount, "unit": "%"}
            yield self._strategy(named, words, after, kind="transfer", **change)

    def injections(self, named: list[ShortForm], search: OneChangeSearch) -> Iterator[Strategy]:
        feeder = self._feeder
        sites = [
            split_short_form(feeder, item, "BUS:KVAR", buses=1, numbers=(1,)) for item in named
        ]
        if not named and (best := search.injection()):
            sites = [([feeder.buses[best.site]], [best.amount])]
        for (bus,), (kvar,) in sites:
            words = f"{'absorb' if kvar < 0 else 'inject'} {abs(kvar):,.1f} kvar at bus {bus}"
            after = self._flow(feeder, Unit(kind=IDEAL_KVAR, bus=bus, q_kvar=kvar))
            change = {"bus": bus, "amount": kvar, "unit": "kvar"}
            yield self._strategy(named, words, after, kind="injection", **change)

    def taps(self, named: list[ShortForm], search: OneChangeSearch) -> Iterator[Strategy]:
        feeder, grid, ranges = self._feeder, self._problem.grid, self._problem.study.dispatch
        changes = []
        for item in named:
            ends, (ratio,) = split_short_form(feeder, item, "FROM:TO:RATIO", buses=2, numbers=(1,))
            changes.append((one_line_between(feeder, ends[0], ends[1]), ratio))
        if not named:
            lines = transformer_lines(feeder)
            if not len(lines):  # then the tap is the substation's, at the head of a feeder
                lines = np.flatnonzero(grid.tree.depth[grid.lines.send] == 0)
            best = search.tap(lines, ranges.min_ratio, ranges.max_ratio)
            changes = [best] if best else []
        for line, ratio in changes:
            branch = branch_of(feeder, line)
            old = branch.ratio or 1.0
            words = f"change the ratio of {branch.name} from {old:g} to {ratio:.4g}"
            if ratio != old:
                words += f", {'raising' if ratio < old else 'lowering'} bus {branch.to_bus}"
            branches = tuple(retapped_branches(feeder, {line: ratio}))
            after = self._flow(replace(feeder, branches=branches))
            change = {"from_bus": branch.from_bus, "bus": branch.to_bus, "amount": ratio}
            yield self._strategy(named, words, after, kind="tap", unit="", **change)

    def _flow(self, feeder: Feeder, *units: Unit) -> FlowResult:
        problem = problem_of(feeder, self._problem.study)
        return summarise(problem, solve_plan(problem, units), units)

    def _strategy(
        self, named: list[ShortForm], words: str, after: FlowResult, **change: Any
    ) -> Strategy:
        loss = {"loss_kw": after.loss_kw, "saved_kw": self.before.loss_kw - after.loss_kw}
        change = {"from_bus": None, **change, **loss}
        return Strategy(named=bool(named), description=words, after=after, **change)


def _text(result: StrategiesResult, *, details: bool) -> str:
    before = result.before
    best = max(result.strategies, key=lambda strategy: strategy.saved_kw, default=None)
    opening = f"None of these strategies cuts the losses of {result.feeder}."
    if best and best.saved_kw > 0:
        change = change_text("losses", before.loss_kw, best.loss_kw, " kW")
        opening = f"The best is to {best.description}. That will {change}"

    def loss(value: float) -> str:
        return figure(value, before.loss_kw, 5, 1)

    def row(strategy: Strategy) -> tuple[str, ...]:
        return (
            strategy.description + ("" if strategy.named else " (best found)"),
            *(loss(strategy.loss_kw), loss(strategy.saved_kw), f"{strategy.after.v_min_pu:.3f}"),
            str(len(strategy.after.violations) or ""),
        )

    base = ("as it is", loss(before.loss_kw), "", f"{before.v_min_pu:.3f}")
    rows = [(*base, str(len(before.violations) or "")), *map(row, result.strategies)]
    found = {strategy.kind for strategy in result.strategies}
    missing = [kind for kind in get_args(StrategyKind) if kind not in found]
    return paragraphs(
        sentences(opening),
        table(("strategy", "loss kW", "saved", "lowest p.u.", "limits broken"), rows, [0]),
        sentences(*(f"No {kind} was found that saves loss within the limits." for kind in missing)),
    )


def _figures(result: StrategiesResult) -> list[Entry]:
    pairs = [(one.description, one.saved_kw) for one in result.strategies]
    return bars("strategies", "loss saved (kW)", pairs)
