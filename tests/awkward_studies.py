"""Small seeded studies with all that the proof covers, and their plans by plain enumeration."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from oracle import Network
from random_feeders import random_feeder

import feederplan as fp

_POINTS, _ZOOMS = {0: 1, 1: 17, 2: 9, 3: 6}, 9


@dataclass
class Awkward:
    """Each case is a load, the output of existing and of new generators, and a weight."""

    feeder: fp.Feeder
    cases: list
    units: int = 1
    pf: object = 1.0
    max_kw: float = 3000.0
    sizes_kw: tuple = ()
    capacitor: bool = False
    limits: dict = field(default_factory=lambda: {"v_min_pu": 0.7, "v_max_pu": 1.2})
    budget: float = 0.0  # a generator costs `each` and 1 for each kW; a capacitor 0.5 for each kvar
    each: float = 0.0
    is_year: bool = False

    def study(self, folder):
        sizes = {"sizes_kw": self.sizes_kw} if self.sizes_kw else {"max_kw": self.max_kw}
        sizes |= {"max_kvar": 2000} if self.pf == "optimal" else {}
        keys = {"limits": self.limits}
        if self.is_year:
            rows = [f"2023-06-01 {at:02}:00,{c[0]},{c[2]}" for at, c in enumerate(self.cases)]
            (profile := folder / "profile.csv").write_text("\n".join(["time,load,solar", *rows]))
            keys["year"] = {"profiles": [str(profile)], "representative_hours": 3}
            sizes["resource"] = "solar"
        else:
            keys["scenarios"] = [
                {"load": load, "generation": new, "weight": weight}
                for load, _, new, weight in self.cases
            ]
        if self.capacitor:
            keys["capacitors"] = fp.Capacitors(count=1, max_kvar=2000)
        if self.budget:
            costs = {"capital_each": self.each, "capital_per_kw": 1}
            keys["money"] = {"budget": self.budget, "capacitor": {"capital_per_kvar": 0.5}}
            keys["money"]["solar" if self.is_year else "dispatchable"] = costs
        return fp.Study(generators=fp.Generators(count=self.units, pf=self.pf, **sizes), **keys)


class Enumeration:
    """A plan is kVA and capacitors' kvar by bus. It shares no code with the product."""

    def __init__(self, study):
        self.study, feeder = study, study.feeder
        lost = np.zeros(len(feeder.buses))
        for shunt in feeder.shunts:
            lost[feeder.position(shunt.bus)] += shunt.lost_kw
        self._ends = np.array(
            [[feeder.position(b.from_bus), feeder.position(b.to_bus)] for b in feeder.branches]
        ).T
        self._ratio = np.array([b.ratio or 1.0 for b in feeder.branches])
        self._tap = self._ratio * np.exp(1j * np.radians([b.shift_deg for b in feeder.branches]))
        self._half = np.array([complex(b.g_us, b.b_us) for b in feeder.branches]) * 0.5e-6
        self._half *= np.array(feeder.base_kv)[self._ends[1]] ** 2
        np.add.at(lost, self._ends[0], 1e3 * self._half.real / self._ratio**2)
        np.add.at(lost, self._ends[1], 1e3 * self._half.real)
        self.network, self._lost_kw = Network(feeder), lost
        self.network.y += np.diag(lost) / 1e3
        self.network.z = np.linalg.inv(self.network.y[np.ix_(*[self.network.free] * 2)])
        self.network.r *= [not branch.is_equivalent for branch in feeder.branches]
        self._made = self.network.made.copy()

    def flows(self, kva, kvar):
        """For each case: its weight, the loss, voltages, loadings by branch, and the supply."""
        network, branches = self.network, self.study.feeder.branches
        total = sum(case[3] for case in self.study.cases)
        for load, existing, new, weight in self.study.cases:
            network.made = self._made * existing
            with np.errstate(all="ignore"):
                v = network.solve(kva * new, kvar, load)
                series, (near, far) = network.series @ v, v[self._ends]
                shunts = self._half[:, None] * [near / self._tap[:, None], -far]
                amperes = network.amperes[:, None] * abs(series + shunts)
                for line, branch in enumerate(branches):
                    if branch.rating_a:
                        amperes[0, line] /= self._ratio[line]
                        amperes[:, line] *= abs(v[self._ends[:, line]]) ** branch.rates_power
                loss_kw = network.loss_kw(v) + self._lost_kw @ abs(v) ** 2
                supply_kw = 1e3 * (v[0] * np.conj(network.y[0] @ v)).real
            yield weight / total, loss_kw, abs(v[1:]), amperes.max(axis=0), supply_kw

    def loss_kw(self, kva, kvar, slack=0.0):
        """Infinite for a plan that breaks a limit."""
        study, limits = self.study, self.study.limits
        rating = [b.rating_a or limits.get("max_current_a", np.inf) for b in study.feeder.branches]
        capital = (kva.real + study.each * (kva.real > 0) + 0.5 * kvar).sum(axis=0)
        holds, mean_kw = capital <= (study.budget or np.inf) * (1 + slack), 0.0
        holds &= kva.real.sum(axis=0) <= limits.get("max_total_kw", np.inf) * (1 + slack)
        for weight, loss_kw, v_pu, amperes, supply_kw in self.flows(kva, kvar):
            holds &= v_pu.min(axis=0) >= limits["v_min_pu"] - slack
            holds &= v_pu.max(axis=0) <= limits["v_max_pu"] + slack
            holds &= (amperes <= np.array(rating)[:, None] * (1 + slack)).all(axis=0)
            holds &= -supply_kw <= limits.get("max_reverse_kw", np.inf) + 1e4 * slack
            mean_kw += weight * loss_kw
        return np.where(holds, mean_kw, np.inf)

    def site_sets(self):
        free, study = self.network.free, self.study
        capacitors = [(bus,) for bus in free] if study.capacitor else [()]
        return [a + b for a in itertools.combinations(free, study.units) for b in capacitors]

    def plans(self, sites, x):
        """`x` is (variables, plans), each from 0 to 1."""
        study, rows = self.study, iter(x)
        kva, kvar = np.zeros((2, len(self._lost_kw), x.shape[1]), dtype=complex)
        for bus in sites[: study.units]:
            sizes_kw, share = np.array([0, *study.sizes_kw]), next(rows)
            kw = sizes_kw[np.rint(share * len(study.sizes_kw)).astype(int)]
            kva[bus] = kw = kw if study.sizes_kw else share * study.max_kw
            if study.pf == "optimal":
                kva[bus] += 2000j * next(rows) * (kw > 0)
            else:
                kva[bus] += 1j * kw * np.sign(study.pf) * np.tan(np.arccos(abs(study.pf)))
        if study.capacitor:
            kvar[sites[-1]] = 2000 * next(rows)
        return kva, kvar.real

    @property
    def variable_count(self):
        return self.study.units * (1 + (self.study.pf == "optimal")) + self.study.capacitor

    def best_at(self, sites):
        """The least loss on a grid of sizes that closes in on its best point, and that plan."""
        count = self.variable_count
        line = np.linspace(-1, 1, _POINTS[count])
        grid = np.array([*itertools.product(line, repeat=count), [0] * count]).T
        best, reach = np.full(count, 0.5), 0.5
        for _ in range(_ZOOMS):
            x = np.clip(best[:, None] + reach * grid, 0, 1)
            losses = self.loss_kw(*self.plans(sites, x))
            best, reach = x[:, losses.argmin()], reach * 3 / _POINTS[count]
            if losses.min() == np.inf:
                break
        return losses.min(), *self.plans(sites, best[:, None])


