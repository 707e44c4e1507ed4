"""A feeder of four buses, and a plain sweep that solves it without the package."""

import numpy as np

# From, to, R and X in ohms, and the kW and kvar at the far end.
ROWS = [(1, 2, 0.5, 0.4, 800, 300), (2, 3, 1.2, 0.9, 600, 250), (2, 4, 0.85, 0.61, 420, 180)]
HEAD = "From,To,R (ohm),X (ohm),P (kW),Q (kvar)"
LINES = "From,To,R (ohm),X (ohm)\n1,2,0.5,0.4\n2,3,1.2,0.9\n2,4,0.85,0.61\n"
LOADS = "Bus,P (kW),Q (kvar)\n2,800,300\n3,600,250\n4,420,180\n"


def table(heading="", *cells):
    """With one more column, if one is given."""
    rows = [[HEAD], *ROWS]
    rows = [[*row, *more] for row, more in zip(rows, zip([heading, *cells]), strict=False)]
    return "".join(",".join(map(str, row)) + "\n" for row in (rows if cells else [[HEAD], *ROWS]))


def swept_loss_kw(rows=ROWS, kv=11.0, source_pu=1.0, shunt_kvar=None):
    """Rows lead outwards from the first bus, and each comes after the one that feeds it."""
    volts = {bus: complex(source_pu * kv * 1e3) for row in rows for bus in row[:2]}
    for _ in range(60):
        amps = dict.fromkeys(volts, 0j)
        for start, stop, _, _, p_kw, q_kvar in reversed(rows):
            supplied = (shunt_kvar or {}).get(stop, 0) * abs(volts[stop] / kv / 1e3) ** 2
            amps[stop] += np.conj(complex(p_kw, q_kvar - supplied) * 1e3 / volts[stop])
            amps[start] += amps[stop]
        for start, stop, r_ohm, x_ohm, *_ in rows:
            volts[stop] = volts[start] - complex(r_ohm, x_ohm) * amps[stop]
    return sum(row[2] * abs(amps[row[1]]) ** 2 for row in rows) / 1e3


def with_far_load(p_kw, q_kvar):
    """The rows, with another load at bus 4."""
    return [*ROWS[:2], (*ROWS[2][:4], p_kw, q_kvar)]
