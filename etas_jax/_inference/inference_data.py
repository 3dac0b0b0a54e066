"""Handing draws to ArviZ, whose container changed at version 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def to_inference_data(draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> Any:
    """An `InferenceData` under ArviZ 0.x and a `DataTree` under 1.x, from arrays by chain and draw."""
    import arviz
    import xarray as xr

    def dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        variables = {
            name: (("chain", "draw", f"{name}_dim_0")[: np.ndim(values)], np.array(values))
            for name, values in arrays.items()
        }
        chains, length = np.shape(next(iter(arrays.values())))[:2]
        coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}
        return xr.Dataset(variables, coordinates, {"inference_library": "etas-jax"})

    given = {"posterior": draws, "sample_stats": stats}
    groups: dict[str, Any] = {name: dataset(arrays) for name, arrays in given.items() if arrays}
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
