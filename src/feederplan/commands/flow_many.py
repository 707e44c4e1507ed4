"""The losses of very many plans at once."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from feederplan.base.arrays import Bools, Floats
from feederplan.base.errors import OptionError, UnsupportedError, is_number, some_of
from feederplan.base.options import PathLike
from feederplan.formats.loading import load
from feederplan.metrics.limits import Limits
from feederplan.network.feeder import Feeder
from feederplan.powerflow.batch import CONTROL_ROWS, POSITION, UNSOLVED, Batch, Detail, Solution
from feederplan.powerflow.choice import solver_for
from feederplan.powerflow.controls import positions_of
from feederplan.powerflow.harmonic.settings import Harmonics
from feederplan.powerflow.solver import Request
from feederplan.problems.posing import problem_of
from feederplan.study.study import Study

_FINEST_TOLERANCE = 1e-14


@dataclass(frozen=True, eq=False)
class FlowBatch:
    """One value a plan.

    A plan with no solution has `converged` False, infinite losses and `v_max_pu`, and a
    `v_min_pu` of 0, so that it loses every comparison. Where controls act, `control_settings`
    holds each element's tap or count of steps, and a plan whose controls hunt has no solution.
    """

    loss_kw: Floats
    loss_kvar: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    converged: Bools
    thd_max_pct: Floats | None = None
    control_settings: dict[str, Floats] | None = None


def flow_many(
    feeder: Feeder | PathLike,
    buses: ArrayLike,
    p_kw: ArrayLike,
    q_kvar: ArrayLike = 0.0,
    tolerance: float = 1e-8,
    threads: int = 1,
    *,
    harmonics: Harmonics | None = None,
    controls: Literal["acting", "held"] = "held",
) -> FlowBatch:
    """Solve one flow for each row of (plans, units) arrays.

    `buses` holds positions in `feeder.buses`, and the powers are injected there. A plan is solved
    once no voltage moves by `tolerance` p.u. Its result is the same in any batch and on any number
    of threads. With `harmonics`, every unit has its `spectrum`, and the loss includes theirs.
    With `controls` acting, each plan settles its own, from where they stand with no plan.
    """
    feeder = feeder if isinstance(feeder, Feeder) else load(feeder)
    if not (is_number(tolerance) and _FINEST_TOLERANCE <= tolerance < 1):
        raise OptionError(f"tolerance is {tolerance!r}. Give {_FINEST_TOLERANCE:g} to 1 p.u.")
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise OptionError(f"threads is {threads!r}. Give a whole number, 1 or more.")
    positions = _positions(feeder, buses)
    batch = Batch(positions, _powers("p_kw", p_kw, positions), _powers("q_kvar", q_kvar, positions))
    if controls not in ("acting", "held"):
        raise OptionError(f'controls is {controls!r}. Give "acting" or "held".')
    if harmonics is None and controls == "held":
        how = Request(Detail.TOTALS, float(tolerance), int(threads))
        solution, settings = solver_for(feeder).solve(batch, how=how), None
    else:
        # Limits play no part here, but IEEE 519's could not be set without base voltages.
        own = {"harmonics": harmonics, "limits": Limits(thd_max_pct=100)} if harmonics else {}
        study = Study.model_validate({"controls": controls, **own})
        solution, settings = _solve_in_a_study(feeder, study, batch, float(tolerance), int(threads))
    converged = solution.converged > 0
    # A power that is not finite leaves its plan unsolved, so it is only looked for then.
    if not converged.all():
        for name, powers in (("p_kw", batch.p_kw), ("q_kvar", batch.q_kvar)):
            if not np.isfinite(powers).all():
                plan, unit = np.argwhere(~np.isfinite(powers))[0]
                raise OptionError(
                    f"{name}[{plan}, {unit}] is {powers[plan, unit]}. Give finite numbers."
                )
    return FlowBatch(
        solution.loss_kw,
        solution.loss_kvar,
        solution.v_min_pu,
        solution.v_max_pu,
        converged,
        getattr(solution, "thd_max_pct", None),
        settings,
    )


def _solve_in_a_study(
    feeder: Feeder, study: Study, batch: Batch, tolerance: float, threads: int
) -> tuple[Solution, dict[str, Floats] | None]:
    problem = problem_of(feeder, study, threads=threads)
    model, (point,) = problem.model, problem.points.values()
    if names := some_of(model.engine_only):
        raise UnsupportedError(f'Only OpenDSS can run {names}. Give controls="held", or use flow.')
    if model.harmonics:
        batch = batch._replace(roles=np.full(batch.buses.shape[1], model.harmonics.role(None)))
    solution = point.solve(batch, Detail.TOTALS, tolerance)
    if model.controller is None:
        return solution, None
    positions = positions_of(solution)
    solution.totals[:, positions[-1] > 0] = np.array(UNSOLVED)[:, None]
    moved = model.controller.elements
    return solution, dict(zip(moved, positions[POSITION::CONTROL_ROWS], strict=False))


def _positions(feeder: Feeder, buses: ArrayLike) -> Any:
    try:
        array = np.asarray(buses)
    except ValueError:
        raise OptionError(
            "buses has rows of different lengths. Pad them with units of 0 kW."
        ) from None
    if array.ndim != 2 or (array.dtype.kind not in "iu" and array.size):
        raise OptionError(
            f"buses has the shape {array.shape} and the type {array.dtype}. Give (plans, units) "
            "integer positions in feeder.buses; feeder.position(label) finds one."
        )
    array = np.require(array, np.int64, ["C", "A", "W"])
    # Seen as unsigned, a negative position is a very large one, so one pass finds both faults.
    outside = array.view(np.uint64)
    if array.size and outside.max() >= len(feeder.buses):
        plan, unit = np.argwhere(outside >= len(feeder.buses))[0]
        raise OptionError(
            f"buses[{plan}, {unit}] is {array[plan, unit]}. Give a position in feeder.buses, "
            f"from 0 to {len(feeder.buses) - 1}; feeder.position(label) finds one."
        )
    return array


def _powers(name: str, values: ArrayLike, positions: Any) -> Any:
    try:
        array = np.asarray(values).astype(np.float64, casting="same_kind", copy=False)
        if array.ndim == 0:
            array = np.full(positions.shape, array)
        if array.shape == positions.shape:
            return np.require(array, requirements=["C", "A", "W"])
    except (TypeError, ValueError):
        pass
    raise OptionError(
        f"{name} must be real numbers in the shape of buses, {positions.shape}, or one."
    )
