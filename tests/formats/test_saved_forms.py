"""The 33-bus feeder in the layouts that people save: the right loss, or the option to give."""

import csv
import io
import math
import shlex

import numpy as np
import openpyxl
import pytest
from command_line import run
from figures import TESTS, shared
from scipy.io import savemat

import feederplan as fp

LOSS_KW = pytest.approx(202.677, abs=5e-4)
FEEDER = fp.load("ieee33")
LOAD = {load.bus: (load.p_kw, load.q_kvar) for load in FEEDER.loads}
ALL = [(int(b.from_bus), int(b.to_bus), b.r_ohm, b.x_ohm) for b in FEEDER.branches]
LINES, TIES = ALL[:32], ALL[32:]
BUSES = [(int(bus), *LOAD.get(bus, (0, 0))) for bus in FEEDER.buses]
ROWS = [(*line, *LOAD[str(line[1])]) for line in LINES]
BASE_OHM = 12.66**2 / 100
HEAD = "From,To,R (ohm),X (ohm),P (kW),Q (kvar)\n"


def text(rows, separator=",", form="{:.12g}"):
    def cell(value):
        return value if isinstance(value, str) else form.format(value)

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def scaled(rows, *factors):
    return [[value * factor for value, factor in zip(row, factors, strict=True)] for row in rows]


def numbered(rows):
    return [(number, *row) for number, row in enumerate(rows, start=1)]


def aligned(rows, width):
    return "".join("".join(f"{cell!s:>{width}}" for cell in row) + "\n" for row in rows)


def with_status(heading, closed, opened):
    rows = ((*row, closed if at < 32 else opened) for at, row in enumerate(LOOPED))
    return HEAD.replace("\n", f",{heading}\n") + text(rows)


def matrix(name, rows):
    return f"{name} = [\n{text(rows, ' ')}];\n"


IN_MW = scaled(ROWS, 1, 1, 1, 1, 1e-3, 1e-3)
IN_PU = scaled(ROWS, 1, 1, 1 / BASE_OHM, 1 / BASE_OHM, 1, 1)
LOOPED = ROWS + [(*tie, 0, 0) for tie in TIES]
FROM_ZERO = [(a - 1, b - 1, *rest) for a, b, *rest in ROWS]
LOADS_FIRST = [(a, b, p, q, r, x) for a, b, r, x, p, q in ROWS]
PER_KM = [(a, b, 2, r / 2, x / 2, p, q) for a, b, r, x, p, q in ROWS]
APPARENT = [(bus, math.hypot(p, q), p / math.hypot(p, q)) for bus, p, q in BUSES[1:]]
LINE_TABLE = "From,To,R (ohm),X (ohm)\n" + text(LINES)
LOAD_TABLE = "Bus,P,Q\n" + text(BUSES)
TIE_ROWS = text((*tie, 0, 0) for tie in TIES)
X_FIRST = [(a, b, x, r, p, q) for a, b, r, x, p, q in ROWS]
NAMED = [(f"Pole{a}", f"Pole{b}", r, x) for a, b, r, x in LINES]
UNITLESS_PU = "from,to,R,X,P,Q\n" + text(IN_PU)
PU_OPTIONS = "--impedance-unit pu --base-mva 100 --power-unit kW"
BLANK = [("",) * 4]

