"""Any isotropic kernel as a sum of Gaussians on a ladder of widths, which integrate exactly over cells."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

STEP = np.log(2) / 2
_BELOW, _ABOVE = 10, 40
RADII = np.exp(STEP * np.arange(-_BELOW, _ABOVE))
"""In units of a kernel's width: the Gaussians' standard deviations, and the radii at which kernels are sampled."""
_ITERATIONS, _FINISHING_ITERATIONS, _LEADERS = 60, 4, 48


def _rings(survival: np.ndarray) -> np.ndarray:
    return -np.diff(survival, prepend=1, append=0, axis=-1)


def fit_mixtures(survival: np.ndarray) -> np.ndarray:
    """From each kernel's share beyond RADII², the running sum of its Gaussians' weights. The rest is too wide to land.

    Richardson-Lucy steps keep the weights positive, and fit the far rings as well as the near ones. Of many
    kernels only a few take all the steps, and each of the others starts from what those did to its neighbour.
    """
    basis = _rings(np.vstack([np.exp(-0.5 * (RADII / RADII[:, None]) ** 2), np.ones(len(RADII))])) + 1e-15
    rings = np.maximum(_rings(survival), 1e-15)
    weights = np.concatenate([rings[:, 1:], rings[:, -1:]], axis=1)

    def improved(weights: np.ndarray, rings: np.ndarray, iterations: int) -> np.ndarray:
        for _ in range(iterations):
            weights = weights * ((rings / (weights @ basis)) @ basis.T)
        return weights

    logs = np.log(weights)
    leaders = np.argsort(logs.sum(axis=1))[np.linspace(0, len(logs) - 1, min(len(logs), _LEADERS)).astype(int)]
    gains = improved(weights[leaders], rings[leaders], _ITERATIONS - _FINISHING_ITERATIONS) / weights[leaders]
    nearest = np.argmin(np.sum(logs[leaders] ** 2, axis=1) - 2 * logs @ logs[leaders].T, axis=1)
    weights = improved(weights * gains[nearest], rings, _FINISHING_ITERATIONS)
    return np.cumsum(weights[:, :-1], axis=1)


def shares_up_to(mixtures: np.ndarray, row: np.ndarray, width: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """By source and rung, the share of its kernel in Gaussians no wider than `sigmas`, a ladder in km."""
    padded, row, first, cubic = _placed(mixtures, row, width, sigmas)
    near = sliding_window_view(padded, len(sigmas) + 3, axis=1)[row, first]
    shares = np.einsum("srk,ks->sr", sliding_window_view(near, 4, axis=1), cubic)
    return np.clip(shares, near[:, 1:-2], near[:, 2:-1])


def summed_shares(
    mixtures: np.ndarray, row: np.ndarray, width: np.ndarray, sigmas: np.ndarray, weight: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """`shares_up_to` times `weight`, added up for each `group`, in rising order, without a row for each source."""
    padded, row, first, cubic = _placed(mixtures, row, width, sigmas)
    if not len(row):
        return np.zeros((0, len(sigmas)))
    places, wanted = (row * padded.shape[1] + first)[:, None] + np.arange(4), np.zeros(padded.size, bool)
    wanted[places] = True
    windows = sliding_window_view(padded.ravel(), len(sigmas))[np.flatnonzero(wanted)]
    starts = 4 * np.searchsorted(group, np.arange(group[-1] + 2))
    return sparse.csr_array(((cubic * weight).T.ravel(), (np.cumsum(wanted) - 1)[places.ravel()], starts)) @ windows


def _placed(mixtures: np.ndarray, row: np.ndarray, width: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mixtures in use with room at both ends, and each source's row, first column and four weights there."""
    rungs = len(sigmas)
    position = np.clip(np.log(sigmas[0] / np.maximum(width, 1e-30)) / STEP + _BELOW, -rungs - 1, len(RADII))
    below, used = np.floor(position), np.bincount(row, minlength=len(mixtures)) > 0
    padded = np.pad(np.pad(mixtures[used], ((0, 0), (0, rungs + 3)), mode="edge"), ((0, 0), (rungs + 2, 0)))
    # Cubic interpolation between rungs: a linear one would fatten a steep tail by a tenth.
    x = position - below
    cubic = np.stack([x * (1 - x) * (x - 2), 3 * (x**2 - 1) * (x - 2), 3 * x * (x + 1) * (2 - x), x * (x**2 - 1)]) / 6
    return padded, (np.cumsum(used) - 1)[row], below.astype(int) + rungs + 1, cubic
