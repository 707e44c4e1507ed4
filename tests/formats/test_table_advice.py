"""Every remedy that a refusal offers mends that input."""

import re

import pytest
from command_line import run
from small_feeder import HEAD, LINES, LOADS, ROWS, swept_loss_kw, table

PLAIN = table()
RIGHT = f"loses {swept_loss_kw():.6g} kW"
BARE = PLAIN.partition("\n")[2]
MATRIX = f"lines = [\n{BARE}];\n"
BRANCHES = "lines = [1 2 0.5 0.4; 2 3 1.2 0.9; 2 4 0.85 0.61];\n"
STRUNG = "From,To,Length (km),Conductor\n1,2,1,dog\n2,3,1,ant\n2,4,1,fox\n"
WIRES = "name,R (ohm/km),X (ohm/km)\ndog,0.5,0.4\nant,1.2,0.9\nfox,0.85,0.61\n"
TYPED = LINES + "\nBus,Type,P,Q\n1,slack,0,0\n2,load,800,300\n3,load,600,250\n4,{},420,180\n"
OFFERED = re.compile(
    r'(--(?:bus-)?columns "[^"]+"|--(?:bus-)?columns \w+(?:,\w+)+|--\w+-unit [\w/]+(?= |,|\.)'
    r'|--sheet "\w+"(?: --sheet "\w+")*|--ties \w+|--loads-at \w+)( with --base-mva)?'
)

