"""The rupture kind "seismicity": a mainshock's aftershock zone as a learned mixture of kernels.

The kernels sit on the area's earlier events, foreshocks included, on the aftershocks so far, and on three anchors:
the epicentre, and the aftershocks' centre twice, narrow and wide. Lengths are in a unit that joins the rupture's half
length and the location error, so the same constants serve a dense network and a worldwide one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from etas_jax._base.sphere import tangent_axes, to_lonlat, to_xyz
from etas_jax._laws import seismicity
from etas_jax._laws.rupture import Shape, length_km, reach_km
from etas_jax._laws.seismicity import Cloud, Constants, Kernels, Quakes, SeismicNetwork, closeness, neighbour_distance

KIND = "seismicity"
STAGE_AGES = (0.0, 0.02, 0.15, 1.0, 7.0)
"""The days after a mainshock at which the likelihood draws its zone anew."""
PATCHES = 14
MOST_EARLIER, MOST_LATER, _MOST_LATER_IN_STAGE = 384, 256, 96
D_MAIN = 1.5
"""The `d_main` that gives the learned widths, with `q_main` = 3. The match with `q_main` = 2 is at a `d_main` of 1."""
_DIRECT = 0.8
"""The widths are learned from all of a window's events, but a forecast spreads the later generations itself."""
_CONDENSING_STEPS = 10
# A given rupture starts with half of the weight. It has a quarter after so many aftershocks, or so many days.
_GIVEN_SHARE, _GIVEN_AFTERSHOCKS, _GIVEN_DAYS = 0.5, 20.0, 0.125


class ZoneFeatures(NamedTuple):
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
    """The zone of `main`, a single event. Days count from the issue time, so all are negative.

    A `given` rupture shares the weight with the learned kernels, until the aftershocks have shown the zone themselves.
    """

    def __init__(
        self, quakes: Quakes, main: Quakes, rules: Constants | None = None, given: Shape | None = None
    ) -> None:
        self._quakes, self._main, self._rules, self._given = quakes, main, rules or seismicity.map_rules(), given
        self._axes = np.stack(tangent_axes(*to_lonlat(main.xyz)))
        rows, standing = _sample(quakes, main, -np.inf, MOST_EARLIER)
        past = quakes.take(rows)
        self._network = SeismicNetwork.of(past, float(main.magnitude) - 2)
        self._half_length = length_km(float(main.magnitude)) / 2
        self.unit_km = float(np.hypot(self._half_length, self._network.error_km))
        self._place, self._standing = self._placed(past), standing
        r2, age = cdist(self._place, self._place, "sqeuclidean").astype(np.float32), main.day - past.day
        near, days = closeness(r2, 1.0), age.astype(np.float32)
        cluster = np.maximum((near * (np.abs(days[:, None] - days) < 30)) @ standing.astype(np.float32), 1)
        say = standing / np.sqrt(cluster) * self._depth_match(past)
        self._activity = say @ closeness(np.square(self._place).sum(axis=1), 2.0)
        self._features = [
            *self._shared_features(past, self._place),
            np.log(age + 0.1) / 3 - 2,
            1 / (1 + age / 10),  # foreshocks
            np.log(cluster) / 2,
            np.log((near @ say.astype(np.float32) + 0.3) / (self._activity + 1)),
            np.log(neighbour_distance(r2, 4, 5.0) + 0.1),
        ]

    def _placed(self, quakes: Quakes) -> np.ndarray:
        return (quakes.xyz - self._main.xyz) @ self._axes.T / self.unit_km

    def _depth_match(self, quakes: Quakes) -> np.ndarray:
        gap = (quakes.depth - self._main.depth) / (10 + 1.5 * self.unit_km)
        return np.where(np.isnan(gap), 0.8, 1 / (1 + gap**2))

    def _shared_features(self, quakes: Quakes, place: np.ndarray) -> list[np.ndarray]:
        return [
            np.log1p(np.square(place).sum(axis=1)) / 2,
            np.maximum(np.log(self._depth_match(quakes)), -4),
            np.clip(quakes.magnitude - self._network.typical_magnitude, -1, 2),
        ]

    def features(self, until: float, most_later: int = MOST_LATER) -> ZoneFeatures:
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
        width = float(np.exp(spread))
        elongation = belonging @ _doubled_angle(points - centre, 0.7) / (count + 4)

        def among_aftershocks(at: np.ndarray, r2: np.ndarray) -> list[np.ndarray]:
            return [
                np.log(closeness(r2, width) @ belonging / count + 1e-4) / 3 + 1,
                np.log1p(np.square(at - centre).sum(axis=1) / width**2) / 2 - 1,
                np.real(_doubled_angle(at - centre, width) * np.conj(elongation)),
            ]

        earlier = [*self._features, *among_aftershocks(self._place, cdist(self._place, points, "sqeuclidean"))]
        r2 = cdist(place, points, "sqeuclidean")
        features = [
            *self._shared_features(later, place),
            np.log(lag / age + 0.01) / 2,
            1 / (1.1 - lag / age) / 5,  # the very latest
            np.log(neighbour_distance(r2, 4, 5.0) + 0.1),
            *among_aftershocks(place, r2),
        ]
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
            np.log1p(min(self._activity, 300)) / 2 - 1,
            np.log1p(depth / 30) - 0.5,
        ]
        return ZoneFeatures(
            np.array(context),
            np.stack([np.zeros(2), centre, centre]),
            Cloud(self._place, self._standing, np.column_stack(earlier)),
            Cloud(place, standing, np.column_stack(features)),
        )

    def stage(self, age: float) -> Shape:
        """A few patches, from the events of less than `age` days after the mainshock."""
        return self._shape(float(self._main.day) + age, _MOST_LATER_IN_STAGE, PATCHES)

    def latest(self, patches: int) -> Shape:
        """For a forecast, from every event so far."""
        shape = self._shape(0.0, MOST_LATER, patches)
        return shape._replace(scale=_DIRECT * shape.scale)

    def _shape(self, until: float, most_later: int, patches: int) -> Shape:
        known = self.features(min(until, _last_day(self._quakes, self._main)), most_later)
        kernels = mixture(known, self._rules)
        if (given := self._given) is not None:
            shown = known.later.standing.sum() / _GIVEN_AFTERSHOCKS + (until - self._main.day) / _GIVEN_DAYS
            share = _GIVEN_SHARE / (1 + shown)
            place = (to_xyz(given.longitude, given.latitude) - self._main.xyz) @ self._axes.T / self.unit_km
            width = D_MAIN * np.hypot(given.scale, self._network.error_km) / self.unit_km
            both = kernels._replace(weight=(1 - share) * kernels.weight), (place, width, share * given.weight)
            kernels = Kernels(*map(np.concatenate, zip(*both, strict=True)))
        place, width, weight = condense(kernels, patches)
        longitude, latitude = to_lonlat(self._main.xyz + self.unit_km * place @ self._axes)
        return Shape(longitude, latitude, self.unit_km * width / D_MAIN, weight)


