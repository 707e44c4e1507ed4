"""A new format: a line of spans from a source, and plans as lists of elements.

PHASES KV            1 for a balanced feeder
BUS R X KW KVAR      for each span
"""

from tempfile import TemporaryDirectory

import feederplan as fp
from feederplan.formats.files import read_text
from feederplan.formats.format import Format
from feederplan.formats.known import FORMATS


class Spans(Format):
    name, suffixes, written, holds_feeder = "a list of spans", (".spans",), (".elements",), False

    def read(self, path, name, root, options):
        (phases, kv), *rows = (line.split() for line in read_text(path).splitlines())
        buses = ["source", *(row[0] for row in rows)]
        spans = [(buses[at], bus, *map(float, rest)) for at, (bus, *rest) in enumerate(rows)]
        if phases == "3":
            return three_phase(kv, spans)
        return fp.Feeder(
            name=name,
            buses=buses,
            base_kv=float(kv),
            sources=[fp.Source(bus="source")],
            branches=[
                fp.Branch(from_bus=a, to_bus=b, r_ohm=r, x_ohm=x) for a, b, r, x, *_ in spans
            ],
            loads=[fp.Load(bus=bus, p_kw=kw, q_kvar=kvar) for _, bus, _, _, kw, kvar in spans],
        )

    def write(self, snapshot, path):
        return "".join(f"{new.name} {new.bus} {new.q_kvar}\n" for new in snapshot.injections)


def three_phase(kv, spans):
    lines = [f"new circuit.spans bus1=source basekv={kv} mvasc3=1e7 mvasc1=1e7"]
    for start, bus, r, x, kw, kvar in spans:
        lines.append(f"new line.{bus} bus1={start} bus2={bus} r1={r} x1={x} c1=0 c0=0")
        lines.append(f"new load.{bus} bus1={bus} kv={kv} kw={kw} kvar={kvar}")
    with TemporaryDirectory() as folder:
        with open(master := f"{folder}/spans.dss", "w") as file:
            file.write("\n".join(lines))
        return fp.load(master)


FORMATS.add(Spans())
