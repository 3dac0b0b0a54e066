"""The forecast's page in a real browser, in each language."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._report import write
from etas_jax._report.drawing import Picture, pixels
from etas_jax._report.language import load_language, shipped
from tests import samples
from tests.report.layout import figure_faults, page_faults, sheets, viewed

EXPECTATION = {"depth_km": 90.0, "setting": "deep", "relative_to_typical": 0.2, "past_events": 1200}
EXPECTATION |= {"observed_over_expected": 4.0, "activity": "more"}
# The most cards that a page has, each with the longest words of any.
FOUR_CARDS = """
const cards = document.querySelector('ul.ways');
const longest = [...cards.children].sort((a, b) => b.textContent.length - a.textContent.length)[0];
while (cards.children.length < 4) cards.append(longest.cloneNode(true));
"""


def checked_pixels(figure):
    assert figure_faults(figure) == []
    return pixels(figure)


@pytest.fixture(scope="module", params=shipped())
def folder(request, tmp_path_factory):
    """Spanish, the wordiest, also has every box that a page can have, and a dozen sites."""
    forecast, out, options = samples.forecast(), tmp_path_factory.mktemp(request.param), {}
    fit = replace(forecast.fit, details={"expectation": EXPECTATION})
    if request.param == "es":
        notes = tuple(f"{number}. " + "A long warning, so do not trust this fit. " * 5 for number in range(6))
        fit = replace(fit, warnings=notes)
        names = [samples.HOSTILE[:25], *(f"Central hidroeléctrica {number}" for number in range(11))]
        options["places"] = pd.DataFrame({"name": names, "longitude": 179.5 + np.arange(12) / 12, "latitude": -37.3})
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        patch.setattr(write, "plot_posterior", lambda fit: Picture(figsize=(1, 1)))
        patch.setattr(write, "pixels", checked_pixels)
        options |= {"language": request.param, "local_time": "Pacific/Auckland", "durations": ["9h", "1d", "7d"]}
        ej.write_report(replace(forecast, fit=fit), out, **options)
    return out


def test_no_english_is_left_in_the_public_half(folder):
    summary, page = json.loads((folder / "summary.json").read_text()), (folder / "report.html").read_text("utf-8")
    say = load_language(summary["language"], "Pacific/Auckland")
    assert summary["headline_local"][:12] in page and say.moment(samples.ISSUED) in page and "NZDT" in page
    assert "In the next week" in summary["headline"] and summary["issued_at"] == "2030-03-05T12:00:00Z"
    english = r'<style>.*</style>|<script>.*</script>|<(ul|small) lang="en" dir="ltr">.*?</\1>'
    english += r'|<div class="technical".*</main>|base64,[^"]*'
    public = re.sub(english, "", page, flags=re.S).replace("Wald and Worden", "")
    assert bool(re.search(r"\b(the|of|and|or above|chance)\b", public)) == say.is_english
    assert say.is_english or say.small_print().split(" ")[-1] in page
    assert page.count("<script") == 1


def test_it_reads_on_a_phone_a_desktop_one_sheet_and_the_full_print(browser, folder):
    browser.get((folder / "report.html").as_uri())
    assert browser.execute_script("return [...document.images].every(image => image.naturalWidth)")
    browser.execute_script(FOUR_CARDS)
    assert page_faults(browser) == [] and browser.get_log("browser") == []
    assert sheets(browser) == 1
    # One sheet is no feat if the maps have shrunk to nothing. Their text is 10 of their 317 points across.
    with viewed(browser, "sheet"):
        drawn = """return [...document.querySelectorAll('.picture img')].filter(i => i.checkVisibility())
            .map(i => Math.min(i.width, i.height * i.naturalWidth / i.naturalHeight) * 10 / 317)"""
        sizes = browser.execute_script(drawn)
    assert len(sizes) == 2 and min(sizes) > (5.5 if folder.name.startswith("es") else 7.2)
    if folder.name.startswith("en"):
        with viewed(browser, "print"):
            assert sheets(browser) > 2
