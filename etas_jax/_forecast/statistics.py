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


def count_row(counts: np.ndarray, capped: np.ndarray) -> dict[str, object]:
    lowered = ["mean"] * bool(capped.any()) + ["probability"] * bool((counts[capped] == 0).any())
    return {
        "mean": counts.mean(),
        "probability": (counts > 0).mean(),
        **dict(zip(NAMES, percentiles(counts), strict=True)),
        "lower_bounds": " ".join(lowered + lowered_percentiles(counts, capped)),
    }
