"""What the site's pages, cards and files say of its agency, its languages, its health and its analysts."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import shapely

from etas_jax._operations.watch.archive import Product, window
from etas_jax._report.basemap import land_rings
from etas_jax._report.templating import Templates
from tests.watch.desk import SITE, SPANISH, broken_links, cycle, decide, folders, publish, withhold, words
from tests.watch.rig import PIXEL, RIDGECREST, after, cheap, sequences

HOME = f"sequences/{RIDGECREST}"
WITH_A_CHANCE = ("index.html", "card.html", f"{HOME}/index.html", f"{HOME}/card.html")


def read(file, name):
    return json.loads((file.out / name).read_text())


def test_the_agency_is_on_every_page_in_its_language(file):
    cycle(file, "2h")
    for name in ("index", f"{HOME}/index"):
        english, spanish = words(file.out / f"{name}.html"), words(file.out / f"{name}.es.html")
        assert all(text in english for text in ("Quakes & <Co>", "duty@example.org", "example.org/q/", "and <hold> on"))
        assert "Agáchese" in spanish and "Drop" not in spanish and "English Español" in spanish
    assert all('<img class="logo"' in (file.out / name).read_text("utf-8") for name in WITH_A_CHANCE)
    assert (file.out / "logo.png").read_bytes() == PIXEL and broken_links(file.out) == []
    assert read(file, "index.json")["agency"].items() >= {"name": "Quakes & <Co>", "logo": "logo.png"}.items()
    assert "report.es.html" in (file.out / HOME / "index.es.html").read_text("utf-8")


def test_an_agency_replaces_a_block(file, tmp_path):
    (tmp_path / "ours/site").mkdir(parents=True)
    for name, block in (("layout", "contact"), ("frame", "downloads"), ("item", "active")):
        text = f'{{% extends "default/site/{name}.html" %}}{{% block {block} %}}Our {name}{{% endblock %}}'
        (tmp_path / f"ours/site/{name}.html").write_text(text)
    cycle(file, "2h", templates=Templates.read(tmp_path / "ours"))
    assert "Our item" in words(file.out / "index.html") and "Our layout" in words(file.out / HOME / "index.html")
    assert re.search("is the latest.*Our frame", words(folders(file)[0] / "report.html"))


def test_a_language_that_is_dropped_leads_to_the_first(file):
    cycle(file, "2h")
    (theirs := file.out / "index.old.html").write_text("The agency's own")
    publish(file, other_languages=())
    for name in WITH_A_CHANCE:
        page = file.out / name.replace(".html", ".es.html")
        assert f'url={name.rpartition("/")[2]}"' in page.read_text("utf-8") and "%" not in words(page)
    assert theirs.read_text() == "The agency's own" and broken_links(file.out) == []
    publish(file, say=SPANISH, other_languages=())
    assert "Pronósticos" in words(file.out / "index.html") and "report.es.html" in file.page(RIDGECREST)


def test_a_replay_says_so_until_the_folder_is_run_live(file):
    cycle(file, "11min", replay=True), cycle(file, "2h", replay=True)
    pages = [*(file.out / name for name in WITH_A_CHANCE), *(folder / "report.html" for folder in folders(file))]
    assert all("This is a replay" in words(page) and "out of date" not in words(page) for page in pages)
    publish(file)
    assert not any("replay" in words(page) for page in pages)


@pytest.mark.parametrize(("kind", "told"), [("held", "is checking"), ("rejected", "was not approved")])
def test_a_forecast_that_is_kept_back_is_told_of_without_its_numbers(file, kind, told):
    cycle(file, "11min"), cycle(file, "2D")
    secret = re.search(r"\d+% chance", words(file.out / "card.html"))[0]
    withhold(file, kind)
    texts = [words(path) for path in (*(file.out / name for name in WITH_A_CHANCE), folders(file)[0] / "report.html")]
    ours = sequences(file.out)[RIDGECREST]
    texts += [read(file, f"{HOME}/latest.json")["injectableText"], ours["public_warnings"][-1]["text"]]
    assert all(told in text and "true chances may be higher" in text and f" {secret}" not in text for text in texts)
    assert ours["newer"] == kind and len(ours["forecasts"]) == 1
    assert read(file, "health.json")["held"]["since"] == ("2019-07-08T03:19:53Z" if kind == "held" else None)

    withhold(file, kind)
    assert all(told in words(file.out / name) and "is late" not in file.page(RIDGECREST) for name in WITH_A_CHANCE)
    assert read(file, "health.json")["ok"]


def test_a_note_and_an_override_go_with_the_chance(file):
    cycle(file, "2h")
    notes = {"": "A <b>dam</b> is at risk.", "es": "Una presa."}
    decide(file, notes=notes, overrides={"magnitude": 7.1, "mc": 4})
    texts = [*(words(file.out / name) for name in WITH_A_CHANCE), read(file, f"{HOME}/latest.json")["injectableText"]]
    assert all(notes[""] in text and "has set the magnitude" in text and "settings" in text for text in texts)
    assert notes[""] in words(folders(file)[0] / "report.html") and "Una presa." in words(file.out / "card.es.html")
    ours = sequences(file.out)[RIDGECREST]
    assert ours["review"]["notes"] == notes and ours["forecasts"][0]["published_at"] == "2019-07-06T05:19:53Z"


def test_health_tells_a_monitor_what_is_wrong_and_how_long_to_believe_it(file):
    def health():
        found = read(file, "health.json")
        assert found["ok"] == (found["status"] == "ok")
        return found["status"], found["sequences"]["failing"], found["sequences"]["overdue"]

    file.cycle("2h")
    assert health() == ("ok", [], []) and pd.Timestamp(read(file, "health.json")["valid_until"]) == after("3h")
    file.cycle("5h", forecaster=lambda job: 1 / 0)
    assert health() == ("failing", [RIDGECREST], [RIDGECREST])
    file.cycle("5h")
    before = file.page(RIDGECREST)
    file.path.unlink()
    file.cycle("301min", write=False)
    assert health() == ("stale", [], []) and file.page(RIDGECREST) == before
    assert "is stale" in words(file.out / "heartbeat.html")


def test_the_history_keeps_one_magnitude_and_one_period(file):
    def shifting(job):
        """The headline moves from M6 in a week to M5 in a day."""
        is_late = job.at > after("1h")
        sizes = (4, 5, 6) if is_late else (5, 6, 7)
        rows = {days: [(size, 0.1, f"{days}{size}%") for size in sizes] for days in (1, 7)}
        windows = [window(job.at + pd.Timedelta(days=days), rows[days], np.arange(9)) for days in rows]
        files, outlook = cheap(job)
        return Product(files, outlook | {"windows": windows, "headline": [0, 1] if is_late else [1, 1]})

    for lag in ("11min", "31min", "2h"):
        file.cycle(lag, forecaster=shifting)
    page = words(file.out / HOME / "index.html")
    history = page.partition("Every forecast")[2]
    assert "Next day, M5+" in history and re.findall(r"\d+%", history) == ["15%"] * 3 and "logarithmic" in page


def test_an_earlier_versions_forecast_shows_the_shaking_in_its_summary(file):
    place = {"name": "Trona", "population": 1739, "felt": 0.928, "strong": 0.732, "damaging": 0.436}
    shaking = {"start": "2019-07-06T05:00Z", "end": "2019-07-13T05:00Z", "min_magnitude": 5.0, "cautions": ["Deep."]}
    summary = {"shaking": shaking | {"places": [place]}, "simulation": {"simulations": 2000}}

    def earlier(job):
        files, outlook = cheap(job)
        return Product(files | {"summary.json": json.dumps(summary).encode(), "shaking.png": PIXEL}, outlook)

    file.cycle("2h", forecaster=earlier, site=SITE)
    assert re.search("Deep.* Trona 1,700 people 93% 73% 44%", words(file.out / HOME / "index.html"))
    assert "/shaking.png" in (file.out / HOME / "index.es.html").read_text("utf-8") and broken_links(file.out) == []


@pytest.mark.parametrize(
    ("box", "land", "water"),
    [
        ((5, 20, 36, 48), [(12.5, 41.9), (14, 37.5), (9, 40)], [(12, 40), (15, 43), (6.55, 46.45)]),
        ((170, 190, -25, -10), [(178, -17.8), (187.6, -13.6)], [(180, -20), (175, -15)]),
        ((-30, 330, -90, 90), [(20, 10), (260, 40), (182, 67), (100, -80)], [(200, 0), (51, 42), (-25, 30)]),
        ((100, 102, 44, 46), [(101, 45)], []),
    ],
)
def test_the_shores_enclose_the_land(box, land, water):
    rings = [shapely.Polygon(ring) for ring in land_rings(*box) if len(ring) > 3]
    assert [shapely.contains_xy(rings, *at).sum() % 2 for at in land + water] == [1] * len(land) + [0] * len(water)