# Every option that is offered must lead to a result, and one of them to the right one.
BY_OPTION = {
    "kVA": table("Transformer kVA", 1000, 800, 500),
    "a rating with no unit": table("Rating", 300, 200, 200),
    "a small current": table("Imax", 0.3, 0.2, 0.2),
    "a comma in a heading": table('"Faktor, neu"', 1, 3, 1),
    "two unknown columns": table("Foo,Bar", "1,5", "3,2", "1,7"),
    "one heading twice": table("Foo,Foo", "1,5", "3,2", "1,7"),
    "no heading": PLAIN.replace("(kvar)", "(kvar),").replace("0\n", "0,7\n"),
    "two ratings": table("Summer rating (A),Winter rating (A)", *["200,300"] * 3),
    "voltages that may be results": table("Voltage (kV)", 11, 10.5, 11),
    "an unknown P": PLAIN.replace("P (kW)", "Spitze (kW)"),
    "an unknown Q": PLAIN.replace("Q (kvar)", "Blind"),
    "an unknown X": PLAIN.replace("X (ohm)", "Blind (ohm)"),
    "in two tables": LINES + "\nBus,P,Q,Foo\n2,800,300,9\n3,600,250,2\n"
    "\nBus,Foo,P,Q\n4,9,420,180\n",
    "in a split table": "Line,Z (ohm),Foo,P,Q\n"
    + "".join("{}-{},{}+j{},7,{},{}\n".format(*row) for row in ROWS),
    "a bare column too many": BARE.replace("\n", ",7.5\n"),
    "bare loads with one too many": f"{BRANCHES}b = [2 800 300 7; 3 600 250 9; 4 420 180 7];",
    "an unknown type": TYPED.format("Pump"),
    "PV with no voltage": TYPED.format("PV"),
    "a length with no unit": STRUNG.replace(" (km)", "") + LOADS + WIRES,
    "conductors with no unit": STRUNG + LOADS + WIRES.replace(" (ohm/km)", ""),
    "unknown of a conductor": STRUNG
    + LOADS
    + WIRES.replace("\n", ",9\n").replace("),9", "),C (nF)"),
    "a base and no unit": "Sbase = 100;\n" + MATRIX,
    "made per unit": MATRIX + "lines(:, 3:4) = lines(:, 3:4) / 1.21;",
    "kW times a thousand": f"% from to R(ohm) X(ohm)\n{BRANCHES}% bus P(kW) Q(kvar)\n"
    "b = [2 800 300; 3 600 250; 4 420 180] * 1000;",
    "two versions": f"{BRANCHES}old = [1 2 5 4; 2 3 1.2 1; 2 4 1 1];\n"
    "loads = [2 800 300; 3 600 250; 4 420 180];",
    "a row that runs backwards": f"# source_bus: 1\n{HEAD}\n2,1,0.5,0.4,800,300\n"
    "2,3,1.2,0.9,600,250\n2,4,0.85,0.61,420,180",
    "MW in a title": f"Loads in MW, or in kW\nFrom,To,R (ohm),X,P,Q\n{BARE}",
    "a loop": PLAIN + "3,4,1,1,0,0\n",
}
# The words of the remedy, and the edit that follows them.
BY_EDIT = {
    "another case": (
        PLAIN.replace("1,2,", "1,Mill,").replace("2,3,", "MILL,3,").replace("2,4,", "Mill,4,"),
        'row 3: "MILL" and "Mill" .* write "Mill" for both',
        ("MILL", "Mill"),
    ),
    "an accent": (
        PLAIN.replace("1,2,", "1,Cafe,").replace("2,3,", "Café,3,").replace("2,4,", "Cafe,4,"),
        'write "Cafe" for both',
        ("Café", "Cafe"),
    ),
    "either mark": (
        "From;To;R;X;P;Q\n1;2;500;400;800;300\n2;3;1.200;900;600;250\n2;4;850;610;420;180".replace(
            "R;X", "R (mohm);X (mohm)"
        ),
        "no thousands mark",
        ("1.200", "1200,00"),
    ),
    "no base": (PLAIN.replace("ohm", "pu"), '"# base_mva: ..."', ("From", "# base_mva: 121\nFrom")),
    "kVA with no power factor": (
        LINES + "\nBus,kVA\n2,854.4004\n3,650\n4,456.9464\n",
        "no column of pf.* Add it",
        ("kVA", "kVA,pf", "4004", "4004,.9363292", "650", "650,.9230769", "9464", "9464,.919145"),
    ),
    "two levels for a bus": (
        table("Base kV", 11, 11, 11).replace("2,4,", "4,2,").replace("180,11", "180,22")
        + "# loads_at: far_end\n# source_bus: 1",
        "Write each row from the source outwards",
        ("4,2,", "2,4,", "22", "11"),
    ),
    "a leading zero": (PLAIN.replace("2,3,", "02,3,"), 'write "2" for both', ("02", "2")),
    "a date for ends": (
        "From-To,R,X\n2024-01-02,0.5,0.4\n2-3,1.2,0.9\n2-4,0.85,0.61\n" + LOADS,
        'Write them as "1 to 2"',
        ("2024-01-02", "1 to 2"),
    ),
    "another unit": (PLAIN.replace("600", "600 A"), "Give it in kW", ("600 A", "600 kW")),
    "a unit left out": (
        LINES + "\nBus,P,Q\n2,0.8 MW,300 kvar\n3,600 kW,250 kvar\n4,420,180 kvar\n",
        "Give its unit too",
        ("420", "420 kW"),
    ),
    "half a line": (table("Circuits", 1, 0.5, 1), "a whole number", (",0.5\n", ",1\n")),
    "an empty level": (
        table("Base kV", 11.5, "", 11),
        "voltage is empty.* Fill",
        (",\n", ",11\n", "11.5", "11"),
    ),
    "a type": (TYPED.format("Pump"), "Write slack, load", ("Pump", "load")),
    "no conductors": (STRUNG + LOADS, "Add a table of name", ("180\n", f"180\n{WIRES}")),
    "a conductor": (STRUNG.replace("fox", "foxx") + LOADS + WIRES, 'mean "fox"', ("foxx", "fox")),
    "no length": (STRUNG.replace("1,ant", ",ant") + LOADS + WIRES, "no length", (",,", ",1,")),
    "a conductor twice": (STRUNG + LOADS + WIRES + "DOG,1,1", "Keep one", ("DOG,1,1", "")),
    "two feeders in a sheet": (
        f"{PLAIN}\n{HEAD}\n1,2,1,1,1,1",
        "Delete one",
        (f"{HEAD}\n1,2,1,1,1,1", ""),
    ),
    "a short row across": (
        "From,1,2,2\nTo,2,3,4\nR,0.5,1.2,0.85\nX,0.4,0.9,0.61\nP,800,600\nQ,300,250,180\n",
        "Give each row of this table as many",
        ("600", "600,420"),
    ),
    "a loop in a script": (
        MATRIX + "for k = 1:3\nlines(k, 5) = 0;\nend\n",
        "line 7: lines is changed .* delete this statement",
        ("lines(k, 5) = 0;", ""),
    ),
    "a name in a matrix": (MATRIX.replace("600", "peak"), "Write plain numbers", ("peak", "600")),
    "an unknown factor": (MATRIX.replace("];", "] * k;"), "lines out once, as plain", (" * k", "")),
    "a matrix of generators": (
        BRANCHES + "dg = [2 -800 -300; 3 -600 -250; 4 -420 -180];",
        '"% bus gen_kw gen_kvar"',
        ("dg =", "% bus gen_kw gen_kvar\ndg ="),
    ),
}


