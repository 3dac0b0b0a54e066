"""The site's front page and its page for each sequence."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from etas_jax import __version__
from etas_jax._base.clock import parse_time
from etas_jax._data.region import Region
from etas_jax._operations.watch.archive import EVENTS, Scored
from etas_jax._operations.watch.charts import Marker, chances_chart, sequences_map
from etas_jax._operations.watch.entries import (
    Entry,
    Health,
    cautions,
    headline,
    main_end,
    main_row,
    main_window,
    soundness_of,
)
from etas_jax._operations.watch.state import Issued
from etas_jax._report import words
from etas_jax._report.language import Language
from etas_jax._report.markup import (
    Html,
    allowing,
    bullets,
    document,
    for_the_seismologist,
    join,
    section,
    table,
    tag,
    warning_box,
)
from etas_jax._report.notices import notices
from etas_jax._report.templating import FOLDER

# A dead watcher rewrites nothing, so the reader's own clock reveals each notice once its time has passed.
_SCRIPT = (
    "function check(){for(const e of document.querySelectorAll('[data-after]'))"
    "if(Date.now()>+e.dataset.after)e.hidden=false}check();setInterval(check,1e4)"
)
_POLICY = f"default-src 'none'; img-src 'self' data:; style-src 'unsafe-inline'; {allowing(_SCRIPT)}"


def front_page(entries: list[Entry], region: Region | None, health: Health, say: Language) -> str:
    newest = sorted(entries, key=lambda entry: entry.sequence.mainshock.time, reverse=True)
    active = [entry for entry in newest if entry.sequence.status == "active"]
    markers = [Marker(entry.sequence.mainshock, entry.title(say), _address(entry)) for entry in active]
    if health.last_good_poll is None:
        subtitle, stopped = say("There has been no good poll of {source} yet.", source=health.source), None
    else:
        polled = say.moment(health.last_good_poll)
        subtitle = say("Last good poll of {source}: {time}.", source=health.source, time=polled)
        warning = say("This page is out of date: no earthquake since {time} has been taken into account.", time=polled)
        stopped = _from(health.last_good_poll + health.stale_after, health.now, "p.warnings", tag("strong", warning))
    others = [
        tag("li", tag("a", e.title(say), href=_address(e)), tag("small", _when(e, say), " · ", _status(e, say)))
        for e in newest
        if e.sequence.status != "active"
    ]
    listed = tag("ul.sequences", *(_card(entry, health, say) for entry in active))
    return _page(
        say("Aftershock forecasts"),
        subtitle,
        stopped,
        _stale(health, say),
        _warnings(health.warnings, say),
        tag("figure", sequences_map(markers, region, say("Map of the active sequences"))),
        section(say("Active sequences"), listed if active else tag("p", say("No sequence is active."))),
        section(say("Earlier sequences"), tag("ul.sequences", *others)) if others else None,
        root="",
        say=say,
    )


def _card(entry: Entry, health: Health, say: Language) -> Html:
    latest = entry.latest
    return tag(
        "li",
        tag("a", tag("strong", entry.title(say)), href=_address(entry)),
        tag("small", _when(entry, say)),
        tag("p", *headline(latest, say, partial(tag, "strong"))) if latest else None,
        *(tag("p.caution", text) for text in (cautions(latest, say) if latest else ())),
        tag("small", _issue_times(entry, say)),
        _overdue(entry, health, "p.fail", say),
        tag("p.fail", say("The last attempt to update this sequence failed.")) if entry.sequence.problem else None,
    )


def sequence_page(
    entry: Entry, host: Entry | None, issued: list[Issued], scored: list[Scored], health: Health, say: Language
) -> str:
    """`host` is the sequence that this one was merged into."""
    sequence, latest = entry.sequence, entry.latest
    shock, parts = sequence.mainshock, list[object]()
    if sequence.status == "active":
        parts += [_overdue(entry, health, "p.warnings.overdue", say), _stale(health, say)]
    else:
        parts.append(tag("p.warnings", tag("strong", _status(entry, say)), " ", _explanation(entry, host, say)))
    if sequence.problem:
        failed = tag("strong", say("The last attempt to update this sequence failed."))
        parts.append(tag("aside.warnings", failed, _technical([sequence.problem], say)))
    if sequence.status == "active":
        parts += _latest(entry, latest, say) if latest else [tag("p", _issue_times(entry, say))]
    if len(issued) > 1:
        parts.append(section(say("How the chances have changed"), _changes(entry, issued, say)))
    if issued:
        parts += [section(say("Track record"), *_track_record(issued, scored, say)), _history(issued, say)]
    place = say.position(shock.longitude, shock.latitude)
    largest = f"M{say.size(shock.magnitude)}" if sequence.swarm else None
    subtitle = " · ".join(filter(None, (largest, _when(entry, say), place, shock.event_id)))
    return _page(entry.title(say), subtitle, *parts, root="../../", say=say)


def _explanation(entry: Entry, host: Entry | None, say: Language) -> Html:
    if host is not None:
        link = tag("a", host.title(say), href=f"../{host.sequence.id}/index.html")
        return join(*say.parts("Its forecasts are now part of another sequence: {link}.", link=link))
    if entry.sequence.status == "ended":
        return join(say("No more forecasts are issued for this sequence."))
    if entry.sequence.mainshock.deleted:
        return join(say("The feed no longer lists this earthquake, so its forecasts do not apply."))
    return join(say("This earthquake is now too small or too far away to be followed, so its forecasts do not apply."))


def _latest(entry: Entry, latest: Issued, say: Language) -> list[object]:
    folder, windows = _folder(latest), latest.record["windows"]
    head = [say("Magnitude or above"), *(say.next(parse_time(each["end"]) - latest.issued_at) for each in windows)]
    shown = words.distinct(row["magnitude"] for row in windows[0]["chances"])
    rows = [
        [say.magnitude(row[0]["magnitude"]), *(_chance(cell, say) for cell in row)]
        for row in zip(*(each["chances"] for each in windows), strict=True)
        if row[0]["magnitude"] in shown
    ]
    soundness = soundness_of(latest)
    report = tag("a", tag("strong", say("Read the full report")), href=f"{folder}/report.html")
    return [
        tag(f"p.alarm.{soundness.verdict}", tag("strong", alarm)) if (alarm := soundness.sentence(say)) else None,
        tag(
            "div.lead",
            tag("p.headline", *headline(latest, say, partial(tag, "strong"))),
            tag("p", _issue_times(entry, say)),
        ),
        _warnings(latest.record["warnings"], say, soundness.verdict),
        section(
            say("Chance of one or more earthquakes"),
            table(head, rows),
            tag("figure", tag("img", src=f"{folder}/map.png", alt=say("Map of the expected earthquakes"))),
            tag("p", report, " · ", tag("a", "latest.json", href="latest.json")),
        ),
    ]


def _changes(entry: Entry, issued: list[Issued], say: Language) -> Html:
    """The headline's magnitude and the whole ones on either side of it."""
    middle, lines = main_row(issued[-1])["magnitude"], {}
    for size in (middle - 1, middle, middle + 1):
        rows = ((each, _row(each, size)) for each in issued)
        if points := [(each.issued_at, row["probability"]) for each, row in rows if row]:
            lines[f"M{say.magnitude(size)}+"] = points
    caption = say("Each forecast's chance of one or more earthquakes, by the time of its issue.")
    period = say.next(main_end(issued[-1]) - issued[-1].issued_at)
    chart = chances_chart(lines, entry.sequence.mainshock.time, caption, say)
    return tag("figure", chart, tag("figcaption", tag("strong", period), " · ", caption))


