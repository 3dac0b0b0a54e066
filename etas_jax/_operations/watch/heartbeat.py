"""The small files by which a page learns that the watcher lives, and that the page is still the present one.

They are scripts and not JSON, since a page that is opened from a disk may fetch nothing else.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from etas_jax._operations.watch.entries import Health
from etas_jax._operations.watch.state import State
from etas_jax._operations.watch.view import View
from etas_jax._report.language import Language


def pulse(health: Health, say: Language) -> dict[str, str]:
    """When the feed was `checked`, what to say once that has `lapsed`, and what to say if it is `stale`."""
    stale = say.sentences(
        say("The feed of earthquakes is stale. No forecast is issued until it is back."),
        say("The chances shown take no account of newer earthquakes, so the true ones may be higher."),
    )
    told = {"checked": say("There has been no good poll of {source} yet.", source=health.source), "lapsed": ""}
    if health.last_good_poll is not None:
        time = say.moment(health.last_good_poll)
        told = {
            "checked": say("Last good poll of {source}: {time}.", source=health.source, time=time),
            "lapsed": say(
                "This page is out of date: no earthquake since {time} has been taken into account.", time=time
            ),
        }
    return told | {"stale": "" if health.problem is None else stale}


def write_heartbeat(state: State, health: Health, views: Sequence[View]) -> None:
    """heartbeat.html stands in for heartbeat.js where scripts do not run."""
    texts = {view.say.tag: pulse(health, view.say) for view in views}
    for view in views:
        page = view.render("heartbeat.html", health=health, pulse=texts[view.say.tag])
        state.put(state.folder / view.file("heartbeat.html"), page.encode())
    until = None if health.until is None or views[0].replay else round(health.until.timestamp() * 1000)
    beat = {"until": until, "lapsed": health.has_lapsed, "texts": texts}
    state.put(state.folder / "heartbeat.js", f"etasHeartbeat({json.dumps(beat)});\n".encode())


def write_editions(state: State, folder: Path, *editions: str) -> None:
    """An open page, or one from a cache, that is of none of these loads itself again."""
    state.put(folder / "editions.js", f"etasEditions({json.dumps(editions)});\n".encode())
