from inspect import isabstract

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from etas_jax._laws import detection
from etas_jax._laws.magnitude import GutenbergRichter, ThreeSlopes, TwoSlopes
from etas_jax._laws.numerics import Kernel
from etas_jax._laws.productivity import OwnProductivity
from etas_jax._laws.sources import Laws
from etas_jax._laws.space import PowerLaw
from etas_jax._laws.time import TIME_LAWS, TaperedOmori

MAGNITUDES = {"beta": 2.2, "alpha": 1.7, "mc": 3.0, "min_magnitude": 2.95, "max_magnitude": 8.0, "delta_m": 0.1}


@pytest.fixture(autouse=True, scope="module")
def float64():
    with jax.enable_x64(True):
        yield


def shape_integral(name, theta, low, high):
    high = min(high, {"omori": np.inf, "truncated": 3650, "tapered": 60 * theta["tau"]}[name])
    rate = 1 / theta["tau"] if name == "tapered" else 0

    def integrand(u):
        return theta["c"] * np.exp((1 - theta["p"]) * u - (rate and rate * theta["c"] * np.expm1(u)))

    return quad(integrand, np.log1p(low / theta["c"]), np.log1p(high / theta["c"]), limit=200)[0] if high > low else 0


@pytest.mark.parametrize("name", TIME_LAWS)
@given(
    c=st.floats(1e-4, 0.5),
    p=st.floats(0.6, 2.0) | st.just(1.0),
    tau=st.floats(5, 5000),
    lag=st.floats(0, 4000),
    length=st.floats(1e-3, 400),
)
def test_time_integrals_match_quadrature(name, c, p, tau, lag, length):
    law, theta = TIME_LAWS[name], {"c": c, "p": p + 0.5 * (name == "omori"), "tau": tau}
    total = shape_integral(name, theta, 0, np.inf)
    assert law.total(theta) == pytest.approx(total, rel=1e-5)
    expected = shape_integral(name, theta, lag, lag + length)
    assert law.mass(theta, lag, length) == pytest.approx(expected, rel=1e-3, abs=1e-6 * total)
    assert law.cumulative(theta, lag) == pytest.approx(shape_integral(name, theta, 0, lag), abs=1e-5 * total)


@given(p=st.floats(0.6, 2.5) | st.just(1.0), lag=st.floats(0, 1e4), share=st.floats(0, 1))
def test_time_quantile_inverts_the_integral(p, lag, share):
    law, theta = TIME_LAWS["omori"], {"c": 0.01, "p": p}
    wait = law.envelope_quantile(theta, lag, 30.0, share)
    assert law.envelope_mass(theta, lag, wait) / law.envelope_mass(theta, lag, 30.0) == pytest.approx(share, abs=1e-8)


@given(q=st.floats(1.05, 5), z=st.floats(1e-3, 1e3))
def test_kernel_density_survival_and_sampler_agree(q, z):
    kernel, theta = PowerLaw(), {"q": q}
    slope = jax.grad(kernel.survival, argnums=1)(theta, z)
    assert -slope / np.pi == pytest.approx(np.exp(kernel.log_peak(theta) + kernel.log_shape(theta, z)))
    assert kernel.inverse_survival(theta, kernel.survival(theta, z)) == pytest.approx(z)


SIZES = pytest.mark.parametrize(("law", "bend"), [(GutenbergRichter(), 0), (TwoSlopes(), 0.3), (TwoSlopes(), -0.4)])


def survival(m, bend):
    return np.exp(-2.2 * min(m - 2.95, 1) - 2.2 * np.exp(bend) * max(m - 3.95, 0))


@SIZES
@pytest.mark.parametrize("step", [0.0, 0.1, 0.106])
def test_magnitude_shares_match_the_sampler(law, bend, step):
    theta = MAGNITUDES | {"delta_m": step, "min_magnitude": 3.0 - step / 2, "bend": bend}
    drawn = np.asarray(law.quantile(theta, (np.arange(400_000) + 0.5) / 400_000))
    assert drawn.min() == pytest.approx(3.0, abs=1e-5)
    for level in (3.0, 3.05, 3.4, 5.0, 8.5):
        assert law.share_at_least(theta, level) == pytest.approx(np.mean(drawn >= level - 1e-6), abs=1e-5)
    assert law.mean_exponential(theta, 1.2) == pytest.approx(np.exp(1.2 * (drawn - 3)).mean(), rel=3e-3)


@SIZES
@pytest.mark.parametrize("m", [3.2, 3.9, 4.0, 6.5])
def test_magnitude_density_is_the_slope_of_the_survival(law, bend, m):
    slope = (survival(m - 1e-5, bend) - survival(m + 1e-5, bend)) / 2e-5
    assert np.exp(law.log_density(MAGNITUDES | {"bend": bend}, m)) == pytest.approx(slope, rel=1e-6)


