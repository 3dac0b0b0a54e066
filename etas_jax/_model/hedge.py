"""Widening a forecast for the ways in which real sequences depart from ETAS. The fit and its scores are untouched."""

import jax
import numpy as np
from jax import Array

from etas_jax._laws import single_omori
from etas_jax._laws.mainshock import MAIN, PRODUCTIVITIES, mainshock_theta
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws, Patches
from etas_jax._likelihood import polygon
from etas_jax._model.conditioning import influence
from etas_jax._model.problem import Problem

_FEWEST_AFTERSHOCKS = 10
_MOST_BACKGROUND_SHARE = 0.2
_COMPARABLE = 0.5
_TAIL = 2.0

Draws = dict[str, np.ndarray]


def hedge(problem: Problem, draws: Draws, seed: int) -> Draws:
    """The draws to simulate from. A point estimate is left as it is.

    A share `omori_share` of them become one Omori law with no cascade. Then in each the mainshocks' productivity
    drifts by a lognormal factor of median 1 and log-sd `drift`.
    """
    choices, count = problem.model.choices, len(draws["K"])
    if count == 1 or not (choices.omori_share or choices.drift) or not problem.conditioning.mainshocks:
        return draws
    random, draws = np.random.default_rng(seed), {name: values.copy() for name, values in draws.items()}
    typical = {name: np.median(values) for name, values in draws.items()}
    chosen = random.permutation(count)[: round(choices.omori_share * count)]
    if len(chosen) and (slot := _single_source(problem, typical["mu"])) is not None:
        for name, values in _one_law(problem, typical, slot, len(chosen), random).items():
            if name in draws:
                draws[name][chosen] = values
    factor = np.exp(choices.drift * random.standard_normal(count))
    return draws | {name: draws[name] * factor for name in PRODUCTIVITIES}


def _single_source(problem: Problem, mu: float) -> int | None:
    """Which mainshock one Omori law could start from, or None where no such law describes what has followed it."""
    history = problem.history
    ages, magnitudes = -history.days[list(history.mainshocks)], history.magnitude[list(history.mainshocks)]
    if not len(ages):
        return None
    slot = int(influence(magnitudes, ages).argmax())
    # Two shocks of a size decay like one only once the later is older than the gap between them.
    if np.any((ages < ages[slot] / 2) & (magnitudes > magnitudes[slot] - _COMPARABLE)):
        return None
    aftershocks = np.sum(history.inside & (history.days > -ages[slot]))
    return slot if aftershocks >= max(_FEWEST_AFTERSHOCKS, mu * ages[slot] / _MOST_BACKGROUND_SHARE) else None


def _one_law(problem: Problem, typical: Theta, slot: int, count: int, random: np.random.Generator) -> Theta:
    """Parameters under which that mainshock alone has aftershocks, at the rate fitted to all that followed it."""
    history, laws = problem.history, problem.laws
    # With no cascade to spread its aftershocks, the kernel needs a tail like that of an ordinary event's.
    typical = {**typical, "q_main": _TAIL} if "q_main" in typical else typical
    mainshock, patches, places = history.mainshocks[slot], history.past.patches, history.past.patch_places
    assert patches is not None and places is not None
    age, excess = -history.days[mainshock], history.magnitude[mainshock] - typical["min_magnitude"]

    def recorded(days: np.ndarray) -> np.ndarray:
        return np.asarray(laws.recorded_share(typical, history.pieces.detection.at(history.pieces.index(days - age))))

    with jax.enable_x64(True):
        days = history.days[history.inside & (history.days > -age)] + age
        law = single_omori.posterior(days, recorded, age, excess, count, random)
        outline = polygon.outline(history.region, places.longitude, places.latitude, len(places.time), np.float32)
        inside = np.asarray(_inside(laws, typical, patches, outline))[patches.second == slot].sum()
    own = law.expected(0.0, laws.time.horizon) / inside / 10**excess
    decay = {name + suffix: getattr(law, name) for name in ("c", "p") for suffix in ("", MAIN)}
    held = {name: typical[name] for name in ("G", "H", "q_main") if name in typical}
    return {"K": 0.0, **dict.fromkeys(PRODUCTIVITIES, 0.0), PRODUCTIVITIES[slot]: own, **decay, **held}


@jax.jit(static_argnums=0)
def _inside(laws: Laws, theta: Theta, patches: Patches, outline: polygon.Outline) -> Array:
    return patches.weight * outline.shares(laws.space, mainshock_theta(theta), patches.width(laws, theta))
