"""Every test and score of one forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import xlogy

from etas_jax._base.clock import DAY, iso
from etas_jax._base.errors import InputError, check_choice, check_integer, check_number, warn
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import MAGNITUDE_TOLERANCE, select
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._data.region import Region
from etas_jax._evaluation.consistency import VERDICT_TESTS, Consistency
from etas_jax._evaluation.references import KINDS, Reference
from etas_jax._evaluation.scores import Curve, Gain, count_scores, information_gain, molchan, roc
from etas_jax._evaluation.trial import Bins, Trial
from etas_jax._forecast import Forecast
from etas_jax._forecast.canvas import Regridder
from etas_jax._laws.sources import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

References = str | Forecast | Sequence[str | Forecast] | Mapping[str, str | Forecast]
_REFERENCE_DRAWS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A forecast against the `events` that were recorded in its region and window, at or above `mc`.

    `counts` holds the scores of the total count, and `gains` the information gain over each reference.
    `spatial_score` is the mean log density of `expected_map`, per km², at the events, and 0 where there are none.

    `molchan` is the share of active cells missed against the share of the region under alarm, and `roc` is hits against
    false alarms by cell. `tests[name].distribution` holds a test's simulated values.

    With no observed event, the tests of place and magnitude are "not testable" and have a p-value of 1, as are those of
    magnitude with a single bin. An event where the forecast is zero makes the statistic and the gain minus infinity,
    and the test fails.
    """

    region: Region
    start: pd.Timestamp
    end: pd.Timestamp
    mc: float
    events: pd.DataFrame
    expected_map: xr.DataArray
    significance: float
    tests: dict[str, Consistency]
    counts: dict[str, float]
    spatial_score: float
    molchan: Curve
    roc: Curve
    gains: dict[str, Gain]
    warnings: tuple[str, ...]

    @property
    def observed(self) -> int:
        """The number of events that were recorded."""
        return len(self.events)

    def table(self) -> pd.DataFrame:
        """A row for each consistency test. It fails where its `p_value` is below `significance`.

        Judge by those marked `verdict`. The others are for comparison, as they can fail a right forecast too often.

        `at_least` and `at_most` are the forecast's chances of a statistic at least, and at most, the observed one. The
        tests of number, `likelihood` and `magnitude_mean` fail on either side, the two histogram tests when high, and
        the rest when low.

        In pyCSEP, `number`, `spatial` and `magnitude` are the catalogue tests of those names, `likelihood` is
        `pseudolikelihood_test`, and `magnitude_resampled` is `resampled_magnitude_test`. Its `spatial` uses catalogues
        of every size, and it resamples from the union of their magnitudes. `number_poisson`, `spatial_standard` and
        `likelihood_poisson` are its Poisson tests.
        """
        rows = []
        for name, test in self.tests.items():
            result = "not testable" if not test.testable else "fail" if test.p_value < self.significance else "pass"
            figures = {field: getattr(test, field) for field in ("statistic", "at_least", "at_most", "p_value")}
            rows.append(
                {"test": name, **figures, "result": result, "note": test.note, "verdict": name in VERDICT_TESTS}
            )
        return pd.DataFrame(rows)

    def summary(self) -> dict[str, Any]:
        """Every score and p-value, flat."""
        return {
            **self.counts,
            **{f"p_{name}": test.p_value for name, test in self.tests.items()},
            "spatial_score": self.spatial_score,
            "area_skill": self.molchan.score,
            "auc": self.roc.score,
            **{f"gain_{name}": gain.gain for name, gain in self.gains.items()},
        }

    def plot(self) -> "Figure":
        """The tests, the alarm curves and the gains."""
        from etas_jax._report.evaluation import plot_evaluation

        return plot_evaluation(self)

    def __repr__(self) -> str:
        counts = self.counts
        scores = {"CRPS of the count": f"{counts['crps']:.3g} ({counts['crps_log']:.3g} for log(1 + count))"}
        if self.observed:
            scores["Molchan area skill score"] = f"{self.molchan.score:.3f}"
            scores["area under the ROC curve"] = f"{self.roc.score:.3f}"
        for name, (gain, low, high) in self.gains.items():
            interval = f"({100 * (1 - self.significance):g}%: {low:.2f} to {high:.2f})"
            scores[f"gain over {name}"] = f"{gain:.2f} nats " + (f"an event {interval}" if self.observed else "in all")
        table = self.table().sort_values("verdict", ascending=False, kind="stable")
        table["verdict"] = table["verdict"].map({True: "counts", False: "for comparison"})
        table = table if table["note"].str.len().any() else table.drop(columns="note")
        lines = [
            f"M>={self.mc:g} from {iso(self.start)} to {iso(self.end)}: {self.observed:,} observed, "
            f"{counts['median']:,} forecast (95%: {counts['low_95']:,} to {counts['high_95']:,})",
            "",
            table.to_string(index=False, float_format="{:.3f}".format),
            "",
            *(f"{label:<26} {value}" for label, value in scores.items()),
        ]
        return "\n".join(lines)


