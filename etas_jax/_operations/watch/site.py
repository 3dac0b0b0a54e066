"""Keeping the static site in step with the state, and showing it on localhost."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import pandas as pd

from etas_jax import __version__
from etas_jax._base.clock import iso
from etas_jax._base.errors import InputError
from etas_jax._data.region import Region
from etas_jax._operations.tasks import digest
from etas_jax._operations.watch import pages
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.archive import track_record
from etas_jax._operations.watch.atom import write_feeds
from etas_jax._operations.watch.entries import Entry, Health, entries_of
from etas_jax._operations.watch.state import Issued, State
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.notices import described, with_alarm
from etas_jax._report.templating import SHIPPED, Templates

INDEX_FORMAT = 1


@dataclass(frozen=True)
class Site:
    """`source` names the feed, which counts as stale after `stale_after` with no good poll."""

    source: str
    region: Region | None = None
    say: Language = ENGLISH
    stale_after: pd.Timedelta = pd.Timedelta(hours=1)
    other_languages: tuple[Language, ...] = ()
    agency: Agency = field(default_factory=Agency)
    templates: Templates = SHIPPED
    replay: bool = False

    def publish(self, state: State) -> None:
        """Write whatever has changed. A page is written before any page that links to it."""
        now = state.time("clock")
        assert now is not None
        health = Health(self.source, now, state.time("last_good_poll"), state.fact("feed_problem"), self.stale_after)
        health = health._replace(warnings=tuple(map(state.public, json.loads(state.fact("feed_warnings", "[]")))))
        entries = entries_of(state, self.say)
        query = "SELECT sequence, count(*), group_concat(outcome) FROM windows GROUP BY sequence"
        progress = {name: digest(rest) for name, *rest in state.run(query)}
        for name, entry in entries.items():
            sequence, home = entry.sequence, state.folder / "sequences" / name
            host = entries.get(sequence.merged_into or "")
            shown = replace(sequence, page=None, attempts=0)
            stale = (health.problem, entry.is_overdue(now)) if sequence.status == "active" else None
            page = digest(shown, host and host.sequence.mainshock, progress.get(name), stale, self._style)
            if page == sequence.page and (home / "index.html").exists():
                continue
            latest = entry.latest if sequence.status == "active" else None
            if latest and (content := _whole_json(state.folder / latest.path / "forecast.json")):
                state.put(home / "latest.json", _with_notices(content, latest))
            else:
                (home / "latest.json").unlink(missing_ok=True)
            text = pages.sequence_page(entry, host, state.forecasts(name), track_record(state, name), health, self.say)
            state.put(home / "index.html", text.encode())
            state.change(name, page=page)
        state.put(state.folder / "index.json", _index(state, list(entries.values()), health, self.say))
        write_feeds(state, {self.say: entries}, self.agency, replay=self.replay)
        front = pages.front_page(list(entries.values()), self.region, health, self.say)
        state.put(state.folder / "index.html", front.encode())

    @cached_property
    def _style(self) -> str:
        return digest(__version__, self.source, self.say.code, self.say.zone, self.say.messages)


def _index(state: State, entries: list[Entry], health: Health, say: Language) -> bytes:
    outcomes: dict[tuple[str, int], list[dict[str, Any]]] = {}
    scored = "SELECT sequence, issued_at, outcome FROM windows WHERE outcome IS NOT NULL ORDER BY 1, 2, ends_at"
    for name, at, outcome in state.run(scored):
        outcomes.setdefault((name, at), []).append(json.loads(outcome))
    forecasts: dict[str, list[dict[str, Any]]] = {entry.sequence.id: [] for entry in entries}
    keys = ("issued_at", "reason", "soundness")
    fields = ", ".join(f"json_extract(record, '$.{key}')" for key in keys)
    for name, at, path, *values in state.run(
        f"SELECT sequence, issued_at, path, {fields} FROM forecasts ORDER BY 1, 2"
    ):
        told = dict(zip(keys, values, strict=True)) | {"path": path, "outcomes": outcomes.get((name, at), [])}
        forecasts[name].append(told)
    sequences = []
    for entry in entries:
        sequence, place, latest = entry
        coming = latest.record["next_forecast_at"] if latest and sequence.status == "active" else None
        sequences.append(
            {
                "id": sequence.id,
                "status": sequence.status,
                "mainshock": sequence.mainshock.described(),
                "swarm": sequence.swarm,
                "kind": entry.kind,
                "place": place,
                "page": f"sequences/{sequence.id}/index.html",
                "merged_into": sequence.merged_into,
                "problem": sequence.problem,
                "review": asdict(sequence.decisions),
                "changes": [
                    {"at": iso(c.at), "status": c.status, "merged_into": c.merged_into}
                    for c in state.changes()
                    if c.sequence == sequence.id
                ],
                "next_forecast_at": coming,
                "public_warnings": described(latest.record["warnings"], say, latest.record["soundness"])
                if latest
                else [],
                "forecasts": forecasts[sequence.id],
            }
        )
    feed = {
        "source": health.source,
        "last_good_poll": health.last_good_poll and iso(health.last_good_poll),
        "stale": health.problem is not None,
        "problem": health.problem,
        "warnings": health.warnings,
        "public_warnings": described(health.warnings, say),
    }
    index = {"format": INDEX_FORMAT, "updated_at": iso(health.now), "feed": feed, "sequences": sequences}
    return json.dumps(index, allow_nan=False).encode() + b"\n"


def _with_notices(content: bytes, issued: Issued) -> bytes:
    """A forecast.json as it is, unless an earlier version wrote it without them."""
    document = json.loads(content)
    text, due = (
        document.get("injectableText", ""),
        with_alarm(issued.record["warnings"], verdict=issued.record["soundness"]),
    )
    if not (lacking := [notice.text for notice in due if notice.text not in text]):
        return content
    return json.dumps(document | {"injectableText": ENGLISH.sentences(*lacking, text)}).encode() + b"\n"


def _whole_json(path: Path) -> bytes | None:
    try:
        json.loads(content := path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return content


class _PublicFiles(SimpleHTTPRequestHandler):
    """Nothing hidden, nothing outside the folder and no listings."""

    def send_head(self) -> Any:
        try:
            inner = Path(os.path.realpath(self.translate_path(self.path))).relative_to(self.directory)
        except ValueError:
            return self.send_error(HTTPStatus.NOT_FOUND)
        if any(part.startswith(".") for part in inner.parts):
            return self.send_error(HTTPStatus.NOT_FOUND)
        # Pages can change twice within the one second that this header can tell apart.
        del self.headers["If-Modified-Since"]
        return super().send_head()

    def list_directory(self, path: Any) -> None:
        self.send_error(HTTPStatus.NOT_FOUND)

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")
        self.send_header("X-Content-Type-Options", "nosniff")
        super().end_headers()

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serving(folder: Path, port: int) -> Iterator[str]:
    """Show the site to this machine alone, and give its address. Port 0 takes any that is free."""
    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), partial(_PublicFiles, directory=os.path.realpath(folder)))
    except OSError as error:
        raise InputError(f"Cannot serve on port {port} ({error.strerror}): choose another.") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
