"""Priors pooled over twelve sequences, as `sequence.Table`. Written by `python -m benchmarks.pool`."""

POOLED = {
    "branching_ratio": (0.829, 1.1),
    "alpha": (1.22, 0.21),
    "c": (0.00493, 0.97),
    "p": (1.03, 0.089),
    "d": (0.256, 0.91),
    "q": (1.94, 0.22),
    "beta": (2.4, 0.11),
    "G": (5.0, 0.33),
    "H": (0.706, 0.17),
    "K_main": (0.0332, 0.78),
    "c_main": (0.0222, 1.1),
    "p_main": (1.36, 0.17),
    "d_main": (0.899, 0.51),
    "q_main": (2.74, 0.24),
    "K_second": (0.0303, 0.88),
}