def evaluate(
    forecast: Forecast,
    catalog: pd.DataFrame,
    *,
    references: References | None = None,
    cell_degrees: CellDegrees | Grid = 0.05,
    magnitude_bin: float = 0.1,
    significance: float = 0.05,
    seed: int = 0,
) -> Evaluation:
    """Compare what the forecast says will be recorded with what the catalogue holds.

    `references` are other forecasts of the same window, or any of "uniform", "smoothed" and "omori", which are built
    from the events before it. The default is all three, if the catalogue or the forecast's fit has such events.
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"The forecast is a {type(forecast).__name__}: pass what fit.forecast returns.")
    significance, seed = check_significance(significance), check_integer("seed", seed, least=0) % 2**32
    catalog, recorded = as_catalog(catalog), forecast._in_full.recorded()
    bins = Bins.of(recorded, cell_degrees, magnitude_bin)
    # The recorded forecast holds nothing below the threshold that a catalogue's mc column gave at the issue time.
    least = forecast.mc + (forecast._source.floor if isinstance(forecast._source, Scenario) else 0.0)
    events = catalog[select(catalog, forecast.region, least, forecast.start, forecast.end)].reset_index(drop=True)
    cell = bins.cell(events["longitude"].to_numpy(), events["latitude"].to_numpy())
    size = bins.magnitude(events["magnitude"].to_numpy())
    trial = Trial(recorded, bins)
    shares, by_magnitude = trial.shares, trial.by_magnitude

    gains = {}
    for name, (other_shares, other) in _reference_rates(forecast, catalog, references, bins, seed).items():
        log_rates = xlogy(1, shares[cell] * by_magnitude[size]), xlogy(1, other_shares[cell] * other[size])
        gains[name] = information_gain(*log_rates, by_magnitude.sum(), other.sum(), significance=significance)
    by_cell, coverage = np.bincount(cell, minlength=len(shares)), bins.flat(bins.grid.coverage)
    warnings = (*coverage_warnings(catalog, forecast.start, forecast.end), *forecast.warnings)
    for message in warnings:
        warn(message)
    return Evaluation(
        region=forecast.region,
        start=forecast.start,
        end=forecast.end,
        mc=forecast.mc,
        events=events,
        expected_map=recorded.rate_map(cell_degrees=bins.grid),
        significance=significance,
        tests=trial.run(cell, size, seed=seed),
        counts=count_scores(recorded.counts(), len(events)),
        spatial_score=float(xlogy(by_cell, shares / bins.flat(bins.grid.area_km2)).sum() / max(len(events), 1)),
        molchan=molchan(shares, by_cell, size=coverage),
        roc=roc(shares, by_cell),
        gains=gains,
        warnings=warnings,
    )


def check_significance(value: object) -> float:
    if (number := check_number("significance", value, above=0)) >= 1:
        raise InputError(f"significance is {number:g}: give a share below 1, such as 0.05.")
    return number


def coverage_warnings(catalog: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> list[str]:
    """A catalogue is known to cover a window only if it holds a later event."""
    if catalog.empty:
        return ["The catalogue is empty, so the forecast is judged against no events."]
    first, last = catalog["time"].iloc[[0, -1]]
    if last < end:
        return [
            f"The catalogue ends at {iso(last.floor('s'))}, before the window does ({iso(end)}). If it misses the "
            "rest, the forecast will look too high."
        ]
    if first >= end:
        return [f"The catalogue starts at {iso(first.floor('s'))}, after the window from {iso(start)} has ended."]
    return []


def _reference_rates(
    forecast: Forecast, catalog: pd.DataFrame, references: References | None, bins: Bins, seed: int
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each reference's share by cell and expected count by magnitude bin."""
    fit, region, at = forecast.fit, forecast.region, forecast.start
    past = catalog[catalog["time"] < at] if fit is None else fit.events
    start = fit.start if fit is not None else past["time"].iloc[0] if len(past) else at
    known = select(past, region, forecast.mc, start, at).any()
    rates = {}
    for name, reference in _named(references if references is not None else KINDS if known else ()).items():
        if isinstance(reference, Forecast):
            _check_alike(name, reference, forecast)
            rates[name] = bins.shares(reference.recorded()), bins.by_magnitude(reference.recorded())
            continue
        if start >= at:
            raise InputError(f"The {name} reference needs events before {iso(at)}: pass the whole catalogue.")
        simple = Reference.fit(
            reference,
            past,
            region,
            forecast.mc,
            start,
            at,
            delta_m=forecast.delta_m,
            max_magnitude=forecast.max_magnitude,
            count=_REFERENCE_DRAWS,
            random=np.random.default_rng(seed),
        )
        above = simple.recorded_above(np.concatenate([[-np.inf], bins.edges[1:]]), (forecast.end - at) / DAY)
        shares = bins.flat(Regridder(simple.places)(bins.grid))
        rates[name] = shares / shares.sum(), np.maximum(-np.diff(above, append=0), 0)
    return rates


def _named(references: References) -> dict[str, str | Forecast]:
    if isinstance(references, Mapping):
        pairs = [(str(name), reference) for name, reference in references.items()]
    else:
        listed: Sequence[Any] = references if isinstance(references, list | tuple) else [references]
        pairs = [(each.method if isinstance(each, Forecast) else str(each), each) for each in listed]
    if len(dict(pairs)) < len(pairs):
        raise InputError("Two references have one name: give them as a dict by name.")
    return {
        name: each if isinstance(each, Forecast) else check_choice("reference", each, KINDS) for name, each in pairs
    }


def _check_alike(name: str, reference: Forecast, forecast: Forecast) -> None:
    same = {
        "window": (reference.start, reference.end) == (forecast.start, forecast.end),
        "region": reference.region.geometry.equals(forecast.region.geometry),
        "mc": abs(reference.mc - forecast.mc) <= MAGNITUDE_TOLERANCE,
    }
    if differing := [what for what, alike in same.items() if not alike]:
        raise InputError(f"The reference {name!r} has another {' and '.join(differing)}: give it the forecast's.")
