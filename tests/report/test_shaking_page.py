"""The report's towns, sites, scales and maps of shaking."""

import json
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._base.sphere import distance_km
from etas_jax._report.audience import Audience
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.language import ENGLISH, load_language
from etas_jax._report.places import Place
from etas_jax._report.scales import DEGREES
from etas_jax._report.shaking import ShakingForecast, unlikely_intensity
from etas_jax._report.terminal import forecast_text
from etas_jax._report.towns import told_apart, towns_around
from tests import samples
from tests.report.layout import figure_faults, page_faults, sheets, viewed

ALLEN = ej.IntensityEquation()


def with_catalog(catalog):
    """The sample's simulations, as if from a fit to this catalogue."""
    return samples.altered(samples.forecast(), fit=samples.fit_of(samples.fit().model, catalog, draws=20))


def moved(longitude, latitude, seed=0, magnitude=6.4):
    """The sample's sequence elsewhere, and simulated anew."""
    events = samples.sequence(longitude)
    events["latitude"] += latitude + 37.6
    events.loc[0, "magnitude"] = magnitude
    region = ej.Region.box(west=longitude - 0.8, east=longitude + 0.8, south=latitude - 0.7, north=latitude + 0.7)
    fit = samples.fit_of(ej.ETAS(region, mc=3.0), events, draws=20)
    return fit.forecast("7d", simulations=1500, seed=seed, progress=False)


def test_the_shaking_says_where_it_does_not_hold():
    def told(record, **changes):
        bulletin = replace(Bulletin.of(record), audience=Audience(**changes))
        return " ".join([*bulletin.cautions(), *bulletin.shaking.notes(ENGLISH)]), bulletin

    record, sequence = samples.forecast(), samples.sequence()
    assert told(record)[1].cautions() == [] and "no depths" not in told(record)[0]
    assert "about 120 km deep" in told(with_catalog(sequence.assign(depth=121.3)), given_equation=ALLEN)[0]
    assert "far away harder" in told(with_catalog(sequence.assign(depth=421.3)))[0]
    assert "put at 10 km" in told(with_catalog(sequence.drop(columns="depth")))[0]
    assert "put at 30 km" in told(with_catalog(sequence.drop(columns="depth").replace({6.4: 8.1})))[0]
    assert "smaller than those counted" in told(record, min_magnitude=6.5)[0]
    text, small = told(samples.altered(record, max_magnitude=4.8), given_equation=ALLEN)
    assert "none is forecast" in text and small.shaking.rows == []

    class Ours(ej.IntensityEquation):
        pass

    assert "own: Ours" in (text := told(record, given_equation=Ours())[0]) and "Allen" not in text


def test_a_stable_interior_gets_a_caution():
    oklahoma, italy = (Bulletin.of(moved(*at)).cautions() for at in ((-96.9, 36.4), (13.4, 42.3)))
    assert "stable interior" in oklahoma[0] and italy == []


def test_a_crowded_land_loses_only_its_small_far_towns(monkeypatch):
    monkeypatch.setattr(ShakingForecast, "reach_km", 300)
    shaking = ShakingForecast.of(moved(11, 45), Audience())
    listed, bounds = {town for town, _ in shaking.town_rows}, shaking.forecast.region.bounds
    lost = set(towns_around(bounds, 300, ENGLISH)) - listed
    assert len(lost) > 3000 and max(town.population for town in lost) < shaking.least_people
    assert lost.isdisjoint(towns_around(bounds, 70, ENGLISH))


def test_namesakes_are_told_apart_by_a_neighbour():
    towns = towns_around((139, 142, 35, 40), 0, load_language("ja"))
    beside = told_apart(towns)
    yamadas = [town for town in towns if town.name == "山田"]
    assert len({beside[town].name for town in yamadas}) == len(yamadas) > 1 and towns[0] not in beside
    assert all(distance_km(*town[1:3], *city[1:3]) < 100 for town, city in beside.items())


def test_each_misplaced_site_gets_a_caution():
    sites = [
        ("Near", 13.4, 42.3),
        ("Milan", 9.2, 45.5),
        ("Swapped", 42.3, 13.4),
        ("Sign", -13.4, 42.3),
        ("Oslo", 10.7, 59.9),
    ]
    shaking = ShakingForecast.of(moved(13.4, 42.3), Audience(places=tuple(Place(*site) for site in sites)))
    with pytest.warns(ej.EtasWarning, match=r"Swapped \(13.40°N 42.30°E\), Sign \(.*\). Check"):
        assert "earthquakes: Swapped" in shaking.cautions(6.4, ENGLISH)[0]
    # In eastern Turkey the two angles are alike, so a swap moves a site by only hundreds of kilometres.
    shaking = ShakingForecast.of(moved(43.5, 38.7), Audience(places=(Place("Van", 38.5, 43.4), Place("A", 38.3, 38.3))))
    with pytest.warns(ej.EtasWarning):
        assert [site.name for site in shaking.astray] == ["Van"]


