"""The site as programs, feed readers and browsers meet it."""

import http.client
import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from html import unescape
from pathlib import Path
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest

import etas_jax as ej
from etas_jax._operations.watch.archive import Product
from etas_jax._operations.watch.server import serving
from etas_jax._report.language import load_language, shipped
from tests.watch.rig import RIDGECREST, Agency, after, cheap, issued_files, reasons, sequences

HOSTILE = "../../x</p><script>window.hacked=1</script>'); DROP TABLE events;--]]>&" + "W" * 80
ATOM = "{http://www.w3.org/2005/Atom}"
PINNED = Path(__file__).with_name("files")


def play(agency):
    """One sequence of each kind that the first days can bring."""
    agency.rename("main", HOSTILE)
    agency.add("fore", "-34h", -117.50, 35.70, 6.4)
    agency.add("false", "-33h", 20.0, 38.0, 6.5)
    agency.cycle("-30h")
    agency.delete("false")
    for lag in ("11min", "2h", "1D", "2D"):
        agency.cycle(lag)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    agency = Agency(tmp_path_factory.mktemp("played"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("etas_jax._operations.watch.feeds.SETTLE_SECONDS", 0.0)
        play(agency)
    return agency


@pytest.fixture
def copy(played, tmp_path):
    agency = Agency(shutil.copytree(played.out.parent, tmp_path / "copy"))
    agency.events = played.events
    return agency


def test_the_index_and_the_stable_address(played):
    index = json.loads((played.out / "index.json").read_text())
    assert index["format"] == 1 and [each["status"] for each in index["sequences"]] == ["merged", "withdrawn", "active"]
    ours = index["sequences"][-1]
    place = {"time": "2019-07-06T03:19:53Z", "longitude": -117.599, "latitude": 35.77, "magnitude": 7.1}
    assert ours["mainshock"] == place | {"depth": 8.0, "event_id": HOSTILE} and "Ridgecrest" in ours["place"]
    assert ours["forecasts"][0]["issued_at"] == "2019-07-06T03:30:53Z"
    latest = played.out / ours["forecasts"][-1]["path"] / "forecast.json"
    assert (played.out / "sequences" / RIDGECREST / "latest.json").read_bytes() == latest.read_bytes()
    assert sorted(path.name for path in played.out.parent.iterdir()) == ["feed.csv", "site"]


def test_the_atom_feed_lists_each_forecast_under_an_id_that_stays(copy):
    def entries():
        feed = ElementTree.parse(copy.out / "feed.xml").getroot()
        assert all(feed.find(ATOM + name) is not None for name in ("id", "title", "updated", "author"))
        return feed.findall(f"{ATOM}entry")

    before = entries()
    copy.cycle("3D")
    newest, *rest = entries()
    for kept in (f"{ATOM}id", f"{ATOM}updated"):
        assert [each.findtext(kept) for each in rest] == [each.findtext(kept) for each in before]
    assert len({each.findtext(f"{ATOM}id") for each in (newest, *rest)}) == 9
    assert newest.findtext(f"{ATOM}updated") == "2019-07-09T03:19:53Z"
    assert "a 5% chance of one or more earthquakes of magnitude 6" in newest.findtext(f"{ATOM}summary")
    assert all((copy.out / link.get("href")).is_file() for link in newest.findall(f"{ATOM}link"))


def test_a_fit_that_did_not_converge_is_marked_wherever_its_chance_appears(copy):
    def unsound(job):
        files, outlook = cheap(job)
        return Product(files, outlook | {"soundness": "unsound"})

    assert "UNRELIABLE" not in copy.page() + copy.page(RIDGECREST)
    copy.cycle("3D", forecaster=unsound)
    texts = (copy.page(), copy.page(RIDGECREST), (copy.out / "feed.xml").read_text(encoding="utf-8"))
    assert all("UNRELIABLE: In the next week" in text for text in texts) and "Do not rely" in texts[1]


@pytest.mark.parametrize("code", ["en", "tr"])
def test_a_warning_travels_with_its_number_and_its_technical_words_are_folded(copy, code):
    technical = "The catalogue holds nothing in the 2 days before the issue time.", "Pareto k of --prior is <odd>."

    def warned(job):
        files, outlook = cheap(job)
        return Product(files, outlook | {"soundness": "unsound", "warnings": list(technical)})

    say = load_language(code, "Europe/Istanbul")
    ours = copy.cycle("3D", forecaster=warned, say=say)[RIDGECREST]
    assert [each["kind"] for each in ours["public_warnings"]] == ["unsound", "stale", "other"]
    assert [each["soundness"] for each in ours["forecasts"]][-2:] == ["sound", "unsound"]
    entry = ElementTree.parse(copy.out / "feed.xml").findtext(f"{ATOM}entry/{ATOM}summary")
    pages = [unescape(re.sub("<details>.*?</details>", "", page)) for page in (copy.page(), copy.page(RIDGECREST))]
    latest = json.loads((copy.out / "sequences" / RIDGECREST / "latest.json").read_text())["injectableText"]
    for each in ours["public_warnings"]:
        assert each["text"] in latest and (each["text"] == each["text_local"]) == (code == "en")
        assert all(each["text_local"].removeprefix(say("UNRELIABLE:") + " ") in text for text in (*pages, entry))
    assert not any("Pareto" in text for text in (*pages, entry, latest)) and "UTC+3" in entry
    assert technical[1] in unescape(copy.page(RIDGECREST))
    assert set(
        re.findall(
            r"\b\d\d[:.]\d\d\b(?![°%:,\"]| [\d])(.{0,6})", re.sub("<(style|svg).*?</\\1>", "", pages[1], flags=re.S)
        )
    ) == {" UTC+3"}


def test_a_failure_is_told_in_plain_words_and_without_the_machines_folders(copy):
    def failing(job):
        raise FileNotFoundError(2, "No such file", "/srv/our agency/private/ours.json")

    copy.cycle("3D", forecaster=failing)
    page = copy.page(RIDGECREST)
    assert "ours.json" in page and "FileNotFound" not in re.sub("<details>.*?</details>", "", page)
    assert "our agency" not in page + (copy.out / "index.json").read_text()


def test_the_server_shows_the_site_and_nothing_else(copy):
    (copy.out / "link").symlink_to(copy.out / ".watch")
    with serving(copy.out, 0) as address, closing(http.client.HTTPConnection(urlsplit(address).netloc)) as connection:

        def status(path, method="GET"):
            connection.request(method, path)
            with connection.getresponse() as answer:
                return answer.status

        assert address.startswith("http://127.0.0.1:")
        assert [status(path) for path in ("/", "/index.json", f"/sequences/{RIDGECREST}/")] == [200] * 3
        hidden = ["/.watch/state.sqlite", "/%2ewatch/state.sqlite", "/sequences/../.watch/state.sqlite", "/.watch/"]
        hidden += ["/link/state.sqlite", "/../feed.csv", "/sequences/", "/%00"]
        assert {status(path, method) for path in hidden for method in ("GET", "HEAD")} == {404}
        with pytest.raises(ej.InputError, match="Cannot serve"), serving(copy.out, urlsplit(address).port):
            pass
    assert os.name == "nt" or (copy.out / ".watch").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_folder_of_each_format_goes_on(file, version):
    shutil.unpack_archive(PINNED / f"watch-{version}.zip", file.out)
    before = issued_files(file.out)
    file.add("fore", "-34h", -117.50, 35.70, 6.4)
    assert reasons(file.cycle("49h")[RIDGECREST]) == ["first", *["schedule"] * 3]
    *others, ours = file.cycle("73h").values()
    assert [each["status"] for each in others] == ["merged", "withdrawn"]
    assert [len(each["outcomes"]) for each in ours["forecasts"]] == [1, 1, 1, 1, 0]
    assert before.items() <= issued_files(file.out).items() and not list(file.out.glob(".watch/damaged-*"))


def test_a_folder_that_is_not_ours_to_write_is_refused(copy, tmp_path):
    with closing(sqlite3.connect(copy.out / ".watch/state.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(ej.InputError, match="later etas-jax"):
        copy.cycle("3D")
    for folder in (".watch", "sequences"):
        shutil.rmtree(copy.out / folder)
    with pytest.raises(ej.InputError, match="choose an empty folder"):
        copy.cycle("3D")


def seen(browser):
    """The visible text of a page that fits the phone, has all its pictures and ran nothing of the feed's."""
    check = (
        "return [document.documentElement.scrollWidth, [...document.images].every(i => i.naturalWidth), window.hacked]"
    )
    assert browser.execute_script(check) == [360, True, None] and browser.get_log("browser") == []
    return browser.execute_script("return document.body.innerText")


def test_a_reader_finds_the_forecast_on_a_phone_and_is_told_when_the_watcher_has_died(browser, played):
    with serving(played.out, 0) as address:
        clock = f"Date.now = () => {after('2885min').timestamp() * 1000}"
        script = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": clock})
        browser.get(address)
        front = seen(browser)
        assert "Last good poll of feed.csv: 8 July 2019, 03:19 UTC" in front and "Withdrawn" in front
        browser.find_element("css selector", ".map circle").click()
        page = seen(browser)
        assert HOSTILE in page and "a 6% chance" in page and "Track record" in page
        assert "forecast is out of date" not in front + page and "page is out of date" not in front
        assert len(browser.find_elements("css selector", ".chart circle")) == 3 * 4
        for link in browser.execute_script("return [...document.links].map(link => link.pathname)"):
            assert (played.out / link[1:]).is_file()

        browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", script)
        browser.refresh()
        assert "This forecast is out of date." in seen(browser)
        browser.get(address)
        assert "This page is out of date" in seen(browser)


def test_every_language_fits_a_phone(browser, copy):
    for code in shipped()[1:]:
        say = load_language(code, "Asia/Tokyo")
        copy.cycle("2D", write=False, say=say)
        with serving(copy.out, 0) as address:
            for page in ("", f"sequences/{RIDGECREST}/"):
                browser.get(address + page)
                text = seen(browser)
                assert say("This forecast is out of date.") in text and "12:19 JST" in text.replace(".", ":")
                assert "forecast" not in text


if __name__ == "__main__":
    import tempfile

    assert not PINNED.exists(), "a pinned file never changes: name the next format's"
    play(maker := Agency(tempfile.mkdtemp()))
    shutil.make_archive(str(PINNED.with_suffix("")), "zip", maker.out)
    print(sequences(maker.out).keys())
