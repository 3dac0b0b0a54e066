"""Pages from Jinja templates, in which every value is escaped unless it is `Markup`."""

import base64
import hashlib
import logging
import re
import traceback
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from etas_jax import __version__
from etas_jax._base.command import RUNNING
from etas_jax._base.errors import InputError
from etas_jax._report import words
from etas_jax._report.language import Language
from etas_jax._report.tables import cells, stacking
from etas_jax._report.template_checks import DEFAULT, check_templates

FOLDER = Path(__file__).with_name("templates")
# Neither HTML nor XML may hold these, and no escape stands for them. Surrogates are bytes that were not UTF-8.
UNWRITABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Templates:
    """The shipped ones, less those that an agency replaces. Its `own` are held as text, since workers share no disk.

    One of its own reaches the shipped one as `default/NAME`.
    """

    own: tuple[tuple[str, str], ...] = ()

    @classmethod
    def read(cls, folder: Path) -> "Templates":
        """They are checked now, since the first forecast may be months away."""
        if not folder.is_dir():
            raise InputError(f"{folder} is no folder: give one that holds changed copies of the files in {FOLDER}.")
        own = {}
        for name in jinja2.FileSystemLoader(folder, followlinks=True).list_templates():
            if name.endswith("~") or any(part.startswith(".") for part in name.split("/")):  # An editor's, or git's.
                continue
            try:
                own[name] = (folder / name).read_text(encoding="utf-8-sig")
            except (OSError, UnicodeError) as error:
                raise InputError(f"Cannot read {folder / name} ({error}): keep only UTF-8 templates there.") from None
        found = cls(tuple(own.items()))
        check_templates(_environment(found.own), own, jinja2.FileSystemLoader(FOLDER).list_templates(), folder)
        return found

    def render(self, name: str, say: Language, /, **values: Any) -> Markup:
        """If an agency's template fails, the shipped ones stand in, so that no forecast waits for it."""
        try:
            text = _environment(self.own).get_template(name).render(say=say, **values)
        except Exception as error:
            if not self.own:
                raise
            # If this fails too, the fault is not the agency's.
            page, frames = SHIPPED.render(name, say, **values), traceback.extract_tb(error.__traceback__)
            lines = [f", in {at.filename}, line {at.lineno}" for at in frames if at.filename in dict(self.own)]
            told = "Your templates failed to make %s (%s: %s%s), so the shipped ones did."
            logging.getLogger("etas_jax.watch").error(told, name, type(error).__name__, error, "".join(lines[-1:]))
            return page
        return Markup(UNWRITABLE.sub("\ufffd", text))

    def prepare(self, *names: str) -> None:
        """Compile them now, for a page that is wanted later."""
        for name in names:
            _environment(self.own).get_template(name)


SHIPPED = Templates()


def in_language(name: str, say: Language, first: Language) -> str:
    """A file's name on a site: report.html in its first language, and report.es.html in another."""
    stem, _, ending = name.rpartition(".")
    return name if say.code == first.code else f"{stem}.{say.tag}.{ending}"


def _allowed(script: str) -> Markup:
    """What lets this one script run under a content security policy."""
    return Markup(f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'")


@lru_cache(4)
def _environment(own: tuple[tuple[str, str], ...]) -> jinja2.Environment:
    shipped, texts = jinja2.FileSystemLoader(FOLDER), dict(own)
    # With its name as that of a file, which an error then tells.
    theirs = jinja2.FunctionLoader(lambda name: (texts[name], name, None) if name in texts else None)
    loader = jinja2.ChoiceLoader([jinja2.PrefixLoader({DEFAULT.rstrip("/"): shipped}), theirs, shipped])
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        extensions=["jinja2.ext.do"],
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.globals |= {
        "version": __version__,
        "words": words,
        # A style sheet or a script among the templates, as it stands.
        "asset": lambda name: Markup(loader.get_source(environment, name)[0]),
        "allowed": _allowed,
        "running_command": lambda: (command := RUNNING.get()) and command.without_folders(),
        "cells": cells,
        "stacking": stacking,
    }
    return environment
