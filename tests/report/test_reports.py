"""Figures, the HTML report, and users' text in all that is written."""

import csv
import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from command_line import run
from figures import VILLAGE
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Annotation
from odd_labels import LABELS, TABLE

import feederplan as fp

FLOWS = {"feeder", "voltage", "distance", "branches"}


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("flow ieee30", FLOWS),
        (f"flow {VILLAGE}", FLOWS | {"feeder-loading"}),
        ("place ieee33 --spectrum ideal_six_pulse", FLOWS | {"feeder-thd"}),
        ("place ieee33 --resource solar", FLOWS | {"year"}),
        ("place ieee33 --method pso --seed 1", FLOWS | {"convergence"}),
        ("scan ieee33 --spectrum ideal_six_pulse", {"sites", "size"}),
        ("pareto ieee33", {"front"}),
        ("hosting ieee33", {"feeder"}),
        ("stress ieee33 --add 6:2500", {"stress"}),
        (
            "compare ieee33 --methods de,pso --runs 3 --evaluations 400",
            {"runs", "convergence", "buses"},
        ),
        ("impedance ieee33", {"impedance"}),
        ("strategies ieee33", {"strategies"}),
    ],
)
def test_each_command_has_its_figures_and_a_report_that_needs_nothing(line, names, tmp_path):
    done = run(f"{line} --report {tmp_path}/r.html --figure {tmp_path}/f.svg")
    assert done.exit_code == 0, done.output
    page = (tmp_path / "r.html").read_text()
    assert len(list(tmp_path.glob("f*.svg"))) == len(names) == page.count("<img ")
    assert {path.stem[2:] for path in tmp_path.glob("f-*.svg")} < names
    assert not re.search(r'<script|<link|(src|href)="(?!data:)', page)
    first_words = " ".join(unescape(re.search("<p>(.*?)</p>", page, re.DOTALL)[1]).split())
    assert " ".join(done.stdout.split()).startswith(first_words)


def test_figures_hold_the_results_numbers_with_units_and_limits():
    result = fp.place("ieee33", units=2, v_min=0.97)
    figures = fp.figures(result)
    lines = [np.asarray(line.get_ydata(), float) for line in figures["voltage"].axes[0].lines]
    drawn = [values[~np.isnan(values)].tolist() for values in lines]
    assert [bus.v_pu for bus in result.before.buses] in drawn
    assert [bus.v_pu for bus in result.after.buses] in drawn
    assert [0.97, 0.97] in drawn
    bars = figures["branches"].axes[0].containers
    totals = [sum(bar.get_height() for bar in group) for group in bars]
    assert totals == pytest.approx([result.before.loss_kw, result.after.loss_kw])
    for name in FLOWS - {"feeder"}:
        assert all(re.search(r"\(.+\)$", axes.get_ylabel()) for axes in figures[name].axes)


@pytest.mark.parametrize("name", ["ieee33", "zhang118", "ieee30"])
def test_no_text_on_the_diagram_overlaps_or_is_cut_off(name):
    figure = fp.figures(fp.place(name, units=3), ["feeder"])["feeder"]
    figure.draw_without_rendering()
    texts = [text for text in figure.findobj(Annotation) if not text.arrow_patch]
    boxes = [text.get_window_extent().padded(-1) for text in texts]
    assert len(boxes) > 0.9 * len(fp.load(name).buses)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


@given(st.lists(st.floats(0, 0.999), min_size=1, max_size=60))
def test_no_two_lines_of_a_tree_cross(choices):
    ends = [(str(int(choice * (at + 1))), str(at + 1)) for at, choice in enumerate(choices)]
    feeder = fp.Feeder(
        name="tree",
        buses=map(str, range(len(ends) + 1)),
        base_kv=11,
        sources=[fp.Source(bus="0")],
        branches=[fp.Branch(from_bus=a, to_bus=b, r_ohm=1, x_ohm=1) for a, b in ends],
    )
    drawn = fp.diagram(feeder)
    places = list(zip(drawn.x, drawn.y, strict=True))
    assert len(set(places)) == len(places)
    for one, other in drawn.lines:
        low, high = sorted((drawn.y[one], drawn.y[other]))
        passed = {at for at, (x, y) in enumerate(places) if x == drawn.x[one] and low <= y <= high}
        assert passed == {one}


