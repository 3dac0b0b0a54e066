"""The functions that give a fit or a forecast."""

from collections.abc import Mapping

from etas_jax import _evaluation, _updating
from etas_jax._api.etas import ETAS
from etas_jax._api.front import public
from etas_jax._api.results import Fit, Forecast, fit_front, forecast_front
from etas_jax._base.files import PathLike
from etas_jax._laws.parts import Prior
from etas_jax._laws.space import SpatialKernel
from etas_jax._storage import read_fit, read_forecast

update = public(_updating.update, fit_front)
shift_origin = public(_updating.shift_origin)
reissue = public(_updating.reissue, forecast_front)
reference_forecast = public(_evaluation.reference_forecast, forecast_front)


def load_fit(path: PathLike, *, kernel: SpatialKernel | None = None, priors: Mapping[str, Prior] | None = None) -> Fit:
    """The fit that `fit.save` wrote, or the one within a saved forecast.

    A file holds no code. If the model had a kernel or a prior of a class of your own, pass it again as `kernel` or
    in `priors`.
    """
    return fit_front(read_fit(path, kind=ETAS, kernel=kernel, priors=priors))


def load_forecast(
    path: PathLike, *, kernel: SpatialKernel | None = None, priors: Mapping[str, Prior] | None = None
) -> Forecast:
    """The forecast that `forecast.save` wrote, or the one in a folder of `etas-jax forecast`.

    `kernel` and `priors` are as for `load_fit`.
    """
    return forecast_front(read_forecast(path, kind=ETAS, kernel=kernel, priors=priors))
