"""Feeder tables, as CSV and as workbooks, and the faults of a feeder."""

from dataclasses import FrozenInstanceError

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederplan as fp

HEAD = "# base_kv: 11\nfrom_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\n"
ROWS = ["Sub,Mühle,0.5,0.4,800.5,300", "Mühle,07,1.2,0.9,600,250", "Mühle,=A1,0.8,0.7,400,100"]
TABLE = HEAD + "\n".join(ROWS) + "\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm\nSub,Mühle,0.5,0.4\nMühle,07,1.2,0.9\nMühle,=A1,0.8,0.7\n"
LOADS = "bus,p_kw,q_kvar\nMühle,800.5,300\n07,600,250\n=A1,400,100\n"
EXPECTED = fp.Feeder(
    buses=["Sub", "Mühle", "07", "=A1"],
    base_kv=11,
    sources=[fp.Source(bus="Sub")],
    branches=[
        fp.Branch(from_bus="Sub", to_bus="Mühle", r_ohm=0.5, x_ohm=0.4),
        fp.Branch(from_bus="Mühle", to_bus="07", r_ohm=1.2, x_ohm=0.9),
        fp.Branch(from_bus="Mühle", to_bus="=A1", r_ohm=0.8, x_ohm=0.7),
    ],
    loads=[
        fp.Load(bus="Mühle", p_kw=800.5, q_kvar=300),
        fp.Load(bus="07", p_kw=600, q_kvar=250),
        fp.Load(bus="=A1", p_kw=400, q_kvar=100),
    ],
)


def assert_expected(feeder):
    ours, theirs = ({b.bus: b.v_pu for b in fp.flow(f).buses} for f in (feeder, EXPECTED))
    assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace("\n", "\r\n"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", " , ").replace("\n", "\n\n"),
        "My feeder\n" + TABLE.replace("from_bus,to_bus", "From Bus,To Bus"),
        "# base_kv: 11\n" + LINES + "\n" + LOADS,
    ],
    ids=["plain", "crlf", "tabs", "decimal commas", "spaced", "titled", "two tables"],
)
def test_forms_of_one_table(write, text, encoding):
    assert_expected(fp.load(write(text, encoding=encoding)))


def test_loads_in_a_second_file(write):
    assert_expected(fp.load(write(LINES), kv=11, loads=write(LOADS, "loads.csv")))


def test_workbook_with_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    for name, text in (("Lines", LINES), ("Loads", LOADS)):
        sheet, labels = book.create_sheet(name), 2 if name == "Lines" else 1
        for number, line in enumerate(text.splitlines()):
            cells = line.split(",")
            sheet.append(cells[:labels] + [float(c) if number else c for c in cells[labels:]])
            for cell in sheet[sheet.max_row][:labels]:
                cell.data_type = "s"
    book.save(tmp_path / "feeder.xlsx")
    assert_expected(fp.load(tmp_path / "feeder.xlsx", kv=11))
    book["Lines"]["C3"] = "0,37x"
    book.save(tmp_path / "feeder.xlsx")
    with pytest.raises(fp.InputError, match='sheet Lines, row 3: r_ohm is "0,37x"'):
        fp.load(tmp_path / "feeder.xlsx", kv=11)


@given(st.permutations(ROWS), st.lists(st.booleans(), min_size=3, max_size=3))
def test_rows_in_any_order_and_direction(tmp_path_factory, rows, flips):
    cells = [row.split(",") for row in rows]
    turned = [[c[1], c[0], *c[2:]] if flip else c for c, flip in zip(cells, flips, strict=True)]
    path = tmp_path_factory.mktemp("order") / "feeder.csv"
    path.write_text(HEAD + "\n".join(map(",".join, turned)), encoding="utf-8")
    assert_expected(fp.load(path, source_bus="Sub", loads_at="far_end"))


def test_a_backward_row_is_noted(write):
    feeder = fp.load(write(TABLE.replace("Mühle,07", "07,Mühle")), source_bus="Sub")
    assert_expected(feeder)
    assert "far end" in feeder.notes[0]


def test_per_unit_impedances(write):
    text = "from_bus,to_bus,r_pu,x_pu,b_pu,p_kw\na,b,0.1,0.2,0.0121,5\n"
    (branch,) = fp.load(write(text), kv=11, base_mva=10).branches
    assert (branch.r_ohm, branch.x_ohm, branch.b_us) == pytest.approx((1.21, 2.42, 1000))