def _awkward_feeder(seed, random):
    def sometimes(share=0.35):
        return random.random() < share

    drop = random.uniform(0.02, 0.1) if sometimes(0.9) else 0.18
    feeder = random_feeder(seed, int(random.integers(4, 9)), rich=sometimes(0.6), drop=drop)
    branches, shunts = list(feeder.branches), list(feeder.shunts)
    x_ohm = np.mean([branch.x_ohm for branch in branches])
    odd = (
        {"r_ohm": 0.0, "x_ohm": x_ohm},  # a reactor
        {"r_ohm": 0.0, "x_ohm": 1e-2},  # a switch
        {"r_ohm": 1e-5, "x_ohm": -0.7 * x_ohm},  # a series capacitor
        {"r_ohm": 0.03 * x_ohm, "g_us": random.uniform(0, 100)},  # a transformer, with its iron
        {"is_equivalent": True},
    )
    for change, line in zip(odd, random.integers(len(branches), size=len(odd)), strict=True):
        if sometimes(0.25) and not (branches[line].g_us or branches[line].is_equivalent):
            branches[line] = replace(branches[line], **change)
    for bus in random.choice(feeder.buses, 2) if sometimes() else ():  # open-ended cables
        shunts.append(fp.Shunt(bus=str(bus), lost_kw=random.uniform(0, 20), q_kvar=50.0))
    if sometimes(0.2):
        feeder = replace(
            feeder,
            loads=[replace(load, current_share=1, impedance_share=0) for load in feeder.loads],
        )
    if sometimes(0.3):
        feeder = replace(feeder, loads=[replace(load, q_kvar=0.0) for load in feeder.loads])
    return replace(feeder, branches=branches, shunts=shunts)


