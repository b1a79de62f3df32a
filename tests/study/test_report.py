"""The report in a real browser: open, sort, zoom, mark, save, rerun."""

import shutil

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

HOSTILE = "<img src=x onerror=window.hit=1></script>%{x}"
NAME = "=a, 'b' & <i>.csv"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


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
    (study / "bad.csv").write_text("<b>bold</b>,x\n1,2\n2,3\n3,4\n")
    return lambda **options: osp.run(study, tmp_path / "out", events="{stem}_log.csv", **options).set_index("file")


@pytest.fixture
def page(browser, rerun, tmp_path):
    rerun()
    page, faults = browser.new_context(offline=True, viewport={"width": 1300, "height": 900}).new_page(), []
    page.loaded = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: page.loaded.append(request.url))
    page.goto((tmp_path / "out/report.html").as_uri())
    yield page
    assert not faults and page.evaluate("window.hit") is None and all(url.startswith("file:") for url in page.loaded)
    page.context.close()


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
    assert len(page.loaded) == 2  # the page and the library: no trace yet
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
    page.reload()
    assert page.inner_text("#status") == "1 change not saved" and page.locator("#spans button").count() == 1
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(saved := tmp_path / "spans.csv")
    [(file, *span)] = pd.read_csv(saved).to_numpy()
    assert file == f"'{NAME}" and span == pytest.approx([47, 58], abs=0.3)

    assert rerun(exclude=saved)["n_scrs"][[NAME, "p1.csv"]].tolist() == [1, 3]
    page.reload()
    assert "(applied)" in page.inner_text("#spans") and page.inner_text("#status") == "1 excluded span"
    page.click("#spans button")
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(saved)
    assert rerun(exclude=saved)["n_scrs"][NAME] == 2