def test_every_column_reaches_its_element(write):
    feeder = fp.load(
        write(
            "# base_kv: 11\nfrom_bus,to_bus,r_ohm,x_ohm,b_us,rating_a,ratio,shift_deg,closed\n"
            "a,b,1,2,30,400,0.98,30,1\nb,c,1,2,,,,,yes\na,c,1,2,,,,,open\n"
            "bus,base_kv,source_pu,source_deg,source_max_kw\na,33,1.03,5,900\n"
            "bus,p_kw,q_kvar,current_share,impedance_share,shunt_kvar,shunt_kw\nb,9,8,.1,.2,7,6\n"
            "bus,gen_kw,gen_v_pu,gen_min_kw,gen_max_kw,gen_min_kvar,gen_max_kvar\nc,5,1.01,1,6,-2,3\n"
        )
    )
    ends = {"from_bus": "a", "to_bus": "b", "r_ohm": 1, "x_ohm": 2}
    assert feeder.branches[0] == fp.Branch(**ends, b_us=30, rating_a=400, ratio=0.98, shift_deg=30)
    assert [branch.closed for branch in feeder.branches] == [True, True, False]
    assert feeder.base_kv == (33, 11, 11)
    assert feeder.sources == (fp.Source(bus="a", v_pu=1.03, angle_deg=5, max_kw=900),)
    shares = {"current_share": 0.1, "impedance_share": 0.2}
    assert feeder.loads == (fp.Load(bus="b", p_kw=9, q_kvar=8, **shares),)
    assert feeder.shunts == (fp.Shunt(bus="b", q_kvar=7, drawn_kw=6),)
    ranges = {"min_kw": 1, "max_kw": 6, "min_kvar": -2, "max_kvar": 3}
    assert feeder.generators == (fp.ExistingGenerator(bus="c", p_kw=5, v_pu=1.01, **ranges),)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no branch table"),
        (TABLE.replace("# base_kv: 11\n", ""), "--kv"),
        (TABLE.replace("1.2", "nan"), "row 4: r_ohm"),
        (TABLE.replace("1.2", "1,2"), "row 4 has more cells"),
        (TABLE.replace("p_kw", "p_hp"), '"p_hp" is not a column'),
        (TABLE.replace("base_kv", "base_kw"), 'Did you mean "base_kv"'),
        (TABLE + ROWS[1], "already has a load"),
        (TABLE + LOADS, "count twice"),
        ("# base_kv: 11\n" + LINES, "has no loads"),
        ("# base_kv: 11\n" + LINES + LOADS + "7,1,1", 'no branch reaches bus "7"'),
        ("# format: 2\n" + TABLE, "Upgrade"),
        (TABLE.replace("_ohm", "_pu"), "--base-mva"),
        ("# base_kv: 11\nfrom_bus;to_bus;r_ohm;x_ohm;p_kw\na;b;1;1;1,200", "decimals or thousands"),
    ],
)
def test_bad_tables_name_the_place_and_remedy(write, text, words):
    with pytest.raises(fp.InputError, match=words):
        fp.load(write(text))


def test_all_faults_are_reported_together():
    line = {"r_ohm": 1, "x_ohm": 1}
    with pytest.raises(fp.InputError) as caught:
        fp.Feeder(
            buses=["a", "b", "b", "c", "d", "e", "lone"],
            base_kv=11,
            sources=[],
            branches=[
                fp.Branch(from_bus="a", to_bus="b", r_ohm=-1, x_ohm=1),
                fp.Branch(from_bus="b", to_bus="c", **line),
                fp.Branch(from_bus="d", to_bus="e", **line),
                fp.Branch(from_bus="a", to_bus="ghost", **line),
            ],
        )
    kinds = ("listed 2 times", "negative", "'ghost'", "no source", "island", "reaches bus lone")
    assert all(kind in str(caught.value) for kind in kinds)
    assert len(caught.value.faults) == len(kinds)


def test_a_feeder_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        EXPECTED.name = "other"
    with pytest.raises(FrozenInstanceError):
        EXPECTED.branches[0].r_ohm = 0


@pytest.mark.parametrize("name", fp.feeders())
def test_bundled_feeders_name_their_source(name):
    assert ";" in fp.load(name).description


@given(st.integers(0, len(TABLE)), st.integers(0, 6), st.text('019.,;-e"#\n\0 x', max_size=4))
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, at, cut, inserted):
    path = tmp_path_factory.mktemp("damage") / "feeder.csv"
    path.write_text(TABLE[:at] + inserted + TABLE[at + cut :], encoding="utf-8")
    try:
        outcome = fp.flow(path).loss_kw >= 0
    except fp.FeederplanError as error:
        outcome = len(str(error)) > 20
    assert outcome
