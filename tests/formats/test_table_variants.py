"""One small feeder as people write it: in compound cells, transposed, in scripts and workbooks.

TABLE_EXAMPLES=3000 makes a longer search.
"""

import os
import random
from itertools import pairwise

import openpyxl
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from small_feeder import HEAD, LINES, LOADS, ROWS, swept_loss_kw

import feederplan as fp

EXAMPLES = int(os.environ.get("TABLE_EXAMPLES", 150))


def rows(form):
    return "".join(form.format(*row) + "\n" for row in ROWS)


def across(text, separator=","):
    columns = zip(*(line.split(",") for line in text.splitlines()), strict=True)
    return "".join(separator.join(column) + "\n" for column in columns)


PLAIN = rows("{},{},{},{},{},{}")
MATRIX = "linedata = [\n" + rows("{} {} {} {} {} {}") + "];\n"
BRANCHES = "linedata = [\n" + rows("{} {} {} {}") + "];\n"
IN_MW = "[1 0 0\n2 0.8 0.3\n3 0.6 0.25\n4 0.42 0.18]"
VECTORS = "fb = [1 2 2]; tb = [2 3 4];\nR = [0.5 1.2 0.85];\nX = [0.4 0.9 0.61];\n"
LAYOUTS = {
    "ends in one cell": "Branch,R (ohm),X (ohm),P (kW),Q (kvar)\n" + rows("{}-{},{},{},{},{}"),
    "ends with a dash": "No,From-To,R,X,P,Q\n" + rows("L-{1},{0} \u2013 {1},{2},{3},{4},{5}"),
    "ends in words": "Section,R,X,P,Q\n" + rows("N-{} to N-{},{},{},{},{}"),
    "ends in brackets": "Line;R;X;P;Q\n" + rows("({}, {});{};{};{};{}"),
    "ends under Buses": "Buses,R,X\n,ohm,ohm\n" + rows("{}-{},{},{}") + LOADS,
    "bare ends": rows("{}-{} {} {} {} {}"),
    "ends beside from and to": f"Name,{HEAD}\n" + rows("{1}-{0},{0},{1},{2},{3},{4},{5}"),
    "labels with hyphens": f"{HEAD}\n" + rows("1-{},1-{},{},{},{},{}"),
    "labels like headings": "F,T,0.5,0.4,800,300\nT,R,1.2,0.9,600,250\nT,X,0.85,0.61,420,180",
    "R+jX": "From,To,Z (ohm),P (kW),Q (kvar)\n" + rows("{},{},{}+j{},{},{}"),
    "all compound": "Line,Impedance (Ω),Load (kVA)\n" + rows("{}-{},{} + j{},{} + j{}"),
    "compound, with units below": "Line,Z,S\n,mohm,MVA\n1-2,500+j400,0.8+j0.3\n"
    "2-3,1200+j900,0.6+j0.25\n2-4,850+j610,0.42+j0.18",
    "as Python prints": "from,to,R+jX,P+jQ\n" + rows("{},{},({}+{}j),({}+{}j)"),
    "compound, with units": "Line;Z;S\n" + rows("{}-{};{}+{}i Ω;{}+j{} kVA").replace(".", ","),
    "bare and complex": rows("{}\t{}\t{}+j{}\t{}\t{}"),
    "complex loads": LINES + "\nBus,S (MVA)\n1,0\n2,0.8+j0.3\n3,0.6+j0.25\n4,0.42+j0.18\n",
    "units in cells": "From,To,R,X,P,Q\n" + rows("N{},N{},{} ohm,{} Ω,{}kW,{} kVAr"),
    "bare, with units": rows("{},{},{} ohm,{} ohm,{} kW,{} kvar"),
    "units in columns": "From   To   R         X         P        Q\n"
    + rows("{}      {}    {} ohm   {} ohm   {} kW   {} kvar"),
    "mixed units": LINES
    + "\nBus,Load,Q\n2,0.8 MW,300 kvar\n3,600 kW,.25 Mvar\n4,420000 W,180 kvar",
    "lengths with units": "From,To,Length,R (ohm/km),X (ohm/km)\n1,2,500 m,1,0.8\n"
    "2,3,3 km,0.4,0.3\n2,4,1km,0.85,0.61\n" + LOADS,
    "transposed": across(f"{HEAD}\n{PLAIN}"),
    "transposed, with spaces": across(f"{HEAD}\n{PLAIN}", " "),
    "transposed, with a title": "Feeder,North\n"
    + across(f"Line,{HEAD}\n" + rows("{1},{0},{1},{2},{3},{4},{5}")),
    "transposed, with units": across(f"From,To,R,X,P,Q\n,,ohm,ohm,kW,kvar\n{PLAIN}"),
    "two transposed": across(LINES) + "\n" + across(LOADS),
    "two transposed, with no gap": across(LINES) + across(LOADS + "1,0,0\n"),
    "only the loads transposed": LINES + "\n" + across(LOADS),
    "a location for a bus": LINES
    + "\nBranch,Bus_Location,P,Q,P_Gen,Q_Gen\n1,1,0,0,5000,5000\n"
    + rows("{1},{1},{4},{5},NaN,NaN"),
    "single spaces": "1 2 0.5 + j0.4 0.8 MW 300 kvar\n2 3 1.2 + j0.9 600 kW 250 kvar\n"
    "2 4 0.85 + j0.61 0.42 MW 180 kvar\n",
    "a code for a bus": LINES + LOADS.replace("Bus", "Bus code"),
    "power factors": LINES
    + "\nBus,P,PF\n2,800,0.936329178 lag\n3,600,92.3076923%\n4,420,.91914503",
    "kVA to spare": f"{HEAD},kVA\n1,2,0.5,0.4,800,300,854\n2,3,1.2,0.9,600,250,650\n"
    "2,4,0.85,0.61,420,180,457",
    "other matrices": f"K = [1 2 3 4; 2 3 4 5; 3 4 5 7];\n{BRANCHES}bus = {IN_MW} * 1e3;\n"
    "swarm = [2 10 20; 3 40 50];\nload_factor = [0.5 f(2)];\nx = [0 ones(1, 3)];",
    "under another name": f"{BRANCHES}raw = {IN_MW};\nbusdata = [raw(:, 1) raw(:, 2:3) * 1e3];",
    "a complex matrix": "linedata = [1 2 0.5+0.4i 800 300; 2 3 1.2 + j*0.9 600 250\n"
    "2 4 0.85+1i*0.61 420 180];",
    "prices in a script": "price = [0.08*ones(1,8) 0.12*ones(1,16)];\n" + MATRIX,
    "a whole program": "clc; clear all; " + MATRIX + "a = exp(2j*pi/3);\n"
    "A = [1 1 1; 1 a^2 a; 1 a a^2];\nw = [0.9 0.4];\nw = w * 2;\nlimits = [0.95 1.05; 0.9 1.1];\n"
    "names = {'a', 'b'};\niter = 0;\nwhile iter < 5\n  iter = iter + 1;\n  V(iter) = 1;\n"
    "  limits(1, 1) = rand;\nend\n[n, m] = size(linedata);\nR = linedata(:, 3);\nplot(V)\n",
    "a factor after": f"{BRANCHES}busdata = {IN_MW}*1000;",
    "a factor before": f"{BRANCHES}k = 1e3;\nbusdata = k * {IN_MW};",
    "a factor on columns": f"{BRANCHES}bus = {IN_MW};\nbus(:, 2:3) = bus(:, 2:3) * 1e3;",
    "a factor from MW": f"{BRANCHES}% bus P(MW) Q(Mvar)\nbus = {IN_MW};\nbus = bus * 1000;",
    "a level of load": f"{BRANCHES}loads = [2 400 150; 3 300 125; 4 210 90] * 2;",
    "one cell changed": MATRIX.replace("600", "1") + "linedata(2, 5) = 600;",
    "a row added": "a = [1 2 0.5 0.4 800 300; 2 3 1.2 0.9 600 250];\na = [a; 2 4 .85 .61 420 180];",
    "a transposed matrix": "data = [\n" + across(PLAIN, " ") + "]';",
    "scaled vectors": VECTORS + "P = [0.8 0.6 0.42] * 1000;\nQ = 1e3 * [0.3 0.25 0.18]';",
    "kvar worked out": VECTORS + "P = [800 600 420];\nQ = P .* [3/8 5/12 3/7] + 0;",
    "kvar from kW": VECTORS + "P = [800 600 420];\nQ = P - [500 350 240];",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read(write, name):
    result = fp.flow(write(LAYOUTS[name], "feeder.txt"), kv=11)
    assert result.loss_kw == pytest.approx(swept_loss_kw(), rel=1e-7)


def test_lettered_buses_are_not_transposed(write):
    chain = [(a, b, 0.5, 0.4, 90 + ord(a), ord(b)) for a, b in pairwise("FTPQRXS")]
    path = write("\n".join(",".join(map(str, row)) for row in chain))
    assert fp.flow(path, kv=11).loss_kw == pytest.approx(swept_loss_kw(chain))


def test_bare_rows_that_run_across(write):
    chain = [(n // 2 + 1, n + 1, 0.5 + n / 10, 0.4, 90 + n * n, 30 + 2 * n) for n in range(1, 12)]
    path = write(across("\n".join(",".join(map(str, row)) for row in chain)))
    assert fp.flow(path, kv=11).loss_kw == pytest.approx(swept_loss_kw(chain))


def workbook(path, lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("r_ohm", "p_kw", "expected"),
    [
        ("0,5", "1.250", (0.5, 1250)),
        ("0.5", "1.250", (0.5, 1.25)),
        ("0.5", "1,250", (0.5, 1250)),
        ("0,5", 1.125, (0.5, 1.125)),
        (1.125, "1.125", None),
        (0.5, "1,250", None),
    ],
)
def test_text_in_a_workbook_follows_the_rules_for_marks(tmp_path, r_ohm, p_kw, expected):
    path = workbook(tmp_path / "a.xlsx", [HEAD.split(","), ["a", "b", r_ohm, 1, p_kw, 0]])
    if expected is None:
        with pytest.raises(fp.InputError, match="decimals or thousands"):
            fp.load(path, kv=11)
    else:
        feeder = fp.load(path, kv=11)
        assert (feeder.branches[0].r_ohm, feeder.load_kw) == expected


def drawn_table(draw):
    """The cells of a random feeder in a random style, its rows, and its thousands mark."""
    pick = draw.choice
    true = [
        (draw.randint(1, to - 1), to, *(draw.randint(50, 1500) / 1000 for _ in "rx"))
        for to in range(2, draw.randint(4, 9))
    ]
    true = [(*line, draw.randint(1, 150) * 10, draw.randint(1, 600)) for line in true]
    mark, label = pick(".,"), pick(["{}", "N{}", "Mühle {}", "Pole{}"]).format
    group = pick(["", "", "'", "\xa0", "," if mark == "." else "."])
    (ohm, per_ohm), (watt, var, per_kw) = (
        pick([("ohm", 1), ("Ohms", 1), ("mohm", 1e3)]),
        pick([("kW", "kvar", 1), ("MW", "Mvar", 1e-3), ("W", "var", 1e3)]),
    )
    in_cells, one_end, one_z = (draw.random() < 0.3 for _ in range(3))

    def figure(value):
        return f"{round(value, 6):,.12g}".translate({44: group, 46: mark})

    def heading(names, unit):
        return pick(names) + ("" if in_cells else pick([" ({})", " [{}]", "_{}"]).format(unit))

    def cell(text, unit):
        return f"{text} {unit}" if in_cells else text

    ends = pick([("From", "To"), ("Sending bus", "Receiving bus"), ("fbus", "tbus")])
    head = [pick(["Branch", "From-To"])] if one_end else [*ends]
    names = [["Z", "Impedance"]] if one_z else [["R", "Resistance"], ["X", "Reactance"]]
    head += [heading(own, ohm) for own in names]
    head += [heading(["P", "Pd", "Load"], watt), heading(["Q", "Qd", "Reactive power"], var)]
    lines = [[*map(pick([str, str.upper, str.lower]), head)]]
    for start, stop, r_ohm, x_ohm, p_kw, q_kvar in true:
        pair, z = [label(start), label(stop)], [figure(r_ohm * per_ohm), figure(x_ohm * per_ohm)]
        line = ["-".join(pair)] if one_end else pair
        line += [cell(text, ohm) for text in (["+j".join(z)] if one_z else z)]
        lines.append([*line, cell(figure(p_kw * per_kw), watt), cell(figure(q_kvar * per_kw), var)])
    lines = [*map(list, zip(*lines, strict=True))] if draw.random() < 0.25 else lines
    return [["Feeder data"], []] * draw.randint(0, 1) + lines, true, group


def check(path, lines, true):
    """A refusal is right only if every marked figure could have either mark."""
    try:
        loss_kw = fp.flow(path, kv=22).loss_kw
    except fp.InputError as error:
        if "decimals or thousands" not in str(error):
            raise
        event("refused")
        words = " ".join(cell for line in lines for cell in line).replace("+j", " ").split(" ")
        marked = [word.replace(",", ".").split(".") for word in words if {*word} & {*".,"}]
        assert all(len(parts) == 2 and len(parts[1]) == 3 and parts[0] != "0" for parts in marked)
    else:
        event("read")
        assert loss_kw == pytest.approx(swept_loss_kw(true, kv=22), rel=1e-6)


@settings(max_examples=EXAMPLES)
@given(st.integers(0, 2**32))
def test_no_variant_of_a_table_is_misread(tmp_path_factory, seed):
    lines, true, group = drawn_table(draw := random.Random(seed))
    # Between commas, a point alone is a decimal point.
    separator, end = draw.choice(";\t|" + "," * (group != ".")), draw.choice(["\n", "\r\n", "\r"])
    quoted = ([f'"{cell}"' if separator in cell else cell for cell in line] for line in lines)
    text = "".join(separator.join(line) + end for line in quoted)
    path = tmp_path_factory.mktemp("variant") / "feeder.csv"
    path.write_bytes(text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    check(path, lines, true)


@settings(max_examples=EXAMPLES // 10)
@given(st.integers(0, 2**32))
def test_no_variant_of_a_workbook_is_misread(tmp_path_factory, seed):
    lines, true, _ = drawn_table(draw := random.Random(seed))
    typed = [[int(c) if c.isdigit() and draw.random() < 0.5 else c for c in line] for line in lines]
    check(workbook(tmp_path_factory.mktemp("variant") / "feeder.xlsx", typed), lines, true)
