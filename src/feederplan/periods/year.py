"""A study's year: in each hour, the multiplier of every load and the output of every resource."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from feederplan.base.arrays import Floats, Ints
from feederplan.base.errors import ProfileError, near_miss, some_of
from feederplan.base.settings import OneOrMany, Settings
from feederplan.formats.opendss.shapes import model_profile, shape_series
from feederplan.formats.profiles import Profile, Series, read_profile, series_name
from feederplan.formats.timestamps import shown
from feederplan.network.feeder import Feeder
from feederplan.network.grid import STEADY, Demand
from feederplan.powerflow.model import DemandItem, Model

USUAL_PROFILE = "simbench"
FOLLOWS_LOAD, CONSTANT = "dispatchable", "constant"
_LARGEST_MULTIPLIER, _LARGEST_SHARE = 3.0, 1.5  # larger figures with no unit are not per unit


class Year(Settings):
    """`profiles` are files, a bundled year, or "model" for an OpenDSS model's own load shapes.

    The other keys name their columns, where those are not load, bus 7, and the name of a class.
    """

    profiles: Annotated[tuple[str, ...], OneOrMany, Field(min_length=1)] = ("simbench",)
    load: str | None = None
    load_by_class: dict[str, str] = Field(default_factory=dict)
    load_by_bus: dict[str, str] = Field(default_factory=dict)
    generation: str | None = None
    generation_by_bus: dict[str, str] = Field(default_factory=dict)
    dates: Literal["dmy", "mdy"] | None = None
    fill_gaps: bool = False
    representative_hours: Annotated[int, Field(ge=1, le=1000)] | None = None


@dataclass(frozen=True, eq=False)
class Hours:
    """`levels` has a row for each step, and the columns that a `Demand`'s levels number."""

    name: str
    step_h: float
    levels: Floats
    demand: Demand  # at a level of 1, times `load_scale`
    load_scale: float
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
    sources = [
        model_profile(feeder) if name == "model" else read_profile(name, year.dates, year.fill_gaps)
        for name in year.profiles
    ]
    builder = _Builder(feeder, year, _merged(sources))
    loads, generators = model.demand_items()
    demand, count = model.demand.scaled(load_scale, 1.0), len(model.demand_bus)
    load_level, load_kw = builder.assign(loads, count, is_load=True)
    generation_level, generation_kw = builder.assign(generators, count, is_load=False)
    outputs = {FOLLOWS_LOAD: np.clip(load_kw / max(load_kw.max(), 1e-300), 0.0, 1.0)}
    outputs[CONSTANT] = np.ones(len(load_kw))
    outputs |= {name: builder.output(name) for name in resources if name not in outputs}
    return Hours(
        name=builder.profile.name,
        step_h=builder.profile.step_h,
        levels=np.column_stack(builder.levels),
        demand=demand._replace(load_level=load_level, generation_level=generation_level),
        load_scale=load_scale,
        load_kw=load_kw,
        generation_kw=generation_kw,
        outputs=outputs,
        minutes=builder.profile.minutes,
        notes=tuple(builder.notes()),
    )


def _merged(sources: Sequence[Profile]) -> Profile:
    """In the first one's steps, or the finest. Of two series with one name, the first counts."""
    first, step_h = sources[0], min(source.step_h for source in sources)
    spans = [len(next(iter(source.series.values())).values) * source.step_h for source in sources]
    repeats = [source.step_h / step_h for source in sources]
    if np.ptp(spans) > 1e-6 or np.abs(np.round(repeats) - repeats).max() > 1e-6:
        said = some_of(f"{s.name} {span:,g} hours" for s, span in zip(sources, spans, strict=True))
        raise ProfileError(f"The profiles cover different periods: {said}. Give them the same.")
    series = {
        name: one._replace(values=np.repeat(one.values, round(times)))
        for source, times in reversed(list(zip(sources, repeats, strict=True)))
        for name, one in source.series.items()
    }
    dated = (s.minutes for s in sources if s.minutes is not None and s.step_h == step_h)
    return replace(
        first,
        name=" and ".join(source.name for source in sources),
        step_h=step_h,
        series=series,
        minutes=next(dated, None),
        notes=tuple(note for source in sources for note in source.notes),
    )


