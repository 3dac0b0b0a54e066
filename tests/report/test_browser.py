"""The forecast's page in a real browser, in each language."""

import base64
import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._report import write
from etas_jax._report.drawing import Picture
from etas_jax._report.language import load_language, shipped
from tests import samples

EXPECTATION = {"depth_km": 90.0, "setting": "deep", "relative_to_typical": 0.2, "past_events": 1200}
EXPECTATION |= {"observed_over_expected": 4.0, "activity": "more"}
# The narrower of A4 and Letter, and the shorter.
SHEET = {"paperWidth": 8.27, "paperHeight": 11}
OVERFLOWING = """
return [...document.querySelectorAll('.sheet :is(th, td, li, p, .scroll)')]
    .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText)
"""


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


def sheets(browser):
    pdf = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", SHEET)["data"])
    return len(re.findall(rb"/Type /Page\b", pdf))


def test_it_reads_on_a_phone_and_prints_on_one_sheet(browser, folder):
    browser.get((folder / "report.html").as_uri())
    whole = "return [document.documentElement.scrollWidth, [...document.images].every(image => image.naturalWidth)]"
    assert browser.execute_script(whole) == [360, True]
    assert browser.execute_script(OVERFLOWING) == [] and browser.get_log("browser") == []
    assert sheets(browser) == 1

    # One sheet is no feat if the maps have shrunk to nothing. The size is that within the margins, in CSS pixels.
    size = {"width": 710, "height": 972, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        heights = browser.execute_script("return [...document.querySelectorAll('.picture img')].map(i => i.height)")
        assert len(heights) == 2 and min(heights) > (130 if folder.name.startswith("es") else 240)
        assert browser.execute_script(OVERFLOWING) == []
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size | {"width": 360, "mobile": True})
    if folder.name.startswith("en"):
        browser.execute_script("document.querySelector('#print-all').click()")
        assert sheets(browser) > 2
