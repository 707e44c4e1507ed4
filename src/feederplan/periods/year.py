"""A study's year: in each hour, the multiplier of every load and the output of every resource."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import ProfileError
from feederplan.base.settings import OneOrMany, Settings
from feederplan.formats.opendss.shapes import model_profile
from feederplan.formats.profiles import Profile, read_profile
from feederplan.formats.timestamps import shown
from feederplan.network.grid import STEADY, Demand
from feederplan.periods.joining import joined
from feederplan.periods.roles import NamedColumns, Roles
from feederplan.powerflow.model import DemandItem, Model

FOLLOWS_LOAD, CONSTANT = "dispatchable", "constant"
_LARGEST_MULTIPLIER, _LARGEST_SHARE = 3.0, 1.5  # larger figures with no unit are not per unit


class Year(Settings):
    """`profiles` are files, a bundled year, or "model" for an OpenDSS model's own load shapes.

    The other keys name their columns, where those are not load, bus 7, and the name of a class.
    `utc_offset_h` is that of the standard time of stamps that state none, to join them with UTC.
    """

    profiles: Annotated[tuple[str, ...], OneOrMany, Field(min_length=1)] = ("simbench",)
    load: str | None = None
    load_by_class: dict[str, str] = Field(default_factory=dict)
    load_by_bus: dict[str, str] = Field(default_factory=dict)
    generation: str | None = None
    generation_by_bus: dict[str, str] = Field(default_factory=dict)
    dates: Literal["dmy", "mdy"] | None = None
    fill_gaps: bool = False
    utc_offset_h: Annotated[float, Field(ge=-12, le=14)] | None = None
    representative_hours: Annotated[int, Field(ge=1, le=1000)] | None = None


@dataclass(frozen=True, eq=False)
class Hours:
    """`levels` has a row for each step, and the columns that a `Demand`'s levels number."""

    name: str
    step_h: float
    levels: Floats
    demand: Demand  # at a level of 1, times `load_scales`
    load_scales: Floats  # the study's, by row
    load_kw: Floats  # at 1 p.u., before the study's own scale
    generation_kw: Floats  # of what is already there
    outputs: dict[str, Floats]  # by resource: the share of its size that a new unit makes
    minutes: Ints | None
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.levels)

    def label(self, step: int) -> str:
        if self.minutes is None:
            day, minute = divmod(round(step * self.step_h * 60), 1440)
            return f"day {day + 1} {minute // 60:02}:{minute % 60:02}"
        is_again = bool((self.minutes[max(0, step - 61) : step] == self.minutes[step]).any())
        return shown(self.minutes[step]) + " (again)" * is_again


def hours_of(model: Model, year: Year, load_scale: float, resources: Sequence[str]) -> Hours:
    feeder = model.feeder
    own, shapes = model_profile(feeder) if "model" in year.profiles else (None, {})
    sources = [
        own if own and name == "model" else read_profile(name, year.dates, year.fill_gaps)
        for name in year.profiles
    ]
    profile = joined(sources, year.utc_offset_h)
    loads, generators = model.demand_items()
    resources = [name for name in resources if name not in (FOLLOWS_LOAD, CONSTANT)]
    roles = Roles(
        profile,
        feeder,
        NamedColumns(year.load, year.load_by_bus, year.load_by_class),
        NamedColumns(year.generation, year.generation_by_bus, {}),
        resources,
        {item.load_class for item in (*loads, *generators)},
    )
    builder = _Builder(profile, roles, shapes)
    count = len(model.demand_bus)
    load_scales = model.multipliers(np.full(count, load_scale), np.ones(count))[0]
    demand = model.demand.scaled(load_scales, 1.0)
    load_level, load_kw = builder.assign(loads, count, is_load=True)
    generation_level, generation_kw = builder.assign(generators, count, is_load=False)
    outputs = {FOLLOWS_LOAD: np.clip(load_kw / max(load_kw.max(), 1e-300), 0.0, 1.0)}
    outputs[CONSTANT] = np.ones(len(load_kw))
    outputs |= {name: builder.output(roles.of_resource(name)) for name in resources}
    return Hours(
        name=builder.profile.name,
        step_h=builder.profile.step_h,
        levels=np.column_stack(builder.levels),
        demand=demand._replace(load_level=load_level, generation_level=generation_level),
        load_scales=load_scales,
        load_kw=load_kw,
        generation_kw=generation_kw,
        outputs=outputs,
        minutes=builder.profile.minutes,
        notes=tuple(builder.notes()),
    )


