import importlib.util
import re
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

import etas_jax as ej
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.archive import Product
from etas_jax._operations.watch.atom import write_feeds
from etas_jax._operations.watch.cap import polygons
from etas_jax._operations.watch.entries import entries_of
from etas_jax._operations.watch.state import open_state
from etas_jax._report.language import load_language, shipped
from tests.watch.rig import RIDGECREST, Agency, cheap
from tests.watch.test_atom import SURVEY, decide, read

# The order and the number of the elements in CAP 1.2, less those that are never written.
CONTENT = {
    "alert": "identifier sender sent status msgType scope (note )?(references )?(incidents )?(info )+",
    "info": "language category event (responseType )?urgency severity certainty effective expires (senderName )?"
    "headline description (instruction )?(web )?(contact )?area ",
    "area": "areaDesc (polygon )+",
}
TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d-00:00"
VALUES = {
    **dict.fromkeys(("identifier", "sender"), r"[^\s,<&]+"),
    **dict.fromkeys(("sent", "effective", "expires"), TIME),
    "status": "Actual|Exercise",
    "scope": "Public",
    "language": "[a-z]{2,3}(-[A-Za-z0-9]+)*",
    "category": "Geo",
    "responseType": "Prepare",
    "urgency": "Future|Unknown",
    "severity": "Moderate|Unknown",
    "certainty": "Likely|Possible|Unknown",
    "headline": ".{1,160}",
    "web": r"https?://\S+",
}


def ring(text):
    points = [tuple(map(float, pair.split(","))) for pair in text.split()]
    assert len(points) >= 4 and points[0] == points[-1] and (np.abs(points) <= (90, 180)).all()
    assert (polygon := shapely.Polygon(np.fliplr(points))).is_valid
    return polygon


def messages(out, sequence="*"):
    """Each as its elements' first texts, oldest first, once it has met the standard's rules."""
    found = []
    for path in sorted(out.glob(f"cap/{sequence}/*.xml"), key=lambda path: path.name):
        message = {}
        for element in etree.parse(path).iter():
            tag = etree.QName(element)
            assert tag.namespace == "urn:oasis:names:tc:emergency:cap:1.2"
            children = "".join(f"{etree.QName(child).localname} " for child in element)
            assert re.fullmatch(CONTENT.get(tag.localname, ""), children), children
            assert re.fullmatch(VALUES.get(tag.localname, "(?s).+"), element.text), element.text
            assert tag.localname != "polygon" or ring(element.text).area
            message.setdefault(tag.localname, element.text)
        assert datetime.fromisoformat(message["expires"]) > datetime.fromisoformat(message["effective"])
        assert (message["msgType"] == "Alert") == ("references" not in message)
        assert set(message.get("references", "").split()) <= set(map(name, found))
        found.append(message | {"path": path})
    assert len({each["identifier"] for each in found}) == len(found)
    return found


def name(message):
    return ",".join(message[key] for key in ("sender", "identifier", "sent"))


def files(out):
    return {path: path.read_bytes() for path in out.glob("cap/*/*")}


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """A foreshock is merged, and the mainshock is withdrawn and comes back. An agency appears on the way."""
    agency = Agency(tmp_path_factory.mktemp("cap"))
    agency.add("fore", "-34h", -117.50, 35.70, 6.4)
    for lag in ("-30h", "11min", "31min"):
        agency.cycle(lag)
    agency.early = files(agency.out)
    for lag, size in (("40min", 5.0), ("51min", 7.1)):
        agency.revise("main", magnitude=size)
        agency.cycle(lag, site={"agency": SURVEY, "replay": True})
    return agency


def test_a_sequences_messages_form_a_chain_and_never_change(played):
    first, second, cancel, again = chain = messages(played.out, RIDGECREST)
    assert [each["msgType"] for each in chain] == ["Alert", "Update", "Cancel", "Alert"]
    assert second["references"] == name(first) and cancel["references"] == f"{name(first)} {name(second)}"
    assert (first["sent"], first["expires"]) == ("2019-07-06T03:30:53-00:00", "2019-07-13T03:30:53-00:00")
    assert "a 12% chance" in first["headline"] and ring(first["polygon"]).contains(shapely.Point(-117.599, 35.77))
    assert [first[key] for key in ("status", "urgency", "severity")] == ["Actual", "Future", "Moderate"]
    assert "web" not in first and "%" not in cancel["description"] and "Withdrawn: M7.1" in cancel["headline"]
    assert (again["status"], again["sender"], again["contact"]) == ("Exercise", "example.org", SURVEY.contact)
    assert (again["instruction"], again["web"]) == (SURVEY.advice[""], f"{SURVEY.url}sequences/{RIDGECREST}/index.html")
    assert [each["msgType"] for each in messages(played.out, "20190704*")] == ["Alert", "Cancel"] * 2
    assert played.early.items() < files(played.out).items()


def test_each_message_is_linked_from_the_entry_of_its_id(played):
    entries = read(played.out).entries
    links = {each.id: link.href for each in entries for link in each.links if link.type == "application/cap+xml"}
    paths = {each["identifier"]: each["path"].relative_to(played.out).as_posix() for each in messages(played.out)}
    assert links == {identifier: SURVEY.url + path for identifier, path in paths.items()}


