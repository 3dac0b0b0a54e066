"""Check the default intensity equation against observed intensities, or with --fit make it anew from all of them.

The check leaves out each of the JMA's seven years in turn, with a seventh of the Mercalli years, fits the rest, and
sets the sites that it expects to have reached an intensity beside those that did.
"""

import argparse
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_ndtr
from tqdm import tqdm

import etas_jax as ej
from benchmarks.common import report, shared
from etas_jax._base.sphere import distance_km
from etas_jax._forecast.equations import COEFFICIENTS, Equation, default_equation, equation_for
from etas_jax._forecast.shaking import Shocks

YEARS = (2005, 2006, 2007, 2008, 2009, 2010, 2012)
CLASSES = {"magnitude": [3, 4, 5, 6, 10], "depth": [0, 20, 60, 150, 700]}
# Intensities with their weights in the fit. Weak ones are plentiful, and matter less.
LEVELS = {"jma": {2: 0.1, 3: 1, 4: 2, 5: 3, 6: 3}, "mmi": dict.fromkeys(range(4, 9), 0.25)}
START = {"constant": 2.0, "magnitude": 1.2, "small": 0.7, "distance": 3.5, "deep_distance": 1.0, "near_km": 8.0}
START |= {"below_6_km": 0.7, "below_35_km": 1.4, "below_100_km": 0.0, "path_sd": 0.7}
START |= {"at_vi": 3.7, "step_below_vi": 1.2, "step_above_vi": 0.6, "mercalli_sd": 0.6}
UNSPLIT = {"event_sd": 0.0, "site_sd": 0.0}


class Observed(NamedTuple):
    """An earthquake, and the `intensity` at each of its sites."""

    event: pd.Series
    sites: pd.DataFrame
    fold: int


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(shared() / f"data/shaking/{name}.csv.gz")


def jma(years: tuple[int, ...] = YEARS) -> Iterator[Observed]:
    """With every station at work. One with no reading had under 0.5, and gets 0."""
    events, stations, readings = read("jma_events"), read("jma_stations"), read("jma_readings").groupby("event")
    for year in years:
        at_work = stations[(stations["first_year"] <= year) & (stations["last_year"] >= year)]
        at_work = at_work.set_index("station")[["longitude", "latitude"]]
        for _, event in events[events["year"] == year].iterrows():
            seen = readings.get_group(event["event"]).set_index("station")["intensity"]
            yield Observed(
                event, at_work.assign(intensity=seen.reindex(at_work.index, fill_value=0)), YEARS.index(year)
            )


def mercalli() -> Iterator[Observed]:
    for name, sites in read("mmi").groupby("event"):
        event = sites.iloc[0].drop(["longitude", "latitude"]).rename(lambda key: key.removeprefix("event_"))
        yield Observed(event, sites, int(name[:4]) % len(YEARS))


def pairs() -> dict[str, pd.DataFrame]:
    """For each scale, a row for each event and site, less the quiet stations far beyond an event's reach."""
    tables = {}
    for scale, observed in (("jma", jma()), ("mmi", mercalli())):
        rows = []
        for event, sites, fold in observed:
            across = distance_km(sites["longitude"], sites["latitude"], event["longitude"], event["latitude"])
            kept = (scale == "mmi") | (across < 10 ** (0.33 * event["magnitude"] + 0.6)) | (sites["intensity"] >= 2.5)
            own = {"site": sites.index, "distance": np.hypot(across, event["depth"]), "intensity": sites["intensity"]}
            own |= {"reported": sites.get("kind", "seismic") != "seismic", "fold": fold}
            rows.append(pd.DataFrame(own | dict(event[["event", "magnitude", "depth"]]))[kept])
        tables[scale] = pd.concat(rows, ignore_index=True)
    return tables


def fit(data: dict[str, pd.DataFrame]) -> dict[str, float]:
    """A probit regression on whether each intensity was reached, which holds for censored readings."""
    cells = {}
    for scale, rows in data.items():
        reached = {str(level): rows["intensity"] >= level - 0.5 for level in LEVELS[scale]}
        rings = np.round(10 * np.log(rows["distance"] + 1))
        groups = rows.assign(**reached).groupby(["event", rows["reported"].to_numpy(), rings])
        own = groups[["magnitude", "distance", "depth", "reported", *reached]].mean().assign(weight=groups.size())
        # Neither a few large events nor one survey of thousands of villages may decide.
        sites = own.groupby("event")["weight"].transform("sum")
        own["weight"] *= 10 ** (-0.3 * (own["magnitude"] - 5)) if scale == "jma" else 200 / (200 + sites)
        cells[scale] = {name: column.to_numpy(np.float64) for name, column in own.items()}

    def loss(values: np.ndarray) -> float:
        total, coefficients = 0.0, dict(zip(START, values, strict=True)) | UNSPLIT
        for scale, own in cells.items():
            equation = default_equation(scale, coefficients)
            mean, sd = equation.moments(own["magnitude"], own["distance"], own["depth"])
            for level, weight in LEVELS[scale].items():
                z, share = (mean - equation.threshold(level)) / sd, own[str(level)]
                # Nobody reports a quiet village, so only instruments can tell how common weak shaking is.
                counted = weight * own["weight"] * (1 - own["reported"] * (level < 6))
                total -= (counted * (share * log_ndtr(z) + (1 - share) * log_ndtr(-z))).sum()
        return total / 10_000

    found = dict(zip(START, minimize(loss, list(START.values()), method="BFGS").x, strict=True))
    found |= {f"{name}_sd": found["path_sd"] * share**0.5 for name, share in shares(data["jma"], found).items()}
    return {name: round(float(value), 3) for name, value in found.items()}


