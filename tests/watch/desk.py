"""A site with an identity, two languages and reports with a policy, and an analyst's hand on its state."""

import json
import re
from dataclasses import replace
from html import unescape
from urllib.parse import unquote, urlsplit

from etas_jax._operations.watch import archive
from etas_jax._operations.watch.agency import Agency
from etas_jax._report.language import ENGLISH, load_language
from etas_jax._report.templating import Templates
from tests.watch.rig import PIXEL, RIDGECREST, cheap

SPANISH = load_language("es")
ADVICE = {"": "Drop, cover and <hold> on.", "es": "Agáchese y cúbrase."}
OURS = Agency("Quakes & <Co>", ("logo.png", PIXEL), "duty@example.org", "https://example.org/q/", None, ADVICE)
SITE = {"agency": OURS, "other_languages": (SPANISH,)}
_REPORT = (
    '{% extends "base.html" %}{% block main %}<div class="lead"><p class="headline">{{ at }}</p></div>{% endblock %}'
)
_TOWNS = [[f"Town {number}", "", "", "90%", "20%", "3%"] for number in range(80)]


def fuller(job):
    files, outlook = cheap(job)
    for name, say in (("report.html", ENGLISH), ("report.es.html", SPANISH), ("technical.html", ENGLISH)):
        files[name] = Templates((("r.html", _REPORT),)).render("r.html", say, at=job.at).encode() + b"\n"
    row = {"name": "Town 1", "remark": "", "chances": _TOWNS[1][3:], "probabilities": [0.9, 0.2, 0.03]}
    shaking = {"language": "en", "start": job.at.isoformat(), "end": outlook["windows"][1]["end"], "scale": "mmi"}
    shaking |= {"period": "Next week", "effects": ["IV", "VI", "VII"], "meaning": "", "known": True, "cautions": []}
    shaking |= {"notes": [], "own_sites": False, "reach_km": 100, "near_km": 100, "least_people": 0, "more_places": 0}
    files["shaking.json"] = json.dumps(shaking | {"places": [row], "towns": _TOWNS}).encode()
    return archive.Product(files, outlook)


def cycle(agency, lag, **site):
    return agency.cycle(lag, forecaster=fuller, site=SITE | site)


def publish(agency, act=lambda state: None, **site):
    """With no poll and no forecast."""
    with agency.watcher(site=SITE) as watcher:
        act(watcher.state)
        replace(watcher.site, **site).publish(watcher.state)


def decide(agency, status="active", **decisions):
    publish(agency, lambda state: state.change(RIDGECREST, status=status, decisions=json.dumps(decisions)))


def withhold(agency, kind):
    """Put the newest public forecast where it would be had it never been published."""
    newest = folders(agency)[-1]
    target = agency.out / ".watch" / kind / RIDGECREST / newest.name
    target.parent.mkdir(parents=True, exist_ok=True)

    def move(state):
        at = state.latest(RIDGECREST).issued_at
        for table in ("windows", "forecasts"):
            state.run(f"DELETE FROM {table} WHERE issued_at = ?", at)
        newest.rename(target)

    publish(agency, move)
    return target


def folders(agency):
    return sorted((agency.out / "sequences" / RIDGECREST).glob("*Z"))


def words(path):
    """What a reader without scripts sees."""
    text = re.sub(r"<(style|script)>.*?</\1>|<p [^>]* hidden>.*?</p>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(unescape(re.sub("<[^>]*>", " ", text)).split())


def broken_links(folder):
    found = []
    for page in folder.rglob("*.html"):
        for address in re.findall(r'(?:href|src|data-editions|data-heartbeat)="([^"]+)"', page.read_text("utf-8")):
            parts = urlsplit(unescape(address))
            if parts.path and not parts.scheme and not (page.parent / unquote(parts.path)).is_file():
                found.append((page, address))
    return found
