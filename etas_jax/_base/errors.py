"""The package's error and warning types, and the checks of plain arguments that raise them."""

import difflib
import math
import numbers
import warnings
from collections.abc import Collection
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class EtasWarning(UserWarning):
    """A result that needs care, explained in plain words."""


def warn(message: str) -> None:
    warnings.warn(message, EtasWarning, stacklevel=3)


def nearest(word: str, known: Collection[str]) -> str:
    """The end of an error about a name that is not known."""
    return f"the nearest is {difflib.get_close_matches(word, list(known), 1, 0)[0]}."


def keyed(table: dict[str, Any], known: Collection[str], where: str) -> dict[str, Any]:
    """With underscores in its keys, which may be written with hyphens."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (name := key.replace("-", "_")) not in known:
            spelled = [each.replace("_", "-") for each in known] if "-" in key else known
            raise InputError(f"{where} has the unknown key {key!r}: {nearest(key, spelled)}")
        if name in found:
            raise InputError(f"{where} has {name} twice: keep one.")
        found[name] = value
    return found


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}: choose from {', '.join(choices)}.")
    return value


def check_number(name: str, value: object, *, above: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}: give a finite number.")
    if float(value) <= above:
        raise InputError(f"{name} is {value}: give a number above {above:g}.")
    return float(value)


def check_integer(name: str, value: object, *, least: int = 1, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} is {value!r}: give a whole number.")
    if int(value) < least:
        raise InputError(f"{name} is {value}: give at least {least}.")
    if int(value) > most:
        raise InputError(f"{name} is {value:,}, past the limit of {most:,}: ask for fewer.")
    return int(value)