def shares(rows: pd.DataFrame, coefficients: dict[str, float]) -> dict[str, float]:
    """Of the variance, from the residuals' correlations where too few readings are censored to matter."""
    equation = default_equation("jma", coefficients | UNSPLIT)
    mean, _ = equation.moments(*rows[["magnitude", "distance", "depth"]].to_numpy(np.float64).T)
    rows = rows.assign(z=rows["intensity"] - mean)[(mean > 2) & (rows["intensity"] > 0)]
    z = (rows["z"] - rows["z"].mean()) / rows["z"].std()

    def covariance(values: pd.Series, by: str) -> float:
        groups = values.groupby(rows[by])
        count, products = groups.size(), groups.sum() ** 2 - (values**2).groupby(rows[by]).sum()
        return np.average((products / (count * (count - 1)))[count > 1], weights=np.minimum(count, 200)[count > 1])

    event, site = covariance(z, "event"), covariance(z - z.groupby(rows["event"]).transform("mean"), "site")
    return {"event": event, "site": site, "path": 1 - event - site}


def chances(events: pd.DataFrame, sites: pd.DataFrame, levels: list[int], equation: Equation) -> np.ndarray:
    return Shocks.given(events).chances(*sites[["longitude", "latitude"]].to_numpy().T, levels, equation)


def ratios(observed: Iterator[Observed], levels: list[int], equations: list[Equation], **classes: Any) -> pd.DataFrame:
    """Expected over recorded sites, in all and by class. `events` are those that reached the level anywhere."""
    rows = pd.DataFrame(
        {**event, "level": level, "expected": chance.sum(), "recorded": (sites["intensity"] >= level - 0.5).sum()}
        for event, sites, fold in observed
        for level, chance in zip(levels, chances(event, sites, levels, equations[fold]), strict=True)
    )
    tables = []
    for name, edges in {"all": [], **classes}.items():
        by = pd.cut(rows[name], edges, right=False) if edges else rows.get(name, np.zeros(len(rows), str))
        groups = rows.assign(events=rows["recorded"] > 0).groupby(["level", by], observed=True)
        sums = groups[["events", "expected", "recorded"]].sum().rename_axis(["level", "class"]).reset_index()
        tables.append(sums.assign(**{"class": name + " " + sums["class"].astype(str)}))
    table = pd.concat(tables).sort_values("level", kind="stable")
    return table.assign(ratio=table["expected"] / table["recorded"])


def repeated(level: int, equations: list[Equation]) -> pd.DataFrame:
    """Where a cell of half a degree has ten or more events in a year: did each station reach the level at all?"""
    cells: dict[tuple, list[Observed]] = {}
    for each in jma():
        cells.setdefault((each.fold, each.event["longitude"] // 0.5, each.event["latitude"] // 0.5), []).append(each)
    rows = []
    for own in (own for own in cells.values() if len(own) >= 10):
        (chance,) = chances(pd.DataFrame([each.event for each in own]), own[0].sites, [level], equations[own[0].fold])
        reached = np.any([each.sites["intensity"] >= level - 0.5 for each in own], axis=0)
        rows.append(pd.DataFrame({"expected": chance, "recorded": reached}))
    table = pd.concat(rows)
    groups = table.groupby(pd.cut(table["expected"], [0.01, 0.1, 0.3, 0.6, 0.9, 1]).rename("chance"), observed=True)
    return groups.mean().assign(stations=groups.size()).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true", help="fit the equation and overwrite the shipped coefficients")
    options, data = parser.parse_args(), pairs()
    if options.fit:
        about = "Fitted by `python -m benchmarks.intensity --fit` to the JMA's readings and ShakeMap's station lists."
        COEFFICIENTS.write_text(text := json.dumps({"about": about, **fit(data)}, indent=1) + "\n")
        print(text)
        return
    folds = tqdm(range(len(YEARS)), unit="fit")
    fits = [fit({scale: rows[rows["fold"] != fold] for scale, rows in data.items()}) for fold in folds]
    shindo, ours = ([default_equation(scale, each) for each in fits] for scale in ("jma", "mmi"))
    report("intensity-jma", ratios(jma(), [3, 4, 5], shindo, **CLASSES, year=[]))
    report("intensity-repeated", repeated(3, shindo))
    for name, equations in (("mmi", ours), ("mmi-allen", [equation_for(ej.IntensityEquation(), "mmi")] * len(YEARS))):
        report(f"intensity-{name}", ratios(mercalli(), [4, 6, 7], equations, setting=[]))


if __name__ == "__main__":
    main()