@SIZES
@pytest.mark.parametrize(("floor", "lag"), [(0.0, 1e-3), (0.0, 2.0), (0.7, 0.05), (1.4, 0.05)])
def test_detection_matches_quadrature(law, bend, floor, lag):
    theta = MAGNITUDES | {"G": 4.6, "H": 0.8, "bend": bend}
    laws = Laws(TIME_LAWS["omori"], PowerLaw(), magnitude=law, detection=detection.Masking())
    state = detection.Detection(np.array([floor]), np.array([7.0]), np.array([lag]))

    def integral(alpha, seen, top):
        def integrand(m):
            chance = (m >= 2.95 + floor) * np.exp(-survival(m, bend) / survival(7 - 4.6 - 0.8 * np.log10(lag), bend))
            density = 2.2 * np.exp(bend * (m > 3.95)) * survival(m, bend)
            return density * np.exp(alpha * (m - 3)) * (chance if seen else 1 - chance)

        return quad(integrand, 2.95, top, points=[2.95 + floor, 3.95, 5], limit=200)[0]

    recorded = integral(0, True, 30)
    assert laws.recorded_share(theta, state)[0] == pytest.approx(recorded, rel=1e-6)
    # The nodes of the quadrature do not know of a corner in the law.
    missed = pytest.approx(integral(1.7, False, 8) / recorded, rel=0.04 if bend else 5e-3)
    assert laws.missed_productivity(theta, state)[0] == missed


@pytest.mark.parametrize(("corner", "top"), [(5.5, 0.5), (5.5, -0.3), (3.2, 0.4)])
def test_the_third_slope_begins_near_the_mainshock_and_never_below_the_second(corner, top):
    law, theta = ThreeSlopes(), MAGNITUDES | {"bend": 0.2, "top": top, "top_magnitude": corner, "delta_m": 0.0}
    turn = max(corner, 3.95)

    def above(m):
        return survival(m, 0.2) * np.exp(-2.2 * np.exp(0.2) * np.expm1(top) * max(m - turn, 0))

    def density(m):
        return (above(m - 1e-6) - above(m + 1e-6)) / 2e-6

    for m in (3.5, 4.5, 6.5):
        assert np.exp(law.log_density(theta, m)) == pytest.approx(density(m), rel=1e-6)
        assert law.quantile(theta, (1 - above(m)) / (1 - above(8))) == pytest.approx(m, abs=1e-3)
    mean = quad(lambda m: np.exp(1.7 * (m - 3)) * density(m), 2.95, 8, points=[3.95, turn + 1e-9])[0] / (1 - above(8))
    assert law.mean_exponential(theta, 1.7) == pytest.approx(mean, rel=1e-4)


def test_a_large_events_own_productivity_is_lognormal_with_the_ordinary_mean():
    law, theta = OwnProductivity(), MAGNITUDES | {"K": 0.2, "scatter": 0.9}
    share = np.random.default_rng(0).random(200_000)
    factor = np.asarray(law.drawn(theta, np.full_like(share, 5.0), share) / law.expected(theta, 5.0))
    assert (factor.mean(), np.log(factor).std()) == pytest.approx((1, 0.9), abs=0.01)
    of_ten = np.asarray(law.drawn(theta, 5.0, share, 10.0) / law.expected(theta, 5.0))
    assert (of_ten.mean(), of_ten.var()) == pytest.approx((1, np.expm1(0.9**2) / 10), abs=0.005)
    assert law.drawn(theta, np.full(9, 3.5), share[:9]) == pytest.approx(np.full(9, law.expected(theta, 3.5)))


class Stretched(TaperedOmori):
    def log_keep(self, theta, lag):
        return -((lag / theta["tau"]) ** 0.5)


class Steeper(PowerLaw):
    def log_shape(self, theta, z):
        return -theta["q"] * jnp.log(1 + z**2)


def descendants(kind):
    return {found for child in kind.__subclasses__() for found in (child, *descendants(child))}


KERNELS = [kind for kind in descendants(Kernel) if kind.__module__.startswith("etas_jax") and not isabstract(kind)]


@pytest.mark.parametrize("kind", [*sorted(KERNELS, key=str), Stretched, Steeper])
def test_slopes_equal_autodiff_whether_written_out_or_changed_by_a_subclass(kind):
    assert {PowerLaw, *map(type, TIME_LAWS.values())} <= set(KERNELS)
    law, rng = kind(), np.random.default_rng(0)
    for x, weight, scale in np.exp(rng.normal(size=(5, 3))):
        theta = {"c": 0.03 * scale, "p": 1 + 0.2 * scale, "tau": 40.0 * scale, "q": 1 + 0.6 * scale}
        expected, by_x = jax.grad(law.log_shape, (0, 1))(theta, x)
        slopes = law.slopes(theta, x, weight) | {"x": law.log_z_slope(theta, x, weight)}
        assert set(slopes) == {*law.parameters, "x"}
        for name, (offset, factor, values) in slopes.items():
            assert offset + factor * values / weight == pytest.approx((expected | {"x": x * by_x})[name])
