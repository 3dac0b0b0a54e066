"""Whom a page is for."""

from dataclasses import dataclass, replace

import pandas as pd

from etas_jax._base.command import Command
from etas_jax._base.files import PathLike
from etas_jax._forecast.equation_files import NamedEquation
from etas_jax._forecast.equations import IntensityEquation, equation_for
from etas_jax._report.language import ENGLISH, Language, load_language
from etas_jax._report.places import Place, read_places
from etas_jax._report.templating import SHIPPED, Templates


@dataclass(frozen=True, eq=False)
class Audience:
    """Their language and clock, any sites that take the towns' place in the table, and how shaking is told to them.

    `ignored` are the columns of the sites' file that were not used. The readers of a watcher's site have its
    `languages`, of which `say` is the first, and get the technical half on a page of its own.
    """

    say: Language = ENGLISH
    places: tuple[Place, ...] = ()
    flags: Command = Command("forecast", {}, {})
    scale: str = "mmi"
    given_equation: IntensityEquation | NamedEquation | None = None
    min_magnitude: float | None = None
    ignored: tuple[str, ...] = ()
    languages: tuple[Language, ...] = ()
    templates: Templates = SHIPPED

    @classmethod
    def of(
        cls,
        language: PathLike | None = None,
        local_time: str | None = None,
        places: PathLike | pd.DataFrame | None = None,
        scale: str | None = None,
        equation: IntensityEquation | NamedEquation | None = None,
        min_magnitude: float | None = None,
    ) -> "Audience":
        """Without a `scale`, it is the equation's, or else the one that the language's readers know."""
        say, (sites, ignored) = load_language(language, local_time), ((), ()) if places is None else read_places(places)
        known = "jma" if equation is None and say.code.split("_")[0] == "ja" else None
        files = {"places": None if isinstance(places, pd.DataFrame) else places}
        files["equation"] = equation.flag if isinstance(equation, NamedEquation) else None
        flags = cls.flags.given(language=language, local_time=local_time, scale=scale, **files)
        audience = cls(say, sites, flags, "mmi", equation, min_magnitude, ignored)
        return replace(audience, scale=equation_for(audience.equation, known if scale is None else scale).scale)

    @property
    def equation(self) -> IntensityEquation | None:
        return given.equation if isinstance(given := self.given_equation, NamedEquation) else given
