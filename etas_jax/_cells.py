"""A cell size that suits a region."""

from etas_jax._region import Region

_ROUND_SIZES = (0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0)


def round_cell_degrees(region: Region, most_across: int) -> float:
    """The smallest round size of which at most `most_across` cells span the region."""
    west, east, south, north = region.bounds
    least = max(east - west, north - south) / most_across
    return next((size for size in _ROUND_SIZES if size >= least), 5.0)
