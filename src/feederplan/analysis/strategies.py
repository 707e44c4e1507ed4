"""What do a load transfer, a reactive injection and a tap change each save?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np

from feederplan.analysis.checking import solve_plan
from feederplan.analysis.request import Subject, question, resolve
from feederplan.analysis.results import FlowResult, Result
from feederplan.analysis.summary import summarise
from feederplan.base.errors import OptionError
from feederplan.base.numbers import is_number
from feederplan.formats.loading import PathLike
from feederplan.network.feeder import Feeder
from feederplan.search.one_change import OneChangeSearch
from feederplan.study.conditions import Conditions, require_held_taps
from feederplan.study.options import FlowOptions
from feederplan.study.plan import Unit, one_line_between
from feederplan.study.plan_input import ShortForm, short_forms, split_short_form
from feederplan.study.study import Study
from feederplan.study.taps import branch_of, retapped_branches, transformer_lines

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


@question(FlowOptions)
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
    conditions = Conditions(*resolve(feeder, study, options, FlowOptions))
    require_held_taps(conditions, "strategies")
    _check_share(transfer_pct, "--transfer-pct")
    trial = _Trial(conditions)
    search = OneChangeSearch(conditions)
    return StrategiesResult(
        feeder=conditions.feeder.name,
        strategies=(
            *trial.transfers(short_forms(transfer), search, transfer_pct),
            *trial.injections(short_forms(inject), search),
            *trial.taps(short_forms(tap), search),
        ),
        before=trial.before,
    )


def _check_share(per_cent: float, place: str) -> None:
    if not (is_number(per_cent) and 0 < per_cent <= 100):
        raise OptionError(f"{place}: {per_cent!r} is no share of a load. Give 0 to 100 per cent.")


class _Trial:
    """Every figure comes from a flow of the changed feeder."""

    def __init__(self, conditions: Conditions) -> None:
        self._feeder, self._conditions = conditions.feeder, conditions
        self.before = summarise(conditions, solve_plan(conditions, ()))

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
            yield self._strategy("transfer", named, words, (giver, taker), amount, "%", after)

    def injections(self, named: list[ShortForm], search: OneChangeSearch) -> Iterator[Strategy]:
        feeder = self._feeder
        sites = [
            split_short_form(feeder, item, "BUS:KVAR", buses=1, numbers=(1,)) for item in named
        ]
        if not named and (best := search.injection()):
            sites = [([feeder.buses[best.site]], [best.amount])]
        for (bus,), (kvar,) in sites:
            words = f"{'absorb' if kvar < 0 else 'inject'} {abs(kvar):,.1f} kvar at bus {bus}"
            after = self._flow(feeder, Unit(kind="dstatcom", bus=bus, q_kvar=kvar))
            yield self._strategy("injection", named, words, (None, bus), kvar, "kvar", after)

    def taps(self, named: list[ShortForm], search: OneChangeSearch) -> Iterator[Strategy]:
        feeder, grid, ranges = self._feeder, self._conditions.grid, self._conditions.study.dispatch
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
            buses = (branch.from_bus, branch.to_bus)
            yield self._strategy("tap", named, words, buses, ratio, "", after)

    def _flow(self, feeder: Feeder, *units: Unit) -> FlowResult:
        conditions = Conditions(feeder, self._conditions.study)
        return summarise(conditions, solve_plan(conditions, units), units)

    def _strategy(
        self,
        kind: StrategyKind,
        named: list[ShortForm],
        description: str,
        buses: tuple[str | None, str],
        amount: float,
        unit: str,
        after: FlowResult,
    ) -> Strategy:
        return Strategy(
            kind=kind,
            named=bool(named),
            description=description,
            from_bus=buses[0],
            bus=buses[1],
            amount=amount,
            unit=unit,
            loss_kw=after.loss_kw,
            saved_kw=self.before.loss_kw - after.loss_kw,
            after=after,
        )
