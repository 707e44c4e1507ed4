"""A slow, plain power flow and exhaustive search that share no code with the product."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import minimize


class Network:
    """Dense matrices in per unit on 1 MVA, by MATPOWER's branch model.

    `regulators` maps the position of a branch to an ideal boost at its from_bus.
    """

    def __init__(self, feeder, regulators=None):
        self.feeder, self.at = feeder, {bus: i for i, bus in enumerate(feeder.buses)}
        closed = [(row, branch) for row, branch in enumerate(feeder.branches) if branch.closed]
        n = len(feeder.buses)
        self.y = np.zeros((n, n), dtype=complex)
        self.series = np.zeros((len(closed), n), dtype=complex)
        self.r, self.amperes = np.zeros((2, len(closed)))
        for line, (row, branch) in enumerate(closed):
            a, b = self.at[branch.from_bus], self.at[branch.to_bus]
            base_ohm = feeder.base_kv[b] ** 2
            y = base_ohm / complex(branch.r_ohm, branch.x_ohm)
            own = y + 0.5e-6j * branch.b_us * base_ohm
            tap = (branch.ratio or 1) * np.exp(1j * np.radians(branch.shift_deg))
            tap /= (regulators or {}).get(row, 1)
            self.y[np.ix_([a, b], [a, b])] += [
                [own / abs(tap) ** 2, -y / tap.conjugate()],
                [-y / tap, own],
            ]
            self.series[line, [a, b]] = y / tap, -y
            self.r[line], self.amperes[line] = (1 / y).real, 1e3 / (3**0.5 * feeder.base_kv[b])
        for shunt in feeder.shunts:
            self.y[self.at[shunt.bus], self.at[shunt.bus]] += (
                complex(shunt.drawn_kw, shunt.q_kvar) / 1e3
            )
        self.parts = np.zeros((3, n, 1), dtype=complex)
        for load in feeder.loads:
            shares = np.array([0, load.current_share, load.impedance_share])
            shares[0] = 1 - shares.sum()
            self.parts[:, self.at[load.bus], 0] += shares * complex(load.p_kw, load.q_kvar) / 1e3
        self.made = np.zeros((n, 1), dtype=complex)
        for unit in feeder.generators:
            self.made[self.at[unit.bus]] += complex(unit.p_kw, unit.q_kvar) / 1e3
        self.sources = [self.at[source.bus] for source in feeder.sources]
        self.free = [bus for bus in range(n) if bus not in self.sources]
        self.z = np.linalg.inv(self.y[np.ix_(self.free, self.free)])

    def net_mva(self, v, injected_kva=0, shunt_kvar=0, load=1.0):
        size = abs(v)
        drawn = load * (self.parts[0] + self.parts[1] * size + self.parts[2] * size**2)
        return self.made - drawn + (injected_kva + 1j * shunt_kvar * size**2) / 1e3

    def solve(self, injected_kva=None, shunt_kvar=0, load=1.0):
        """Voltages, (buses, plans), for injections of that shape. NaN where they do not settle."""
        injected_kva = np.zeros((len(self.y), 1)) if injected_kva is None else injected_kva
        held = [[s.v_pu * np.exp(1j * np.radians(s.angle_deg))] for s in self.feeder.sources]
        idle = -self.z @ self.y[np.ix_(self.free, self.sources)] @ held
        v = np.zeros(injected_kva.shape, dtype=complex)
        v[self.sources], v[self.free] = held, idle
        for _ in range(200):
            current = np.conj(self.net_mva(v, injected_kva, shunt_kvar, load) / v)
            new = idle + self.z @ current[self.free]
            change = abs(new - v[self.free]).max(axis=0)
            v[self.free] = new
            if change.max() < 1e-13:
                break
        v[:, change > 1e-10] = np.nan
        return v

    def loss_kw(self, v):
        return 1e3 * self.r @ abs(self.series @ v) ** 2

    def current_a(self, v):
        return self.amperes[:, None] * abs(self.series @ v)

    def supplied_kw(self, v, injected_kva=0):
        return 1e3 * (v * np.conj(self.y @ v) - self.net_mva(v, injected_kva)).real[self.sources]


@cache
def _at_order(feeder, order):
    branches = [replace(b, x_ohm=order * b.x_ohm, b_us=0) for b in feeder.branches]
    return Network(replace(feeder, branches=branches, shunts=[]))


def series_harmonics(feeder, v, sources):
    """Per cent by (order, bus, plan), and loss. `sources` pairs spectra with injected MVA."""
    currents = defaultdict(complex)
    for spectrum, injected_mva in sources:
        for order, percent, degrees in spectrum:
            share = percent / 100 * np.exp(1j * np.radians(degrees))
            currents[order] += share * np.conj(injected_mva / v)
    by_order, loss_kw = np.zeros((len(currents), *v.shape), dtype=complex), 0
    for voltages, order in zip(by_order, sorted(currents), strict=True):
        network = _at_order(feeder, order)
        voltages[network.free] = network.z @ currents[order][network.free]
        loss_kw += network.loss_kw(voltages)
    return 100 * abs(by_order) / abs(v), loss_kw


@dataclass
class Rules:
    v_min: float = 0.9
    v_max: float = 1.1
    max_current_a: float = 1e9
    max_reverse_kw: float = 1e9
    max_total_kw: float = 1e9
    thd_max: float = 1e9
    spectrum: tuple = ()
    nonlinear_share: float = 0.0

    def harmonics(self, network, v, injected_kva):
        """THD by bus, and loss."""
        if not self.spectrum:
            return np.zeros(v.shape), 0
        distorting = injected_kva / 1e3 + self.nonlinear_share * network.net_mva(v)
        by_order, loss_kw = series_harmonics(network.feeder, v, [(self.spectrum, distorting)])
        return np.linalg.norm(by_order, axis=0), loss_kw

    def room(self, network, v, injected_kva):
        """(limits, plans), each about 1 in scale: negative where broken."""
        return np.vstack(
            [
                abs(v[network.free]) - self.v_min,
                self.v_max - abs(v[network.free]),
                1 - self.harmonics(network, v, injected_kva)[0] / self.thd_max,
                np.minimum(1 - network.current_a(v) / self.max_current_a, 1),
                np.minimum((network.supplied_kw(v, injected_kva) + self.max_reverse_kw) / 1e4, 1),
                np.minimum((self.max_total_kw - injected_kva.real.sum(axis=0)) / 1e4, 1),
            ]
        )


def best_at_sites(network, sites, directions, bounds, rules, loads, cutoff_kw):
    """The least mean loss with kVA = direction x variable at each site. Infinite if infeasible."""
    nudge, size, cache = 1e-6, len(sites), {}
    spread = np.zeros((len(network.y), size), dtype=complex)
    spread[list(sites), range(size)] = directions

    def solved(x):
        if x.tobytes() not in cache:
            points = x[:, None] + np.hstack([np.zeros((size, 1)), nudge * np.eye(size)])
            injected = spread @ points * 1e3
            flows = [network.solve(injected, load=load) for load in loads]
            loss = (
                np.mean(
                    [network.loss_kw(v) + rules.harmonics(network, v, injected)[1] for v in flows],
                    axis=0,
                )
                / 100
            )
            values = np.vstack([loss, *(rules.room(network, v, injected) for v in flows)])
            values = np.nan_to_num(values, nan=1e3)
            cache[x.tobytes()] = values[:, 0].copy(), (values[:, 1:] - values[:, :1]) / nudge
        return cache[x.tobytes()]

    def loss(x):
        return solved(x)[0][0], solved(x)[1][0].copy()

    def descend(objective, start, bounds, room=None, slopes=None):
        limits = [{"type": "ineq", "fun": room, "jac": slopes}] if room else []
        settings = {"method": "SLSQP", "options": {"ftol": 1e-11, "maxiter": 40}}
        return minimize(objective, start, jac=True, bounds=bounds, constraints=limits, **settings).x

    bounds = np.array(bounds) / 1e3
    x = descend(loss, np.clip(1 / size, *bounds.T), bounds)
    if solved(x)[0][1:].min() < 0 and 100 * loss(x)[0] < cutoff_kw:  # limits only add to the loss
        *x, least_room = descend(
            lambda y: (-y[-1], -np.eye(size + 1)[-1]),
            [*x, solved(x)[0][1:].min()],
            [*bounds, (None, 0)],
            lambda y: solved(y[:-1])[0][1:] - y[-1],
            lambda y: np.insert(solved(y[:-1])[1][1:], size, -1, axis=1),
        )
        if least_room < -1e-8:
            return np.inf
        x = descend(loss, x, bounds, lambda x: solved(x)[0][1:], lambda x: solved(x)[1][1:])
    return 100 * loss(x)[0] if solved(x)[0][1:].min() > -1e-8 else np.inf


def exhaustive_loss_kw(feeder, units, rules, *, pf=1.0, min_kw=0.0, max_kw=None, loads=(1.0,)):
    """Size every set of at most `units` sites."""
    network, best = Network(feeder), np.inf
    total = sum(complex(load.p_kw, load.q_kvar) for load in feeder.loads) * max(loads)
    directions, bounds = [1, 1j], [(min_kw, max_kw or total.real), (0, abs(total))]
    if pf != "optimal":
        directions, bounds = [1 + 1j * np.sign(pf) * np.tan(np.arccos(abs(pf)))], bounds[:1]
    for count in range(1 if min_kw else units, units + 1):
        for sites in itertools.combinations(network.free, count):
            columns = np.repeat(sites, len(directions))
            loss = best_at_sites(
                network, columns, directions * count, bounds * count, rules, loads, best
            )
            best = min(best, loss)
    return best


def catalogue_choices(sites, sizes, count, bus_count):
    """Every way to place at most `count` devices, as (buses, ways) of their sizes."""
    ways = []
    for placed in range(count + 1):
        for chosen in itertools.combinations(sites, placed):
            for values in itertools.product(sizes, repeat=placed):
                ways.append(
                    np.bincount(chosen, values, bus_count) if placed else np.zeros(bus_count)
                )
    return np.array(ways).T
