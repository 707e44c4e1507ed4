"""Least loss from what is already there: generators' powers and voltages, and transformer taps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Literal

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import StudyError
from feederplan.metrics.limits import Check
from feederplan.network.feeder import Feeder
from feederplan.network.lines import branch_of, lines_between, ratios_of, retapped_branches
from feederplan.powerflow.balanced.derived import with_taps
from feederplan.powerflow.batch import RETUNES, Batch
from feederplan.powerflow.quantity import at_buses
from feederplan.problems.posing import held_problem
from feederplan.problems.problem import StudyProblem
from feederplan.problems.scoring import Scorer
from feederplan.problems.vector import Problem
from feederplan.study.study import Study

_LOAD_BUS_RANGE_PU = {"v_min_pu": 0.95, "v_max_pu": 1.05}

ControlName = Literal["p_kw", "q_kvar", "v_pu", "ratio"]


@dataclass(frozen=True, kw_only=True)
class DispatchSetting:
    """One control: what it was, what it should be, and its range."""

    control: ControlName
    place: str
    before: float
    after: float
    least: float
    most: float


def with_dispatch_limits(feeder: Feeder, study: Study) -> StudyProblem:
    """Reactive limits are limits of the problem here, so the flow itself must not enforce them."""
    stated = study.limits.model_fields_set
    defaults = {key: value for key, value in _LOAD_BUS_RANGE_PU.items() if key not in stated}
    limits = study.limits.model_copy(update=defaults)
    if limits.v_min_pu > limits.v_max_pu:
        raise StudyError("dispatch holds 0.95 to 1.05 p.u. by default. Give --v-min and --v-max.")
    study = study.model_copy(update={"limits": limits, "reactive_limits": False})
    problem = held_problem(feeder, study, "dispatch")
    checks = [*(c.without(c.quantity.fixed) for c in problem.checks), *_supply_checks(problem)]
    return replace(problem, checks=[check for check in checks if len(check.places)])


def _supply_checks(problem: StudyProblem) -> Iterator[Check]:
    feeder, held = problem.feeder, problem.grid.held
    ranges = problem.study.dispatch.range_kw
    kw_range = np.array(
        [ranges.get(source.bus, (source.min_kw, source.max_kw)) for source in feeder.sources],
        dtype=float,
    )
    kw = at_buses(feeder, held.bus, attrgetter("supply_kw"), "kW")
    kvar = at_buses(feeder, held.bus, attrgetter("supply_kvar"), "kvar")
    for name, quantity, sign, bound in (
        ("min_kw", kw, -1, kw_range[:, 0]),
        ("max_kw", kw, 1, kw_range[:, 1]),
        ("min_kvar", kvar, -1, held.min_kvar),
        ("max_kvar", kvar, 1, held.max_kvar),
    ):
        places = np.flatnonzero(np.isfinite(bound))
        yield Check.of(
            name, replace(quantity, places=places), sign, bound[places], problem.grid.size_kva
        )


class DispatchProblem(Problem):
    """Its variables are the controls. One setting serves all scenarios."""

    def __init__(self, feeder: Feeder, study: Study) -> None:
        self.problem = with_dispatch_limits(feeder, study)
        found = [*self._powers(), *self._voltages(), *self._taps()]
        if not found:
            raise StudyError(
                f"{feeder.name} has nothing to dispatch. Give its generators gen_min_kw and "
                "gen_max_kw, name taps under [dispatch], or leave out --source-pu."
            )
        # The generator, held bus or line of each control.
        self._targets = np.array([target for target, _ in found])
        self._settings = [setting for _, setting in found]
        self._controls = np.array([setting.control for setting in self._settings])
        lower, upper = np.array([(s.least, s.most) for s in self._settings], dtype=float).T.copy()
        names = [f"{setting.place} {setting.control}" for setting in self._settings]
        self._scorer = Scorer(self.problem, {"loss": 1.0}, ["loss"])
        base_kw = float(self._scorer.score(lambda _: Batch.unchanged())[0][0])
        super().__init__(names, lower, upper, np.zeros(len(names), dtype=bool), ["loss"], base_kw)
        self._before = np.array([setting.before for setting in self._settings])
        self.start = np.clip(self._before, self.lower, self.upper)

    def respond(self, points: Floats) -> tuple[Floats, Floats]:
        """The loss of each point, and its (limits, points) excesses."""
        problem = self.problem
        self.evaluations += len(points)
        solutions = problem.solve(lambda case: self._batch(points, case), problem.limit_detail)
        with np.errstate(all="ignore"):
            return problem.measure("loss", solutions), problem.excesses(solutions)

    def _score(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        return self._scorer.score(lambda case: self._batch(points, case))

    def _decode(self, point: Floats) -> tuple[DispatchSetting, ...]:
        pairs = zip(self._settings, point.tolist(), strict=True)
        return tuple(replace(setting, after=value) for setting, value in pairs)

    def dispatched(self, point: Floats) -> Feeder:
        """The feeder with these settings in it."""
        feeder, held = self.problem.feeder, self.problem.grid.held

        def values(control: ControlName) -> dict[int, float]:
            own = self._controls == control
            return dict(zip(self._targets[own].tolist(), point[own].tolist(), strict=True))

        p_kw, q_kvar = values("p_kw"), values("q_kvar")
        v_pu = {feeder.buses[held.bus[index]]: v for index, v in values("v_pu").items()}
        generators = [
            replace(
                unit,
                p_kw=p_kw.get(index, unit.p_kw),
                q_kvar=q_kvar.get(index, unit.q_kvar),
                v_pu=unit.v_pu and v_pu.get(unit.bus, unit.v_pu),
            )
            for index, unit in enumerate(feeder.generators)
        ]
        return replace(
            feeder,
            generators=tuple(generators),
            sources=tuple(replace(s, v_pu=v_pu.get(s.bus, s.v_pu)) for s in feeder.sources),
            branches=tuple(retapped_branches(feeder, values("ratio"))),
        )

    def _batch(self, points: Floats, case: int) -> Batch:
        feeder, plans = self.problem.feeder, len(points)
        is_p, is_q, is_v, is_tap = (
            self._controls == c for c in ("p_kw", "q_kvar", "v_pu", "ratio")
        )
        is_power = is_p | is_q
        units = [feeder.generators[index] for index in self._targets[is_power]]
        buses = np.array([feeder.position(unit.bus) for unit in units], dtype=np.int64)
        share = self.problem.cases[case].generation[buses]
        change = (points - self._before)[:, is_power] * share
        held_v_pu = np.tile(self.problem.grid.held.v_pu, (plans, 1))
        held_v_pu[:, self._targets[is_v]] = points[:, is_v]
        batch = Batch(
            buses=np.tile(buses, (plans, 1)),
            p_kw=np.ascontiguousarray(change * is_p[is_power]),
            q_kvar=np.ascontiguousarray(change * is_q[is_power]),
            held_v_pu=held_v_pu,
            roles=np.full(len(buses), RETUNES),
        )
        lines = np.tile(self._targets[is_tap], (plans, 1))
        return with_taps(batch, feeder, lines, np.ascontiguousarray(points[:, is_tap]))

    def _powers(self) -> Iterator[tuple[int, DispatchSetting]]:
        feeder, ranges = self.problem.feeder, self.problem.study.dispatch.range_kw
        supplied = [unit.bus for unit in feeder.generators] + [s.bus for s in feeder.sources]
        for bus in ranges:
            if supplied.count(bus) != 1:
                raise StudyError(
                    f"dispatch.range_kw names bus {bus}, which has {supplied.count(bus)} "
                    "generators or sources. Name buses that have one."
                )
        for index, unit in enumerate(feeder.generators):
            least, most = ranges.get(unit.bus, (unit.min_kw, unit.max_kw))
            where = f"bus {unit.bus}"
            if most is not None:
                least = min(0.0, most) if least is None else least
                yield index, _setting("p_kw", where, unit.p_kw, least, most)
            if unit.v_pu is None and unit.min_kvar is not None and unit.max_kvar is not None:
                yield index, _setting("q_kvar", where, unit.q_kvar, unit.min_kvar, unit.max_kvar)

    def _voltages(self) -> Iterator[tuple[int, DispatchSetting]]:
        feeder, held, study = self.problem.feeder, self.problem.grid.held, self.problem.study
        least, most = study.dispatch.generator_v_min_pu, study.dispatch.generator_v_max_pu
        first = 0 if study.source_pu is None else held.source_count
        for index in range(first, len(held.bus)):
            if (bus := feeder.buses[held.bus[index]]) not in feeder.internal_buses:
                yield index, _setting("v_pu", f"bus {bus}", held.v_pu[index], least, most)

    def _taps(self) -> Iterator[tuple[int, DispatchSetting]]:
        feeder, dispatch = self.problem.feeder, self.problem.study.dispatch
        ratios = ratios_of(feeder)
        lines: list[int] = np.flatnonzero(ratios != 1).tolist()
        if dispatch.taps is not None:
            lines = sorted(
                {line for ends in dispatch.taps for line in lines_between(feeder, *ends)}
            )
        for line in lines:
            branch = branch_of(feeder, line)
            where, ratio = f"branch {branch.name}", branch.ratio or 1.0
            yield line, _setting("ratio", where, ratio, dispatch.min_ratio, dispatch.max_ratio)


def _setting(
    control: ControlName, place: str, now: float, least: float, most: float
) -> DispatchSetting:
    now = float(now)
    return DispatchSetting(
        control=control, place=place, before=now, after=now, least=least, most=most
    )
