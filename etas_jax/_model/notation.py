"""Priors as short texts, such as lognormal(1.1,0.2): how `--prior` takes them and how a report shows them."""

import math
import re
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms
from scipy.special import expit

from etas_jax._base.errors import InputError
from etas_jax._laws.parts import Prior, lognormal, subcritical

# Each law's maker, its arguments, and which of them must be above zero.
_LAWS: dict[str, tuple[Any, str, tuple[int, ...]]] = {
    "lognormal": (lognormal, "MEDIAN,LOG_SD", (0, 1)),
    "normal": (dist.Normal, "MEAN,SD", (1,)),
    "uniform": (dist.Uniform, "LOW,HIGH", ()),
    "loguniform": (dist.LogUniform, "LOW,HIGH", (0, 1)),
    "logitnormal": (subcritical, "MEDIAN,LOGIT_SD", (0, 1)),
    "gamma": (dist.Gamma, "SHAPE,RATE", (0, 1)),
    "beta": (dist.Beta, "A,B", (0, 1)),
    "exponential": (dist.Exponential, "RATE", (0,)),
    "halfnormal": (dist.HalfNormal, "SD", (0,)),
}
_FORM = re.compile(
    r"(?:(?P<shift>[^(*]+)\+)?(?:(?P<width>[^(*]+)\*)?(?P<law>[a-z]+)\((?P<numbers>.*)\)"
    r"(?:(?:above|from)(?P<low>.+?))?(?:(?:below|to)(?P<high>.+))?"
)
_FORMS = "LOW+lognormal(...), LOW+WIDTH*logitnormal(...), or normal(...) above LOW, below HIGH or from LOW to HIGH"
# Rounding may move a number by this share of the distribution's spread.
_ROUNDING = 0.005


def parse_prior(name: str, text: str) -> Prior:
    """A number, the name of another parameter, or a law: all that `describe_prior` writes as one of those."""

    def refusal(remedy: str) -> InputError:
        return InputError(f"The prior of {name} is {text!r}: {remedy}.")

    bare = text.removeprefix("fixed at ").removeprefix("equals ")
    if not math.isnan(number := _number(bare)):
        return number
    if bare.isidentifier():
        return bare
    match = _FORM.fullmatch(re.sub(r"(?<![\d.])\s+|\s+(?![\d.])", "", text.lower()))
    if match is None or match["law"] not in _LAWS:
        laws = ", ".join(f"{law}({signature})" for law, (_, signature, _) in _LAWS.items())
        raise refusal(f"give a number, another parameter, or one of {laws}")
    law, numbers = match["law"], [_number(part) for part in match["numbers"].split(",")]
    make, signature, positive = _LAWS[law]
    if len(names := signature.split(",")) != len(numbers) or not np.isfinite(numbers).all():
        raise refusal(f"write {law}({signature}) with a number for each")
    for index in positive:
        if numbers[index] <= 0:
            raise refusal(f"give a {names[index]} above 0")
    if law == "logitnormal" and numbers[0] >= 1:
        raise refusal("give a MEDIAN below 1")
    extra = {part: _number(match[part]) for part in ("shift", "width", "low", "high") if match[part]}
    allowed = {"lognormal": {"shift"}, "logitnormal": {"shift", "width"}, "normal": {"low", "high"}}.get(law, set())
    if not extra.keys() <= allowed or not np.isfinite([*extra.values()]).all() or extra.get("width", 1) <= 0:
        raise refusal(f"to move or cut a law, write {_FORMS}, with finite numbers and a WIDTH above 0")
    low, high = numbers if names[0] == "LOW" else (extra.get("low", -math.inf), extra.get("high", math.inf))
    if low >= high:
        raise refusal("give a LOW below its HIGH")
    if not extra:
        return make(*numbers)
    if law == "normal":
        return dist.TruncatedNormal(*numbers, **extra)
    low, (median, sd) = extra.get("shift", 0.0), numbers
    if law == "lognormal":
        return _moved(math.log(median), sd, constraints.greater_than(low))
    return _moved(math.log(median / (1 - median)), sd, constraints.interval(low, low + extra.get("width", 1.0)))


