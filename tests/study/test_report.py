"""The report in a real browser: open, sort, zoom, mark, save, rerun."""

import json
import os
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

BROWSER = os.environ.get("OSPEDA_BROWSER", "chromium")
SEES_REQUESTS = "firefox" not in BROWSER  # Playwright does not see those that a stock Firefox makes for files
HOSTILE = "<img src=x onerror=window.hit=1></script>%{x}"
NAME = "=a, 'b' & <i>.csv"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which(BROWSER)):
        pytest.skip(f"{BROWSER} is not installed")
    with api.sync_playwright() as playwright:
        if "firefox" in BROWSER:
            yield playwright.firefox.launch(channel="moz-firefox", executable_path=program)
        else:
            quiet = [
                "--disable-quic",
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-sync",
            ]
            yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def rerun(tmp_path, textbook):
    (study := tmp_path / "study").mkdir()
    for name, sizes in (("p1.csv", (0.5, 1, 0.3)), (NAME, (0.5, 1, 0)), ("flat.csv", (0, 0, 0))):
        pd.DataFrame({"time": np.arange(480) / 4, "EDA": textbook(4, amplitudes=sizes)}).to_csv(
            study / name, index=False
        )
        pd.DataFrame({"onset": [18, 48], "condition": ["tone", HOSTILE]}).to_csv(
            study / f"{name[:-4]}_log.csv", index=False
        )
    (study / "bad.csv").write_text("time (s),<b>bold</b> EDA,x\n0,,1\n1,,2\n2,,4\n3,,3\n")
    return lambda **options: osp.run(study, tmp_path / "out", events="{stem}_log.csv", **options).set_index("file")


@pytest.fixture
def page(browser, rerun, tmp_path):
    rerun()
    page = browser.new_context(offline=True, viewport={"width": 1300, "height": 900}).new_page()
    faults = []
    page.loaded = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: page.loaded.append(request.url))
    page.goto((tmp_path / "out/report.html").as_uri())
    wait_until_built(page)
    yield page
    assert not faults and page.evaluate("window.hit") is None and all(url.startswith("file:") for url in page.loaded)
    page.context.close()


def wait_until_built(page):
    page.wait_for_selector("#recordings tbody tr", state="attached")


@contextmanager
def download_to(page, path):
    """Write the file that the page downloads within this block."""
    if "firefox" in BROWSER:
        # Playwright does not see the downloads of a stock Firefox, so read the file that the page hands to it.
        page.evaluate("""() => {
            window.createURL ??= URL.createObjectURL;
            window.handed = new Promise((done) => (URL.createObjectURL = (file) => (done(file), createURL(file))));
        }""")
        yield
        path.write_text(page.evaluate("handed.then((file) => file.text())"), "utf-8")
    else:
        with page.expect_download() as download:
            yield
        download.value.save_as(path)


def reload(page):
    page.reload()
    wait_until_built(page)


def files(page):
    return page.locator("#recordings tbody td:first-child").all_inner_texts()


def drag(page, start, stop):
    """Drag between two times in s."""
    page.wait_for_selector("#plot .nsewdrag")
    page.wait_for_function("document.getElementById('plot').style.visibility === ''")
    box, edges = page.locator("#plot .nsewdrag").first.bounding_box(), page.evaluate("plot.layout.xaxis.range")
    first, last = np.interp([start, stop], edges, [box["x"], box["x"] + box["width"]])
    page.mouse.move(first, box["y"] + 150)
    page.mouse.down()
    page.mouse.move(last, box["y"] + 152, steps=5)
    page.mouse.up()


