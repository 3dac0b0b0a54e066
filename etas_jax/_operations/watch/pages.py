"""What the templates of a sequence's page are given, from the state and from the forecast's own folder."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from etas_jax._base.clock import parse_time
from etas_jax._operations.watch import history
from etas_jax._operations.watch.archive import EVENTS, track_record
from etas_jax._operations.watch.charts import chances_chart
from etas_jax._operations.watch.entries import soundness_of
from etas_jax._operations.watch.standing import Standing
from etas_jax._operations.watch.state import Issued, State
from etas_jax._operations.watch.view import View
from etas_jax._report import words
from etas_jax._report.language import Language
from etas_jax._report.scales import LEVELS, wording

_UNREADABLE = (OSError, ValueError, LookupError, TypeError)
_SHOWN_PLACES = 100


def sequence_values(state: State, standing: Standing, view: View) -> dict[str, Any]:
    say, sequence = view.say, standing.sequence
    issued = state.forecasts(sequence.id)
    by_time = {each.issued_at: each for each in issued}

    def file(forecast: Issued, name: str) -> str | None:
        folder = state.folder / forecast.path
        return (found := view.archived(folder, name)) and f"{folder.name}/{found}"

    values: dict[str, Any] = {"latest": None, "forecasts": [], "chart": None}
    scored = reversed(track_record(state, sequence.id))
    values["outcomes"] = [history.outcome(each, by_time[each.start], say) for each in scored]
    if latest := standing.latest:
        periods, rows = history.chances(latest, say)
        names = ("report.html", "technical.html", "map.png", "shaking.png")
        values["latest"] = {name.partition(".")[0]: file(latest, name) for name in names}
        values["latest"] |= {"periods": periods, "rows": rows, "towns": _shaking(state.folder / latest.path, view)}
    if issued:
        column = values["column"] = history.HistoryColumn.of(issued)
        values["forecasts"] = [
            {
                "issued": each,
                "status": standing.status_of(each),
                "label": soundness_of(each).label(say),
                "chance": history.chance(column.row(each), say),
                "report": file(each, "report.html"),
                "events": file(each, EVENTS),
            }
            for each in reversed(issued)
        ]
        valid = [each for each in issued if standing.status_of(each) != "withdrawn"]
        if len(valid) > 1:
            caption = say("Each forecast's chance of one or more earthquakes, by the time of its issue.")
            lines = column.lines(valid, say)
            values["chart"] = chances_chart(lines, sequence.mainshock.time, caption, say, view.templates)
    return values


def _shaking(folder: Path, view: View) -> dict[str, Any] | None:
    """As the macro of shaking.html takes it. A folder of an earlier version has only the table in its summary."""
    say = view.say
    with suppress(*_UNREADABLE):
        data = json.loads((folder / (view.archived(folder, "shaking.json") or "")).read_bytes())
        return data if data["language"] == say.tag else data | _headings(data, say)
    with suppress(*_UNREADABLE):
        summary = json.loads((folder / "summary.json").read_bytes())
        data, simulations = summary["shaking"], summary["simulation"]["simulations"]

        def row(place: dict[str, Any]) -> dict[str, Any]:
            chances = [place[level] for level in LEVELS["mmi"]]
            people = place["population"] and say("{count} people", count=say.digits(words.count(place["population"])))
            texts = [say.chance(chance, simulations) for chance in chances]
            return {"name": place["name"], "remark": people, "chances": texts, "probabilities": chances}

        notes = [
            say(
                "Only earthquakes of magnitude {magnitude} or above are counted; smaller ones will be felt nearby too.",
                magnitude=say.magnitude(data["min_magnitude"]),
            ),
            say("Local ground is ignored: soft soil shakes harder."),
            say("A town that is not listed may be shaken too."),
        ]
        if (more := len(data["places"]) - _SHOWN_PLACES) > 0:
            notes.append(say("Another {count} places are in summary.json.", count=say.digits(f"{more:,}")))
        places = [row(place) for place in data["places"][:_SHOWN_PLACES]]
        lacking = {"towns": [], "own_sites": False, "more_places": 0, "known": True}
        found = {"places": places, "cautions": data["cautions"], "notes": notes} | lacking | _headings(data, say)
        return found if places else None
    return None


def _headings(data: dict[str, Any], say: Language) -> dict[str, Any]:
    told = wording(data.get("scale", "mmi"), say)
    period = say.next(parse_time(data["end"]) - parse_time(data["start"]))
    return {"period": period, "effects": told.effects, "meaning": told.note}


def retire_languages(state: State, folder: Path, view: View) -> None:
    """A page in a language that the site no longer has sends its reader, or its iframe, to that in the first."""
    kept = {say.tag for say in view.languages[1:]}
    for path in folder.glob("*.*.html"):
        found = re.fullmatch(r"(index|card|heartbeat)\.([\w-]+)\.html", path.name)
        # The agency may keep files of its own beside ours.
        if found and found[2] not in kept and b"data-heartbeat" in path.read_bytes():
            state.put(path, view.render("moved.html", address=f"{found[1]}.html").encode())
