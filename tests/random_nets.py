"""Small random pandapower nets, made of what the reader says that it models."""

import copy
import random
from functools import cache

import pandapower as pp
import pandas as pd
from pandapower.control import create_q_capability_characteristics_object

OPTIONS = {
    "calculate_voltage_angles": [False],
    "trafo_model": ["pi"],
    "trafo_loading": ["power"],
    "trafo3w_losses": ["mv", "lv", "star"],
    "switch_rx_ratio": [0.5],
    "enforce_p_lims": [True],
    "enforce_q_lims": [True],
    "voltage_depend_loads": [False],
    "consider_line_temperature": [True],
    "neglect_open_switch_branches": [True],
}
_NOT_BY_PHASE = ("trafo_model", "trafo_loading")


@cache
def _empty():
    return pp.create_empty_network(add_stdtypes=False)


def empty_net():
    return copy.deepcopy(_empty())


class _Maker(random.Random):
    def make(self, by_phase):
        self.net, self.by_phase, self.has_shares = empty_net(), by_phase, self.chance(0.3)
        net = self.net
        net.f_hz, net.sn_mva = self.choice([50, 60]), self.choice([1, 10, 100])
        high, self.shift = self.bus(110), self.choice([0, 30, 150])
        zero = {"x0x_max": self.uniform(0.8, 3), "r0x0_max": 0.1} if by_phase else {}
        level = {"s_sc_max_mva": self.uniform(500, 5000), "rx_max": 0.1, **zero}
        v_pu = self.uniform(0.98, 1.04)
        if by_phase or self.chance(0.85):
            pp.create_ext_grid(net, high, v_pu, self.choice([0, 10]), max_p_mw=99, **level)
        else:
            pp.create_gen(net, high, 1, v_pu, slack=True)
        medium = [self.bus(20)]
        for _ in range(self.choice([1, 1, 2])):
            self.trafo(high, medium[0], 25, self.shift)
        for _ in range(self.randint(3, 6)):
            medium.append(self.bus(20, in_service=self.chance(0.97)))
            self.link(self.choice(medium[:-1]), medium[-1])
        for _ in range(self.choice([0, 0, 1, 2])):
            self.line(*self.sample(medium, 2), open_chance=0.5)
        sized = [(bus, 1.0) for bus in medium]
        if self.chance(0.5):
            sized.append((self.bus(0.4), 0.1))
            self.trafo(self.choice(medium), sized[-1][0], 0.63, 150)
        if not by_phase and self.chance(0.3):
            sized += [(self.bus(20), 3.0), (self.bus(10), 2.0)]
            self.trafo3w(high, sized[-2][0], sized[-1][0])
        for bus, size in sized:
            self.powers(bus, size)
        if by_phase:
            pp.create_asymmetric_load(net, medium[0], p_b_mw=0.3, q_b_mvar=0.1)
        for key, values in OPTIONS.items():
            if self.chance(0.25) and not (by_phase and key in _NOT_BY_PHASE):
                pp.set_user_pf_options(net, **{key: self.choice(values)})
        net.line["owner"] = "a column of the user's own"
        return net

    def chance(self, share):
        return self.random() < share

    def bus(self, kv, **more):
        index = max(self.net.bus.index, default=0) + self.randint(1, 3)
        return pp.create_bus(self.net, kv, index=index, **more)

    def link(self, one, other):
        net, kind = self.net, self.random()
        if kind < 0.2:
            z_ohm = self.choice([0, 0, 0.05])
            pp.create_switch(net, one, other, "b", closed=self.chance(0.9), z_ohm=z_ohm, in_ka=0.6)
        elif kind < 0.3:
            r, x = self.uniform(0.001, 0.02), self.uniform(0.005, 0.03)
            more = {f"{part}{end}_pu": self.uniform(0, 1e-3) for part in "gb" for end in "ft"}
            if self.by_phase:
                more |= {"rft0_pu": 2 * r, "xft0_pu": 3 * x, "gf0_pu": 0, "bf0_pu": 1e-4}
            pp.create_impedance(net, one, other, r, x, sn_mva=10, **more)
        else:
            self.line(*self.sample([one, other], 2), open_chance=0.04)

    def line(self, one, other, open_chance):
        r, x, c = self.uniform(0.1, 0.6), self.uniform(0.1, 0.4), self.choice([0, 10, 280])
        zero = {"r0_ohm_per_km": 3 * r, "x0_ohm_per_km": 3 * x, "c0_nf_per_km": c / 2}
        index = pp.create_line_from_parameters(
            self.net,
            *(one, other, self.uniform(0.2, 4), r, x, c, self.uniform(0.1, 0.4)),
            g_us_per_km=self.choice([0, 0, 2]),
            parallel=self.choice([1, 1, 2]),
            df=self.choice([1, 0.8]),
            alpha=self.choice([0.00403, 0.0039]),
            temperature_degree_celsius=self.uniform(10, 80),
            in_service=self.chance(0.97),
            **(zero if self.by_phase else {}),
        )
        if self.chance(open_chance):
            pp.create_switch(self.net, self.choice([one, other]), index, "l", closed=False)

    def tap(self, sides, name="tap"):
        kind = self.choice(["Ratio", "Ratio", "Ratio", "Symmetrical", "Ideal", None])
        tap = {"side": self.choice(sides), "neutral": self.choice([0, 1]), "min": -4, "max": 4}
        tap |= {"pos": self.randint(-3, 3), "changer_type": kind}
        tap["step_percent"] = 0.0 if kind == "Ideal" else self.choice([0.625, 1.5])
        tap["step_degree"] = 0.3 if kind == "Ideal" else self.choice([0.0, 0.0, 20.0])
        return {f"{name}_{key}": value for key, value in tap.items()}

    def trafo(self, high, low, sn_mva, shift):
        net, vk, vkr = self.net, self.uniform(4, 12), self.choice([0, 0.3, 1.1])
        more = self.tap(["hv", "lv"]) | (self.tap(["hv", "lv"], "tap2") if self.chance(0.1) else {})
        if self.by_phase:
            more |= {"vector_group": self.choice(["Dyn", "Dyn", "YNyn", "Yzn"]), "mag0_rx": 0.1}
            more |= {"vk0_percent": 0.9 * vk, "vkr0_percent": vkr + 0.1, "mag0_percent": 100}
            more |= {"si0_hv_partial": 0.9, "xn_ohm": self.choice([0, 0.002]), "rn_ohm": 0.001}
        rated_kv = (net.bus.vn_kv[bus] * self.choice([1, 1, 1.025]) for bus in (high, low))
        index = pp.create_transformer_from_parameters(
            net,
            *(high, low, sn_mva, *rated_kv, vkr, vk),
            pfe_kw=sn_mva * self.choice([0, 0.6, 2.5]),
            i0_percent=self.choice([0, 0.3, 1.2]),
            shift_degree=shift,
            parallel=self.choice([1, 1, 2]),
            df=self.choice([1, 0.9]),
            **more,
        )
        if self.chance(0.1) and "trafo_characteristic_table" not in net:
            net.trafo.loc[index, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
            rows = [(0, n, 1 + 0.01 * n, 0.1 * n, vk + 0.1 * n, vkr) for n in range(-4, 5)]
            names = "id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent"
            net["trafo_characteristic_table"] = pd.DataFrame(rows, columns=names.split())
        if len(net.trafo) > 1 and self.chance(0.15):
            pp.create_switch(net, self.choice([high, low]), index, "t", closed=False)

    def trafo3w(self, *buses):
        index = pp.create_transformer3w_from_parameters(
            self.net,
            *(*buses, 110, self.choice([20, 21]), 10, 40, 25, 15),
            *(self.uniform(8, 12) for _ in range(3)),
            *(self.uniform(0.2, 0.5) for _ in range(3)),
            pfe_kw=30,
            i0_percent=0.9,
            shift_mv_degree=self.choice([0, 150]),
            shift_lv_degree=self.choice([0, 150]),
            tap_at_star_point=self.chance(0.3),
            **self.tap(["hv", "mv", "lv"]),
        )
        if self.chance(0.15):
            self.net.trafo3w["loss_side"] = "lv"
        if self.chance(0.15):
            pp.create_switch(self.net, self.choice(buses[1:]), index, "t3", closed=False)

    def powers(self, bus, size):
        net = self.net

        def mw(least=0.1, most=1.0):
            return size * self.uniform(least, most)

        def common():
            more = {"type": self.choice(["wye", "wye", "delta"])} if self.by_phase else {}
            return {"scaling": self.choice([1, 0.7]), "in_service": self.chance(0.9), **more}

        follows_voltage = self.has_shares and self.chance(0.4)
        for _ in range(self.choice([0, 1, 1, 2])):
            names = (f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq")
            shares = {name: self.choice([0, 20, 50]) * follows_voltage for name in names}
            pp.create_load(net, bus, mw(0.3, 2), mw(-0.1, 0.6), **shares, **common())
        for create in (pp.create_asymmetric_load, pp.create_asymmetric_sgen):
            if self.chance(0.4 if self.by_phase else 0.04):
                phases = {f"p_{x}_mw": mw(0, 0.3) * self.chance(0.7) for x in "abc"}
                phases |= {f"q_{x}_mvar": mw(-0.05, 0.1) for x in "abc"}
                create(net, bus, **phases, **common())
        if self.chance(0.12):
            shunt = {"vn_kv": 1.05 * net.bus.vn_kv[bus], "step": self.randint(0, 2), "max_step": 2}
            index = pp.create_shunt(net, bus, mw(-0.5, 0.2), mw(0, 0.01), **shunt)
            if self.chance(0.3) and "shunt_characteristic_table" not in net:
                net.shunt.loc[index, ["step_dependency_table", "id_characteristic_table"]] = True, 0
                rows = [(0, step, mw(-0.5, 0), 0.0) for step in range(3)]
                names = ["id_characteristic", "step", "q_mvar", "p_mw"]
                net["shunt_characteristic_table"] = pd.DataFrame(rows, columns=names)
        limits = {"min_p_mw": 0, "max_p_mw": mw(0.5, 2)}
        limits |= {"min_q_mvar": -mw(0.05, 1), "max_q_mvar": mw(0.05, 1)}
        if self.chance(0.03 if follows_voltage else 0.3):
            index = pp.create_sgen(net, bus, mw(0, 3), mw(-0.5, 0.5), **limits, **common())
            self.curve("sgen", index, size)
        if self.by_phase:
            return
        if self.chance(0.08) and not follows_voltage:
            pp.create_storage(net, bus, mw(-1, 1), max_e_mwh=2, q_mvar=mw(0, 0.2), **common())
        if self.chance(0.08):
            motor = {"efficiency_percent": 93, "loading_percent": 80}
            pp.create_motor(net, bus, mw(), self.uniform(0.8, 0.95), **motor, **common())
        if self.chance(0.06):
            pp.create_ward(net, bus, mw(), mw(0, 0.3), mw(0, 0.3), mw(-0.2, 0.2))
        if self.chance(0.08) and size >= 1:
            inner = self.uniform(0, 4), self.uniform(4, 20), self.uniform(0.99, 1.03)
            pp.create_xward(net, bus, mw(), mw(0, 0.3), mw(0, 0.3), mw(-0.2, 0.2), *inner)
        if self.chance(0.1) and size >= 1:
            index = pp.create_gen(net, bus, mw(0, 3), 1.01, **limits, **common())
            self.curve("gen", index, size)

    def curve(self, kind, index, size):
        net = self.net
        if self.chance(0.1) and "q_capability_curve_table" not in net:
            rows = [(0, p * size, -q * size, q * size) for p, q in ((0, 0.4), (1, 0.3), (3, 0.1))]
            names = ["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"]
            net["q_capability_curve_table"] = pd.DataFrame(rows, columns=names)
            net[kind].loc[index, "id_q_capability_characteristic"] = 0
            net[kind].loc[index, "curve_style"] = "straightLineYValues"
            create_q_capability_characteristics_object(net)


def random_net(seed, by_phase=False):
    return _Maker(seed).make(by_phase)
