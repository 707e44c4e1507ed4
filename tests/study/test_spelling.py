"""Studies and plans as people type them mean what their tidy forms do, or are refused by name."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan as fp
from feederplan.study.plan_file import read_plan

STUDY = {
    "": {"format": 1, "feeder": "ieee33", "load_scale": 0.85, "controls": "held"},
    "generators": {"count": 2, "max_kw": 1250.5, "phases": 3, "resource": "solar", "pf": "optimal"},
    "limits": {"v_min_pu": 0.92, "max_loading_pct": 80, "broken_limits": "no-worse"},
    "weights": {"loss": 0.7, "voltage_sum": 0.3},
    "year": {"profiles": "simbench", "dates": "dmy"},
    "money.solar": {"capital_per_kw": 750},
}
UNITS = [
    {"kind": "generator", "bus": 18, "p_kw": 1250.5, "q_kvar": -40, "phase": 2},
    {"kind": "capacitor", "bus": 30, "q_kvar": 600, "constant_kvar": False},
    {"kind": "regulator", "from_bus": 5, "bus": 6, "ratio": 1.05, "circuit": 1},
]
CASES = st.sampled_from([str, str.upper, str.title])
KEYS = st.sampled_from(
    [str, str.upper, lambda key: key.replace("_", "-"), lambda key: key.title().replace("_", "")]
)
NUMBERS = st.sampled_from(
    [
        lambda number: number,
        float,
        str,
        lambda number: f" {number:.2f} ",
        lambda number: f"{number:.2f}".replace(".", ","),
        lambda number: f"{number:,.4f}",
    ]
)
SAVED = st.tuples(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["\n", "\r\n"])
)


def typed(draw, table):
    def value(key, given):
        if key.endswith("bus"):
            return draw(st.sampled_from([int, float, str]))(given)
        if isinstance(given, bool):
            return draw(st.sampled_from([bool, str]))(given)
        return draw(CASES if isinstance(given, str) else NUMBERS)(given)

    return {draw(KEYS)(key): value(key, given) for key, given in table.items()}


def as_toml(tables):
    lines = []
    for name, table in tables.items():
        lines += [f"[{name}]"] * bool(name)
        lines += [f"{key} = {json.dumps(one, ensure_ascii=False)}" for key, one in table.items()]
    return "\n".join(lines)


def saved(folder, name, text, draw):
    encoding, line_end = draw(SAVED)
    (folder / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    return folder / name


@settings(max_examples=150)
@given(st.data())
def test_any_spelling_of_a_study(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("study")
    (folder / "tidy.toml").write_text(as_toml(STUDY))
    tables = {data.draw(CASES)(name): typed(data.draw, table) for name, table in STUDY.items()}
    tables[""]["Author"] = "Zoë"
    path = saved(folder, "typed.toml", as_toml(tables), data.draw)
    assert fp.load_study(path) == fp.load_study(folder / "tidy.toml")


@settings(max_examples=150)
@given(st.data())
def test_any_spelling_of_a_plan(tmp_path_factory, data):
    units = [typed(data.draw, unit) | {"name": "Café"} for unit in UNITS]
    content = typed(data.draw, {"format": 1}) | {data.draw(CASES)("units"): units}
    text = json.dumps(content, indent=1, ensure_ascii=False)
    labels = [{k: str(v) if k.endswith("bus") else v for k, v in u.items()} for u in UNITS]
    path = saved(tmp_path_factory.mktemp("plan"), "plan.json", text, data.draw)
    assert read_plan(path) == tuple(fp.Unit(**unit) for unit in labels)


def plan(write, top=None, **unit):
    return write(json.dumps({"units": [{"bus": "6", **unit}], **(top or {})}), "plan.json")


def test_a_note_names_what_cannot_matter(write, caplog):
    path = plan(write, {"comment": "x"}, p_kw=5, vendor="Acme", cost_eur=9, ID=4)
    assert read_plan(path) == (fp.Unit(bus="6", p_kw=5),)
    fp.load_study(write('title = "A"\n[limits]\nnotes = "B"\n[metadata]\nrev = 2', "s.toml"))
    assert '"comment", "vendor", "cost_eur", "ID"' in caplog.text
    assert "title, limits.notes, metadata" in caplog.text


def test_other_names_for_a_size_are_used(write):
    (unit,) = read_plan(plan(write, p_mw="0.5 MW", pf=-0.8))
    assert (unit.p_kw, unit.q_kvar) == pytest.approx((500, -375))
    (unit,) = read_plan(plan(write, type="Capacitor", kVAr=300))
    assert (unit.kind, unit.q_kvar) == ("capacitor", 300)
    assert read_plan(plan(write, p_kw=4, q_kvar=3, pf=round(4 / math.hypot(4, 3), 2)))


def test_a_bus_in_another_case_and_a_printed_front(write, caplog):
    feeder = write("# base_kv: 11\nfrom_bus,to_bus,r_ohm,x_ohm,p_kw\na,Mill,1,1,70\n")
    assert fp.flow(feeder, plan=plan(write, bus="MILL", p_kw=70)).loss_kw == pytest.approx(0)
    front = fp.pareto("ieee33", points=4)
    assert read_plan(write(json.dumps(front.to_dict()), "front.json")) == tuple(front.units)
    assert "front.json" not in caplog.text


@pytest.mark.parametrize(
    ("top", "unit", "words"),
    [
        (None, {"q_kvr": 5}, 'Did you mean "q_kvar"'),
        (None, {"resourse": "solar"}, 'Did you mean "resource"'),
        (None, {"enabled": False}, '"enabled" is not a known key'),
        (None, {"connection": "delta"}, '"connection" is not a known key'),
        (None, {"derating": "0.8"}, '"derating" is not a known key'),
        (None, {"p_kw": "1,250"}, "no thousands mark"),
        (None, {"p_kw": "2 MW"}, "p_kw is '2 MW'"),
        (None, {"p_kw": 1, "P_kW": 2}, '"p_kw" is given twice'),
        (None, {"p_kw": 4, "q_kvar": 3, "pf": 0.95}, "Keep one"),
        (None, {"from_bus": 5, "ratio": 1.05}, "a generator has no from_bus or ratio"),
        (None, {"kind": "capacitor", "constant_kvar": "maybe"}, "Give true or false"),
        ({"Load_Scale": 2}, {}, "Move it to a study file"),
        ({"capacitors": [{"bus": 3}]}, {}, 'Move them into "units"'),
        ({"unit": [{"bus": 3}]}, {}, 'Did you mean "units"'),
    ],
)
def test_what_may_change_a_plan_stops_it(write, top, unit, words):
    with pytest.raises(fp.InputError, match=words):
        read_plan(plan(write, top, **unit))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[year]\ndate = "dmy"', 'Did you mean "dates"'),
        ('optimiser = "pso"', "optimiser is not a known key"),
        ("load_scale = 1\nLoad_Scale = 2", "gives load_scale twice"),
        ('[generators]\nmax_kw = "1,250"', "no thousands mark"),
        ('[generators]\nmax_kw = "2 MW"', "no unit"),
        ('Format = "2.0"', "Upgrade"),
    ],
)
def test_what_may_change_a_study_stops_it(write, text, words):
    with pytest.raises(fp.InputError, match=words):
        fp.load_study(write(text, "s.toml"))


def test_another_case_does_not_let_a_study_name_a_file_outside_its_root(write, tmp_path):
    (tmp_path / "in").mkdir()
    write("load\n1\n", "outside.csv")
    with pytest.raises(fp.InputError, match="not among the files given"):
        fp.load_study(
            write('[Year]\nPROFILES = "../outside.csv"', "in/s.toml"), root=tmp_path / "in"
        )


def test_text_pasted_from_a_page(write):
    text = '```json\n// mine\n{"units": [{"bus": "a//b,]", /* big */ "p_kw": 5,},],}\n```'
    assert read_plan(write(text, "p.json")) == (fp.Unit(bus="a//b,]", p_kw=5),)
    text = "```toml\nobjective =\xa0\u201cvoltage\u201d\n```"
    assert fp.load_study(write(text, "s.toml")).objective == "voltage"
