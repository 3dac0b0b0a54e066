"""The parameters in the forms that other programs use. Units stay days and km."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from etas_jax._base.errors import InputError, check_choice, check_number
from etas_jax._laws.space import PowerLaw
from etas_jax._model.choices import laws_of
from etas_jax._model.model import Model

Parameters = dict[str, Any]
_OWN = ("mu", "K", "alpha", "c", "p", "d", "q", "gamma")
_FORMS = {
    "ogata": _OWN,
    "zhuang": ("mu", "A", "alpha", "c", "p", "D", "q", "gamma"),
    "mizrahi": ("log10_mu", "log10_k0", "a", "log10_c", "omega", "log10_tau", "log10_d", "gamma", "rho"),
}


def export_parameters(model: Model, parameters: Mapping[str, Any], *, form: str, m0: float | None = None) -> Parameters:
    """The model's parameters, numbers or arrays such as `fit.draws`, in the form "ogata", "zhuang" or "mizrahi".

    `m0` is the form's reference magnitude, by default the model's `mc`. Names that the form lacks are passed on.

    With x = m - m0, each form writes the rate of aftershocks at lag t and distance r, in days and km, as::

        ogata    K · exp((alpha - gamma) x) · (t + c)^-p · (r²/exp(gamma x) + d)^-q
        zhuang   A · exp(alpha x) · (p - 1)/c · (1 + t/c)^-p · (q - 1)/(π s) · (1 + r²/s)^-q,  s = D · exp(gamma x)
        mizrahi  k0 · exp(a x - t/tau) · (t + c)^-(1 + omega) · (r² + d · exp(gamma x))^-(1 + rho)

    The first is from Ogata & Zhuang (2006), and the second from R's ETAS. In both, `mu` is events a day in the region,
    and a tapered model keeps its `tau` and the factor exp(-t/tau). The third is from lmizrahi/etas, and has the names
    `log10_mu`, `log10_k0`, `log10_c`, `log10_tau` and `log10_d`. Its mu is by day and km², averaged over the region. No
    form has the cut at ten years of `time_law="truncated"`.
    """
    m0 = _checked(model, form, m0)
    own, rest = _split(parameters, dict.fromkeys((*_OWN, *laws_of(model.choices).time.parameters)))
    _check_ranges(model, own)
    area = (own["d"] * np.exp(own["gamma"] * m0)) ** 2
    k = own["K"] * _ogata_over_own(model, own, area, m0)
    ogata = own | {"K": k, "d": area, "gamma": 2 * own["gamma"]}
    if form == "zhuang":
        ogata |= {"A": ogata.pop("K") * _zhuang_over_ogata(ogata), "D": ogata.pop("d")}
    elif form == "mizrahi":
        with np.errstate(divide="ignore"):
            ogata = {
                "log10_mu": np.log10(own["mu"] / model.region.area_km2),
                "log10_k0": np.log10(k),
                "a": own["alpha"] + (own["q"] - 1) * ogata["gamma"],
                "log10_c": np.log10(own["c"]),
                "omega": own["p"] - 1,
                "log10_tau": np.log10(own.get("tau", np.full_like(k, np.inf))),
                "log10_d": np.log10(area),
                "gamma": ogata["gamma"],
                "rho": own["q"] - 1,
            }
    return _plain(ogata) | rest


def import_parameters(model: Model, parameters: Mapping[str, Any], *, form: str, m0: float | None = None) -> Parameters:
    """The inverse of `export_parameters`: values that `log_likelihood`, `simulate` and `priors` take."""
    m0, tapered = _checked(model, form, m0), "tau" in laws_of(model.choices).time.parameters
    ogata, rest = _split(parameters, dict.fromkeys((*_FORMS[form], *["tau"] * (tapered and form != "mizrahi"))))
    if form == "zhuang":
        ogata["d"] = ogata.pop("D")
        ogata["K"] = ogata.pop("A") / _zhuang_over_ogata(ogata)
    elif form == "mizrahi":
        if (np.isfinite(ogata["log10_tau"]) != tapered).any():
            raise InputError("A finite log10_tau needs time_law='tapered', and an infinite one time_law='omori'.")
        ogata = {
            "mu": 10 ** ogata["log10_mu"] * model.region.area_km2,
            "K": 10 ** ogata["log10_k0"],
            "alpha": ogata["a"] - ogata["rho"] * ogata["gamma"],
            "c": 10 ** ogata["log10_c"],
            "p": 1 + ogata["omega"],
            "d": 10 ** ogata["log10_d"],
            "q": 1 + ogata["rho"],
            "gamma": ogata["gamma"],
        } | ({"tau": 10 ** ogata["log10_tau"]} if tapered else {})
    _check_ranges(model, ogata)
    own = ogata | {"d": np.sqrt(ogata["d"]) * np.exp(-ogata["gamma"] / 2 * m0), "gamma": ogata["gamma"] / 2}
    return _plain(own | {"K": ogata["K"] / _ogata_over_own(model, own, ogata["d"], m0)}) | rest


def _checked(model: Model, form: str, m0: float | None) -> float:
    if not isinstance(model, Model):
        raise InputError(f"The model is a {type(model).__name__}: pass an ETAS, such as fit.model.")
    if type(laws_of(model.choices).space) is not PowerLaw:
        raise InputError("The other forms have a power-law kernel, and this model has not: use the default kernel.")
    check_choice("form", form, _FORMS)
    return model.mc if m0 is None else check_number("m0", m0)


def _split(parameters: Mapping[str, Any], names: Mapping[str, None]) -> tuple[Parameters, Parameters]:
    """The named values as arrays of one shape, and the others that have a value."""
    given = {name: value for name, value in dict(parameters).items() if value is not None}
    if missing := [name for name in names if name not in given]:
        raise InputError(f"No value for {', '.join(missing)}: give each of {', '.join(names)}.")
    try:
        values = np.broadcast_arrays(*(np.asarray(given.pop(name), np.float64) for name in names))
    except (TypeError, ValueError):
        raise InputError("The parameters are not numbers or arrays of one shape: give them as such.") from None
    return dict(zip(names, values, strict=True)), given


def _check_ranges(model: Model, values: Parameters) -> None:
    for name, least in {"c": 0.0, "d": 0.0, "tau": 0.0, "q": 1.0, "p": laws_of(model.choices).time.lowest_p}.items():
        if name in values and not (values[name] > least).all():
            other = ", or use time_law='tapered'" if name == "p" and least > 0 else ""
            raise InputError(f"This model needs {name} above {least:g}: give such a value{other}.")


def _ogata_over_own(model: Model, own: Parameters, area: np.ndarray, m0: float) -> np.ndarray:
    """The ratio of the two K's. `area` is the squared width at `m0`."""
    time = laws_of(model.choices).time
    with jax.enable_x64(True):
        total = np.asarray(jax.jit(jax.vmap(time.total))({name: np.ravel(own[name]) for name in time.parameters}))
    in_space = (own["q"] - 1) / np.pi * area ** (own["q"] - 1)
    return np.exp(own["alpha"] * (m0 - model.mc)) * own["c"] ** own["p"] / total.reshape(np.shape(area)) * in_space


def _zhuang_over_ogata(ogata: Parameters) -> np.ndarray:
    c, p, d, q = (ogata[name] for name in ("c", "p", "d", "q"))
    if not (p > 1).all():
        raise InputError("Zhuang's form is normalised and needs p above 1: use form='ogata' or 'mizrahi'.")
    return np.pi / ((p - 1) * c ** (p - 1) * (q - 1) * d ** (q - 1))


def _plain(values: Parameters) -> Parameters:
    return {name: np.array(value) if np.ndim(value) else float(value) for name, value in values.items()}
