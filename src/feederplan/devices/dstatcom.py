"""DSTATCOMs. In a year, one is set for the peak load, and its kvar follows the load."""

from dataclasses import replace

import numpy as np

from feederplan.base.arrays import Complexes, Floats, Ints
from feederplan.devices.device import Device, Unit
from feederplan.devices.group import Group, sized_group
from feederplan.devices.settings import ReactiveDevices
from feederplan.periods.periods import Case, Periods


class Dstatcoms(ReactiveDevices):
    """Each supplies or absorbs up to its rating, set anew for each scenario."""


class Dstatcom(Device):
    name, noun, study_key, settings = "dstatcom", "DSTATCOM", "dstatcoms", Dstatcoms
    example_costs = {"dstatcom": {"capital_per_kvar": 100, "running_per_kvar_year": 2}}

    def group(self, spec: Dstatcoms, periods: Periods) -> Group:
        group, count = sized_group(self.name, spec, periods), len(periods.cases)
        settings = 1 if periods.hours else count
        each, reach = np.eye(settings), np.full(settings, group.upper[0])
        by_case = np.hstack([np.zeros((count, 1)), np.resize(each, (count, settings))])
        return replace(
            group,
            lower=np.append(group.lower, -reach),
            upper=np.append(group.upper, reach),
            effect=by_case * 1j * group.base_kva,
            cone=np.hstack([-np.ones((2 * settings, 1)), np.vstack([each, -each])]),
            has_settings=True,
        )

    def unit(self, group: Group, site: int, outputs: Complexes, periods: Periods) -> Unit:
        q_kvar = [group.tidy(value) for value in outputs.imag]
        largest, names = max(q_kvar, key=abs), [c.name for c in periods.cases if c.step is None]
        return replace(
            super().unit(group, site, outputs, periods),
            q_kvar=largest,
            rating_kvar=group.tidy(group.rating_for(np.array(abs(largest)))),
            q_kvar_by_scenario=dict(zip(names, q_kvar, strict=True)) if len(names) > 1 else None,
        )

    def share(self, case: Case, resource: str | None, sites: Ints) -> Floats | float:
        return case.output(resource)
