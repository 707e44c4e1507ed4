"""A column that changes the answer is read; one that might do so stops the reading."""

import pytest
from small_feeder import LINES, LOADS, ROWS, swept_loss_kw, table, with_far_load

import feederplan as fp
from feederplan.formats.tables.conductors import Conductor, read_conductors

AMPERES_A_KVA = 1 / (3**0.5 * 11)
STEPPED_DOWN = "1,2,0.5,0.4,800,300,{}\n2,3,0.004,0.016,0,0,{}\n3,4,0.06,0.025,120,40,{}\n"
CATALOGUE = "name,r_ohm_per_km,x_ohm_per_km,rating_a,cost_per_km\n"
CATALOGUE += "weasel,0.91,0.38,150,18000\ndog,0.28,0.35,320,36000\n"
STRUNG = "From,To,Length (m),Conductor\n1,2,2000,Dog\n2,3,1500,WEASEL\n2,4,500,weasel\n"
STRUNG_ROWS = [
    (1, 2, 0.56, 0.7, 800, 300),
    (2, 3, 1.365, 0.57, 600, 250),
    (2, 4, 0.455, 0.19, 420, 180),
]


def loss_kw(path, **options):
    return pytest.approx(fp.flow(path, **{"kv": 11} | options).loss_kw, rel=1e-7)


@pytest.mark.parametrize("kv", [11, None])
@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *((name, (11, 0.4, 0.4)) for name in ("Base kV", "kV", "Un", "Voltage level", "To kV")),
        ("Nominal voltage (V)", (11000, 400, 400)),
        ("Voltage", ("11 kV", "400 V", "400 V")),
        ("Voltage (kV)", (11, "11/0.4", 0.4)),
    ],
)
def test_voltage_levels_on_the_rows(write, heading, cells, kv):
    square = (11 / 0.4) ** 2
    referred = [ROWS[0], (2, 3, 0.004 * square, 0.016 * square, 0, 0)]
    referred += [(3, 4, 0.06 * square, 0.025 * square, 120, 40)]
    path = write(
        f"From,To,R (ohm),X (ohm),P (kW),Q (kvar),{heading}\n" + STEPPED_DOWN.format(*cells)
    )
    assert swept_loss_kw(referred) == loss_kw(path, kv=kv)


@pytest.mark.parametrize(
    ("heading", "cell", "rating_a"),
    [
        *(
            (name, 40, 40)
            for name in ("Imax", "I_max", "Ampacity", "Max current", "Iz", "NormAmps")
        ),
        *((name, 40, 40) for name in ("Thermal rating (A)", "Current carrying capacity", "Inom")),
        *((name, 40, 40) for name in ("Permissible current [A]", "Amp rating", "Line limit (A)")),
        ("max_i_ka", 0.04, 40),
        ("Rating", "40 A", 40),
        ("Rated current", 40, 40),
        *((name, 2, 2000 * AMPERES_A_KVA) for name in ("rateA", "MVA limit", "Smax (MVA)")),
        ("Line capacity (kVA)", 900, 900 * AMPERES_A_KVA),
        ("Rated power (MVA)", 2, 2000 * AMPERES_A_KVA),
    ],
)
def test_a_rating_under_any_usual_name(write, heading, cell, rating_a):
    feeder = fp.load(write(table(heading, cell, cell, "")), kv=11)
    assert [b.rating_a for b in feeder.branches] == [*[pytest.approx(rating_a)] * 2, None]


@pytest.mark.parametrize("on_rows", [True, False])
@pytest.mark.parametrize(
    ("heading", "cell", "rows", "shunt_kvar"),
    [
        *((h, 100, with_far_load(420, 80), 0) for h in ("Injected kvar", "Qinj", "Q_gen (kvar)")),
        ("Injected Mvar", 0.1, with_far_load(420, 80), 0),
        ("DG (kW)", 100, with_far_load(320, 180), 0),
        *((h, 100, ROWS, 100) for h in ("Qc", "Capacitor (kvar)", "Cap bank kVAr", "Qsh")),
    ],
)
def test_injections(write, heading, cell, rows, shunt_kvar, on_rows):
    by_bus = f"{LINES}\nBus,P,Q,{heading}\n2,800,300,0\n3,600,250,NaN\n4,420,180,{cell}\n"
    by_bus = by_bus.replace("P,Q", "P (kW),Q (kvar)")
    path = write(table(heading, 0, "", cell) if on_rows else by_bus)
    assert swept_loss_kw(rows, shunt_kvar={4: shunt_kvar}) == loss_kw(path)


