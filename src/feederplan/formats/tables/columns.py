"""What a column of a feeder table holds, from its heading."""

import re
from functools import lru_cache
from typing import NamedTuple

from feederplan.formats.tables.units import Measure, split_unit, words_of

LOAD_NUMBERS = ("p_kw", "q_kvar", "current_share", "impedance_share")
GENERATOR_RANGES = ("min_kw", "max_kw", "min_kvar", "max_kvar")
AT_A_ROWS_BUS = ("gen_kw", "gen_kvar", "shunt_kvar")
BRANCH_COLUMNS = (
    *("from_bus", "to_bus", "r_ohm", "x_ohm", "r_pu", "x_pu", "b_pu", "closed", "b_us"),
    *("rating_a", "ratio", "shift_deg", "length_km", "conductor", "parallel", "base_kv"),
    *(*LOAD_NUMBERS, "load_class", *AT_A_ROWS_BUS),
    *("g_us", "from_rating_a", "rates_power", "is_equivalent"),
)
BUS_COLUMNS = (
    *("bus", *LOAD_NUMBERS, "load_class", "base_kv", "shunt_kvar", "shunt_kw", "shunt_loss_kw"),
    *("source_pu", "source_deg", "source_min_kw", "source_max_kw", "source_mva", "source_r_x"),
    *("gen_kw", "gen_kvar", "gen_v_pu", *(f"gen_{key}" for key in GENERATOR_RANGES)),
    *("east", "north", "bus_type"),
)
LABELS = ("from_bus", "to_bus", "bus", "load_class", "conductor", "bus_type")
SKIP = "skip"
# The units that a quantity may have, each with the column that it then is.
_POWER = {"kw": "p_kw", "pu": "p_kw"}
_REACTIVE = {"kvar": "q_kvar", "kva": "q_kvar", "kw": "q_kvar", "pu": "q_kvar"}
QUANTITIES: dict[str, dict[str, str]] = {
    "r": {"ohm": "r_ohm", "pu": "r_pu", "ohm_per_km": "r_per_km"},
    "x": {"ohm": "x_ohm", "pu": "x_pu", "ohm_per_km": "x_per_km"},
    "b": {"us": "b_us", "pu": "b_pu", "us_per_km": "b_per_km"},
    "p": _POWER,
    "q": _REACTIVE,
    "s": {"kva": "s_kva", "pu": "s_kva"},
    "load": {"kw": "p_kw", "kvar": "q_kvar", "kva": "s_kva"},
    "pf": {"%": "pf", "pu": "pf"},
    "length": {"km": "length_km"},
    "rating": {"a": "rating_a", "kva": "rating_kva"},
    "ampacity": {"a": "rating_a"},
    "rate_a": {"kva": "rating_kva", "a": "rating_a"},
    "voltage": {"kv": "base_kv"},
    "from_voltage": {"kv": "from_kv"},
    "magnitude": {"pu": "v_pu"},
    "angle": {"deg": "source_deg"},
    "gen": {"kw": "gen_kw", "kvar": "gen_kvar"},
    "gen_p": dict.fromkeys(_POWER, "gen_kw"),
    "gen_q": dict.fromkeys(_REACTIVE, "gen_kvar"),
    "injected": {"kvar": "injected_kvar", "kw": "gen_kw"},
    "injected_q": dict.fromkeys(_REACTIVE, "injected_kvar"),
    "least_q": dict.fromkeys(_REACTIVE, "gen_min_kvar"),
    "most_q": dict.fromkeys(_REACTIVE, "gen_max_kvar"),
    "shunt": dict.fromkeys(("kvar", "pu"), "shunt_kvar"),
    "shift": {"deg": "shift_deg"},
}
_OF_BOTH = {
    "p": "p|pl|pd|pload|p l|p d|p 0|pj|p j|active|real|active p|real p"
    "|ativa|activa|wirkleistung|有功|有功负荷",
    "q": "q|ql|qd|qload|q l|q d|q 0|qj|q j|jq|imag|reactive|reactive q"
    "|reativa|reactiva|blindleistung|无功|无功负荷",
    "s": "s|sl|sd|apparent|apparent s",
    "pf": "pf|p f|factor|cos|cos phi|cosphi|cos φ|cosφ|fp",
    "load_class": "class|customer class",
    "voltage": "base|vn|un|v n|u n|vnom|unom|v nom|v|u|voltage|base voltage|vbase|v base|level"
    "|voltage level|voltage base|rated voltage|system voltage|operating voltage|basekv|kvbase"
    "|tension|tensao|spannung|nennspannung|电压等级",
    "gen": "gen|generation|generator|dg",
    "gen_p": "pg|p g|pgen|p gen|gen p|generation p|generator p|dg p|p dg|pdg",
    "gen_q": "qg|q g|qgen|q gen|gen q|generation q|generator q|dg q|q dg|qdg",
    "injected": "injected|injection|inj",
    "injected_q": "qinj|q inj|q injected|injected q|q injection|injected reactive"
    "|reactive injection|reactive injected|qinjected",
    "shunt": "qc|q c|qsh|q sh|qcap|q cap|q shunt|qshunt|shunt|shunt q|cap|capacitor|capacitors"
    "|capacitor q|shunt capacitor|capacitor bank|cap bank|capacitor size|capacitor rating"
    "|compensation|reactive compensation|shunt compensation",
}
_OF_BRANCHES = _OF_BOTH | {
    "from_bus": "from|f|fr|fb|fbus|frombus|fromnode|sending|send|se|start|begin|source|origin"
    "|parent|upstream|inbus|ni|i|1|bus a|node a"
    "|de|desde|origem|origen|von|depart|首端|首节点|首端节点|起始节点",
    "to_bus": "to|t|tb|tbus|tobus|tonode|receiving|receive|recv|re|end|target|destination|child"
    "|downstream|outbus|nf|nj|j|2|bus b|node b"
    "|para|hasta|destino|nach|arrivee|末端|末节点|末端节点|终止节点",
    "r": "r|r 1|rij|r ij|rline|br r|res|resistance|resistance r|resistencia|widerstand|电阻",
    "x": "x|x 1|xij|x ij|xl|jx|xline|br x|react|reactance|reactance x"
    "|reatancia|reactancia|reaktanz|电抗",
    "b": "b|b 1|br b|susceptance|charging",
    "length": "length|len|l|dist|distance|longueur|longitud|comprimento|lange|laenge",
    "rate_a": "rate a|ratea",
    "from_voltage": "from voltage|from base|primary|primary voltage|sending voltage",
    "parallel": "parallel|in parallel|n parallel|parallel lines|lines in parallel|circuits|ckts"
    "|parallel circuits|circuits in parallel|circuit count|n circuits|parallel count|npar|n par"
    "|cables|parallel cables|cables in parallel|cables per phase|runs|parallel runs"
    "|conductors per phase|parallel conductors|parallel systems|parallel branches|parallels",
    "conductor": "conductor|conductor type|conductor code|cond|cable|cable type|wire|wire type"
    "|linecode|std type|code word|condutor|conducteur|leiter|kabeltyp|导线型号",
    "closed": "status|state|br status|switch status|switch state|in service|service|enabled"
    "|normal state|normal status",
    "open": "open|is open|normally open|tie|is tie|tie switch",
    "ratio": "tap|tap ratio",
    "shift": "angle|shift",
    SKIP: "|#|s no|sl no|sr no|serial|br|ln|section|row|comment|comments|remark|remarks|note|notes"
    "|description|emergency rating|emergamps|angmin|angmax|rate b|rate c|unnamed 0"
    "|switch no|switch number|switch id",
}
_OF_BUSES = _OF_BOTH | {
    "p": _OF_BOTH["p"] + "|pi|p i",
    "q": _OF_BOTH["q"] + "|qi|q i",
    "bus": "i|nd|barra|nodo|noeud|nœud|knoten|节点|节点号|节点编号",
    "bus_type": "type|kind|bustype|type code|tipo|typ",
    "magnitude": "vm|v m|vmag|v mag|voltage magnitude|voltage mag|vset|v set|vsp|v sp|vg",
    "angle": "angle|va|voltage angle|delta|theta",
    "least_q": "qmin|q min|min q|qg min|qgmin|generator qmin|gen qmin",
    "most_q": "qmax|q max|max q|qg max|qgmax|generator qmax|gen qmax",
    "shunt": _OF_BOTH["shunt"] + "|bs",
    "east": "x|lon|longitude|easting|x coord|x coordinate",
    "north": "y|lat|latitude|northing|y coord|y coordinate",
    SKIP: "|#|s no|sl no|sr no|serial|row|comment|comments|remark|remarks|note|notes|description"
    "|area|zone|vmax|vmin|unnamed 0",
}
_NAMES = {
    is_branch: {words: name for name, all_words in names.items() for words in all_words.split("|")}
    for is_branch, names in ((True, _OF_BRANCHES), (False, _OF_BUSES))
}
_BUS_WORDS = {"bus", "node", "busbar", "buses", "nodes"}
_LOAD_WORDS = {"load", "loads", "demand", "power", "carga", "potencia", "consumption"}
_ID_WORDS = {"no", "nr", "num", "number", "id", "name", "index", "idx", "label", "#"}
_FILLERS = _ID_WORDS | {"of", "line", "branch", "nominal", "peak", "total", "series", "the"}
_FILLERS |= {"value", "data"}
_RATINGS = {"rating", "rated", "rate", "capacity", "limit", "max", "maximum", "thermal", "smax"}
_RATINGS |= {"permissible", "allowable", "allowed", "admissible", "normal", "norm", "continuous"}
_RATINGS |= {"summer", "winter", "capacidad", "capacidade", "capacite", "maxima", "lim", "nom"}
_AMPACITIES = {"ampacity", "imax", "inom", "irated", "ilim", "iz", "iadm", "ith", "ccc", "normamps"}
_AMPACITIES |= {"ampacidad", "ampacidade", "belastbarkeit", "nennstrom", "载流量"}
_CURRENTS = {"i", "current", "corriente", "corrente", "courant", "strom"}
_BESIDE_A_RATING = {"s", "flow", "carrying", "conductor", "cable", "apparent", "n"}
_AT_A_TEMPERATURE = re.compile(r"(ac |dc )?(r|resistance|rac|rdc)( ac| dc)?( at)?( \d\d c)?")
_NOT_NEEDED = {"z", "r / x", "x / r", "r 0", "x 0", "z 0", "z 1"}  # beside R and X
_AT_FAR_END = re.compile(
    r"\b(at|of|on) (the )?(receiving|to|end|far)( end)?( bus| node)?\b"
    r"|^(receiving|to)( end)?( bus| node)? (?=(load|p|q|active|real|reactive)\b)"
)
# An unknown column with such a word holds figures that we would otherwise silently do without.
_ELECTRICAL = re.compile(
    r"^(p|q|s|r|x|b|g|z|c|gs)\b|\b(p[dlg]|q[dlgc]|pf|loads?|demand|power|status|switch|open|length"
    r"|gen\w*|dg|pv|cap|capacit\w+|shunt|parallel|circuits|resist\w+|react\w+|impedance|scaling"
    r"|cables|in service|volt\w*|current|rating|ampacity|phases?|transformer|tap|inject\w+)\b"
)


