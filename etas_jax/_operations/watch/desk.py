"""The analyst's view of a site, and the checks of a decision. It reads files, and never the watcher's database."""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from etas_jax._base.errors import InputError, check_number, nearest
from etas_jax._data.fault import read_rupture
from etas_jax._data.magnitudes import length_km
from etas_jax._model.ruptures import as_fault, serves
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.decisions import RUPTURES, Decision, add_to, decide, logged, pending
from etas_jax._operations.watch.overrides import region_of
from etas_jax._operations.watch.state import PRIVATE, Decisions
from etas_jax._report.language import checked_code
from etas_jax._report.templating import UNWRITABLE

_ORDER = ("held", "published", "unpublished", "withdrawn", "merged", "ended")
_LARGEST_MAGNITUDE = 9.9


class Desk:
    def __init__(self, site: Path) -> None:
        try:
            os.listdir(site / PRIVATE)
            self.entries = {each["id"]: each for each in json.loads((site / "index.json").read_bytes())["sequences"]}
            self.site, self.decisions = site.absolute(), logged(site)
        except PermissionError:
            raise InputError(f"Only the watcher's user can review {site}: put sudo -u USER before this.") from None
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(f"{site} is no watcher's folder: give the --out of one that has run a cycle.") from None

    def dossier(self, name: str) -> "Dossier":
        if name not in self.entries:
            remedy = nearest(name, self.entries) if self.entries else "it has none yet."
            raise InputError(f"{self.site} has no sequence {name!r}: {remedy}")
        return Dossier(self.site, self.entries[name], self.decisions.get(name, []))

    def rows(self) -> list[dict[str, Any]]:
        """What waits comes first, and within each status the newest earthquake."""
        return sorted(
            (self.dossier(name).row() for name in reversed(self.entries)), key=lambda r: _ORDER.index(r["status"])
        )