READ = {
    "synonyms": "SendingEnd,ReceivingEnd,Resistance,Reactance,PL,QL\n" + text(ROWS),
    "node 1 and 2": "Node1;Node2;R_Ohms;X_Ohms;Load_kW;Load_kVAR\n" + text(ROWS, ";"),
    "watts": "de,para,r,x,P in W,Q in VAr\n" + text(scaled(ROWS, 1, 1, 1, 1, 1e3, 1e3)),
    "thousands": HEAD.replace("kW", "W").replace("kvar", "var").replace(",", "\t")
    + text([(*row[:4], f"{row[4] * 1e3:,.0f}", f"{row[5] * 1e3:,.1f}") for row in ROWS], "\t"),
    "one unit for two": "from,to,R,X,P (MW),Q\n" + text(IN_MW),
    "milliohms": "from,to,R [mΩ],X [mΩ],P,Q\n" + text(scaled(ROWS, 1, 1, 1e3, 1e3, 1, 1)),
    "a row of units": "from,to,R,X,P,Q\n,,ohm,ohm,MW,Mvar\n" + text(IN_MW),
    "merged headings": "Bus,,Impedance (ohm),,Load,\nFrom,To,R,X,MW,Mvar\n" + text(IN_MW),
    "a title of two cells": "Feeder:,North,,,,\n" + HEAD + text(ROWS),
    "miles and feet": "from,to,Length (ft),R (ohms/mile),X (ohms/mile),kW,kvar\n"
    + text(scaled(PER_KM, 1, 1, 5280, 1, 1, 1, 1)),
    "ohms with lengths": "from,to,Length (km),R (ohm),X (ohm),kW,kvar\n"
    + text(scaled(PER_KM, 1, 1, 1, 2, 2, 1, 1)),
    "kW and pf": LINE_TABLE
    + "\nBus No.,Load (kW),cos φ\n"
    + text((bus, kva * pf, pf) for bus, kva, pf in APPARENT),
    "MVA and pf in per cent": LINE_TABLE
    + "\nNode,S (MVA),Power factor (%)\n"
    + text(scaled(APPARENT, 1, 1e-3, 100)),
    "both ohms and per unit": "from,to,r (ohm),x (ohm),P,Q,r (pu),x (pu)\n"
    + text((*row, *pu[2:4]) for row, pu in zip(ROWS, IN_PU, strict=True)),
    "a base in the file": "Base MVA,100\nfrom,to,r (pu),x (pu),P,Q\n" + text(IN_PU),
    "empty columns and a footer": text([("", *HEAD.strip().split(","), "")])
    + text(("", *row, "") for row in ROWS)
    + ",,,,,3715,2300,\n\nSource: Baran and Wu\n",
    "a header on each page": HEAD
    + text(ROWS[:16])
    + "\nTable 1, continued\n"
    + HEAD
    + text(ROWS[16:]),
    "every column summed": "No,"
    + HEAD
    + text([*numbered(ROWS), ("Total", *map(sum, zip(*ROWS, strict=True)))]),
    "side by side": "From,To,R,X,,Bus,P,Q\n"
    + text((*line, "", *bus) for line, bus in zip(LINES + BLANK, BUSES, strict=True)),
    "buses on the left": "Bus,P,Q,From,To,R,X\n"
    + text((*bus, *line) for line, bus in zip(LINES + BLANK, BUSES, strict=True)),
    "two halves": "No,From,To,R,X,P,Q,No,From,To,R,X,P,Q\n"
    + text(a + b for a, b in zip(numbered(ROWS)[:16], numbered(ROWS)[16:], strict=True)),
    "ties under a title": HEAD + text(ROWS) + "Tie lines\n" + text((*t, "-", "-") for t in TIES),
    "a column of ties": HEAD.replace("\n", ",Normally open\n")
    + text((*row, "yes" if at > 31 else "no") for at, row in enumerate(LOOPED)),
    "Markdown": "| from | to | R | X | P | Q |\n|---|---|---|---|---|---|\n"
    + text((("", *row, "") for row in ROWS), " | "),
    "fixed width": aligned([("From bus", "To bus", "R (ohm)", "X (ohm)", "P (kW)", "Q (kvar)")], 11)
    + "-" * 66
    + "\n"
    + aligned(((f"Bus {a}", f"Bus {b}", *rest) for a, b, *rest in ROWS), 11),
    "fixed width, units below": aligned([("from", "to", "R", "X", "P", "Q")], 9)
    + aligned([("", "", "", "", "(MW)", "(Mvar)")], 9)
    + aligned(([round(value, 6) for value in row] for row in IN_MW), 9),
    "single spaces": "From Bus To Bus R (ohm) X (ohm) P (MW) Q (Mvar)\n" + text(IN_MW, " "),
    "spaces, decimal commas": text(ROWS, " ").replace(".", ","),
    "Excel's sep line": "sep=;\n" + (HEAD + text(ROWS)).replace(",", ";"),
    "a data frame": ",from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\n"
    + text(numbered(ROWS), form="{:.4f}"),
    "bare": text(ROWS),
    "bare, as NumPy saves": text(numbered(ROWS), " ", "{:.18e}"),
    "bare, from bus 0": text(numbered(FROM_ZERO)),
    "bare, with names": text((f"n{a}", f"n{b}", *rest) for a, b, *rest in ROWS),
    "bare, with a status": text((*row, int(at < 32)) for at, row in enumerate(LOOPED)),
    "bare, two tables": text(numbered(LINES), "\t") + "\n" + text(BUSES, "\t"),
    "bare, loads first and numbered": matrix("a", numbered(BUSES[1:])) + matrix("b", LINES),
    "headings unknown": "Gren,Fra,Til,Modstand,Reaktans,Effekt,Blind\n" + text(numbered(ROWS)),
    "a header in a comment": "% from to P(kW) Q(kvar) r x\n" + matrix("data", LOADS_FIRST),
    "a function": "function [a, b] = data()\nclc;\n"
    + matrix("a", LINES)
    + matrix("b", BUSES)
    + "n = size(a, 1);\nR = a(:, 3);\nend\n",
    "ties in a matrix": matrix("lines", LINES) + matrix("loads", BUSES) + matrix("tie", TIES),
    "vectors": "".join(
        f"{name} = [{text([column], ' ').strip()}];\n"
        for name, column in zip(
            ("fb", "tb", "R", "X", "P", "Q"), zip(*ROWS, strict=True), strict=True
        )
    ),
    "more synonyms": "Node A,Node B,R ($\\Omega$),jX,Receiving end P,Qj\n" + text(ROWS),
    "figures to spare": "From,To,R,X,P,Q,Z (ohm),R0 (ohm),R/X\n"
    + text((*row, 1, 2, 3) for row in ROWS),
    "numbered loads": LINE_TABLE + "Load No.,Bus,P,Q\n" + text(numbered(BUSES)),
    "an unknown word for bus": LINE_TABLE + "\nLocation,kW,kvar\n" + text(BUSES),
    "two rows, each like a header": "Sending,Receiving,R,X,Load,Load\nBus,Bus,Ω,Ω,MW,Mvar\n"
    + text(IN_MW),
    "two rows in comments": "% from to R X P Q\n% bus bus ohm ohm MW Mvar\n" + matrix("a", IN_MW),
    "a header with another separator": "from to X R P Q\n" + text(X_FIRST, "\t"),
    "a title as wide as its table": text(LINES, " ") + "\nBus load data\n" + text(BUSES, " "),
    "such a title in a comment": matrix("a", LINES) + "% bus load data\n" + matrix("b", BUSES),
    "columns numbered from 0": "0,1,2,3,4,5\n" + text(ROWS),
    "columns numbered in brackets": HEAD + "(1),(2),(3),(4),(5),(6)\n" + text(ROWS),
    "made-up headings": "Var1,Var2,Var3,Var4,Var5,Var6\n" + text(ROWS),
    "buses and their parents": "Bus,Parent,R,X,P,Q\n1,-,,,0,0\n"
    + text((b, a, *rest) for a, b, *rest in ROWS),
    "a status by its words": with_status("Switch", "NC", "NO"),
    "ties under a caption": HEAD + text(ROWS) + "Table A.2: Tie lines of the feeder\n" + TIE_ROWS,
    "ties first": HEAD + "Tie lines\n" + TIE_ROWS + "Main lines\n" + text(ROWS),
    "figures in a footer": HEAD + text(ROWS) + "Total load,3715\nBuses,33\nDrawn by us, in May\n",
    "names after numbered rows": "No,From,To,R,X\n"
    + text(numbered(NAMED))
    + "Bus,P,Q\n"
    + text((f"Pole{bus}", p, q) for bus, p, q in BUSES[1:]),
    "a subtotal": HEAD + text(ROWS[:2]) + "Subtotal,,,,190,100\n" + text(ROWS[2:]),
    "tabs that only align": HEAD.replace(",", "\t") + text(ROWS, "\t\t"),
    "tails on rows": text(ROWS).replace("\n", ";\n").replace(";", " # trunk", 1),
    "each row in one cell": "".join(f'"{line}"\n' for line in (HEAD + text(ROWS)).splitlines()),
    "spaces for thousands": aligned([("from", "to", "R", "X", "P (W)", "Q (var)")], 11)
    + aligned(((*row[:4], f"{row[4]:.0f} 000", f"{row[5]:.0f} 000") for row in ROWS), 11),
    "two bases in a line": "Base kV = 12.66; Base kVA = 100,000\n"
    + (HEAD.replace("ohm", "pu") + text(IN_PU)).replace(",", "\t"),
    "solved voltages": HEAD
    + text(ROWS)
    + "\nBus,Voltage (kV)\n"
    + text((bus, 12.66 - bus / 50) for bus, _, _ in BUSES),
    "a profile below": LINE_TABLE + LOAD_TABLE + "\nHour,Price,Wind\n1,40,7\n2,45,9\n",
}