class Column(NamedTuple):
    """`name` is one of our own columns, a quantity that needs a unit, SKIP, or "" if unknown."""

    name: str
    heading: str
    unit: Measure | None = None

    @property
    def is_own(self) -> bool:
        return self.name == own_spelling(self.heading)

    @property
    def looks_electrical(self) -> bool:
        words = words_of(self.heading)
        unit = split_unit(words)[1]
        has_unit = unit is not None and unit.kind not in ("km", "%", "deg")
        return has_unit or bool(_ELECTRICAL.search(words))


def own_columns(is_branch: bool) -> tuple[str, ...]:
    return BRANCH_COLUMNS if is_branch else BUS_COLUMNS


def own_spelling(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


@lru_cache(4096)
def column_of(heading: str, is_branch: bool) -> Column:
    own = own_spelling(heading)
    if own in own_columns(is_branch) or own == SKIP:
        return Column(own, heading)
    text = words_of(heading)
    if text.startswith("skip "):
        return Column(SKIP, heading)
    words, unit = split_unit(_AT_FAR_END.sub("", text).strip() or text)
    if text in _NAMES[is_branch]:
        words, unit = text.split(), None
    has_bus, has_load = (not kind.isdisjoint(words) for kind in (_BUS_WORDS, _LOAD_WORDS))
    rest = [word for word in words if word not in _BUS_WORDS | _LOAD_WORDS | _FILLERS]
    rest = [word for word in rest if word != "end"] or rest
    rest = [word for word in rest if not (has_bus and word == "location")]
    key = " ".join(words) if " ".join(words) in _NAMES[is_branch] else " ".join(rest)
    name = _NAMES[is_branch].get(key, "")
    if is_branch and key in _NOT_NEEDED:
        return Column(SKIP, heading)
    if is_branch and not name and _LOAD_WORDS.intersection(words) <= {"power"}:
        name = _of_a_line(words, rest, unit)
    if not rest and unit:
        by_unit = {"km": "length", "a": "ampacity" * ("nominal" in words)} if is_branch else {}
        name = {"kv": "voltage", **by_unit}.get(unit.kind, "load")
        is_of_the_line = unit.kind == "kva" and {"line", "branch", "nominal"}.intersection(words)
        name = "" if is_branch and is_of_the_line and not has_load else name
    elif not rest and has_bus:
        name = "p" if has_load and is_branch else "bus"
    elif not rest and has_load:
        name = "p" if _ID_WORDS.isdisjoint(words) else SKIP
    elif not rest and words and not (_ID_WORDS | {"line", "branch"}).intersection(words):
        name = ""  # such as "Peak" or "Total"
    elif (key in ("1", "2") and not has_bus) or (key == "factor" and "power" not in words):
        name = ""
    elif not is_branch and has_bus and key == "code":
        name = "bus_type"
    if unit and unit.kind == "kv" and name in ("from_bus", "to_bus"):
        name = "from_voltage" if name == "from_bus" else "voltage"
    if unit and unit.kind == "pu" and name == "voltage" and not is_branch:
        name = "magnitude"
    if unit and unit.kind not in QUANTITIES.get(name, ()):
        name = ""
    return Column(name, heading, unit)


def _of_a_line(words: list[str], rest: list[str], unit: Measure | None) -> str:
    """The quantities that have too many names to list."""
    if rest in (["lines"], ["branches"]) and "of" in words:
        return "parallel"
    if _AT_A_TEMPERATURE.fullmatch(" ".join(rest)):
        return "r"
    if rest in (["to", "voltage"], ["secondary"], ["secondary", "voltage"]):
        return "voltage" if unit else ""
    said = set(rest)
    is_rated = said & (_RATINGS | _AMPACITIES) or (said & _CURRENTS and {"nominal", "n"} & {*words})
    if not is_rated or not said <= _RATINGS | _AMPACITIES | _CURRENTS | _BESIDE_A_RATING:
        return ""
    is_current = said & (_AMPACITIES | _CURRENTS) and not (unit and unit.kind == "kva")
    return "ampacity" if is_current else "rating"


def with_unit_of_cells(column: Column, unit: Measure, is_branch: bool) -> Column:
    """As if the heading had named it."""
    named = column_of(f"{column.heading[:200]} ({unit.shown})", is_branch)
    return named._replace(heading=column.heading)


def halves_of(heading: str, *, are_ends: bool) -> tuple[str, str] | None:
    """Headings for the two parts of cells such as 1-2, R+jX or P+jQ."""
    if are_ends:
        return "from", "to"
    words, unit = split_unit(words_of(heading))
    said, shown = set(words) - _FILLERS - _BUS_WORDS - {"j", "complex"}, unit.shown if unit else ""
    if said <= {"z", "1", "impedance", "r", "x", "jx", "zij", "zpq"} and (said or "ohm" in shown):
        return f"R {shown}", f"X {shown}"
    if said <= {"s", "sl", "sd", "p", "q", "jq", "/", *_LOAD_WORDS} and (said or unit):
        active = re.sub("var|VA", "W", shown)
        return f"P {active}", f"Q {active.replace('W', 'var')}"
    return None
