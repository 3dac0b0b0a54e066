"""What an archived page says of itself."""

import errno
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etas_jax._operations.watch import archive
from etas_jax._operations.watch.frames import framed, unframed
from etas_jax._operations.watch.state import State
from tests.watch.desk import broken_links, cycle, decide, folders, fuller, publish, withhold, words
from tests.watch.rig import RIDGECREST, after
from tests.watch.test_site import PINNED

POLICY = b'<meta content="default-src &#x27;none&#x27;; img-src data:" http-equiv="Content-Security-Policy">'
PIECES = [b"<!DOCTYPE html>", b"<html>", b"</head>", b"<BODY a=b>", b"</body>", b"</html>", b"<!--", b"-->", POLICY]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES) | st.binary(max_size=5)).map(b"".join), st.text(), st.text())
def test_any_page_comes_back_from_its_frame_byte_for_byte(page, top, bottom):
    once = framed(page, "a", top, bottom, "img-src 'self'")
    assert unframed(once) == page and top.encode() in once and bottom.encode() in once
    assert framed(once, "b", "x", "y", "") == framed(page, "b", "x", "y", "")


def test_the_policy_widens_by_what_the_frame_needs_and_no_more():
    page = framed(POLICY + b"<body>", "a", "", "", "img-src 'self'; script-src 'self'").replace(b"&#x27;", b"'")
    assert b"content=\"default-src 'none'; img-src data: 'self'; script-src 'self'\"><template>" in page


def test_each_page_tells_how_it_stands_and_is_rewritten_only_when_that_changes(file):
    made = {}
    for lag in ("11min", "2h", "2D"):
        file.cycle(lag, forecaster=lambda job: made.setdefault(job.at, fuller(job)))
    outcome = cycle(file, "2D")[RIDGECREST]["forecasts"][0]["outcomes"][0]
    first, _, last = folders(file)
    for folder, product in zip(folders(file), made.values(), strict=True):
        assert {name: unframed((folder / name).read_bytes()) for name in product.files} == product.files
    for name in ("report.html", "technical.html"):
        assert words(first / name).startswith("Replaced by a newer forecast. See the latest forecast Quakes & <Co>")
        assert "{median} {low_95}–{high_95} {observed}".format(**outcome) in words(
            first / name
        ) and "events.csv" in words(first / name)
        assert "This is the latest forecast." in words(last / name) and "and <hold> on" in words(last / name)
    assert "Sustituido" in words(first / "report.es.html") and "Agáchese" in words(first / "report.es.html")
    assert broken_links(file.out) == []

    def stamps():
        return {path: path.stat().st_mtime_ns for path in file.out.glob("sequences/**/*.*")}

    before = stamps()
    cycle(file, "49h")
    assert stamps() == before
    cycle(file, "3D")
    touched = {
        path for path, stamp in stamps().items() if before.get(path, stamp) != stamp and path.parent.name[-1] == "Z"
    }
    assert touched == set(last.glob("*.html")) and "Replaced" in words(last / "report.html")


@pytest.mark.parametrize(
    ("act", "told"),
    [
        (lambda file: (file.delete("main"), cycle(file, "3h")), "Withdrawn. .*no longer lists"),
        (lambda file: (file.add("big", "150min", -117.6, 35.8, 7.9), cycle(file, "3h")), "Merged. .*sequence: M7.9"),
        (lambda file: decide(file, "withdrawn", retracted=True), "Withdrawn. .*A seismologist has withdrawn the"),
        (lambda file: decide(file, retracted_at=after("2h").isoformat()), "Withdrawn. .*withdrawn this forecast"),
        (lambda file: decide(file, "ended"), "Ended. .*No more forecasts"),
    ],
)
def test_a_forecast_that_no_longer_applies_says_why_and_is_nowhere_the_latest(file, act, told):
    cycle(file, "11min"), cycle(file, "2h")
    act(file)
    home = file.out / "sequences" / RIDGECREST
    assert re.match(told, words(folders(file)[1] / "report.html")) and not (home / "latest.json").exists()
    assert not any("% chance" in words(home / name) for name in ("index.html", "card.html"))
    assert not any("is the latest" in words(page) for page in home.glob("*/*.html")) and broken_links(file.out) == []


def test_a_held_forecast_says_so_until_it_is_approved(file):
    cycle(file, "11min"), cycle(file, "2h"), cycle(file, "4h")
    rejected, held = withhold(file, "rejected"), withhold(file, "held")
    assert words(held / "report.html").startswith("Held for review: not public.")
    assert words(rejected / "report.html").startswith("Not published.") and broken_links(file.out) == []
    public, written = held.rename(file.out / "sequences" / RIDGECREST / held.name), []

    def approve(state):
        archive.adopt(state, RIDGECREST)
        state.put = lambda path, content: (written.append(path), State.put(state, path, content))

    publish(file, approve)
    assert [path.parent for path in written if path.suffix == ".html"][:3] == [public] * 3
    assert not any("not public" in words(page) for page in public.glob("*.html")) and broken_links(file.out) == []


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_versions_pages_are_framed_at_their_addresses(file, version):
    shutil.unpack_archive(PINNED / f"watch-{version}.zip", file.out)
    before = {path: path.read_bytes() for path in file.out.glob("sequences/*/*/*")}
    publish(file)
    pages = [path for path in before if path.suffix == ".html"]
    assert {path: unframed(path.read_bytes()) if path in pages else path.read_bytes() for path in before} == before
    assert {words(path).split()[0] for path in pages} == {"Merged.", "Withdrawn.", "Replaced", "Quakes"}
    assert broken_links(file.out) == []


def test_a_folder_that_cannot_be_framed_is_logged_and_holds_up_no_forecast(file, monkeypatch, caplog):
    cycle(file, "11min")
    (locked,), put = folders(file), State.put

    def refusing(state, path, content):
        if path.parent == locked:
            raise OSError(errno.EACCES, "Permission denied")
        put(state, path, content)

    monkeypatch.setattr(State, "put", refusing)
    assert len(cycle(file, "2h")[RIDGECREST]["forecasts"]) == 2 and "let the watcher write there" in caplog.text