ASKED = {
    "per unit in a footer": (UNITLESS_PU + "\nR and X are in per unit\n", PU_OPTIONS),
    "a base with no unit": ("Sbase = 100;\n" + matrix("a", IN_PU), PU_OPTIONS),
    "another order in a comment": (
        "% the ends, then reactance, resistance and the load\n" + matrix("a", X_FIRST),
        "--columns from,to,X,R,P,Q",
    ),
    "P, and an unknown column": (HEAD.replace("Q (kvar)", "Blind") + text(ROWS), "--columns 6=Q"),
    "an empty status": (with_status("Status", 1, ""), "--ties open"),
    "MW with no unit": (text(IN_MW), "--power-unit MW"),
    "MW in a title": ("Loads in MW\nfrom,to,R,X,P,Q\n" + text(IN_MW), "--power-unit MW"),
    "per unit in a comment": (
        "% base_mva: 100\n% all in p.u.\n" + text(IN_PU),
        "--impedance-unit pu --power-unit kW",
    ),
    "a base, and no unit": ("MVAb = 100;\n" + matrix("data", ROWS), "--impedance-unit ohm"),
    "lengths, and no unit": (
        "from,to,length (km),R,X,P,Q\n" + text(PER_KM),
        "--impedance-unit ohm/km",
    ),
    "unmarked ties": (HEAD + text(LOOPED), "--ties open"),
    "loads before impedances": (text(LOADS_FIRST), "--columns from,to,p_kw,q_kvar,r_ohm,x_ohm"),
    "one column too many": (text((*row, 400) for row in ROWS), "--columns from,to,R,X,P,Q,skip"),
    "an unknown power": (
        HEAD.replace("P (kW)", "Pmax (kW)") + text(ROWS),
        "--columns 'Pmax (kW)=p_kw'",
    ),
    "bare kVA": (text(LINES) + "\n" + text(APPARENT), "--bus-columns bus,kVA,pf"),
    "types of bus": (
        text(LINES) + "\n" + text((b, 1, p, q, 0) for b, p, q in BUSES),
        "--bus-columns 1=bus,3=P,4=Q",
    ),
    "two versions": (
        matrix("old", scaled(ROWS, 1, 1, 2, 2, 1, 1)) + matrix("new", ROWS),
        "--sheet new",
    ),
}

