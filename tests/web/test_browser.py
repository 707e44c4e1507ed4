"""The web page in headless Chromium."""

import json
import os
import shutil
from pathlib import Path

import browsing
import pytest
from browsing import on_diagram, run
from command_line import run as command_line
from figures import TESTS
from odd_labels import LABELS, TABLE
from playwright.sync_api import expect

import feederplan as fp

expect.set_options(timeout=60_000)
IEEE69 = Path(fp.__file__).parent / "data" / "feeders" / "ieee69.csv"


@pytest.fixture(scope="module")
def browser():
    if not browsing.browser_path():
        reason = "No Chromium is on PATH. Install it, or name it in FEEDERPLAN_BROWSER."
        (pytest.fail if os.environ.get("FEEDERPLAN_NEEDS_BROWSER") else pytest.skip)(reason)
    with browsing.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def address(browser):
    with browsing.server() as address:
        yield address


@pytest.fixture
def page(browser, address):
    page, faults = browsing.open_page(browser, address), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda sent: address[:-1] in sent.url or faults.append(sent.url))
    yield page
    page.close()
    assert not faults


def upload(page, *paths):
    page.set_input_files("#files", paths)
    expect(page.locator("#read-as")).to_contain_text("buses")


def expect_own_loss(page, feeder, add):
    own = page.locator("#comparison:not(.stale) tr:nth-child(2) td:last-child")
    expect(own).to_have_text(f"{fp.flow(feeder, add=add).loss_kw:,.1f}")


def download(page, text, folder):
    with page.expect_download() as started:
        page.get_by_text(text, exact=True).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def test_an_upload_gives_the_command_lines_figures_and_files(page, tmp_path):
    upload(page, IEEE69)
    run(page, units=3)
    printed = command_line(f"place {IEEE69} --units 3").stdout
    headline, _, facts, closing = printed.strip().split("\n\n")
    assert " ".join(page.locator("#answer td").all_inner_texts()).split() == facts.split()
    assert page.locator("#answer p").all_inner_texts() == [headline, closing]
    result = fp.place(IEEE69, units=3)
    shown = [field.input_value() for field in page.locator("#units [id^=p_kw]").all()]
    assert shown == [f"{unit.p_kw:.0f}" for unit in result.units]
    assert headline in download(page, "report", tmp_path).read_text()
    plan = download(page, "result", tmp_path)
    assert fp.flow(IEEE69, plan=plan).loss_kw == pytest.approx(result.after.loss_kw)
    shutil.copy(IEEE69, tmp_path)
    assert fp.place(download(page, "study file", tmp_path)).units == result.units


def test_a_unit_is_moved_resized_added_and_removed(page, tmp_path):
    run(page)
    best_kw = fp.place("ieee33").units[0].p_kw
    page.click("#diagram", position=on_diagram(page, "30"))
    expect_own_loss(page, "ieee33", [("30", best_kw, 0)])
    page.fill("#p_kw-0", "1200")
    page.press("#p_kw-0", "Tab")
    expect_own_loss(page, "ieee33", [("30", 1200, 0)])
    page.get_by_label("adds a generator").check()
    page.click("#diagram", position=on_diagram(page, "14"))
    both = [("30", 1200, 0), ("14", 370, 0)]
    expect_own_loss(page, "ieee33", both)
    own = download(page, "Download yours", tmp_path)
    assert fp.flow("ieee33", plan=own).loss_kw == fp.flow("ieee33", add=both).loss_kw
    page.get_by_label("Remove unit 1").click()
    expect_own_loss(page, "ieee33", both[1:])


def test_it_works_by_keyboard(page):
    page.focus("[name=units]")
    page.keyboard.press("Enter")
    expect(page.locator("#editor")).to_be_visible()
    page.focus("#diagram")
    for key in ["ArrowRight"] * 4 + ["Enter"]:
        page.keyboard.press(key)
    expect(page.locator("#pointed")).to_contain_text("Bus 4; voltage")
    expect_own_loss(page, "ieee33", [("4", fp.place("ieee33").units[0].p_kw, 0)])


def test_a_long_run_is_cancelled_with_its_best_so_far(page, write):
    search = '[search]\nmethod = "de"\nsettings = { generations = 10000000 }\n'
    upload(page, write(f'format = 1\nfeeder = "zhang118"\n{search}', "study.toml"))
    page.click("#run")
    expect(page.locator("#progress")).to_contain_text("evaluations")
    page.click("#cancel")
    expect(page.locator("#progress")).to_have_text("Cancelled. This is the best so far.")
    expect(page.locator("#run")).to_be_enabled()


def test_a_bad_file_is_refused_by_row_and_a_missing_voltage_is_asked_for(page, write):
    table = "from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar\n1,2,0.1,0.1,10,5\n2,3,0.37,0.1,10,5\n"
    page.set_input_files(
        "#files", write("# base_kv: 11\n" + table.replace("0.37", "0.37x"), "bad.csv")
    )
    expect(page.locator("#read-error")).to_contain_text('bad.csv, row 4: r_ohm is "0.37x"')
    expect(page.locator("#run")).to_be_disabled()
    page.set_input_files("#files", write(table))
    expect(page.locator("#read-error")).to_contain_text("--kv")
    page.fill("[name=kv]", "11")
    page.get_by_text("Read again").click()
    expect(page.locator("#read-as")).to_contain_text("3 buses at 11 kV")


def test_hosting_and_a_front(page):
    page.select_option("#command", "hosting")
    run(page)
    buses = json.loads(command_line("hosting ieee33 --json").stdout)["buses"]
    shown = page.locator("#capacities td:nth-child(2)").all_inner_texts()
    assert shown == [f"{bus['capacity_kw']:,.0f}" for bus in buses]
    page.select_option("#command", "pareto")
    run(page)
    page.locator("#front circle").last.dispatch_event("click")
    (unit,) = fp.pareto("ieee33").front[-1].units
    expect_own_loss(page, "ieee33", [(unit.bus, unit.p_kw, 0)])


def test_an_opendss_model_comes_in_a_zip(page, tmp_path):
    models = TESTS / "models"
    upload(page, shutil.make_archive(tmp_path / "model", "zip", models.parent, models.name))
    run(page)
    headline = fp.describe(fp.place(models / "village.dss")).split("\n\n")[0]
    assert page.locator("#answer p").first.inner_text() == " ".join(headline.split())


def test_labels_stay_text_in_the_page_and_the_report(page, write, tmp_path):
    upload(page, write(TABLE))
    page.select_option("#command", "hosting")
    run(page)
    assert set(page.locator("#capacities td:first-child").all_inner_texts()) == set(LABELS)
    assert page.locator("body script, body img").count() == 0
    page.set_content(download(page, "report", tmp_path).read_text())
    assert all(label in page.inner_text("body") for label in LABELS)
    assert page.locator("script, [onerror]").count() == 0
