"""Ogata's thinning as a plain float64 NumPy loop, one catalogue at a time: the simulators' baseline and cross-check.

It shares no code with the package's laws. Magnitudes are continuous, the background uniform, the region a box.
"""

import numpy as np

RADIUS_KM = 6371.0


def ogata(rng, theta, box, past, days):
    """Rows of time, longitude, latitude and magnitude in [0, days), after the rows of `past`, whose times are negative.

    `box` is west, east, south and north. `theta` holds the parameters, `mc` and `max_magnitude`.
    """
    mu, c, p, q, beta, mc = (theta[name] for name in ("mu", "c", "p", "q", "beta", "mc"))
    west, east, south, north = box
    events = np.concatenate([past, np.empty((64, 4))])
    productivity = np.concatenate([theta["K"] * np.exp(theta["alpha"] * (past[:, 3] - mc)), np.empty(64)])
    count, now = len(past), 0.0

    def rates(time):
        return productivity[:count] * (p - 1) / c * (1 + (time - events[:count, 0]) / c) ** -p

    while True:
        bound = mu + rates(now).sum()
        now += rng.exponential(1 / bound)
        if now >= days:
            return events[len(past) : count]
        running, level = np.cumsum(rates(now)), rng.random() * bound - mu
        if level < 0:
            longitude = rng.uniform(west, east)
            latitude = np.degrees(np.arcsin(rng.uniform(np.sin(np.radians(south)), np.sin(np.radians(north)))))
        elif (parent := np.searchsorted(running, level)) < count:
            width = theta["d"] * np.exp(theta["gamma"] * events[parent, 3])
            chord = width * np.sqrt((1 - rng.random()) ** (1 / (1 - q)) - 1)
            if chord >= 2 * RADIUS_KM:
                continue
            arc, bearing = 2 * np.arcsin(chord / (2 * RADIUS_KM)), 2 * np.pi * rng.random()
            home = np.radians(events[parent, 2])
            sine = np.sin(home) * np.cos(arc) + np.cos(home) * np.sin(arc) * np.cos(bearing)
            turn = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(home), np.cos(arc) - np.sin(home) * sine)
            longitude, latitude = events[parent, 1] + np.degrees(turn), np.degrees(np.arcsin(sine))
            if not (west <= longitude <= east and south <= latitude <= north):
                continue
        else:
            continue
        magnitude = mc - np.log(1 - rng.random() * (1 - np.exp(-beta * (theta["max_magnitude"] - mc)))) / beta
        if count == len(events):
            events, productivity = np.concatenate([events, events]), np.concatenate([productivity, productivity])
        events[count] = now, longitude, latitude, magnitude
        productivity[count] = theta["K"] * np.exp(theta["alpha"] * (magnitude - mc))
        count += 1
