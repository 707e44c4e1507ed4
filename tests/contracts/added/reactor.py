"""A new device: a shunt reactor, which holds down the voltage at light load."""

from dataclasses import replace

from feederplan.devices.device import DEVICES, Device
from feederplan.devices.group import sized_group
from feederplan.devices.settings import ReactiveDevices


class Reactors(ReactiveDevices):
    """Rated at 1 p.u."""


class Reactor(Device):
    name = noun = "reactor"
    study_key, settings = "reactors", Reactors
    example_costs = {"reactor": {"capital_per_kvar": 25}}

    def group(self, spec, periods):
        group = sized_group(self.name, spec, periods)
        return replace(group, acts_as="shunt", effect=group.effect * -1j)

    def acts_as(self, unit):
        return "shunt"


DEVICES.add(Reactor())