class _Builder:
    def __init__(self, feeder: Feeder, year: Year, profile: Profile) -> None:
        self._feeder, self._year, self.profile = feeder, year, profile
        self._series = dict(profile.series)
        self._plain = [name for name in self._series if not name.startswith(shape_series(""))]
        self._has_shapes = len(self._plain) < len(self._series)
        steps = len(next(iter(self._series.values())).values)
        self.levels = [np.ones(steps)] * (STEADY + 1)
        self._said: dict[str, None] = {}
        self._used: set[str] = set()
        self._by_bus = [
            {feeder.buses[feeder.position(bus)]: name for bus, name in table.items()}
            for table in (year.generation_by_bus, year.load_by_bus)
        ]

    def notes(self) -> Iterator[str]:
        yield from (*self.profile.notes, *self._said)
        unused = [name for name in self._plain if name not in {*self._used, "solar", "wind"}]
        if unused and not self._has_shapes:
            yield f"{self.profile.name}: nothing follows the columns {some_of(unused)}."

    def _named(self, name: str, remedy: str) -> Series:
        if (key := series_name(name)) not in self._series and name not in self._series:
            raise ProfileError(
                f'The profile ({self.profile.name}) has no column "{name}".'
                f"{near_miss(name, self._plain)} It has {some_of(self._series)}. {remedy}"
            )
        key = name if name in self._series else key
        self._used.add(key)
        return self._series[key]

    def output(self, resource: str) -> Floats:
        values, unit = self._named(resource, f"Add it, or add --profile {USUAL_PROFILE}.")
        if unit == "kW" or (unit == "none" and values.max() > _LARGEST_SHARE):
            self._said[f'"{resource}" is taken as a share of its peak, {values.max():,.6g}.'] = None
            values = values / values.max()
        if not values.max() > 0:
            raise ProfileError(
                f'"{resource}" never rises above 0. Give output as positive figures.'
            )
        return np.maximum(values, 0.0)

    def _column(self, item: DemandItem, is_load: bool) -> str | None:
        """None for what stays as it is."""
        year, bus, load_class = self._year, series_name(item.bus), series_name(item.load_class)
        own = (f"bus {bus}", f"load {bus}", bus) if is_load else (f"generation {bus}",)
        of_class = (f"class {load_class}", load_class * (not load_class.isdigit()))
        only = self._plain[0] if len(self._plain) == 1 and is_load else None
        if only and (only in ("solar", "wind") or only.startswith(("bus ", "class "))):
            only = None
        usual = ("load", only) if is_load else ("generation", "solar" * (load_class == "pvsystem"))
        choices = (
            self._by_bus[is_load].get(item.bus),
            *(name for name in own if name in self._plain),
            year.load_by_class.get(item.load_class),
            *(name for name in of_class if is_load and name in self._plain),
            year.load if is_load else year.generation,
            shape_series(item.shape) if item.shape and self._has_shapes else None,
            *(name for name in usual if name in self._plain and not (is_load and self._has_shapes)),
            "load" if is_load and not self._has_shapes else None,
        )
        return next(filter(None, choices), None)

    def assign(self, items: Sequence[DemandItem], count: int, is_load: bool) -> tuple[Ints, Floats]:
        """The column of `levels` for each place in the demand, and the total in each step."""
        columns = [self._column(item, is_load) for item in items]
        stated_kw: dict[str | None, float] = {}
        mixes: dict[int, dict[str | None, float]] = {}
        for item, column in zip(items, columns, strict=True):
            stated_kw[column] = stated_kw.get(column, 0.0) + item.kw
            mix = mixes.setdefault(item.at, {})
            mix[column] = mix.get(column, 0.0) + (abs(item.kw) or 1e-9)
        if None in stated_kw and not is_load:
            self._said["Existing generation with no profile keeps its output all year."] = None
        shares = {
            column: self._multiplier(column, kw, items, is_load) for column, kw in stated_kw.items()
        }
        level, known = np.full(count, STEADY), dict[object, int]()
        for at, mix in mixes.items():
            parts = tuple((column, kw / sum(mix.values())) for column, kw in mix.items())
            if parts not in known:
                known[parts] = len(self.levels)
                self.levels.append(np.sum([shares[column] * w for column, w in parts], axis=0))
            level[at] = known[parts]
        return level, sum((shares[c] * kw for c, kw in stated_kw.items()), 0 * self.levels[0])

    def _multiplier(
        self, column: str | None, kw: float, items: Sequence[DemandItem], is_load: bool
    ) -> Floats:
        if column is None:
            return self.levels[STEADY]
        if not is_load and not column.startswith(shape_series("")):
            return self.output(column)
        values, unit = self._named(column, "Name the one for all loads with --load-column.")
        if unit == "kW" and column.startswith(shape_series("")):
            return values / self._one_owners_kw(column, items)
        if unit == "kW" and kw > 0:
            self._said[
                f'"{column}" peaks at {values.max():,.1f} kW, where the feeder states {kw:,.1f}.'
            ] = None
            return values / kw
        if unit == "kW" or (unit == "none" and np.abs(values).max() > _LARGEST_MULTIPLIER):
            self._said[
                f'"{column}" has no unit, so its peak of {values.max():,.6g} is taken as the '
                "feeder's stated load. If it is in kW, put that in its header."
            ] = None
            return np.asarray(values / np.abs(values).max())
        return values

    def _one_owners_kw(self, column: str, items: Sequence[DemandItem]) -> float:
        """A shape in kW gives each of its loads that many, whatever the load states."""
        own = [item for item in items if shape_series(item.shape) == column]
        owners = [item.owner for item in own]
        totals = np.bincount(owners, [item.kw for item in own])[np.unique(owners)]
        if np.ptp(totals) > 1e-9 or not totals[0]:
            raise ProfileError(
                f"{self._feeder.name}: {column} is in kW, and its loads state different kW, or "
                "none. Give them all the same, or set useactual=no."
            )
        return float(totals[0])
