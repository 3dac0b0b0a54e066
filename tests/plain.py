"""Plain float64 NumPy versions of the model, which share no code with the package."""

import numpy as np
import pandas as pd

PARAMETERS = {"mu": 0.4, "K": 0.3, "alpha": 1.3, "c": 0.02, "p": 1.2, "d": 0.4, "q": 1.7, "gamma": 0.4, "beta": 2.1}
ORIGIN = pd.Timestamp("2000-01-01", tz="UTC")


def at(day):
    return ORIGIN + pd.Timedelta(microseconds=round(day * 86_400e6))


def frame(days, longitude, latitude, magnitude):
    time = ORIGIN + pd.to_timedelta(np.round(np.asarray(days) * 86_400e6).astype(np.int64), unit="us")
    table = pd.DataFrame({"time": time, "longitude": longitude, "latitude": latitude, "magnitude": magnitude})
    return table.sort_values("time", ignore_index=True)


def clustered(count, days, seed, mc=3.0):
    """Bursts of events around 10°E 45°N, seconds to weeks apart."""
    rng = np.random.default_rng(seed)
    bursts = max(count // 20, 1)
    burst = rng.integers(bursts, size=count)
    time = (rng.uniform(0, days, bursts)[burst] + 10 ** rng.uniform(-4, 1, count)) % days
    place = rng.uniform(-0.8, 0.8, (bursts, 2))[burst] + rng.normal(0, 0.03, (count, 2))
    return frame(time, 10 + place[:, 0], 45 + place[:, 1], mc + rng.exponential(1 / 2.3, count))


def days_of(catalog):
    return ((catalog["time"] - ORIGIN) / pd.Timedelta(days=1)).to_numpy()


def chord2(lon_a, lat_a, lon_b, lat_b):
    lon_a, lat_a, lon_b, lat_b = (np.radians(np.asarray(angle)) for angle in (lon_a, lat_a, lon_b, lat_b))
    haversine = np.sin((lat_a - lat_b) / 2) ** 2 + np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_a - lon_b) / 2) ** 2
    return 4 * 6371.0**2 * haversine


def kernel(r2, width, q):
    return (q - 1) / (np.pi * width**2) * (1 + r2 / width**2) ** -q


def box_area(west, east, south, north):
    return 6371.0**2 * np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def box_share(longitude, latitude, width, q, west, east, south, north):
    """The kernel's integral over a box, by Gauss-Legendre on cells that shrink towards the source."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    offsets = 10.0 ** np.arange(-5, 2.5, 0.25)

    def axis(centre, low, high):
        edges = np.unique(np.clip(np.concatenate([centre - offsets, centre + offsets, [low, high]]), low, high))
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (nodes + 1)).ravel(), np.radians(half * weights).ravel()

    (x, dx), (y, dy) = axis(longitude, west, east), axis(latitude, south, north)
    density = kernel(chord2(x, y[:, None], longitude, latitude), width, q)
    return 6371.0**2 * (dy * np.cos(np.radians(y))) @ density @ dx


def log_likelihood(theta, catalog, mc, start, end, scored, background, shares=1.0):
    """`background` is u(x) at the scored events. Complex parameters give derivatives by the complex step."""
    t, m = days_of(catalog), catalog["magnitude"].to_numpy()
    lon, lat = catalog["longitude"].to_numpy(), catalog["latitude"].to_numpy()
    c, p = theta["c"], theta["p"]
    productivity, width = theta["K"] * np.exp(theta["alpha"] * (m - mc)), theta["d"] * np.exp(theta["gamma"] * m)
    rates = []
    for i in np.flatnonzero(scored):
        j = t < t[i]
        g = (p - 1) / c * (1 + (t[i] - t[j]) / c) ** -p
        rates.append(np.sum(productivity[j] * g * kernel(chord2(lon[i], lat[i], lon[j], lat[j]), width[j], theta["q"])))
    in_time = (1 + np.maximum(start - t, 0) / c) ** (1 - p) - (1 + (end - t) / c) ** (1 - p)
    expected = theta["mu"] * (end - start) + np.sum(productivity * in_time * shares)
    marks = np.log(theta["beta"]) - theta["beta"] * (m[scored] - mc)
    return np.sum(np.log(theta["mu"] * background + np.array(rates)) + marks) - expected
