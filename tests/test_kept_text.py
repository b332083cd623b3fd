"""The workbench loses no text and shows no stale answer, whatever happens to its tabs, its files or its storage."""

import json

import pytest
from playwright.sync_api import expect
from workbench_helpers import (
    UNIT,
    append,
    expect_measure,
    open_new,
    press,
    reload,
    return_to,
    text_of,
    visit,
    wait_for,
)

pytest_plugins = ["browser_fixtures"]

# What Chromium does when site data is blocked.
BLOCK_STORAGE = """
const refuse = () => { throw new DOMException("Access is denied", "SecurityError"); };
for (const name of ["localStorage", "sessionStorage"]) Object.defineProperty(window, name, { get: refuse });
LockManager.prototype.request = LockManager.prototype.query = async () => refuse();
"""
FILL_STORAGE = """() => {
    for (let size = 2 ** 23; size >= 1; size /= 2) {
        try { localStorage.setItem(`filler ${size}`, "x".repeat(size)); } catch {}
    }
}"""


def two_tabs(profile, bench, name):
    """Return two tabs that show the same new model."""
    (bench.folder / name).write_text(UNIT)
    tabs = profile.new_page(), profile.new_page()
    for tab in tabs:
        visit(tab, bench, name)
    return tabs


def wait_for_drafts(bench, name, *texts):
    """Wait until a model's drafts on the disk are just these."""
    wait_for(lambda: bench.drafts(name) == sorted(texts))


def save(page):
    press(page, "Save")
    expect(page.locator("#saved")).to_have_text("Saved")


def open_from_gallery(page, name):
    press(page, "Open or start…")
    press(page, name)


def test_an_untouched_tab_leaves_the_draft_of_another_alone(profile, bench):
    (bench.folder / "other.rel").write_text(UNIT)
    typing, untouched = two_tabs(profile, bench, "shared.rel")
    append(typing, "# mine")
    wait_for_drafts(bench, "shared.rel", UNIT + "# mine")

    with untouched.expect_response("**/save"):
        save(untouched)
    open_from_gallery(untouched, "other.rel")
    expect(untouched.locator("#name")).to_have_text("other.rel")
    assert bench.drafts("shared.rel") == [UNIT + "# mine"]

    reload(typing)
    assert text_of(typing) == UNIT + "# mine"
    expect(typing.locator("#saved")).to_have_text("Not saved yet")
    save(typing)
    wait_for_drafts(bench, "shared.rel")


def test_two_tabs_that_both_type_each_get_their_own_text_back(profile, bench):
    first, second = two_tabs(profile, bench, "both.rel")
    append(first, "# first")
    append(second, "# second")
    reload(first)
    assert text_of(first) == UNIT + "# first"

    save(second)
    reload(second)
    assert text_of(second) == UNIT + "# second"
    reload(first)
    assert text_of(first) == UNIT + "# first"
    expect(first.locator("#banner")).to_contain_text("was changed by another tab or program")


def test_other_drafts_can_be_compared_edited_and_deleted(profile, bench):
    first, second = two_tabs(profile, bench, "compared.rel")
    append(first, "# first")
    append(second, "# second")
    first.close()
    return_to(second)
    press(second, "Compare…")
    expect(second.locator("#versions pre")).to_have_text("+ # first\n− # second")

    press(second, "Edit this one")
    expect(second.locator("#editor")).to_contain_text("# first")
    wait_for_drafts(bench, "compared.rel", UNIT + "# first", UNIT + "# second")

    press(second, "Compare…")
    press(second, "Delete…")
    press(second, "Delete it")
    wait_for_drafts(bench, "compared.rel", UNIT + "# first")


def test_a_new_tab_shows_the_draft_of_an_open_one_without_taking_it(profile, page, bench):
    open_new(page, bench, "lent.rel", UNIT)
    append(page, "# mine")
    later = profile.new_page()
    visit(later, bench, "lent.rel")
    assert text_of(later) == UNIT + "# mine"

    press(later, "Show the saved file")
    expect(later.locator("#saved")).to_have_text("Saved")
    append(later, "# theirs")
    wait_for_drafts(bench, "lent.rel", UNIT + "# mine", UNIT + "# theirs")


def test_save_as_leaves_the_draft_of_its_target(page, bench):
    bench.call("draft", name="target.rel", text="# waiting", stamp="", time=1)
    open_new(page, bench, "source.rel", UNIT)
    append(page, "# moved")
    press(page, "Save as…")
    page.fill("#asking input", "target")
    page.keyboard.press("Enter")

    expect(page.locator("#banner")).to_contain_text("There is other unsaved text for target.rel")
    assert (bench.folder / "target.rel").read_text() == UNIT + "# moved"
    assert bench.drafts("target.rel") == ["# waiting"]
    wait_for_drafts(bench, "source.rel")


@pytest.mark.parametrize("is_noticed", [True, False])
def test_the_text_of_a_deleted_file_outlives_a_reload(page, bench, is_noticed):
    name = f"deleted_{is_noticed}.rel"
    if not is_noticed:
        # Without an answer about the file's time, the page cannot know before the reload.
        page.add_init_script(
            "const send = fetch; window.fetch = (to, how) => to === 'times' ? Promise.reject() : send(to, how)"
        )
    path = open_new(page, bench, name, UNIT)
    path.unlink()
    if is_noticed:
        expect(page.locator("#saved")).to_have_text("Not saved yet")

    reload(page)
    assert text_of(page) == UNIT
    expect(page.locator("#banner")).to_contain_text("no longer on the disk")
    press(page, "Save it again")
    expect(page.locator("#banner")).to_be_hidden()
    assert path.read_text() == UNIT