def _track_record(issued: list[Issued], scored: list[Scored], say: Language) -> list[object]:
    if not scored:
        return [tag("p", say("No forecast's window has passed yet."))]
    by_time, rows = {each.issued_at: each for each in issued}, []
    for start, end, outcome in reversed(scored):
        expected = say.digits(f"{outcome['median']:,}"), say.digits(f"{outcome['low_95']:,}–{outcome['high_95']:,}")
        largest = "" if outcome["largest"] is None else f"M{say.size(outcome['largest'])}"
        observed = say.digits(f"{outcome['observed']:,}") + (" ✓" if outcome["covered_95"] else " ✗")
        counted = f"{say.next(end - start)}, M{say.magnitude(by_time[start].record['mc'])}+"
        rows.append(
            [
                join(
                    say.short_moment(start),
                    tag("small", say.sentences(soundness_of(by_time[start]).label(say), counted)),
                ),
                join(expected[0], tag("small", expected[1])),
                tag("span" if outcome["covered_95"] else "span.fail", observed),
                largest,
            ]
        )
    counts = {"held": sum(each.outcome["covered_95"] for each in scored), "all": len(scored)}
    return [
        tag("p", say("The number of earthquakes lay within the 95% range in {held} of {all} windows.", **counts)),
        tag("p.note", say("The windows overlap, so they tend to pass or fail together.")),
        _folded([say("Issued"), say("Expected, and 95% range"), say("Observed"), say("Largest")], rows, say),
    ]


def _history(issued: list[Issued], say: Language) -> Html:
    reasons = {
        "first": say("First forecast"),
        "schedule": say("Scheduled"),
        "aftershock": say("Large aftershock"),
        "revision": say("Revised data"),
        "review": say("Revised data"),
    }
    rows = [
        [
            join(
                tag("a", say.short_moment(each.issued_at), href=f"{_folder(each)}/report.html"),
                tag("small", say.sentences(soundness_of(each).label(say), reasons[each.record["reason"]])),
                tag("small", say("Read with care")) if _has_notices(each) else None,
            ),
            join(_chance(row := main_row(each), say), tag("small", f"M{say.magnitude(row['magnitude'])}+")),
            tag("a", "CSV", href=f"{_folder(each)}/{EVENTS}"),
        ]
        for each in reversed(issued)
    ]
    head = [say("Issued"), say.next(main_end(issued[-1]) - issued[-1].issued_at), say("Events known then")]
    return section(say("Every forecast"), _folded(head, rows, say))


