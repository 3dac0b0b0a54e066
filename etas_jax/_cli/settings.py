"""The watcher's settings file, in TOML: its flags by name, and the tables `review`, `alerts` and `agency`."""

import argparse
import datetime
import os
import re
import tomllib
from itertools import product
from pathlib import Path
from typing import Any

from etas_jax._base.errors import InputError, check_choice, keyed

TABLES = {
    "review": ("hold", "release_after"),
    "alerts": ("command", "apprise"),
    "agency": ("name", "logo", "contact", "url", "homepage", "advice", "templates"),
}
_FILES = ("out", "region", "rupture", "background", "population", "places")
_NAMES_OR_FILES = ("source", "feed", "language", "equation")
# A flag on one side also sets aside what the file has on the other.
_RIVALS = (({"box"}, {"region"}), ({"workers"}, {"scheduler"}), ({"replay"}, {"once", "at"}))


def with_settings(given: argparse.Namespace, parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The flags that are not None, over the file `given.config`, over `parser`'s defaults. Each table is a dict."""
    actions = {action.dest: action for action in parser._actions if action.dest not in ("help", "config")}
    flags = {name: value for name, value in vars(given).items() if value is not None}
    found = {} if given.config is None else _read(Path(given.config).expanduser(), actions)
    for one, other in (pair for rivals in _RIVALS for pair in (rivals, rivals[::-1])):
        if one & flags.keys():
            found = {name: value for name, value in found.items() if name not in other}
        elif one & found.keys() and other & found.keys() and not other & flags.keys():
            both = " and ".join(sorted((one | other) & found.keys()))
            raise InputError(f"{given.config} has both {both}: keep one.")
    tables: dict[str, Any] = {name: {} for name in TABLES}
    return argparse.Namespace(**vars(parser.parse_args([])) | tables | found | flags)


def _read(path: Path, actions: dict[str, argparse.Action]) -> dict[str, Any]:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the settings {path} ({error.strerror}): check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} is not in UTF-8: save it so.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and a backslash single ones."
        ) from None
    found = {}
    for key, table in product(document, TABLES):
        if key.replace("-", "_") in TABLES[table]:
            raise InputError(f"In {path}, {key} stands alone: move it under the line [{table}].")
    for name, value in keyed(document, [*actions, *TABLES], str(path)).items():
        if name not in TABLES:
            found[name] = _value(actions[name], value, path)
        elif not isinstance(value, dict):
            raise InputError(f"In {path}, {name} is not a table: write its keys under the line [{name}].")
        elif strays := [key for key in value if key.replace("-", "_") in actions]:
            raise InputError(f"In {path}, {strays[0]} lies under [{name}]: move it above the first table.")
        else:
            found[name] = value
    return {name: value for name, value in found.items() if value is not False}


def _value(action: argparse.Action, value: Any, path: Path) -> Any:
    """As argparse would give it."""
    name = action.dest

    def refusal(remedy: str) -> InputError:
        shown = "" if name in ("source", "scheduler") else f" is {value!r}"  # An address may hold a password.
        return InputError(f"In {path}, {name}{shown}: give {remedy}.")

    def one(item: Any) -> Any:
        if action.type in (int, float):
            if isinstance(item, bool) or not isinstance(item, int if action.type is int else int | float):
                raise refusal(f"{'a whole' if action.type is int else 'a'} number, without quotes")
            return item if action.type is int else float(item)
        if not isinstance(item := item.isoformat() if isinstance(item, datetime.date) else item, str):
            raise refusal("text in quotes" + ', with a unit, like "5min"' * (action.metavar == "D"))
        if action.choices is not None:
            check_choice(f"{name} in {path},", item, list(action.choices))
        return _located(name, item, path.parent)

    if action.nargs == 0:
        if not isinstance(value, bool):
            raise refusal("true or false")
        return value
    if isinstance(action.nargs, int):
        if not isinstance(value, list) or len(value) != action.nargs:
            raise refusal(f"a list of {', '.join(action.metavar or ())}")
        return [*map(one, value)]
    if isinstance(value, dict) and name in ("prior", "option"):
        value = [f"{key}={each}" for key, each in value.items()]
    if action.nargs == "+" or name in ("columns", "keep") or (name == "language" and isinstance(value, list)):
        return [*map(one, value if isinstance(value, list) else [value])]
    return one(value)


def _located(name: str, text: str, folder: Path) -> str:
    """A file is found from the settings' own folder, since a service or cron starts elsewhere."""
    from etas_jax._catalog.service import SERVICES
    from etas_jax._data.feed import LIVE, REVISED, USGS
    from etas_jax._report.language import shipped

    path = str(folder / os.path.expanduser(text))
    if name not in _NAMES_OR_FILES:
        return path if name in _FILES else text
    if name == "source":
        return text if "://" in text or text.lower() in ("demo", *SERVICES) else path
    plain = text in (LIVE, REVISED, USGS, *shipped())
    return path if not plain and os.path.exists(re.sub(r":\w+$", "", path)) else text