def test_the_text_of_a_file_that_became_unreadable_can_be_downloaded(page, bench):
    path = open_new(page, bench, "spoilt.rel", UNIT)
    path.write_bytes(b"PK\x03\x04")
    expect(page.locator("#saved")).to_have_text("Not saved yet")
    page.reload()
    with page.expect_download() as taken:
        page.get_by_role("button", name="Download its unsaved text").click()
    assert taken.value.path().read_text() == UNIT


@pytest.mark.parametrize("storage", ["blocked", "full"])
def test_without_the_browsers_storage_the_disk_keeps_the_text(page, bench, storage):
    name = f"{storage}.rel"
    if storage == "blocked":
        page.add_init_script(BLOCK_STORAGE)
    open_new(page, bench, name, UNIT)
    append(page, "# one")
    if storage == "full":
        page.evaluate(FILL_STORAGE)
    append(page, " and more" * 20)
    typed = text_of(page)

    reload(page)
    assert text_of(page) == typed
    save(page)
    wait_for_drafts(bench, name)


def test_text_that_is_kept_nowhere_is_not_left_without_asking(page, bench):
    (bench.folder / "next.rel").write_text(UNIT)
    page.add_init_script(BLOCK_STORAGE)
    open_new(page, bench, "nowhere.rel", UNIT)
    page.route("**/draft", lambda route: route.abort())
    append(page, "# mine")
    expect(page.locator("#banner")).to_contain_text("kept nowhere")

    with page.expect_event("dialog") as warning:
        page.close(run_before_unload=True)
    warning.value.dismiss()
    open_from_gallery(page, "next.rel")
    expect(page.locator("#asking")).to_contain_text("would be lost")
    page.keyboard.press("Enter")
    expect(page.locator("#asking")).to_be_hidden()
    assert text_of(page) == UNIT + "# mine"

    page.unroute("**/draft")
    expect(page.locator("#banner")).to_be_hidden()
    assert bench.drafts("nowhere.rel") == [UNIT + "# mine"]


@pytest.mark.parametrize("place", ["disk", "browser"])
def test_a_draft_of_version_0_1_0_opens(page, bench, place):
    name = f"old_{place}.rel"
    (bench.folder / name).write_text(UNIT)
    stamp = bench.call("open", name=name)["stamp"]
    draft = json.dumps({"text": UNIT + "# old", "stamp": stamp, "time": 1.7e12})
    if place == "disk":
        (bench.folder / f".{name}.draft").write_text(draft)
    else:
        page.goto(f"{bench.address}style.css")
        key = f"regenpoint {bench.folder.resolve()}/{name}"
        page.evaluate("([key, draft]) => localStorage.setItem(key, draft)", [key, draft])

    visit(page, bench, name)
    assert text_of(page) == UNIT + "# old"
    save(page)
    wait_for_drafts(bench, name)
    assert page.evaluate("localStorage.length") == 0


def estimate_from(page, path):
    page.set_input_files("#panel-estimate [name=data]", path)
    page.click("#panel-estimate .main")


def expect_estimate(page, value):
    row = page.locator("#panel-estimate .answer:not(.outdated) tr", has_text="lambda").first
    expect(row).to_contain_text(value)


def test_an_estimate_follows_its_data_file(page, bench, tmp_path):
    """The estimated rate is the number of lives over their sum."""
    answer = page.locator("#panel-estimate .answer")
    open_new(page, bench, "fitted.rel", UNIT)
    page.click("#tab-estimate")

    inside = bench.folder / "lives.csv"
    inside.write_text("lambda\n2\nfour\n6\n")
    estimate_from(page, inside)
    expect(answer).to_contain_text("lives.csv:3")
    expect(answer).not_to_contain_text("/lives.csv")
    inside.write_text("lambda\n2\n4\n6\n")
    page.click("#panel-estimate .main")
    expect_estimate(page, "0.25")
    inside.write_text("lambda\n2\n4\n18\n")
    expect(answer).to_have_class("answer outdated")
    page.click("#panel-estimate .main")
    expect_estimate(page, "0.125")

    outside = tmp_path / "lives.csv"
    outside.write_text("lambda\n1\n2\n3\n")
    estimate_from(page, outside)
    expect_estimate(page, "0.5")
    outside.write_text("lambda\n1\n2\n12\n")
    expect(answer).to_have_class("answer outdated")
    page.click("#panel-estimate .main")
    expect(answer).to_contain_text("lives.csv has changed or moved since you chose it")
    estimate_from(page, outside)
    expect_estimate(page, "0.2")


def test_an_edit_of_a_parameter_ends_its_trial_and_other_edits_do_not(page, bench):
    open_new(page, bench, "tried.rel", UNIT)
    page.click("#trying summary")
    page.fill("#changes input", "0.3")
    append(page, "measure seven = 7")
    expect_measure(page, "seven", 7)
    expect_measure(page, "availability", 0.75)

    page.keyboard.press("Control+Home")
    page.keyboard.press("End")
    page.keyboard.press("Backspace")
    page.keyboard.type("9")
    expect_measure(page, "availability", 0.5)
    expect(page.locator("#banner")).to_contain_text("lambda = 0.3 is no longer tried")
    expect(page.locator("#changes input")).to_have_value("")