def test_the_study_comes_first_and_all_text_stays_text(page):
    assert files(page)[:2] == ["bad.csv", "flat.csv"] and "no SCRs" in page.inner_text("tbody tr:nth-child(2)")
    assert "<b>bold</b>" in page.inner_text("tbody") and "ospEDA (Lee" in page.inner_text("#methods")
    page.wait_for_selector("#responses .legendtext")
    assert HOSTILE[:40] in page.text_content("#responses .legend")
    if SEES_REQUESTS:  # no recording's signal has been loaded yet
        assert [url.rpartition("/")[2] for url in page.loaded if url.endswith(".js")] == ["plotly.min.js"]
    page.click("th:text-is('SCRs')")
    assert files(page) == ["flat.csv", NAME, "p1.csv", "bad.csv"]
    page.click("th:text-is('SCRs')")
    for key, name in [
        ("ArrowRight", "p1.csv"),
        ("j", NAME),
        ("j", "flat.csv"),
        ("j", "bad.csv"),
        ("ArrowLeft", "flat.csv"),
    ]:
        page.keyboard.press(key)
        assert page.inner_text("#name").startswith(name)
    page.wait_for_selector("#plot .textpoint")
    assert page.locator("#plot .textpoint").all_text_contents() == ["tone", HOSTILE[:20]]


def test_zoom_mark_undo_reload_save_and_rerun(page, rerun, tmp_path):
    page.get_by_role("link", name=NAME).click()
    drag(page, 10, 70)
    page.wait_for_function("Math.abs(plot.layout.xaxis.range[1] - 70) < 1")
    page.keyboard.press("x")
    for count, span in enumerate([(47, 58), (15, 25)], 1):
        drag(page, *span)
        page.wait_for_function(
            f"spans.children.length === {count}".replace("spans", "document.getElementById('spans')")
        )
    page.keyboard.press("Control+z")
    reload(page)
    assert page.inner_text("#status") == "1 change not saved" and page.locator("#spans button").count() == 1
    with download_to(page, saved := tmp_path / "spans.csv"):
        page.click("#save")
    [(file, *span)] = pd.read_csv(saved).to_numpy()
    assert file == f"'{NAME}" and span == pytest.approx([47, 58], abs=0.3)

    assert rerun(exclude=saved)["n_scrs"][[NAME, "p1.csv"]].tolist() == [1, 3]
    reload(page)
    assert "(applied)" in page.inner_text("#spans") and page.inner_text("#status") == "1 excluded span"
    page.click("#spans button")
    with download_to(page, saved):
        page.keyboard.press("s")
    assert rerun(exclude=saved)["n_scrs"][NAME] == 2


def values(page):
    return page.locator("#panels .value").all_inner_texts()


def open_trials(page, name):
    page.get_by_role("link", name=name).click()
    page.keyboard.press("t")
    page.wait_for_selector("#panels .trial")


