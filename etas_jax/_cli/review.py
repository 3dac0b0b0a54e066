"""`etas-jax review`."""

import argparse
import json
from pathlib import Path
from typing import Any

from etas_jax._base.errors import InputError
from etas_jax._cli import modelling

HELP = "List a watcher's forecasts, and approve, reject, retract, annotate or correct them."

_OVERRIDES = ("region", "mc", "rupture", "magnitude", "behind")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the watcher's folder")
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        action = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        if name != "list":
            one = ", or ID/TIME for one of its forecasts" * (name in ("approve", "reject"))
            action.add_argument("sequence", metavar="ID", help=f"a sequence, as list shows it{one}")
            action.add_argument("--reason", metavar="TEXT", help="why, for the log and not for the public")
        return action

    add("list", "Show what waits for review or is public.").add_argument("--json", action="store_true", help="as JSON")
    add("approve", "Publish the forecast that waits.")
    add("reject", "Publish none of the forecasts that wait.")
    false = "its mainshock never happened: leave it out of every other forecast too"
    add("retract", "Withdraw a sequence and all its forecasts.").add_argument(
        "--false", action="store_true", help=false
    )
    add("restore", "Follow a retracted sequence again, from a new forecast.")
    note = add("note", "Show the public a note with a sequence's forecasts.")
    note.add_argument("text", metavar="TEXT", help="plain text; an empty one removes the note")
    note.add_argument("--language", metavar="CODE", help="for this language's pages (default: any that has none)")
    change = add("set", "Correct one sequence, and forecast it again.")
    modelling.add_region_options(change)
    change.add_argument("--mc", type=float, metavar="M", help="the smallest magnitude that is fitted and forecast")
    change.add_argument("--rupture", metavar="FILE", help="lines in GeoJSON, ShakeMap's rupture.json, or an .fsp file")
    change.add_argument("--magnitude", type=float, metavar="M", help="the mainshock's, in place of the feed's")
    change.add_argument("--behind", action="store_true", help="the catalogue lacks many of the latest events")
    back = f"go back to the watcher's own choice of {', '.join(_OVERRIDES)}"
    change.add_argument("--reset", nargs="+", action="extend", choices=_OVERRIDES, metavar="NAME", help=back)


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._operations.watch.desk import Desk

    desk = Desk(Path(arguments.site).expanduser())
    if arguments.action == "list":
        rows = desk.rows()
        print(json.dumps(rows, indent=1) if arguments.json else "\n\n".join(map(_told, rows)) or "No sequence yet.")
        return
    name, _, forecast = arguments.sequence.rstrip("/").partition("/")
    if forecast and arguments.action not in ("approve", "reject"):
        raise InputError(f"{arguments.action} is for a whole sequence: give {name} alone.")
    dossier = desk.dossier(name)
    match arguments.action:
        case "approve" | "reject":
            values = dossier.verdict(arguments.action, forecast)
        case "retract" | "restore":
            values = dossier.retraction(arguments.action, false=getattr(arguments, "false", False))
        case "note":
            values = dossier.note(arguments.text, arguments.language)
        case _:
            given = {key: getattr(arguments, key) for key in _OVERRIDES} | {"region": modelling.region_from(arguments)}
            given = {key: value for key, value in given.items() if value is not None and value is not False}
            values = dossier.overrides(given, arguments.reset or [])
    decision = dossier.decide(arguments.action, values | ({"reason": arguments.reason} if arguments.reason else {}))
    about = "/".join(filter(None, (name, values.get("forecast"))))
    print(f"Logged: {arguments.action} {about}, by {decision.user}. The watcher carries it out in its next cycle.")
    if arguments.action == "retract" and not arguments.false:
        print("Other earthquakes in its zone now get forecasts of their own, which still count this one.")
        print(f"If it never happened, take it out of them: retract {name} --false")


def _told(row: dict[str, Any]) -> str:
    from etas_jax._catalog.text import printable

    def forecast(label: str, each: dict[str, Any]) -> list[str]:
        chance = f"{each['chance']} for M{each['magnitude']:g}+ until {each['until']}"
        lines = [f"{label} {each['forecast']} ({each['reason']}, {each['soundness']}): {chance}", f"  {each['report']}"]
        return lines + [f"  warning: {text}" for text in each["warnings"]]

    lines = [line for each in reversed(row["waiting"]) for line in forecast("waiting", each)]
    lines += (
        forecast("public" if row["status"] in ("held", "published") else "archived", row["public"])
        if row["public"]
        else []
    )
    lines += [f"failed: {row['problem']}"] * bool(row["problem"])
    told = (key if key in ("region", "behind") else f"{key} {value}" for key, value in row["overrides"].items())
    lines += [f"set: {', '.join(told)}"] * bool(row["overrides"])
    lines += [f"note{code and f' ({code})'}: {text}" for code, text in row["notes"].items()]
    for each in row["decisions"][-3:]:
        lines.append(f"{each['time']} {each['action']} by {each['user']}" + ", not yet carried out" * each["pending"])
    heading = f"{row['sequence']}  {row['status']}  M{row['mainshock']['magnitude']:.1f}, {row['place']}"
    return "\n  ".join(map(printable, (heading, *lines)))
