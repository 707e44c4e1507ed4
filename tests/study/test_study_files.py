"""Study files and plan files: what they mean, and how they are refused."""

import json

import pytest
from figures import TESTS

import feederplan as fp

SAVED = TESTS / "saved"


@pytest.mark.parametrize("name", fp.example_studies())
def test_bundled_studies_have_a_plan(name):
    result = fp.place(name, method="auto")
    assert result.status == "feasible"
    assert result.objective < result.objective_before


def test_a_file_and_python_say_the_same(write):
    text = 'feeder = "ieee33"\n[generators]\ncount = 2\npf = -0.9\n[limits]\nv_min_pu = 0.92\n'
    study = fp.Study(
        feeder="ieee33",
        generators=fp.Generators(count=2, pf=-0.9),
        limits=fp.Limits(v_min_pu=0.92),
    )
    assert fp.load_study(write(text, "s.toml")) == study
    assert fp.place(study).units == fp.place("ieee33", units=2, pf=-0.9, v_min=0.92).units


def test_flags_override_the_file_and_leave_the_rest(write):
    path = write('feeder = "ieee33"\n[generators]\ncount = 3\nmax_kw = 100\n', "s.toml")
    assert [unit.p_kw for unit in fp.place(path, units=2).units] == [100, 100]


def test_paths_count_from_the_study_file(write):
    write("from_bus,to_bus,r_ohm,x_ohm,p_kw\na,b,1,1,70\n")
    assert fp.flow(write('[feeder]\npath = "feeder.csv"\nkv = 11\n', "s.toml")).load_kw == 70


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[generators]\nmax_kww = 1",
            r'generators\[1\].max_kww is not a known key. Did you mean "max_kw"',
        ),
        ("[limit]\nv_min_pu = 0.9", 'Did you mean "limits"'),
        ("v_min_pu = 0.9", r"belongs under \[limits\]"),
        ('objective = "los"', 'Did you mean "loss"'),
        ("[weights]\nvoltge = 1", 'Did you mean "voltage"'),
        ("[limits]\nv_min_pu = 1.2", "is above v_max_pu"),
        ("[fuzzy]\nload = [1, 0.5, 2]", "fuzzy.load: give three multipliers"),
        ("load_scale = nan", "load_scale is nan"),
        ("load_scale = 1,5", "not valid TOML"),
        ("format = 2", "Upgrade"),
        ("[generators]\nmax_kw = 5\nmax_kva = 5", "both kW and kVA"),
        ('[generators]\nbuses = ["99"]', 'no bus "99"'),
        ('[regulators]\nbranches = [["1", "9"]]', "no closed branch 1-9"),
        ("[generators]\ncount = 3\nexact_count = true\nbuses = [2, 3]", "allows 2 sites"),
    ],
)
def test_bad_studies_name_the_key(write, text, words):
    with pytest.raises(fp.InputError, match=words):
        fp.place("ieee33", study=write(text, "s.toml"))


def test_python_gets_the_same_errors():
    with pytest.raises(fp.InputError, match='Did you mean "count"'):
        fp.Generators(cuont=2)
    with pytest.raises(fp.InputError, match='Did you mean "units"'):
        fp.place("ieee33", unit=2)


def test_a_plan_file_repeats_its_result(write):
    conditions = {"scenarios": [{"name": "low", "load": 0.4}, {"name": "high", "load": 1.1}]}
    result = fp.place("ieee33", units=1, capacitors=1, dstatcoms=1, regulators=1, **conditions)
    assert len({unit.kind for unit in result.units}) == 4
    path = write(json.dumps(result.to_dict()), "plan.json")
    assert fp.flow("ieee33", plan=path, **conditions).to_dict() == result.after.to_dict()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a plan file"),
        ('{"format": 2, "units": []}', "Upgrade"),
        ('{"units": [{"bus": "6", "p_kww": 1}]}', 'unit 1: "p_kww" is not a known key'),
        ('{"units": [{"bus": "6", "p_kw": NaN}]}', "finite"),
        ('{"units": [{"bus": "6", "kind": "battery"}]}', "no known kind"),
        ('{"units": [{"bus": "600", "p_kw": 1}]}', 'no bus "600"'),
    ],
)
def test_bad_plan_files(write, text, words):
    with pytest.raises(fp.InputError, match=words):
        fp.flow("ieee33", plan=write(text, "plan.json"))


def test_files_of_format_1_still_open():
    """The files under saved/ are never edited: a later format gets files of its own."""
    study, plan = SAVED / "format-1" / "study.toml", SAVED / "format-1" / "plan.json"
    saved = json.loads(plan.read_text())
    assert fp.flow(study, plan=plan).loss_kw == pytest.approx(saved["after"]["loss_kw"], abs=1e-6)
    assert fp.place(study).objective <= saved["objective"] + 1e-6
