"""How a feeder's own controls act in each case of a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Bools, Floats
from feederplan.network.controls import Setting
from feederplan.network.feeder import Feeder, TappedFeeder
from feederplan.network.grid import STEADY, Demand
from feederplan.network.multiphase import MultiphaseFeeder
from feederplan.powerflow.batch import (
    CONTROL_ROWS,
    FROZEN,
    IDEAL,
    POSITION,
    STEPPING,
    Batch,
    Solution,
)
from feederplan.powerflow.controls import Controller, Start, VoltageBand, positions_of
from feederplan.powerflow.threads import all_cores
from feederplan.study.cases import Case
from feederplan.study.study import Study

_ROUGH_TOLERANCE = 1e-6  # no step depends on it
_RAMP = (0.5, 0.7, 0.85, 0.95, 1.0)


def controls_act(feeder: Feeder, study: Study) -> bool:
    """Those of a three-phase model do unless they are held; those of a net, only when asked."""
    if isinstance(feeder, MultiphaseFeeder):
        return feeder.nodal.has_controls and study.controls == "acting"
    is_asked = study.controls == "acting" and "controls" in study.model_fields_set
    return is_asked and isinstance(feeder, TappedFeeder) and bool(feeder.tap_changers)


def with_no_plan(controller: Controller, demand: Demand, levels: Floats | None = None) -> Start:
    """Where the controls settle under this demand or, for each row of levels, so much of it."""

    def settled(rows: Floats | None, positions: Floats) -> tuple[Floats, Bools]:
        bare = Batch.unchanged(1 if rows is None else len(rows))
        bare = bare if rows is None else bare._replace(levels=rows)
        how = Start(STEPPING, positions)
        flow = controller.settle(bare, demand, how, tolerance=_ROUGH_TOLERANCE, threads=all_cores())
        return np.nan_to_num(positions_of(flow)), flow.converged > 0

    positions, solved = settled(levels, controller.initial)
    if not solved.all():
        # Taps that follow a growing load can carry more than those that the feeder came with.
        whole, ramped = (np.ones((1, 2)) if levels is None else levels)[~solved], controller.initial
        for share in _RAMP:
            rows = np.where(np.arange(whole.shape[1]) == STEADY, whole, share * whole)
            ramped, holds = settled(rows, ramped)
        positions[:, np.flatnonzero(~solved)[holds]] = ramped[:, holds]
    return Start(STEPPING, positions)


class TapNoise(NamedTuple):
    """In one hour of a year, where a regulator stands within its band is chance.

    So the value with no plan, in that hour, is taken to reach that band further. It never reaches
    past the year's `worst` there, which is an excess at each place, by the name of the limit.
    """

    band_pu: float
    worst: Mapping[str, Floats]


class Controlled(NamedTuple):
    """One case. With no `start`, the controls stay as its solver has them."""

    controller: Controller
    demand: Demand
    start: Start | None


@dataclass(frozen=True)
class Acting:
    """The controls first settle in each case with no plan, and every plan starts from there.

    It has no cases where they are held, or where our own flow runs none of them.
    """

    by_case: Mapping[Case, Controlled] = field(default_factory=dict)
    by_hours: dict[tuple[Controller, bytes], Start] = field(default_factory=dict)

    @property
    def has_steps(self) -> bool:
        """True where a flow jumps with a plan's sizes."""
        return any(one.start and one.start.mode == STEPPING for one in self.by_case.values())

    def stepping(self) -> "Acting":
        started = {
            case: one._replace(start=with_no_plan(one.controller, one.demand))
            for case, one in self.by_case.items()
        }
        return replace(self, by_case=started)

    def anchored(self, batch_of: Callable[[Case], Batch], mode: int) -> "Acting":
        """`FROZEN` or `IDEAL` controls, which give the same flow as the true ones at this plan."""
        anchored = dict(self.by_case)
        for case, (controller, demand, start) in self.by_case.items():
            if start:
                plan = batch_of(case)
                positions = np.nan_to_num(positions_of(controller.settle(plan, demand, start)))
                start = Start(FROZEN, positions)
                if mode == IDEAL and controller.regulator_count:
                    start = controller.ideal(plan, demand, positions)
                anchored[case] = Controlled(controller, demand, start)
        return replace(self, by_case=anchored)

    def start_in(self, case: Case, levels: Floats) -> Start | None:
        """At other `levels` of its load, the controls first settle there."""
        one = self.by_case.get(case)
        if one and one.start and one.start.mode == STEPPING and len(levels):
            return with_no_plan(one.controller, one.demand, levels)
        return one.start if one else None

    def start_in_hours(self, case: Case, demand: Demand, levels: Floats) -> Start | None:
        """Each hour settles alone. It is kept, as every plan's year needs it."""
        if case not in self.by_case:
            return None
        key = self.by_case[case].controller, levels.tobytes()
        if key not in self.by_hours:
            self.by_hours[key] = with_no_plan(key[0], demand, levels)
        own = self.by_case[case].start
        return self.by_hours[key]._replace(mode=FROZEN if own and own.mode == FROZEN else STEPPING)

    def steps_in(self, solutions: Sequence[Solution]) -> Floats:
        """(rows, plans): each solution's taps and capacitors' steps, and whether they hunt."""
        count = min((len(one.controller.elements) for one in self.by_case.values()), default=0)
        rows = [
            row
            for positions in map(positions_of, solutions)
            for row in (positions[POSITION::CONTROL_ROWS][:count].round(9), positions[-1:])
        ]
        return np.vstack(rows)

    def settings_in(self, case: Case, solution: Solution) -> tuple[Setting, ...]:
        """Of the first plan. Empty where the solution was not settled here."""
        positions = positions_of(solution)
        return self.by_case[case].controller.settings(positions[:, 0]) if len(positions) else ()

    def voltage_bands(self, case: Case, solution: Solution) -> list[VoltageBand]:
        is_settled = len(positions_of(solution)) > 0
        return self.by_case[case].controller.voltage_bands(solution) if is_settled else []
