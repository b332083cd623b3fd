"""The workbench as a user meets it, in headless Chromium. See also test_kept_text.py."""

import base64
import math
import zipfile

from helpers import EXAMPLES
from playwright.sync_api import expect
from workbench_helpers import UNIT, Bench, append, expect_measure, open_new, return_to, text_of, wait_for

pytest_plugins = ["browser_fixtures"]


def selection(page):
    return page.evaluate("ace.edit('editor').getSelectedText()")


def add_state(page, status):
    page.click("#add-state")
    page.select_option("#asking [name=status]", status)
    page.click("#asking .main")


def add_transition(page, source, target, cause, **fields):
    page.click("#add-transition")
    page.select_option("#asking [name=from]", source)
    page.select_option("#asking [name=to]", target)
    page.select_option("#asking [name=cause]", cause)
    for name, value in fields.items():
        page.fill(f"#asking [name={name}]", value)
    page.click("#asking .main")


def test_from_an_empty_page_through_an_error_to_a_word_report(page, bench):
    page.goto(bench.address)
    page.get_by_role("button", name="Start with an empty page").click()
    expect(page.locator("#name")).to_have_text("model.rel")
    page.keyboard.type("param lambda = 0.1")
    for status in ("up", "up", "down"):
        add_state(page, status)
    add_transition(page, "S0", "S1", "rate", rate="lambda")
    add_transition(page, "S1", "S0", "new", clock="repair", law="deterministic(2)")
    add_transition(page, "S1", "S2", "rate", rate="lamda")
    add_transition(page, "S2", "S1", "on repair")

    fault = page.locator("#problems:not(.outdated) .error", has_text="lamda")
    expect(fault).to_contain_text("did you mean lambda")
    expect(page.locator(".marks-error")).to_have_count(1)
    fault.click()
    page.keyboard.type("lambda")
    expect_measure(page, "availability", 1 / (math.exp(-0.2) + 0.2))
    expect(page.locator("#problems .problem")).to_have_count(0)

    page.click("#go-report")
    with page.expect_download() as taken:
        page.keyboard.press("Enter")
    document = zipfile.ZipFile(taken.value.path()).read("word/document.xml").decode()
    assert taken.value.suggested_filename == "model.docx"
    assert "<m:oMath" in document
    assert "0.98161" in document

    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    assert (bench.folder / "model.rel").read_text() == text_of(page)
    page.click("#save-as")
    page.fill("#asking input", "pair")
    page.keyboard.press("Enter")
    expect(page.locator("#panel-solve .command")).to_have_text("rel solve pair.rel")


def test_the_diagram_leads_to_lines_and_writes_places(page, bench):
    open_new(page, bench, "drawn.rel", UNIT)
    page.click("#t1 text")
    assert selection(page) == "D -> U rate 0.9"
    page.click("#s1")
    page.wait_for_function("() => ace.edit('editor').getSelectedText() === 'state D down'")
    box = page.locator("#s1").bounding_box()
    page.hover("#s1")
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2 + 130, steps=3)
    page.mouse.up()
    assert text_of(page) == UNIT + "\nplace U at 0, 0\nplace D at 1, 1\n"
    page.wait_for_selector("#drawing:not(.outdated)")
    assert page.locator("#s1").bounding_box()["y"] > page.locator("#s0").bounding_box()["y"] + 50
    page.keyboard.press("Control+z")
    assert text_of(page) == UNIT


def test_the_keyboard_alone_will_do(page, bench):
    def tab_to(selector):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        raise AssertionError(f"Tab never reaches {selector}")

    open_new(page, bench, "keys.rel", UNIT)
    page.keyboard.press("Escape")
    tab_to("summary")
    page.keyboard.press("Enter")
    tab_to("#changes input")
    page.keyboard.type("0.3")
    expect_measure(page, "availability", 0.75)
    assert text_of(page) == UNIT
    tab_to("#s1")
    page.keyboard.press("ArrowDown")
    assert "place D at 1, 1" in text_of(page)
    tab_to("[role=tab]")
    page.keyboard.press("ArrowRight")
    tab_to("#panel-transient input")
    page.keyboard.press("Enter")
    expect(page.locator("#panel-transient img")).to_be_visible()
    expect(page.locator("#panel-transient .command")).to_have_text(
        "rel transient keys.rel --at 0:100:51 --set lambda=0.3"
    )


