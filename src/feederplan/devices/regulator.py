"""New tap changers."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from feederplan.base.arrays import Bools, Complexes
from feederplan.base.errors import StudyError, is_number
from feederplan.base.settings import Ratio, check_order
from feederplan.devices.device import Device, Range, Unit
from feederplan.devices.group import DIGITS, Action, Group, at_sites
from feederplan.devices.settings import Costs, GroupSettings
from feederplan.network.lines import lines_between, one_line_between
from feederplan.periods.periods import Case, Periods
from feederplan.powerflow.model import Ability, Model
from feederplan.powerflow.quantity import along_feeder


class Regulators(GroupSettings):
    """Ideal tap changers at the sending end of a branch. A ratio above 1 raises the voltage."""

    min_ratio: Ratio = 0.9
    max_ratio: Ratio = 1.1
    ratio_step: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    branches: tuple[tuple[str, str], ...] | None = None
    forbidden_branches: tuple[tuple[str, str], ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_order(self, "min_ratio", "max_ratio")
        return self


class NewRegulator(Device):
    name, noun, study_key = "regulator", "tap changer", "regulators"
    settings, costs, example_costs = Regulators, Costs, {"regulator": {"capital_each": 60_000}}
    unused_keys = ("phase", "q_kvar", "rating_kvar", "q_kvar_by_scenario", "spectrum", "resource")

    def refusal(self, model: Model) -> str | None:
        return model.refusal(Ability.RETUNING, "A new tap changer")

    def group(self, spec: Regulators, periods: Periods) -> Group:
        ratios = np.array([spec.min_ratio, spec.max_ratio])
        if spec.ratio_step:
            first, last = (ratios - 1) / spec.ratio_step
            steps = np.arange(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)
            if not len(ratios := 1 + spec.ratio_step * steps):
                raise StudyError(
                    "No step from a ratio of 1 lies within min_ratio and max_ratio. Widen them, "
                    "or leave out ratio_step."
                )
        return Group(
            **at_sites(self.name, spec, _allowed_branches(spec, periods.model)),
            acts_as="tap",
            lower=np.log(ratios[:1]),
            upper=np.log(ratios[-1:]),
            effect=np.ones((len(periods.cases), 1), dtype=complex),
            catalogue=np.log(ratios) if spec.ratio_step else None,
        )

    def unit(self, group: Group, site: int, outputs: Complexes, periods: Periods) -> Unit:
        feeder, grid = periods.model.feeder, periods.model.grid
        line = grid.line_of_branch[site]
        ends = feeder.buses[grid.lines.send[line]], feeder.buses[grid.lines.receive[line]]
        parallel = lines_between(feeder, *ends)
        circuit = parallel.index(line) + 1 if len(parallel) > 1 else None
        ratio = round(math.exp(outputs[0].real), DIGITS)
        return Unit(kind=self.name, from_bus=ends[0], bus=ends[1], circuit=circuit, ratio=ratio)

    def faults(self, unit: Unit) -> Iterator[str]:
        yield from super().faults(unit)
        is_ratio = unit.ratio is not None and is_number(unit.ratio) and 0.5 <= unit.ratio <= 2
        if not is_ratio or unit.from_bus is None:
            yield "needs from_bus, and a ratio between 0.5 and 2."

    def acts_as(self, unit: Unit) -> Action:
        return "tap"

    def site(self, unit: Unit, model: Model) -> int:
        line = one_line_between(model.feeder, str(unit.from_bus), unit.bus, unit.circuit)
        return int(model.grid.branch_of_line[line])

    def output(self, unit: Unit, case: Case) -> complex:
        return complex(unit.ratio or 1.0)

    def size(self, unit: Unit) -> float:
        return 1.0

    def ranges(self, group: Group, unit: Unit) -> Iterator[Range]:
        least, most = math.exp(group.lower[0]), math.exp(group.upper[0])
        yield Range("ratio", unit.ratio or 1.0, least, most, "")


def _allowed_branches(spec: Regulators, model: Model) -> list[int]:
    def marked(branches: Sequence[tuple[str, str]]) -> Bools:
        lines = [line for ends in branches for line in lines_between(model.feeder, *ends)]
        return np.isin(np.arange(grid.line_count), lines)

    grid = model.grid
    allowed = ~marked(spec.forbidden_branches)
    allowed &= spec.branches is None or marked(spec.branches)
    allowed &= model.zone is None or model.zone[grid.lines.receive]
    return list(grid.branch_of_line[along_feeder(grid, grid.lines.receive, allowed)].tolist())
