"""Pages that are left open, in a real browser."""

from contextlib import contextmanager

import pytest

from etas_jax._operations.watch.server import serving
from tests.report.layout import page_faults
from tests.watch.desk import cycle, decide, folders, publish
from tests.watch.rig import RIDGECREST, after

WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait

HOME = f"sequences/{RIDGECREST}"
ASK = "dispatchEvent(new Event('online'))"


@contextmanager
def clock(browser, lag):
    source = f"Date.now = () => {after(lag).timestamp() * 1000}"
    script = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": source})
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", script)


def text(browser):
    return browser.execute_script("return document.body?.innerText ?? ''")


def comes(browser, words):
    return WebDriverWait(browser, 30, 0.05).until(lambda _: words in text(browser), words)


def faults(browser):
    """A logo is no figure, and need not be as wide as the phone."""
    return [fault for fault in page_faults(browser) if fault != 'phone: small: "" is 32 px wide']


def claiming(file):
    report = f"{HOME}/{folders(file)[-1].name}/report.html"
    return ["index.html", "card.html", f"{HOME}/index.html", f"{HOME}/card.html", report]


@pytest.mark.parametrize("scheme", ["file", "http"])
def test_every_page_that_claims_to_be_current_shows_a_dead_watcher_and_a_stale_feed(browser, file, scheme):
    """The next forecast is days away, so only the heartbeat can tell."""
    cycle(file, "16D")
    with serving(file.out, 0) as served:
        pages = [(served if scheme == "http" else f"{file.out.as_uri()}/") + name for name in claiming(file)]

        def each_shows(lag, words):
            with clock(browser, lag):
                for page in pages:
                    browser.get(page)
                    assert comes(browser, words) and "is the latest" not in text(browser)

        cycle(file, "16D 2h")
        with clock(browser, "16D 179min"):
            for page in pages:
                browser.get(page)
                assert not browser.find_element("id", "doubt").is_displayed() and browser.get_log("browser") == []
        each_shows("16D 181min", "no earthquake since 22 July 2019, 05:19 UTC")
        file.path.unlink()
        file.cycle("16D 121min", write=False)
        each_shows("16D 122min", "is stale")
        (file.out / "heartbeat.js").unlink()
        each_shows("16D 122min", "cannot check")
        browser.get("about:blank"), browser.get_log("browser")


def test_a_reader_without_scripts_is_told_when_to_distrust_the_page(browser, file):
    cycle(file, "16D"), cycle(file, "16D 2h")
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        for name in claiming(file):
            browser.get((file.out / name).as_uri())
            browser.switch_to.frame(0)
            assert "out of date after 22 July 2019, 06:19 UTC" in browser.find_element("tag name", "body").text
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_an_open_page_comes_to_show_a_new_forecast_and_keeps_what_was_being_read(browser, file):
    reading = """const input = document.querySelector('.search input');
        return [input.value, document.activeElement === input, document.querySelector('.search details').open,
        document.querySelector('.towns').tBodies[0].rows.length, Math.round(input.getBoundingClientRect().top)]"""
    cycle(file, "2h")
    with clock(browser, "2h"):
        browser.get((file.out / HOME / "index.html").as_uri())
        search = browser.find_element("css selector", ".search input")
        assert search.rect["y"] < 600 and faults(browser) == []
        browser.find_element("css selector", ".search summary").click()
        search.send_keys("town 7")
        browser.execute_script("scrollTo(0, 1200); window.same = true")
        before = browser.execute_script(reading)
        cycle(file, "121min"), browser.execute_script(ASK)
        assert comes(browser, "05:20 UTC") and browser.execute_script("return window.same")

        cycle(file, "4h"), decide(file, notes={"": "A long note. " * 20}), browser.execute_script(ASK)
        assert comes(browser, "Issued 6 July 2019, 07:19")
        WebDriverWait(browser, 30, 0.05).until(lambda _: browser.execute_script("return !history.state.reading"))
        assert browser.execute_script(reading) == before and before[:4] == ["town 7", True, True, 11]

        browser.get((folders(file)[-1] / "report.html").as_uri())
        decide(file, "withdrawn", retracted=True), browser.execute_script(ASK)
        assert comes(browser, "A seismologist has withdrawn")


def test_a_copy_that_a_cache_keeps_says_that_it_is_old(browser, file):
    cycle(file, "2h")
    kept = (page := file.out / HOME / "card.html").read_bytes()
    cycle(file, "4h")
    page.write_bytes(kept)
    with clock(browser, "4h"):
        browser.get(page.as_uri())
        assert comes(browser, "no longer up to date")


def test_the_map_names_places_without_overlaps_and_a_replay_is_not_out_of_date(browser, file):
    file.delete(*file.events.index)
    for number, (longitude, latitude) in enumerate([(178.5, -18.0), (-174.5, -20.5), (13.4, 42.3)]):
        file.add(f"e{number}", f"{number}h", longitude, latitude, 7.0 + number / 10)
    for lag, named in (("90min", ("M7.0", "M7.1 Pangai", "Nuku‘alofa")), ("150min", ("M7.2 L'Aquila", "Cairo"))):
        cycle(file, lag), publish(file, replay=True)
        browser.get((file.out / "index.html").as_uri())
        names = browser.execute_script("return document.querySelector('.names.wide').textContent")
        assert all(name in names for name in named), names
        assert faults(browser) == []
        assert "a replay" in text(browser) and "out of date" not in text(browser)