def test_from_a_correction_to_the_new_table(page, rerun, tmp_path):
    open_trials(page, NAME)
    assert [value[:3] for value in values(page)] in (["0.5", "1.0"], ["0.4", "0.9"], ["0.5", "0.9"])
    assert page.locator("#panels .condition").all_inner_texts() == ["tone", HOSTILE]
    page.keyboard.press("b")
    assert "tone" not in page.inner_text("#recording")

    box = page.locator("#panels svg").nth(1).bounding_box()
    trough, halfway = np.interp([1.5, 2.25], [-2, 10], [box["x"], box["x"] + box["width"]])
    page.mouse.move(trough, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(halfway, box["y"] + 20, steps=4)
    page.mouse.up()
    signal = pd.read_csv(tmp_path / "study" / NAME)["EDA"]
    expected = signal[201] - signal[198]
    for key in ["ArrowLeft", "0", "m", "u", "e"]:
        page.keyboard.press(key)
    page.keyboard.type("=a <b>mm</b>\n")
    assert values(page)[0].startswith("no response, was 0.") and values(page)[0].endswith("=a <b>mm</b>")
    reload(page)
    assert page.inner_text("#correction-status") == "2 changes not saved"
    save_corrections(page, saved := tmp_path / "corrections.csv")

    rerun(corrections=saved)
    trials = pd.read_csv(tmp_path / "out/trials.csv").query("corrected")
    np.testing.assert_allclose(trials[["magnitude", "magnitude_automatic"]], [[0, 0.5], [expected, 1]], atol=0.01)
    assert trials["correction_reason"].iloc[0] == "'=a <b>mm</b>"
    reload(page)
    assert page.inner_text("#correction-status") == "2 corrections"


def test_a_missing_trial_looks_missing_and_is_measured_from_the_keyboard(page, rerun, tmp_path):
    (tmp_path / "spans.csv").write_text("file,start,stop,reason\np1.csv,17.5,19.8,loose\n")
    rerun(exclude=tmp_path / "spans.csv")
    reload(page)
    with download_to(page, saved := tmp_path / "saved.csv"):
        page.click("#save")
    assert pd.read_csv(saved)["reason"].tolist() == ["loose"]
    open_trials(page, "p1.csv")
    assert values(page)[0] == "missing: excluded" and page.locator("#panels .missing").count() == 1
    for key in [".", *"." * 9, "Enter", *"." * 13, "Enter"]:
        page.keyboard.press(key)
    assert float(values(page)[0].split()[0]) == pytest.approx(0.5, abs=0.02)
    page.keyboard.press("r")
    assert values(page)[0] == "missing: excluded"


def save_corrections(page, path):
    with download_to(page, path):
        page.keyboard.press("c")
    return pd.read_csv(path)


def test_two_tabs_keep_each_others_marks(page, tmp_path):
    other = page.context.new_page()
    other.goto(page.url)
    wait_until_built(other)
    open_trials(page, "p1.csv")
    open_trials(other, "flat.csv")
    for key in ["0", "ArrowRight", "m"]:
        page.keyboard.press(key)
    other.wait_for_selector("#correction-status:text-is('2 changes not saved')")
    other.keyboard.press("m")
    page.wait_for_selector("#correction-status:text-is('3 changes not saved')")
    assert save_corrections(page, tmp_path / "c.csv")["file"].tolist() == ["flat.csv", "p1.csv", "p1.csv"]


def test_the_applied_file_outranks_saved_marks_but_not_later_ones(page, rerun, tmp_path):
    open_trials(page, "p1.csv")
    for key in ["0", "ArrowRight", "0"]:
        page.keyboard.press(key)
    save_corrections(page, saved := tmp_path / "c.csv")[:1].assign(magnitude=0.25).to_csv(saved, index=False)
    page.keyboard.press("k")
    page.wait_for_selector("#panels .trial")
    page.keyboard.press("m")
    rerun(corrections=saved)
    reload(page)
    again = save_corrections(page, saved)
    assert again.query("file == 'p1.csv'")["magnitude"].tolist() == [0.25] and len(again) == 2
    rerun(corrections=saved)


def test_undo_and_blinding_outlast_a_reload_and_a_slip_is_a_click(page):
    open_trials(page, "p1.csv")
    for key in ["b", "0", "ArrowRight", "0", "ArrowLeft", "m"]:
        page.keyboard.press(key)
    reload(page)
    for key in ["u", "t"]:
        page.keyboard.press(key)
    page.wait_for_selector("#panels .trial")
    assert [value[:11] for value in values(page)] == ["no response"] * 2 and "tone" not in page.inner_text("#panels")
    box = page.locator("#panels svg").nth(1).bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 3, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(x + 6, box["y"] + 50)
    page.mouse.up()
    assert values(page)[1].startswith("no response")


def test_marks_that_release_0_3_left_in_the_browser(page, tmp_path):
    marks = {"added": [["p1.csv", 18, 1, 0.2, "old"]], "removed": [], "saved": False}
    key = json.loads(page.text_content("#data"))["key"]
    page.evaluate(
        "([key, marks]) => localStorage.setItem(key, marks)", [f"ospeda-corrections-{key}", json.dumps(marks)]
    )
    for _ in range(2):
        reload(page)
    assert save_corrections(page, tmp_path / "c.csv").to_numpy().tolist() == marks["added"]


@pytest.mark.parametrize("answer", ["resolve", "reject"])
def test_the_storage_is_not_touched_until_the_browser_has_answered(page, answer):
    """Chromium sometimes gives an earlier caller an empty storage, and the marks would be lost."""
    open_trials(page, "p1.csv")
    page.keyboard.press("m")
    page.add_init_script("""
        const real = Object.getOwnPropertyDescriptor(window, "localStorage").get;
        Object.defineProperty(window, "localStorage", { get: () => ((window.touched = true), real.call(window)) });
        navigator.storage.estimate = () => new Promise((resolve, reject) => (window.answers = { resolve, reject }));
    """)
    page.reload()
    assert page.evaluate("window.touched") is None
    page.evaluate(f"answers.{answer}()")
    wait_until_built(page)
    assert page.evaluate("window.touched") and page.inner_text("#correction-status") == "1 change not saved"


@pytest.mark.skipif(not SEES_REQUESTS, reason="it holds back a request")
def test_keys_that_are_pressed_before_the_plot_is_ready(page):
    page.get_by_role("link", name="p1.csv").click()
    held = []
    page.route("**/plotly.min.js", lambda route: held.append(route))
    with page.expect_request("**/plotly.min.js"):
        page.reload(wait_until="commit")
    wait_until_built(page)
    for key in "abxab":
        page.keyboard.press(key)
    assert page.locator("#plot .textpoint").count() == 0
    held[0].continue_()
    page.wait_for_selector("#plot .textpoint")
    assert page.evaluate("plot.layout.dragmode") == "select"


def test_blocks_are_shaded_and_named(page, rerun):
    rerun(blocks=True)
    reload(page)
    page.get_by_role("link", name="p1.csv").click()
    page.wait_for_selector("#plot .legendtext")
    assert {"tone", HOSTILE[:30], "Detection limit"} <= set(page.locator("#plot .legendtext").all_text_contents())
    page.keyboard.press("b")
    assert "tone" not in page.text_content("#plot .legend")


def test_the_report_opens_with_the_design(page, rerun):
    assert page.locator("#timeline .line").count() == 5 and "1 × 'tone'" in page.inner_text("#described")
    assert page.locator("#timeline .designed").count() == 6 and page.is_visible("#by-trial")
    page.keyboard.press("b")
    assert "tone" not in page.text_content("#timeline") + page.text_content("#timeline-key") + page.inner_text(
        "#described"
    )
    page.locator("#timeline .line", has_text="p1.csv").click()
    assert page.inner_text("#name").startswith("p1.csv")
    rerun(blocks=True)
    reload(page)
    assert not page.is_visible("#by-trial") and not page.is_visible("#save-corrections")


@pytest.mark.filterwarnings("ignore:.*last run")
@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_keeps_every_mark(page, rerun, tmp_path, seed):
    """Whichever tab saves, the file holds what a plain dict of the marks holds, and the page tells what is unsaved."""
    rng, tabs, files = np.random.default_rng(seed), [page], []
    marks, saved_marks = {}, {}  # the key that was pressed and the reason, by trial
    undoable = []  # each step's trial, and what was there before
    applied = 0
    (second_reviewer := tmp_path / "second.csv").write_text("file,onset,magnitude\nflat.csv,18,0.25\n")
    has_second_reviewer = False
    open_trials(page, "p1.csv")

    def settled(tab):
        """Wait until the browser has told this tab of the others' steps."""
        stored = last.evaluate("JSON.stringify(Object.entries(localStorage).sort())")
        tab.wait_for_function("known => JSON.stringify(Object.entries(localStorage).sort()) === known", arg=stored)
        tab.bring_to_front()
        return tab

    last = page
    actions = ["mark"] * 4 + ["reason", "undo", "undo", "save", "save", "rerun", "second reviewer", "reload", "tab"]
    for action in ["mark", "save", "undo", *rng.choice(actions, 26), "save"]:
        last = tab = settled(tabs[rng.integers(len(tabs))])
        tab.wait_for_function("document.getElementById('correction-status').textContent !== ''")
        if action in ("mark", "reason"):
            trial = int(rng.integers(2))
            before = marks.get(trial)
            tab.keyboard.press("ArrowRight" if trial else "ArrowLeft")
            if action == "mark":
                key = str(rng.choice(["0", "m", "r"] if before else ["0", "m"]))
                tab.keyboard.press(key)
                marks[trial] = None if key == "r" else (key, before[1] if before else "")
            elif before:
                reason = f"{before[1]}moves" if rng.random() < 0.5 else f"{before[1]}noise"
                for key in ["e", "End", *reason[-5:], "Enter"]:
                    tab.keyboard.press(key)
                marks[trial] = (before[0], reason)
            if action == "mark" or before:
                undoable.append((trial, before))
        elif action == "undo" and undoable:
            tab.keyboard.press("u")
            trial, marks[trial] = undoable.pop()
        elif action == "save":
            files.append(tmp_path / f"{len(files)}.csv")
            saved = save_corrections(tab, files[-1]).reindex(columns=["file", "onset", "magnitude", "reason"])
            assert ("flat.csv" in set(saved["file"])) == has_second_reviewer
            found = {
                int(row.onset > 30): ("0" if row.magnitude == 0 else "m", "" if pd.isna(row.reason) else row.reason)
                for row in saved.query("file == 'p1.csv'").itertuples()
            }
            assert found == {trial: mark for trial, mark in marks.items() if mark}
            saved_marks = dict(marks)
        elif action in ("rerun", "second reviewer") and files:
            # This may be an older file. Of files that are alike, the page takes it for the latest.
            content = files[rng.integers(applied, len(files))].read_text()
            applied = max(index for index, file in enumerate(files) if file.read_text() == content)
            has_second_reviewer |= action == "second reviewer"
            rerun(corrections=[files[applied], *[second_reviewer] * has_second_reviewer])
            undoable.clear()  # what a run has applied cannot be undone
        elif action in ("reload", "tab"):
            if action == "tab" and len(tabs) < 3:
                tabs.append(last := page.context.new_page())
            last.goto("about:blank")
            last.goto((tmp_path / "out/report.html").as_uri())
            open_trials(last, "p1.csv")
        n_unsaved = sum(marks.get(trial) != saved_marks.get(trial) for trial in (0, 1))
        status = last.inner_text("#correction-status")
        assert status.startswith(f"{n_unsaved} change") and "not saved" in status if n_unsaved else "not" not in status


def test_a_tab_of_an_earlier_run_saves_what_was_typed_into_the_file_since(page, rerun, tmp_path):
    open_trials(page, "p1.csv")
    (typed := tmp_path / "typed.csv").write_text("file,onset,magnitude\nflat.csv,18,\n")
    rerun(corrections=typed)
    page.keyboard.press("m")
    assert save_corrections(page, typed)["file"].tolist() == ["flat.csv", "p1.csv"]


def test_a_moved_study_keeps_its_marks(page, rerun, tmp_path):
    open_trials(page, "p1.csv")
    page.keyboard.press("m")
    (tmp_path / "out").rename(tmp_path / "moved")
    osp.run(tmp_path / "study", tmp_path / "moved", events="{stem}_log.csv")
    page.goto((tmp_path / "moved/report.html").as_uri())
    page.wait_for_selector("#correction-status:text-is('1 change not saved')")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_typing_is_never_a_command(page, tmp_path):
    open_trials(page, "p1.csv")
    automatic = values(page)
    page.keyboard.type("emovement or noise\n")
    assert values(page) == automatic and page.inner_text("#correction-status") == "0 corrections"
    press(page, "m", "ArrowRight", "0", *"eflat", "Enter")
    assert save_corrections(page, tmp_path / "c.csv")["reason"].tolist() == ["movement or noise", "flat"]

    # A span's reason may come before it or after it, and belongs to that span alone.
    press(page, "t")
    page.wait_for_selector("#plot .nsewdrag")
    press(page, *"eloose")
    drag(page, 10, 15)
    page.wait_for_selector("#spans .span")
    press(page, "f", *"60", "Tab", *"65", "Enter", *"esneeze", "Enter", "f", *"90", "Tab", *"95", "Enter")
    with download_to(page, saved := tmp_path / "spans.csv"):
        press(page, "Escape", "Control+s")
    assert pd.read_csv(saved)["reason"].fillna("").tolist() == ["loose", "sneeze", ""]


def test_the_state_of_a_mark_is_shown_after_each_step(page, rerun, tmp_path):
    def state():
        return page.locator("#panels .state").all_inner_texts()

    open_trials(page, "p1.csv")
    button = page.locator("#save-corrections").bounding_box()
    press(page, "m")
    assert state() == ["not saved"]
    save_corrections(page, own := tmp_path / "c.csv")
    assert state() == ["saved"] and page.locator("#save-corrections").bounding_box() == button
    press(page, "Escape")
    assert page.locator("#recordings .marks").all_inner_texts().count("1 saved") == 1
    press(page, "u")
    assert page.inner_text("#message") == 'Undo in p1.csv: removed the score "missing" at 18 s.'
    assert page.inner_text("#correction-status") == "1 change not saved"

    # Once that is saved and applied, another reviewer's equal correction must not be taken for the undone one.
    save_corrections(page, own)
    rerun(corrections=own)
    reload(page)
    (other := tmp_path / "other.csv").write_text("file,onset,magnitude\np1.csv,18,\n")
    rerun(corrections=[own, other])
    reload(page)
    open_trials(page, "p1.csv")
    assert state() == ["applied"] and len(save_corrections(page, own)) == 1
    press(page, "r")
    assert state() == ["removed, not saved"]


def rendered(page):
    """Return the page's address, title and markup, without the scripts and the data that they read."""
    markup = page.evaluate("[...document.querySelectorAll('header, main')].map((part) => part.outerHTML).join()")
    typed = page.evaluate("[...document.querySelectorAll('input')].map((field) => field.value).join()")
    return page.url.partition("#")[2] + page.title() + markup + typed


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize("design", [{"contrast": ("zebra", "quokka")}, {"blocks": True}])
def test_no_view_of_any_tab_names_a_hidden_condition(page, textbook, tmp_path, design):
    (study := tmp_path / "animals").mkdir()
    for number, conditions in enumerate([["zebra", "quokka"]] * 3 + [["zebra", "zebra"]]):
        name = f"s{number}_Zebra" if number == 3 else f"s{number}"
        eda = textbook(4, amplitudes=(0.5, 1 + number / 4, 0.3))
        pd.DataFrame({"time": np.arange(480) / 4, "EDA": eda}).to_csv(study / f"{name}.csv", index=False)
        log = pd.DataFrame({"onset": [18, 48], "duration": 25, "condition": conditions})
        log.to_csv(study / f"{name}_log.csv", index=False)
    osp.run(study, tmp_path / "blind", events="{stem}_log.csv", **design)
    other = page.context.new_page()
    for tab in (page, other):
        tab.goto((tmp_path / "blind/report.html").as_uri())
        wait_until_built(tab)
    if "contrast" in design:
        page.wait_for_selector("#responses .legendtext")
        assert page.inner_text("#contrasts .main td") == "zebra minus quokka"

    # Each condition has the same colour in the timeline and in the saved figure.
    figure = (tmp_path / "blind" / ("blocks.svg" if "blocks" in design else "conditions.svg")).read_text()
    colours = [path.get_attribute("fill") for path in page.locator("#timeline .designed").all()[:2]]
    assert figure.index(colours[0]) < figure.index(colours[1])

    other.get_by_role("link", name="s3_Zebra.csv").click()
    other.wait_for_selector("#plot .nsewdrag")
    press(other, *"ezebra came", "Enter", "f", "1", "Tab", "5", "Enter")
    press(page, "b")
    other.wait_for_selector("#blind[aria-pressed=true]")
    views = [rendered(page), rendered(other)]
    if "contrast" in design:
        press(other, "t")
        other.wait_for_selector("#panels .trial")
        views.append(rendered(other))
    for view in views:
        assert not any(word in view.lower() for word in ["zebra", "quokka", ".svg", *colours, "rgb(0, 114, 178)"])
    press(page, "b")
    assert "quokka" in rendered(page)


def test_the_y_axis_fits_the_view_and_the_keys_move_it(page):
    page.get_by_role("link", name="p1.csv").click()
    page.wait_for_selector("#plot .nsewdrag")
    press(page, "+", "+", *"." * 12)
    assert page.evaluate("plot.layout.xaxis.range") == pytest.approx([90, 120])
    assert np.ptp(page.evaluate("plot.layout.yaxis.range")) < 0.05


def test_the_tab_key_passes_every_heading(page):
    page.focus("#recordings th")
    press(page, *["Tab"] * 4, "Enter")
    assert page.inner_text("th[aria-sort=ascending]") == "SCRs"
    press(page, *["Tab"] * (page.locator("#recordings th").count() - 4), "Enter")
    page.wait_for_selector("#recording")


def test_a_rise_outside_the_window_is_accepted_with_a_note(page):
    open_trials(page, "p1.csv")
    press(page, ".", *"," * 20, "Enter", *"." * 30, "Enter")
    assert "outside the response window" in page.inner_text("#trial-note") and ", was" in values(page)[0]


def test_the_band_of_a_mean_response_is_its_standard_error(page):
    page.wait_for_selector("#responses .legendtext")
    band, line = page.evaluate("responses.data.slice(0, 2).map((trace) => trace.y)")
    peak = int(np.argmax(line))
    heights = [0.5, 0.5, 0]  # of the three participants' responses to the tone
    assert line[peak] == pytest.approx(np.mean(heights), abs=0.01)
    assert band[peak] - line[peak] == pytest.approx(np.std(heights, ddof=1) / np.sqrt(3), abs=0.01)


def test_windows_without_events_are_drawn_over_time(page, tmp_path):
    osp.run(tmp_path / "study/p1.csv", tmp_path / "every", every=60)
    page.goto((tmp_path / "every/report.html").as_uri())
    page.wait_for_selector("#over-time .nsewdrag")
    assert page.evaluate("document.getElementById('over-time').data[0].y") == pytest.approx([2, 1], abs=0.05)
    assert "windows of 60 s" in page.inner_text("#described")


def test_slips_of_the_reviewer_do_not_become_marks(page, tmp_path):
    page.get_by_role("link", name="p1.csv").click()
    page.wait_for_selector("#plot .nsewdrag")
    press(page, *"f5,5", "Tab", *"12,5", "Tab", *"x", "Tab", *"bj", "Enter", "Escape")
    assert page.inner_text("#status") == "0 excluded spans" and "No span was added" in page.inner_text("#message")
    press(page, "t")
    page.wait_for_selector("#panels .trial")
    box = page.locator("#panels svg").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 1.5 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    assert "outside the panel" in page.inner_text("#trial-note")

    # What is typed while a reason is hidden is added to it.
    press(page, *"metone", "Enter", *"bemoved", "Enter")
    assert save_corrections(page, tmp_path / "c.csv")["reason"].tolist() == ["tone; moved"]


def test_two_reviewers_who_agree_keep_both_reasons(rerun, tmp_path):
    for name in ("cough", "sneeze"):
        (tmp_path / f"x_{name}.csv").write_text(f"file,start,stop,reason\np1.csv,100,105,{name}\n")
        (tmp_path / f"c_{name}.csv").write_text(f"file,onset,magnitude,reason\np1.csv,18,0,{name}\n")
    rerun(exclude=sorted(tmp_path.glob("x_*")), corrections=sorted(tmp_path.glob("c_*")))
    assert pd.read_csv(tmp_path / "out/trials.csv")["correction_reason"].dropna().tolist() == ["cough; sneeze"]
    assert '[["p1.csv", 100.0, 105.0, "cough; sneeze"]]' in (tmp_path / "out/report.html").read_text("utf-8")
