"""A generator whose kvar follows its own voltage, on IEEE 1547's default curve for category B."""

from collections.abc import Callable

import numpy as np

from feederplan.base.arrays import Floats
from feederplan.powerflow.batch import Solution

CURVE_PU = np.array([0.92, 0.98, 1.02, 1.08])
CURVE_SHARE = np.array([0.44, 0.0, 0.0, -0.44])
_SETTLED_SHARE = 1e-8
_MOST_FLOWS = 30


def settle_volt_var(
    solve: Callable[[Floats], Solution],
    own_v_pu: Callable[[Solution], Floats],
    rating_kw: Floats,
    v_pu: Floats,
    pu_per_kvar: Floats,
) -> tuple[Solution, Floats]:
    """The flow in which each plan's kvar is on the curve, and those kvar.

    `solve` takes kvar. `v_pu`, with no kvar, and `pu_per_kvar` are first guesses.
    """
    q_kvar = _on_curve(v_pu, pu_per_kvar, rating_kw)
    last: tuple[Floats, Floats] | None = None
    for _ in range(_MOST_FLOWS):
        solution = solve(q_kvar)
        solved = solution.converged > 0
        v_pu = np.where(solved, own_v_pu(solution), 1.0)
        wanted = rating_kw * np.interp(v_pu, CURVE_PU, CURVE_SHARE)
        moves = solved & (np.abs(wanted - q_kvar) > _SETTLED_SHARE * rating_kw)
        if not moves.any():
            break
        if last:
            with np.errstate(all="ignore"):
                seen = (v_pu - last[1]) / (q_kvar - last[0])
            pu_per_kvar = np.where(moves & (seen > 0) & (seen < np.inf), seen, pu_per_kvar)
        last = q_kvar, v_pu
        bare_v_pu = v_pu - pu_per_kvar * q_kvar
        q_kvar = np.where(moves, _on_curve(bare_v_pu, pu_per_kvar, rating_kw), q_kvar)
    else:
        solution.converged[moves] = 0.0
    return solution, q_kvar


def _on_curve(bare_v_pu: Floats, pu_per_kvar: Floats, rating_kw: Floats) -> Floats:
    """Where the curve meets the line v = bare_v + q * pu_per_kvar."""
    knots = CURVE_PU[:, None] - CURVE_SHARE[:, None] * pu_per_kvar * rating_kw
    along = np.clip((bare_v_pu - knots[:-1]) / np.diff(knots, axis=0), 0.0, 1.0)
    return np.asarray(rating_kw * (CURVE_SHARE[0] + np.diff(CURVE_SHARE) @ along))
