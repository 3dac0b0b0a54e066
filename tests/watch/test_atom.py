import json
import uuid

import feedparser
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from etas_jax._operations.watch.agency import Agency as Identity
from etas_jax._operations.watch.announcements import legible
from etas_jax._operations.watch.atom import write_feeds
from etas_jax._operations.watch.entries import entries_of
from etas_jax._operations.watch.state import open_state
from etas_jax._report.language import ENGLISH, load_language
from tests.watch.rig import PIXEL, RIDGECREST, after, sequences

SURVEY = Identity(
    name="Rocks & <Faults>\x07",
    logo=("logo.png", PIXEL),
    contact="desk@example.org, +1 555 0100",
    url="https://example.org/quakes/",
    advice={"": "Drop, cover and hold on.", "es": "Agáchese, cúbrase y sujétese."},
)


def read(out, name="feed.xml"):
    feed = feedparser.parse((out / name).read_bytes())
    assert not feed.bozo and feed.version == "atom10"
    return feed


def decide(out, **decisions):
    with open_state(out) as state:
        state.change(RIDGECREST, decisions=json.dumps(decisions))


def test_a_false_earthquake_is_taken_back_at_the_top_and_in_its_own_entry(file):
    file.add("false", "30min", 20.0, 38.0, 8.0)
    file.cycle("11min")
    file.cycle("41min")
    before = read(file.out)
    (valid,) = (each for each in before.entries if "M8.0" in each.title)
    assert valid.title.startswith("M8.0") and "chance" in valid.summary
    file.revise("false", magnitude=4.0)
    file.cycle("45min")
    feed = read(file.out)
    top, void = (each for each in feed.entries if "M8.0" in each.title)
    assert top == feed.entries[0] and top.updated == void.updated == feed.feed.updated == "2019-07-06T04:04:53Z"
    assert top.id not in {each.id for each in before.entries} and "too small" in top.summary
    assert (void.id, void.published) == (valid.id, valid.published)
    for each in (top, void):
        assert each.title.startswith("Withdrawn: M8.0") and "withdrawn" in each.summary and "%" not in each.summary
    assert all((file.out / link.href).is_file() for each in feed.entries for link in each.links)


def test_a_merge_leads_to_its_host_and_a_return_undoes_it(file):
    file.add("fore", "-34h", -117.50, 35.70, 6.4)
    file.cycle("-30h")
    file.cycle("11min")
    merge, host, merged = read(file.out).entries
    assert merge.title == merged.title and merge.title.startswith("Merged: M6.4") and host.title in merge.summary
    assert merge.links[1].href == f"sequences/{RIDGECREST}/index.html" and "%" not in merged.summary
    file.revise("main", magnitude=5.0)
    file.cycle("20min")
    titles = [each.title.split(",")[0] for each in read(file.out).entries]
    assert titles[:3] == ["Withdrawn: M7.1", "M6.4", "Followed again: M6.4"] and titles[-1] == "Replaced: M6.4"
    assert read(file.out).entries[3].summary.startswith("A later notice has replaced this one")


def test_ids_are_those_that_readers_already_hold(file):
    file.cycle("11min")
    file.cycle("31min")
    feed, paths = read(file.out), [each["path"] for each in sequences(file.out)[RIDGECREST]["forecasts"]]
    assert [each.id for each in feed.entries] == [uuid.uuid5(uuid.UUID(feed.feed.id), p).urn for p in paths[::-1]]
    new, old = feed.entries
    assert old.title == f"Replaced: {new.title}" and old.updated == old.published and "out of date" in new.summary


def test_a_note_goes_with_the_chance_and_a_retracted_forecast_stays_withdrawn(file):
    file.cycle("11min")
    (plain,) = read(file.out).entries
    decide(file.out, notes={"": "Stations <b>are</b> down\x00."})
    file.cycle("11min")
    (noted,) = read(file.out).entries
    assert "Stations <b>are</b> down\\x00." in noted.summary and noted.summary_detail.type == "text/plain"
    assert noted.id == plain.id and noted.updated > plain.updated
    decide(file.out, retracted_at="2019-07-06T03:40:00Z")
    file.cycle("31min")
    assert [each.title.split(",")[0] for each in read(file.out).entries] == ["M7.1", "Withdrawn: M7.1"]


def test_an_approved_forecast_dates_from_its_approval(file):
    file.cycle("11min")
    with open_state(file.out) as state:
        state.run("UPDATE forecasts SET record = json_set(record, '$.published_at', '2019-07-06T03:39:53Z')")
    file.cycle("20min")
    (entry,) = read(file.out).entries
    assert entry.published == entry.updated == "2019-07-06T03:39:53Z" and "03:30 UTC" in entry.summary


def test_each_language_has_a_feed_with_the_agencys_identity_and_absolute_links(file):
    file.cycle("11min")
    with open_state(file.out) as state:
        state.run("""UPDATE forecasts SET record = json_set(record, '$.languages', json('["en", "es"]'))""")
        said = (ENGLISH, load_language("es"), load_language("ja"))
        write_feeds(state, {say: entries_of(state, say) for say in said}, SURVEY, replay=True)
    english, spanish, japanese = feeds = [read(file.out, f"feed{code}.xml") for code in ("", ".es", ".ja")]
    assert len({each.feed.id for each in feeds}) == 3 and spanish.feed.language == "es"
    assert english.feed.author_detail == {
        "name": "Rocks & <Faults>\\x07",
        "href": SURVEY.url,
        "email": "desk@example.org",
    }
    assert english.feed.logo == f"{SURVEY.url}logo.png" and SURVEY.contact in english.feed.subtitle
    assert english.feed.title.startswith("Replay: ") and english.entries[0].summary.startswith("This is a replay")
    assert spanish.entries[0].summary.endswith(SURVEY.advice["es"]) and SURVEY.advice[""] in japanese.feed.subtitle
    assert [each.entries[0].link.rpartition("/")[2] for each in feeds] == [
        "report.html",
        "report.es.html",
        "report.html",
    ]
    root = etree.parse(file.out / "feed.es.xml").getroot()
    assert root.base == SURVEY.url and all(href.startswith(SURVEY.url) for href in root.xpath("//@href"))
    (file.out / "feed.ours.xml").write_text("<feed/>")
    file.cycle("12min")
    assert sorted(path.name for path in file.out.glob("feed*")) == ["feed.ours.xml", "feed.xml"]


@pytest.mark.parametrize("lag", ["5min", "-1h"])
def test_a_site_without_forecasts_has_an_empty_feed(file, lag):
    file.cycle(lag)
    feed = read(file.out)
    assert not feed.entries and feed.feed.updated == after(lag).strftime("%Y-%m-%dT%H:%M:%SZ")


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters(max_codepoint=0xFF) | st.characters() | st.sampled_from("\ud800\uffff\u200c")))
def test_any_text_can_stand_in_xml(text):
    etree.Element("text").text = shown = legible(text)
    assert shown == text or not text.isprintable()
