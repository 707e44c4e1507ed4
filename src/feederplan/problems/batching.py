"""Turns plans into a batch, or into plain elements. Nothing else does."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Ints
from feederplan.devices.device import DEVICES, Unit
from feederplan.devices.group import Action, Conduct
from feederplan.network.elements import Injection, NewTap
from feederplan.network.snapshot import Snapshot
from feederplan.periods.periods import Case
from feederplan.powerflow.batch import Batch
from feederplan.powerflow.model import Model


class Outputs(NamedTuple):
    """What some devices of one kind do in each of some plans."""

    conduct: Conduct
    sites: Ints  # (plans, devices)
    values: Complexes  # kW + j kvar before the case's share is taken, or a tap's gain


def batch_of(model: Model, case: Case | None, outputs: Iterable[Outputs], plans: int) -> Batch:
    """With no `case`, the shares are already taken."""
    sites: dict[Action, list[Ints]] = {}
    values: dict[Action, list[Complexes]] = {}
    roles: list[int] = []
    for conduct, where, own in outputs:
        device = DEVICES[conduct.kind]
        if case and not case.is_at_full_output:
            own = own * device.share(case, conduct.resource, where)
        if conduct.acts_as == "power":
            roles += [device.role(model, conduct.spectrum)] * where.shape[1]
        sites.setdefault(conduct.acts_as, []).append(where)
        values.setdefault(conduct.acts_as, []).append(own)

    def joined(action: Action) -> tuple[Ints, Complexes]:
        if len(sites[action]) == 1:
            return sites[action][0].copy(), values[action][0]
        return np.ascontiguousarray(np.hstack(sites[action])), np.hstack(values[action])

    if "power" in sites:
        buses, power = joined("power")
        batch = Batch(buses, power.real.copy(), power.imag.copy(), roles=np.array(roles, np.int64))
    else:
        batch = Batch.unchanged(plans)
    if "shunt" in sites:
        buses, power = joined("shunt")
        batch = batch._replace(shunt_buses=buses, shunt_kvar=power.imag.copy())
    if "tap" in sites:
        branches, gains = joined("tap")
        ends = 2 * model.grid.line_of_branch[branches]
        batch = batch._replace(tap_ends=ends, tap_gains=gains.real.copy())
    return batch


def plan_batch(model: Model, case: Case, units: Sequence[Unit], rows: int = 1) -> Batch:
    """One plan, so many times."""

    def outputs(unit: Unit) -> Outputs:
        device = DEVICES[unit.kind]
        acts_as, resource = device.acts_as(unit), unit.resource
        how = Conduct(kind=unit.kind, acts_as=acts_as, spectrum=unit.spectrum, resource=resource)
        site, value = device.site(unit, model), device.output(unit, case)
        return Outputs(how, np.full((rows, 1), site), np.full((rows, 1), value))

    return batch_of(model, case, map(outputs, units), rows)


def snapshot_of(model: Model, case: Case, units: Sequence[Unit], growth: float = 1.0) -> Snapshot:
    elements = [DEVICES[unit.kind].element(unit, case, model) for unit in units]
    return Snapshot(
        model.feeder,
        load=model.multipliers(np.full(len(case.load), growth), case.existing)[0] * case.load,
        existing=case.existing,
        name=case.name,
        load_shares=model.options.load_shares,
        injections=tuple(one for one in elements if isinstance(one, Injection)),
        taps=tuple(one for one in elements if isinstance(one, NewTap)),
        controls_act=model.controls_act,
    )
