"""Writing the folder of a forecast or a fit."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from etas_jax._base.clock import DurationLike
from etas_jax._base.command import RUNNING, Command, running, sha256
from etas_jax._base.errors import InputError, check_choice
from etas_jax._base.files import PathLike, write_file
from etas_jax._base.threads import taking_turns
from etas_jax._evaluation import residuals
from etas_jax._export import export
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._forecast.equations import IntensityEquation
from etas_jax._model.problem import Problem
from etas_jax._report import words
from etas_jax._report.audience import Audience
from etas_jax._report.basemap import coast_lines
from etas_jax._report.bulletin import Bulletin, windows_of
from etas_jax._report.drawing import encoded, figure_language, pixels, png, stamped
from etas_jax._report.evaluation import plot_evaluation, plot_residuals
from etas_jax._report.fan import cumulative_percentiles, plot_counts
from etas_jax._report.fit_page import fit_page
from etas_jax._report.folder import SUMMARY, replacing
from etas_jax._report.forecast_page import REPORT, forecast_pages
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.map import SHAKING_MAPS, grid_for, plot_rates, plot_shaking
from etas_jax._report.posterior import plot_posterior, rehearse_posterior
from etas_jax._report.scales import DEGREES
from etas_jax._report.shaking import NEAR_KM, Field, ShakingForecast
from etas_jax._report.shaking_page import map_name
from etas_jax._report.soundness import soundness
from etas_jax._report.summary import fit_summary, forecast_summary, to_json
from etas_jax._report.templating import SHIPPED, Templates, in_language
from etas_jax._report.towns import towns_around
from etas_jax._storage import save_fit, save_forecast

# Each is written once for every window.
_EXPORTS = {
    "csep-catalogs": "catalogs-{}.csv",
    "csep-grid": "grid-{}.dat",
    "netcdf": "map-{}.nc",
    "geotiff": "map-{}.tif",
    "shaking": "shaking-{}.tif",
}
EXPORTS = ("forecast", *_EXPORTS)


def write_report(
    result: Forecast | Fit,
    folder: PathLike,
    *,
    durations: Sequence[DurationLike] | None = None,
    observed: pd.DataFrame | None = None,
    language: PathLike | None = None,
    local_time: str | None = None,
    places: PathLike | pd.DataFrame | None = None,
    min_magnitude: float | None = None,
    equation: IntensityEquation | None = None,
    scale: str | None = None,
) -> Path:
    """Write the folder that `etas-jax forecast` or `etas-jax fit` writes, and return the path of its page.

    A forecast is reported for each of `durations`: by default a day, a week and a month, as far as it reaches, and its
    whole length. With the catalogue `observed`, the page also tests it against what then happened.

    The page's public half is in `language` ("es", "id", "it", "ja", "tr", or a .po file or a folder of them) and in the
    zone `local_time`. `places` is a table or file of your own sites, with a `name`, `longitude` and `latitude`, and
    perhaps an `increment` of intensity. `min_magnitude`, `equation` and `scale` are as for `Forecast.shaking_at`, but
    the scale is by default the equation's own, or else "jma" in Japanese.
    """
    if isinstance(result, Fit):
        given = (durations, observed, language, local_time, places, min_magnitude, equation, scale)
        if any(option is not None for option in given):
            raise InputError("The options of a report are for a forecast: pass fit.forecast(...), or leave them out.")
        return write_fit(result, folder)
    if not isinstance(result, Forecast):
        raise InputError(f"Cannot report on a {type(result).__name__}: pass a Forecast or a Fit.")
    audience = Audience.of(language, local_time, places, scale, equation, min_magnitude)
    bulletin = Bulletin(windows_of(result, durations), audience)
    return write_forecast(bulletin if observed is None else bulletin.with_outcome(observed), folder)


def write_forecast(
    bulletin: Bulletin,
    folder: PathLike,
    exports: Sequence[str] = (),
    *,
    cell_degrees: float | None = None,
    next_at: pd.Timestamp | str | None = None,
) -> Path:
    if (fit := bulletin.whole.fit) is None:
        raise InputError("This forecast was not made from a fit, so it has no report: use its table and plot_map.")
    with _folder(folder, fit, bulletin.from_saved_fit()) as scratch:
        # The USGS file's integrals run in JAX, which leaves Python free to draw meanwhile.
        with taking_turns(), ThreadPoolExecutor(1) as pool:
            options: dict[str, Any] = {"warnings": bulletin.warnings, "next_forecast_time": next_at}
            usgs = pool.submit(export, bulletin.whole, scratch / "forecast.json", **options)
            figures = _figures(bulletin, fit, cell_degrees)
            usgs.result()
        for name in dict.fromkeys(exports):
            _export(bulletin, check_choice("export", name, EXPORTS), scratch, cell_degrees)
        files: dict[str, str | bytes] = {**forecast_pages(bulletin, fit, figures)}
        for say, drawn in figures.items():
            own = [name for name in drawn if name.endswith(".png")]  # The rest are only in the page.
            files |= {in_language(name, say, bulletin.audience.say): drawn[name] for name in own}
        _finish(scratch, files, forecast_summary(bulletin, fit))
    return Path(folder) / REPORT


def write_fit(fit: Fit, folder: PathLike) -> Path:
    warnings = tuple(dict.fromkeys((*soundness(fit).warnings, *fit.warnings)))
    figures = {"posterior.png": png(plot_posterior(fit))}
    if not fit._problem.awaits_aftershocks:
        figures["residuals.png"] = png(plot_residuals(residuals(fit)))
    with _folder(folder, fit, Command("fit", {"catalog": ["fit.nc"]}, {})) as scratch:
        _finish(scratch, {**figures, REPORT: fit_page(fit, figures, warnings)}, fit_summary(fit, warnings))
    return Path(folder) / REPORT


@contextmanager
def _folder(folder: PathLike, fit: Fit, from_saved_fit: Command) -> Iterator[Path]:
    """A scratch folder with the saved fit. Where no command is running, the report names one that reads that file."""
    with replacing(folder) as scratch:
        save_fit(fit, saved := scratch / "fit.nc")
        inputs = {"fit.nc": sha256(saved)} | from_saved_fit.inputs
        with running(RUNNING.get() or from_saved_fit._replace(inputs=inputs)):
            yield scratch


def rehearse(problem: Problem, *, maps: bool, templates: Templates = SHIPPED) -> None:
    """Load what a report needs whatever the fit finds."""
    bounds = problem.model.region.bounds
    rehearse_posterior(problem.cut_priors)
    templates.prepare("base.html", "parts.html", "numbers.html", "fit_details.html", "repeat.html")
    if maps:
        templates.prepare("forecast.html", "shaking.html", "forecast_details.html")
        towns_around(bounds, NEAR_KM, ENGLISH)
        for layer in ("gshhs", "countries"):
            coast_lines(layer, *bounds)


def _figures(bulletin: Bulletin, fit: Fit, cell_degrees: float | None) -> dict[Language, dict[str, bytes]]:
    """For each language. The first one's include the seismologist's, which are in English."""
    later = None if bulletin.evaluation is None else bulletin.evaluation.events
    main, shaking, first = bulletin.main, bulletin.shaking, bulletin.audience.say
    grid, windows = grid_for(main, cell_degrees), bulletin.windows if shaking.is_known else ()
    lettering = {say: figure_language(say) for say in (first, *bulletin.audience.languages[1:])}
    figures: dict[Language, dict[str, Future[bytes]]] = {say: {} for say in lettering}
    # The maps' numbers are worked out mostly outside Python, and kept, while the other figures are drawn.
    with ThreadPoolExecutor(2) as pool:

        def drawn(figure: Figure) -> Future[bytes]:
            return pool.submit(encoded, pixels(figure))

        def field(window: Forecast) -> Field:
            own = shaking if window is main else ShakingForecast.of(window, bulletin.audience)
            return own.on_map(DEGREES[shaking.equation.scale])

        def add(reader: Language, name: str, figure: Figure) -> None:
            figures[reader][name] = drawn(stamped(figure, bulletin.soundness.label(lettering[reader])))

        rates, rows = pool.submit(main._mean_intensity, grid), pool.submit(lambda: shaking.rows)
        coming = pool.map(field, windows)
        figures[first]["posterior.png"] = drawn(plot_posterior(fit))
        fan = cumulative_percentiles(main)
        for reader, say in lettering.items():
            add(reader, "counts.png", plot_counts(main, fit._in_window, later, say, fan))
        rates.result(), rows.result()
        for reader, say in lettering.items():
            add(reader, "map.png", plot_rates(main, cell_degrees=grid, observed=later, shaking=shaking, say=say))
        fields = dict(zip(windows, coming, strict=True))
        for (reader, say), quantity in product(lettering.items(), SHAKING_MAPS if fields else ()):
            for index, each in enumerate(plot_shaking(shaking, fields, quantity, shaking.levels["strong"], say=say)):
                add(reader, map_name(quantity, index, bulletin), each)
        if bulletin.evaluation is not None:
            figures[first]["evaluation.png"] = drawn(plot_evaluation(bulletin.evaluation))
        return {say: {name: picture.result() for name, picture in own.items()} for say, own in figures.items()}


def _export(bulletin: Bulletin, name: str, folder: Path, cell_degrees: float | None) -> None:
    if name == "forecast":
        save_forecast(bulletin.whole, folder / "forecast.nc")
        return
    options: dict[str, Any] = {} if cell_degrees is None or name == "csep-catalogs" else {"cell_degrees": cell_degrees}
    pattern = _EXPORTS[name]
    if name == "shaking":
        name = "geotiff"
        options |= {key: getattr(bulletin.audience, key) for key in ("scale", "equation", "min_magnitude")}
        options["intensity"] = bulletin.shaking.levels["strong"]
    for window in bulletin.windows:
        export(window, folder / pattern.format(words.code(window.end - window.start)), format=name, **options)


def _finish(folder: Path, contents: Mapping[str, str | bytes], summary: dict[str, Any]) -> None:
    for name, content in contents.items():
        write_file(folder / name, content)
    files = sorted([SUMMARY, *(path.name for path in folder.iterdir())])
    write_file(folder / SUMMARY, to_json(summary | {"files": files}))
