"""`voltage_law`, in lanes."""

from feederplan.base.arrays import Floats
from feederplan.base.compiling import helper, inlined
from feederplan.network import voltage_law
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
def _factor(law: Floats, row: int, at: int, u: Lanes, inverse: Lanes, log_u: Lanes) -> Lanes:
    power = law[row, at + voltage_law.POWER] * inverse * inverse
    if law[row, at + voltage_law.EXPONENT] != 0.0:
        power = power * _exp(law[row, at + voltage_law.EXPONENT] * log_u)
    current = law[row, at + voltage_law.CURRENT] * inverse
    within = law[row, at + voltage_law.IMPEDANCE] + current + power
    under = law[row, at + voltage_law.NEAR] + law[row, at + voltage_law.FAR] * inverse
    upper = where(u > law[row, voltage_law.MOST], law[row, at + voltage_law.OVER], within)
    factor = where(u > law[row, voltage_law.LEAST], upper, under)
    if law[row, voltage_law.CUTOFF] > 0.0:
        shortfall = law[row, voltage_law.CUTOFF] - 1.0 / inverse
        factor = factor / (1.0 + _exp(voltage_law.DROP_OUT_SLOPE * shortfall))
    return where(u > law[row, voltage_law.LOW], factor, 1.0)


@inlined
def admittance_factors(law: Floats, row: int, u: Lanes, piece_u: Lanes) -> tuple[Lanes, Lanes]:
    """Of a load phase's real and reactive power, by the piece of its law at `piece_u`."""
    inverse, log_u = 1.0 / u, u
    real, reactive, exponent = voltage_law.REAL, voltage_law.REACTIVE, voltage_law.EXPONENT
    if law[row, real + exponent] != 0.0 or law[row, reactive + exponent] != 0.0:
        log_u = _log(u)
    of_real = _factor(law, row, real, piece_u, inverse, log_u)
    return of_real, _factor(law, row, reactive, piece_u, inverse, log_u)
