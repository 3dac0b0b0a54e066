"""Statistics of simulated counts, and which of them a cap has lowered."""

import numpy as np

PERCENTILES = (2, 2.5, 16, 50, 84, 97.5, 98)
NAMES = tuple(f"p{percent:g}" for percent in PERCENTILES)


def percentiles(values: np.ndarray) -> np.ndarray:
    """Each is one of the values, so those of counts are whole numbers."""
    return np.percentile(values, PERCENTILES, method="inverted_cdf")


def lowered_percentiles(values: np.ndarray, capped: np.ndarray) -> list[str]:
    """The names of the percentiles that could be higher, had the capped catalogues run on."""
    moved = percentiles(np.where(capped, np.inf, values)) != percentiles(values)
    return [name for name, lowered in zip(NAMES, moved, strict=True) if lowered]


def row(values: np.ndarray, capped: np.ndarray) -> dict[str, object]:
    """A table's row for one value of each catalogue. Whole numbers are counts, and get the chance of at least one."""
    statistics, lowered = {"mean": values.mean()}, ["mean"] * bool(capped.any())
    if values.dtype.kind == "i":
        statistics["probability"] = (values > 0).mean()
        lowered += ["probability"] * bool((values[capped] == 0).any())
    statistics.update(zip(NAMES, percentiles(values), strict=True))
    return {**statistics, "lower_bounds": " ".join(lowered + lowered_percentiles(values, capped))}
