import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from etas_jax import Region
from etas_jax._laws.space import PowerLaw
from etas_jax._likelihood.polygon import outline
from tests import plain

shares = jax.jit(lambda seen, q, width: seen.shares(PowerLaw(), {"q": q}, width))


def share(region, longitude, latitude, width, q):
    seen = outline(region, np.array([longitude]), np.array([latitude]), 128, np.float32)
    return float(shares(seen, q, np.full(128, width))[0])


# Each shape is a signed sum of boxes (west, east, south, north), which brute force can integrate.
SHAPES = {
    "box": (Region.box(west=45, east=47, south=32.5, north=35.5), [(1, 45, 47, 32.5, 35.5)]),
    "concave": (
        Region.polygon([(45, 32.5), (45, 35.5), (46, 35.5), (46, 34), (47, 34), (47, 32.5)]),
        [(1, 45, 47, 32.5, 35.5), (-1, 46, 47, 34, 35.5)],
    ),
    "hole": (
        Region.polygon(shapely.box(45, 32.5, 47, 35.5) - shapely.box(45.5, 33, 46, 34)),
        [(1, 45, 47, 32.5, 35.5), (-1, 45.5, 46, 33, 34)],
    ),
}


@pytest.mark.parametrize("name", SHAPES)
@given(
    longitude=st.floats(44, 48) | st.sampled_from([45.0, 45.00001, 46.0, 47.0]),
    latitude=st.floats(32, 36) | st.sampled_from([32.5, 34.0, 35.4999, 35.5]),
    log_width=st.floats(-1.5, 2.5),
    q=st.floats(1.02, 4),
)
def test_share_matches_brute_force_inside_outside_and_on_the_boundary(name, longitude, latitude, log_width, q):
    region, boxes = SHAPES[name]
    expected = sum(sign * plain.box_share(longitude, latitude, 10**log_width, q, *box) for sign, *box in boxes)
    assert share(region, longitude, latitude, 10**log_width, q) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("box", "longitude", "latitude"),
    [
        ((178, 182, -40, -36), -179.9, -36.0),
        ((178, 182, -40, -36), 177.0, -38.0),
        ((122, 150, 22, 46), 140.0, 46.0),
        ((-30, 30, 60, 85), 0.0, 84.9),
        ((10, 20, 40, 50), -165.0, -45.0),
    ],
    ids=["across-180", "outside-across-180", "long-parallel", "polar", "antipode"],
)
def test_share_anywhere_on_the_sphere(box, longitude, latitude):
    west, east, south, north = box
    region = Region.box(west=west, east=(east + 180) % 360 - 180, south=south, north=north)
    expected = plain.box_share(float(region.unwrap(longitude)), latitude, 30.0, 1.3, *box)
    assert share(region, longitude, latitude, 30.0, 1.3) == pytest.approx(expected, abs=1e-4)


def test_share_of_a_triangle_matches_a_fine_grid():
    region = Region.polygon([(10, 44), (12, 44), (10, 46)])
    x, y = np.meshgrid(*[(np.arange(1500) + 0.5) / 750] * 2)
    weight = np.clip((2 - x - y) * 750 + 0.5, 0, 1) * np.cos(np.radians(44 + y)) * (6371 * np.radians(1 / 750)) ** 2
    for longitude, latitude in [(11, 45), (10.5, 44.5), (11.3, 45.2)]:
        expected = np.sum(weight * plain.kernel(plain.chord2(10 + x, 44 + y, longitude, latitude), 12.0, 1.6))
        assert share(region, longitude, latitude, 12.0, 1.6) == pytest.approx(expected, abs=1e-4)
