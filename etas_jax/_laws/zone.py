"""The rupture kind "seismicity": a mainshock's aftershock zone as a learned mixture of kernels.

The kernels sit on the area's earlier events, foreshocks included, on the aftershocks so far, and on a few anchors
around the epicentre. Lengths are in a unit that joins the rupture's half length and the location error, so the same
constants serve a dense network and a worldwide one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from etas_jax._base.sphere import tangent_axes, to_lonlat
from etas_jax._laws import seismicity
from etas_jax._laws.map_constants import CONSTANTS
from etas_jax._laws.rupture import Shape, length_km, reach_km
from etas_jax._laws.seismicity import Cloud, Constants, Kernels, Network, Quakes, closeness, neighbour_km

KIND = "seismicity"
STAGE_AGES = (0.0, 0.02, 0.15, 1.0, 7.0)
"""The days after a mainshock at which the likelihood draws its zone anew."""
PATCHES = 14
MOST_EARLIER, MOST_LATER, _MOST_LATER_IN_STAGE = 384, 256, 96
_CONDENSING_STEPS = 3


class Evidence(NamedTuple):
    """What is known of a zone at one time, in units of `Zone.unit_km` east and north of the epicentre."""

    context: np.ndarray
    anchors: np.ndarray
    earlier: Cloud
    later: Cloud


def telling(quakes: Quakes, main: Quakes) -> np.ndarray:
    """The positions of the events that `Zone` reads: at most about a thousand. They alone give the same shapes."""
    last = _last_day(quakes, main)
    samples = [(-np.inf, MOST_EARLIER), (last, MOST_LATER)]
    samples += [(min(main.day + age, last), _MOST_LATER_IN_STAGE) for age in STAGE_AGES]
    return np.concatenate([_sample(quakes, main, until, most)[0] for until, most in samples])


def _last_day(quakes: Quakes, main: Quakes) -> float:
    """Day 0, or the earlier one on which a larger event nearby takes over."""
    larger = quakes.take(np.flatnonzero((quakes.magnitude > main.magnitude) & (quakes.day > main.day)))
    near = np.linalg.norm(larger.xyz - main.xyz, axis=1) < reach_km(float(main.magnitude))
    return float(larger.day[near].min(initial=0.0))


def _sample(quakes: Quakes, main: Quakes, until: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    earlier = until < main.day
    if earlier:
        first, last = np.searchsorted(quakes.day, [main.day - seismicity.MEMORY_DAYS, main.day])
    else:
        first, last = np.searchsorted(quakes.day, main.day, side="right"), np.searchsorted(quakes.day, until)
    some, length = quakes.take(slice(first, last)), length_km(float(main.magnitude))
    offset, lag = some.xyz - main.xyz, np.abs(some.day - main.day)
    r2 = np.einsum("ij,ij->i", offset, offset)
    importance = (1 + 10 / np.sqrt(lag + 1) if earlier else lag**0.25) / (r2 + (length + 5) ** 2) ** 0.75
    rows, standing = seismicity.sample(importance * (r2 < min(3 * length + 120, 2000) ** 2), some.lot, most)
    return first + rows, standing


class Zone:
    """The zone of `main`, a single event. Days count from the issue time, so all are negative."""

    def __init__(self, quakes: Quakes, main: Quakes) -> None:
        self._quakes, self._main = quakes, main
        self._axes = np.stack(tangent_axes(*to_lonlat(main.xyz)))
        rows, standing = _sample(quakes, main, -np.inf, MOST_EARLIER)
        past = quakes.take(rows)
        self._network = Network.of(past, float(main.magnitude) - 2)
        self._half_length = length_km(float(main.magnitude)) / 2
        self.unit_km = float(np.hypot(self._half_length, self._network.error_km))
        self._place = place = self._placed(past)
        r2, age = cdist(place, place, "sqeuclidean").astype(np.float32), main.day - past.day
        near, weight = closeness(r2, 1.0), standing.astype(np.float32)
        days = age.astype(np.float32)
        together = (near * (np.abs(days[:, None] - days) < 30)) @ weight + 1e-3
        level = self._depth_match(past)
        self._alone = standing / np.sqrt(np.maximum(together, 1)) * level
        density = near @ self._alone + 1e-3
        self._ridge = near @ (self._alone[:, None] * place) / density[:, None] - place
        from_epicentre = np.square(place).sum(axis=1)
        self._strike, self._elongation = _axis(place, self._alone * closeness(from_epicentre, 5.0), 2.0)
        self._past_near = self._alone @ closeness(from_epicentre, 2.0)
        self._past_centre = (self._alone * closeness(from_epicentre, 2.0)) @ place / (self._past_near + 1)
        self._standing = standing
        self._features = [
            *self._shared_features(past, place),
            np.log(age + 0.1) / 3 - 2,
            1 / (1 + age / 10),
            np.log(np.maximum(together, 1)) / 2,
            np.log((density + 0.3) / (self._past_near + 1)),
            np.log(neighbour_km(r2, 4, 5.0) + 0.1),
        ]

    def _placed(self, quakes: Quakes) -> np.ndarray:
        return (quakes.xyz - self._main.xyz) @ self._axes.T / self.unit_km

    def _depth_match(self, quakes: Quakes) -> np.ndarray:
        gap = (quakes.depth - self._main.depth) / (10 + 1.5 * self.unit_km)
        return np.where(np.isnan(gap), 0.8, 1 / (1 + gap**2))

    def _shared_features(self, quakes: Quakes, place: np.ndarray) -> list[np.ndarray]:
        r2 = np.square(place).sum(axis=1)
        return [
            np.log1p(r2) / 2,
            np.log1p(r2 / 16) / 2,
            self._elongation * (2 * (place @ self._strike) ** 2 - r2) / (r2 + 1),
            np.maximum(np.log(self._depth_match(quakes)), -4),
            np.clip(quakes.magnitude - self._network.typical_magnitude, -1, 2),
        ]

    def evidence(self, until: float, most_later: int = MOST_LATER) -> Evidence:
        """From the events before day `until`."""
        main = self._main
        rows, standing = _sample(self._quakes, main, until, most_later)
        later, age = self._quakes.take(rows), max(until - float(main.day), 1e-9)
        place, lag = self._placed(later), later.day - main.day
        # The epicentre counts as one more aftershock, so that every average below exists.
        points = np.vstack([place, np.zeros(2)])
        belonging = np.append(standing / (1 + np.square(place).sum(axis=1) / 9) ** 2, 1.0)
        count = belonging.sum()
        centre = belonging @ points / count
        spread = (belonging @ np.log(np.square(points - centre).sum(axis=1) + 0.02)) / (count + 2) / 2
        strike, elongation = _axis(points - centre, belonging, 4.0)
        width = float(np.exp(spread))

        def among_aftershocks(at: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
            r2 = cdist(at, points, "sqeuclidean")
            near = closeness(r2, width)
            density = near @ belonging
            offset = at - centre
            from_centre = np.square(offset).sum(axis=1)
            pull = near @ (belonging[:, None] * points) / density[:, None] - at
            along = elongation * (2 * (offset @ strike) ** 2 - from_centre) / (from_centre + width**2)
            return r2, pull, [np.log(density / count + 1e-4) / 3 + 1, np.log1p(from_centre / width**2) / 2 - 1, along]

        _, pull, features = among_aftershocks(self._place)
        earlier = Cloud(
            self._place, _pulls(self._ridge, pull), self._standing, np.column_stack([*self._features, *features])
        )
        r2, pull, features = among_aftershocks(place)
        near = closeness(cdist(place, self._place, "sqeuclidean"), 1.0)
        past = near @ self._alone
        features += [
            *self._shared_features(later, place),
            np.log(lag / age + 0.01) / 2,
            1 / (1.1 - lag / age) / 5,
            np.log((past + 0.3) / (self._past_near + 1)),
            np.log(neighbour_km(r2, 1, 5.0) + 0.1),
            np.log(neighbour_km(r2, 4, 5.0) + 0.1),
        ]
        ridge = (near @ (self._alone[:, None] * self._place) - past[:, None] * place) / (past[:, None] + 1)
        depth = 15.0 if np.isnan(main.depth) else float(np.clip(main.depth, 0, 300))
        context = [
            1.0,
            np.log(max(self._half_length / self.unit_km, 0.1)) + 0.5,
            *self._network.features,
            np.log(min(count, 500)) / 2 - 0.5,
            1 / count,
            spread,
            np.log1p(centre @ centre) / 2,
            np.log(np.clip(age, 0.01, 30)) / 3,
            np.log1p(min(self._past_near, 300)) / 2 - 1,
            np.log1p(depth / 30) - 0.5,
            self._elongation,
            elongation,
        ]
        axis = np.stack([self._strike * self._elongation**0.5, strike * width * elongation**0.5])
        anchors = np.vstack([np.zeros(2), centre, centre, (centre + self._past_centre) / 2, *(centre + 1.5 * axis)])
        anchors = np.vstack([anchors, centre - 1.5 * axis])
        aftershocks = Cloud(place, _pulls(ridge, pull), standing, np.column_stack(features))
        return Evidence(np.array(context), anchors, earlier, aftershocks)

    def stage(self, age: float) -> Shape:
        """A few patches, from the events of less than `age` days after the mainshock."""
        return self._shape(float(self._main.day) + age, _MOST_LATER_IN_STAGE, PATCHES)

    def latest(self, patches: int) -> Shape:
        return self._shape(0.0, MOST_LATER, patches)

    def _shape(self, until: float, most_later: int, patches: int) -> Shape:
        known = self.evidence(min(until, _last_day(self._quakes, self._main)), most_later)
        place, width, weight = condense(mixture(known, CONSTANTS), patches)
        return Shape(*to_lonlat(self._main.xyz + self.unit_km * place @ self._axes), self.unit_km * width, weight)


def _pulls(*vectors: np.ndarray) -> np.ndarray:
    """Shortened to at most two units, so that a far event stays where it is."""
    pulls = np.stack(vectors, axis=1)
    return pulls / (1 + np.square(pulls).sum(axis=-1, keepdims=True) / 16)


def _axis(offsets: np.ndarray, weights: np.ndarray, doubt: float) -> tuple[np.ndarray, float]:
    """The direction along which points lie, and how clearly, from 0 to 1. `doubt` is a weight of points all round."""
    z = offsets @ np.array([1, 1j])
    mean = weights @ (z**2 / (np.abs(z) ** 2 + 0.5)) / (weights.sum() + doubt)
    angle = np.angle(mean) / 2
    return np.array([np.cos(angle), np.sin(angle)]), float(np.abs(mean))


def mixture(evidence: Evidence, constants: Constants, xp: Any = np) -> Kernels:
    """Every kernel of a zone, with weights that sum to 1."""
    # The last two anchors mirror the two before them.
    anchors = (evidence.context @ xp.asarray(constants["anchors"])).reshape(2, -1)[
        :, np.array([0, 1, 2, 3, 4, 5, 4, 5])
    ]
    parts = [
        Kernels(evidence.anchors, seismicity.bounded_exp(anchors[1], xp), xp.exp(anchors[0])),
        seismicity.kernels_of(evidence.earlier, evidence.context, constants["earlier"], xp),
        seismicity.kernels_of(evidence.later, evidence.context, constants["later"], xp),
    ]
    place, width, weight = (xp.concatenate(values) for values in zip(*parts, strict=True))
    return Kernels(place, width, weight / weight.sum())


def condense(kernels: Kernels, count: int) -> Kernels:
    """At most `count` kernels with nearly the same sum, by k-means on place and width.

    Under a tail of `seismicity.TAIL`, kernels of width w at r from a centre are best matched by one of √(w² + r²).
    """
    place, width, weight = (values[kernels.weight > 1e-9] for values in kernels)
    if len(weight) <= count:
        return Kernels(place, width, weight / weight.sum())
    own = width**2

    # Seeds are chosen one by one: each is the kernel that those before it stand for worst.
    seeds, loss = [int(weight.argmax())], np.full(len(weight), np.inf)
    x, y, say = place[:, 0].copy(), place[:, 1].copy(), np.sqrt(weight)
    while len(seeds) < count:
        k = seeds[-1]
        apart = (own + own[k] + (x - x[k]) ** 2 + (y - y[k]) ** 2) / (width * width[k])
        loss = np.minimum(loss, say * np.log(apart / 2))
        seeds.append(int(loss.argmax()))
    centre, size = place[seeds], own[seeds]
    for _ in range(_CONDENSING_STEPS):
        apart = (own[:, None] + size + cdist(place, centre, "sqeuclidean")) / np.sqrt(size)
        group = np.unique(apart.argmin(axis=1), return_inverse=True)[1]
        total = np.bincount(group, weight)
        centre = np.column_stack([np.bincount(group, weight * v) for v in (x, y)]) / total[:, None]
        size = np.exp(np.bincount(group, weight * np.log(own + np.square(place - centre[group]).sum(axis=1))) / total)
    return Kernels(centre, np.sqrt(size), total / total.sum())