class _Builder:
    """`shapes` gives the series of each row of the demand that has a shape of its own."""

    def __init__(self, profile: Profile, roles: Roles, shapes: Mapping[int, str]) -> None:
        self.profile, self._roles, self._shapes = profile, roles, shapes
        self._series = dict(profile.series)
        self._has_shapes = any(one.is_shape for one in self._series.values())
        steps = len(next(iter(self._series.values())).values)
        self.levels = [np.ones(steps)] * (STEADY + 1)
        self._said: dict[str, None] = {}

    def notes(self) -> Iterator[str]:
        yield from (*self.profile.notes, *self._roles.notes(), *self._said)

    def output(self, column: str) -> Floats:
        series = self._series[column]
        values, unit = series.values, series.unit
        if not values.any():
            raise ProfileError(
                f"{series.file}: {series.title} never rises above 0 in this period. Give a "
                "profile in which it does."
            )
        if values.max() < -values.min():
            raise ProfileError(
                f"{series.file}: {series.title} is mostly below 0. Give output as positive figures."
            )
        if unit == "kW" or (unit == "none" and values.max() > _LARGEST_SHARE):
            self._said[f"{series.title} is taken as a share of its peak, {values.max():,.6g}."] = (
                None
            )
            values = values / values.max()
        return np.maximum(values, 0.0)

    def _column(self, item: DemandItem, is_load: bool) -> str | None:
        """None for what stays as it is."""
        if not item.is_fixed and (named := self._roles.named_for(item, is_load)):
            return named
        if item.is_fixed or item.at in self._shapes:
            return self._shapes.get(item.at)
        return None if is_load and self._has_shapes else self._roles.usual_for(item, is_load)

    def assign(self, items: Sequence[DemandItem], count: int, is_load: bool) -> tuple[Ints, Floats]:
        """The column of `levels` for each place in the demand, and the total in each step."""
        # Of what is fixed and has no shape, only a battery that runs is worth a word.
        items = [
            i
            for i in items
            if not i.is_fixed or i.at in self._shapes or (i.kw > 1e-6 and not is_load)
        ]
        columns = [self._column(item, is_load) for item in items]
        stated_kw: dict[str | None, float] = {}
        mixes: dict[int, dict[str | None, float]] = {}
        for item, column in zip(items, columns, strict=True):
            stated_kw[column] = stated_kw.get(column, 0.0) + item.kw
            mix = mixes.setdefault(item.at, {})
            mix[column] = mix.get(column, 0.0) + (abs(item.kw) or 1e-9)
        if None in stated_kw and not is_load:
            self._said["Existing generation with no profile keeps its output all year."] = None
        shares = {column: self._multiplier(column, kw, is_load) for column, kw in stated_kw.items()}
        level, known = np.full(count, STEADY), dict[object, int]()
        for at, mix in mixes.items():
            parts = tuple((column, kw / sum(mix.values())) for column, kw in mix.items())
            if parts not in known:
                known[parts] = len(self.levels)
                self.levels.append(np.sum([shares[column] * w for column, w in parts], axis=0))
            level[at] = known[parts]
        return level, sum((shares[c] * kw for c, kw in stated_kw.items()), 0 * self.levels[0])

    def _multiplier(self, column: str | None, kw: float, is_load: bool) -> Floats:
        if column is None:
            return self.levels[STEADY]
        if (series := self._series[column]).is_shape:
            return series.values
        if not is_load:
            return self.output(column)
        values, unit = series.values, series.unit
        if unit == "kW" and kw > 0:
            self._said[
                f"{series.title} peaks at {values.max():,.1f} kW, where the feeder states "
                f"{kw:,.1f}."
            ] = None
            return values / kw
        if unit == "kW" or (unit == "none" and np.abs(values).max() > _LARGEST_MULTIPLIER):
            self._said[
                f"{series.title} has no unit, so its peak of {values.max():,.6g} is taken as the "
                "feeder's stated load. If it is in kW, put that in its header."
            ] = None
            return np.asarray(values / np.abs(values).max())
        return values