@pytest.mark.parametrize("heading", ["parallel", "Circuits", "No. of lines", "No. of cables"])
def test_lines_in_parallel(write, heading):
    path = write(table(f"{heading},Imax", "2,100", "1,100", ",100"))
    assert swept_loss_kw([(1, 2, 0.25, 0.2, 800, 300), *ROWS[1:]]) == loss_kw(path)
    assert [branch.rating_a for branch in fp.load(path, kv=11).branches] == [200, 100, 100]


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("4,Generator,420,180", {"rows": with_far_load(-420, -180)}),
        ("4,Solar,-420,0", {"rows": with_far_load(-420, 0)}),
        ("4,Residential,420,180\n4,DG,20,0", {"rows": with_far_load(400, 180)}),
        ("4,Capacitor,0,180", {"rows": with_far_load(0, 0), "shunt_kvar": {4: 180}}),
    ],
)
def test_a_type_of_bus_in_words(write, last, expected):
    buses = f"Bus,Type,P (kW),Q (kvar)\n1,Slack,0,0\n2,Load,800,300\n3,PQ,600,250\n{last}\n"
    assert swept_loss_kw(**expected) == loss_kw(write(f"{LINES}\n{buses}"))


def test_a_type_under_any_heading(write):
    buses = "Bus,P,Q,Category\n2,800,300,Load\n3,600,250,Load\n4,420,180,Generator\n"
    assert swept_loss_kw(with_far_load(-420, -180)) == loss_kw(write(f"{LINES}\n{buses}"))
    with pytest.raises(fp.InputError, match="may change the result"):
        fp.load(write(table("Category", "Load", "Load", "Generator")), kv=11)


def test_the_slack_is_the_source_wherever_the_rows_point(write):
    buses = "Bus,Bus type,V (pu),P,Q\n1,load,1,420,180\n2,load,1,800,300\n3,load,1,600,250\n"
    rows = [(4, 2, 0.85, 0.61, 800, 300), ROWS[1], (2, 1, 0.5, 0.4, 420, 180)]
    path = write(f"{LINES}\n{buses}4,Swing bus,1.04,0,0\n")
    assert swept_loss_kw(rows, source_pu=1.04) == loss_kw(path)


@pytest.mark.parametrize(("slack", "load"), [(3, 1), (1, 0), (1, 3)])
def test_each_numbering_of_types(write, slack, load):
    buses = "Bus,Bus code,Vm,Angle,Pd (MW),Qd (Mvar),Pg (MW),Qg (Mvar),Qmin,Qmax\n"
    buses += f"1,{slack},1.02,0,0,0,0,0,0,0\n2,{load},1,0,0.8,0.3,0,0,0,0\n"
    buses += f"3,{load},1,0,0.6,0.25,0,0,0,0\n4,2,1.01,0,0.42,0.18,0.1,0,-1,2\n"
    feeder = fp.load(write(f"{LINES}\n{buses}"), kv=11)
    assert feeder.sources == (fp.Source(bus="1", v_pu=1.02),)
    held = fp.ExistingGenerator(bus="4", p_kw=100, v_pu=1.01, min_kvar=-1000, max_kvar=2000)
    assert (feeder.generators, feeder.load_kw) == ((held,), 1820)


