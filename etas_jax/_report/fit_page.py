"""A fit's parameters, diagnostics and settings, as a page of their own or as part of a forecast's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._fitting.record import Fit
from etas_jax._inference.diagnostics import LEAST_TAIL_ESS, MOST_R_HAT, UNTRUSTED_R_HAT, r_hat_limits
from etas_jax._inference.importance import MOST_PARETO_K
from etas_jax._laws.parts import flattened, owner
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._model.notation import describe_prior
from etas_jax._report import words
from etas_jax._report.language import ENGLISH
from etas_jax._report.soundness import least_ess, soundness
from etas_jax._report.summary import automatic_choices, fit_settings
from etas_jax._report.templating import SHIPPED
from etas_jax._storage.container import versions


def fit_page(fit: Fit, figures: Mapping[str, bytes], warnings: Sequence[str]) -> str:
    return SHIPPED.render("fit.html", ENGLISH, fit=fit_data(fit, {}), figures=figures, warnings=warnings)


def fit_html(fit: Fit) -> str:
    """For a notebook."""
    warnings = [*soundness(fit).warnings, *fit.warnings]
    return str(SHIPPED.render("notebook/fit.html", ENGLISH, fit=fit_data(fit, {}), warnings=warnings))


def fit_data(fit: Fit, simulation: Mapping[str, Any]) -> dict[str, Any]:
    """What fit_details.html shows. A forecast adds its `simulation` to the settings."""
    found = {name: value for name, value in fit.details.items() if name not in ("standard_errors", "on_boundary")}
    notes, settings = found.pop("catalog_notes", ()), fit_settings(fit)
    found = {f"{name} used" if name in settings else name: value for name, value in found.items()}
    facts = settings | found | dict(simulation) | {"time to fit": f"{fit.seconds:.1f} s", "versions": versions()}
    return {
        "basis": basis(fit),
        "is_point": is_point(fit),
        "sampler": fit.sampler,
        "parameters": _parameters(fit),
        "diagnostics": diagnostics_sentence(fit),
        "bars": None if is_point(fit) else _bars(fit),
        "soundness": soundness(fit),
        "catalog_notes": notes,
        "choices": automatic_choices(fit),
        "settings": {name: _text(value) for name, value in facts.items()},
    }


def basis(fit: Fit) -> str:
    return (
        f"Preset {fit.model.preset}, fitted to {words.plural(fit.events_used, 'earthquake')} of magnitude "
        f"{fit.model.mc:g} or above from {words.moment(fit.start)} to {words.moment(fit.end)}."
    )


def is_point(fit: Fit) -> bool:
    return fit.sampler in ("map", "mle")


def diagnostics_sentence(fit: Fit) -> str:
    if is_point(fit):
        return (
            f"This is a point estimate ({fit.sampler}), so a forecast from it leaves out the parameters' uncertainty."
        )
    (chains, draws), found = fit.draws["K"].shape, fit.diagnostics
    if fit.sampler == "laplace":
        return (
            f"{words.plural(draws, 'draw')} by laplace: ESS {words.number(np.floor(found.min_ess), 1)}, Pareto k "
            f"{words.number(fit.details.get('pareto_k'), 2)}."
        )
    return (
        f"{words.plural(chains, 'chain')} of {words.plural(draws, 'draw')} by {fit.sampler}: lowest bulk ESS "
        f"{words.number(np.floor(found.min_ess), 1)}, highest R-hat {words.number(found.max_r_hat, 4)}, "
        f"{words.plural(found.divergences, 'divergence')}."
    )


def _bars(fit: Fit) -> str:
    """Those that this fit's sampler was held to."""
    found, least = fit.diagnostics, f"{np.ceil(least_ess(fit)):,.0f}"
    if fit.sampler == "laplace":
        return f"an ESS of {least} or more and a Pareto k of {MOST_PARETO_K} or less"
    bars = (
        f"a bulk ESS of {least} or more, a tail ESS of {LEAST_TAIL_ESS} or more, no divergence, and no R-hat above "
        f"what chance explains, which is from {MOST_R_HAT} to {UNTRUSTED_R_HAT} by the length of the run"
    )
    if found.r_hat:
        worst = max(found.r_hat, key=found.r_hat.__getitem__)
        limit = r_hat_limits(found.ess_bulk, *fit.draws["K"].shape)[worst]
        bars += f" (here {limit:.3f} for {worst}, which has the highest)"
    return bars


def _parameters(fit: Fit) -> list[dict[str, Any]]:
    summary, priors = fit.summary(), fit._problem.priors
    declared = fit._problem.declared | {BRANCHING_RATIO.name: BRANCHING_RATIO}

    def estimates(row: pd.Series) -> list[str]:
        if is_point(fit):
            return [words.number(row["p50"]), "on a boundary" if row.get("on_boundary") else words.number(row["sd"], 2)]
        spread = f"{words.number(row['p16'])} to {words.number(row['p84'])}"
        checks = words.number(np.floor(row["ess_bulk"]), 1), words.number(row["r_hat"], 4)
        return [words.number(row["p50"]), spread, *checks]

    return [
        {
            "name": name,
            "meaning": declared[owner(name)].words if owner(name) in declared else "",
            "estimates": estimates(summary.loc[name]) if name in summary.index else [],
            "prior": describe_prior(priors[name]) if name in priors else "derived",
        }
        for name in flattened(fit.draws)
    ]


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_text(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(f"({_text(item)})" if isinstance(item, list) else _text(item) for item in value) or "none"
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "none"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)