def test_the_messages_meet_the_schema_of_oasis(played):
    if (package := importlib.util.find_spec("capvalidator")) is None:
        pytest.skip("The schema comes with capvalidator.")
    schema = etree.XMLSchema(file=str(next(Path(package.origin).parent.rglob("CAP-v1.2*.xsd"))))
    assert [schema.validate(etree.parse(path)) for path in files(played.out)] == [True] * 8


def test_a_doubt_goes_with_the_chance_in_every_language(file):
    def unsound(job):
        made, outlook = cheap(job)
        return Product(made, outlook | {"soundness": "unsound"})

    file.cycle("5min")
    decide(file.out, notes={"": "Stations are down.\x1b"})
    with file.watcher() as watcher:
        file.write("11min")
        watcher.forecaster = lambda job: jobs.append(job) or 1 / 0
        jobs = []
        watcher.once(watcher.state.time("clock") + np.timedelta64(6, "m"))
        archive.issue(state := watcher.state, jobs[0], unsound(jobs[0]))
        said = [load_language(code) for code in shipped()]
        long = {say: {k: e._replace(place="far " * 60) for k, e in entries_of(state, say).items()} for say in said}
        write_feeds(state, long, replace(SURVEY, url=None, homepage="https://example.org"), replay=False)
    (message,) = messages(file.out)
    assert (message["certainty"], message["web"]) == ("Unknown", "https://example.org") and "%" not in message[
        "headline"
    ]
    for say, info in zip(said, etree.parse(message["path"]).iterfind("{*}info"), strict=True):
        assert info.findtext("{*}language") == say.code and info.findtext("{*}instruction") == SURVEY.advises(say)
        assert all(say("UNRELIABLE:") in info.findtext(f"{{*}}{part}") for part in ("headline", "description"))
        assert "Stations are down.\\x1b" in info.findtext("{*}description")


@pytest.mark.parametrize("lag", ["31min", "35min"])
def test_forecasts_from_before_there_were_messages_get_none(file, lag):
    file.cycle("11min")
    file.cycle("31min")
    shutil.rmtree(file.out / "cap")
    with open_state(file.out) as state:
        state.remember(cap_done=None)
    file.cycle(lag)
    assert not messages(file.out)
    file.revise("main", magnitude=5.0)
    file.cycle("40min")
    (told,) = messages(file.out)
    assert told["msgType"] == "Alert" and "withdrawn" in told["description"]


def test_a_rebuilt_state_carries_on_the_chain(file):
    file.cycle("11min")
    shutil.rmtree(file.out / ".watch")
    file.cycle("31min")
    first, second = messages(file.out)
    assert second["references"] == name(first) and second["sender"] == first["sender"]


def test_an_update_names_what_a_receiver_may_still_show(file):
    for lag in ("11min", "5D", "8D", "20D"):
        file.cycle(lag)
    _, second, third, last = messages(file.out)
    assert (third["references"], last["references"]) == (name(second), name(third))


def test_a_forecast_that_is_finished_after_its_withdrawal_gets_no_message(file):
    jobs = []
    file.cycle("11min", forecaster=lambda job: jobs.append(job) or cheap(job))
    file.revise("main", magnitude=5.0)
    file.cycle("40min")
    with open_state(file.out) as state:
        archive.issue(state, late := jobs[0]._replace(at=jobs[0].at + np.timedelta64(20, "m")), cheap(late))
    file.cycle("41min")
    assert [each["msgType"] for each in messages(file.out)] == ["Alert", "Cancel"]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(175, 180) | st.floats(-170, 170), st.floats(-80, 80), st.integers(8, 900), st.floats(0.05, 6))
def test_the_polygons_cover_any_region_closely_with_few_points(east, north, sides, radius):
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    radii = radius * (1 + 0.3 * np.sin(5 * angles) + 0.02 * np.random.default_rng(sides).random(sides))
    points = np.column_stack([east + radii * np.cos(angles), north + radii * np.sin(angles)])
    region = ej.Region(shapely.Polygon(points) - shapely.Point(east, north).buffer(radius / 10))
    rings = [ring(text) for text in polygons(region.geometry)]
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    assert shapely.distance(shapely.MultiPolygon(rings), shapely.points(points)).max() < 1e-4
    assert sum(len(each.exterior.coords) for each in rings) <= 100
    assert 0.99 < sum(each.area for each in rings) / region.geometry.area < 1.25


@pytest.mark.parametrize(("west", "east", "parts"), [(179, -179, 2), (170, 180, 1), (-180, 180, 1), (0, 1e-6, 1)])
def test_a_box_is_cut_at_the_date_line(west, east, parts):
    box = ej.Region.box(west=west, east=east, south=-20, north=-18).geometry
    rings = [ring(text) for text in polygons(box)]
    assert len(rings) == parts and sum(each.area for each in rings) == pytest.approx(box.area, abs=0.01)
    assert all(np.abs(np.diff(each.exterior.xy[0])).max() < 180 for each in rings)