REFUSED = {
    "ties among the rows": (HEAD + text(sorted(LOOPED)), "column of status, or give --ties closed"),
    "a load factor": (HEAD.replace("Q (kvar)", "Load factor") + text(ROWS), "not a column"),
    "cables, or cores": (with_status("No. of cables", 3, 1), "may change the result"),
    "a load out of service": (LINE_TABLE + "Bus,P,Q,In service\n5,60,30,0\n", "not a column"),
    "bare, with a length": (text(row[:6] for row in PER_KM), "cannot be told"),
    "bare, with tiny loads": (text(scaled(ROWS, 1, 1, 1, 1, 1e-4, 1e-4)), "no load would reach"),
    "bare coordinates": (matrix("a", LINES) + matrix("coords", BUSES), "has no loads"),
    "loads by branch, the first 0": (
        text(LINES) + "\n" + text(numbered([(0, 0)] + [row[4:] for row in ROWS[1:]])),
        "by bus or by branch",
    ),
    "changed after": (matrix("a", ROWS) + "a(:, 3) = rand(32, 1);\n", "line 35: a is changed"),
    "loads by branch": (
        text(LINES) + "\n" + text(numbered(r[4:] for r in ROWS)),
        "by bus or by branch",
    ),
    "generators": (
        LINE_TABLE + "\nGenerators\nBus,P,Q\n5,100,20\n6,200,30\n",
        "may not hold loads",
    ),
    "kVA alone": (
        LINE_TABLE + "\nBus,kVA\n" + text(row[:2] for row in APPARENT),
        "no column of pf",
    ),
    "no lengths": (HEAD.replace("ohm", "ohm/km") + text(ROWS), "no column of length"),
    "load at the sending bus": (
        HEAD.replace("P (kW)", "P at sending bus") + text(ROWS),
        "not a column",
    ),
    "a row with another separator": (HEAD + text(ROWS[:31]) + text(ROWS[31:], ";"), "row 33"),
    "a bare row cut short": (text(ROWS[:31]) + text([ROWS[31][:4]]), "row 32"),
    "two decimal marks": (
        HEAD.replace(",", ";") + text(ROWS, ";").replace("0.819", "0,819"),
        "row 6",
    ),
}


