"""The parts of a balanced feeder. Powers are three-phase totals and voltages line to line."""

from dataclasses import dataclass, field
from typing import NamedTuple


@dataclass(frozen=True, kw_only=True, slots=True)
class Element:
    """`origin` says where the element was read, for error messages."""

    origin: str = field(default="", compare=False, repr=False)


@dataclass(frozen=True, kw_only=True, slots=True)
class Branch(Element):
    """A line or transformer: an ideal ratio at `from_bus`, then a pi section.

    Ohms, charging and amperes are those of the `to_bus` side. `ratio` is off-nominal, as in
    MATPOWER: above 1, it lowers the voltage of `to_bus`.

    A transformer is as loaded as its worse side. `from_rating_a` is in amperes at `from_bus`; with
    none, both sides have the same rating per unit.
    """

    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    b_us: float = 0.0
    ratio: float | None = None
    shift_deg: float = 0.0
    rating_a: float | None = None
    closed: bool = True
    length_km: float | None = None  # the ohms are already those of the whole length
    conductor: str = ""  # its name, such as "dog", or "2 x dog" for two in parallel
    g_us: float = 0.0  # beside the charging; in a transformer, the iron's loss
    from_rating_a: float | None = None
    rates_power: bool = False  # a transformer's rating is of kVA, given as amperes at 1 p.u.
    is_equivalent: bool = False  # it stands for another network, so its loss does not count

    @property
    def name(self) -> str:
        return f"{self.from_bus}-{self.to_bus}"


@dataclass(frozen=True, kw_only=True, slots=True)
class Load(Element):
    """Power drawn at 1 p.u. What the two shares leave is constant power."""

    bus: str
    p_kw: float
    q_kvar: float = 0.0
    current_share: float = 0.0
    impedance_share: float = 0.0
    load_class: str = ""  # names the profile that it follows in a year


@dataclass(frozen=True, kw_only=True, slots=True)
class Shunt(Element):
    """A fixed admittance that, at 1 p.u., supplies `q_kvar` and draws `drawn_kw` and `lost_kw`.

    The last counts as the network's loss, as that in a transformer's iron does.
    """

    bus: str
    q_kvar: float = 0.0
    drawn_kw: float = 0.0
    lost_kw: float = 0.0


@dataclass(frozen=True, kw_only=True, slots=True)
class ExistingGenerator(Element):
    """A generator already on the feeder. With `v_pu` it holds that voltage instead of `q_kvar`."""

    bus: str
    p_kw: float
    q_kvar: float = 0.0
    v_pu: float | None = None
    min_kw: float | None = None
    max_kw: float | None = None
    min_kvar: float | None = None
    max_kvar: float | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Source(Element):
    """A supply that is stiff in a flow. Only `dispatch` holds it to its power range."""

    bus: str
    v_pu: float = 1.0
    angle_deg: float = 0.0
    min_kw: float | None = None
    max_kw: float | None = None
    short_circuit_mva: float | None = None
    r_over_x: float | None = None  # of its short-circuit impedance


class Injection(NamedTuple):
    """A new source of power or, if a shunt, an admittance that supplies so much at 1 p.u."""

    name: str
    bus: str
    phase: int | None
    p_kw: float
    q_kvar: float
    is_shunt: bool


class NewTap(NamedTuple):
    """An ideal gain at the end of a branch that is nearer the source."""

    branch: int
    gain: float
