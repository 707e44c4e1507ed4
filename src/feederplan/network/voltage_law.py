"""How a load's admittance, over that at its base voltage, follows its voltage u. As in OpenDSS:

    u <= low       1
    u <= least     near + far / u
    u <= most      impedance + current / u + power * u^(exponent - 2)
    above          over

Real and reactive power each have their own terms. Below `cutoff` the load drops out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederplan.base.arrays import Complexes, Floats

LOW, LEAST, MOST, CUTOFF, REAL = range(5)
NEAR, FAR, OVER, IMPEDANCE, CURRENT, POWER, EXPONENT, TERMS = range(8)
REACTIVE, LAW_WIDTH = REAL + TERMS, REAL + 2 * TERMS
DROP_OUT_SLOPE = 1000.0
_NEVER_PU = 1e3

Shares = tuple[float, float, float]  # impedance, current, power
AS_IMPEDANCE: Shares = (1.0, 0.0, 0.0)
AS_CURRENT: Shares = (0.0, 1.0, 0.0)
AS_POWER: Shares = (0.0, 0.0, 1.0)


class VoltageResponse(NamedTuple):
    """Of real or of reactive power. With `ramps`, the current falls in a line to `low`."""

    within: Shares = AS_POWER
    outside: Shares = AS_POWER
    exponent: float = 0.0
    ramps: bool = True


def law_of(
    band: Sequence[float], real: VoltageResponse, reactive: VoltageResponse, cutoff: float = 0.0
) -> list[float]:
    low, least, most = band
    row = [low, least, most, cutoff]
    for response in (real, reactive):
        impedance, current, power = response.outside
        near, far = impedance, 0.0
        if least > low and response.ramps:
            slope = (current * (1 - low) + power * (1 / least - low)) / (least - low)
            near, far = impedance + slope, low * (current + power - slope)
        elif least > low:
            near += current / least + power / least**2
        over = impedance + current / (most or 1.0) + power / (most or 1.0) ** 2
        row += [near, far, over, *response.within, response.exponent]
    return row


def current_limited(least: float, reactive_sign: float) -> list[float]:
    """Constant power down to `least`, and below it the current that it has there."""
    row = law_of((0.0, least, _NEVER_PU), VoltageResponse(), VoltageResponse())
    for first, sign in ((REAL, 1.0), (REACTIVE, reactive_sign)):
        row[first + NEAR], row[first + FAR] = 0.0, sign / (least or 1.0)
    return row


def with_admittances_times(law: Sequence[float], share: float) -> list[float]:
    terms = [first + term for first in (REAL, REACTIVE) for term in (NEAR, OVER, IMPEDANCE)]
    return [value * share if at in terms else value for at, value in enumerate(law)]


def power_shares(law: Floats, u: Floats) -> Complexes:
    """The real and the reactive power of each load phase, over those at its base voltage."""
    u = np.maximum(u, 1e-12)
    staying = 0.5 + 0.5 * np.tanh(0.5 * DROP_OUT_SLOPE * (u - law[:, CUTOFF]))
    real, reactive = _share(law, REAL, u), _share(law, REACTIVE, u)
    shares = (real + 1j * reactive) * np.where(law[:, CUTOFF] > 0, staying, 1.0)
    return np.where(u <= law[:, LOW], (1 + 1j) * u**2, shares)


def _share(law: Floats, first: int, u: Floats) -> Floats:
    near, far, over, impedance, current, power, exponent = law[:, first : first + TERMS].T
    below, within = near * u**2 + far * u, impedance * u**2 + current * u + power * u**exponent
    ranges = [u <= law[:, LEAST], u <= law[:, MOST]]
    return np.asarray(np.select(ranges, [below, within], over * u**2))


def drawn_at(law: Floats, nominal: Complexes, u: Floats) -> Complexes:
    shares = power_shares(law, u)
    return np.asarray(nominal.real * shares.real + 1j * nominal.imag * shares.imag)
