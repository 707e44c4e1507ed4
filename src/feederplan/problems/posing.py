"""From a feeder and a study to their problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from feederplan.base.errors import UnsupportedError
from feederplan.devices.device import DEVICES, Unit
from feederplan.formats.spectra import load_spectrum
from feederplan.metrics.ledger import Ledger, Money
from feederplan.metrics.metric import METRICS, Terms
from feederplan.network.feeder import Feeder, with_reactive_limits, with_source_voltage
from feederplan.periods.periods import Case, Periods, sampled_year
from feederplan.periods.representative import sample_of
from feederplan.periods.scenarios import scenario_periods
from feederplan.periods.year import Year, hours_of
from feederplan.powerflow.choice import model_of
from feederplan.powerflow.model import Ability, ModelOptions
from feederplan.powerflow.operating import OperatingPoint
from feederplan.powerflow.threads import all_cores
from feederplan.problems.batching import snapshot_of
from feederplan.problems.problem import StudyProblem
from feederplan.study.study import Study, groups_in, weighed

_BUS_HOURS = 20_000


def problem_of(
    feeder: Feeder,
    study: Study,
    units: Sequence[Unit] = (),
    *,
    spectrum: str | None = None,
    threads: int | None = None,
) -> StudyProblem:
    """A plan's `units` may be of kinds, spectra and resources that the study does not name."""
    named: list[Any] = [*study.generators, *units]
    if "reactive_limits" in study.model_fields_set:
        feeder = with_reactive_limits(feeder, study.reactive_limits)
    options = ModelOptions(
        controls=study.controls if "controls" in study.model_fields_set else None,
        load_shares=dict(study.load_model or {}),
        max_current_a=study.limits.max_current_a,
        zone=study.zone,
        harmonics=study.harmonics,
        spectra=tuple(filter(None, [*(one.spectrum for one in named), spectrum])),
        read_spectrum=load_spectrum,
        threads=threads or all_cores(),
    )
    model = model_of(with_source_voltage(feeder, study.source_pu), options)
    kinds = [device for device, spec in groups_in(study) if spec.count]
    for device in [*kinds, *(DEVICES[unit.kind] for unit in units)]:
        if refusal := device.refusal(model):
            raise UnsupportedError(refusal)
    if not study.has_year:
        return _over(scenario_periods(model, study.scenarios, study.fuzzy, study.load_scale), study)
    year = study.year or Year()
    hours = hours_of(model, year, study.load_scale, [one.resource for one in named if one.resource])
    # Exports start at a kink, which takes more hours to follow than the loss does.
    usual = min(max(_BUS_HOURS // len(feeder.buses), 6), 48 if study.has_money else 16)
    sample = sample_of(hours, year.representative_hours or usual, ())
    return _over(sampled_year(model, hours, sample), study)


def at_hours(problem: StudyProblem, steps: Sequence[int]) -> StudyProblem:
    """With these steps of the year as cases too, beside the representative ones."""
    hours, sample = problem.hours, problem.periods.sample
    assert hours
    assert sample
    periods = sampled_year(problem.model, hours, sample_of(hours, sample.clusters, steps))
    other = _over(periods, problem.study)
    return replace(other, tap_noise=problem.tap_noise, bare_year=problem.bare_year)


def refuse_year(study: Study) -> None:
    if study.has_year:
        raise UnsupportedError(
            "This command takes scenarios, not a year. Leave out any profile, [year] and resource."
        )


def held_problem(
    feeder: Feeder,
    study: Study,
    command: str,
    units: Sequence[Unit] = (),
    spectrum: str | None = None,
) -> StudyProblem:
    """For a command that sets the feeder's own taps, or that looks inside its lines."""
    refuse_year(study)
    problem = problem_of(feeder, study, units, spectrum=spectrum)
    problem.model.require(
        Ability.RETUNING, "This command", "It takes a table, MATPOWER or pandapower."
    )
    if problem.model.controls_act:
        raise UnsupportedError(f"{command} needs the taps held. Give --controls held.")
    return problem


def _over(periods: Periods, study: Study) -> StudyProblem:
    model, hours = periods.model, periods.hours
    ledger = Ledger(study.money or Money(), periods, study.generators)
    terms, metrics = Terms(study.limits, ledger, study.energy_price_per_kwh), {}
    for name, metric in METRICS.items():
        if (refusal := metric.refusal(model)) is None:
            metrics[name] = metric(model, terms)
        elif name in weighed(study) or any(getattr(study.limits, k) for k in metric.limit_keys):
            raise UnsupportedError(refusal)

    def point(case: Case) -> OperatingPoint:
        """What only the engine can move is held where it settles with no plan."""
        state = model.in_engine(snapshot_of(model, case, ())) if model.engine_only else None
        return OperatingPoint(*model.as_settled(state, case.demand)).stepping()

    notes = model.notes_at((case.load_scale for case in periods.cases), is_year=bool(hours))
    return StudyProblem(
        study=study,
        model=model,
        periods=periods,
        ledger=ledger,
        metrics=metrics,
        checks=[check for one in metrics.values() for check in one.checks() if len(check.places)],
        points={case: point(case) for case in periods.cases},
        notes=(*model.notes, *notes, *(hours.notes if hours else ())),
    )
