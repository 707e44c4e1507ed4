"""What a bus's type says about its figures: a source, a load, a generator or a capacitor."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from feederplan.formats.tables.columns import Column
from feederplan.formats.tables.records import Record
from feederplan.formats.tables.units import words_of

_KINDS = {
    "source": "slack|swing|ref|reference|source|grid|ext grid|external grid|infinite|supply|utility"
    "|root|sl|v theta|infeed|feeder head|referencia",
    "substation": "substation|sub|ss|subestacion|subestacao",
    "held": "pv|p v|voltage controlled|voltage control",
    "generator": "gen|generator|generation|dg|der|solar|solar pv|photovoltaic|wind|wind turbine"
    "|hydro|diesel|chp|biomass|sgen|generador|gerador|erzeuger",
    "capacitor": "cap|capacitor|capacitor bank|shunt|shunt capacitor",
    "load": "|load|pq|p q|demand|consumer|customer|junction|tee|pole|none|constant power|carga|last"
    "|residential|domestic|household|commercial|industrial|agricultural|rural|urban|mixed|public"
    "|municipal|irrigation|lighting|school|hospital|office|res|com|ind|transformer|mv|lv",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split("|")}
_SAYS_LOAD = re.compile(r"\b(load|demand|consumption|p ?[dl]|pload)\b")
_CODES = {"0", "1", "2", "3"}


class BusTypes:
    """Rewrites the records of one table in our own columns."""

    def __init__(self, used: Mapping[int, Column], fed: Collection[str], skip: str) -> None:
        """`fed` are the buses that are some row's to_bus, and `skip` would leave the types out."""
        self._fed, self._skip = fed, skip
        headings = {column.name: words_of(column.heading) for column in used.values()}
        self._has_generation = "gen_kw" in headings
        self._has_shunts = "shunt_kvar" in headings
        self._is_headed_load = bool(_SAYS_LOAD.search(headings.get("p_kw", "")))

    def apply(self, records: Sequence[Record]) -> Iterator[str]:
        """Yields the faults."""
        kinds, refused = self._kinds(records), set[str]()
        for record in records:
            word = record.labels.get("bus_type", "")
            if word not in refused and (doubt := self._rewrite(record, kinds[word])):
                refused.add(word)
                yield (
                    f'{record.place}: bus {record.labels["bus"]} is of type "{word}", {doubt} '
                    f"To take each P and Q for a load, whatever its type, give {self._skip}."
                )

    def _kinds(self, records: Sequence[Record]) -> dict[str, str]:
        """Programs agree that 2 holds its voltage, but number the source 0, 1 or 3."""
        counts = Counter(record.labels.get("bus_type", "") for record in records)
        if not counts.keys() - {""} <= _CODES:
            plain = {w: re.sub(r" (bus|node|busbar)$", "", words_of(w)) for w in counts}
            return {w: "" if w.isdigit() else _KIND_OF.get(plain[w], "") for w in counts}
        others = counts.keys() - {"", "2"}
        heads = {
            record.labels["bus_type"]
            for record in records
            if record.labels.get("bus_type") in others and record.labels["bus"] not in self._fed
        }
        sources = {code for code in heads if counts[code] == 1}
        if len(sources) > 1 or len(others - sources) > 1:
            return dict.fromkeys(counts, "code") | {"": "load"}
        return dict.fromkeys(counts, "load") | dict.fromkeys(sources, "source") | {"2": "held"}

    def _rewrite(self, record: Record, kind: str) -> str:
        numbers = record.numbers
        p_kw, q_kvar = numbers.get("p_kw", 0.0), numbers.get("q_kvar", 0.0)
        if kind == "source" or (kind == "substation" and record.labels["bus"] not in self._fed):
            numbers["is_source"] = 1.0
        elif kind == "code" or (not kind and (p_kw or q_kvar)):
            return "which we do not know. Write slack, load, generator or capacitor."
        elif kind == "capacitor" and not self._has_shunts:
            if p_kw:
                return "but has kW too. Put the capacitor's kvar in a column shunt_kvar."
            numbers.pop("p_kw", None)
            numbers["shunt_kvar"] = abs(numbers.pop("q_kvar", 0.0))
        elif kind in ("generator", "held"):
            return self._as_generator(numbers, is_held=kind == "held")
        return ""

    def _as_generator(self, numbers: dict[str, float], *, is_held: bool) -> str:
        p_kw, v_pu = numbers.get("p_kw", 0.0), numbers.get("gen_v_pu") or numbers.get("v_pu")
        if is_held and not v_pu:
            return (
                "but has no voltage to hold. Give that in a column gen_v_pu, or write generator "
                "for one with fixed kvar."
            )
        if not is_held and "gen_v_pu" not in numbers and v_pu not in (None, 1):
            return "and may hold its voltage. Write PV if it does, or else empty that cell."
        if not self._has_generation:
            if p_kw > 0 and self._is_headed_load:
                return "but its power is headed as a load. Put what it generates in gen_kw."
            sign = -1 if p_kw < 0 else 1  # among loads, a generator may be a negative one
            numbers["gen_kw"] = sign * numbers.pop("p_kw", 0.0)
            numbers["gen_kvar"] = numbers.get("gen_kvar", 0.0) + sign * numbers.pop("q_kvar", 0.0)
        if is_held and v_pu:
            numbers["gen_v_pu"] = v_pu
        return ""
