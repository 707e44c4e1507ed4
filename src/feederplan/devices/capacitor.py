"""Capacitor banks."""

from dataclasses import replace

from feederplan.base.arrays import Complexes
from feederplan.devices.device import Device, Unit
from feederplan.devices.group import Action, Group, sized_group
from feederplan.devices.settings import ReactiveDevices
from feederplan.periods.periods import Periods
from feederplan.powerflow.batch import CAPACITOR
from feederplan.powerflow.model import Model


class Capacitors(ReactiveDevices):
    """Banks rated at 1 p.u., whose output follows the square of the voltage unless constant."""

    constant_kvar: bool = False


class Capacitor(Device):
    name = noun = "capacitor"
    study_key, settings = "capacitors", Capacitors
    example_costs = {"capacitor": {"capital_per_kvar": 15, "running_per_kvar_year": 0.3}}

    def group(self, spec: Capacitors, periods: Periods) -> Group:
        group = sized_group(self.name, spec, periods)
        return replace(
            group, acts_as="power" if spec.constant_kvar else "shunt", effect=group.effect * 1j
        )

    def unit(self, group: Group, site: int, outputs: Complexes, periods: Periods) -> Unit:
        unit = super().unit(group, site, outputs, periods)
        return replace(unit, constant_kvar=group.acts_as == "power")

    def acts_as(self, unit: Unit) -> Action:
        return "power" if unit.constant_kvar else "shunt"

    def role(self, model: Model, spectrum: str | None) -> int:
        return CAPACITOR
