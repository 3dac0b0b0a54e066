"""The site in one of its languages: its files' names, and what its templates are given."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from markupsafe import Markup, escape

from etas_jax._base.clock import parse_time
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.entries import cautions, headline, soundness_of
from etas_jax._operations.watch.state import Issued
from etas_jax._report.language import Language
from etas_jax._report.notices import notices
from etas_jax._report.templating import Templates, in_language


@dataclass(frozen=True)
class View:
    """Templates know it as `site`."""

    say: Language
    languages: tuple[Language, ...]
    agency: Agency
    templates: Templates
    replay: bool

    def render(self, name: str, /, **values: Any) -> Markup:
        return self.templates.render(f"site/{name}", self.say, site=self, agency=self.agency, **values) + "\n"

    def file(self, name: str) -> str:
        """One of the site's own, which every language has."""
        return in_language(name, self.say, self.languages[0])

    def archived(self, folder: Path, name: str) -> str | None:
        """One of a forecast's, in this language if the folder has it so, and else in its own first."""
        stem, _, ending = name.rpartition(".")
        return next((each for each in (f"{stem}.{self.say.tag}.{ending}", name) if (folder / each).is_file()), None)

    def switch(self, name: str) -> list[tuple[str, str, str]]:
        """Each language's tag, its name for itself, and its file."""
        if len(self.languages) == 1:
            return []
        return [(say.tag, own_name(say.tag), in_language(name, say, self.languages[0])) for say in self.languages]

    @property
    def contact_link(self) -> str | None:
        contact = self.agency.contact or ""
        if re.fullmatch(r"https?://\S+", contact):
            return contact
        return f"mailto:{contact}" if re.fullmatch(r"[\w.+-]+@[\w.-]+", contact) else None

    def headline(self, issued: Issued) -> Markup:
        return Markup().join(map(escape, headline(issued, self.say, Markup("<strong>{}</strong>").format)))

    def alarm(self, issued: Issued) -> str | None:
        return soundness_of(issued).sentence(self.say)

    def cautions(self, issued: Issued) -> list[str]:
        """The alarm, and the notices."""
        return cautions(issued, self.say)

    def notices(self, warnings: list[str], verdict: str = "sound") -> list[str]:
        return [notice.text for notice in notices(warnings, self.say, verdict)]

    def times(self, issued: Issued) -> str:
        """It tells a reader without scripts when to distrust the forecast."""
        say, coming = self.say, issued.record["next_forecast_at"]
        return say.sentences(
            say("Issued {time}.", time=say.moment(issued.issued_at)),
            say("The next is due {time}; after that, this one is out of date.", time=say.moment(parse_time(coming)))
            if coming and not self.replay
            else None,
        )


@cache
def own_name(tag: str) -> str:
    from babel import Locale, UnknownLocaleError

    try:
        name = Locale.parse(tag, sep="-").get_display_name() or tag
    except (UnknownLocaleError, ValueError):
        return tag
    return name[0].upper() + name[1:]
