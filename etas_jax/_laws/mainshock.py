"""What a mainshock has of its own: its productivity, its decay and the shape of its kernel."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from etas_jax._laws.numerics import Theta, Values, library
from etas_jax._laws.parts import Parameter, Part, Shift, lognormal

MAIN = "_main"
MOST_MAINSHOCKS = 2
PRODUCTIVITIES = ("K_main", "K_second")
_PRIORS = {
    "c": lognormal(0.0189, 1.1),
    "p": lognormal(1.32, 0.14),
    "d": lognormal(1.03, 0.6),
    "q": lognormal(2.6, 0.23),
}


def _with_mc(theta: Theta, shift: Shift) -> Values:
    return shift.share * 10**shift.rise


@dataclass(frozen=True)
class MainshockLaw(Part):
    """`copies` are the ordinary parameters of which mainshocks have their own, such as `p_main` for `p`.

    Where they are `productive`, the first has `K_main` · 10^(m - mc) direct aftershocks and the other has `K_second`
    in that place: that scaling lets one prior serve any `mc`.
    """

    slot: ClassVar[str] = "mainshock"
    productive: bool = False
    copies: tuple[Parameter, ...] = ()

    @property
    def declared(self) -> tuple[Parameter, ...]:
        def productivity(name: str, whose: str, median: float, log_sd: float) -> list[Parameter]:
            prior = lognormal(median, log_sd)
            return [
                Parameter(name, f"{whose} productivity", prior, 0.03, closed=True, with_mc=_with_mc)
            ] * self.productive

        copies = [
            replace(p, name=p.name + MAIN, words=p.words and f"mainshock's {p.words}", prior=_PRIORS.get(p.name))
            for p in self.copies
        ]
        first, second = (
            productivity("K_main", "mainshock's", 0.0348, 0.79),
            productivity("K_second", "second mainshock's", 0.03, 0.93),
        )
        return tuple(replace(parameter, of_mainshock=True) for parameter in (*first, *copies, *second))

    @property
    def shaped(self) -> bool:
        """Whether a patch of its rupture is `d_main` times the patch's scale wide."""
        return any(parameter.name == "d" for parameter in self.copies)

    def productivity(self, theta: Theta, magnitude: Values, second: Values) -> Values:
        xp = library(theta["K_main"], magnitude)
        own = xp.where(second, theta["K_second"], theta["K_main"])
        return own * xp.exp(float(np.log(10)) * (magnitude - theta["min_magnitude"]))


def mainshock_theta(theta: Theta) -> Theta:
    """The parameters of a mainshock's decay and kernel: `p_main` for `p` where the model has it, and so on."""
    return {**theta, **{name.removesuffix(MAIN): theta[name] for name in theta if name.endswith(MAIN)}}
