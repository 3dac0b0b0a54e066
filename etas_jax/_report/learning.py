"""The page of `etas-jax learn`: what changed in the priors, and their track record on the later sequences."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from etas_jax._evaluation.learning import MODELS, Learning
from etas_jax._report import words
from etas_jax._report.drawing import panels, png, title
from etas_jax._report.markup import Html, bullets, figure, join, page, section, table, tag, warning_box
from etas_jax._report.palette import BLUE, FAINT, GREY, INK

_FEW = 20
_NAMES = {"learned": "Your priors", "shipped": "Shipped priors", "reference": "Reasenberg–Jones"}


def learning_page(learning: Learning) -> str:
    if learning.population is None:
        basis = f"From {words.plural(learning.details['listed'], 'listed event')}."
        return page("The delays of your feed", basis, warning_box(learning.warnings), _delays(learning))
    summary, about, split = learning.summary(), learning.details["about"], learning.details["split"]
    scored = []
    if len(summary):
        bars = "The bars hold 95% of each forecast's simulations. They should nearly always cross the diagonal."
        scored = [
            section("Track record", *_scores(summary)),
            section("Counts", figure(png(_plot(learning)), "Forecast against observed counts for each model", bars)),
        ]
    return page(
        "Priors for your region",
        f"From {words.plural(about['sequences'], 'sequence')} between {about['first']} and {about['last']}. "
        f"The track record is on those from {split:%F} on.",
        tag("div.lead", bullets(_verdicts(summary))) if len(summary) else None,
        warning_box(learning.warnings),
        *scored,
        section("How far to trust it", bullets(_caveats(learning))),
        section("What changed", *_changes(learning)),
        _delays(learning),
        section("Choices", bullets(learning.details["choices"])),
        section("The later sequences", *_windows(learning.table)),
        _failures(learning.sequences),
    )


def _delays(learning: Learning) -> Html | None:
    if learning.feed is None:
        return None
    shares = learning.details["delays"]
    rows = [
        (f"{level:g}", f"{magnitude:g}", f"{part['events'].iloc[0]:,}")
        + tuple(f"{row.listed:.0%} ({row.law:.0%})" for row in part.itertuples())
        for (level, magnitude), part in shares.groupby(["network", "magnitude"])
    ]
    meaning = (
        "The share of the events that was listed within each time, with the learned law's in brackets. Events that the "
        "record never saw count only if they are in it with a blank time of listing."
    )
    return section(
        "How soon events are listed",
        table(("Network's typical magnitude", "From magnitude", "Events", *shares["within"].unique()), rows),
        tag("p.note", meaning),
        tag("p", "To use them: ", tag("code", f"etas-jax forecast CATALOG --feed {learning.feed.name}")),
    )


def _verdicts(summary: pd.DataFrame) -> list[Html]:
    overall, lines = summary[summary["window"] == "all"].set_index("model"), []
    for model, name in (("shipped", "the shipped priors"), ("reference", "Reasenberg–Jones")):
        ratio, low, high = (overall[column][model] for column in ("ratio", "ratio_low", "ratio_high"))
        verdict = "Better than" if high < 1 else "Worse than" if low > 1 else "Not clearly different from"
        detail = f": the error of your priors' forecasts is {ratio:.2f} times as large (95%: {low:.2f} to {high:.2f})."
        lines.append(join(tag("strong", f"{verdict} {name}"), detail))
    if overall["ratio_low"]["shipped"] > 1:
        lines.append(join("Keep the shipped priors."))
    return lines


def _scores(summary: pd.DataFrame) -> list[Html]:
    overall = summary[summary["window"] == "all"]

    def row(label: str, meaning: str, column: str) -> tuple[object, ...]:
        return join(label, tag("small", meaning)), *(f"{value:.0%}" for value in overall[column])

    rows: list[tuple[object, ...]] = [
        (
            join(f"Error, {window}", tag("small", words.plural(part["forecasts"].iloc[0], "forecast"))),
            *(f"{value:.3f}" for value in part["crps_log"]),
        )
        for window, part in summary.groupby("window", sort=False)
    ]
    rows += [
        row("Count below the 95% range", "2.5% is right", "below"),
        row("Count above the 95% range", "2.5% is right", "above"),
        row("Mean chance of a large shock", f"one came in {overall['had_large'].iloc[0]:.0%}", "chance_large"),
    ]
    meaning = (
        "The error is the continuous ranked probability score (CRPS) of log(1 + count), and lower is better. A large "
        "shock is at most one magnitude unit below the sequence's largest so far. Maps are not scored."
    )
    return [table(("", *_NAMES.values()), rows), tag("p.note", meaning)]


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


def _changes(learning: Learning) -> list[Html]:
    shipped, learned = (learning.details["typical"][name] for name in ("shipped", "learned"))
    shown = {
        "K_main": ("Direct aftershocks in the first week, relative to the shipped priors", 1 / shipped["K_main"]),
        "p_main": ("Their decay, p", 1.0),
        "c_main": ("Their delay, c, in minutes", 1440.0),
        "beta": ("b-value", 1 / np.log(10)),
        "mu": ("Background events a year in a sequence's box", 365.25),
    }
    rows = [
        (label, words.number(scale * learned[name]), words.number(scale * shipped[name]))
        for name, (label, scale) in shown.items()
    ]
    use = "etas-jax forecast CATALOG --population population.json"
    return [
        tag("p", "What the priors assume half an hour after a typical one of your mainshocks."),
        table(("", _NAMES["learned"], _NAMES["shipped"]), rows),
        tag("p", "To use them: ", tag("code", use)),
    ]


def _windows(rows: pd.DataFrame) -> list[Html]:
    def cells(part: pd.DataFrame) -> tuple[object, ...]:
        first = part.iloc[0]
        when = join(f"M{first['magnitude']:g}, {words.short_moment(first['time'])}", tag("small", first["window"]))
        if first["error"]:
            return when, tag("small.fail", f"Failed: {first['error']}"), *"–" * len(MODELS)
        ranges = (
            tag(
                "span" if row["covered_95"] else "span.fail",
                f"{row['median']:,.0f} ({row['low_95']:,.0f}–{row['high_95']:,.0f})",
                None if row["covered_95"] else " ✗",
            )
            for _, row in part.iterrows()
        )
        return when, f"{first['observed']:,.0f}", *ranges

    parts = (rows.iloc[first : first + len(MODELS)] for first in range(0, len(rows), len(MODELS)))
    return [
        tag("p.note", "Each forecast is a median with its 95% range. A cross marks a range that missed."),
        table(("Mainshock (UTC)", "Observed", *_NAMES.values()), map(cells, parts)),
    ]


def _failures(sequences: pd.DataFrame) -> Html | None:
    failed = sequences[sequences["error"] != ""]
    lines = [f"M{row['magnitude']:g}, {words.moment(row['time'])}: {row['error']}" for _, row in failed.iterrows()]
    return section("Sequences that could not be learned from", bullets(lines)) if lines else None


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
