"""Which column of a profile each load and generator follows.

A column takes the role that the study gives it, else that of its heading, and no second one.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from feederplan.base.errors import ProfileError, near_miss, some_of
from feederplan.formats.profile_headings import Clue, folded, kind_named, name_and_unit
from feederplan.formats.profiles import Profile, Series, profiles
from feederplan.network.feeder import Feeder
from feederplan.powerflow.model import DemandItem

USUAL_PROFILE = "simbench"
_BUNDLED = profiles()
_WHO = {True: "loads", False: "existing generators"}
_FLAGS = {True: "--load-column", False: "--generation-column"}


class NamedColumns(NamedTuple):
    """The columns that a study names for its loads, or for its existing generators."""

    of_all: str | None
    by_bus: Mapping[str, str]
    by_class: Mapping[str, str]


class Roles:
    """Each answer is a key of the profile's series. Asking is what gives a column its role."""

    def __init__(
        self,
        profile: Profile,
        feeder: Feeder,
        loads: NamedColumns,
        generators: NamedColumns,
        resources: Sequence[str],
        classes: Collection[str],
    ) -> None:
        self._profile, self._series = profile, profile.series
        self._columns = [key for key, one in self._series.items() if not one.is_shape]
        self._by_name: dict[str, list[str]] = {}
        for key in self._columns:
            self._by_name.setdefault(name_and_unit(self._series[key].heading)[0], []).append(key)
        self._followers: dict[str, dict[str, None]] = {}
        self._given: set[str] = set()
        self._has_steady_loads = False
        self._places = {folded(name) for name in (*feeder.buses, *classes)} - {""}
        self._unknown_classes = _unknown_classes(loads.by_class, classes, feeder.name)
        self._given_to_loads: set[str] = set()
        self._names = {True: self._as_keys(loads, feeder, _FLAGS[True])}
        self._given_to_loads = set(self._given)
        self._names[False] = self._as_keys(generators, feeder, _FLAGS[False])
        self._resources = {name: self._given_as(name, "--resource") for name in resources}

    def of_resource(self, name: str) -> str:
        return self._followed(self._resources[name], "new generators") or ""

    def named_for(self, item: DemandItem, is_load: bool) -> str | None:
        """By its bus, by its class, or by what the study names for all."""
        names, bus, load_class = self._names[is_load], folded(item.bus), folded(item.load_class)
        own = (f"bus {bus}", f"load {bus}", bus) if is_load else (f"generation {bus}",)
        if key := names.by_bus.get(item.bus) or self._headed(own):
            return self._followed(key, f"the {_WHO[is_load]} at bus {item.bus}")
        of_class = (f"class {load_class}", load_class * (not load_class.isdigit())) * is_load
        if key := self._names[True].by_class.get(load_class) or self._headed(of_class):
            return self._followed(key, f"the {_WHO[is_load]} of class {item.load_class}")
        return self._followed(names.of_all, f"the {_WHO[is_load]}")

    def usual_for(self, item: DemandItem, is_load: bool) -> str | None:
        """By the headings alone."""
        if is_load:
            self._has_steady_loads |= self._usual_load is None
            return self._followed(self._usual_load, "the loads")
        keys = self._by_name.get("generation", [])
        if not keys and item.load_class == "pvsystem":
            keys = [k for k in self._columns if self._series[k].meaning == ("solar", Clue.NAME)]
        key = self._one_of(keys, "existing generation", _FLAGS[False])
        return self._followed(key, "the existing generators")

    def notes(self) -> Iterator[str]:
        yield from self._unknown_classes
        if all(self._series[key].file in _BUNDLED for key in self._columns):
            return
        roles = []
        for key, followers in self._followers.items():
            one = self._series[key]
            if not one.is_shape:
                said = f"{one.file}: {some_of(followers)} follow {one.title}. {one.taken_as}"
                roles.append(said.strip())
        by_bus = [role for role in roles if " at bus " in role]
        yield from (role for role in roles if len(by_bus) <= 8 or role not in by_bus)
        if len(by_bus) > 8:
            yield f"{by_bus[0]} Other buses likewise follow {len(by_bus) - 1:,} more columns."
        idle = [key for key in self._columns if key not in self._followers]
        for file in dict.fromkeys(self._series[key].file for key in idle):
            titles = [one.title for key in idle if (one := self._series[key]).file == file]
            if file not in _BUNDLED:
                yield f"{file}: nothing follows {some_of(titles)}."
        if self._has_steady_loads:
            others = " other" * any("loads" in role for role in roles)
            could = [key for key in idle if self._series[key].meaning.clue == Clue.GUESS]
            advice = (
                could
                and f' To give them one, name it, as in --load-column "{self._label(could[0])}".'
            )
            yield f"With no column of their own, the{others} loads stay as stated.{advice or ''}"

    def _as_keys(self, names: NamedColumns, feeder: Feeder, flag: str) -> NamedColumns:
        by_bus = {
            feeder.buses[feeder.position(bus)]: self._given_as(name, f"for bus {bus}")
            for bus, name in names.by_bus.items()
        }
        by_class = {
            folded(load_class): self._given_as(name, f"for class {load_class}")
            for load_class, name in names.by_class.items()
        }
        return NamedColumns(names.of_all and self._given_as(names.of_all, flag), by_bus, by_class)

    def _followed(self, key: str | None, who: str) -> str | None:
        if key:
            self._followers.setdefault(key, {})[who] = None
        return key

    def _headed(self, names: Iterable[str]) -> str | None:
        """A bus or a class may itself be called load or solar, and does not take that column."""
        for name in filter(None, names):
            keys = [k for k in self._by_name.get(name, ()) if k not in self._resources.values()]
            if keys and not kind_named(name):
                return self._one_of(keys, f'"{name}"', None)
        return None

    @cached_property
    def _usual_load(self) -> str | None:
        def is_free(key: str) -> bool:
            one = self._series[key]
            name = name_and_unit(one.heading)[0]
            is_of_a_place = name.removeprefix("load ") in self._places
            return one.meaning == ("load", Clue.NAME) or not (key in self._given or is_of_a_place)

        if keys := self._surest("load", filter(is_free, self._columns)):
            return self._one_of(keys, "the load", _FLAGS[True])
        powers = [
            k for k in self._columns if self._series[k].meaning.kind not in ("other", "price")
        ]
        is_alone = len(powers) == 1 and not self._series[powers[0]].meaning.kind
        return powers[0] if is_alone and is_free(powers[0]) else None

    def _surest(self, kind: str, keys: Iterable[str]) -> list[str]:
        """The user's own come before a bundled year's."""
        meant = {key: one for key in keys if (one := self._series[key]).meaning.kind == kind}
        ranks = {key: (one.file in _BUNDLED, one.meaning.clue) for key, one in meant.items()}
        return [key for key, rank in ranks.items() if rank == min(ranks.values())]

    def _given_as(self, name: str, where: str) -> str:
        key = self._one_of(self._called(name), f'"{name}"', where)
        if key is None:
            raise ProfileError(self._lacks(name, where))
        if _is_wind_speed(one := self._series[key]):
            raise ProfileError(
                f"{one.file}: {one.title} is a speed, not a power. Give a profile of the turbine's "
                "output, such as renewables.ninja makes."
            )
        self._given.add(key)
        return key

    def _called(self, name: str) -> list[str]:
        """By heading, with or without its unit or its file; else by meaning, as pv is solar."""
        words = folded(name)

        def spellings(key: str) -> list[set[str]]:
            one = self._series[key]
            if one.is_shape:
                return [{folded(key)}] * 3
            whole, bare, file = folded(one.heading), name_and_unit(one.heading)[0], folded(one.file)
            is_chief = one.meaning.kind not in ("other", "price")
            return [
                {whole, f"{file}: {whole}".strip()},
                {bare, f"{file}: {bare}"},
                {file * is_chief},
            ]

        def among(keys: Sequence[str]) -> list[str]:
            spelt = {key: spellings(key) for key in keys}
            tiers = ([key for key in keys if words in spelt[key][tier]] for tier in range(3))
            by_meaning = self._surest(kind_named(words) or "none", keys)
            return next(filter(None, tiers), None) or [
                key
                for key in by_meaning
                if key not in self._given_to_loads
                or self._series[key].meaning.clue < Clue.FILE_NAME
            ]

        own = [key for key, one in self._series.items() if one.file not in _BUNDLED]
        return among(own) or among(list(self._series))

    def _one_of(self, keys: Sequence[str], what: str, where: str | None) -> str | None:
        keys = [key for key in keys if self._series[key].file not in _BUNDLED] or keys
        first = self._series[keys[0]].values if keys else None
        if all((self._series[key].values == first).all() for key in keys):
            return keys[0] if keys else None
        labels = [f'"{self._label(key)}"' for key in keys]
        remedy = "Rename one" if where is None else f"Name one, as in {_naming(where, labels[0])}"
        raise ProfileError(f"{some_of(labels)} may each be {what}. {remedy}.")

    def _label(self, key: str) -> str:
        """What names this column and no other."""
        one = self._series[key]
        is_enough = one.heading and self._called(one.heading) == [key]
        return key if one.is_shape else one.heading if is_enough else f"{one.file}: {one.heading}"

    def _lacks(self, name: str, where: str) -> str:
        usable = [
            k for k, one in self._series.items() if one.meaning.kind not in ("other", "price")
        ]
        bare = {key: name_and_unit(self._series[key].heading)[0] for key in usable[:100]}
        labels = [name if self._called(name) == [k] else self._label(k) for k, name in bare.items()]
        has = some_of(self._series[key].title for key in self._columns) or some_of(self._series)
        unsure = [key for key in usable if self._series[key].meaning.kind in ("", "generation")]
        remedy = near_miss(name, labels) or " Add it."
        can_join = self._profile.start is not None or self._profile.span_h == 8760
        if kind_named(folded(name)) in ("solar", "wind") and can_join:
            remedy = f" Add it, or add --profile {USUAL_PROFILE}."
        if unsure and "Did you mean" not in remedy:
            remedy += f" Or name one, as in {_naming(where, _quoted(self._label(unsure[0])))}."
        return f'The profile ({self._profile.name}) has no column "{name}". It has {has}.{remedy}'


def _quoted(text: str) -> str:
    return f'"{text}"'


def _naming(where: str, label: str) -> str:
    return f"{where} {label}" if where.startswith("--") else f"{label} {where}"


def _is_wind_speed(series: Series) -> bool:
    words = folded(series.heading)
    return "wind speed" in words or words.endswith("m/s") or words == "ws10m"


def _unknown_classes(named: Iterable[str], classes: Collection[str], feeder: str) -> list[str]:
    """A study may serve several feeders, so only what looks like a slip stops it."""
    known, notes = {folded(name) for name in classes}, []
    for name in (name for name in named if folded(name) not in known):
        said = f'load_by_class names "{name}", and no load of {feeder} is of that class.'
        if hint := near_miss(name, filter(None, classes)):
            raise ProfileError(said + hint)
        notes.append(said)
    return notes