def test_long_work_shows_progress_and_gives_way(page, bench):
    open_new(page, bench, "long.rel", (EXAMPLES / "shared_repair.rel").read_text())
    page.click("#tab-sweep")
    page.select_option("#panel-sweep [name=vary]", "scale")
    page.fill("#panel-sweep [name=values]", "1:9:100000")
    press_cancel = page.locator("#panel-sweep .working button").click
    for end_work in (press_cancel, lambda: append(page, "\nmeasure seven = 7")):
        page.click("#panel-sweep .main")
        expect(page.locator("#panel-sweep .working .note")).not_to_be_empty()
        end_work()
        expect(page.locator("#panel-sweep .working")).to_be_hidden()
    page.click("#tab-solve")
    expect_measure(page, "seven", 7)
    append(page, " +")
    expect(page.locator("#problems .error")).to_be_visible()
    expect(page.locator(".answer:not(.outdated):visible")).to_have_count(0)


def test_changes_by_another_program_are_followed_and_not_overwritten(page, bench):
    base = bench.folder / "base.rel"
    base.write_text(UNIT)
    path = open_new(page, bench, "outer.rel", 'extends "base.rel"\n')
    base.write_text(UNIT.replace("0.1", "0.3"))
    return_to(page)
    expect_measure(page, "availability", 0.75)
    append(page, "# mine")
    path.write_text("# theirs")
    page.click("#save")
    page.locator("#asking").get_by_role("button", name="Cancel").click()
    assert path.read_text() == "# theirs"
    page.click("#save")
    page.get_by_role("button", name="Overwrite it").click()
    expect(page.locator("#saved")).to_have_text("Saved")
    assert path.read_text().endswith("# mine")


def test_typing_outlives_a_reload_and_a_stopped_server(page, browser, tmp_path):
    with Bench(tmp_path) as first:
        path = open_new(page, first, "a.rel", UNIT)
        append(page, "# one")
        page.reload()
        expect(page.locator("#banner")).to_contain_text("unsaved changes are back")
        wait_for(lambda: [draft["closed"] for draft in first.call("open", name="a.rel")["drafts"]] == [False])
    append(page, " two")
    expect(page.locator("#problems")).to_contain_text("does not answer")
    with Bench(tmp_path, "a.rel", port=first.port) as second:
        page.goto(second.address)
        expect_measure(page, "availability", 0.9)
        assert (text_of(page), path.read_text()) == (UNIT + "# one two", UNIT)
        wait_for(lambda: second.drafts("a.rel") == [UNIT + "# one two"])
        with browser.new_context() as other_browser:
            fresh = other_browser.new_page()
            fresh.goto(second.address)
            expect(fresh.locator("#editor")).to_contain_text("# one two")


def test_labels_titles_and_file_names_stay_text(page, bench):
    markup = "<img src=x id=wrong><b id=wrong>"
    labelled = UNIT.replace("U up", f'U "{markup}" up').replace("0.1", f'0.1 "{markup}"')
    text = f'model "{markup}"\nclaim "{markup}" mtsf == 10\n{labelled}'
    open_new(page, bench, f"{markup}.rel", text)
    expect(page.locator("#name")).to_have_text(f"{markup}.rel")
    expect(page.locator("#diagram")).to_contain_text("<img")
    for view in ("equations", "verify"):
        page.click(f"#tab-{view}")
        page.click(f"#panel-{view} .main")
        expect(page.locator(f"#panel-{view} .answer > div > div").last).to_contain_text(markup)
    page.click("#show-gallery")
    expect(page.locator("#own")).to_contain_text(markup)
    expect(page.locator("#wrong")).to_have_count(0)


