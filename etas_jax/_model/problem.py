"""A model meeting a catalogue: which events count, and what they decide before any sampling."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from etas_jax._base.clock import TimeLike, days_since, parse_time, parse_window
from etas_jax._base.errors import InputError
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._catalog.suspects import with_twins_told, without_fillers
from etas_jax._catalog.versions import as_listed, is_record
from etas_jax._data.precision import spread_over_cells
from etas_jax._laws.mainshock import PRODUCTIVITIES
from etas_jax._laws.parts import Parameter, Prior, elements_of, flattened, owner
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._laws.rupture import Shape, over_fault
from etas_jax._laws.sources import Laws, Scenario
from etas_jax._likelihood.blocks import ROOM, Blocks
from etas_jax._likelihood.history import History
from etas_jax._likelihood.pieces import still_masks
from etas_jax._likelihood.prepare import in_blocks, prepare
from etas_jax._likelihood.window import Window
from etas_jax._model.choices import is_regional, laws_of
from etas_jax._model.conditioning import Conditioning, condition, positions
from etas_jax._model.covariates import share_of_week, typical_lags
from etas_jax._model.model import Model, own_priors
from etas_jax._model.population import SequencePrior, read_population
from etas_jax._model.posterior import Joint, Posterior
from etas_jax._model.presets import PRESETS
from etas_jax._model.priors import Cut, bounds, check_value, matching, same
from etas_jax._model.ruptures import as_fault
from etas_jax._model.selection import instants_warning, small_events, sources_in_region, sources_of
from etas_jax._sequence import Sequence, sequence_of
from etas_jax._sequence.boxes import earliest_source, near_sources
from etas_jax._sequence.mainshock import find_mainshock
from etas_jax._sequence.record import cut_down, taken_up

_PRIOR_DRAWS = 2000
_NOTABLE, _TELLING = float(np.log(1.5)), 3
_KEEPING_UP, _LOOKED_AT = 0.5, 100


@dataclass(frozen=True, eq=False)
class Problem:
    """A model on the window [start, end) of `events`, which are all its sources (see `sources_of`).

    Only a problem that starts a simulation from given parameters has no `sequence`.
    `left_out` is a learned background's density at each of `events`, without that event's own kernel. `small`
    holds the other events that outline the ruptures (see `small_events`).
    """

    model: Model
    events: pd.DataFrame
    start: pd.Timestamp
    end: pd.Timestamp
    conditioning: Conditioning
    left_out: np.ndarray | None = None
    small: pd.DataFrame | None = None
    sequence: Sequence | None = None
    room: ClassVar[tuple[int, ...]] = (ROOM,)
    """The sizes in which the window may be laid out as blocks."""

    @classmethod
    def build(cls, model: Model, catalog: pd.DataFrame, start: TimeLike | None, end: TimeLike) -> "Problem":
        """Under learned priors `start` defaults to the sequence's, and else to the first event that can be scored."""
        choices, end = model.choices, parse_time(end, "end")
        recorded = is_record(catalog := as_catalog(catalog))
        catalog = without_fillers(as_listed(catalog, end), model.mc, end)
        if (start := choices.origin if start is None else start) is not None:
            start, end = parse_window(start, end)
        _, inside = sources_in_region(model, catalog, end)
        sequence = sequence_of(
            catalog[catalog["time"] < end],
            end,
            region=model.region,
            mc=model.mc,
            start=inside["time"].iloc[0] if start is None and choices.population == "none" else start,
            mainshock=None if choices.mainshock is None else parse_time(choices.mainshock),
            regional=is_regional(choices),
            every_event=choices.sources == "all",
            feed=None if choices.feed == "auto" else choices.feed,
            recorded=recorded,
        )
        return cls.of(model, sequence)

    @classmethod
    def of(cls, model: Model, sequence: Sequence, prior: SequencePrior | None = None) -> "Problem":
        """A `prior` stands in for that of the model's population."""
        catalog, start, end = sequence.catalog, sequence.start, sequence.at
        feed = sequence.feed if model.choices.feed == "auto" else model.choices.feed
        events, inside = sources_in_region(model, catalog, end)
        if not (inside["time"] == sequence.mainshock["time"]).any():  # It came before the origin, or below its own mc.
            sequence = replace(sequence, mainshock=find_mainshock(inside, end))
        since = earliest_source(inside, start) if model.choices.sources == "near" else None
        events = with_twins_told(near_sources(model.region, events, since).reset_index(drop=True))
        found = replace(condition(model, events, end, catalog, sequence.mainshock["time"], feed), since=since)
        if model.choices.population != "none":
            prior = prior or read_population(model.choices.population).prior_of(
                sequence, found.network_level, found.delays
            )
            found = replace(found, prior=prior.without(own_priors(model)))
        own: dict[str, Any] = {"delta_m": found.delta_m, "max_magnitude": found.max_magnitude, "feed": feed}
        sequence = cut_down(replace(sequence, choices=taken_up(sequence, model), **own))
        small = small_events(model, catalog, events, found, end)
        return cls(model, events, start, end, found, small=small, sequence=sequence)

    def with_model(self, model: Model) -> "Problem":
        """The same events under other priors. A learned prior gives way to any that has changed."""
        changed = [name for name, prior in model.priors.items() if not same(prior, self.model.priors.get(name))]
        prior = self.conditioning.prior and self.conditioning.prior.without(changed)
        return replace(self, model=model, conditioning=replace(self.conditioning, prior=prior))

    def moved(self, catalog: pd.DataFrame, start: TimeLike, end: TimeLike) -> "Problem":
        """The same model and conditioning on another window, of a list that is taken as final."""
        (start, end), catalog = parse_window(start, end), as_catalog(catalog)
        events = near_sources(self.model.region, sources_of(self.model, catalog, end), self.conditioning.since)
        events = events.reset_index(drop=True)
        small = small_events(self.model, catalog, events, self.conditioning, end)
        final = replace(self.conditioning, delays=None)
        return replace(self, events=events, start=start, end=end, conditioning=final, left_out=None, small=small)

    @property
    def ties_warning(self) -> str | None:
        return instants_warning(self.events["time"].iloc[self.in_window])

    @property
    def laws(self) -> Laws:
        return laws_of(self.model.choices)

    @cached_property
    def history(self) -> History:
        events, choices, conditioning = self.events, self.model.choices, self.conditioning
        return History(
            self.model.region,
            self.model.mc,
            spread_over_cells(events, conditioning.place_step, self.model.region),
            self.end,
            positions(events, conditioning.mainshocks),
            conditioning.rupture_kind(choices),
            choices.early_incompleteness,
            self.small,
            positions(events, conditioning.large),
            np.array([days_since(time, self.end) for time in conditioning.epochs], float),
            conditioning.map_rules,
            self.laws.analysts.swamps,
            conditioning.delays,
            self._given_ruptures(),
        )

    def _given_ruptures(self) -> dict[int, Shape]:
        """By the mainshock's position."""
        if (ruptured := self.conditioning.ruptured) is None:
            return {}
        fault, shapes = as_fault(self.model.choices.rupture), {}
        for time in set(filter(None, ruptured)):
            points = np.concatenate([each for each, own in zip(fault.segments, ruptured, strict=True) if own == time])
            for row in positions(self.events, (time,)):
                shapes[row] = over_fault(points, fault.step_km, self.events["magnitude"].iat[row])
        return shapes

    @cached_property
    def in_window(self) -> np.ndarray:
        """The positions in `events` of those in the region and the window."""
        return np.flatnonzero(self.history.inside & (self.events["time"] >= self.start).to_numpy())

    @cached_property
    def scored(self) -> np.ndarray:
        """As `in_window`, less the first mainshock: it was chosen for its size, so scoring it would lower beta."""
        return np.setdiff1d(self.in_window, self.history.mainshocks[:1]).astype(int)

    @property
    def awaits_aftershocks(self) -> bool:
        """Whether the largest event is the last, and the few before it say next to nothing."""
        magnitudes = self.history.magnitude[self.in_window]
        return len(magnitudes) == 0 or magnitudes.argmax() == len(magnitudes) - 1

    @property
    def aftershocks(self) -> int:
        """How many of the region's events have followed the sequence's mainshock."""
        assert self.sequence is not None
        return int(np.sum(self.history.inside & (self.events["time"] > self.sequence.mainshock["time"])))

    @property
    def _layout(self) -> dict[str, Any]:
        start, plane = float(days_since(self.start, self.end)), self.model.choices.spatial_integral == "plane"
        return {"start": start, "background": self.conditioning.background, "plane": plane}

    def prepare(self, scored: np.ndarray, *, dtype: type = np.float32) -> Window:
        window = prepare(self.history, scored, dtype=dtype, **self._layout)
        if self.left_out is not None:
            window.targets.background[: len(scored)] = self.left_out[scored]
        return window

    @cached_property
    def window(self) -> Window:
        return self.prepare(self.scored)

    @cached_property
    def blocks(self) -> Blocks | None:
        """The window for a sequence under a learned prior, whose gradient takes long to compile, if it fits."""
        choices = self.model.choices
        # The sparse sums, a learned map and a derived K each read the plain window.
        plain = choices.likelihood == "sparse" or is_regional(choices) or choices.productivity == "derived"
        room = next((size for size in self.room if len(self.events) <= size), None)
        if plain or not self.learned or room is None:
            return None
        return in_blocks(self.history, self.scored, room=room, **self._layout)

    @property
    def constants(self) -> dict[str, float]:
        names = ("delta_m", "min_magnitude", "max_magnitude", "top_magnitude", "network_level")
        return {"mc": self.model.mc, **{name: getattr(self.conditioning, name) for name in names}}

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """The likelihood's parameters, less the mainshocks' where the events hold none, and a final list's feed."""
        found, every = self.conditioning, self.laws.declared.items()
        return {n: p for n, p in every if (found.mainshocks or not p.of_mainshock) and (found.delays or not p.of_feed)}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names in `theta`, a vector's elements each by itself."""
        return elements_of(self.declared.values())

    @cached_property
    def _stated(self) -> dict[str, tuple[Parameter, Prior]]:
        """The model's priors, by element."""
        declared, priors = self.declared | {BRANCHING_RATIO.name: BRANCHING_RATIO}, dict(self.model.priors)
        if self.model.choices.productivity == "derived" and self.awaits_aftershocks:
            priors["K"] = PRESETS[self.model.preset].priors.get("K", declared["K"].prior)
        known = [(declared[name], prior) for name, prior in priors.items() if name in declared]
        return {element: (parameter, prior) for parameter, prior in known for element in parameter.elements}

    @cached_property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        return {name: bounds(*each) for name, each in self._stated.items() if isinstance(each[1], dist.Distribution)}

    @cached_property
    def learned(self) -> tuple[str, ...]:
        """The parameters whose prior comes from the population: those that it knows and the user left alone."""
        if (prior := self.conditioning.prior) is None:
            return ()
        known = dict(zip(prior.names, prior.bounds.tolist(), strict=True))
        return tuple(name for name, ends in self._bounds.items() if known.get(name) == list(ends))

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """By element. A learned one's is its marginal, as a normal in `z`: the posterior uses the joint one."""
        priors = {name: prior for name, (_, prior) in self._stated.items()}
        if self.learned and self.conditioning.prior is not None:
            posterior = self.posterior
            z = np.tile(posterior.start(), (_PRIOR_DRAWS, 1))
            z[:, posterior.learned] = self.conditioning.prior.of(self.learned).draw(_PRIOR_DRAWS)
            values = dict(zip(posterior.names, np.asarray(posterior.constrain(z)).T, strict=True))
            priors |= {name: matching(values[name], *self._bounds[name]) for name in self.learned}
        return priors

    @cached_property
    def fixed(self) -> dict[str, float]:
        return {name: prior for name, (_, prior) in self._stated.items() if isinstance(prior, float)}

    @cached_property
    def cut_priors(self) -> dict[str, Cut]:
        """The priors of the sampled parameters."""
        return {name: Cut(self.priors[name], *ends) for name, ends in self._bounds.items()}

    @cached_property
    def posterior(self) -> Posterior:
        fixed = self.constants | self.fixed
        ties = tuple((name, prior) for name, (_, prior) in self._stated.items() if isinstance(prior, str))
        numbers = {name: np.float64(value) for name, value in fixed.items()}
        cut = {
            name: Cut(self._stated[name][1], *ends) for name, ends in self._bounds.items() if name not in self.learned
        }
        joint = None
        if self.learned and self.conditioning.prior is not None:
            expected = self.conditioning.prior.of(self.learned)
            joint = Joint.of(expected.mean, expected.covariance, expected.weight)
        names, ends = tuple(self._bounds), tuple(self._bounds.values())
        return Posterior(self.blocks or self.window, cut, joint, numbers, names, ends, ties, self.laws)

    def without_optional(self) -> "Problem":
        """With each optional parameter that the user left alone fixed at its neutral value.

        Most have a value for every few events, and so need their priors: the likelihood alone has no maximum in them.
        """
        own = own_priors(self.model)
        neutral = {
            name: p.neutral for name, p in self.laws.declared.items() if p.neutral is not None and name not in own
        }
        return self.with_model(self.model.replace(priors=neutral)) if neutral else self

    def against_prior(self, draws: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """What the learned prior assumed at the mainshock's time, and how the draws of its productivity compare."""
        assert self.conditioning.prior is not None and self.sequence is not None
        facts, posterior = dict(self.conditioning.prior.facts), self.posterior
        z = posterior.unconstrain(np.stack([np.ravel(draws[name]) for name in posterior.names], axis=-1))
        assumed, main = facts.pop("log_productivity"), self.sequence.mainshock
        low, middle, high = np.percentile(np.asarray(z)[:, posterior.names.index("K_main")] - assumed, [10, 50, 90])
        # Earlier events move the productivity too, through the prior's correlations, and say nothing of this sequence.
        in_a_week = np.exp(assumed) * 10 ** (main["magnitude"] - self.conditioning.min_magnitude)
        due = in_a_week * share_of_week(float(days_since(self.end, main["time"])))
        activity = "as expected" if low * high <= 0 or abs(middle) <= _NOTABLE else "more" if middle > 0 else "less"
        if self.aftershocks < _TELLING and (due < _TELLING or activity != "less"):
            activity = "too early"
        least, listed = np.percentile(self._listed_shares(draws), [10, 50]).tolist()
        if least < _KEEPING_UP and activity in ("less", "too early"):
            activity = "behind"
        return facts | {"observed_over_expected": float(np.exp(middle)), "activity": activity, "listed_share": listed}

    def _listed_shares(self, draws: Mapping[str, np.ndarray]) -> list[float]:
        """For some of the draws, the share of the aftershocks so far that the list holds."""
        assert self.sequence is not None
        age, pieces = float(days_since(self.end, self.sequence.mainshock["time"])), self.history.pieces
        state, flat = pieces.detection.at(pieces.index(typical_lags(0.0, age) - age)), self.with_constants(draws)
        picks = np.unique(np.linspace(0, len(flat["K"]) - 1, _LOOKED_AT).astype(int))
        thetas = ({name: values[pick] for name, values in flat.items()} for pick in picks)
        return [float(np.mean(self.laws.recorded_share(theta, state))) for theta in thetas]

    def with_constants(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        draws = flattened(draws)
        flat = {name: np.asarray(draws[name], np.float64).ravel() for name in self.parameters}
        return flat | {name: np.full(len(flat["K"]), value) for name, value in self.constants.items()}

    def scenario(self, draws: Mapping[str, np.ndarray], levels: np.ndarray | None = None) -> Scenario:
        """What a simulation from `end` needs, given equally many draws of each parameter.

        Rates that wander stay as they are from `end` on, or at `levels` for the background and the mainshocks.
        """
        history, flat = self.history, self.with_constants(draws)
        if self.conditioning.epochs:
            background, main = [factors[-1] for factors in self.laws.rates.factors(flat)] if levels is None else levels
            flat |= {"mu": flat["mu"] * background, **{name: flat[name] * main for name in PRODUCTIVITIES}}
        days, magnitude = history.days[history.masks], history.magnitude[history.masks]
        masks = still_masks(magnitude, -days, self.model.mc, history.swamps)
        floor = float(history.pieces.detection.floor[-1])
        model, background = self.model, self.conditioning.background
        return Scenario(
            model.region, self.end, self.laws, flat, history.past, background, floor, days[masks], magnitude[masks]
        )

    def checked(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Given values by element. One that the model fixes or ties, or that has a neutral value, may be left out."""
        declared = self.laws.declared
        given: dict[str, Any] = {}
        for name, value in parameters.items():
            if name in declared and (size := declared[name].size):
                if np.shape(value) not in ((), (size,)):
                    raise InputError(f"{name} has the shape {np.shape(value)}: give one number, or {size}.")
                given |= {each: value[k] if np.ndim(value) else value for k, each in enumerate(declared[name].elements)}
            elif name in (*elements_of(declared.values()), BRANCHING_RATIO.name):
                given[name] = value
            else:
                raise InputError(f"Unknown parameter {name!r}: this model has {', '.join(declared)}.")
        own = own_priors(self.model)
        optional = [p for p in declared.values() if p.neutral is not None]
        values: dict[str, Any] = dict(self.fixed)
        values |= {each: p.neutral for p in optional for each in p.elements if p.name not in own or each not in values}
        values |= given
        ties = {
            name: prior for name, (_, prior) in self._stated.items() if isinstance(prior, str) and name not in given
        }
        values |= {name: values[other] for name, other in ties.items() if other in values}
        if missing := [name for name in self.parameters if name not in values]:
            needed = ", ".join(name for name, p in self.declared.items() if p.neutral is None)
            raise InputError(f"No value for {', '.join(missing)}: give each of {needed}.")
        return {
            name: check_value(declared[owner(name)], value) if isinstance(value := values[name], Real | str) else value
            for name in self.parameters
        }


def for_given(model: Model, parameters: Mapping[str, Any]) -> Model:
    """The model for given parameters. Without a mainshock's among them, only a large event has to be one."""
    if not isinstance(parameters, Mapping | pd.Series):
        raise InputError(f"The parameters are a {type(parameters).__name__}: give a dict by name.")
    if model.choices.population == "none" or "K_main" in parameters:
        return model
    return model.replace(population="none")


def problem_at(model: Model, parameters: Mapping[str, Any], catalog: pd.DataFrame | None, at: TimeLike) -> Problem:
    """An empty window after the catalogue's events before `at`, all of which trigger."""
    model, at = for_given(model, parameters), parse_time(at, "start")
    events = sources_of(model, as_catalog(pd.DataFrame(columns=list(COLUMNS)) if catalog is None else catalog), at)
    inside, given = events[model.region.contains(events["longitude"], events["latitude"])], model.choices.mainshock
    main = find_mainshock(inside, at, None if given is None else parse_time(given))["time"] if len(inside) else None
    return Problem(model, events, at, at, replace(condition(model, events, at, events, main), place_step=0.0))