def _folded(head: list[str], rows: list[list[Any]], say: Language) -> Html:
    """The first ten rows, and the rest on request."""
    rest = tag("details", tag("summary", say("Show the earlier ones")), table(head, rows[10:])) if rows[10:] else None
    return join(table(head, rows[:10]), rest)


def _has_notices(issued: Issued) -> bool:
    return bool(notices(issued.record["warnings"], verdict=issued.record["soundness"]))


def _warnings(warnings: Sequence[str], say: Language, verdict: str = "sound") -> Html:
    public = warning_box([notice.text for notice in notices(warnings, say, verdict)], say)
    return join(public, _technical(warnings, say) if warnings else None)


def _technical(texts: Sequence[str], say: Language) -> Html:
    inside = tag("div.technical", bullets(texts), lang="en", dir="ltr")
    return tag("details", tag("summary", for_the_seismologist(say)), inside)


def _row(issued: Issued, size: float) -> dict[str, Any] | None:
    """The main window's row that reads as this size."""
    rows = main_window(issued)["chances"]
    return next((row for row in rows if words.magnitude(row["magnitude"]) == words.magnitude(size)), None)


def _chance(row: dict[str, Any], say: Language) -> str:
    return "?" if row["text"] == "unknown" else say.digits(row["text"])


def _folder(issued: Issued) -> str:
    return issued.path.rpartition("/")[2]


def _address(entry: Entry) -> str:
    return f"sequences/{entry.sequence.id}/index.html"


def _when(entry: Entry, say: Language) -> str:
    return say.moment(entry.sequence.mainshock.time)


def _status(entry: Entry, say: Language) -> str:
    return {"merged": say("Merged."), "withdrawn": say("Withdrawn."), "ended": say("Ended.")}[entry.sequence.status]


def _issue_times(entry: Entry, say: Language) -> str:
    """It tells a reader without scripts when to distrust the page."""
    if entry.latest is None:
        return say("The first forecast is due ten minutes after the earthquake.")
    coming = entry.latest.record["next_forecast_at"]
    return say.sentences(
        say("Issued {time}.", time=say.moment(entry.latest.issued_at)),
        coming
        and say("The next is due {time}; after that, this one is out of date.", time=say.moment(parse_time(coming))),
    )


def _overdue(entry: Entry, health: Health, element: str, say: Language) -> Html:
    notice = say("This forecast is out of date.") if entry.latest else say("The first forecast is late.")
    return _from(entry.current_until, health.now, element, tag("strong", notice))


def _from(time: pd.Timestamp, now: pd.Timestamp, element: str, content: Html) -> Html:
    """A notice that appears at a time, by the watcher's clock or else by the reader's."""
    hidden = None if now > time else "hidden"
    return tag(element, content, role="status", hidden=hidden, **{"data-after": round(time.timestamp() * 1000)})


def _stale(health: Health, say: Language) -> Html | None:
    if health.problem is None:
        return None
    notice = say("The feed of earthquakes is stale. No forecast is issued until it is back.")
    meaning = say("The chances shown take no account of newer earthquakes, so the true ones may be higher.")
    return tag("aside.warnings", tag("strong", notice), tag("p", meaning), _technical([health.problem], say))


def _page(title: str, subtitle: str, *body: object, root: str, say: Language) -> str:
    head = (
        tag("meta", content=300, **{"http-equiv": "refresh"}),
        tag("link", rel="alternate", type="application/atom+xml", href=f"{root}feed.xml"),
        tag("style", Html((FOLDER / "site/site.css").read_text(encoding="utf-8"))),
    )
    home = tag("nav", tag("a", "← ", say("Aftershock forecasts"), href=f"{root}index.html")) if root else None
    links = join(tag("a", "Atom", href=f"{root}feed.xml"), " · ", tag("a", "index.json", href=f"{root}index.json"))
    print_ = say.sentences(
        say("These forecasts are issued automatically. They give chances, and cannot predict any one earthquake."),
        say("Made with etas-jax {version}.", version=__version__),
        say("Towns are from GeoNames (CC BY 4.0), and coasts from GSHHG."),
        say.small_print(),
    )
    header = tag("header", home, tag("h1", title), tag("p.subtitle", subtitle))
    footer = tag("footer", tag("p", links), tag("p", print_))
    return document(title, _POLICY, head, header, tag("main", *body), footer, tag("script", Html(_SCRIPT)), say=say)
