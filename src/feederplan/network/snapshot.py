"""A feeder at one operating point, with a plan as plain elements. Writers see nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.network.controls import Setting
from feederplan.network.elements import ExistingGenerator, Injection, NewTap, Shunt
from feederplan.network.feeder import Feeder
from feederplan.network.grid import grid_of
from feederplan.network.lines import with_gain


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`load` and `existing` multiply each load and generator, and `load_shares` replace theirs."""

    feeder: Feeder
    load: Floats = field(default_factory=lambda: np.ones(1))
    existing: Floats = field(default_factory=lambda: np.ones(1))
    name: str = ""  # of the scenario
    load_shares: Mapping[str, float] = field(default_factory=dict)
    injections: tuple[Injection, ...] = ()
    taps: tuple[NewTap, ...] = ()
    controls_act: bool = False
    settings: tuple[Setting, ...] = ()  # where its own controls settle, if they act

    def built_in(self) -> Feeder:
        """A balanced feeder that holds all of this."""
        feeder, grid = self.feeder, grid_of(self.feeder)
        load, made, branches = float(self.load[0]), float(self.existing[0]), list(feeder.branches)
        for row, gain in self.taps:
            is_at_to_bus = bool(grid.turned[grid.line_of_branch[row]])
            branches[row] = with_gain(feeder, branches[row], gain, is_at_to_bus)
        for own, now in zip(getattr(feeder, "tap_changers", ()), self.settings, strict=False):
            gain = own.tap / now.value
            branches[own.branch] = with_gain(feeder, branches[own.branch], gain, own.is_at_to_bus)
        loads = tuple(_scaled(one, load, **self.load_shares) for one in feeder.loads)
        generators = [_scaled(unit, made) for unit in feeder.generators]
        shunts = list(feeder.shunts)
        for new in self.injections:
            if new.is_shunt:
                shunts.append(Shunt(bus=new.bus, q_kvar=new.q_kvar))
            else:
                generators.append(ExistingGenerator(bus=new.bus, p_kw=new.p_kw, q_kvar=new.q_kvar))
        parts: dict[str, Any] = {"generators": generators, "shunts": shunts, "branches": branches}
        return replace(feeder, loads=loads, **parts)


def _scaled(element: Any, times: float, **changes: float) -> Any:
    return replace(element, p_kw=element.p_kw * times, q_kvar=element.q_kvar * times, **changes)
