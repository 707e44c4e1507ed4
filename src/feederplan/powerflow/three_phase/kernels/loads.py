"""`voltage_law`, in lanes."""

from feederplan.base.arrays import Floats
from feederplan.base.compiling import helper, inlined
from feederplan.network.voltage_law import (
    CURRENT,
    CUTOFF,
    DROP_OUT_SLOPE,
    EXPONENT,
    FAR,
    IMPEDANCE,
    LEAST,
    LOW,
    MOST,
    NEAR,
    OVER,
    POWER,
    REACTIVE,
    REAL,
)
from feederplan.powerflow.kernels.lanes import Lanes, larger, smaller, spread, sqrt, where

_SQUARINGS = 6
_LARGEST_EXPONENT = 40.0


@helper
def _exp(x: Lanes) -> Lanes:
    """By its series, as no processor has an instruction for it."""
    small = smaller(larger(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT) * (1.0 / 2**_SQUARINGS)
    total = spread(1.0)
    for term in range(10, 0, -1):
        total = 1.0 + total * small * (1.0 / term)
    for _ in range(_SQUARINGS):
        total = total * total
    return total


@helper
def _log(u: Lanes) -> Lanes:
    """To twelve digits from 0.25 to 4."""
    root = sqrt(u)
    t = (root - 1.0) / (root + 1.0)
    total = spread(0.0)
    for term in range(23, 0, -2):
        total = 1.0 / term + total * (t * t)
    return 4.0 * t * total


@inlined
def _factor(law: Floats, load_phase: int, at: int, u: Lanes, inverse: Lanes, log_u: Lanes) -> Lanes:
    power = law[load_phase, at + POWER] * inverse * inverse
    if law[load_phase, at + EXPONENT] != 0.0:
        power = power * _exp(law[load_phase, at + EXPONENT] * log_u)
    within = law[load_phase, at + IMPEDANCE] + law[load_phase, at + CURRENT] * inverse + power
    under = law[load_phase, at + NEAR] + law[load_phase, at + FAR] * inverse
    factor = where(
        u > law[load_phase, LEAST],
        where(u > law[load_phase, MOST], law[load_phase, at + OVER], within),
        under,
    )
    if law[load_phase, CUTOFF] > 0.0:
        factor = factor / (1.0 + _exp(DROP_OUT_SLOPE * (law[load_phase, CUTOFF] - 1.0 / inverse)))
    return where(u > law[load_phase, LOW], factor, 1.0)


@inlined
def admittance_factors(
    law: Floats, load_phase: int, u: Lanes, piece_u: Lanes
) -> tuple[Lanes, Lanes]:
    """Of real and of reactive power, by the piece of the law that holds at `piece_u`."""
    inverse, log_u = 1.0 / u, u
    if law[load_phase, REAL + EXPONENT] != 0.0 or law[load_phase, REACTIVE + EXPONENT] != 0.0:
        log_u = _log(u)
    return (
        _factor(law, load_phase, REAL, piece_u, inverse, log_u),
        _factor(law, load_phase, REACTIVE, piece_u, inverse, log_u),
    )
