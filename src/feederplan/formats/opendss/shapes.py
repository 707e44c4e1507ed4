"""A model's own shapes, as a profile."""

from feederplan.base.errors import ProfileError
from feederplan.formats.profiles import Profile, Series
from feederplan.network.feeder import Feeder
from feederplan.network.multiphase import MultiphaseFeeder


def shape_series(name: str) -> str:
    return f"shape {name}"


def model_profile(feeder: Feeder) -> tuple[Profile, dict[int, str]]:
    """Also gives the series that each row of the demand follows, for those that follow one."""
    if not (isinstance(feeder, MultiphaseFeeder) and (year := feeder.own_year)):
        raise ProfileError(
            f"{feeder.name} has no yearly or daily shapes of its own. Give --profile a file, or "
            "simbench."
        )
    rows, owners, followed = feeder.phase_demand, feeder.nodal.owners, {}
    for at, (owner, is_kvar) in enumerate(
        zip(rows.owner.tolist(), rows.is_kvar.tolist(), strict=True)
    ):
        if name := year.followed.get(owners[owner].name, ("", ""))[is_kvar]:
            followed[at] = shape_series(name)
    series = {shape_series(name): Series(values, "share") for name, values in year.series.items()}
    notes = tuple(f"{feeder.name}: {note}" for note in year.notes)
    return Profile("its own load shapes", year.step_h, series, None, notes), followed
