"""The public signatures and flags are a promise."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import etas_jax as ej
from etas_jax import fern
from etas_jax._cli import build_parser
from etas_jax._model.choices import Choices
from etas_jax._model.presets import PRESETS

PINNED = Path(__file__).with_name("public_surface.txt")


def arguments(name, function):
    """A line for each argument, so that adding one adds a line and changes none."""
    yield f"{name}()"
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else position
        if argument.name not in ("self", "cls"):
            default = argument.default.__name__ if inspect.isfunction(argument.default) else argument.default
            yield f"{name}({argument.replace(annotation=argument.empty, default=default)}) {place}"


def members(name, kind):
    yield name
    if kind in (ej.ETAS, ej.Grid, ej.AdaptiveMH, fern.FERN):
        yield from arguments(name, kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {
        *(name for base in kind.__mro__ if base.__module__.startswith("etas_jax") for name in vars(base)),
        *fields,
    }:
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            method = inspect.isfunction(value) or inspect.ismethod(value)
            yield from arguments(f"{name}.{member}", value) if method else [f"{name}.{member}"]


def surface():
    for prefix, module in (("", ej), ("fern.", fern)):
        for name in module.__all__:
            value = getattr(module, name)
            yield from (members if inspect.isclass(value) else arguments)(prefix + name, value)
    yield from (f"ETAS option {field.name}" for field in dataclasses.fields(Choices))
    yield from (f"ETAS preset {name}" for name in PRESETS)
    yield from flags("etas-jax", build_parser())


def flags(name, parser):
    for commands in (action for action in parser._actions if isinstance(action, argparse._SubParsersAction)):
        for command, own in commands.choices.items():
            for action in own._actions:
                yield from (
                    f"{name} {command} {flag} nargs={action.nargs}" for flag in action.option_strings or [action.dest]
                )
            yield from flags(f"{name} {command}", own)


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set(PINNED.read_text().splitlines()), set(surface())
    assert not pinned - found, "these were promised"
    assert not found - pinned, "these are new: make them private, or pin them with python -m tests.test_surface"


def test_the_api_page_names_everything_public():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text()
    assert [name for name in ej.__all__ if f"`{name}" not in page] == []


def test_everything_public_has_a_docstring():
    named = {name: getattr(ej, name) for name in ej.__all__}
    for kind in (ej.ETAS, ej.Fit, ej.Forecast):  # A class's own docstring describes its fields.
        own = set(vars(kind)) - {field.name for field in dataclasses.fields(kind)}
        named |= {f"{kind.__name__}.{name}": getattr(kind, name) for name in own if not name.startswith("_")}
    assert [name for name, value in named.items() if not value.__doc__] == []


if __name__ == "__main__":
    earlier = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*earlier, *surface()})) + "\n")
