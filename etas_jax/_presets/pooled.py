"""Priors pooled over twelve sequences, as `sequence.Table`. Written by `python -m benchmarks.pool`."""

POOLED = {
    "branching_ratio": (0.777, 1.0),
    "alpha": (1.27, 0.19),
    "c": (0.00506, 0.96),
    "p": (1.04, 0.085),
    "d": (0.249, 0.92),
    "q": (2.01, 0.21),
    "beta": (2.4, 0.1),
    "G": (4.99, 0.32),
    "H": (0.723, 0.16),
    "K_main": (0.0348, 0.79),
    "c_main": (0.0189, 1.1),
    "p_main": (1.32, 0.14),
    "d_main": (1.03, 0.6),
    "q_main": (2.6, 0.23),
    "K_second": (0.03, 0.93),
}
