"""Random models against the engine: flows, scenarios, years and exports.

FEEDERPLAN_EXAMPLES sets how many are drawn.
"""

import os
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, event, given, settings
from hypothesis import strategies as st
from opendss_peer import engine_loss_kw, engine_on
from random_models import STEPS, models, number

import feederplan as fp
from feederplan.base.errors import UnsupportedError

LOSS = {"rel": 1e-4, "abs": 1e-5}


def solved(master, *commands):
    try:
        return engine_on(master, *commands)
    except AssertionError:  # a law with a step in it can leave the engine with no solution
        return assume(False)


def assert_agrees(result, engine):
    assert result.loss_kw == pytest.approx(engine_loss_kw(engine), **LOSS)
    names = [name.lower() for name in engine.PDElements.AllNames()]
    theirs = dict(zip(names, engine.PDElements.AllPctNorm(), strict=True))
    for branch in result.branches:
        assert branch.loading_pct == pytest.approx(theirs[branch.name.lower()], abs=0.1)


def scenario_commands(engine, load, generation):
    yield f"set loadmult={engine.Solution.LoadMult() * load}"
    yield f"set genmult={engine.Solution.GenMult() * generation}"
    for array in engine.PVsystems:
        yield f"edit pvsystem.{array.Name()} irradiance={array.Irradiance() * generation}"


def engines_year_kw(master, text):
    engine = solved(master)
    engine.Text.Command(
        f"set mode={'yearly' if 'yearly=' in text else 'daily'} stepsize=1h number=1"
    )
    losses = []
    for _ in range(STEPS):
        engine.Solution.Solve()
        assume(engine.Solution.Converged())
        losses.append(engine_loss_kw(engine))
    return losses


@settings(
    max_examples=int(os.environ.get("FEEDERPLAN_EXAMPLES", 8)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(model=models(), load=number(0.3, 1.8), generation=number(0, 1.3), data=st.data())
def test_a_model_agrees_with_the_engine(tmp_path_factory, model, load, generation, data):
    text, count = model
    master = tmp_path_factory.mktemp("model") / "m.dss"
    master.write_text(text)
    engine = solved(master)
    try:
        feeder = fp.load(master)
    except UnsupportedError as error:
        assert re.search("has (limitcurrent=yes|%pminkvarmax on)", str(error))  # noqa: PT017
        event("refused by name")
        return
    assert_agrees(fp.flow(feeder), engine)

    scenario = {"scenarios": [{"load": load, "generation": generation}]}
    commands = list(scenario_commands(engine, load, generation))
    assert_agrees(fp.flow(feeder, **scenario), solved(master, *commands))

    site = st.tuples(st.integers(1, count - 1), st.sampled_from(["", ".1", ".3"]))
    unit, bank = ("b{}{}".format(*data.draw(site)) for _ in range(2))
    planned = fp.flow(feeder, add=[f"{unit}:400:-50"], add_capacitor=[f"{bank}:150"], **scenario)
    plan = fp.export(planned, master.with_name("plan.dss"))
    assert_agrees(planned, solved(master, f'redirect "{plan}"'))

    theirs = engines_year_kw(master, text)
    try:
        hours = fp.flow(feeder, profile="model").year.table()
    except UnsupportedError as error:
        assert re.search("cannot follow the %cutin of PVSystem", str(error))  # noqa: PT017
        event("its year refused by name")
        return
    assert np.array(hours["loss_kw"]) == pytest.approx(theirs, **LOSS)