def _doubled_angle(offsets: np.ndarray, short: float) -> np.ndarray:
    """Directions as complex numbers that are equal for opposite offsets, and fade for those under `short`."""
    z = offsets @ np.array([1, 1j])
    return z**2 / (np.abs(z) ** 2 + short**2)


def mixture(known: ZoneFeatures, constants: Constants, xp: Any = np) -> Kernels:
    """Every kernel of a zone, with weights that sum to 1."""
    anchors = (known.context @ xp.asarray(constants["anchors"])).reshape(2, -1)
    parts = [
        Kernels(known.anchors, seismicity.bounded_exp(anchors[1], xp), xp.exp(anchors[0])),
        seismicity.kernels_of(known.earlier, known.context, constants["earlier"], xp),
        seismicity.kernels_of(known.later, known.context, constants["later"], xp),
    ]
    place, width, weight = (xp.concatenate(values) for values in zip(*parts, strict=True))
    return Kernels(place, width, weight / weight.sum())


def condensed(shape: Shape, count: int) -> Shape:
    """`condense`, for a shape."""
    origin = to_xyz(shape.longitude[0], shape.latitude[0])
    axes = np.stack(tangent_axes(shape.longitude[0], shape.latitude[0]))
    kernels = Kernels((to_xyz(shape.longitude, shape.latitude) - origin) @ axes.T, shape.scale, shape.weight)
    place, width, weight = condense(kernels, count)
    return Shape(*to_lonlat(origin + place @ axes), width, weight)


def condense(kernels: Kernels, count: int) -> Kernels:
    """At most `count` kernels with nearly the same sum, by k-means on place and width."""
    place, width, weight = (values[kernels.weight > 1e-9] for values in kernels)
    if len(weight) <= count:
        return Kernels(place, width, weight / weight.sum())
    own = width**2 / seismicity.WIDENING

    # Seeds are chosen one by one: each is the kernel that those before it stand for worst.
    seeds, loss = [int(weight.argmax())], np.full(len(weight), np.inf)
    x, y, say = place[:, 0].copy(), place[:, 1].copy(), np.sqrt(weight)
    while len(seeds) < count:
        k = seeds[-1]
        apart = (own + own[k] + (x - x[k]) ** 2 + (y - y[k]) ** 2) / np.sqrt(own * own[k])
        loss = np.minimum(loss, say * np.log(apart / 2))
        seeds.append(int(loss.argmax()))
    centre, size, nearest = place[seeds], own[seeds], np.full(len(weight), -1)
    for _ in range(_CONDENSING_STEPS if count <= PATCHES else 2):  # many seeds leave little to improve
        apart = (own[:, None] + size + cdist(place, centre, "sqeuclidean")) / np.sqrt(size)
        before, nearest = nearest, apart.argmin(axis=1)
        if np.array_equal(before, nearest):
            break
        group = np.cumsum(np.bincount(nearest) > 0)[nearest] - 1
        total = np.bincount(group, weight)
        centre = np.column_stack([np.bincount(group, weight * v) for v in (x, y)]) / total[:, None]
        size = (np.bincount(group, weight * np.sqrt(own + np.square(place - centre[group]).sum(axis=1))) / total) ** 2
    return Kernels(centre, np.sqrt(seismicity.WIDENING * size), total / total.sum())
