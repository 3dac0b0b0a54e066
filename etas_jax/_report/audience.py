"""Whom a page is for."""

from dataclasses import dataclass

import pandas as pd

from etas_jax._base.command import Command
from etas_jax._base.files import PathLike
from etas_jax._forecast.shaking import IntensityEquation
from etas_jax._report.language import ENGLISH, Language, load_language
from etas_jax._report.places import Place, read_places


@dataclass(frozen=True, eq=False)
class Audience:
    """Whom a page is for: their language and clock, and any sites that take the towns' place in the table."""

    say: Language = ENGLISH
    places: tuple[Place, ...] = ()
    flags: Command = Command("forecast", {}, {})
    equation: IntensityEquation | None = None
    min_magnitude: float | None = None

    @classmethod
    def of(
        cls,
        language: PathLike | None = None,
        local_time: str | None = None,
        places: PathLike | pd.DataFrame | None = None,
        equation: IntensityEquation | None = None,
        min_magnitude: float | None = None,
    ) -> "Audience":
        say, sites = load_language(language, local_time), () if places is None else read_places(places)
        named = None if isinstance(places, pd.DataFrame) else places
        return cls(
            say, sites, cls.flags.given(language=language, local_time=local_time, places=named), equation, min_magnitude
        )
