"""Priors pooled over twelve sequences, as `sequence.Table`. Written by `python -m benchmarks.pool`."""

POOLED = {
    "branching_ratio": (0.792, 1.0),
    "alpha": (1.24, 0.19),
    "c": (0.0054, 0.93),
    "p": (1.04, 0.085),
    "d": (0.256, 0.9),
    "q": (2.01, 0.22),
    "beta": (2.39, 0.1),
    "G": (5.0, 0.33),
    "H": (0.71, 0.17),
    "K_main": (0.0337, 0.76),
    "c_main": (0.0212, 1.1),
    "p_main": (1.34, 0.16),
    "d_main": (0.906, 0.52),
    "q_main": (2.7, 0.23),
    "K_second": (0.03, 0.87),
}
