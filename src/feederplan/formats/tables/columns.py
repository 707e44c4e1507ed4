"""What a column of a feeder table holds, from its heading."""

import re
from functools import lru_cache
from typing import NamedTuple

from feederplan.formats.tables.units import Measure, split_unit, words_of

LOAD_NUMBERS = ("p_kw", "q_kvar", "current_share", "impedance_share")
GENERATOR_RANGES = ("min_kw", "max_kw", "min_kvar", "max_kvar")
BRANCH_COLUMNS = (
    *("from_bus", "to_bus", "r_ohm", "x_ohm", "r_pu", "x_pu", "b_pu", "closed", "b_us"),
    *("rating_a", "ratio", "shift_deg", "length_km", *LOAD_NUMBERS, "load_class"),
)
BUS_COLUMNS = (
    *("bus", *LOAD_NUMBERS, "load_class", "base_kv", "shunt_kvar", "shunt_kw", "shunt_loss_kw"),
    *("source_pu", "source_deg", "source_min_kw", "source_max_kw"),
    *("gen_kw", "gen_kvar", "gen_v_pu", *(f"gen_{key}" for key in GENERATOR_RANGES)),
    *("east", "north"),
)
LABELS = ("from_bus", "to_bus", "bus", "load_class")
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
    "voltage": {"kv": "base_kv"},
    "gen": {"kw": "gen_kw", "kvar": "gen_kvar"},
    "gen_p": dict.fromkeys(_POWER, "gen_kw"),
    "gen_q": dict.fromkeys(_REACTIVE, "gen_kvar"),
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
    "rating": "rating|rate a|ampacity|imax|i max|max i|smax|s max|capacity|limit|max current"
    "|current rating|current limit|rated current|thermal limit",
    "closed": "status|state|br status|switch status|switch state|in service|service|enabled"
    "|normal state|normal status",
    "open": "open|is open|normally open|tie|is tie|tie switch",
    "ratio": "tap|tap ratio",
    "shift": "angle|shift",
    SKIP: "|#|s no|sl no|sr no|serial|br|ln|section|row|comment|comments|remark|remarks|note|notes"
    "|description|angmin|angmax|rate b|rate c|unnamed 0|switch no|switch number|switch id",
}
_OF_BUSES = _OF_BOTH | {
    "p": _OF_BOTH["p"] + "|pi|p i",
    "q": _OF_BOTH["q"] + "|qi|q i",
    "bus": "i|nd|barra|nodo|noeud|nœud|knoten|节点|节点号|节点编号",
    "voltage": "base|vn|un|voltage|base voltage|vbase|v base|level|voltage level",
    "gen": "gen|generation|generator|dg",
    "gen_p": "pg|p g|pgen|p gen|gen p|generation p|generator p|dg p",
    "gen_q": "qg|q g|qgen|q gen|gen q|generation q|generator q|dg q",
    "shunt": "qc|q c|qsh|bs|cap|capacitor|capacitor q|shunt capacitor",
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
_NOT_NEEDED = {"z", "r / x", "x / r", "r 0", "x 0", "z 0", "z 1"}  # beside R and X
_AT_FAR_END = re.compile(
    r"\b(at|of|on) (the )?(receiving|to|end|far)( end)?( bus| node)?\b"
    r"|^(receiving|to)( end)?( bus| node)? (?=(load|p|q|active|real|reactive)\b)"
)
# An unknown column with such a word holds figures that we would otherwise silently do without.
_ELECTRICAL = re.compile(
    r"^(p|q|s|r|x|b|g|z|c|gs)\b|\b(p[dlg]|q[dlgc]|pf|loads?|demand|power|status|switch|open|length"
    r"|gen\w*|dg|pv|cap|capacit\w+|shunt|parallel|circuits|resist\w+|react\w+|impedance|scaling"
    r"|cables|in service)\b"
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
        has_unit = unit is not None and unit.kind.startswith(("kw", "kva", "ohm"))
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
    words, unit = split_unit(_AT_FAR_END.sub("", text).strip() or text)
    if text in _NAMES[is_branch]:
        words, unit = text.split(), None
    has_bus, has_load = (not kind.isdisjoint(words) for kind in (_BUS_WORDS, _LOAD_WORDS))
    rest = [word for word in words if word not in _BUS_WORDS | _LOAD_WORDS | _FILLERS]
    rest = [word for word in rest if word != "end"] or rest
    key = " ".join(words) if " ".join(words) in _NAMES[is_branch] else " ".join(rest)
    name = _NAMES[is_branch].get(key, "")
    if is_branch and key in _NOT_NEEDED:
        return Column(SKIP, heading)
    if not rest and unit:
        name = "voltage" if unit.kind == "kv" and not is_branch else "load"
        name = {"km": "length"}.get(unit.kind, name) if is_branch else name
    elif not rest and has_bus:
        name = "p" if has_load and is_branch else "bus"
    elif not rest and has_load:
        name = "p" if _ID_WORDS.isdisjoint(words) else SKIP
    elif (key in ("1", "2") and not has_bus) or (key == "factor" and "power" not in words):
        name = ""
    if unit and unit.kind not in QUANTITIES.get(name, ()):
        name = ""
    return Column(name, heading, unit)
