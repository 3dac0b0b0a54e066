"""Pages from Jinja templates, in which every value is escaped unless it is `Markup`."""

import base64
import hashlib
import logging
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from etas_jax import __version__
from etas_jax._base.errors import InputError, nearest
from etas_jax._report.language import Language
from etas_jax._report.tables import cells, stacking

FOLDER = Path(__file__).with_name("templates")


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
        shipped, own = jinja2.FileSystemLoader(FOLDER).list_templates(), {}
        for name in jinja2.FileSystemLoader(folder).list_templates():
            if any(part.startswith(".") for part in name.split("/")):
                continue
            try:
                own[name] = (folder / name).read_text(encoding="utf-8-sig")
                _environment(()).compile(own[name])
            except jinja2.TemplateSyntaxError as error:
                raise InputError(f"{folder / name}, line {error.lineno}: {error.message} Mend that template.") from None
            except (OSError, UnicodeError) as error:
                raise InputError(f"Cannot read {folder / name} ({error}): keep only UTF-8 templates there.") from None
        for name in own:
            if name not in shipped and not any(name in text for text in own.values()):
                raise InputError(f"{folder / name} replaces no template, and none uses it: {nearest(name, shipped)}")
        return cls(tuple(own.items()))

    def render(self, name: str, say: Language, /, **values: Any) -> Markup:
        """If an agency's template fails, the shipped ones stand in, so that no forecast waits for it."""
        try:
            return Markup(_environment(self.own).get_template(name).render(say=say, **values))
        except Exception as error:
            if not self.own:
                raise
            told = "Your templates failed to make %s (%s: %s), so the shipped ones did."
            logging.getLogger("etas_jax.watch").error(told, name, type(error).__name__, error)
            return SHIPPED.render(name, say, **values)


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
    shipped = jinja2.FileSystemLoader(FOLDER)
    loaders = [jinja2.DictLoader(dict(own)), shipped, jinja2.PrefixLoader({"default": shipped})]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        extensions=["jinja2.ext.do"],
    )

    def asset(name: str) -> Markup:
        """A style sheet or a script among the templates, as it stands."""
        assert environment.loader is not None
        return Markup(environment.loader.get_source(environment, name)[0])

    environment.globals |= {"version": __version__, "asset": asset, "allowed": _allowed}
    environment.globals |= {"cells": cells, "stacking": stacking}
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment
