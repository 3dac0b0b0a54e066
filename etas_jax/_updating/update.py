"""Updating a fit as a sequence unfolds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, DurationLike, TimeLike, iso, parse_time
from etas_jax._base.errors import InputError, check_choice, check_integer, check_number, warn
from etas_jax._base.progress import note
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import select
from etas_jax._data.grid import CellDegrees, round_cell_degrees
from etas_jax._data.region import Region
from etas_jax._evaluation.fit_checks import check_fit
from etas_jax._fitting.background import learns
from etas_jax._fitting.record import Fit
from etas_jax._fitting.run import fit_problem
from etas_jax._forecast import Forecast, forecast_from
from etas_jax._inference import Earlier
from etas_jax._laws.parts import flattened
from etas_jax._model.model import Model
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem
from etas_jax._sequence.choose import just_after
from etas_jax._updating.carried import Continuation, Draws, carried_draws, fixed_rates, normal_priors

RULES = ("exact", "mean-cv", "mean", "refit")
_MOST_DELETED = 0.2
_POINT_SAMPLERS = ("map", "mle")


def update(
    fit: Fit,
    catalog: pd.DataFrame,
    *,
    end: TimeLike,
    rule: str = "exact",
    mc: float | None = None,
    sampler: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thinning: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Fit:
    """The fit carried on to a later `end`, at the same `mc` or another. The catalogue holds the old events too.

    `rule` "exact" gives the posterior of the whole window, revised and deleted events included: it reweights the fit's
    draws, moves them if that is not enough, and refits if they are too far off. "mean-cv" and "mean" are the rules of
    Darzi et al. (2023), which score the old events again. "refit" starts afresh from the model's priors.
    """
    sampler, end = sampler or check_fit(fit).sampler, parse_time(end, "end")
    check_rule(rule, check_fit(fit).sampler, sampler)
    if end <= fit.end:
        raise InputError(f"The end ({iso(end)}) is not after the fit's ({iso(fit.end)}): choose a later one.")
    catalog, model = as_catalog(catalog), fit.model if mc is None else fit.model.replace(mc=mc)
    whole = Problem.build(model, catalog, fit.start, end)
    settings = {"chains": chains, "draws": draws, "warmup": warmup, "thinning": thinning}
    return carried_on(fit, whole, rule, sampler=sampler, seed=seed, progress=progress, **settings)


def carried_on(fit: Fit, whole: Problem, rule: str, **settings: Any) -> Fit:
    """`whole` is the problem from the fit's start to the new end, and `settings` are those of `fit_problem`."""
    # After a change of mc the old events stay scored above the old one, which no single window can express.
    carried = whole.model.mc != fit.model.mc or fit.details.get("update_step") == "carried"
    losses = _loss_warnings(fit, whole, carried) if rule == "exact" else ()
    for message in losses:
        warn(message)
    if rule == "exact" and (reason := _why_refit(fit, whole, carried)):
        rule = "refit"
        if settings["progress"]:
            note(f"{reason}, so the update fits every event afresh.")
    if rule == "exact" and not carried:
        new = fit_problem(whole, earlier=_earlier(fit, whole), **settings)
    else:
        new = _with_moved_priors(fit, whole, rule, settings)
    details = {"update_step": "refit", **new.details, "update_rule": rule, "updated_from": iso(fit.end)}
    return replace(new, warnings=(*losses, *new.warnings), details=details)


def _earlier(fit: Fit, whole: Problem) -> Earlier | None:
    """The fit's draws, if the new posterior has the same coordinates and their density is known."""
    old, new, draws = fit._problem.posterior, whole.posterior, flattened(fit.draws)
    if "lp" not in fit.stats or not new.names or _coordinates(old) != _coordinates(new):
        return None
    z = old.unconstrain(np.stack([np.asarray(draws[name], np.float64) for name in old.names], axis=-1))
    lp = np.asarray(fit.stats["lp"], np.float64)
    return Earlier(z, lp, fit.sampler, diverged=fit.diagnostics.divergences > 0) if np.isfinite(z).all() else None


def _coordinates(posterior: Posterior) -> tuple:
    return posterior.names, posterior.bounds, posterior.learned.tolist()


def _with_moved_priors(fit: Fit, whole: Problem, rule: str, settings: dict[str, Any]) -> Fit:
    """The rules that take priors or fixed rates from the fit, moved to the new `mc`."""
    model = whole.model
    earlier = carried_draws(fit, model.mc, whole.conditioning.min_magnitude)
    changes: dict[str, Any] = {"priors": {} if model.mc == fit.model.mc else fixed_rates(model, earlier)}
    if rule in ("mean", "mean-cv"):
        changes["priors"] |= normal_priors(model, earlier, keep_spread=rule == "mean-cv")
    if rule == "exact" and model.choices.productivity == "derived":
        changes["productivity"] = "sampled"
    whole = whole.with_model(model.replace(**changes))
    if rule != "exact":
        return fit_problem(whole, **settings)
    new = fit_problem(_continuation(fit, whole, earlier, settings["seed"]), **settings)
    # The result is the posterior of the whole window, unless the old events were scored above a higher mc.
    problem = replace(whole, start=fit.end) if model.mc < fit.model.mc else whole
    return replace(new, _problem=problem, details={**new.details, "update_step": "carried"})


