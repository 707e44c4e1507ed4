"""What a study can minimise. Over several cases, each measure is their weighted mean."""

from collections.abc import Mapping, Sequence

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.base.errors import StudyError, near_miss
from feederplan.powerflow.balanced.derived import stability_index
from feederplan.powerflow.batch import Solution
from feederplan.study.conditions import Conditions
from feederplan.study.plan import Unit
from feederplan.study.prices import HOURS_A_YEAR
from feederplan.study.study import Study

THD_BASE_PCT = 5.0  # THD is often 0 with no plan, so it is weighed against the usual limit
_LEAST_BASE = 1e-12


def counted_loss_kw(solution: Solution) -> Floats:
    """That of the study's zone, if it names one."""
    return getattr(solution, "zone_loss_kw", solution.loss_kw)


def measure_case(name: str, conditions: Conditions, solution: Solution) -> Floats:
    """One value a plan."""
    if name == "loss":
        return counted_loss_kw(solution)
    if name == "cost":
        return counted_loss_kw(solution) * HOURS_A_YEAR * conditions.study.energy_price_per_kwh
    if name == "npv":  # the network's part: see `with_own_costs`
        return conditions.ledger.of_network(solution)
    if name == "thd":
        return getattr(solution, "thd_max_pct", np.zeros(len(solution.loss_kw)))
    if name == "unbalance":
        return np.asarray(conditions.unbalance.measure(solution).max(axis=0, initial=0.0))
    if name == "voltage":
        return np.maximum(1 - solution.v_min_pu, solution.v_max_pu - 1)
    if name == "stability":
        return np.asarray(1 / stability_index(conditions.grid, solution).min(axis=0))
    return np.asarray(np.abs(solution.v_pu - 1).sum(axis=0))


def measure(name: str, conditions: Conditions, solutions: Sequence[Solution]) -> Floats:
    by_case = [measure_case(name, conditions, solution) for solution in solutions]
    return np.asarray(conditions.weights @ np.array(by_case))


def whole_loss_kw(conditions: Conditions, solutions: Sequence[Solution]) -> Floats:
    return np.asarray(conditions.weights @ np.array([solution.loss_kw for solution in solutions]))


def all_measures(
    conditions: Conditions, solutions: Sequence[Solution], units: Sequence[Unit] = ()
) -> dict[str, float]:
    """Of the first plan."""
    names = conditions.objectives
    found = {name: float(measure(name, conditions, solutions)[0]) for name in names}
    return with_own_costs(conditions, found, units)


def with_own_costs(
    conditions: Conditions, measures: Mapping[str, float], units: Sequence[Unit]
) -> dict[str, float]:
    ledger = conditions.ledger
    return {**measures, "npv": measures["npv"] + float(ledger.of_devices(ledger.bill_of(units))[0])}


def reference_values(base: Mapping[str, float]) -> dict[str, float]:
    """What each objective is divided by before it is weighed."""
    return {**base, "thd": THD_BASE_PCT}


def checked_objectives(names: Sequence[str], conditions: Conditions) -> Sequence[str]:
    known = [name for name in conditions.objectives if name != "thd" or conditions.harmonics]
    for name in names:
        if name not in known:
            hint = (
                " Name a --spectrum first."
                if name == "thd" and name in conditions.objectives
                else near_miss(name, known)
            )
            raise StudyError(f'"{name}" is no objective here.{hint} Give {", ".join(known)}.')
    return names


def coefficients(study: Study, base: Mapping[str, float]) -> dict[str, float]:
    """The objective is the sum of these times their measures. `base` holds those with no plan."""
    if study.weights is None:
        return {study.objective: 1.0}
    weights = {name: weight for name, weight in study.weights.items() if weight}
    base = reference_values(base)
    for name in weights:
        if base[name] < _LEAST_BASE:
            raise StudyError(
                f'"{name}" is already 0 with no plan, so it has no ratio to weigh. Leave it out.'
            )
    return {name: weight / base[name] for name, weight in weights.items()}
