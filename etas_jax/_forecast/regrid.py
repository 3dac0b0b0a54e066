"""Moving a map from its own cells to those of another grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etas_jax._data.grid import Grid
from etas_jax._laws.background import Background


@dataclass(frozen=True)
class Regridder:
    """A map function: the share of `source` that falls in each cell of any grid on the same region."""

    source: Background

    def __call__(self, grid: Grid) -> np.ndarray:
        old = self.source.grid
        rows = _overlaps(grid.latitude_edges, old.latitude_edges)
        columns = _overlaps(grid.longitude_edges, old.longitude_edges)
        amount, cover = (rows @ v @ columns.T for v in (self.source.cell_density * old.coverage, old.coverage))
        shares = grid.area_km2 * np.divide(amount, cover, out=np.zeros(grid.shape), where=cover > 0)
        return shares / shares.sum()


def _overlaps(new: np.ndarray, old: np.ndarray) -> sparse.csr_array:
    """The length that each new interval has in common with each old one."""
    cuts = np.unique(np.clip(np.concatenate([new, old]), max(new[0], old[0]), min(new[-1], old[-1])))
    cells = tuple(np.searchsorted(edges, cuts[:-1], side="right") - 1 for edges in (new, old))
    return sparse.csr_array((np.diff(cuts), cells), shape=(len(new) - 1, len(old) - 1))
