"""Whom a page is for."""

from dataclasses import dataclass

import pandas as pd

from etas_jax._base.files import PathLike
from etas_jax._report.language import ENGLISH, Language, load_language
from etas_jax._report.places import Place, read_places


@dataclass(frozen=True, eq=False)
class Audience:
    """Their language and clock, and the sites that stand in the table in place of the towns. It can be pickled."""

    say: Language = ENGLISH
    places: tuple[Place, ...] = ()

    @classmethod
    def of(
        cls,
        language: PathLike | None = None,
        local_time: str | None = None,
        places: PathLike | pd.DataFrame | None = None,
    ) -> "Audience":
        return cls(load_language(language, local_time), () if places is None else read_places(places))