def outcomes(line, options=(), depth=3):
    """What each chain of offered options ends in."""
    result = run(" ".join([line, *options]))
    if result.exit_code != 2:
        return [result.stdout]
    said = " ".join(result.stderr.split())
    offered = [option + " --base-mva 100" * bool(base) for option, base in OFFERED.findall(said)]
    assert depth, said
    assert offered, said
    ends = []
    for option in offered:
        others = [own for own in options if own.split()[0] != option.split()[0]]
        ends += outcomes(line, [*others, option], depth - 1)
    return ends


@pytest.mark.parametrize("name", BY_OPTION)
def test_each_option_that_is_offered_works(write, name):
    line = f"flow {write(BY_OPTION[name], 'feeder.txt')} --kv 11"
    assert run(line).exit_code == 2
    assert any(RIGHT in end for end in outcomes(line))


@pytest.mark.parametrize("name", BY_EDIT)
def test_each_edit_that_is_advised_works(write, name):
    text, advice, edits = BY_EDIT[name]
    line = f"flow {write(text, 'feeder.txt')} --kv 11"
    assert re.search(advice, " ".join(run(line).stderr.split()))
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        text = text.replace(old, new)
    write(text, "feeder.txt")
    assert RIGHT in run(line).output


@pytest.mark.parametrize(
    ("heading", "own", "name"), [("To", "Ende", "to_bus"), ("X (ohm)", "Note", "x_ohm")]
)
def test_naming_a_column_that_is_missed(write, heading, own, name):
    path = write(table("Imax", 99, 99, 99).replace(heading, own))
    line = f"flow {path} --kv 11"
    assert f'--columns "HEADING={name}"' in " ".join(run(line).stderr.split())
    assert RIGHT in run(f"{line} --columns {own}={name}").output


def test_loads_that_may_be_by_branch_are_confirmed(write):
    line = f"flow {write(BRANCHES + 'b = [1 1 9 0; 2 2 800 300; 3 3 600 250];')} --kv 11"
    assert "by bus or by branch" in " ".join(run(line).stderr.split())
    (end,) = outcomes(line)
    assert "1,409.0 kW of load" in end


def test_a_size_in_kva_is_not_offered_as_a_resistance(write):
    said = run(f"flow {write(BY_OPTION['kVA'])} --kv 11").stderr
    assert re.findall(r"kVA=(\w+)", " ".join(said.split())) == ["rating_kva", "skip"]


@pytest.mark.parametrize("text", [PLAIN, MATRIX])
def test_the_line_that_gives_the_voltage(write, text):
    assert '"# base_kv: ..."' in " ".join(run(f"flow {write(text)}").stderr.split())
    assert RIGHT in run(f"flow {write(text + '# base_kv: 11')}").output
