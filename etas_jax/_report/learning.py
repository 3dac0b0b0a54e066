"""The page of `etas-jax learn`: what changed in the priors, and their track record on the later sequences."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from etas_jax._evaluation.learning import MODELS, Learning
from etas_jax._report import words
from etas_jax._report.drawing import panels, png, title
from etas_jax._report.language import ENGLISH
from etas_jax._report.palette import BLUE, FAINT, GREY, INK
from etas_jax._report.templating import SHIPPED

_FEW = 20
_NAMES = {"learned": "Your priors", "shipped": "Shipped priors", "reference": "Reasenberg–Jones"}


def learning_page(learning: Learning) -> str:
    shared = {"details": learning.details, "warnings": learning.warnings, "delays": _delays(learning)}
    if learning.population is None:
        return SHIPPED.render("delays.html", ENGLISH, **shared)
    summary, rows = learning.summary(), learning.table.to_dict(orient="records")
    return SHIPPED.render(
        "learning.html",
        ENGLISH,
        models=list(_NAMES.values()),
        overall={row["model"]: row for row in summary.to_dict(orient="records") if row["window"] == "all"},
        scores=_scores(summary) if len(summary) else [],
        figure=png(_plot(learning)) if len(summary) else None,
        caveats=_caveats(learning),
        changes=_changes(learning),
        windows=[rows[first : first + len(MODELS)] for first in range(0, len(rows), len(MODELS))],
        failures=[row for row in learning.sequences.to_dict(orient="records") if row["error"]],
        **shared,
    )


def _delays(learning: Learning) -> dict[str, Any] | None:
    if learning.feed is None:
        return None
    shares = learning.details["delays"]
    rows = [
        (f"{level:g}", f"{magnitude:g}", f"{part['events'].iloc[0]:,}")
        + tuple(f"{row.listed:.0%} ({row.law:.0%})" for row in part.itertuples())
        for (level, magnitude), part in shares.groupby(["network", "magnitude"])
    ]
    return {"within": list(shares["within"].unique()), "rows": rows, "file": learning.feed.name}


def _scores(summary: pd.DataFrame) -> list[tuple[str, ...]]:
    """Each one's name and meaning, then its value for each model."""
    overall = summary[summary["window"] == "all"]
    errors = [
        (
            f"Error, {window}",
            words.plural(part["forecasts"].iloc[0], "forecast"),
            *part["crps_log"].map("{:.3f}".format),
        )
        for window, part in summary.groupby("window", sort=False)
    ]
    shares = {
        "below": ("Count below the 95% range", "2.5% is right"),
        "above": ("Count above the 95% range", "2.5% is right"),
        "chance_large": ("Mean chance of a large shock", f"one came in {overall['had_large'].iloc[0]:.0%}"),
    }
    return errors + [(*named, *overall[column].map("{:.0%}".format)) for column, named in shares.items()]


def _caveats(learning: Learning) -> list[str]:
    details, rows = learning.details, learning.table
    shipped, reference = details["shipped_about"], details["reference"]
    later = learning.sequences["time"][learning.sequences["role"] == "later"]
    seen = int(later.dt.strftime("%Y-%m-%d").between(shipped["first"], shipped["last"]).sum())
    overlap = (
        f"{seen} of the {len(later)} scored sequences fall in those years, and may be among them. That would flatter "
        "the shipped priors, and yours, which start from them, but not the reference."
        if seen
        else "None of the scored sequences falls in those years."
    )
    lines = [
        f"The scored priors learned from the {details['held_out_about']['sequences']:,} sequences that were over by "
        f"{details['split']:%F}. The file population.json then learned from all years in the same way, so "
        "it has no track record of its own, and a backtest of it on these years would be too kind.",
        f"The shipped priors were learned from {shipped['sequences']:,} sequences in public catalogues, from "
        f"{shipped['first']} to {shipped['last']}. {overlap}",
        "The reference is our own implementation of Bayesian Reasenberg–Jones with a background rate, fitted to the "
        f"same earlier sequences: a = {reference['a']:g} ± {reference['sd']:g} and p = {reference['p']:g}.",
        "Each forecast saw only the events before its window, but as the catalogue holds them now. In real time "
        "every model would have known less.",
    ]
    if len(later) < _FEW:
        lines.append(
            f"With only {words.plural(len(later), 'scored sequence')}, the 95% intervals are themselves rough."
        )
    if "warnings" in rows and (doubts := int((rows["warnings"].fillna("") != "").sum())):
        lines.append(
            f"{doubts:,} of the {(rows['model'] != 'reference').sum():,} forecasts by the sampler "
            f"{details['sampler']} came with a warning, and count all the same: see track-record.csv."
        )
    return lines


def _changes(learning: Learning) -> list[tuple[str, str, str]]:
    shipped, learned = (learning.details["typical"][name] for name in ("shipped", "learned"))
    shown = {
        "K_main": ("Direct aftershocks in the first week, relative to the shipped priors", 1 / shipped["K_main"]),
        "p_main": ("Their decay, p", 1.0),
        "c_main": ("Their delay, c, in minutes", 1440.0),
        "beta": ("b-value", 1 / np.log(10)),
        "mu": ("Background events a year in a sequence's box", 365.25),
    }
    return [
        (label, words.number(scale * learned[name]), words.number(scale * shipped[name]))
        for name, (label, scale) in shown.items()
    ]


def _plot(learning: Learning) -> Figure:
    done = learning.table[learning.table["error"] == ""]
    drawn, cells = panels(len(MODELS), 1, 2.3 * len(MODELS), sharex=True, sharey=True)
    top = 1.5 * max(float(done[["observed", "high_95"]].max().max()), 10)
    ticks = [0, *(10**power for power in range(int(top > 1000), int(np.log10(top)) + 1))]
    for axes, model in zip(cells, MODELS, strict=True):
        rows = done[done["model"] == model]
        # Equal counts are moved apart a little, so that each bar shows.
        x = np.log1p(rows["observed"].to_numpy(float)) + np.random.default_rng(0).uniform(-0.12, 0.12, len(rows))
        low, middle, high = (np.log1p(rows[name].to_numpy(float)) for name in ("low_95", "median", "high_95"))
        title(axes, _NAMES[model])
        axes.axline((0, 0), slope=1, color=INK, linewidth=0.7)
        axes.vlines(x, low, high, GREY, linewidth=0.7, alpha=0.6)
        axes.plot(x, middle, "o", color=BLUE, markersize=3)
        for axis, shown in ((axes.xaxis, ticks[:: 1 + len(ticks) // 6]), (axes.yaxis, ticks)):
            axis.set_ticks(np.log1p(shown), [f"{tick:,}" for tick in shown])
        axes.set(xlim=(-0.25, np.log1p(top)), ylim=(-0.25, np.log1p(top)), ylabel="Forecast")
        axes.grid(color=FAINT, linewidth=0.5)
    cells[-1].set_xlabel("Observed")
    return drawn
