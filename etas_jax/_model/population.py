"""Priors learned from many sequences, as a function of a mainshock's covariates, and the file that holds them."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from etas_jax._base.clock import days_since
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, write_file
from etas_jax._data.feed import SATURATED_BY, SATURATED_SD, Delays
from etas_jax._laws.numerics import Values, library
from etas_jax._laws.parts import owner
from etas_jax._model.covariates import Covariates
from etas_jax._sequence import Sequence

FORMAT = 1
SHIPPED = Path(__file__).with_name("world.json")
WANDER = "wander"
_MOST_BYTES = 20_000_000
_TYPICAL_DEPTH_KM, _DEEP_KM = 15.0, 70.0
_OF_SIZE = ("magnitude", "excess", "great", "far_above")
# What a unit more in the mainshock's true magnitude does, in `z`: to its aftershocks, its masking and its length.
_PER_MAGNITUDE = {"K_main": np.log(10), "G": -1.0, "d_main": 0.59 * np.log(10)}

Weights = dict[str, Values]


@dataclass(frozen=True, eq=False)
class SequencePrior:
    """The prior of one sequence: a mixture of normals in the samplers' `z`, with the component on the first axis.

    `bounds` are those of each of `names`, on which the meaning of `z` depends. `facts` are plain values for a report.
    """

    names: tuple[str, ...]
    bounds: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    weight: np.ndarray
    facts: dict[str, Any] = field(default_factory=dict)

    def of(self, names: tuple[str, ...]) -> "SequencePrior":
        """The marginal distribution of some of the parameters."""
        rows = np.array([self.names.index(name) for name in names], int)
        covariance = self.covariance[:, rows[:, None], rows]
        return replace(self, names=names, bounds=self.bounds[rows], mean=self.mean[:, rows], covariance=covariance)

    def without(self, parameters: Collection[str]) -> "SequencePrior":
        return self.of(tuple(name for name in self.names if owner(name) not in parameters))

    def with_magnitude_error(self, sd: float, saturated: float) -> "SequencePrior":
        """Each component twice: for a listed magnitude that errs by `sd`, and one that is also far too low."""
        step = np.array([_PER_MAGNITUDE.get(name, 0.0) for name in self.names])
        spread = self.covariance + sd**2 * np.outer(step, step)
        return replace(
            self,
            mean=np.concatenate([self.mean, self.mean + SATURATED_BY * step]),
            covariance=np.concatenate([spread, spread + SATURATED_SD**2 * np.outer(step, step)]),
            weight=np.concatenate([self.weight * (1 - saturated), self.weight * max(saturated, 1e-12)]),
        )

    def draw(self, count: int, seed: int = 0) -> np.ndarray:
        rng = np.random.default_rng(seed)
        component, noise = (
            rng.choice(len(self.weight), count, p=self.weight),
            rng.standard_normal((count, len(self.names))),
        )
        return self.mean[component] + np.einsum("nij,nj->ni", np.linalg.cholesky(self.covariance)[component], noise)


def moments(names: tuple[str, ...], weights: Weights, x: Values) -> tuple[Values, Values, Values]:
    """The means, covariances and weights of the two components, for one row of standard features.

    A network with one hidden layer gives each parameter's mean and log spread, and the second component's odds. That
    component is shifted and wider, which gives the rates a heavy tail. The parameters share a few common factors, and
    `wander` is an autoregressive series.
    """
    xp, size = library(x, weights["bias"]), len(names)
    out = weights["bias"] + x @ weights["linear"] + xp.tanh(x @ weights["inner"] + weights["offset"]) @ weights["outer"]
    mean, log_sd, share = out[:size], out[size:-1], 1 / (1 + xp.exp(-out[-1]))
    series, steps = np.array([owner(name) == WANDER for name in names]), np.arange(size)
    sd = xp.exp(xp.where(series, log_sd[series.argmax()], log_sd))
    memory = (1 / (1 + xp.exp(-weights["memory"]))) ** np.abs(steps[:, None] - steps)
    shape = xp.where(np.outer(series, series), memory, np.eye(size) + weights["factors"] @ weights["factors"].T)
    covariance = shape * xp.outer(sd, sd)
    wider = covariance + xp.diag((weights["widening"] * sd) ** 2)
    return xp.stack([mean, mean + weights["shift"] * sd]), xp.stack([covariance, wider]), xp.stack([1 - share, share])


@dataclass(frozen=True, eq=False)
class Population:
    """`scaling` has a row each for the `features`' mean, spread, least and greatest value among the sequences learned
    from. `atlas` is by cell and depth class. `about` says where the numbers came from."""

    names: tuple[str, ...]
    bounds: np.ndarray
    features: tuple[str, ...]
    scaling: np.ndarray
    weights: Weights
    atlas: np.ndarray
    about: dict[str, Any]

    def standard(self, features: dict[str, float]) -> np.ndarray:
        """An unknown feature counts as average, and one beyond the range that was learned from as at its end."""
        mean, spread, low, high = self.scaling
        if unknown := [name for name in self.features if name not in features]:
            raise InputError(f"The population reads {unknown[0]}, which this version does not know: learn it again.")
        return np.nan_to_num((np.clip([features[name] for name in self.features], low, high) - mean) / spread)

    def given(self, features: dict[str, float]) -> SequencePrior:
        return SequencePrior(self.names, self.bounds, *moments(self.names, self.weights, self.standard(features)))

    def prior_of(self, sequence: Sequence, level: float, delays: Delays | None) -> SequencePrior:
        """`level` is the area's typical magnitude, and `delays` are those of a live feed."""
        found = Covariates.of(sequence.catalog, sequence.region, sequence.mc, sequence.mainshock, level)

        def productivity(features: dict[str, float]) -> float:
            prior = self.given(features)
            return float(prior.weight @ prior.mean[:, self.names.index("K_main")])

        at_first = found.features(0.0, self.atlas)
        typical = {name: at_first[name] if name in _OF_SIZE else np.nan for name in self.features}
        typical |= {name: 0.0 for name in self.features if name.startswith("below_")}
        typical |= {"depth": np.log(_TYPICAL_DEPTH_KM + 10), "has_depth": 1.0}
        known, assumed = bool(np.isfinite(found.depth)), productivity(at_first)
        facts = {
            "depth_km": found.depth if known else None,
            "setting": ("deep" if found.depth > _DEEP_KM else "shallow") if known else "unknown depth",
            "relative_to_typical": float(np.exp(assumed - productivity(typical))),
            "past_events": found.past_events,
            "log_productivity": assumed,
        }
        age = float(days_since(sequence.at, found.time))
        prior = self.given(found.features(age, self.atlas, delays))
        if delays:
            sd, saturated = delays.magnitude_error(at_first["magnitude"], age)
            prior = prior.with_magnitude_error(sd, saturated)
            facts |= {"magnitude_sd": sd, "magnitude_too_low": saturated}
        return replace(prior, facts=facts)

    def save(self, path: PathLike) -> None:
        """Write the JSON file that the option `population` takes."""

        def short(values: Values) -> Any:
            return np.vectorize(lambda value: float(f"{value:.4g}"), otypes=[float])(values).tolist()

        ends = [[end if np.isfinite(end) else None for end in pair] for pair in self.bounds.tolist()]
        parts = {
            "content": "etas-jax population",
            "format": FORMAT,
            "about": self.about,
            "parameters": dict(zip(self.names, ends, strict=True)),
            "features": dict(zip(self.features, short(self.scaling.T), strict=True)),
            "weights": {name: short(values) for name, values in self.weights.items()},
            "atlas": [[*map(int, row[:3]), *row[3:]] for row in np.round(self.atlas, 2).tolist()],
        }
        lines = (f'"{name}":{json.dumps(value, separators=(",", ":"))}' for name, value in parts.items())
        write_file(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_population(name: PathLike) -> Population:
    """The shipped population, "world", or the one in a file."""
    path = SHIPPED if name == "world" else Path(name)
    try:
        status = path.stat()
        return _read(path.resolve(), status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise InputError(
            f"Cannot read the population {name} ({error.strerror}): give 'world', 'none' or a file from etas-jax learn."
        ) from None


@lru_cache(maxsize=4)
def _read(path: Path, _modified: int, size: int) -> Population:
    foreign = InputError(f"{path} is not a population of etas-jax, or is damaged: give a file from etas-jax learn.")
    try:
        parts = json.loads(path.read_bytes()) if size < _MOST_BYTES else {}
        if parts["content"] != "etas-jax population":
            raise foreign
        if parts["format"] > FORMAT:
            raise InputError(f"{path} has format {parts['format']}, past this version's {FORMAT}: upgrade etas-jax.")
        ends = np.array(list(parts["parameters"].values()), float)
        population = Population(
            tuple(parts["parameters"]),
            np.where(np.isnan(ends), [-np.inf, np.inf], ends),
            tuple(parts["features"]),
            np.array(list(parts["features"].values()), float).T,
            {name: np.array(values, float) for name, values in parts["weights"].items()},
            np.array(parts["atlas"], float).reshape(-1, 5),
            parts["about"],
        )
        found = moments(population.names, population.weights, np.zeros(len(population.features)))
        if not all(np.isfinite(values).all() for values in (*found, population.scaling, population.atlas)):
            raise foreign
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise foreign from None
    return population
