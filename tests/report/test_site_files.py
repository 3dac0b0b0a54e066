"""A forecast's folder on a watcher's site, in several languages."""

import json
import re
from dataclasses import replace

import pytest
from matplotlib.text import Text

from etas_jax._forecast.shaking import Shocks
from etas_jax._inference import Diagnostics
from etas_jax._report import write
from etas_jax._report.audience import Audience
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.drawing import Picture, pixels
from etas_jax._report.language import load_language
from etas_jax._report.templating import Templates
from tests import samples
from tests.report.layout import page_faults, sheets, viewed
from tests.report.test_shaking_page import moved
from tests.report.test_templates import Read

ENDINGS = {"ja": "", "en": ".en", "es_MX": ".es-MX"}


def written(forecast, folder, codes):
    """The words of each figure, and how often chances of shaking were worked out."""
    first = Audience.of(codes[0])
    audience = replace(first, languages=(first.say, *map(load_language, codes[1:])))
    figures, calls, chances = [], [], Shocks.chances

    def noted(figure):
        figures.append(" ".join(text.get_text() for text in figure.findobj(Text)))
        return pixels(figure, 30)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(write, "plot_posterior", lambda fit: Picture(figsize=(1, 1)))
        patch.setattr(write, "pixels", noted)
        patch.setattr(Shocks, "chances", lambda *given: calls.append(1) or chances(*given))
        write.write_forecast(replace(Bulletin.of(forecast, ["7d"]), audience=audience), folder)
    return figures, len(calls)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    forecast, folder = moved(141.3, 38.4), tmp_path_factory.mktemp("site")
    forecast = samples.altered(forecast, fit=replace(forecast.fit, diagnostics=Diagnostics(0, 600, 1.2)))
    return forecast, folder, *written(forecast, folder, list(ENDINGS))


def test_each_language_has_its_files_and_costs_no_more_numbers(site, tmp_path):
    forecast, folder, figures, calls = site
    each = ("report{}.html", "shaking{}.json", "map{}.png", "shaking{}.png", "counts{}.png")
    names = {name.format(ending) for name in each for ending in ENDINGS.values()}
    names |= {"technical.html", "posterior.png", "fit.nc", "forecast.json", "summary.json"}
    assert json.loads((folder / "summary.json").read_text())["files"] == sorted(names)
    assert {path.name for path in folder.iterdir()} == names
    assert (sum("石巻" in text for text in figures), sum("Ishinomaki" in text for text in figures)) == (3, 6)
    assert written(forecast, tmp_path, ["ja"])[1] == calls
    assert (tmp_path / "shaking.json").read_bytes() == (folder / "shaking.json").read_bytes()


def test_the_numbers_agree_in_every_language(site):
    forecast, folder, *_ = site
    found = [json.loads((folder / f"shaking{ending}.json").read_text("utf-8")) for ending in ENDINGS.values()]
    assert [(data["format"], data["scale"]) for data in found] == [(1, "jma")] * 3
    index = [place["name"] for place in found[0]["places"]].index("石巻")
    town = json.loads((folder / "summary.json").read_text())["shaking"]["places"][index]
    chances = [forecast.shaking_at(town["longitude"], town["latitude"], level, scale="jma") for level in (3, 5, 6)]
    listed = [town[level] for level in ("felt", "strong", "damaging")]
    assert listed == pytest.approx(chances, rel=0.02)  # The table rests on a sample of the catalogues.
    for data in found[1:]:
        assert data["places"][index]["name"] == "Ishinomaki"
        assert data["places"][index]["probabilities"] == pytest.approx(listed, abs=1e-6)
        assert [line[3:] for line in data["towns"]] == [line[3:] for line in found[0]["towns"]]
    pages = [(folder / f"report{ending}.html").read_text("utf-8") for ending in ENDINGS.values()]
    shown = [re.findall(r"<b>(.*?)</b>", page) for page in pages]
    assert shown[0] == shown[1] == shown[2] and len(shown[0]) > 35


def test_another_page_shows_the_same_shaking_from_the_file(site):
    data, say = json.loads((site[1] / "shaking.en.json").read_text("utf-8")), load_language("en")
    ours = Templates((("ours", '{% from "shaking.html" import shaking %}{{ shaking(data, say) }}'),))
    section = ours.render("ours", say, data=data)
    assert "Find your town" in section and section in (site[1] / "report.en.html").read_text("utf-8")


def test_the_halves_are_apart_and_lead_to_each_other(site):
    pages = {path.name: Read(path.read_text("utf-8")) for path in site[1].glob("*.html")}
    technical, public = pages.pop("technical.html"), pages["report.en.html"].text
    for words in ("Counts in full", "R-hat reaches 1.200", "To repeat this", "etas-jax forecast fit.nc"):
        assert words in technical.text and words not in public
    for words in ("Do not rely on these numbers", "After the magnitude 6.4 earthquake", "From 5 March 2030, 12:00"):
        assert words in technical.text and words in public
    assert "has its own page" in public and "this part too" not in public
    assert ("href", "report.html") in technical.attributes and ("lang", "en") in technical.attributes
    assert all(("href", "technical.html") in page.attributes for page in pages.values())


def test_the_halves_can_be_read_and_the_public_one_prints_on_one_sheet(browser, site):
    browser.get((site[1] / "report.es-MX.html").as_uri())
    assert page_faults(browser) == [] and sheets(browser) == 1
    with viewed(browser, "print"):
        assert sheets(browser) > 1
    browser.find_element("css selector", ".part a").click()
    assert "for the seismologist" in browser.title and page_faults(browser) == []