def _moved(location: float, scale: float, support: constraints.Constraint) -> dist.Distribution:
    return dist.TransformedDistribution(dist.Normal(location, scale), dist.biject_to(support))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def describe_prior(prior: Prior) -> str:
    """As `parse_prior` takes it, or else in a few words, with no brackets."""
    if not isinstance(prior, dist.Distribution):
        return f"equals {prior}" if isinstance(prior, str) else f"fixed at {prior:.12g}"
    return _written(prior) or _in_words(prior)


def _written(prior: Any) -> str | None:
    kind = type(prior)
    if kind is dist.Normal:
        return f"normal({_short(prior.loc, prior.scale)},{_short(prior.scale)})"
    if kind is dist.LogNormal:
        return _transformed(prior.loc, prior.scale, [transforms.ExpTransform()])
    if kind in (dist.Uniform, dist.LogUniform):
        width = prior.high - prior.low
        return f"{kind.__name__.lower()}({_short(prior.low, width)},{_short(prior.high, width)})"
    if kind is dist.Beta:
        return f"beta({_short(prior.concentration1)},{_short(prior.concentration0)})"
    if kind in (dist.Gamma, dist.Exponential, dist.HalfNormal):
        return f"{kind.__name__.lower()}({','.join(_short(getattr(prior, name)) for name in kind.arg_constraints)})"
    if type(base := getattr(prior, "base_dist", None)) is not dist.Normal:
        return None
    if kind is dist.TransformedDistribution:
        steps = [step for each in prior.transforms for step in getattr(each, "parts", [each])]
        return _transformed(prior.base_dist.loc, prior.base_dist.scale, steps)
    cuts = {
        dist.LeftTruncatedDistribution: "above {low}",
        dist.RightTruncatedDistribution: "below {high}",
        dist.TwoSidedTruncatedDistribution: "from {low} to {high}",
    }
    low, high = (float(getattr(prior, name, end)) for name, end in (("low", -math.inf), ("high", math.inf)))
    if kind not in cuts or np.isfinite([low, high]).sum() < cuts[kind].count("{"):
        return None
    spread = min(float(prior.base_dist.scale), high - low)
    return f"{_written(base)} {cuts[kind].format(low=_short(low, spread), high=_short(high, spread))}"


def _transformed(location: Any, sd: Any, steps: list[Any]) -> str | None:
    """A normal's exponential or sigmoid, which may then be stretched and shifted."""
    first, *rest = map(type, steps or [None])
    if rest not in ([], [transforms.AffineTransform]) or (rest and not steps[1].scale > 0):
        return None
    shift, width = (float(steps[1].loc), float(steps[1].scale)) if rest else (0.0, 1.0)
    if first is transforms.ExpTransform:
        median = width * math.exp(location)
        spread = median * float(sd)
        law = f"lognormal({_short(median, spread)},{_short(sd)})"
    elif first is transforms.SigmoidTransform:
        median = float(expit(float(location)))
        spread = median * (1 - median) * min(float(sd), 1)
        law = f"logitnormal({_short(median, spread)},{_short(sd)})"
        law, spread = f"{_short(width, width * spread)}*" * (width != 1) + law, width * spread
    else:
        return None
    return f"{_short(shift, spread)}+" * (shift != 0) + law


def _short(value: Any, spread: Any = math.inf) -> str:
    """Four figures, or as many more as a narrow distribution needs."""
    texts = (f"{float(value):.{figures}g}" for figures in range(4, 18))
    return next((text for text in texts if abs(float(text) - float(value)) <= _ROUNDING * spread), f"{float(value):g}")


def _in_words(prior: dist.Distribution) -> str:
    name, base = type(prior).__name__.lstrip("_"), getattr(prior, "base_dist", None)
    if base is not None and name.endswith(("TruncatedDistribution", "TransformedDistribution")):
        return f"a {'truncated' if 'Truncated' in name else 'transformed'} {type(base).__name__} distribution"
    values = {each: getattr(prior, each, None) for each in list(prior.arg_constraints)[:3]}
    known = [f"{each} {_short(value)}" for each, value in values.items() if value is not None and np.ndim(value) == 0]
    return f"{name} distribution" + f" with {', '.join(known)}" * bool(known)