def awkward_study(seed):
    """Its limits lie a little inside what the best plan with none would need."""
    random = np.random.default_rng([seed, 1])
    study = Awkward(_awkward_feeder(seed, random), [(1.0, 1.0, 1.0, 1.0)])
    study.pf = [1, 1, 0.85, -0.95, "optimal"][random.integers(5)]
    study.capacitor = random.random() < 0.2
    study.units = int(random.integers(1, 2 if study.pf == "optimal" else 4 - study.capacitor))
    study.units = min(study.units, 2) if len(study.feeder.buses) > 6 else study.units
    if random.random() < 0.2:
        study.sizes_kw = tuple(np.sort(random.uniform(200, 2500, 2)).round())
    light = (random.uniform(0.15, 0.5), 1.0, 1.0, [0, 0, 0.05, 1][random.integers(4)])
    if seed % 4 == 1:
        study.is_year, solar = True, np.append(np.maximum(random.uniform(-0.4, 1, 7), 0), 1)
        loads = np.append(1, random.uniform(0.25, 1, 7))
        study.cases = [(load, 1.0, sun, 1.0) for load, sun in zip(loads, solar, strict=True)]
    elif seed % 4:
        output = [1.0, 0.6][random.integers(2)]
        study.cases = [(1.0, output, output, 2.0), light]

    plain = Enumeration(study)
    _, kva, kvar = min(map(plain.best_at, plain.site_sets()[::2]), key=lambda best: best[0])
    _, _, v_pu, amperes, supply_kw = map(np.array, zip(*plain.flows(kva, kvar), strict=True))
    if np.isnan(v_pu).any():
        return study
    tight, held = random.uniform(0.1, 0.6), study.feeder.sources[0].v_pu
    total_kw = max(kva.real.sum(), 100.0)
    limits = {
        "v_max_pu": max(v_pu.max() - tight * (v_pu.max() - held), held + 1e-3),
        "max_reverse_kw": -supply_kw.min() - tight * total_kw,
        "v_min_pu": min(v_pu.min() + 0.3 * tight * (held - v_pu.min()), held - 1e-3),
        "max_current_a": (1 - tight / 4) * amperes.max(),
        "max_total_kw": (1 - tight) * total_kw,
    }
    for (name, value), share in zip(limits.items(), (0.4, 0.3, 0.15, 0.12, 0.1), strict=True):
        if random.random() < share:
            study.limits[name] = float(value)
    if random.random() < 0.25:
        study.budget, study.each = (1.1 - tight) * total_kw, [0, 0.15 * total_kw][seed % 3 > 0]
    if random.random() < 0.15:
        branches, line = list(study.feeder.branches), int(amperes.max(axis=0).argmax())
        rated = {"rating_a": float(amperes.max() * 0.95), "rates_power": bool(seed % 2)}
        branches[line] = replace(branches[line], ratio=branches[line].ratio or 1.01, **rated)
        study.feeder = replace(study.feeder, branches=branches)
    return study
