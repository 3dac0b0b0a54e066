"""Each form's own formula must give the same rate as ours."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import etas_jax as ej
from etas_jax._model.conversions import export_parameters, import_parameters
from tests import plain

REGION = ej.Region.box(west=9, east=11, south=44, north=46)
TAPERED, OMORI = (ej.ETAS(REGION, 3.0, preset="regional", time_law=law) for law in ("tapered", "omori"))
T, R2, M = np.array([0.001, 2.0, 150.0]), np.array([0.1, 400.0, 9.0]), np.array([3.0, 6.5, 4.2])


def our_rate(v):
    def decay(t):
        return (1 + t / v["c"]) ** -v["p"] * np.exp(-t / v.get("tau", np.inf))

    total = quad(lambda u: decay(np.exp(u)) * np.exp(u), -40, 300, points=[-5, 0, 5, 10], limit=200)[0]
    in_space = plain.kernel(R2, v["d"] * np.exp(v["gamma"] * M), v["q"])
    return v["K"] * np.exp(v["alpha"] * (M - 3.0)) * decay(T) / total * in_space


def their_rate(form, v, x):
    growth = np.exp(v["gamma"] * x)
    if form == "mizrahi":
        k0, c, tau, d = (10 ** v[f"log10_{name}"] for name in ("k0", "c", "tau", "d"))
        return k0 * np.exp(v["a"] * x - T / tau) / (T + c) ** (1 + v["omega"]) / (R2 + d * growth) ** (1 + v["rho"])
    c, p, q, taper = v["c"], v["p"], v["q"], np.exp(-T / v.get("tau", np.inf))
    if form == "ogata":
        return v["K"] * np.exp((v["alpha"] - v["gamma"]) * x) * (T + c) ** -p * (R2 / growth + v["d"]) ** -q * taper
    in_space = plain.kernel(R2, np.sqrt(v["D"] * growth), q)
    return v["A"] * np.exp(v["alpha"] * x) * (p - 1) / c * (1 + T / c) ** -p * in_space * taper


@pytest.mark.parametrize("form", ["ogata", "zhuang", "mizrahi"])
@settings(max_examples=8)
@given(tapered=st.booleans(), p=st.floats(1.1, 1.6), q=st.floats(1.1, 3), m0=st.floats(2, 5))
def test_rates_agree_and_the_round_trip_returns(form, tapered, p, q, m0):
    model, own = TAPERED if tapered else OMORI, plain.PARAMETERS | {"p": p, "q": q}
    if tapered:
        own |= {"tau": 200.0, "p": p if form == "zhuang" else p - 0.4}
    theirs = export_parameters(model, own, form=form, m0=m0)
    assert np.allclose(their_rate(form, theirs, M - m0), our_rate(own), rtol=1e-5, atol=0)
    assert import_parameters(model, theirs, form=form, m0=m0) == pytest.approx(own)


def test_draws_convert_one_by_one_and_mizrahis_background_is_per_square_km():
    own = plain.PARAMETERS | {"tau": np.array([[10.0, 100.0], [1e3, 1e4]]), "G": 4.5}
    many, one = (export_parameters(TAPERED, values, form="mizrahi") for values in (own, own | {"tau": 1e3}))
    assert many["log10_k0"][1, 0] == pytest.approx(one["log10_k0"]) and many["G"] == 4.5
    assert 10 ** one["log10_mu"] == pytest.approx(own["mu"] / plain.box_area(9, 11, 44, 46))


def test_what_cannot_be_converted_is_refused():
    slow = plain.PARAMETERS | {"p": 0.9, "tau": 100.0}
    with pytest.raises(ej.InputError, match="needs p above 1"):
        export_parameters(TAPERED, slow, form="zhuang")
    with pytest.raises(ej.InputError, match="No value for tau"):
        export_parameters(TAPERED, plain.PARAMETERS, form="ogata")
    with pytest.raises(ej.InputError, match="Unknown form"):
        export_parameters(TAPERED, slow, form="utsu")
    for form in ("mizrahi", "ogata"):
        with pytest.raises(ej.InputError, match="time_law='tapered'"):
            import_parameters(OMORI, export_parameters(TAPERED, slow, form=form), form=form)