def _why_refit(fit: Fit, whole: Problem, carried: bool) -> str:
    """Why the old draws are no start for the model on the longer window, if they are not."""
    if whole.conditioning.mainshocks != fit._problem.conditioning.mainshocks:
        return "The mainshocks have changed"
    if carried and (whole.conditioning.delays or fit._problem.conditioning.delays):
        return "A live feed has since listed more of the old events"
    return "The background map is learned from all events" if carried and learns(whole) else ""


def _continuation(fit: Fit, whole: Problem, earlier: Draws, seed: int) -> Continuation:
    if not {"K", "branching_ratio"} & set(fit._problem.priors):
        # A derived K stands for the gamma posterior that it would have had, given the other parameters.
        count, random = max(len(fit._problem.scored), 1), np.random.default_rng(check_integer("seed", seed, least=0))
        earlier = earlier | {"K": earlier["K"] * random.gamma(count, 1 / count, len(earlier["K"]))}
    # The sparse likelihood builds a posterior of its own, which would lose the carried prior.
    model = whole.model.replace(likelihood="exact")
    return Continuation(
        model,
        whole.events,
        fit.end,
        whole.end,
        whole.conditioning,
        sequence=whole.sequence,
        earlier=earlier,
        whole=whole,
    )


def check_rule(rule: str, earlier_sampler: str, sampler: str) -> None:
    if check_choice("rule", rule, RULES) in ("exact", "mean-cv") and earlier_sampler in _POINT_SAMPLERS:
        raise InputError(f"The rule {rule!r} needs a posterior, not a point estimate: use 'mean' or 'refit', or NUTS.")
    if rule != "refit" and sampler == "mle":
        raise InputError(f"Maximum likelihood ignores priors, so the rule {rule!r} would do nothing: use 'refit'.")


def _loss_warnings(fit: Fit, whole: Problem, carried: bool) -> tuple[str, ...]:
    """A few deleted events are revisions, but many, or the largest, suggest a catalogue of new events alone."""
    region, mc = fit.model.region, max(fit.model.mc, whole.model.mc)
    old, new = (each["magnitude"][select(each, region, mc, fit.start, fit.end)] for each in (fit.events, whole.events))
    found = f"The catalogue now has {len(new):,} events where the fit had {len(old):,}"
    if carried and len(new) != len(old):
        return (
            f"{found}. After a change of mc the exact update scores only later ones: pass the whole catalogue, and use "
            "rule='refit' to take in revisions.",
        )
    if len(new) < len(old) and (len(old) - len(new) > 2 + _MOST_DELETED * len(old) or not new.max() > old.max() - 1):
        return (f"{found}. The update takes the others as deleted: if they were not, pass the whole catalogue.",)
    return ()


def shift_origin(
    fit: Fit,
    *,
    duration: DurationLike = "1d",
    rule: str | None = "mean",
    cell_degrees: CellDegrees | None = None,
    simulations: int = 10_000,
    seed: int = 0,
    progress: bool = True,
) -> Model:
    """A model that ignores the events before the fit's end, as in Ebrahimian et al. (2022).

    Their forecast for the next `duration` becomes its fixed background, which does not decay. The other priors move
    to the posterior by the `rule` "mean" or "mean-cv", or stay as they are with None.
    """
    model, priors = check_fit(fit).model, {}
    if rule is not None:
        check_rule(check_choice("rule", rule, ("mean", "mean-cv")), fit.sampler, "nuts")
        draws = carried_draws(fit, model.mc, fit._problem.conditioning.min_magnitude)
        # What was learned of one mainshock says little of the next.
        shared = {name: values for name, values in draws.items() if not name.endswith(("_main", "_second"))}
        priors = normal_priors(model, shared, keep_spread=rule == "mean-cv")
    forecast = forecast_from(fit, duration, simulations=simulations, seed=seed, progress=progress)
    rates = forecast.rate_map(
        cell_degrees=round_cell_degrees(model.region, 128) if cell_degrees is None else cell_degrees
    )
    if not (total := float(rates.sum())) > 0:
        raise InputError("No simulation holds an event, so there is no rate to carry: ask for more simulations.")
    priors["mu"] = total / ((forecast.end - forecast.start) / DAY)
    return model.replace(background=rates, priors=priors, origin=iso(fit.end), population="none")


def reissue_times(
    catalog: pd.DataFrame, region: Region, magnitude: float, start: pd.Timestamp, end: pd.Timestamp
) -> list[pd.Timestamp]:
    """The second after each event of a checked catalogue that reaches `magnitude` in the region and the window."""
    large = catalog[select(catalog, region, check_number("magnitude", magnitude), start, end)]
    return sorted({time for time in map(just_after, large["time"]) if time < end})


def reissue(
    forecast: Forecast, catalog: pd.DataFrame, *, magnitude: float = 6.0, rule: str = "refit", **options: Any
) -> Forecast:
    """The forecast itself, or if an event of `magnitude` has since struck its region, one for the rest of its window.

    The new one is issued the second after the last such event. `options` are those of `update`.
    """
    if not isinstance(forecast, Forecast) or forecast.fit is None:
        raise InputError("Only a forecast that holds its fit can be reissued: pass what fit.forecast returns.")
    times = reissue_times(as_catalog(catalog), forecast.region, magnitude, forecast.start, forecast.end)
    if not times:
        return forecast
    options.setdefault("seed", forecast.seed)
    fit = update(forecast.fit, catalog, end=times[-1], rule=rule, **options)
    settings = {name: getattr(forecast, name) for name in ("simulations", "method", "max_events")}
    return forecast_from(fit, forecast.end - fit.end, seed=fit.seed, progress=options.get("progress", True), **settings)