@pytest.mark.parametrize(
    "heading",
    [
        *("Transformer kVA", "Current (A)", "Rating", "Faktor", "Peak", "Voltage", "Phases"),
        *("Diversity", "C (nF/km)", "Tap position", "Loading %", "kWh", "Line MVA", "Trafo"),
        *("kVA", "MVA", "Weight", "Amps"),
    ],
)
def test_other_figures_stop_the_reading(write, heading):
    path = write(table(heading, 25, 1, 16))
    with pytest.raises(fp.InputError, match="may change the result"):
        fp.load(path, kv=11)
    assert swept_loss_kw() == loss_kw(path, columns="*=skip")
    assert swept_loss_kw() == loss_kw(write(table(f"skip {heading}", 25, 1, 16)))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *((h, (25, 1, 16)) for h in ("Year built", "Customers", "Cost ($)", "Asset ID", "Poles")),
        *((h, (25, 1, 16)) for h in ("Failure rate", "Cross section (mm²)", "Transformer ID")),
        ("Phases", ("ABC", 3, "abc")),
        ("Street", ("High St", "Mill Lane", "")),
        ("Anything", (0, 0, 0)),
    ],
)
def test_what_has_no_effect_is_noted(write, heading, cells):
    path = write(table(heading, *cells))
    assert swept_loss_kw() == loss_kw(path)
    assert f'"{heading}" was not used' in fp.load(path, kv=11).notes[1]


def beside(left, right):
    lines = [*right.splitlines(), ",,,,"]
    return "".join(f"{a},,{b}\n" for a, b in zip(left.splitlines(), lines, strict=True))


@pytest.mark.parametrize(
    "files",
    [
        [f"{STRUNG}\n{LOADS}\n{CATALOGUE}"],
        [CATALOGUE + STRUNG + LOADS],
        [STRUNG + LOADS, CATALOGUE],
        [STRUNG, CATALOGUE, LOADS],
        [STRUNG.replace("Conductor", "Type"), f"{LOADS}\n{CATALOGUE}"],
        [beside(STRUNG, CATALOGUE), LOADS],
        [STRUNG + LOADS, "Code;Z (Ω/km);Ampacity\nweasel;0,91+j0,38;150\ndog;0,28+j0,35;320\n"],
        [
            STRUNG + LOADS,
            "Type,Size (mm2),R at 20°C,X,Imax\n,,mΩ/m,mΩ/m,kA\n"
            "weasel,30,0.91,0.38,0.15\ndog,100,0.28,0.35,0.32\n",
        ],
        [STRUNG + LOADS, "Name,weasel,dog\nR (ohm/km),0.91,0.28\nX (ohm/km),.38,.35\nImax,150,320"],
    ],
)
def test_lines_by_conductor_and_length(write, tmp_path, files):
    first, *others = (write(text, f"{number}.csv") for number, text in enumerate(files))
    assert swept_loss_kw(STRUNG_ROWS) == loss_kw(first, loads=others)
    feeder = fp.load(first, kv=11, loads=others)
    fp.convert(feeder, tmp_path / "saved.csv")
    for one in (feeder, fp.load(tmp_path / "saved.csv")):
        kept = [(b.conductor, b.length_km, b.rating_a) for b in one.branches]
        assert kept == [("dog", 2, 320), ("weasel", 1.5, 150), ("weasel", 0.5, 150)]


def test_a_row_may_state_its_own_impedance(write):
    lines = "From,To,R (ohm),X (ohm),km,Cable,Circuits\n1,2,0.56,0.7,,,\n"
    path = write(f"{lines}2,3,,,3,weasel,2\n2,4,,,0.5,weasel,1\n{LOADS}{CATALOGUE}")
    assert swept_loss_kw(STRUNG_ROWS) == loss_kw(path)
    assert fp.load(path, kv=11).branches[1].conductor == "2 x weasel"


def test_a_study_file_names_several_files(write):
    others = [write(LOADS, "loads.csv"), write(CATALOGUE, "wires.csv")]
    study = fp.study_file(fp.flow(write(STRUNG), kv=11, loads=others))
    assert fp.flow(write(study, "study.toml")).loss_kw == pytest.approx(swept_loss_kw(STRUNG_ROWS))


def test_a_catalogue_by_itself(write):
    path = write("Conductor,R (ohm/mile),X (ohm/mile),Rating (A),Cost ($/ft)\n4/0,0.8,0.6,340,10\n")
    r_ohm, x_ohm, cost = (pytest.approx(n / 1.609344) for n in (0.8, 0.6, 52800))
    by_km = {"r_ohm_per_km": r_ohm, "x_ohm_per_km": x_ohm, "cost_per_km": cost}
    assert read_conductors(path)[0] == [Conductor(name="4/0", rating_a=340, **by_km)]
    with pytest.raises(fp.InputError, match='give it the heading "r_ohm_per_km"'):
        read_conductors(write("name,R,X\ndog,0.28,0.35\n"))
