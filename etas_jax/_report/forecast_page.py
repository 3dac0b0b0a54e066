"""What the templates of a forecast's pages are given."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin, count_range
from etas_jax._report.evaluation import tests_data
from etas_jax._report.fit_page import fit_data, is_point
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.map import SHAKING_MAPS
from etas_jax._report.shaking import UNLIKELY
from etas_jax._report.shaking_page import map_name, shaking_data
from etas_jax._report.summary import simulation_settings
from etas_jax._report.templating import SHIPPED, in_language

WINDOWS_ACROSS = 3
REPORT, TECHNICAL = "report.html", "technical.html"

Figures = Mapping[str, bytes]


def forecast_pages(bulletin: Bulletin, fit: Fit, figures: Mapping[Language, Figures]) -> dict[str, str]:
    """By file name: one whole report, or else a site's public half in each language, and its technical half."""
    first, render = bulletin.audience.say, bulletin.audience.templates.render
    technical, on_site, files = _technical(bulletin, fit), bool(bulletin.audience.languages), dict[str, str]()
    for say, drawn in figures.items():
        public = _heading(bulletin, say) | _public(bulletin, fit, drawn, say)
        public["technical_page"] = TECHNICAL if on_site else None
        files[in_language(REPORT, say, first)] = render("forecast.html", say, figures=drawn, **public, **technical)
        if on_site:
            data = json.dumps(public["shaking"], ensure_ascii=False, separators=(",", ":"))
            # A lone surrogate, as from a file's name, is left as JSON's escape for it.
            files[in_language("shaking.json", say, first)] = data.encode(errors="backslashreplace").decode()
    if on_site:
        technical |= _heading(bulletin, ENGLISH)
        files[TECHNICAL] = render("technical.html", ENGLISH, figures=figures[first], public_page=REPORT, **technical)
    return files


def forecast_html(forecast: Forecast) -> str:
    """For a notebook."""
    bulletin = Bulletin.of(forecast, [forecast.end - forecast.start])
    told = {"soundness": bulletin.soundness, "headline": bulletin.headline(), "points": bulletin.points()}
    counts = _counts(bulletin)
    return str(SHIPPED.render("notebook/forecast.html", ENGLISH, warnings=bulletin.warnings, counts=counts, **told))


def _heading(bulletin: Bulletin, say: Language) -> dict[str, Any]:
    return {
        "title": bulletin.title(say),
        "subject": bulletin.subject(say),
        "start": bulletin.whole.start,
        "soundness": bulletin.soundness,
    }


def _public(bulletin: Bulletin, fit: Fit, figures: Figures, say: Language) -> dict[str, Any]:
    periods = [say.next(window.end - window.start) for window in bulletin.windows]
    maps = SHAKING_MAPS if "shaking.png" in figures else ()
    return {
        "headline": bulletin.headline(say),
        "points": [bulletin.comparison(say), bulletin.expected_number(say), bulletin.large_shocks(say)],
        "ways_heading": bulletin.ways_heading(say),
        "ways": [way.words(bulletin.whole.simulations, say) for way in bulletin.ways],
        "notices": [notice.text for notice in bulletin.notices(say)],
        "periods": periods,
        "main_window": bulletin.main_index,
        "window_groups": [_group(bulletin, first, say) for first in range(0, len(periods), WINDOWS_ACROSS)],
        "is_point": is_point(fit),
        "is_capped": bulletin.main.capped.any(),
        "assumed": bulletin.assumed(say),
        "shaking": shaking_data(bulletin, say),
        "shaking_maps": {kind: [figures[map_name(kind, k, bulletin)] for k in range(len(periods))] for kind in maps},
        "unlikely": UNLIKELY,
        "mc": bulletin.whole.mc,
        "outcomes": [outcome | {"period": periods[index]} for index, outcome in enumerate(bulletin.outcomes)],
    }


def _group(bulletin: Bulletin, first: int, say: Language) -> dict[str, Any]:
    """As many windows as one table has room for. The one sheet has only the main window's table."""
    group = slice(first, first + WINDOWS_ACROSS)

    def cell(row: pd.Series) -> tuple[str, float, str | None]:
        return bulletin.chance(row), row["probability"], count_range(row, say) if row["p97.5"] else None

    return {
        "printed": group.start <= bulletin.main_index < group.stop,
        "windows": [{"period": say.next(each.end - each.start), "end": each.end} for each in bulletin.windows[group]],
        "rows": [
            {
                "magnitude": magnitude,
                "is_mainshock": bulletin.is_mainshock(magnitude),
                "cells": [cell(table.iloc[index]) for table in bulletin.tables[group]],
            }
            for index, magnitude in enumerate(bulletin.tables[0]["magnitude"])
        ],
    }


def _technical(bulletin: Bulletin, fit: Fit) -> dict[str, Any]:
    simulation = {f"forecast {name}": value for name, value in simulation_settings(bulletin.whole).items()}
    return {
        "warnings": bulletin.warnings,
        "counts": _counts(bulletin),
        "tests": bulletin.evaluation and tests_data(bulletin.evaluation),
        "fit": fit_data(fit, simulation | {"time to simulate": f"{bulletin.whole.seconds:.1f} s"}),
    }


def _counts(bulletin: Bulletin) -> dict[str, Any]:
    whole = bulletin.whole

    def cells(row: pd.Series) -> list[str]:
        texts = {
            "probability": words.chance(row["probability"], whole.simulations),
            "mean": words.number(row["mean"]) if row["mean"] >= 0.1 else f"{row['mean']:.2g}",
        }
        texts |= {name: f"{row[name]:,}" for name in ("p2.5", "p16", "p50", "p84", "p97.5")}
        bounds = row["lower_bounds"].split()
        return [f"M ≥ {row['magnitude']:g}", *(text + "+" * (name in bounds) for name, text in texts.items())]

    return {
        "simulations": whole.simulations,
        "max_magnitude": whole.max_magnitude,
        "aggregated": whole._ensemble.weight is not None,
        "capped": whole.capped.any(),
        "windows": [
            {"start": window.start, "end": window.end, "rows": [cells(row) for _, row in table.iterrows()]}
            for window, table in zip(bulletin.windows, bulletin.full_tables, strict=True)
        ],
    }