def test_the_table_has_the_most_exposed_people_and_the_town_that_names_the_sequence():
    bulletins = [Bulletin.of(moved(36.6, 36.7, seed, 7.2)) for seed in range(3)]
    tables = [{place.name for place, _ in bulletin.shaking.rows} for bulletin in bulletins]
    assert len(tables[0]) == 10 and len(set.intersection(*tables)) >= 8
    assert bulletins[0].place().rpartition(" of ")[2] in tables[0]
    towns = pd.DataFrame(bulletins[0].shaking.towns)
    exposed = towns["population"] * bulletins[0].main.shaking_at(towns["longitude"], towns["latitude"])
    assert set(towns["name"][exposed.nlargest(4).index]) <= tables[0] and "Antakya" in tables[0]


@pytest.mark.parametrize(
    ("options", "scale", "heading"),
    [
        ({"language": "ja"}, "jma", "震度5弱"),
        ({"language": "ja", "scale": "mmi"}, "mmi", "MMI VI"),
        ({"language": "ja", "equation": ALLEN}, "mmi", "MMI VI"),
        ({"scale": "jma"}, "jma", "5 lower"),
    ],
)
def test_the_scale_follows_the_language_unless_told(tmp_path, options, scale, heading):
    forecast = samples.forecast().until("1d")
    page = ej.write_report(forecast, tmp_path, **options).read_text(encoding="utf-8")
    shaking = json.loads((tmp_path / "summary.json").read_text())["shaking"]
    assert shaking["scale"] == scale and heading in page and ("VII" in page.split("base64")[0]) == (scale == "mmi")
    town, level = shaking["places"][0], shaking["intensities"]["strong"]
    given = {"scale": scale, "equation": options.get("equation")}
    assert town["strong"] == pytest.approx(forecast.shaking_at(town["longitude"], town["latitude"], level, **given))


def test_the_terminal_spells_japanese_towns_in_latin_letters():
    text = forecast_text(replace(Bulletin.of(moved(141.3, 38.4)), audience=Audience.of("ja")))
    assert "Ishinomaki" in text and "strong (shindo 5-)" in text


@pytest.mark.parametrize("scale", ["mmi", "jma"])
def test_the_map_of_intensity_has_its_lines_where_the_chance_is_a_tenth(scale):
    figure = (forecast := samples.forecast()).plot_map(quantity="intensity", scale=scale)
    lines = figure.axes[0].collections[1]
    assert len(lines.levels) >= 2 and figure_faults(figure) == []
    for index, path in zip(lines.levels, lines.get_paths(), strict=True):
        chances = forecast.shaking_at(*path.vertices.T, DEGREES[scale][int(index)], scale=scale)
        np.testing.assert_allclose(chances, 0.1, atol=0.01)
    never, always = (unlikely_intensity(dict.fromkeys(DEGREES[scale], np.full(1, chance))) for chance in (0, 1))
    assert never < 0 and always > len(DEGREES[scale]) - 1


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    sites = pd.DataFrame({"name": [samples.HOSTILE, "Dam"], "longitude": 36.7, "latitude": 36.8, "increment": [0, 1]})
    with pytest.warns(ej.EtasWarning, match="ignored owner"):
        return ej.write_report(moved(36.6, 36.7), tmp_path_factory.mktemp("page"), places=sites.assign(owner="us"))


def test_a_sites_increment_and_an_ignored_column_are_shown(page):
    text, sites = unescape(page.read_text("utf-8")), json.loads(page.with_name("summary.json").read_text())
    dam, other = sites["shaking"]["places"]
    assert "1. Dam (+1)" in text and "places: owner." in text and dam["increment"] == 1
    assert dam["damaging"] == pytest.approx(other["strong"])


def test_a_reader_finds_any_town_by_typing(browser, page):
    browser.get(page.as_uri())
    box = browser.find_element("css selector", ".search input")

    def found(typed):
        box.clear()
        box.send_keys(typed)
        return [row.text for row in browser.find_elements("css selector", ".search > div tbody th")]

    for typed, name in [("ISKENDERUN", "İskenderun"), ("kirikh", "Kırıkhan"), ("حلب", "Aleppo"), ("dam", "1. Dam")]:
        assert found(typed)[0].startswith(name)
    assert samples.HOSTILE in found("alert")[0] and browser.get_log("browser") == []
    assert found("ntakya") == []
    assert len(found("a")) == 12 and browser.find_element("css selector", ".more").is_displayed()
    assert page_faults(browser) == [] and sheets(browser) == 1
    assert found("Atlantis") == [] and "not mean that it is safe" in browser.find_element("class name", "missing").text


def test_without_scripts_the_maps_switch_and_the_towns_are_listed(browser, page):
    def shown():
        return [i.get_attribute("alt") for i in browser.find_elements("css selector", ".maps img") if i.is_displayed()]

    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get(page.as_uri())
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
    assert not browser.find_element("css selector", ".search input").is_displayed()
    assert shown() == ["A map of the chance of strong shaking · Next week"]
    for choice in ("#window-0", "#map-1", ".search summary"):
        browser.find_element("css selector", choice).click()
    assert shown() == ["Intensity that has a 10% chance · Next day"] and sheets(browser) == 1
    with viewed(browser, "print"):
        assert len(shown()) == 4
    assert "Kırıkhan" in browser.execute_script("return document.querySelector('.search details').innerText")