def test_formats_follow_the_suffix_and_mistakes_are_named(tmp_path):
    result = fp.flow("ieee33")
    for suffix, start in ((".png", b"\x89PNG"), (".pdf", b"%PDF"), (".svg", b"<?xml")):
        (path,) = fp.write_figures(result, tmp_path / f"v{suffix}", ["voltage"])
        assert path.read_bytes().startswith(start)
    with pytest.raises(fp.InputError, match=r'no figure "voltag".*voltage'):
        fp.figures(result, ["voltag"])
    assert run(f"flow ieee33 --figure {tmp_path}/v.bmp").exit_code == 2
    assert "202.677 kW" in result._repr_html_()


def test_the_reports_study_file_repeats_the_result(write):
    result = fp.place("ieee33", units=2, capacitors=1, pf=0.95, v_min=0.96, method="de", seed=3)
    page = fp.report_html(result)
    study = unescape(re.search('<pre id="study">(.*?)</pre>', page, re.DOTALL)[1])
    assert fp.place(write(study, "study.toml")).units == result.units
    assert f"feederplan {fp.__version__}" in page
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert titles[:3] == ["Before and after", "Figures", "Limits that bind"]
    assert titles[3:] == ["Next-best sites", "Assumptions", "To repeat it"]


def test_next_best_sites_are_those_of_the_scan():
    best, *others = fp.scan("ieee69").buses[:4]
    alternatives = fp.place("ieee69").alternatives()[:3]
    assert [plan.units[0].bus for plan in alternatives] == [site.bus for site in others]
    costs = [site.loss_kw - best.loss_kw for site in others]
    assert [plan.cost for plan in alternatives] == pytest.approx(costs, abs=1e-3)


def test_labels_stay_text_in_figures_tables_and_scripts(write, tmp_path):
    result = fp.flow(write(TABLE), add=[(label, 50, 0) for label in LABELS])
    for path in fp.write_figures(result, tmp_path / "f.svg", ["feeder", "voltage"]):
        texts = " ".join(ElementTree.parse(path).getroot().itertext())
        assert all(label in texts for label in LABELS[:4])
    assert "<script>" not in fp.report_html(result)

    sheet = openpyxl.load_workbook(fp.write_tables(result, tmp_path / "t.xlsx")[0])["buses"]
    assert {(label, "s") for label in LABELS} < {(c.value, c.data_type) for c in sheet["A"]}
    rows = csv.reader(fp.write_tables(result, tmp_path / "t.csv")[0].read_text().splitlines())
    assert {"'=1+1", 'a"b'} < {row[0] for row in rows}
    latex = fp.write_tables(result, tmp_path / "t.tex")[0].read_text()
    assert r"\$x\_\$" in latex
    assert r"\textless{}script\textgreater{}" in latex

    for suffix in (".m", ".csv", ".xlsx", ".json"):
        again = fp.flow(fp.export(result, tmp_path / f"out{suffix}"))
        assert again.loss_kw == pytest.approx(result.loss_kw)


@pytest.mark.parametrize("label", LABELS)
def test_an_opendss_script_takes_a_label_as_one_bus(label, write, tmp_path):
    import opendssdirect

    script = fp.export(fp.flow(write(TABLE), add=[(label, 50, 0)]), tmp_path / "plan.dss")
    engine = opendssdirect.NewContext()
    engine.Text.Commands(["New Circuit.c basekv=11", *script.read_text().splitlines()[:-1]])
    assert engine.Generators.Count() == engine.Generators.First() == 1
    assert engine.CktElement.BusNames()[0].partition(".")[0] == label
