"""A fit's parameters, diagnostics and settings, as a page of their own or as part of a forecast's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from etas_jax._fitting.record import Fit
from etas_jax._inference.diagnostics import LEAST_TAIL_ESS, MOST_R_HAT, UNTRUSTED_R_HAT, r_hat_limits
from etas_jax._inference.importance import MOST_PARETO_K
from etas_jax._laws.parts import flattened, owner
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._model.notation import describe_prior
from etas_jax._report import words
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.markup import Html, bullets, figure, join, page, section, table, tag, warning_box
from etas_jax._report.soundness import Soundness, least_ess, soundness
from etas_jax._report.summary import automatic_choices, fit_settings
from etas_jax._storage.container import versions


def fit_page(fit: Fit, figures: Mapping[str, bytes], warnings: Sequence[str]) -> str:
    boxes = alarm(soundness(fit), reasons=True), warning_box(warnings)
    return page("ETAS fit", basis(fit), *boxes, fit_sections(fit, figures, {}))


def fit_html(fit: Fit) -> str:
    """For a notebook."""
    lines = tag("p", tag("b", "ETAS fit. "), basis(fit), " ", diagnostics_sentence(fit))
    found = soundness(fit)
    return tag(
        "div", alarm(found, reasons=True), lines, warning_box([*found.warnings, *fit.warnings]), _parameter_table(fit)
    )


def alarm(found: Soundness, say: Language = ENGLISH, *, reasons: bool = False) -> Html | None:
    """The `reasons` are for a seismologist."""
    if (text := found.sentence(say)) is None:
        return None
    why = tag("small", _reasons(found)) if reasons else None
    return tag(f"aside.alarm.{found.verdict}", tag("strong", text), " ", why, role="alert")


def _reasons(found: Soundness) -> str:
    """Those that are whole sentences stand among the warnings."""
    return "; ".join(each for each in found.reasons if not each.rstrip().endswith("."))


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


def _verdict(fit: Fit) -> Html:
    """The bars that this fit's sampler was held to, and whether it cleared them."""
    found, judged, least = fit.diagnostics, soundness(fit), f"{np.ceil(least_ess(fit)):,.0f}"
    if fit.sampler == "laplace":
        bars = f"an ESS of {least} or more and a Pareto k of {MOST_PARETO_K} or less"
    else:
        bars = (
            f"a bulk ESS of {least} or more, a tail ESS of {LEAST_TAIL_ESS} or more, no divergence, and no R-hat above "
            f"what chance explains, which is from {MOST_R_HAT} to {UNTRUSTED_R_HAT} by the length of the run"
        )
        if found.r_hat:
            worst = max(found.r_hat, key=found.r_hat.__getitem__)
            limit = r_hat_limits(found.ess_bulk, *fit.draws["K"].shape)[worst]
            bars += f" (here {limit:.3f} for {worst}, which has the highest)"
    short = f"This one falls short: {_reasons(judged) or 'see the warnings'}."
    outcome = tag("strong", "This one passes." if judged.verdict == "sound" else short)
    return tag("p", f"A sound fit by {fit.sampler} has {bars}. ", outcome)


def fit_sections(fit: Fit, figures: Mapping[str, bytes], simulation: Mapping[str, Any]) -> Html:
    caption = "Where the posterior differs from the prior, the catalogue has decided. Where they agree, the prior has."
    picture = figure(
        figures["posterior.png"], "Each parameter's posterior against its prior", None if is_point(fit) else caption
    )
    checks = [tag("p", diagnostics_sentence(fit)), None if is_point(fit) else _verdict(fit)]
    if "residuals.png" in figures:
        checks.append(figure(figures["residuals.png"], "Time-rescaled residuals"))
    seconds = {"time to fit": f"{fit.seconds:.1f} s"}
    found = {name: value for name, value in fit.details.items() if name not in ("standard_errors", "on_boundary")}
    notes = found.pop("catalog_notes", ())
    settings = fit_settings(fit)
    found = {f"{name} used" if name in settings else name: value for name, value in found.items()}
    facts = settings | found | dict(simulation) | seconds | {"versions": versions()}
    return join(
        section("Parameters", tag("p", basis(fit)), picture, _parameter_table(fit)),
        section("Diagnostics", *checks),
        section("What was left out of the catalogue, or assumed", bullets(notes)) if notes else None,
        section(
            "Settings",
            bullets(choices) if (choices := automatic_choices(fit)) else None,
            table((), [(name, _text(value)) for name, value in facts.items()], kind="facts"),
        ),
    )


def _parameter_table(fit: Fit) -> Html:
    summary, priors, point = fit.summary(), fit._problem.priors, is_point(fit)
    head = ["Estimate", "Standard error"] if point else ["Median", "68% range", "ESS", "R-hat"]
    rows = []
    declared = fit._problem.declared | {BRANCHING_RATIO.name: BRANCHING_RATIO}
    for name in flattened(fit.draws):
        cells = [""] * len(head)
        if name in summary.index:
            row = summary.loc[name]
            if point:
                rest = ["on a boundary" if row.get("on_boundary") else words.number(row["sd"], 2)]
            else:
                spread = f"{words.number(row['p16'])} to {words.number(row['p84'])}"
                rest = [spread, words.number(np.floor(row["ess_bulk"]), 1), words.number(row["r_hat"], 4)]
            cells = [words.number(row["p50"]), *rest]
        meaning = declared[owner(name)].words if owner(name) in declared else ""
        prior = describe_prior(priors[name]) if name in priors else "derived"
        rows.append((join(name, " ", tag("small", meaning)), *cells, prior))
    return table(("Parameter", *head, "Prior"), rows)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_text(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(f"({_text(item)})" if isinstance(item, list) else _text(item) for item in value) or "none"
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "none"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)