@pytest.mark.parametrize("name", READ)
def test_a_layout_is_read(write, name):
    feeder = fp.load(write(READ[name], "feeder.txt"), kv=12.66)
    assert fp.flow(feeder).loss_kw == LOSS_KW
    assert "33 buses at 12.66 kV" in feeder.notes[0]
    assert "3,715 kW and 2,300 kvar" in feeder.notes[0]


@pytest.mark.parametrize("name", ASKED)
def test_a_doubt_names_the_option_that_settles_it(write, name):
    content, options = ASKED[name]
    line = f"flow {write(content, 'feeder.txt')} --kv 12.66"
    asked = run(line)
    assert asked.exit_code == 2
    assert shlex.split(options)[0] in asked.stderr
    assert "loses 202.677 kW" in run(f"{line} {options}").output


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_be_misread_is_refused(write, name):
    content, words = REFUSED[name]
    with pytest.raises(fp.InputError, match=words):
        fp.load(write(content, "feeder.txt"), kv=12.66)


@pytest.mark.parametrize(
    "line", ["kV\t12.66", "Base voltage (kV): 12.66", "Vbase = 12660 V", "% KVb = 12.66;"]
)
def test_a_voltage_in_the_file(write, line):
    assert fp.flow(write(f"{line}\n" + (HEAD + text(ROWS)).replace(",", "\t"))).loss_kw == LOSS_KW


@pytest.mark.parametrize(("line", "kv"), [("Voltage (V),400", 0.4), ('Base V,"11,000"', 11)])
def test_a_voltage_in_volts(write, line, kv):
    assert fp.load(write(f"{line}\n{HEAD}1,2,0.1,0.1,9,3\n")).base_kv == (kv, kv)


def test_a_bare_chain_with_row_numbers_after_its_ends(write):
    feeder = fp.load(write(text((n, n + 1, n, 0.5, 0.4, 80, 30) for n in range(1, 5))), kv=11)
    assert feeder.sources[0].bus == "1"


def test_bare_rows_with_empty_loads(write):
    rows = [(*ROWS[0][:4], "", ""), *ROWS[1:]]
    assert fp.load(write(text(rows)), kv=12.66).load_kw == 3615


def test_loads_for_each_phase_are_warned_of(write):
    feeder = fp.load(write("Loads are per phase\n" + HEAD + text(ROWS)), kv=12.66)
    assert "three-phase totals" in feeder.notes[1]


