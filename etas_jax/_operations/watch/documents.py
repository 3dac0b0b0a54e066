"""The site's files for programs: index.json, health.json and each sequence's latest.json."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from etas_jax._base.clock import iso
from etas_jax._operations.watch.entries import Health
from etas_jax._operations.watch.outbox import backlog
from etas_jax._operations.watch.standing import Standing
from etas_jax._operations.watch.state import State, json_line
from etas_jax._operations.watch.view import View
from etas_jax._report.language import ENGLISH
from etas_jax._report.notices import described, with_alarm

INDEX_FORMAT = 1
HEALTH_FORMAT = 1


def index_json(state: State, standings: list[Standing], health: Health, view: View) -> bytes:
    say, agency = view.say, view.agency
    outcomes: dict[tuple[str, int], list[dict[str, Any]]] = {}
    scored = "SELECT sequence, issued_at, outcome FROM windows WHERE outcome IS NOT NULL ORDER BY 1, 2, ends_at"
    for name, at, outcome in state.run(scored):
        outcomes.setdefault((name, at), []).append(json.loads(outcome))
    forecasts: dict[str, list[dict[str, Any]]] = {each.sequence.id: [] for each in standings}
    keys = ("issued_at", "reason", "soundness", "published_at")
    fields = ", ".join(f"json_extract(record, '$.{key}')" for key in keys)
    for name, at, path, *values in state.run(
        f"SELECT sequence, issued_at, path, {fields} FROM forecasts ORDER BY 1, 2"
    ):
        told = dict(zip(keys, values, strict=True)) | {"path": path, "outcomes": outcomes.get((name, at), [])}
        forecasts[name].append(told | {"published_at": told["published_at"] or told["issued_at"]})
    sequences = []
    for standing in standings:
        entry, sequence, latest = standing.entry, standing.sequence, standing.latest
        last = latest if standing.is_active else entry.latest
        warnings = described(last.record["warnings"], say, last.record["soundness"]) if last else []
        remarks = zip(standing.remarks(ENGLISH), standing.remarks(say), strict=True)
        sequences.append(
            {
                "id": sequence.id,
                "status": sequence.status,
                "mainshock": sequence.mainshock.described(),
                "swarm": sequence.swarm,
                "kind": entry.kind,
                "place": entry.place,
                "page": f"sequences/{sequence.id}/index.html",
                "merged_into": sequence.merged_into,
                "problem": sequence.problem,
                "latest": latest and latest.path,
                "newer": standing.newer,
                "next_forecast_at": latest and latest.record["next_forecast_at"],
                "public_warnings": warnings + [ours._asdict() | {"text_local": local.text} for ours, local in remarks],
                "changes": [
                    {"at": iso(each.at), "status": each.status, "merged_into": each.merged_into}
                    for each in standing.changes
                ],
                "review": {**vars(sequence.decisions)},
                "forecasts": forecasts[sequence.id],
            }
        )
    identity = asdict(agency) | {"logo": agency.logo and agency.logo[0]}
    index = {"format": INDEX_FORMAT, "updated_at": iso(health.now), "replay": view.replay, "agency": identity}
    index["languages"] = [each.tag for each in view.languages]
    index["feed"] = _feed(health) | {"public_warnings": described(health.warnings, say)}
    return json_line(index | {"sequences": sequences})


def health_json(site: Path, standings: list[Standing], health: Health, replay: bool) -> bytes:
    failing = [each.sequence.id for each in standings if each.sequence.problem]
    overdue = [each.sequence.id for each in standings if each.is_overdue]
    held = [one.issued_at for each in standings for one in each.withheld if one.kind == "held"]
    stale = health.problem is not None or health.until is None or health.has_lapsed
    status = "stale" if stale else "failing" if failing else "overdue" if overdue else "ok"
    return json_line(
        {
            "format": HEALTH_FORMAT,
            "status": status,
            "ok": status == "ok",
            "written_at": iso(health.now),
            "valid_until": iso(health.now + health.stale_after if stale else health.until),
            "replay": replay,
            "feed": _feed(health),
            "sequences": {"active": sum(each.is_active for each in standings), "failing": failing, "overdue": overdue},
            "held": {"count": len(held), "since": iso(min(held)) if held else None},
            "alerts": backlog(site, health.now),
        }
    )


def latest_json(site: Path, standing: Standing) -> bytes | None:
    """The forecast.json that stands, with whatever it does not yet say of its warnings and from the analysts."""
    if (latest := standing.latest) is None:
        return None
    try:
        document = json.loads(content := (site / latest.path / "forecast.json").read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    text = document.get("injectableText", "")
    due = [*with_alarm(latest.record["warnings"], verdict=latest.record["soundness"]), *standing.remarks(ENGLISH)]
    if not (lacking := [notice.text for notice in due if notice.text not in text]):
        return content
    return json.dumps(document | {"injectableText": ENGLISH.sentences(*lacking, text)}).encode() + b"\n"


def _feed(health: Health) -> dict[str, Any]:
    return {
        "source": health.source,
        "last_good_poll": health.last_good_poll and iso(health.last_good_poll),
        "stale": health.problem is not None,
        "problem": health.problem,
        "warnings": health.warnings,
    }