@dataclass(frozen=True)
class Dossier:
    """One sequence: its `entry` in index.json, and its decisions. Each check gives the values of a new one."""

    site: Path
    entry: dict[str, Any]
    decisions: list[Decision]

    @property
    def pending(self) -> list[Decision]:
        return pending(self.decisions, Decisions(**self.entry.get("review", {})))

    @property
    def standing(self) -> Decisions:
        """As it will be once the watcher has caught up."""
        return reduce(lambda now, each: each.after(now), self.pending, Decisions(**self.entry.get("review", {})))

    @property
    def waiting(self) -> list[Path]:
        """The folders that nobody has decided on, oldest first."""
        decided = max((each.values.get("forecast", "") for each in self.decisions), default="")
        held = archive.withheld(self.site, archive.HELD, self.entry["id"])
        standing = self.standing
        valid = (each for each in held if not standing.outdates(each.issued_at, each.record.get("overrides", {})))
        return [self.site / each.path for each in valid if Path(each.path).name > decided and not standing.retracted]

    def row(self) -> dict[str, Any]:
        entry, standing, undone = self.entry, self.standing, self.pending
        waiting = [*filter(None, map(_described, self.waiting))]
        public = _described(self.site / entry["forecasts"][-1]["path"]) if entry["forecasts"] else None
        active = "held" if waiting else "published" if public else "unpublished"
        return {
            "sequence": entry["id"],
            "status": active if entry["status"] == "active" else entry["status"],
            **{key: entry[key] for key in ("mainshock", "place", "problem")},
            "report": (waiting[-1] if waiting else public or {}).get("report"),
            "waiting": waiting,
            "public": public,
            "overrides": standing.overrides,
            "notes": standing.notes,
            "decisions": [each._asdict() | {"pending": each in undone} for each in self.decisions],
        }

    def verdict(self, action: str, forecast: str) -> dict[str, Any]:
        """It names the forecast, so that one that comes meanwhile is not approved unseen."""
        name, waiting = self.entry["id"], [folder.name for folder in self.waiting]
        if not waiting:
            remedy = "to take down what is public, retract it" if action == "reject" else "list shows those that do"
            raise InputError(f"No forecast of {name} waits for review: {remedy}.")
        if forecast and forecast not in waiting:
            raise InputError(f"{name}/{forecast} does not wait for review: choose from {', '.join(waiting)}.")
        return {"forecast": forecast or waiting[-1]}

    def retraction(self, action: str, *, false: bool = False) -> dict[str, Any]:
        """One that is retracted already can still be called false."""
        if false and self.entry["mainshock"] not in self.standing.false_events:
            return {"false": self.entry["mainshock"]}
        if self.standing.retracted == (action == "retract"):
            state = "is retracted already" if action == "retract" else "was not retracted"
            raise InputError(f"{self.entry['id']} {state}, so there is nothing to {action}.")
        return {}

    def note(self, text: str, language: str | None) -> dict[str, Any]:
        code, words = "" if language is None else checked_code(language), " ".join(text.split())
        if UNWRITABLE.search(words):
            raise InputError("The note holds a control character or is not in UTF-8: give plain text.")
        if not words and code not in (notes := self.standing.notes):
            remedy = f"give --language {next(iter(notes))}" if notes and not code else "give its text to add one"
            raise InputError(f"{self.entry['id']} has no such note to remove: {remedy}.")
        return {"notes": {code: words or None}}

    def overrides(self, given: dict[str, Any], reset: list[str]) -> dict[str, Any]:
        """`given` has a `Region` and the path of a rupture. What can only fail is refused now."""
        name, shock, standing = self.entry["id"], self.entry["mainshock"], self.standing
        if not given and not reset:
            raise InputError("Nothing to set: give --box, --region, --mc, --rupture, --magnitude, --behind or --reset.")
        for key in reset:
            if key in given or key not in standing.overrides:
                raise InputError(f"{key} is {'also given' if key in given else 'not set'}: leave it out of --reset.")
        # A magnitude decides whether an earthquake heads a sequence at all.
        if self.entry["status"] != "active" and not (
            self.pending or standing.retracted or "magnitude" in (*given, *reset)
        ):
            remedy = f"set {host} instead" if (host := self.entry["merged_into"]) else "no forecast would follow"
            raise InputError(f"{name} is {self.entry['status']}: {remedy}.")
        changes = given | dict.fromkeys(reset)
        for key in given.keys() & {"mc", "magnitude"}:
            if check_number(f"--{key}", given[key], above=-3) > _LARGEST_MAGNITUDE:
                raise InputError(f"--{key} is {given[key]:g}: give a magnitude, like 6.4.")
        if "region" in given:
            changes["region"] = json.loads(json.dumps(given["region"].__geo_interface__))
        wanted = {key: value for key, value in (standing.overrides | changes).items() if value is not None}
        shock = shock | {"magnitude": wanted.get("magnitude", shock["magnitude"])}
        if "mc" in given and given["mc"] > shock["magnitude"]:
            raise InputError(
                f"--mc is {given['mc']:g}, above the mainshock's {shock['magnitude']:g}: give a lower one."
            )
        place = shock["longitude"], shock["latitude"]
        if "region" in given and (region := region_of(wanted)) and not region.contains([place[0]], [place[1]])[0]:
            where = "longitude {:g} and latitude {:g}".format(*place)
            raise InputError(f"That region leaves out the mainshock, at {where}: give one that holds it.")
        if "region" in given and given["region"].area_km2 < (length := float(length_km(shock["magnitude"]))) ** 2 / 10:
            size = f"{given['region'].area_km2:,.0f} km², and such an earthquake ruptures about {length:,.0f} km"
            raise InputError(f"That region covers only {size}: give one that holds the aftershocks.")
        if "rupture" in given:
            changes["rupture"] = self._kept(Path(given["rupture"]), shock)
        event = {"event": self.entry["mainshock"]} if "magnitude" in given else {}
        return {"overrides": changes, **event}

    def _kept(self, path: Path, shock: dict[str, Any]) -> str:
        """The name of the watcher's own copy of a rupture."""
        if not (fault := as_fault(read_rupture(path))).segments:
            raise InputError(f"{path} holds only a point: give a rupture with lines or planes.")
        if not serves(fault, shock):
            raise InputError(f"{path} lies far from this mainshock: give its own, in (longitude, latitude) pairs.")
        content = path.read_bytes()
        name = f"rupture-{hashlib.sha256(content).hexdigest()[:8]}{'.fsp' if path.suffix == '.fsp' else '.json'}"
        if not (copy := self.site / RUPTURES / name).is_file() or copy.read_bytes() != content:
            copy.unlink(missing_ok=True)
            add_to(self.site, RUPTURES / name, content)
        return name

    def decide(self, action: str, values: dict[str, Any]) -> Decision:
        return decide(self.site, action, self.entry["id"], **values)


def _described(folder: Path) -> dict[str, Any] | None:
    if (record := archive.read_record(folder)) is None:
        return None
    window = record["windows"][record["headline"][0]]
    row = window["chances"][record["headline"][1]]
    return {
        "forecast": folder.name,
        **{key: record[key] for key in ("issued_at", "reason", "soundness", "warnings")},
        "magnitude": row["magnitude"],
        "probability": row["probability"],
        "chance": row["text"],
        "until": window["end"],
        "report": str(folder / "report.html"),
    }