def test_a_model_from_the_gallery_and_a_dropped_data_file(page, bench):
    page.goto(bench.address)
    page.get_by_role("button", name="My system").click()
    page.wait_for_selector("#drawing:not(.outdated) svg")
    page.evaluate("""() => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File(["lambda\\n2\\n4\\n6\\n"], "lives.csv"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }""")
    expect(page.locator("#panel-estimate tr", has_text="lambda").first).to_contain_text("0.25")

    with page.expect_download() as download:
        page.get_by_role("button", name="Download as Whole report").click()
    with zipfile.ZipFile(download.value.path()) as document:
        assert b"Estimation from data" in document.read("word/document.xml")


def test_a_fit_under_minimal_repair_is_ranked_and_plotted_on_paper(page, bench, tmp_path):
    open_new(page, bench, "kept.rel", "clock life ~ weibull(2, 10)\nstate Up up\nUp -> Up on life keep life count fix")
    page.click("#tab-estimate")
    ages = [30, 52, 61, 75, 90]
    (tmp_path / "ages.csv").write_text("\n".join(map(str, ["life", *ages])))
    page.set_input_files("#panel-estimate [name=data]", tmp_path / "ages.csv")
    page.fill("#panel-estimate [name=measures]", "mean(life)")
    page.click("#panel-estimate .main")
    answer = page.locator("#panel-estimate .answer")
    expect(answer).to_contain_text("“Under minimal repair”")

    page.select_option("#panel-estimate [name=times]", "ages")
    page.fill("#panel-estimate [name=rank]", "life")
    page.click("#panel-estimate .main")
    shape = len(ages) / sum(math.log(90 / age) for age in ages)
    expect(answer.locator("tr", has_text="life.shape").first).to_contain_text(f"{shape:.6g}")
    expect(answer.locator("tr", has_text="weibull(")).to_contain_text(f"{shape:.6g}")
    expect(answer.locator(".command")).to_contain_text("--times ages --rank life")
    assert b"Logarithmic paper" in base64.b64decode(answer.locator("img").get_attribute("src").partition(",")[2])


def test_a_log_of_dates_is_explained_in_the_estimates_own_fields(page, bench):
    page.goto(bench.address)
    page.get_by_role("button", name="My system").click()
    page.wait_for_selector("#drawing:not(.outdated) svg")
    page.evaluate("""() => {
        const dataTransfer = new DataTransfer();
        const log = "N,installed,removed\\n1,01/02/2021,03/02/2021\\n2,03/02/2021,09/02/2021\\n";
        dataTransfer.items.add(new File([log], "log.csv"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }""")
    panel = page.locator("#panel-estimate")
    expect(panel).to_contain_text("NAME=END-START under “Columns”")

    panel.get_by_label("Columns").fill("lambda = removed - installed")
    panel.get_by_label("Unit of time").select_option("days")
    panel.get_by_role("button", name="Show").click()
    expect(panel).to_contain_text("dmy under “Order in dates”")

    panel.get_by_label("Order in dates").select_option("dmy")
    panel.get_by_role("button", name="Show").click()
    expect(panel.locator("tr", has_text="lambda").first).to_contain_text("0.25")
    expect(panel).to_contain_text("count=N under “Columns”")
    expect(panel).to_contain_text("--unit days --dates dmy")


def test_a_model_of_parts_offers_its_other_drawings(page, bench):
    open_new(page, bench, "plain.rel", UNIT)
    expect(page.locator("#drawing-kind")).to_be_hidden()
    open_new(
        page, bench, "fans.rel", "part fan[1..2] ~ exponential(1) repair exponential(9)\nworks when fan[1] or fan[2]"
    )
    expect_measure(page, "availability", 0.99)
    page.select_option("#drawing-kind", "tree")
    expect(page.locator("#diagram-tools .command")).to_contain_text("--kind tree")
    expect(page.locator("#diagram")).to_contain_text("AND")