def test_wrong_totals_and_wrong_units_are_warned_of(write):
    short = fp.load(write(HEAD + text(ROWS[:31]) + "Total,,,,3715,2300\n"), kv=12.66)
    assert "3715 against 3,655" in short.notes[1]
    assert "suggests a wrong unit" in fp.load(write(HEAD + text(IN_MW)), kv=12.66).notes[1]
    assert "suggests a wrong unit" in fp.load(write(HEAD + text(ROWS)), kv=0.4).notes[1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in csv.reader(io.StringIO(content)):
            sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in row])
    book.save(path)
    return path


def test_workbooks_and_mat_files(tmp_path):
    loads = "Bus,kVA,PF\n" + text(APPARENT)
    path = workbook(tmp_path / "a.xlsx", Lines=LINE_TABLE, Loads=loads, Ties=text(TIES))
    assert fp.flow(path, kv=12.66).loss_kw == LOSS_KW
    assert fp.flow(path.rename(tmp_path / "misnamed.csv"), kv=12.66).loss_kw == LOSS_KW
    savemat(tmp_path / "a.mat", {"line": np.array(LINES), "bus": np.array(BUSES), "kV": 12.66})
    assert fp.flow(tmp_path / "a.mat").loss_kw == LOSS_KW


def test_a_unit_on_a_sheet_of_notes(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Notes="Impedances are in p.u.", Lines=UNITLESS_PU)
    with pytest.raises(fp.InputError, match="--impedance-unit"):
        fp.load(path, kv=12.66)


@pytest.mark.parametrize("cell", ["#REF!", "=2*30"])
def test_a_formula_with_no_result_is_no_zero_load(tmp_path, cell):
    path = workbook(tmp_path / "a.xlsx", Lines=HEAD + text(ROWS).replace(",60,30", f",{cell},30"))
    with pytest.raises(fp.InputError, match=r"row 5: P .* a formula with no result"):
        fp.load(path, kv=12.66)


@pytest.mark.parametrize(
    "content",
    [
        "Harmonic;Magnitude (%);Phase angle;Remark\n5;20,5;30;measured\n7;14;0;\n",
        "An inverter\n\nh  I (p.u.)  angle (deg)\n5  0.205  30\n7  0.14  0\n",
        "s = [1 100 0; 5 20.5 30; 7 14 0];\n",
    ],
)
def test_layouts_of_a_spectrum(write, content):
    usual = write("order,percent,angle_deg\n5,20.5,30\n7,14,0\n", "usual.csv")
    thd = [
        fp.flow("ieee33", add=["18:900"], spectrum=str(path)).thd_max_pct
        for path in (usual, write(content, "other.txt"))
    ]
    assert thd[1] == pytest.approx(thd[0])


@pytest.mark.parametrize(
    "content",
    [
        "load = [" + " ".join(str(0.5 + hour / 48) for hour in range(24)) + "];",
        "date time load\n" + "".join(f"2024-01-13 {h:02}:00 {0.5 + h / 48}\n" for h in range(24)),
        "hour  load\n-  %\n" + "".join(f"{hour:4}  {50 + hour / 0.48}\n" for hour in range(24)),
    ],
    ids=["a vector", "single spaces", "columns"],
)
def test_layouts_of_a_profile(write, content):
    losses = [fp.flow("ieee33", load_scale=0.5 + hour / 48).loss_kw for hour in range(24)]
    result = fp.flow("ieee33", profile=write(content, "day.txt"))
    assert result.loss_kw == pytest.approx(np.mean(losses))


def test_a_study_file_carries_the_options(write):
    options = {"kv": 12.66, "columns": {3: "p_kw", 4: "q_kvar", 1: "from", 2: "to", 5: "R", 6: "X"}}
    result = fp.place(write(text(LOADS_FIRST)), **options)
    assert fp.place(write(fp.study_file(result), "study.toml")).units == result.units


def test_every_shared_input(monkeypatch):
    monkeypatch.chdir(folder := shared("inputs"))
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()[1:]))
    assert len(rows) >= 7
    for row in rows:
        assert "loses 202.677 kW" in run(f"flow {row['file']} {row['options']}").stdout


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_other_kinds_of_workbook(suffix):
    path = TESTS / "workbooks" / f"ieee33.{suffix}"
    assert fp.flow(path, kv=12.66).loss_kw == LOSS_KW
